"""Rows for any range. Whole periods are as stored; the rest is joined from the longest stored parts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from sqlalchemy import select

from streamavg.core.calendar import PARTS, Period
from streamavg.core.times import DAY, HOUR, MINUTE, format_instant
from streamavg.engine.rows import FIELDS, Row, with_spelt_times
from streamavg.engine.time_range import none_ended
from streamavg.errors import InputError
from streamavg.model.checked_model import Model
from streamavg.store.connection import Transaction
from streamavg.store.positions import pass_kind
from streamavg.store.result_rows import Stored, c, checked, frontiers, in_range, select_rows, stored_spans
from streamavg.store.schema import positions
from streamavg.store.stored_summaries import Joining, Span, field_values, joined

_ROWS_AT_ONCE = 5000
_ABOUT = {
    "hour": HOUR,
    "day": DAY,
    "week": 7 * DAY,
    "month": 30 * DAY,
    "quarter": 91 * DAY,
    "year": 365 * DAY,
}
# How far the daemon may be behind before the intervals that it owes count as missing.
_GRACE = MINUTE


@dataclass(frozen=True)
class Query:
    db: Transaction
    model: Model
    names: Sequence[str]
    start: int
    end: int
    now: int

    def rows(self, period: Period) -> Iterator[Row]:
        """By time, then by variable."""
        calendar, last = self.model.calendar, max(self._horizons.values())
        if period == "unit":
            self._require_unit_rows(self.start)
        step = _ABOUT.get(period, calendar.unit_time) * max(1, _ROWS_AT_ONCE // len(self.names))
        position = self.start
        while position < last:
            bounds = [self.start, self.end]
            if period != "all":
                bounds = calendar.boundaries(period, position, min(position + step, last)).tolist()
            for row in self._rows(period, bounds):
                yield with_spelt_times(row, calendar.zone)
            position = bounds[-1]

    def span(self, name: str) -> Span:
        """The whole range as one span."""
        covered = max(self._horizons[name], self.start)
        if covered == self.start:
            raise none_ended(self.model.calendar, self.start)
        parts = [part.span for part in self._parts([name], "year", self.start, covered)[name]]
        return joined(self.model, [Joining(name, self.start, self.end, covered, parts)])[0]

    @cached_property
    def _due(self) -> int:
        return self.model.calendar.floor(self.now - self.model.lateness)

    @cached_property
    def _frontiers(self) -> dict[str, int]:
        return frontiers(self.db, self.names)

    @cached_property
    def _horizons(self) -> dict[str, int]:
        """For each variable, the time up to which an interval that the store lacks is missing."""
        reached = self._frontiers
        on_time = self.model.calendar.floor(self.now - self.model.lateness - _GRACE)
        return {
            name: min(
                self.end,
                reached[name] if self.end > self._due and reached.get(name, 0) >= on_time else self._due,
            )
            for name in self.names
        }

    @cached_property
    def _read_to(self) -> dict[str, int]:
        """For each variable, the time from which a daemon has still to read it. Until then its rows are open."""
        query = select(positions.c.name, positions.c.position).where(positions.c.kind == pass_kind(0))
        read = dict(self.db.select_among(query, positions.c.name, self.model.tags_for(self.names)))
        return {
            name: max(
                min((read[tag] for tag in self.model.tags_of[name] if tag in read), default=self.end),
                self._frontiers.get(name, 0),
            )
            for name in self.names
        }

    def _rows(self, period: Period, bounds: list[int]) -> Iterator[Row]:
        query = in_range(select_rows("covered"), period, max(bounds[0], self.start), bounds[-1])
        found = (checked(row, "covered") for row in self.db.select_among(query, c.variable, self.names))
        stored = {(row["start"], row["variable"]): row for row in found}
        rows: list[Row] = []
        to_join: list[tuple[Row, Joining]] = []
        for first, last in pairwise(bounds):
            start, end = max(first, self.start), min(last, self.end)
            by_horizon: dict[int, dict[str, Row]] = {}
            for name in self.names:
                covered, row = min(end, self._horizons[name]), stored.get((start, name))
                if row and row["end"] == end and row.pop("covered") == covered:
                    rows.append(row)
                elif covered > start:
                    rows.append(row := {})
                    by_horizon.setdefault(covered, {})[name] = row
            is_whole = period != "all" and (start, end) == (first, last)
            for covered, unfilled in by_horizon.items():
                # A whole period that is not stored has no parts that are.
                names = [name for name in unfilled if not is_whole or (start, name) in stored]
                parts = self._parts(names, "year" if period == "all" else period, start, covered)
                for name, row in unfilled.items():
                    own = parts.get(name, [])
                    row |= dict.fromkeys(FIELDS)
                    row["revision"] = 1 + sum(part.revision - 1 for part in own) if own else None
                    is_open = period != "all" and last > max(self._due, covered)
                    row["provisional"] = is_open or min(covered, self._read_to[name]) < end
                    to_join.append((row, Joining(name, start, end, covered, [part.span for part in own])))
        spans = joined(self.model, [joining for _, joining in to_join])
        for (row, _), values in zip(to_join, field_values(self.model, period, spans), strict=True):
            row.update(zip(FIELDS, values, strict=True))
        return iter(rows)

    def _parts(self, names: Sequence[str], period: Period, start: int, end: int) -> dict[str, list[Stored]]:
        """The stored spans that make up [start, end), in order, none longer than `period`."""
        parts: dict[str, list[Stored]] = {name: [] for name in names}
        if not names or start >= end:
            return parts
        if period == "unit":
            self._require_unit_rows(start)
            for (name, _), part in stored_spans(self.db, names, period, start, end).items():
                parts[name].append(part)
            return parts
        first = self.model.calendar.period_at(period, start - 1)[1]
        if first >= end:
            return self._parts(names, PARTS[period], start, end)
        parts = self._parts(names, PARTS[period], start, first)
        overlong: dict[int, list[str]] = {}
        for (name, part_start), part in stored_spans(self.db, names, period, first, end).items():
            if part.span.covered <= end:
                parts[name].append(part)
            else:
                overlong.setdefault(part_start, []).append(name)
        for part_start, cut in overlong.items():
            for name, tail in self._parts(cut, PARTS[period], part_start, end).items():
                parts[name] += tail
        return parts

    def _require_unit_rows(self, start: int) -> None:
        if start < (pruned_to := self.db.number("pruned_to")):
            raise InputError(
                f"unit rows before {format_instant(pruned_to, self.model.calendar.zone)} are no longer kept "
                "(store.keep_unit_rows); ask for whole hours or longer periods there"
            )
