"""Brings the periods above some unit intervals up to date, from hours to years."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from streamavg.core.arrays import Bools, Ints
from streamavg.core.calendar import PARTS, Calendar, Period
from streamavg.core.times import MINUTE
from streamavg.engine.result_warnings import ResultWarnings
from streamavg.recompute.revisions import RowWriter
from streamavg.store.database.extents import Extent, extents_of, store_extents
from streamavg.store.database.row_format import PERIOD_CODES
from streamavg.store.layouts import Stack
from streamavg.store.reading.joining import joined, keeps_hours
from streamavg.store.records import chunks
from streamavg.store.records.row_columns import Rows, rows_of_summaries
from streamavg.store.records.summary_records import summary_of
from streamavg.store.session import Session
from streamavg.store.spans import FOR_EVER, Spans, keys_of, run_bounds

# A daemon with more quantities than this lets its open periods lag.
_MOST_QUANTITIES_WITHOUT_LAG = 1000
_USUAL_LAG = 15 * MINUTE

# Each group of quantities in an update asks for the same periods.
_boundaries = lru_cache(maxsize=16)(Calendar.boundaries)


def open_period_lag(session: Session) -> int:
    """Returns how far the stored rows of open periods may be behind the unit rows while the daemon appends."""
    model = session.catalogue.model
    return _USUAL_LAG if len(model.quantities) > _MOST_QUANTITIES_WITHOUT_LAG else 0


def is_within_lag(
    quantities: Ints, before: Ints | int, reached: Ints | int, lag: int, unit_time: int
) -> Bools:
    """Tells whose open periods can wait as they grow from one end to another.

    Quantities take turns, so the load is even.
    """
    steps = lag // unit_time
    if steps < 2:
        return np.zeros(len(quantities), bool)
    turn_before, turn = ((end // unit_time + quantities) // steps for end in (before, reached))
    is_same_turn: Bools = turn == turn_before
    return is_same_turn


class RollUp:
    """The periods of some quantities, whose new unit summaries have been stored."""

    def __init__(
        self, session: Session, writer: RowWriter, units: Sequence[Stack], changed: Spans, lag: int
    ) -> None:
        """The periods of `units` are to be joined again. Of those intervals, `changed` have a new or revised row."""
        self._session, self._writer, self._units, self._changed = session, writer, units, changed
        self._touched = Spans.concatenate(stack.spans for stack in units).merged()
        hulls = self._touched.hulls()
        self._quantities, self._first_touched = hulls.quantities, hulls.starts
        before = extents_of(session.db, hulls.quantities)
        old = [before.get(one, Extent(FOR_EVER, -FOR_EVER)) for one in hulls.quantities.tolist()]
        old_starts, self._reached_before = np.array(old).T
        starts, self._reached = (
            np.minimum(old_starts, hulls.starts),
            np.maximum(self._reached_before, hulls.ends),
        )
        extents = zip(
            hulls.quantities.tolist(), map(Extent, starts.tolist(), self._reached.tolist()), strict=True
        )
        store_extents(session.db, {one: extent for one, extent in extents if extent != before.get(one)})
        self._may_lag = (hulls.starts >= self._reached_before) & is_within_lag(
            hulls.quantities, self._reached_before, self._reached, lag, session.model.calendar.unit_time
        )

    def run(self) -> None:
        """Renews the periods above the unit intervals, from the shortest to the longest."""
        # A period that grows needs only its stored summary and what is new. The longer ones share that, by the day.
        new = {"unit": self._units, "day": self._joined_by_day()}
        results: dict[Period, Sequence[Stack]] = {"unit": self._units}
        for period, parts in PARTS.items():
            spans, ends, only_grows = self._targets(period)
            stacks: list[Stack] = []
            if only_grows.any():
                at_hand = new["unit" if period == "hour" else "day"]
                stacks += joined(self._session, spans.take(only_grows), period, at_hand).stacks
            if not only_grows.all():
                stacks += joined(self._session, spans.take(~only_grows), parts, results[parts]).stacks
            results[period] = self._write(period, stacks, spans, ends) if stacks else []

    def _joined_by_day(self) -> list[Stack]:
        """Returns the new summaries of the quantities that only grow, joined as far as they lie in one day."""
        is_appended = (self._first_touched >= self._reached_before)[
            self._quantities.searchsorted(self._touched.quantities)
        ]
        appended = self._touched.take(is_appended)
        if (
            not appended.size
            or (appended.ends - appended.starts).max() <= self._session.model.calendar.unit_time
        ):
            return list(self._units)
        pieces, periods = self._cut(appended, "day")
        starts, ends = np.maximum(pieces.starts, periods.starts), np.minimum(pieces.ends, periods.ends)
        return joined(self._session, Spans(pieces.quantities, starts, ends), "unit", self._units).stacks

    def _cut(self, spans: Spans, period: Period) -> tuple[Spans, Spans]:
        """Returns each span once for each period that it touches, and those periods."""
        bounds = _boundaries(
            self._session.model.calendar, period, int(spans.starts.min()), int(spans.ends.max())
        )
        firsts = bounds.searchsorted(spans.starts, "right") - 1
        counts = bounds.searchsorted(spans.ends) - firsts
        which = np.repeat(np.arange(spans.size), counts)
        places = firsts[which] + np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)
        return spans.take(which), Spans(spans.quantities[which], bounds[places], bounds[places + 1])

    def _targets(self, period: Period) -> tuple[Spans, Ints, Bools]:
        """Returns the time that each period to be written covers, its end, and whether it has only been added to."""
        calendar = self._session.model.calendar
        parts = [self._cut(self._touched, period)[1]]
        # A period that was left open before a gap closes now.
        is_behind = (self._reached_before < self._first_touched) & (self._reached_before > -FOR_EVER)
        for reached in np.unique(self._reached_before[is_behind]).tolist():
            start, end = calendar.period_at(period, reached - 1)
            own = self._quantities[is_behind & (self._reached_before == reached) & (end > reached)]
            parts.append(Spans(own, np.full(len(own), start), np.full(len(own), end)))
        periods = Spans.concatenate(parts)
        periods = periods.take(run_bounds(periods.keys)[:-1])
        own = self._quantities.searchsorted(periods.quantities)
        can_wait = (
            self._may_lag[own]
            & (periods.starts < self._reached_before[own])
            & (periods.ends > self._reached[own])
        )
        periods, own = periods.take(~can_wait), own[~can_wait]
        covered = Spans(periods.quantities, periods.starts, np.minimum(periods.ends, self._reached[own]))
        return covered, periods.ends, (self._first_touched >= self._reached_before)[own]

    def _write(self, period: Period, stacks: list[Stack], spans: Spans, ends: Ints) -> list[Stack]:
        """Writes the rows and the summaries of periods, and returns the summaries that hold now."""
        session = self._session
        own = np.concatenate([spans.holding(stack.spans) for stack in stacks])
        rows = rows_of_summaries(session, period, stacks, ends[own])
        verdicts = self._writer.write(rows, self._first_changes(rows))
        holds = np.split(
            verdicts.is_written | verdicts.is_confirmed, np.cumsum([len(one.quantities) for one in stacks])
        )
        stacks = [stack.take(where) for stack, where in zip(stacks, holds, strict=False) if where.any()]
        if period != "hour" or keeps_hours(session):
            chunks.save(
                session, PERIOD_CODES[period], (records for stack in stacks for records in stack.split())
            )
        if period == "day":
            self._warn_of_weights(stacks)
        return stacks

    def _first_changes(self, rows: Rows) -> Ints:
        """Returns the start of the first changed interval at or after the start of each row."""
        places = self._changed.keys.searchsorted(keys_of(rows["quantity"], rows["start"]))
        quantities, starts = np.append(self._changed.quantities, 0), np.append(self._changed.starts, FOR_EVER)
        return np.where(quantities[places] == rows["quantity"], starts[places], FOR_EVER)

    def _warn_of_weights(self, stacks: list[Stack]) -> None:
        session = self._session
        warnings = ResultWarnings(session.model, session.model.warnings_of_stored_results)
        for records in (
            one for stack in stacks if stack.shape.basis.weight is not None for one in stack.split()
        ):
            spans = records.spans
            is_closed = np.isin(
                spans.ends,
                session.model.calendar.boundaries("day", int(spans.starts.min()), int(spans.ends.max())),
            )
            closed = summary_of(records.layout, records.cells[:, is_closed])
            warnings.observe_weights(session.catalogue.name_of(records.quantity), closed)
