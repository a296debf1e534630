"""Connections and transactions, and the database's failures in plain words."""

import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import (
    URL,
    Column,
    Connection,
    Select,
    Table,
    create_engine,
    event,
    inspect,
    make_url,
    select,
)
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError

from streamavg.core.times import format_duration
from streamavg.errors import InputError, StreamavgError
from streamavg.model.checked_model import Model
from streamavg.store import schema
from streamavg.store.layouts import Layout, id_of_packed, unpack_layout
from streamavg.store.record_format import DamagedError
from streamavg.store.views import create_views

_SECONDS_TO_WAIT_FOR_WRITER = 300
_NAMES_IN_A_QUERY = 2000
_POSTGRES_WRITE_LOCK = "SELECT pg_advisory_xact_lock(hashtext('streamavg ' || current_schema()))"

AnySelect = Select[*tuple[Any, ...]]


class UnreachableError(StreamavgError):
    """The database's server has gone away, and may come back."""


class Transaction:
    def __init__(self, connection: Connection, known_layouts: dict[int, Layout]) -> None:
        self.connection = connection
        self._known_layouts = known_layouts
        self.new_layouts: dict[int, Layout] = {}

    def select_among(self, query: AnySelect, column: Column[Any], names: Iterable[Any]) -> Iterator[Any]:
        """The rows whose `column` is one of any number of names."""
        listed = list(names)
        for first in range(0, len(listed), _NAMES_IN_A_QUERY):
            yield from self.connection.execute(
                query.where(column.in_(listed[first : first + _NAMES_IN_A_QUERY]))
            ).all()

    def many(self, statement: str, rows: Sequence[tuple[Any, ...]]) -> None:
        """Straight to the driver, with ? for each parameter; SQLAlchemy's work on each would take most of the time."""
        if rows:
            is_sqlite = self.connection.dialect.name == "sqlite"
            self.connection.exec_driver_sql(
                statement if is_sqlite else statement.replace("?", "%s"), list(rows)
            )

    def put(self, table: Table, rows: Sequence[tuple[Any, ...]], replace: bool = True) -> None:
        """Inserts rows with a value for each column, replacing those with the same key."""
        columns = [f'"{column.name}"' for column in table.columns]
        statement = (
            f"INSERT INTO {table.name} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"
        )
        if replace:
            keys = [f'"{column.name}"' for column in table.primary_key]
            changes = ", ".join(f"{name} = excluded.{name}" for name in columns if name not in keys)
            statement += f" ON CONFLICT ({', '.join(keys)}) DO UPDATE SET {changes}"
        self.many(statement, rows)

    def has_table(self, table: Table) -> bool:
        return inspect(self.connection).has_table(table.name)

    def fact(self, name: str) -> str | None:
        value: str | None = self.connection.scalar(
            select(schema.facts.c.value).where(schema.facts.c.name == name)
        )
        return value

    def number(self, name: str) -> int:
        return int(self.fact(name) or 0)

    def set_fact(self, name: str, value: str | int) -> None:
        self.put(schema.facts, [(name, str(value))])

    def layout(self, layout_id: int) -> Layout:
        if layout := self._known_layouts.get(layout_id) or self.new_layouts.get(layout_id):
            return layout
        packed = self.connection.scalar(
            select(schema.layouts.c.description).where(schema.layouts.c.id == layout_id)
        )
        if not isinstance(packed, bytes) or id_of_packed(packed) != layout_id:
            raise DamagedError
        return self._known_layouts.setdefault(layout_id, unpack_layout(packed))

    def layout_id(self, layout: Layout) -> int:
        """The id under which the layout is stored by the time this transaction ends."""
        if layout.id not in self._known_layouts:
            self.new_layouts[layout.id] = layout
        return layout.id


class Database:
    def __init__(self, model: Model, create: bool, holder: str | None = None) -> None:
        """With `holder`, writes succeed only while that holds a lease."""
        self.url, self._holder = store_url(model), holder
        self.file = Path(self.url.database or "") if self.url.get_backend_name() == "sqlite" else None
        self.name = str(
            self.file or self.url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)
        )
        if self.file and not create and not self.file.exists():
            raise InputError(
                f"there is no store at {self.name} yet; fill it with `streamavg backfill` or `run`"
            )
        self._layouts: dict[int, Layout] = {}
        self._one_writer = threading.Lock()
        options = {} if self.file else {"application_name": holder or "streamavg", "connect_timeout": 10}
        try:
            self.engine = create_engine(
                self.url,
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
        try:
            self._open(model, create)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.engine.dispose()

    def wait_for_writer(self) -> None:
        with self._one_writer:
            pass

    def check_file(self) -> None:
        with self.reading() as db:
            if db.connection.exec_driver_sql("PRAGMA quick_check(1)").scalar() != "ok":
                raise DamagedError

    @contextmanager
    def reading(self) -> Iterator[Transaction]:
        """Sees the store as it was at one moment."""
        with self._in_plain_words(), self.engine.connect() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self.file else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            )
            yield Transaction(connection, self._layouts)

    @contextmanager
    def writing(self) -> Iterator[Transaction]:
        """All or nothing. Writers take turns, also across processes, so sequence numbers follow commits."""
        with self._one_writer, self._in_plain_words(), self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.file else _POSTGRES_WRITE_LOCK)
            transaction = Transaction(connection, self._layouts)
            yield transaction
            transaction.put(
                schema.layouts, [(key, layout.packed) for key, layout in transaction.new_layouts.items()]
            )
            # The shared lock keeps the lease from changing hands before the commit.
            fence = "SELECT 1 FROM leases WHERE holder = %s FOR SHARE"
            if self._holder and not connection.exec_driver_sql(fence, (self._holder,)).scalar():
                raise self.lease_lost()
            connection.commit()
            self._layouts.update(transaction.new_layouts)

    @contextmanager
    def apart(self) -> Iterator[Callable[..., Any]]:
        """Runs SQL in a transaction that does not wait its turn among the writers."""
        with self._in_plain_words(), self.engine.begin() as connection:
            yield connection.exec_driver_sql

    def lease_lost(self) -> StreamavgError:
        return StreamavgError(
            f"this daemon's lease on {self.name} ran out and another has taken over, so it stops"
        )

    def _open(self, model: Model, create: bool) -> None:
        calendar = model.calendar
        unit_time = format_duration(calendar.unit_time)
        grid = f"unit_time {unit_time}, timezone {calendar.zone.key}, day_start {calendar.day_start}"
        with self.reading() as db:
            version = self._version(db)
        if not version and not create:
            raise InputError(f"the store {self.name} is empty; fill it with `streamavg backfill` or `run`")
        if version < schema.FORMAT_VERSION:
            with self.writing() as db:
                if not (version := self._version(db)):
                    schema.metadata.create_all(db.connection)
                    create_views(db.connection)
                    db.set_fact("calendar", grid)
                for migrate in schema.MIGRATIONS[version - 1 :] if version else ():
                    migrate(db.connection)
                db.set_fact("format", schema.FORMAT_VERSION)
        with self.reading() as db:
            if (stored := db.fact("calendar")) != grid:
                raise InputError(
                    f"the store {self.name} was made with {stored}, but {model.path} has {grid}; "
                    "change the model back, or name a new store in store.url and backfill it"
                )

    def _version(self, db: Transaction) -> int:
        tables = set(inspect(db.connection).get_table_names())
        if schema.facts.name not in tables:
            if tables & set(schema.metadata.tables) or (self.file and tables):
                raise InputError(
                    f"{self.name} holds other data than a streamavg store; name another in store.url"
                )
            return 0
        version = db.number("format")
        if version > schema.FORMAT_VERSION:
            raise InputError(
                f"the store {self.name} has format {version}, from a newer streamavg; upgrade streamavg"
            )
        if not version:
            raise DamagedError
        return version

    @contextmanager
    def _in_plain_words(self) -> Iterator[None]:
        damaged = (
            f"the store {self.name} is damaged; restore a backup, or move it away and backfill a new one"
        )
        try:
            yield
        except DamagedError:
            raise StreamavgError(damaged) from None
        except (DBAPIError, sqlite3.Error) as error:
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
            is_away = isinstance(error, OperationalError) and (not code or code.startswith(("08", "57P")))
            raise (UnreachableError if is_away and not self.file else StreamavgError)(
                f"the store {self.name} failed: {str(cause).splitlines()[0]}; {mend}"
            ) from None


def store_url(model: Model) -> URL:
    if model.store.url is None:
        return URL.create("sqlite", database=str(model.path.absolute().with_suffix(".db")))
    text = model.store.url.get_secret_value()
    if text.startswith("sqlite:///"):
        return URL.create(
            "sqlite", database=str(model.path.absolute().parent / text.removeprefix("sqlite:///"))
        )
    try:
        return make_url(text).set(drivername="postgresql+psycopg")
    except (ArgumentError, ValueError):
        raise InputError(
            f"{model.path}: store.url: write it like postgresql://user:password@host/database"
        ) from None


def _prepare_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    # Transactions are begun by hand. With the write-ahead log, readers and the writer do not wait on each other.
    connection.isolation_level = None
    connection.execute(f"PRAGMA busy_timeout = {1000 * _SECONDS_TO_WAIT_FOR_WRITER}")
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")


def has_store(model: Model) -> bool:
    """False only for a file that is not there."""
    url = store_url(model)
    return url.get_backend_name() != "sqlite" or Path(url.database or "").exists()
