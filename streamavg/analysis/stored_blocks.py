"""Evaluates a model on the tags' stored averages, block by block."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from streamavg.core.arrays import Ints
from streamavg.core.averages import Averages
from streamavg.engine.block_size import longest_block
from streamavg.engine.evaluation import evaluate, totalised_within
from streamavg.engine.totalisation_days import widened_to_days
from streamavg.store.store import Store
from streamavg.store.tag_averages import TagInputs

NOT_STORED = "not in the store"

# The latest instant that there is, so that every day counts as ended.
_END_OF_TIME = 2**63 - 1


class Block(NamedTuple):
    """The averages of some consecutive unit intervals, in which every variable and constant has one version."""

    edges: Ints
    # The quantities that were asked for, and all that they are computed from.
    known: dict[str, Averages]


def stored_blocks(store: Store, names: Sequence[str], start: int, end: int) -> Iterator[Block]:
    """Yields the blocks of a range. An interval that the store lacks is missing."""
    model = store.model
    tags, length = model.tags_for(names), longest_block(model)

    def with_substitutes(inputs: TagInputs) -> dict[str, Averages]:
        return inputs.averages | store.substitutes(names, inputs.edges)

    changes = (instant for instant in model.evaluation_changes(names) if start < instant < end)
    for first, last in pairwise(sorted({*range(start, end, length), *changes, end})):
        inputs = store.tag_inputs(tags, first, last)
        given, edges = with_substitutes(inputs), inputs.edges
        if by_day := model.results_by_day.intersection(names):
            # A day that has not ended is not all in the store, and so has no estimate here either.
            span = widened_to_days(model.calendar, first, int(edges[-1]), now=_END_OF_TIME)
            days = store.tag_inputs(model.tags_for(by_day), *span)
            given |= totalised_within(
                model, by_day, with_substitutes(days), days.edges, edges, days.available
            )
        known = evaluate(model, names, given, edges)
        for name in names:
            # A tag that has not been read may still have data, so no substitute may replace it.
            if (unread := model.lacks_tag(name, inputs.available, edges)).any():
                known[name] = known[name].marked_missing(unread, edges, NOT_STORED)
        yield Block(edges, known)
