"""A network as the mathematics needs it: its members, and the equations between them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamavg.core.arithmetic.formula import Formula
from streamavg.core.arrays import Bools, Floats, Ints
from streamavg.core.periods.aggregates import Aggregates
from streamavg.core.periods.summary import AMOUNT, WEIGHT, WEIGHTED_SUM

WEIGHTED_CHANNELS = 3


class Check(NamedTuple):
    """A member whose total must be 0. It is a sum of balances, each with a factor."""

    member: str
    balances: Mapping[str, float]


class Relation(NamedTuple):
    """A formula of period values that must give 0. Its operands are members and unknowns."""

    formula: Formula
    # For an operand that is an observable stream, this is the member that gives it.
    members: Mapping[str, str]


@dataclass(frozen=True)
class Equations:
    """All that is known of a network before there are any readings."""

    # These are the series whose totals are kept together, each with its number of channels.
    members: Mapping[str, int]
    # Every tag is a member.
    tags: tuple[str, ...]
    checks: tuple[Check, ...]
    relations: tuple[Relation, ...]
    # The relations are solved for these, which have their starting values.
    unknowns: Mapping[str, float]
    # These are the balances that can have a leak.
    leaks: tuple[str, ...]
    significance: float
    drops_suspects: bool

    @cached_property
    def places(self) -> dict[str, int]:
        """The index of each member."""
        return {name: place for place, name in enumerate(self.members)}

    @cached_property
    def first_channels(self) -> Ints:
        """The first channel of each member, and at the end the number of all channels."""
        return np.cumsum([0, *self.members.values()])

    @cached_property
    def is_weighted(self) -> Bools:
        return np.equal(np.diff(self.first_channels), WEIGHTED_CHANNELS)

    @property
    def channels(self) -> int:
        return int(self.first_channels[-1])

    @cached_property
    def faults(self) -> tuple[str, ...]:
        """The names of all that can be a suspect: the tags, and then the leaks."""
        return (*self.tags, *map(leak_at, self.leaks))

    def channel_of(self, member: str) -> int:
        """Returns the channel of a member's amount."""
        return int(self.first_channels[self.places[member]]) + AMOUNT

    def channel_sums(self, aggregates: Aggregates) -> Floats:
        """Returns the sum that each channel has the errors of, from the aggregates of the members."""
        sums, weighted = np.zeros(self.channels), self.first_channels[:-1][self.is_weighted]
        sums[self.first_channels[:-1] + AMOUNT] = aggregates.amount
        sums[weighted + WEIGHTED_SUM] = aggregates.weighted_sum[self.is_weighted]
        sums[weighted + WEIGHT] = aggregates.weight[self.is_weighted]
        return sums


def leak_at(balance: str) -> str:
    """Returns the name that a leak has as a suspect."""
    return f"leak at {balance}"
