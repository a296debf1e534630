"""The store's tables. Instants are nanoseconds since 1970 in UTC."""

from collections.abc import Callable
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Connection,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

from streamavg.engine.rows import FIELDS, TIME_FIELDS

# Entry n turns format n + 1 into the next, inside the transaction that opens the store.
MIGRATIONS: tuple[Callable[[Connection], None], ...] = ()
FORMAT_VERSION = 1 + len(MIGRATIONS)

# A row's status: the one that stands, an earlier revision, or a change that a lock kept out.
CURRENT, SUPERSEDED, WITHHELD = "current", "superseded", "withheld"

# In SQLite only an INTEGER key is the row's own id.
_KEY = BigInteger().with_variant(Integer, "sqlite")
_TYPES: dict[type, Any] = {float: Double, str: Text, bool: Boolean, int: BigInteger}

metadata = MetaData()

# format, calendar, sequence, locked_to, pruned_to
facts = Table(
    "facts", metadata, Column("name", Text, primary_key=True), Column("value", Text, nullable=False)
)

layouts = Table(
    "layouts",
    metadata,
    Column("id", _KEY, primary_key=True, autoincrement=False),
    Column("description", LargeBinary, nullable=False),
)

# The inputs of every formula, which outlive the historian's samples.
tag_averages = Table(
    "tag_averages",
    metadata,
    Column("tag", Text, primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("read_at", BigInteger, nullable=False),
    Column("layout", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
    sqlite_with_rowid=False,
)

results = Table(
    "results",
    metadata,
    # Rises with every row written, in the order of commits. Outputs keep their position by it.
    Column("sequence", _KEY, primary_key=True, autoincrement=False),
    *(Column(name, BigInteger if name in TIME_FIELDS else _TYPES[kind]) for name, kind in FIELDS.items()),
    Column("revision", Integer, nullable=False),
    Column("provisional", Boolean, nullable=False),
    # Of the row's fields from `variable` to here.
    Column("checksum", BigInteger, nullable=False),
    Column("status", Text, nullable=False),
    Column("stored_at", BigInteger, nullable=False),
    Column("cause", Text, nullable=False),
    Column("model", Text, nullable=False),
    # The summary reaches from `start` to here.
    Column("covered", BigInteger, nullable=False),
    Column("layout", BigInteger, nullable=False),
    Column("summary", LargeBinary),
    Index("results_by_time", "variable", "period", "status", "start", "revision", unique=True),
)

# How far each tag has been read in each pass, and each output has delivered.
positions = Table(
    "positions",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("position", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# Which daemon owns each part of the model, and until when, in seconds on the database's clock.
leases = Table(
    "leases",
    metadata,
    Column("part", Integer, primary_key=True, autoincrement=False),
    Column("parts", Integer, nullable=False),
    Column("holder", Text, nullable=False),
    Column("expires", Double, nullable=False),
)

# The time within which each model has made rows, so that looking for another model's is quick.
models = Table(
    "models",
    metadata,
    Column("fingerprint", Text, primary_key=True),
    Column("start", BigInteger, nullable=False),
    Column("end", BigInteger, nullable=False),
)
