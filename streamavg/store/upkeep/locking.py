"""Says what is locked, and what the lock has kept out. `recompute.lock` moves the lock."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamavg.store.database import facts
from streamavg.store.database.row_format import WITHHELD
from streamavg.store.reading.query import ROWS_AT_ONCE
from streamavg.store.records.result_rows import load_rows, stored_range
from streamavg.store.records.row_columns import Rows, in_todays_units
from streamavg.store.session import Session
from streamavg.store.spans import places_of
from streamavg.store.store import Store


class WithheldChanges(NamedTuple):
    """The unit intervals of one quantity that would change without the lock."""

    variable: str
    intervals: int
    start: int
    end: int
    # None if the quantity has no total, or if the locked total is no longer known.
    total_change: float | None


def locked_to(store: Store) -> int | None:
    with store.database.reading() as db:
        return db.number(facts.LOCKED_TO) or None


def withheld_changes(store: Store) -> list[WithheldChanges]:
    with store.reading() as session:
        return [changes for name in store.model.quantities if (changes := _changes_of(session, name))]


def withheld_rows(session: Session, quantity: int, start: int | None = None) -> Iterator[Rows]:
    """Yields the unit rows of a quantity that the lock has kept out, a few thousand at a time."""
    first, last = stored_range(session, [quantity], "unit", WITHHELD) or (0, 0)
    step = ROWS_AT_ONCE * session.model.calendar.unit_time
    for position in range(max(first, start or first), last, step):
        if len(rows := load_rows(session, "unit", [quantity], position, position + step, (WITHHELD,))):
            yield rows


def _changes_of(session: Session, name: str) -> WithheldChanges | None:
    quantity, total_unit = session.id_of(name), session.model.quantities[name].total_unit
    starts: list[int] = []
    change, is_known = 0.0, total_unit is not None
    for rows in withheld_rows(session, quantity):
        starts += rows["start"].tolist()
        locked = load_rows(
            session, "unit", [quantity], int(rows["start"].min()), int(rows["start"].max()) + 1
        )
        locked = locked.take(places_of(locked.keys, rows.keys) >= 0)
        # A row that would be a later revision had a locked row, which format 1 may have pruned.
        is_known &= len(locked) >= int((rows["revision"] > 1).sum())
        for sign, own in ((1, in_todays_units(session, rows)), (-1, in_todays_units(session, locked))):
            change += sign * float(np.nansum(own["total"]))
            is_known &= bool((own["total_unit"] == total_unit).all())
    if not starts:
        return None
    end = max(starts) + session.model.calendar.unit_time
    return WithheldChanges(name, len(starts), min(starts), end, change if is_known else None)
