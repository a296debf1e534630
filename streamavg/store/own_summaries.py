"""Joins the summaries of stretches, also where retention has removed the unit intervals at their start.

In pruned time only whole hours are kept. A stretch that starts within such an hour, and that may still be revised,
keeps the summary of its *head*: the time from its start to the end of that hour.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from streamavg.core.calendar import Period
from streamavg.core.periods.own_periods import Stretch
from streamavg.store import chunks, facts
from streamavg.store.joining import joined, stored_summaries
from streamavg.store.layouts import Stack
from streamavg.store.row_format import period_code
from streamavg.store.session import Session
from streamavg.store.spans import Spans
from streamavg.store.stretches import noted_digests, stored_stretches

# The summaries of about this many unit intervals are in memory at once.
_INTERVALS_AT_ONCE = 100_000
_INTERVALS_OF_ONE_QUANTITY = 2000


def in_groups(stretches: Sequence[Stretch], unit_time: int) -> Iterator[list[Stretch]]:
    """Cuts stretches into groups that are short enough to be joined at once."""
    group: list[Stretch] = []
    for one in stretches:
        if group and one.end - group[0].start > _INTERVALS_OF_ONE_QUANTITY * unit_time:
            yield group
            group = []
        group.append(one)
    if group:
        yield group


def quantities_at_once(stretches: Sequence[Stretch], unit_time: int) -> int:
    """Returns for how many quantities a group can be joined at once. A long stretch is made of few long parts."""
    intervals = sum(one.end - one.start for one in stretches) // unit_time
    return _INTERVALS_AT_ONCE // min(intervals, _INTERVALS_OF_ONE_QUANTITY)


def stretch_summaries(session: Session, period: Period, spans: Spans) -> list[Stack]:
    """Returns the summaries of those spans of which anything is stored, and which retention has left exact."""
    calendar, pruned_to = session.model.calendar, session.db.number(facts.PRUNED_TO)
    heads: list[Stack] = []
    if (is_old := spans.starts < pruned_to).any():
        heads, _ = stored_summaries(session, period, spans.take(is_old))
        instants = np.unique(np.append(spans.starts, spans.ends))
        lost = [
            at for at in instants[instants < pruned_to].tolist() if calendar.period_at("hour", at)[0] != at
        ]
        has_head = np.isin(spans.keys, Spans.concatenate(head.spans for head in heads).keys)
        spans = spans.take((has_head | ~np.isin(spans.starts, lost)) & ~np.isin(spans.ends, lost))
    if not spans.size:
        return []
    found = joined(session, spans, "month", heads)
    stacks = (stack.take(found.has_parts[spans.holding(stack.spans)]) for stack in found.stacks)
    return [stack for stack in stacks if stack.cells.size]


def keep_heads(session: Session, reached: Mapping[int, int], start: int, end: int) -> None:
    """Stores the heads that are needed once the whole hours of a range are pruned."""
    for period in noted_digests(session.db):
        for stretch in stored_stretches(session.db, period, end - 1, end):
            first, last = session.model.calendar.period_at("hour", stretch.start)
            if start <= first < stretch.start:
                heads = Spans.of(
                    (one, stretch.start, min(last, until))
                    for one, until in reached.items()
                    if stretch.start < until
                )
                stacks = joined(session, heads, "unit").stacks if heads.size else []
                chunks.save(session, period_code(period), (one for stack in stacks for one in stack.split()))
