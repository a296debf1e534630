"""Reads NEM12, the format of interval meter data in Australia's electricity market, as a long table.

A 200 record names a meter's channel, its unit and the length of its intervals. Each 300 record after it holds
a day of values and their quality. Where that quality is V, 400 records follow with the quality of each part
of the day. The clock is the market's, which is UTC+10 all year.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import islice

import numpy as np
import polars as pl

from streamavg.errors import InputError
from streamavg_adapters.tables.table import HEAD_ROWS, Chunk, Row, Table

_ZONE = "Australia/Brisbane"
_NAMES = ("Interval start", "Tag", "Value", "Unit", "Quality")
_INTERVAL_MINUTES = ("5", "15", "30")
_MINUTES_A_DAY = 24 * 60
# A 300 record has up to 288 values and seven other fields.
_WIDTH = 295
_DAYS_AT_ONCE = 500
# Actual; forward estimate, substitute and final substitute; no data.
_QUALITIES = {"A": "good", "E": "estimated", "S": "substituted", "F": "substituted", "N": "bad"}


@dataclass(frozen=True)
class _Channel:
    tag: str
    unit: str
    minutes: int


@dataclass
class _Day:
    line: int
    channel: _Channel
    start: datetime
    values: Sequence[str]
    qualities: list[str | None]


def is_nem12(table: Table) -> bool:
    """Tells whether a table is NEM12. Some retailers leave out the 100 record that should come first."""
    records = [row[0] for row in table.head[:2]]
    if records[:1] == ["100"] and table.head[0][1].upper() == "NEM13":
        raise InputError(
            "it is NEM13, which holds meter reads; export interval data as NEM12, or a plain table"
        )
    return records == ["200", "300"] or (records[:1] == ["100"] and table.head[0][1].upper() == "NEM12")


def nem12_table(table: Table) -> Table:
    """Returns a row for each interval. A tag is named by the NMI and its suffix, like `6001234567 E1`."""

    def chunks(columns: Sequence[int], first_line: int, width: int) -> Iterator[Chunk]:
        days = _days(_records(table))
        while batch := list(islice(days, _DAYS_AT_ONCE)):
            rows = [row for day in batch for row in _rows(day)]
            cells = [
                pl.Series(column, dtype=pl.String) for column in zip(*(r.cells for r in rows), strict=True)
            ]
            yield Chunk(np.array([row.line for row in rows]), cells.__getitem__)

    first_rows = (row for day in _days(_records(table)) for row in _rows(day))
    head = [Row(0, _NAMES), *islice(first_rows, HEAD_ROWS)]
    origin = ["the file is NEM12, and is read as a table with these columns"]
    return Table(
        head, chunks, named=True, separator=",", zone=_ZONE, origin=origin, ends_open=table.ends_open
    )


def _records(table: Table) -> Iterator[Row]:
    for chunk in table.chunks(range(_WIDTH), table.head[0].line, _WIDTH):
        frame = pl.DataFrame({str(column): chunk.column(column) for column in range(_WIDTH)}).fill_null("")
        for line, cells in zip(chunk.lines.tolist(), frame.iter_rows(), strict=True):
            yield Row(line, [cell.strip() for cell in cells])


def _days(records: Iterator[Row]) -> Iterator[_Day]:
    channel, day = None, None
    for record in records:
        if record[0] == "400" and day:
            _mark(day, record)
        elif record[0] in ("200", "300"):
            if day:
                yield day
            if record[0] == "200":
                channel, day = _channel(record), None
            else:
                day = _day(record, channel)
    if day:
        yield day


def _channel(record: Row) -> _Channel:
    _, nmi, _, _, suffix, _, _, unit, minutes = record.cells[:9]
    if minutes not in _INTERVAL_MINUTES:
        raise InputError(f"line {record.line}: a NEM12 interval is 5, 15 or 30 minutes, not {minutes[:20]!r}")
    return _Channel(f"{nmi} {suffix}", unit, int(minutes))


def _day(record: Row, channel: _Channel | None) -> _Day:
    if channel:
        count = _MINUTES_A_DAY // channel.minutes
        _, date, *fields = record.cells
        flag = fields[count][:1]
        with suppress(ValueError):
            if flag in (*_QUALITIES, "V") and len(date) == len("20260131"):
                start = datetime.strptime(date, "%Y%m%d")
                return _Day(record.line, channel, start, fields[:count], [_QUALITIES.get(flag)] * count)
    raise InputError(
        f"line {record.line}: a NEM12 300 record needs a 200 record above it, a date, a value for each interval "
        "of the day and a quality; export the file again"
    )


def _mark(day: _Day, record: Row) -> None:
    _, first, last, flag = record.cells[:4]
    is_range = first.isdecimal() and last.isdecimal() and len(first + last) < 9
    if not (is_range and 1 <= int(first) <= int(last) <= len(day.values) and flag[:1] in _QUALITIES):
        raise InputError(
            f"line {record.line}: this NEM12 400 record names no intervals of its day, or no quality"
        )
    day.qualities[int(first) - 1 : int(last)] = [_QUALITIES[flag[0]]] * (int(last) - int(first) + 1)


def _rows(day: _Day) -> Iterator[Row]:
    channel = day.channel
    for number, (value, quality) in enumerate(zip(day.values, day.qualities, strict=True)):
        start = day.start + timedelta(minutes=number * channel.minutes)
        # An interval of a V day that no 400 record names is of unknown quality.
        yield Row(day.line, (start.isoformat(), channel.tag, value, channel.unit, quality or "uncertain"))
