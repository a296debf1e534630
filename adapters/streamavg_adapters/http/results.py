"""Gives the rows of `streamavg query`, a page at a time."""

import json
import time
from collections.abc import AsyncIterator, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from io import BytesIO
from itertools import dropwhile, islice
from typing import Literal, Self, cast

import msgpack

from streamavg.core.calendar import Period
from streamavg.engine.csv_rows import csv_lines
from streamavg.engine.rows import Row
from streamavg.engine.sheet_files import csv_sheet, xlsx_sheet
from streamavg.engine.sheet_layouts import LongLayout, WideLayout
from streamavg.errors import InputError
from streamavg.model.parse_time import instant_of
from streamavg.store.records.result_rows import STORED_FIELDS
from streamavg_adapters.http.site import Site

Format = Literal["json", "csv", "msgpack", "xlsx"]
Layout = Literal["long", "wide"]

MEDIA_TYPES: dict[Format, str] = {
    "json": "application/json",
    "csv": "text/csv",
    "msgpack": "application/msgpack",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
ROWS_IN_A_PAGE = 10_000
MOST_ROWS_IN_A_PAGE = 50_000
# About what a spreadsheet holds.
MOST_ROWS_IN_A_FILE = 1_000_000


@dataclass(frozen=True)
class Selection:
    """The rows that a request asks for, or those of them that are not sent yet.

    Rows are ordered by time and then by variable. So a page begins at a time and a variable, and rows that
    are stored meanwhile do not shift it.
    """

    names: Sequence[str]
    period: Period
    start: int | None
    end: int | None
    # In the period at `start`, the variables before this one were on the page before.
    first_name: str | None = None

    def page(self, site: Site, limit: int) -> tuple[list[Row], Self | None]:
        """Returns up to `limit` rows, and the selection of the rest, if any.

        It reads the store, so it blocks.
        """
        found = site.store.rows(self.names, self.period, self.start, self.end)
        passed = set(self.names[: self.names.index(self.first_name)] if self.first_name else ())
        first = None if self.start is None else site.spelt(self.start)
        # Closing ends the store's transaction.
        with closing(cast(Generator[Row, None, None], found)):
            new = dropwhile(lambda row: row["start"] == first and row["variable"] in passed, found)
            rows = list(islice(new, limit + 1))
        if len(rows) <= limit:
            return rows, None
        following = rows.pop()
        start = instant_of(following["start"], site.model.calendar)
        # The one period of `all` would otherwise grow between pages.
        end = instant_of(following["end"], site.model.calendar) if self.period == "all" else self.end
        return rows, replace(self, start=start, end=end, first_name=following["variable"])


def encoded(site: Site, rows: Iterable[Row], form: Format) -> bytes:
    """Returns the rows as the body of an answer."""
    if form == "xlsx":
        workbook = BytesIO()
        with xlsx_sheet(LongLayout(site.model, STORED_FIELDS), workbook) as write:
            write(rows)
        return workbook.getvalue()
    if form == "msgpack":
        return bytes(msgpack.packb(list(rows)))
    if form == "csv":
        return "".join(csv_lines(rows, STORED_FIELDS)).encode()
    # One call for all rows would hold the interpreter's lock, and so stop the daemon until it is done.
    return f"[{','.join(map(json.dumps, rows))}]".encode()


async def whole_file(site: Site, selection: Selection, form: Format, layout: Layout) -> AsyncIterator[bytes]:
    """Returns all pages as the parts of one CSV or xlsx file. A wrong selection raises before anything is sent."""
    await site.read(lambda: _require_few_enough(site, selection))
    parts = _parts_of_file(site, selection, form, layout)

    def next_part() -> bytes | None:
        return next(parts, None)

    async def all_parts(part: bytes | None) -> AsyncIterator[bytes]:
        while part is not None:
            yield part
            part = await site.read(next_part)

    # A workbook has no bytes before its last page, so it can be refused until then.
    while (first := await site.read(next_part)) == b"":
        pass
    return all_parts(first)


def _parts_of_file(site: Site, selection: Selection, form: Format, layout: Layout) -> Iterator[bytes]:
    """Yields the bytes that each page adds to the file. Other requests have their turn between two pages."""
    quantities = [site.model.reported[name] for name in selection.names]
    lines = (
        WideLayout(site.model, quantities, selection.period)
        if layout == "wide"
        else LongLayout(site.model, STORED_FIELDS)
    )
    file = BytesIO()
    rest: Selection | None = selection
    with (
        xlsx_sheet(lines, file)
        if form == "xlsx"
        else csv_sheet(lines, lambda text: file.write(text.encode())) as write
    ):
        while rest:
            rows, rest = rest.page(site, ROWS_IN_A_PAGE)
            write(rows)
            yield file.getvalue()
            file.seek(0)
            file.truncate()
    yield file.getvalue()


def _require_few_enough(site: Site, selection: Selection) -> None:
    first, last = site.store.extent(selection.names) or (0, 0)
    start = first if selection.start is None else selection.start
    end = min(last if selection.end is None else selection.end, time.time_ns())
    count = len(selection.names) * site.periods_in(selection.period, start, end)
    if count > MOST_ROWS_IN_A_FILE:
        raise InputError(
            f"that is {count:,} rows, and one file has at most {MOST_ROWS_IN_A_FILE:,}; "
            "ask for less, or give `limit` and follow the pages"
        )
