"""The tables of format 1, and the meaning of their bytes. Nothing here may change, as such stores exist."""

import hashlib
import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

import msgpack
import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.calendar import Period
from streamavg.core.effects import Effect
from streamavg.core.saved_effects import loaded_effect
from streamavg.core.times import SECOND
from streamavg.store.database.checksums import DamagedError, unsealed
from streamavg.store.database.row_format import NUMBERS, OFFSETS, STATUS_WORDS, TEXTS, TO_COME
from streamavg.store.database.transaction import Transaction, listed
from streamavg.store.database.views import RELEASED_FIELDS
from streamavg.store.records.row_columns import Rows, filled

TABLES = ("results", "tag_averages", "layouts", "models")
# A tag's name had this before it for the averages that a lock kept out.
WITHHELD_MARK = "`"

# A summary began with these. The sums of its errors followed, in the order that they still have.
AGGREGATES = tuple(
    """active_time missing_time estimated_time valued_time bad_time complete_time amount weight absolute_weight
    weighted_sum confidence_squares independent_squares correlated_sum good_count mean_offset mean_time value_moment
    time_moment co_moment minimum minimum_time maximum maximum_time first_good last_good first last worst_completeness
    unit_variance unit_confidence_squared""".split()  # noqa: SIM905
)
# A tag's average began with these, all as floats. The components of its effects followed.
OF_AN_AVERAGE = (
    "samples", "heard_time", "checksum",
    "value", "active_time", "variance", "confidence_squared", "good", "completeness",
)  # fmt: skip

_CHECKED = (*RELEASED_FIELDS, "revision", "provisional")
_OF_A_ROW = (*_CHECKED, "checksum", "sequence", "status", "cause", "model", "covered", "layout", "summary")
_STATUSES = {word: status for status, word in STATUS_WORDS.items()}


class OldLayout(NamedTuple):
    """The description that format 1 keeps of a record's effects, units and rules."""

    effects: tuple[Effect, ...]
    unit: str | None
    weight: str | None
    weight_unit: str | None
    # The unit of a summary's total, or the digest of a tag's rules.
    making: str

    @property
    def basis(self) -> tuple[str | None, ...]:
        """Format 1 joined only the spans that were equal in this, letter for letter."""
        return self.unit, self.weight, self.weight_unit


class OldStore:
    """Reads the tables, and checks every checksum."""

    def __init__(self, db: Transaction, unit_time: int) -> None:
        self.db, self._unit_time = db, unit_time
        self.layout = cache(self._layout)

    def rows(self, name: str, period: Period, start: int, end: int) -> Rows:
        """Returns the rows of any status by time, with the further columns sequence, layout and summary."""
        query = (
            f"SELECT {listed(_OF_A_ROW)} FROM results WHERE variable = ? AND period = ? "
            "AND status IN ('current', 'superseded', 'withheld') AND start >= ? AND start < ? ORDER BY start"
        )
        table = np.array(self.db.run(query, name, period, start, end), object).reshape(-1, len(_OF_A_ROW))
        old = dict(zip(_OF_A_ROW, table.T, strict=True))
        for flag in ("complete", "provisional"):
            old[flag][:] = old[flag].astype(bool).tolist()
        if [zlib.crc32(msgpack.packb(row)) for row in table[:, : len(_CHECKED)].tolist()] != old[
            "checksum"
        ].tolist():
            raise DamagedError
        starts, ends, covered = (old[key].astype(np.int64) for key in ("start", "end", "covered"))
        for key in OFFSETS:
            has_time = np.not_equal(old[key], np.array(None))
            old[key][has_time] = (old[key][has_time] - old["start"][has_time]) // (SECOND // 1000)
        old[TO_COME] = (ends - covered) // self._unit_time
        absent = filled(None, len(table))
        columns = {key: old.get(key, absent).astype(float) for key in NUMBERS}
        columns |= {key: old.get(key, absent) for key in (*TEXTS, "cause", "model", "summary")}
        columns |= {key: old[key].astype(np.int64) for key in ("revision", "sequence", "layout")}
        statuses = np.array([_STATUSES[word] for word in old["status"]], np.int64)
        columns |= {"start": starts, "length": ends - starts, "status": statuses}
        return Rows(period, columns).having(complete=old["complete"].astype(bool))

    def averages(self, key: str, start: int, end: int) -> Iterator[tuple[OldLayout, Ints, Ints, Ints]]:
        """Yields runs of a tag's averages that have one layout: (layout, starts, times of reading, cells)."""
        query = (
            "SELECT layout, start, read_at, data FROM tag_averages "
            "WHERE tag = ? AND start >= ? AND start < ? ORDER BY start"
        )
        for layout, run in groupby(self.db.run(query, key, start, end), lambda row: row[0]):
            _, starts, read_at, records = zip(*run, strict=True)
            yield self.layout(layout), np.array(starts), np.array(read_at), cells_in(records)

    def _layout(self, number: int) -> OldLayout:
        found = self.db.run("SELECT description FROM layouts WHERE id = ?", number)
        packed = found[0][0] if found else None
        if (
            not isinstance(packed, bytes)
            or int.from_bytes(hashlib.sha256(packed).digest()[:8], "big", signed=True) != number
        ):
            raise DamagedError
        effects, _, basis, making = msgpack.unpackb(packed, use_list=False)
        unit, weight, weight_unit, *_ = (text or None for text in (*basis.split("\n"), "", ""))
        return OldLayout(tuple(map(loaded_effect, effects)), unit, weight, weight_unit, making)


def cells_in(records: Sequence[Any]) -> Ints:
    """Returns some stored records of one layout as a table with the axes (column, record)."""
    cells = np.frombuffer(b"".join(map(unsealed, records)), "<i8").reshape(len(records), -1)
    return np.array(cells.T, np.int64, order="C")
