"""Serves samples from a query. Its result is read as any exported table is."""

import asyncio
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, tzinfo
from typing import Any

import polars as pl
import structlog

from streamavg.core.samples import Samples
from streamavg.core.times import DAY, HOUR, LAST_YEAR, SECOND, from_datetime
from streamavg.engine.source import Source, SourceContext, SourceTag
from streamavg.errors import InputError, SourceError, StreamavgError, did_you_mean
from streamavg_adapters.sql.bounds import bounds
from streamavg_adapters.sql.database import SourceDatabase
from streamavg_adapters.sql.settings import SqlSourceSettings, TimeType, parameters_of
from streamavg_adapters.tables.cells import Cells
from streamavg_adapters.tables.local_time import utc_offset
from streamavg_adapters.tables.reader import Export, Reader
from streamavg_adapters.tables.settings import zone_named
from streamavg_adapters.tables.spool import Spool
from streamavg_adapters.tables.table import table_of
from streamavg_adapters.tables.time_cells import NO_TIME

MOST_ROWS = 20_000_000
_ROWS_SEARCHED = 200_000
_SEARCH_AGAIN_AFTER = 60.0
_END_OF_TIME = from_datetime(datetime(LAST_YEAR, 1, 1, tzinfo=UTC))
_SQLITE_TYPES: tuple[TimeType, ...] = ("text", "epoch_s", "epoch_ms", "epoch_us", "epoch_ns")

log = structlog.get_logger()


class SqlSource(Source):
    def __init__(self, settings: SqlSourceSettings, context: SourceContext) -> None:
        self._settings, self._context = settings, context
        self._database = SourceDatabase(context.name, settings)
        self._tags = {tag.name: tag for tag in context.tags}
        self._parameters = parameters_of(settings.query)
        self._zone = zone_named(settings.timezone) if settings.timezone else context.timezone
        self._time_type = settings.time_type or (None if self._database.dialect == "sqlite" else "timestamp")
        self._stored_zone: tzinfo | None = None if settings.time_type == "text" else self._zone
        self._known: set[str] = set()
        self._unknown: dict[str, tuple[float, str]] = {}
        # One range may lack the code that shows how quality is written.
        self._quality_schemes: dict[int, str | None] = {}
        self._has_warned = False

    async def read(self, tags: Sequence[str], start: int, end: int) -> Mapping[str, Samples | SourceError]:
        found: dict[str, Samples | SourceError] = {}
        for group in self._groups(tags):
            reach = max((tag.interval or 0) + HOUR for tag in group) if self._settings.stamp == "end" else 0
            rows = await self._fetch(group, start, end + reach, MOST_ROWS + 1)
            if rows.height > MOST_ROWS:
                raise SourceError(
                    f"source {self._context.name}: the query gives over {MOST_ROWS:,} rows at once, which is "
                    "the limit; choose tags in it with :tag or :tags"
                )
            tracks = (await self._export(rows, group)).tracks if rows.height else {}
            unknown = await self._unknown_among(group)
            if unknown and not self._context.live:
                raise InputError("\n".join(unknown.values()))
            for tag in group:
                found[tag.name] = tracks[tag.name].read(start, end) if tag.name in tracks else Samples.empty()
            found |= {name: SourceError(message) for name, message in unknown.items()}
        return found

    async def check(self) -> Sequence[str]:
        try:
            return [
                fault
                for tags in self._groups(list(self._tags))
                for fault in (await self._unknown_among(tags)).values()
            ]
        except StreamavgError as error:
            return [str(error)]

    async def close(self) -> None:
        await self._database.close()

    def _groups(self, names: Sequence[str]) -> list[list[SourceTag]]:
        """The tags that one run of the query serves."""
        tags = [self._tags[name] for name in names]
        return [[tag] for tag in tags] if "tag" in self._parameters or not tags else [tags]

    async def _run(
        self, tags: Sequence[SourceTag], limits: Mapping[str, Any], most_rows: int
    ) -> pl.DataFrame:
        values = {**limits, "tag": tags[0].address, "tags": [tag.address for tag in tags]}
        return await self._database.fetch({name: values[name] for name in self._parameters}, most_rows)

    async def _fetch(self, tags: Sequence[SourceTag], start: int, end: int, most_rows: int) -> pl.DataFrame:
        self._time_type = self._time_type or await self._sqlite_time_type(tags)
        if self._time_type is None:
            return pl.DataFrame()
        limits = bounds(start, end, self._time_type, self._stored_zone, self._database.dialect)
        return await self._run(tags, limits, most_rows)

    async def _sqlite_time_type(self, tags: Sequence[SourceTag]) -> TimeType | None:
        """SQLite compares a number with text without complaint, so the bounds are tried on a known row."""
        # Every number and every date sorts between these.
        rows = await self._run(tags, {"start": 0, "end": "9999-12-31"}, 1)
        if rows.is_empty():
            return None
        with self._naming_source():
            cell, instant, is_local = _first_stamp(self._cells(rows, tags))
        instant -= utc_offset(self._zone, instant) * is_local
        self._stored_zone = self._zone if is_local else UTC if str(cell).endswith("Z") else None
        for time_type in _SQLITE_TYPES:
            limits = bounds(instant, instant + SECOND, time_type, self._stored_zone, "sqlite")
            if (await self._run(tags, limits, 1)).height:
                return time_type
        raise InputError(
            f"source {self._context.name}: a time stored like {cell!r} cannot be compared with :start "
            "and :end; in the query, convert it to ISO 8601 text or to seconds since 1970"
        )

    async def _unknown_among(self, tags: Sequence[SourceTag]) -> dict[str, str]:
        """A misspelt address gives no rows, just as a quiet hour does. So each is looked for once."""
        now = time.monotonic()
        sought = [tag for tag in tags if self._unknown.get(tag.name, (now,))[0] <= now]
        today, addresses, is_complete = time.time_ns(), set[str](), True
        for start in (today - DAY, today - 40 * DAY, 0):
            if sought := [tag for tag in sought if tag.name not in self._known]:
                rows = await self._fetch(sought, start, _END_OF_TIME, _ROWS_SEARCHED)
                addresses |= set((await self._export(rows, sought)).addresses if rows.height else ())
                is_complete = rows.height < _ROWS_SEARCHED
        for tag in (tag for tag in sought if tag.name not in self._known):
            mend = (
                did_you_mean(tag.address, addresses) if addresses else "check the tag's `address` and `query`"
            )
            message = f"source {self._context.name}: the query gives no row for {tag.address!r}"
            if is_complete:
                self._unknown[tag.name] = now + _SEARCH_AGAIN_AFTER, f"{message} at any time; {mend}"
            else:
                log.warning(f"{message} among its first {_ROWS_SEARCHED:,}; {mend}")
                self._known.add(tag.name)
        return {tag.name: self._unknown[tag.name][1] for tag in tags if tag.name not in self._known}

    def _cells(self, rows: pl.DataFrame, tags: Sequence[SourceTag]) -> Cells:
        table = table_of(
            rows, rows.height, lambda column, at, length: rows.to_series(column).slice(at, length)
        )
        return Cells(table, self._settings, [tag.address for tag in tags], self._context.timezone)

    async def _export(self, rows: pl.DataFrame, tags: Sequence[SourceTag]) -> Export:
        with self._naming_source():
            export = await asyncio.to_thread(self._read_rows, rows, tags)
        self._known.update(export.tracks)
        if not self._has_warned and (
            export.account.skipped.count
            or export.account.conflicting.count
            or any("twice" in doubt for doubt in export.account.doubts)
        ):
            self._has_warned = True
            log.warning(f"source {self._context.name}: {export.account}")
        return export

    def _read_rows(self, rows: pl.DataFrame, tags: Sequence[SourceTag]) -> Export:
        cells = self._cells(rows, tags)
        if (
            cells.layout.is_anonymous
            and "tag" not in self._parameters
            and len({t.address for t in self._tags.values()}) > 1
        ):
            raise InputError("it does not say whose each value is; select a column named tag, or use :tag")
        if cells.zone(cells.layout.channels[0].time) != self._zone and _first_stamp(cells)[2]:
            raise InputError(
                "the name of the time column tells of another zone than the plant's; state `timezone`"
            )
        for column, reader in cells.qualities.items():
            reader.scheme = reader.scheme or self._quality_schemes.get(column)
        export = Reader(cells, tags, Spool(None)).read()
        self._quality_schemes |= {column: reader.scheme for column, reader in cells.qualities.items()}
        return export

    @contextmanager
    def _naming_source(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"source {self._context.name}: the query's result: {error}") from None


def _first_stamp(cells: Cells) -> tuple[Any, int, bool]:
    """The first row's time as it is stored, as nanoseconds, and whether it is on the local clock."""
    time_columns = cells.layout.channels[0].time
    text = cells.time_cells(next(cells.chunks(time_columns)), time_columns).head(1)
    stamps = cells.stamps[time_columns].read(text)
    if stamps.times[0] == NO_TIME:
        raise InputError(f"{text[0]!r} cannot be read as a time; state `time_format`")
    return text[0], int(stamps.times[0]), bool(stamps.local[0])
