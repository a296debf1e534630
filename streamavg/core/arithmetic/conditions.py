"""Comparisons, `and`, `or`, `not`, and the `if` that they steer. All decide on unit averages.

A condition is 1 where it holds and 0 where it does not. It has no value where any of its operands is missing, even
if the others would decide it. It brings no errors: the result of `if` has those of the branch that is taken.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from streamavg.core.arithmetic.operators import Step
from streamavg.core.arrays import Bools, Floats
from streamavg.core.averages import Attributes, Kind

INACTIVE_STATE = "the condition of `if` uses a state that is inactive, and so has no value"

COMPARISONS: dict[str, Callable[[Floats, float], Bools]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
CONNECTIVES: dict[str, Callable[..., Bools]] = {
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}

# Values this close, relative to their size, are equal but for a change of unit, as 68 degF and 20 degC are.
_EQUAL = 1e-12


def compared(sign: str, left: Floats, right: Floats) -> Bools:
    """Tells where a comparison holds between values in one unit."""
    difference = left - right
    is_equal = np.abs(difference) <= _EQUAL * np.maximum(np.abs(left), np.abs(right))
    return COMPARISONS[sign](np.where(is_equal, 0.0, difference), 0.0)


@dataclass(frozen=True, slots=True)
class Comparison:
    """An operator that compares two averages. A stopped rate is 0, and a stopped state is unknown."""

    sign: str
    # The operands count as rates even if they are not, as when their unit is a flow.
    of_rates: bool = False

    def __call__(self, *operands: Attributes) -> Step:
        left, right = (
            np.where(x.active_time == 0, 0.0, x.value) if self.of_rates or x.kind is Kind.RATE else x.value
            for x in operands
        )
        is_known = ~np.isnan(left) & ~np.isnan(right)
        step = _decided(compared(self.sign, left, right), is_known, operands)
        is_stopped = ~is_known & ~operands[0].is_missing & ~operands[1].is_missing
        if not is_stopped.any():
            return step
        return step._replace(reasons=np.where(is_stopped, np.array(INACTIVE_STATE, object), np.array(None)))


@dataclass(frozen=True, slots=True)
class Connective:
    """The operator `and`, `or` or `not`."""

    word: str

    def __call__(self, *operands: Attributes) -> Step:
        holds = CONNECTIVES[self.word](*(x.value == 1 for x in operands))
        return _decided(holds, reduce(operator.and_, (x.has_value for x in operands)), operands)


@dataclass(frozen=True, slots=True)
class IfOperator:
    """The operator `if`. Its operands are the condition, the branch for where it holds, and the other branch."""

    # The result is a rate even if no branch is one, as when its unit is a flow.
    of_rates: bool = False
    # An interval that the condition cannot decide is missing for its whole length. `Formula` fills in these seconds.
    lengths: Floats | float = np.nan

    def __call__(self, *operands: Attributes) -> Step:
        condition, first, second = operands
        takes_first, takes_second = condition.value == 1, condition.value == 0

        def taken(of_first: Floats, of_second: Floats, undecided: Floats | float) -> Floats:
            return np.where(takes_first, of_first, np.where(takes_second, of_second, undecided))

        def value_of(_: Floats, of_first: Floats, of_second: Floats) -> Floats:
            return np.where(takes_first, of_first, of_second)

        kind = self._kind(operands)
        if kind is Kind.RATE:
            first, second = _as_limit(first, second, condition), _as_limit(second, first, condition)
        result = Attributes(
            kind,
            taken(first.value, second.value, np.nan),
            taken(first.active_time, second.active_time, self.lengths),
            taken(first.variance, second.variance, 0.0),
            taken(first.confidence_squared, second.confidence_squared, 0.0),
            (takes_first & first.good) | (takes_second & second.good),
        )
        return Step(
            result,
            [0.0, *((takes & result.has_value).astype(float) for takes in (takes_first, takes_second))],
            value_of,
            uses=[~condition.has_value, takes_first, takes_second],
        )

    def _kind(self, operands: tuple[Attributes, ...]) -> Kind:
        kinds = {x.kind for x in operands}
        if kinds == {Kind.CONSTANT}:
            return Kind.CONSTANT
        return Kind.RATE if self.of_rates or Kind.RATE in kinds else Kind.STATE


def _as_limit(branch: Attributes, other: Attributes, condition: Attributes) -> Attributes:
    """Returns a branch, with the other one's active time if it is a constant that replaces a flow which was tested.

    In `if(flow > limit, limit, flow)` the limit can run only while the flow does.
    """
    if branch.kind is not Kind.CONSTANT or other.kind is Kind.CONSTANT:
        return branch
    replaces = other.has_value & (other.active_time == condition.active_time) & (branch.value != 0)
    return branch._replace(active_time=np.where(replaces, other.active_time, branch.active_time))


def _decided(holds: Bools, is_known: Bools, operands: tuple[Attributes, ...]) -> Step:
    """Returns the step of a condition. Other values of its operands do not change what it has decided."""
    value, zeros = np.where(is_known, holds, np.nan), np.zeros(len(holds))
    kind = Kind.CONSTANT if all(x.kind is Kind.CONSTANT for x in operands) else Kind.STATE
    active_time = reduce(np.minimum, (x.active_time for x in operands))
    result = Attributes(kind, value, active_time, zeros, zeros, is_known)
    return Step(result, [0.0] * len(operands), lambda *_: value)
