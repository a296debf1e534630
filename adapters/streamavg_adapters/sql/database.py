"""Runs the user's query, read-only and within a time limit, and gives its rows as columns."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl
import sqlalchemy as sa

from streamavg.core.times import SECOND, format_duration
from streamavg.errors import InputError, SourceError
from streamavg_adapters.sql.settings import SqlSourceSettings, parameters_of

_ROWS_AT_ONCE = 50_000


class SourceDatabase:
    """The database of one source. It connects on first use."""

    def __init__(self, name: str, settings: SqlSourceSettings) -> None:
        self._place, self._settings = f"source {name}", settings
        self._seconds = settings.timeout / SECOND
        self.dialect = settings.url.get_secret_value().partition(":")[0].partition("+")[0]
        self._query = sa.text(settings.query)
        if "tags" in parameters_of(settings.query):
            self._query = self._query.bindparams(sa.bindparam("tags", expanding=True))

    async def fetch(self, parameters: Mapping[str, Any], most_rows: int) -> pl.DataFrame:
        """Runs the query, and returns up to `most_rows` rows."""
        try:
            return await asyncio.wait_for(
                asyncio.to_thread(self._fetch, parameters, most_rows), self._seconds
            )
        except TimeoutError:
            raise SourceError(
                f"{self._place}: no answer within {format_duration(self._settings.timeout)}; "
                "index the table by time, or raise `timeout`"
            ) from None

    async def close(self) -> None:
        if "_engine" in self.__dict__:
            await asyncio.to_thread(self._engine.dispose)

    @cached_property
    def _engine(self) -> sa.Engine:
        try:
            url = sa.make_url(self._settings.url.get_secret_value())
        except (sa.exc.ArgumentError, ValueError):
            raise InputError(f"{self._place}: `url` is no SQLAlchemy URL; see docs/sql.md") from None
        if "@" in (url.host or ""):
            raise InputError(f"{self._place}: write an @ in the password of `url` as %40")
        if url.drivername in ("postgres", "postgresql"):
            url = url.set(drivername="postgresql+psycopg")
        if url.drivername == "postgresql+psycopg":
            limits = {
                "connect_timeout": max(round(self._seconds), 2),
                "tcp_user_timeout": round(self._seconds * 1000),
            }
            url = url.update_query_dict({key: str(n) for key, n in limits.items() if key not in url.query})
        try:
            return sa.create_engine(url, pool_pre_ping=True, hide_parameters=True)
        except sa.exc.ArgumentError:
            raise InputError(f"{self._place}: SQLAlchemy does not know {url.drivername!r} in `url`") from None
        except ImportError as error:
            package = "'streamavg[postgres]'" if url.drivername == "postgresql+psycopg" else error.name
            raise InputError(
                f"{self._place}: the database's driver is lacking; pip install {package}"
            ) from None

    def _fetch(self, parameters: Mapping[str, Any], most_rows: int) -> pl.DataFrame:
        url = self._engine.url
        # Connecting would make an empty database.
        if self.dialect == "sqlite" and not Path(url.database or "").is_file():
            raise SourceError(f"{self._place}: there is no file {url.database}; check `url`")
        try:
            with self._engine.connect() as connection:
                self._restrain(connection)
                with connection.execution_options(stream_results=True).execute(
                    self._query, parameters
                ) as result:
                    return self._frame(result, most_rows)
        except sa.exc.SQLAlchemyError as error:
            cause = (str(getattr(error, "orig", None) or error).strip() or "no reason given").splitlines()[0]
            if url.password:
                cause = cause.replace(url.password, "***")
            if "invalid input syntax" in cause or "operator does not exist" in cause:
                cause += '; if times are stored as numbers, state `time_type`, such as "epoch_ms"'
            raise SourceError(f"{self._place}: the query failed: {cause}") from None

    def _restrain(self, connection: sa.Connection) -> None:
        """No transaction is ever committed. These databases also refuse to write, and give up in time."""
        if self.dialect == "sqlite":
            deadline = time.monotonic() + self._seconds + 1
            connection.exec_driver_sql("PRAGMA query_only = ON")
            driver: Any = connection.connection.driver_connection
            driver.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)
        elif self.dialect.startswith("postgres"):
            connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            connection.exec_driver_sql(
                f"SET LOCAL statement_timeout = {min(round(self._seconds * 1000) + 1000, 2**31 - 1)}"
            )

    def _frame(self, result: sa.CursorResult[Any], most_rows: int) -> pl.DataFrame:
        names = list(result.keys())
        if len(set(names)) < len(names):
            raise InputError(f"{self._place}: two columns of the query have one name; rename one with AS")
        frames, count = [pl.DataFrame(schema=dict.fromkeys(names, pl.Null))], 0
        while count < most_rows and (rows := result.fetchmany(min(_ROWS_AT_ONCE, most_rows - count))):
            frames.append(pl.DataFrame(dict(zip(names, map(_column, zip(*rows, strict=True)), strict=True))))
            count += len(rows)
        return pl.concat(frames, how="vertical_relaxed", rechunk=True)


def _column(cells: Sequence[Any]) -> pl.Series:
    """Returns cells as a column of one type. SQLite lets one column hold both numbers and a historian's state
    text.
    """
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {datetime} and next(filter(None, cells)).tzinfo:
        return pl.Series([cell and cell.astimezone(UTC) for cell in cells])
    if len(kinds) < 2 and kinds <= {float, int, bool, str, datetime, date}:
        return pl.Series(cells)
    if kinds <= {float, int, Decimal}:
        return pl.Series([None if cell is None else float(cell) for cell in cells])
    return pl.Series([None if cell is None else str(cell) for cell in cells])
