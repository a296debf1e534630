"""Finds the revisions that later ones have replaced, for ReadModified (OPC 10000-11, 6.5.3.3)."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from streamavg.core.times import HOUR, from_datetime
from streamavg.engine.rows import Row
from streamavg.store.store import Store
from streamavg_adapters.opcua.server.tree import FieldAddress
from streamavg_adapters.opcua.server.values import moment

# The store is read in windows of this many periods at most, which bounds the memory of a long range.
_PERIODS_AT_ONCE = 1000


class Replacement(NamedTuple):
    """A revision of the period that begins at `start`, and the next revision of it."""

    start: int
    old: Row
    new: Row


def replacements(store: Store, address: FieldAddress, origin: int, goal: int) -> Iterator[Replacement]:
    """Yields those of the periods that begin from `origin` up to, but not at, `goal`, in that direction.

    Within one period the latest comes first if time runs forwards, and last if it runs backwards.
    """
    is_backwards = goal < origin
    start, end = (goal + 1, origin + 1) if is_backwards else (origin, goal)
    calendar = store.model.calendar
    if (extent := store.extent([address.variable])) is None:
        return
    start, end = max(start, store.period_at(address.period, extent[0])[0]), min(end, extent[1])
    step = _PERIODS_AT_ONCE * (calendar.unit_time if address.period == "unit" else HOUR)
    for first in range(start, end, step)[:: -1 if is_backwards else 1]:
        found = _in_window(store, address, first, min(first + step, end))
        yield from reversed(found) if is_backwards else found


def _in_window(store: Store, address: FieldAddress, start: int, end: int) -> list[Replacement]:
    found: list[Replacement] = []
    rows = store.revisions([address.variable], address.period, start, end)
    # What a lock kept out has never been a value of the node.
    published = (row for row in rows if row["status"] != "withheld")
    for begins, revisions in groupby(published, lambda row: from_datetime(moment(row["start"]))):
        if start <= begins < end:
            found += reversed([Replacement(begins, old, new) for old, new in pairwise(revisions)])
    return found
