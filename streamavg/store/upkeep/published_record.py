"""A record of what the outputs have been given, kept outside the store so that it outlives a restore.

It holds the highest sequence number that was given out, and for each period that has been revised the highest
revision. A store that is behind this record has been restored. The record is not part of a backup.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from streamavg.core.calendar import PERIODS, Period
from streamavg.errors import StreamavgError
from streamavg.store.store import Published

FILE_NAME = "published.sqlite"

_SCHEMA = """
CREATE TABLE IF NOT EXISTS reached (only INTEGER PRIMARY KEY, sequence INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS revised (
    period TEXT, start INTEGER, revision INTEGER NOT NULL, sequence INTEGER NOT NULL, PRIMARY KEY (period, start)
) WITHOUT ROWID;
"""
_NOTE_REACHED = """
INSERT INTO reached VALUES (1, ?) ON CONFLICT (only) DO UPDATE SET sequence = max(sequence, excluded.sequence)
"""
_NOTE_REVISED = """
INSERT INTO revised VALUES (?, ?, ?, ?) ON CONFLICT (period, start) DO UPDATE
SET revision = max(revision, excluded.revision), sequence = max(sequence, excluded.sequence)
"""


class Revised(NamedTuple):
    """A period in which the row of some quantity was published with a revision above 1, or any own period."""

    period: Period
    start: int
    revision: int


class PublishedRecord:
    """The record in a model's state folder. Its calls block, and may come from any thread."""

    def __init__(self, state_folder: Path) -> None:
        self._path = state_folder / FILE_NAME

    def note(self, rows: Sequence[Published]) -> None:
        """Records rows before they are given to an output."""
        revised = [
            (one.row["period"], one.start, one.row["revision"], one.sequence)
            for one in rows
            if one.row["revision"] > 1 or one.row["period"] not in PERIODS
        ]
        with self._opened() as record:
            record.execute(_NOTE_REACHED, (rows[-1].sequence,))
            record.executemany(_NOTE_REVISED, revised)

    def last_sequence(self) -> int | None:
        """Returns the highest sequence number that was given out, or None if there is no record."""
        if not self._path.exists():
            return None
        with self._opened() as record:
            sequence: int | None = record.execute("SELECT max(sequence) FROM reached").fetchone()[0]
        return sequence

    def revised_after(self, sequence: int) -> list[Revised]:
        """Returns the periods that were published in a revision after a sequence number."""
        with self._opened() as record:
            found = record.execute(
                "SELECT period, start, revision FROM revised WHERE sequence > ?", (sequence,)
            )
            return list(map(Revised._make, found))

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        try:
            self._path.parent.mkdir(mode=0o700, exist_ok=True)
            with closing(sqlite3.connect(self._path, timeout=30)) as record, record:
                record.executescript(_SCHEMA)
                yield record
        except (OSError, sqlite3.Error) as error:
            raise StreamavgError(
                f"cannot use {self._path}: {error}; check the folder and its free space, "
                "or move the file away if it is damaged"
            ) from None
