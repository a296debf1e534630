"""The functions that formulas can call, with their derivatives."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from streamavg.core.arithmetic.extremes import maximum, minimum
from streamavg.core.arithmetic.operators import Function, Step
from streamavg.core.arrays import Bools, Floats, Ints
from streamavg.core.averages import Attributes, Averages

# A reading this close to a limit, relative to its size, is at the limit but for a change of unit.
_AT_LIMIT = 1e-12

FUNCTIONS = {
    function.name: function
    for function in (
        Function("sqrt", np.sqrt, lambda x: [0.5 / np.sqrt(x)]),
        Function("exp", np.exp, lambda x: [np.exp(x)]),
        Function("log", np.log, lambda x: [1 / x]),
        Function("log10", np.log10, lambda x: [1 / (x * math.log(10))]),
        Function("abs", np.abs, lambda x: [np.sign(x)]),
        Function("sin", np.sin, lambda x: [np.cos(x)]),
        Function("cos", np.cos, lambda x: [-np.sin(x)]),
        Function("tan", np.tan, lambda x: [1 / np.cos(x) ** 2]),
        Function("asin", np.arcsin, lambda x: [1 / np.sqrt(1 - x * x)]),
        Function("acos", np.arccos, lambda x: [-1 / np.sqrt(1 - x * x)]),
        Function("atan", np.arctan, lambda x: [1 / (1 + x * x)]),
        Function("atan2", np.arctan2, lambda y, x: [x / (x * x + y * y), -y / (x * x + y * y)]),
        minimum,
        maximum,
    )
}


def look_up(name: str, inputs: Floats, outputs: Floats) -> Function:
    """Returns a function with straight lines between the points of a table, and no value outside it."""
    slopes = np.diff(outputs) / np.diff(inputs)
    slopes = np.concatenate((slopes[:1], slopes, slopes[-1:]))
    margin = _AT_LIMIT * np.abs(inputs).max()

    def value(x: Floats) -> Floats:
        inside = (x >= inputs[0] - margin) & (x <= inputs[-1] + margin)
        return np.where(inside, np.interp(x, inputs, outputs), np.nan)

    def derivatives(x: Floats) -> list[Floats]:
        # The table describes a smooth curve, so a point of it has the mean of the slopes beside it.
        return [
            (slopes[np.searchsorted(inputs, x, "left")] + slopes[np.searchsorted(inputs, x, "right")]) / 2
        ]

    return Function(name, value, derivatives)


def numerical_derivatives(value: Callable[..., Floats]) -> Callable[..., list[Floats]]:
    """Returns derivatives by central differences, or by one-sided ones at the edge of the domain."""

    def derivatives(*operands: Floats) -> list[Floats]:
        centre, found = value(*operands), []
        for index, x in enumerate(operands):
            # The cube root of the precision balances truncation against rounding.
            step = np.cbrt(np.finfo(float).eps) * np.where(x == 0, 1.0, np.abs(x))
            low, high = (value(*operands[:index], y, *operands[index + 1 :]) for y in (x - step, x + step))
            sides = np.isfinite(low).astype(float) + np.isfinite(high)
            rise = np.where(np.isfinite(high), high, centre) - np.where(np.isfinite(low), low, centre)
            found.append(rise / (sides * step))
        return found

    return derivatives


@dataclass(frozen=True, slots=True)
class FunctionWithDomain(Function):
    """A function that can tell why it has no value."""

    # This is shown for an interval in which every operand has a value and the function has none.
    reason: str
    # This tells where the operands can be believed. It judges what was measured, and not the draws of `verify`.
    accepts: Callable[..., Bools] | None = None
    # This computes what the function needs besides its operands, from the other averages of the block.
    # `value` and `derivatives` get its result as their first argument.
    context: Callable[[Mapping[str, Averages], Ints], Any] | None = None

    def on_block(self, known: Mapping[str, Averages], edges: Ints) -> "FunctionWithDomain":
        """Returns the function with the context of one block filled in."""
        if self.context is None:
            return self
        found = self.context(known, edges)
        value, derivatives = partial(self.value, found), partial(self.derivatives, found)
        return replace(self, value=value, derivatives=derivatives, context=None)

    def __call__(self, *operands: Attributes) -> Step:
        def checked(*values: Floats) -> Floats:
            found = self.value(*values)
            return np.where(self.accepts(*values), found, np.nan) if self.accepts else found

        step = Function(self.name, checked, self.derivatives)(*operands)
        return self.explained(step._replace(value_of=self.value), operands)

    def explained(self, step: Step, operands: Sequence[Attributes]) -> Step:
        """Returns the step with the reason for each interval that it refuses."""
        is_refused = ~step.result.has_value & np.all([x.has_value for x in operands], axis=0)
        if not is_refused.any():
            return step
        return step._replace(reasons=np.where(is_refused, np.array(self.reason, object), np.array(None)))


def within(low: float, high: float, reason: str) -> FunctionWithDomain:
    """Returns a function that passes on a value from `low` to `high`, and has no value outside them."""
    low, high = low - _AT_LIMIT * abs(low), high + _AT_LIMIT * abs(high)
    return FunctionWithDomain(
        "within", lambda x: x, lambda x: [1.0], reason, lambda x: (x >= low) & (x <= high)
    )
