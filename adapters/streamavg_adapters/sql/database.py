"""Runs the user's query, read-only and within a time limit, and gives its rows as columns."""

import asyncio
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import polars as pl
import sqlalchemy as sa

from streamavg.core.times import SECOND, format_duration
from streamavg.errors import InputError, SourceError
from streamavg_adapters.sql.drivers import MYSQL_DIALECTS, package_for, restrain, with_driver
from streamavg_adapters.sql.settings import SqlSourceSettings, parameters_of, with_bindable_casts

T = TypeVar("T")

_ROWS_AT_ONCE = 50_000
# Column types in the protocol of MySQL and MariaDB.
_TIMESTAMP, _DATE, _DATETIME, _BIT = 7, 10, 12, 16


class SourceDatabase:
    """The database of one source. It connects on first use, and never commits."""

    def __init__(self, name: str, settings: SqlSourceSettings) -> None:
        self._place, self._settings = f"source {name}", settings
        self._seconds = settings.timeout / SECOND
        self.dialect = settings.url.get_secret_value().partition(":")[0].partition("+")[0]
        self._query = sa.text(with_bindable_casts(settings.query))
        if "tags" in parameters_of(settings.query):
            self._query = self._query.bindparams(sa.bindparam("tags", expanding=True))
        self._is_in_utc = False

    async def fetch(self, parameters: Mapping[str, Any], most_rows: int) -> pl.DataFrame:
        """Runs the query, and returns up to `most_rows` rows."""

        def fetch() -> pl.DataFrame:
            with self._result(parameters, most_rows) as result:
                return self._frame(result, most_rows)

        return await self._in_time(fetch)

    async def switch_to_utc(self, parameters: Mapping[str, Any]) -> bool:
        """Has the database compare and show times in UTC if the query's are TIMESTAMPs. Tells whether they are.

        MySQL and MariaDB keep a TIMESTAMP as an instant, but show it in the connection's zone without saying so.
        Other queries keep that zone, because functions such as FROM_UNIXTIME depend on it.
        """

        def has_timestamps() -> bool:
            with self._result(parameters, most_rows=0) as result:
                times = [
                    kind for kind in self._column_types(result) if kind in (_TIMESTAMP, _DATE, _DATETIME)
                ]
            return times[:1] == [_TIMESTAMP]

        self._is_in_utc = self.dialect in MYSQL_DIALECTS and await self._in_time(has_timestamps)
        return self._is_in_utc

    async def close(self) -> None:
        if "_engine" in self.__dict__:
            await asyncio.to_thread(self._engine.dispose)

    async def _in_time(self, work: Callable[[], T]) -> T:
        """Does blocking work within `timeout`, in a thread that cannot keep the program from ending."""
        outcome: Future[T] = Future()
        outcome.set_running_or_notify_cancel()

        def run() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=run, name=self._place, daemon=True).start()
        try:
            return await asyncio.wait_for(asyncio.wrap_future(outcome), self._seconds)
        except TimeoutError:
            raise SourceError(
                f"{self._place}: no answer within {format_duration(self._settings.timeout)}; "
                "index the table by time, or raise `timeout`"
            ) from None

    @cached_property
    def _engine(self) -> sa.Engine:
        try:
            url = sa.make_url(self._settings.url.get_secret_value())
        except (sa.exc.ArgumentError, ValueError):
            raise InputError(f"{self._place}: `url` is no SQLAlchemy URL; see docs/sql.md") from None
        if "@" in (url.host or ""):
            raise InputError(f"{self._place}: write an @ in the password of `url` as %40")
        try:
            return sa.create_engine(with_driver(url, self._seconds), pool_pre_ping=True, hide_parameters=True)
        except sa.exc.ArgumentError:
            raise InputError(f"{self._place}: SQLAlchemy does not know {url.drivername!r} in `url`") from None
        except ImportError as error:
            raise InputError(
                f"{self._place}: the database's driver is lacking; pip install {package_for(error)}"
            ) from None

    @contextmanager
    def _result(self, parameters: Mapping[str, Any], most_rows: int) -> Iterator[sa.CursorResult[Any]]:
        url = self._engine.url
        # Connecting would make an empty database.
        if self.dialect == "sqlite" and not Path(url.database or "").is_file():
            raise SourceError(f"{self._place}: there is no file {url.database}; check `url`")
        try:
            with self._engine.connect() as connection:
                restrain(connection, self._seconds, most_rows)
                if self._is_in_utc:
                    connection.exec_driver_sql("SET time_zone = '+00:00'")
                streaming = connection.execution_options(stream_results=True)
                with streaming.execute(self._query, parameters) as result:
                    yield result
        except sa.exc.SQLAlchemyError as error:
            cause = (str(getattr(error, "orig", None) or error).strip() or "no reason given").splitlines()[0]
            if url.password:
                cause = cause.replace(url.password, "***")
            if "invalid input syntax" in cause or "operator does not exist" in cause:
                cause += '; if times are stored as numbers, state `time_type`, such as "epoch_ms"'
            raise SourceError(f"{self._place}: the query failed: {cause}") from None

    def _column_types(self, result: sa.CursorResult[Any]) -> list[object]:
        """Returns the type of each column of MySQL or MariaDB, and None for those of other databases."""
        if self.dialect not in MYSQL_DIALECTS:
            return [None] * len(result.keys())
        return [kind for _, kind, *_ in result.cursor.description or ()]

    def _frame(self, result: sa.CursorResult[Any], most_rows: int) -> pl.DataFrame:
        names, kinds = list(result.keys()), self._column_types(result)
        if len(set(names)) < len(names):
            raise InputError(f"{self._place}: two columns of the query have one name; rename one with AS")
        frames, count = [pl.DataFrame(schema=dict.fromkeys(names, pl.Null))], 0
        while count < most_rows and (rows := result.fetchmany(min(_ROWS_AT_ONCE, most_rows - count))):
            columns = map(self._plain_cells, zip(*rows, strict=True), kinds)
            frames.append(pl.DataFrame(dict(zip(names, map(_column, columns), strict=True))))
            count += len(rows)
        return pl.concat(frames, how="vertical_relaxed", rechunk=True)

    def _plain_cells(self, cells: Sequence[Any], kind: object) -> Sequence[Any]:
        """Returns a BIT column as numbers, and a TIMESTAMP column with its zone."""
        if kind == _BIT:
            return [int.from_bytes(cell) if isinstance(cell, bytes) else cell for cell in cells]
        if kind == _TIMESTAMP and self._is_in_utc:
            return [cell.replace(tzinfo=UTC) if isinstance(cell, datetime) else cell for cell in cells]
        return cells


def _column(cells: Sequence[Any]) -> pl.Series:
    """Returns cells as a column of one type. SQLite lets one column hold both numbers and a historian's state text."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {datetime} and next(filter(None, cells)).tzinfo:
        return pl.Series([cell and cell.astimezone(UTC) for cell in cells])
    if len(kinds) < 2 and kinds <= {float, int, bool, str, datetime, date}:
        return pl.Series(cells)
    if kinds <= {float, int, Decimal}:
        return pl.Series([None if cell is None else float(cell) for cell in cells])
    return pl.Series([None if cell is None else _text(cell) for cell in cells])


def _text(cell: Any) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
