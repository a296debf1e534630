"""Tells from the rows whether a zone's name, such as CET, includes summer time.

The evidence is the hour that a seasonal clock jumps over in spring. A fixed clock has rows in it. A seasonal
clock has none, though the rows before and after are close together.
"""

from collections.abc import Iterable
from datetime import timezone, tzinfo

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.errors import InputError
from streamavg_adapters.tables.cells import Cells, naming_line
from streamavg_adapters.tables.local_time import changes_around
from streamavg_adapters.tables.time_cells import NO_TIME
from streamavg_adapters.tables.zones import TableZone

# This many rows on each side of the jump must be close together.
_NEIGHBOURS = 3


def zone_shown(zone: TableZone, tables: Iterable[Cells]) -> tzinfo | None:
    """Returns the meaning that the rows show, or None if there is no need to ask. Otherwise it raises a question."""
    assert zone.other_meaning
    fixed, seasonal = zone.zone, zone.other_meaning
    if not isinstance(fixed, timezone):
        fixed, seasonal = seasonal, fixed
    times = np.unique(np.concatenate([_clock_times(cells) for cells in tables]))
    if not len(times):
        return None
    for at, before, after in changes_around(seasonal, times)[1]:
        if after > before and (jumps := _jumps(times, at + before, at + after)) is not None:
            return seasonal if jumps else fixed
    # MST or AEST says "standard", and is taken at its word unless it also names the plant's clock.
    says_standard = zone.zone is fixed and zone.label.endswith("ST")
    if not says_standard and zone.doubt(int(times[0]), int(times[-1])):
        raise InputError(
            f"the rows do not show whether {zone.label} includes summer time; "
            f'state timezone = "{seasonal}" if it does, or timezone = "{fixed}" if it does not'
        )
    return None


def _clock_times(cells: Cells) -> Ints:
    """Returns the different times of a table that have no offset of their own."""
    time, found = cells.layout.value_columns[0].time, [np.empty(0, np.int64)]
    for chunk in cells.chunks(time.columns):
        with naming_line(chunk.lines):
            stamps = cells.times[time].read(chunk)
        found.append(np.unique(stamps.times[stamps.local & (stamps.times != NO_TIME)]))
    return np.concatenate(found)


def _jumps(times: Ints, start: int, end: int) -> bool | None:
    """Tells whether sorted times jump over an hour, or returns None if they are too sparse to show it."""
    # A row at the very start or end may be stamped by either clock.
    first, last = int(np.searchsorted(times, start)), int(np.searchsorted(times, end, "right"))
    within = times[first:last]
    if ((within > start) & (within < end)).any() or len(within) == 2:
        return False
    before, after = times[:first][-_NEIGHBOURS:], times[last:][:_NEIGHBOURS]
    if min(len(before), len(after)) < _NEIGHBOURS:
        return None
    length = end - start
    # With the hour taken out, the rows must go on at their usual pace.
    steps = np.diff(np.concatenate([before, np.full(len(within), start), after - length]))
    return True if steps.max() <= min(length, 1.5 * np.median(steps)) else None
