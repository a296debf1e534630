"""A CSV file for each closed period. A revision replaces it, so a folder never counts a period twice."""

import asyncio
import os
import secrets
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from streamavg.core.calendar import Period
from streamavg.core.times import to_datetime
from streamavg.engine.csv_rows import csv_lines
from streamavg.engine.rows import Row
from streamavg.service.output import Output, OutputContext, OutputError
from streamavg.store.current_rows import rows_of_period
from streamavg.store.records.result_rows import STORED_FIELDS
from streamavg.store.store import Published
from streamavg.store.upkeep.retention import pruned_to
from streamavg_adapters.file_output.settings import FileOutputSettings


class FileOutput(Output):
    """An output that keeps one CSV file for each closed period."""

    def __init__(self, settings: FileOutputSettings, context: OutputContext) -> None:
        self._folder, self._store = settings.path, context.store
        self._names = context.model.chosen(settings.variables)
        # How much of the store the latest files hold. A large plant's period takes several deliveries.
        self._written: dict[tuple[Period, int], int] = {}

    async def deliver(self, rows: Sequence[Published]) -> None:
        needed = {(one.row["period"], one.start): one.sequence for one in rows if _may_change_file(one.row)}
        self._written = {key: self._written.get(key, 0) for key in needed}
        for key, sequence in needed.items():
            if self._written[key] < sequence:
                self._written[key] = await asyncio.to_thread(self._write, *key)

    def _write(self, period: Period, start: int) -> int:
        """Writes one period's file, and returns the last sequence number that it includes.

        The rows come from the store, because a delivery holds only the variables that have changed.
        """
        sequence = self._store.last_sequence()
        rows = [
            row for row in rows_of_period(self._store, self._names, period, start) if not row["provisional"]
        ]
        # The offset tells apart the two hours that share a name when the clock goes back.
        stem = f"{to_datetime(start, self._store.model.calendar.zone):%Y-%m-%dT%H%M%S%z}"
        path = self._folder / period / f"{stem}.csv"
        try:
            if period == "unit" and start < pruned_to(self._store) and path.exists():
                # The store may no longer have all the rows that this file has.
                path = path.with_stem(f"{stem}_rest-{sequence}")
            if rows:
                _replace(path, csv_lines(rows, STORED_FIELDS))
            elif period in self._store.model.periods:
                # The rows have been withdrawn, or their batch has turned out to go on.
                path.unlink(missing_ok=True)
        except OSError as error:
            raise OutputError(
                f"cannot write {path}: {error.strerror}; check the folder, its free space, "
                "and that no program holds the file open"
            ) from None
        return sequence


def _may_change_file(row: Row) -> bool:
    """A provisional row is in no file. But a batch that was closed can become provisional again."""
    return not row["provisional"] or (row["label"] is not None and row["revision"] > 1)


def _replace(path: Path, lines: Iterable[str]) -> None:
    """Replaces a file so that a reader sees the old one or the new one, whole, also after a power cut."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="") as file:
            file.writelines(lines)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    # Some network file systems cannot sync a folder, and Windows cannot open one.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
