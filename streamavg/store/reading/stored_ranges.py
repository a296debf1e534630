"""Which parts of a range the store holds, and which of them are out of date."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamavg.core.calendar import PARTS, PERIODS
from streamavg.model.networks.checked import Network
from streamavg.store.database import facts
from streamavg.store.database.extents import extents_of
from streamavg.store.database.row_format import TO_COME
from streamavg.store.layouts import END, START, Records
from streamavg.store.records import chunks
from streamavg.store.records.average_records import READ_AT
from streamavg.store.records.result_rows import load_rows, rows_in
from streamavg.store.records.row_columns import Rows, is_out_of_date
from streamavg.store.session import Session
from streamavg.store.spans import FOR_EVER, Spans

_INTERVALS_AT_ONCE = 200_000
_PERIODS_AT_ONCE = 500


class StoredRange(NamedTuple):
    """The number, bounds and reading times of a tag's stored intervals in some range."""

    intervals: int
    start: int
    end: int
    first_read_at: int
    last_read_at: int


class OutOfDate(NamedTuple):
    """The intervals of a quantity that other rules than today's have made."""

    intervals: int
    start: int
    end: int


def averages_in(session: Session, tags: Sequence[str], start: int, end: int) -> Iterator[tuple[str, Records]]:
    """Yields the stored averages of tags in a range of any length, each tag's in order of time."""
    names = dict(zip(session.ids(tags), tags, strict=True))
    first, last = chunks.stored_range(session, chunks.AVERAGES, names)
    step = max(chunks.PAGE, _INTERVALS_AT_ONCE // max(len(tags), 1)) * session.model.calendar.unit_time
    for position in range(max(start, first), min(end, last), step):
        for records in chunks.load(session, chunks.AVERAGES, names, position, min(position + step, end)):
            yield names[records.quantity], records


def stored_ranges(session: Session, tags: Sequence[str], start: int, end: int) -> dict[str, StoredRange]:
    """Returns what is stored of each tag in a range. A tag without averages there is left out."""
    found: dict[str, StoredRange] = {}
    for tag, records in averages_in(session, tags, start, end):
        cells, read_at = records.cells, records.cells[records.layout.places[READ_AT]]
        so_far = found.get(tag) or StoredRange(0, cells.item(START, 0), 0, FOR_EVER, 0)
        found[tag] = StoredRange(
            so_far.intervals + len(read_at),
            so_far.start,
            cells.item(END, -1),
            min(so_far.first_read_at, int(read_at.min())),
            max(so_far.last_read_at, int(read_at.max())),
        )
    return found


def outdated_rows(session: Session, names: Sequence[str], start: int, end: int) -> Iterator[Rows]:
    """Yields the rows in a range that are out of date, and that have no shorter part which is.

    Those are mostly unit rows, and the hours of pruned time.
    """
    calendar, extents = session.model.calendar, extents_of(session.db, session.ids(names))
    if extents:
        first = calendar.period_at("year", min(extent.start for extent in extents.values()))[0]
        years = load_rows(session, "year", extents, first, FOR_EVER)
        yield from _outdated_among(session, years, start, end)


def _outdated_among(session: Session, rows: Rows, start: int, end: int) -> Iterator[Rows]:
    """Yields the shortest outdated rows. A period is out of date if a part is, so only such periods are searched."""
    rows = rows.take((rows["start"] < end) & (rows["start"] + rows["length"] > start))
    is_outdated = is_out_of_date(session, rows)
    if rows.period == "unit":
        yield rows.take(is_outdated)
        return
    # The row of an open period may not have its latest parts yet.
    searched = np.flatnonzero(is_outdated | (rows[TO_COME] > 0))
    searched = searched[np.argsort(rows.keys[searched])]
    for first in range(0, len(searched), _PERIODS_AT_ONCE):
        own = searched[first : first + _PERIODS_AT_ONCE]
        spans = Spans(rows["quantity"], rows["start"], rows["start"] + rows["length"]).take(own)
        parts = rows_in(session, PARTS[rows.period], spans)
        if parts.period == "unit":
            parts = parts.take(parts["start"] >= session.db.number(facts.PRUNED_TO))
        outdated = parts.take(is_out_of_date(session, parts)).covered(session.model.calendar.unit_time)
        is_explained = np.isin(np.arange(len(own)), spans.holding(outdated))
        yield rows.take(own[is_outdated[own] & ~is_explained])
        yield from _outdated_among(session, parts, start, end)


def out_of_date(session: Session, names: Sequence[str], start: int, end: int) -> dict[str, OutOfDate]:
    """Returns the outdated intervals of each quantity that has some in a range."""
    found: dict[str, OutOfDate] = {}
    unit_time = session.model.calendar.unit_time
    for rows in outdated_rows(session, names, start, end):
        covered = rows.covered(unit_time)
        for quantity in np.unique(covered.quantities).tolist():
            own, name = covered.take(covered.quantities == quantity), session.catalogue.name_of(quantity)
            so_far = found.get(name, OutOfDate(0, FOR_EVER, 0))
            found[name] = OutOfDate(
                so_far.intervals + int((own.ends - own.starts).sum()) // unit_time,
                min(so_far.start, int(own.starts.min())),
                max(so_far.end, int(own.ends.max())),
            )
    for network in session.model.networks.values():
        own_names = network.results.keys() & names
        if own_names and (outdated := _outdated_results(session, network, start, end)):
            found |= dict.fromkeys(own_names, outdated)
    return {name: found[name] for name in names if name in found}


def _outdated_results(session: Session, network: Network, start: int, end: int) -> OutOfDate | None:
    """Returns the time of a network's shortest outdated rows. Its results are written together, so one is read."""
    calendar, ids = session.model.calendar, session.ids([network.name])
    starts = ends = np.zeros(0, np.int64)
    for period in sorted(network.table.periods, key=PERIODS.index):
        rows = load_rows(session, period, ids, calendar.period_at(period, start)[0], end)
        covered = rows.take(is_out_of_date(session, rows)).covered(calendar.unit_time)
        # The spans that were found do not overlap, so their starts and their ends are in the same order.
        is_new = starts.searchsorted(covered.ends) == ends.searchsorted(covered.starts, side="right")
        starts = np.sort(np.append(starts, covered.starts[is_new]))
        ends = np.sort(np.append(ends, covered.ends[is_new]))
    if not len(starts):
        return None
    return OutOfDate(int((ends - starts).sum()) // calendar.unit_time, int(starts[0]), int(ends[-1]))
