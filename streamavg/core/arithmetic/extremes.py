"""The functions `min` and `max`.

For states they are ordinary functions. A stopped rate is zero, so for rates the interval is cut into stretches.
The shorter active times are taken to lie within the longer ones, as Molin 2008 eq. 3.7 assumes for a sum.
In each stretch the same operands run, and the others count as 0.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from streamavg.core.arithmetic.operators import Function, Step, nonlinear_scatter, settled
from streamavg.core.arrays import Bools, Floats, ratio
from streamavg.core.averages import Attributes, Kind


class _Stretch(NamedTuple):
    """A part of the result's active time in which the same operands run."""

    share: Floats
    # The axes are (operand, interval).
    running: Bools

    def values(self, operands: Sequence[Floats]) -> list[Floats]:
        return [np.where(running, x, 0.0) for running, x in zip(self.running, operands, strict=True)]


@dataclass(frozen=True, slots=True)
class Extreme(Function):
    """The least or the greatest of some averages. Operands that tie share the derivative equally."""

    # The operands count as rates even if none of them is one, as when their unit is a flow.
    of_rates: bool = False

    def __call__(self, *operands: Attributes) -> Step:
        kinds = {x.kind for x in operands}
        if kinds == {Kind.CONSTANT} or not (self.of_rates or Kind.RATE in kinds):
            return Function.__call__(self, *operands)
        values, times = [x.value for x in operands], _active_times(operands)
        active_time = times.max(axis=0) if self.name == "max" else _active_time_of_least(times, values)
        stretches = _stretches(np.minimum(times, active_time))

        def value_of(*values: Floats) -> Floats:
            parts = (np.where(s.share > 0, s.share * self.value(*s.values(values)), 0.0) for s in stretches)
            return reduce(operator.add, parts)

        by_stretch = (s.share * s.running * np.array(self.derivatives(*s.values(values))) for s in stretches)
        derivatives = list(reduce(operator.add, by_stretch))
        good = reduce(operator.and_, (x.good for x in operands))
        scatter = nonlinear_scatter(operands, derivatives)
        return settled(
            Attributes(Kind.RATE, value_of(*values), active_time, *scatter, good), derivatives, value_of
        )


def _active_times(operands: Sequence[Attributes]) -> Floats:
    """Returns the active times by (operand, interval). A constant runs as long as the longest of the others."""
    longest = reduce(np.maximum, (x.active_time for x in operands if x.kind is not Kind.CONSTANT))
    return np.array([longest if x.kind is Kind.CONSTANT else x.active_time for x in operands])


def _active_time_of_least(times: Floats, values: Sequence[Floats]) -> Floats:
    """Returns the shortest active time, or that of a reversed flow, which is less than a stopped one."""
    reversed_time = np.where(np.array(values) < 0, times, 0.0).max(axis=0)
    active_time: Floats = np.maximum(times.min(axis=0), reversed_time)
    return active_time


def _stretches(times: Floats) -> list[_Stretch]:
    """Cuts the longest active time where each of the others ends. There is always one stretch at least."""
    ends = np.sort(times, axis=0)
    shares = ratio(np.diff(ends, axis=0, prepend=0.0), ends[-1], 0.0)
    return [
        _Stretch(share, times >= end)
        for index, (share, end) in enumerate(zip(shares, ends, strict=True))
        if index == 0 or share.any()
    ]


def _extreme(name: str, pick: Callable[[Floats, Floats], Floats]) -> Extreme:
    def value(*operands: Floats) -> Floats:
        return reduce(pick, operands)

    def derivatives(*operands: Floats) -> list[Floats]:
        is_extreme = np.array(np.broadcast_arrays(*operands)) == value(*operands)
        return list(ratio(is_extreme, is_extreme.sum(axis=0), 0.0))

    return Extreme(name, value, derivatives)


minimum = _extreme("min", np.minimum)
maximum = _extreme("max", np.maximum)
