"""Functions with limits of use. Outside a limit the result is missing or uncertain, and the row says why."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamavg.core.arithmetic.operators import Function, Step, settled
from streamavg.core.arrays import Bools
from streamavg.core.averages import Attributes


class Limit(NamedTuple):
    """One limit of use. It judges what was measured, and not the draws of `verify`."""

    # This is called with the function's value, and then with the values of its operands.
    is_broken: Callable[..., Bools]
    reason: str
    # The result stays, with the quality `uncertain`. Otherwise it is missing.
    keeps_value: bool = False


@dataclass(frozen=True, slots=True)
class FunctionWithLimits(Function):
    """A function with limits of use. The first limit that is broken gives the reason."""

    limits: Sequence[Limit]
    # Its slope by the last operand grows without limit towards 0, as that of a root does.
    is_steep_at_zero: bool = False

    def __call__(self, *operands: Attributes) -> Step:
        return within_limits(Function.__call__(self, *operands), operands, self.limits)


def within_limits(step: Step, operands: Sequence[Attributes], limits: Sequence[Limit]) -> Step:
    """Applies limits to a step, in the intervals in which it has a value or all its operands have one."""
    result, values = step.result, [x.value for x in operands]
    can_judge = result.has_value | np.all([x.has_value for x in operands], axis=0)
    value, good = result.value, result.good
    reasons = np.full(len(value), None)
    # Each reason replaces those before it, so the most important limit comes last.
    for limit in reversed(sorted(limits, key=lambda limit: limit.keeps_value)):  # noqa: C413
        judged = result.has_value if limit.keeps_value else can_judge
        is_broken = judged & limit.is_broken(result.value, *values)
        reasons[is_broken] = limit.reason
        good = good & ~is_broken
        if not limit.keeps_value:
            value = np.where(is_broken, np.nan, value)
    limited = settled(result._replace(value=value, good=good), step.derivatives, step.value_of)
    return limited._replace(reasons=reasons)
