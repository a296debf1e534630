"""Connections and transactions, and the database's failures in plain words."""

import os
import re
import sqlite3
import threading
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray
from sqlalchemy import URL, Connection, Table, create_engine, event, inspect, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError

from streamavg.errors import InputError, StreamavgError
from streamavg.model.checked_model import Model
from streamavg.store import facts, schema
from streamavg.store.checksums import DamagedError, sealed, unsealed

_SECONDS_TO_WAIT_FOR_WRITER = 300
_POSTGRES_WRITE_LOCK = "SELECT pg_advisory_xact_lock(hashtext('streamavg ' || current_schema()))"
# SQLite inserts faster if one statement has many rows. Every version of it takes this many parameters.
_MOST_PARAMETERS = 999


class UnreachableError(StreamavgError):
    """The database's server has gone away, and may come back."""


class Transaction:
    """One transaction. Its SQL has ? for each parameter, and goes straight to the driver, which is much faster."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.is_sqlite = connection.dialect.name == "sqlite"

    def run(self, statement: str, *parameters: Any) -> list[Any]:
        """Runs a statement, and returns its rows."""
        with closing(self.connection.connection.cursor()) as cursor:
            cursor.execute(self._for_driver(statement), parameters)
            return list(cursor.fetchall()) if cursor.description else []

    def many(self, statement: str, rows: Sequence[Sequence[Any]]) -> None:
        """Runs a statement once for each row of parameters."""
        if rows:
            with closing(self.connection.connection.cursor()) as cursor:
                cursor.executemany(self._for_driver(statement), rows)

    def put(self, table: Table, rows: Sequence[Sequence[Any]], replace: bool = True) -> None:
        """Inserts rows with a value for each column. With `replace`, they replace those with the same key."""
        self.many(_insertion(table, replace), rows)

    def insert(self, table: Table, columns: Mapping[str, NDArray[Any]]) -> None:
        """Inserts many rows that are given as columns of numbers. A NaN is stored as NULL."""
        count = len(next(iter(columns.values())))
        if not self.is_sqlite:
            cells = _as_objects(columns.values(), count)
            cells[cells != cells] = None
            statement = f"COPY {table.name} ({listed(columns)}) FROM STDIN"
            with closing(self.connection.connection.cursor()) as cursor, cursor.copy(statement) as copy:
                for row in cells.tolist():
                    copy.write_row(row)
            return
        # To bind parameters takes most of the time, so an integer that all rows share is written out.
        shared = {
            name: str(column[0])
            for name, column in columns.items()
            if count > _MOST_PARAMETERS and column.dtype.kind == "i" and (column == column[0]).all()
        }
        cells = _as_objects([column for name, column in columns.items() if name not in shared], count)
        one_row, at_once = (
            f"({', '.join(shared.get(name, '?') for name in columns)})",
            _MOST_PARAMETERS // len(columns),
        )
        whole = count - count % at_once
        head = f"INSERT INTO {table.name} ({listed(columns)}) VALUES "
        for part, rows in ((cells[:whole], at_once), (cells[whole:], 1)):
            self.many(head + ", ".join([one_row] * rows), part.reshape(-1, rows * cells.shape[1]).tolist())

    def table_names(self) -> set[str]:
        return set(inspect(self.connection).get_table_names())

    def has_table(self, table: Table) -> bool:
        return inspect(self.connection).has_table(table.name)

    def column_names(self, table: str) -> list[str]:
        """Returns the columns of a table or view, or none if it does not exist."""
        inspector = inspect(self.connection)
        return (
            [column["name"] for column in inspector.get_columns(table)] if inspector.has_table(table) else []
        )

    def fact(self, name: str) -> str | None:
        return self._facts.get(name)

    def number(self, name: str) -> int:
        """Returns a fact that is a number, or 0 if it is not set."""
        return int(self.fact(name) or 0)

    def set_fact(self, name: str, value: str | int) -> None:
        self._facts[name] = str(value)
        self.put(schema.facts, [(name, str(value)), (facts.CHECKSUM, _checksum_of(self._facts))])

    def remove_fact(self, name: str) -> None:
        del self._facts[name]
        self.run("DELETE FROM facts WHERE name = ?", name)
        self.put(schema.facts, [(facts.CHECKSUM, _checksum_of(self._facts))])

    def note(self, kind: str, name: str) -> Any:
        """Returns what `set_note` was given, with lists for tuples, or None."""
        found = self.run("SELECT data FROM notes WHERE kind = ? AND name = ?", kind, name)
        return msgpack.unpackb(unsealed(found[0][0], f"{kind}\n{name}".encode())) if found else None

    def set_note(self, kind: str, name: str, value: Any) -> None:
        """Keeps a small value that MessagePack can hold, with a checksum."""
        self.put(schema.notes, [(kind, name, sealed(msgpack.packb(value), f"{kind}\n{name}".encode()))])

    @cached_property
    def _facts(self) -> dict[str, str]:
        found = dict(self.run("SELECT name, value FROM facts"))
        checksum = found.pop(facts.CHECKSUM, None)
        # Format 1 has no checksum, and a newer format may have another.
        if found.get(facts.FORMAT) == str(schema.FORMAT_VERSION) and checksum != _checksum_of(found):
            raise DamagedError("the table of facts")
        return found

    def _for_driver(self, statement: str) -> str:
        return statement if self.is_sqlite else statement.replace("?", "%s")


@lru_cache(maxsize=64)
def _insertion(table: Table, replace: bool) -> str:
    columns = [column.name for column in table.columns]
    statement = f"INSERT INTO {table.name} ({listed(columns)}) VALUES ({', '.join('?' * len(columns))})"
    if replace:
        keys = [column.name for column in table.primary_key]
        changes = ", ".join(f'"{name}" = excluded."{name}"' for name in columns if name not in keys)
        statement += f" ON CONFLICT ({listed(keys)}) DO UPDATE SET {changes}"
    return statement


def _as_objects(columns: Collection[NDArray[Any]], count: int) -> NDArray[Any]:
    cells = np.empty((count, len(columns)), object)
    for index, column in enumerate(columns):
        cells[:, index] = column
    return cells


def listed(columns: Iterable[str]) -> str:
    """Returns the names of columns for a statement."""
    return ", ".join(f'"{name}"' for name in columns)


def among(ids: Iterable[int]) -> str:
    """Returns a list of numbers for `IN`. Written out, there is no limit to how many there are."""
    return f"({', '.join(str(int(one)) for one in ids) or 'NULL'})"


def _checksum_of(found: Mapping[str, str]) -> str:
    return str(zlib.crc32(msgpack.packb(sorted(found.items(), key=str))))


class Database:
    """A SQLite file or a PostgreSQL database. Only `writing` changes it."""

    def __init__(self, url: URL, holder: str | None = None) -> None:
        """With `holder`, writes succeed only while that holds a lease."""
        self.url, self._holder = url, holder
        self.file = Path(url.database or "") if url.get_backend_name() == "sqlite" else None
        self.name = str(
            self.file or url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)
        )
        self.is_protected = bool(self.file and _is_protected(self.file))
        self.one_writer = threading.RLock()
        self._rehearsal: Transaction | None = None
        options = {} if self.file else {"application_name": holder or "streamavg", "connect_timeout": 10}
        try:
            self.engine = create_engine(
                _for_reading_only(self.file) if self.file and self.is_protected else url,
                hide_parameters=True,
                max_overflow=-1,
                pool_pre_ping=not self.file,
                connect_args=options,
            )
        except ImportError:
            raise InputError(
                'a PostgreSQL store needs its driver: pip install "streamavg[postgres]"'
            ) from None
        if self.file:
            event.listen(self.engine, "connect", _prepare_sqlite)

    def close(self) -> None:
        self.engine.dispose()

    def wait_for_writer(self) -> None:
        with self.one_writer:
            pass

    def check_file(self) -> None:
        """Checks the pages of a SQLite file."""
        with self.reading() as db:
            if db.run("PRAGMA quick_check(1)") != [("ok",)]:
                raise DamagedError

    @property
    def is_rehearsing(self) -> bool:
        return self._rehearsal is not None

    @contextmanager
    def reading(self) -> Iterator[Transaction]:
        """Gives a transaction that sees the store as it was at one moment."""
        with self._in_plain_words():
            if self._rehearsal:
                yield self._rehearsal
                return
            with self.engine.connect() as connection:
                connection.exec_driver_sql(
                    "BEGIN" if self.file else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
                )
                yield Transaction(connection)

    @contextmanager
    def writing(self) -> Iterator[Transaction]:
        """Gives a transaction that is stored whole or not at all.

        Writers take turns, also across processes, so sequence numbers rise in the order of commits.
        """
        with self.one_writer, self._in_plain_words():
            if self._rehearsal:
                yield self._rehearsal
                return
            with self._begun() as db:
                yield db
                # The shared lock keeps the lease from changing hands before the commit.
                if self._holder and not db.run(
                    "SELECT 1 FROM leases WHERE holder = ? FOR SHARE", self._holder
                ):
                    raise self.lease_lost()
                db.connection.commit()

    @contextmanager
    def rehearsing(self) -> Iterator[None]:
        """Puts all reading and writing into one transaction, which is rolled back at the end."""
        with self._in_plain_words(), self._begun() as db:
            self._rehearsal = db
            try:
                yield
            finally:
                self._rehearsal = None

    @contextmanager
    def apart(self) -> Iterator[Callable[..., Any]]:
        """Runs SQL in a transaction that does not wait its turn among the writers."""
        with self._in_plain_words(), self.engine.begin() as connection:
            yield connection.exec_driver_sql

    def lease_lost(self) -> StreamavgError:
        return StreamavgError(
            f"this daemon's lease on {self.name} ran out and another has taken over, so it stops"
        )

    @contextmanager
    def _begun(self) -> Iterator[Transaction]:
        if self.is_protected:
            raise StreamavgError(
                f"the store {self.name} is write-protected, so it can only be read; "
                "run this as the user who owns it, or on a copy"
            )
        with self.engine.connect() as connection:
            if self.file:
                # With the write-ahead log, readers and the writer do not wait for each other.
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.file else _POSTGRES_WRITE_LOCK)
            yield Transaction(connection)

    @contextmanager
    def _in_plain_words(self) -> Iterator[None]:
        damaged = (
            f"the store {self.name} is damaged; restore a backup, or move it away and backfill a new one"
        )
        driver = self.engine.dialect.loaded_dbapi
        try:
            yield
        except DamagedError:
            raise StreamavgError(damaged) from None
        except (DBAPIError, sqlite3.Error, driver.Error) as error:
            cause = getattr(error, "orig", error)
            code = getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None) or ""
            if code.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "XX")) or "Could not decode" in str(cause):
                raise StreamavgError(damaged) from None
            mend = "check that it can be reached and written to"
            if code.startswith(("SQLITE_FULL", "SQLITE_IOERR", "53100")):
                mend = (
                    "the disk may be full, so free some space and start again; all that was stored is intact"
                )
            # No code is a connection that failed; class 08 is one that broke, and 57P a server that stops.
            is_away = isinstance(cause, driver.OperationalError) and (
                not code or code.startswith(("08", "57P"))
            )
            raise (UnreachableError if is_away and not self.file else StreamavgError)(
                f"the store {self.name} failed: {str(cause).splitlines()[0]}; {mend}"
            ) from None


def store_url(model: Model) -> URL:
    if model.store.url is None:
        return file_url(model.path.absolute().with_suffix(".db"))
    text = model.store.url.get_secret_value()
    if text.startswith("sqlite:///"):
        return file_url(model.path.absolute().parent / text.removeprefix("sqlite:///"))
    try:
        return make_url(_with_escaped_password(text)).set(drivername="postgresql+psycopg")
    except (ArgumentError, ValueError):
        raise InputError(
            f"{model.path}: store.url: write it like postgresql://user:password@host/database"
        ) from None


def file_url(file: Path) -> URL:
    return URL.create("sqlite", database=str(file))


def has_store(model: Model) -> bool:
    """Tells whether a store may exist. The answer is no only for a file that is not there."""
    url = store_url(model)
    return url.get_backend_name() != "sqlite" or Path(url.database or "").exists()


def _with_escaped_password(url: str) -> str:
    """Escapes each @ in the password. Otherwise the rest of it would be taken for the host, and shown in errors."""
    query = re.search(r"@[^@/]*/[^@/?]*(\?\w+=.*)$", url)
    address = url[: query.start(1)] if query else url
    credentials, at, host = address.rpartition("@")
    return credentials.replace("@", "%40") + at + host + url[len(address) :]


def _is_protected(file: Path) -> bool:
    return file.exists() and not (os.access(file, os.W_OK) and os.access(file.resolve().parent, os.W_OK))


def _for_reading_only(file: Path) -> URL:
    # Without a write-ahead log nobody is writing, and SQLite must be told not to make one.
    mode = {"mode": "ro"} if Path(f"{file.resolve()}-wal").exists() else {"immutable": "1"}
    return URL.create("sqlite", database=file.resolve().as_uri(), query={"uri": "true", **mode})


def _prepare_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    # Transactions are begun by hand.
    connection.isolation_level = None
    connection.execute(f"PRAGMA busy_timeout = {1000 * _SECONDS_TO_WAIT_FOR_WRITER}")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
    # Some builds overwrite all that is deleted, which would fill the log when a large table is dropped.
    connection.execute("PRAGMA secure_delete = FAST")
    # A negative size is in KiB.
    connection.execute(f"PRAGMA cache_size = {-16 * 2**10}")
