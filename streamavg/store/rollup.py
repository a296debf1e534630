"""Brings every period above some changed unit intervals up to date."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import pairwise

from streamavg.core.calendar import PARTS, Period
from streamavg.store.result_rows import Key, frontiers, stored_spans
from streamavg.store.revisions import ResultWriter
from streamavg.store.stored_summaries import Joining, Span, joined


def roll_up(writer: ResultWriter, changed: Sequence[Span]) -> None:
    """`changed` have been written, and each variable's are in order of time."""
    by_name: dict[str, list[Span]] = {}
    for span in changed:
        by_name.setdefault(span.variable, []).append(span)
    before = frontiers(writer.db, by_name)
    after = {name: max(before.get(name, 0), spans[-1].end) for name, spans in by_name.items()}
    # Periods that were left open far behind the new intervals close now.
    left_behind: dict[int, list[str]] = {}
    for name, frontier in before.items():
        if frontier < by_name[name][0].start:
            left_behind.setdefault(frontier, []).append(name)
    start, end = min(span.start for span in changed), max(span.end for span in changed)
    for period in PARTS:
        for frontier, names in left_behind.items():
            first, last = writer.model.calendar.period_at(period, frontier - 1)
            closing = [name for name in names if frontier < last <= by_name[name][0].start]
            _update(writer, period, [first, last], {(name, first): [] for name in closing}, after)
        bounds = writer.model.calendar.boundaries(period, start, end).tolist()
        touched: dict[Key, list[Span]] = {}
        for span in changed:
            touched.setdefault((span.variable, bounds[bisect_right(bounds, span.start) - 1]), []).append(span)
        _update(writer, period, bounds, touched, after)


def _update(
    writer: ResultWriter,
    period: Period,
    bounds: list[int],
    touched: Mapping[Key, list[Span]],
    reached: Mapping[str, int],
) -> None:
    if not touched:
        return
    old = stored_spans(writer.db, {name for name, _ in touched}, period, bounds[0], bounds[-1])
    # A period that only grows at its end needs no more than itself and the new intervals.
    grown = {
        key
        for key, spans in touched.items()
        if key in old and (not spans or old[key].span.covered <= spans[0].start)
    }
    restated: dict[Key, list[Span]] = {key: [] for key in touched if key in old and key not in grown}
    parts: dict[Key, list[Span]] = {
        **touched,
        **restated,
        **{key: [old[key].span, *touched[key]] for key in grown},
    }
    for (name, start), part in stored_spans(
        writer.db, {n for n, _ in restated}, PARTS[period], bounds[0], bounds[-1]
    ).items():
        if (key := (name, bounds[bisect_right(bounds, start) - 1])) in restated:
            parts[key].append(part.span)
    ends = dict(pairwise(bounds))
    joinings = [
        Joining(name, start, ends[start], min(ends[start], reached[name]), own)
        for (name, start), own in parts.items()
    ]
    writer.write(period, joined(writer.model, joinings), old, grown)
