"""Evaluates a model on the tags' stored averages, block by block."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from streamavg.core.arrays import Ints
from streamavg.core.averages import Averages
from streamavg.engine.block_size import longest_block
from streamavg.store.reading.evaluated_block import evaluated_block
from streamavg.store.store import Store


class Block(NamedTuple):
    """The averages of some consecutive unit intervals, in which every variable and constant has one version."""

    edges: Ints
    # The quantities that were asked for, and all that they are computed from.
    known: dict[str, Averages]


def stored_blocks(store: Store, names: Sequence[str], start: int, end: int) -> Iterator[Block]:
    """Yields the blocks of a range. An interval that the store lacks is missing."""
    model = store.model
    length = longest_block(model)
    changes = (instant for instant in model.evaluation_changes(names) if start < instant < end)
    for first, last in pairwise(sorted({*range(start, end, length), *changes, end})):
        with store.reading() as session:
            inputs, known = evaluated_block(session, names, first, last)
        yield Block(inputs.edges, known)
