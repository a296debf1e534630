"""Products, quotients and functions of averages (Molin 2008, 3.2). Sums are in `sums.py`.

An operator takes the attributes of its operands on a block of intervals. It returns a `Step`, which has the
attributes of the result and its derivatives. Operators know nothing of errors: the caller applies the chain
rule to them. The kind of a result depends only on the kinds of its operands, and never on their values.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arrays import Bools, Floats, finite_or_zero, ratio
from streamavg.core.averages import Attributes, Kind

Derivative = Floats | float

# Molin 2008 eq. 3.4 doubles the confidence at each nonlinear step. This is the factor of its square.
NONLINEAR_PENALTY = 4.0


class Step(NamedTuple):
    """The result of one operator, and how it depends on the operands."""

    result: Attributes
    # There is one for each operand, and each is finite everywhere.
    derivatives: Sequence[Derivative]
    # Gives the value for other values of the operands, which may have leading axes. Active times stay as they are.
    value_of: Callable[..., Floats]
    # The operator may say why an interval is missing or uncertain. This is None where it has nothing to say.
    reasons: NDArray[Any] | None = None
    # For each operand, this tells where the result follows it. It is None if the result always follows them all.
    uses: Sequence[Bools] | None = None


class Operator(Protocol):
    """Anything that a formula can apply to its operands."""

    def __call__(self, *operands: Attributes) -> Step: ...


@dataclass(frozen=True, slots=True)
class Affine:
    """An operator that negates its operand or changes its unit."""

    scale: float
    offset: float = 0.0

    def __call__(self, *operands: Attributes) -> Step:
        return _linear(
            operands[0], self.scale, operands, [self.scale], lambda x: x * self.scale + self.offset
        )


@dataclass(frozen=True, slots=True)
class Function:
    """A function of any number of operands, elementwise on arrays. It gives NaN outside its domain."""

    name: str
    value: Callable[..., Floats]
    derivatives: Callable[..., Sequence[Derivative]]

    def __call__(self, *operands: Attributes) -> Step:
        values = [x.value for x in operands]
        varying = [x for x in operands if x.kind is not Kind.CONSTANT]
        # Where a value exists but a derivative does not, that derivative is 0.
        derivatives = [finite_or_zero(np.asarray(d, float)) for d in self.derivatives(*values)]
        result = Attributes(
            Kind.STATE if varying else Kind.CONSTANT,
            np.where(reduce(operator.and_, (x.has_value for x in operands)), self.value(*values), np.nan),
            reduce(np.minimum, (x.active_time for x in varying or operands)),
            *nonlinear_scatter(operands, derivatives),
            reduce(operator.and_, (x.good for x in operands)),
        )
        return settled(result, derivatives, self.value)


def nonlinear_scatter(
    operands: Sequence[Attributes], derivatives: Sequence[Derivative]
) -> tuple[Floats, Floats]:
    """Returns the variance and the squared confidence of a nonlinear function (Molin 2008 eq. 3.4)."""
    pairs = list(zip(derivatives, operands, strict=True))
    variance = reduce(operator.add, (d * d * x.variance for d, x in pairs))
    confidence_squared = reduce(operator.add, (d * d * x.confidence_squared for d, x in pairs))
    return variance, NONLINEAR_PENALTY * confidence_squared


def multiply(*operands: Attributes) -> Step:
    """Multiplies two averages (Molin 2008 eq. 3.11 to 3.14)."""
    a, b = operands
    derivatives = [b.value, a.value]
    if b.kind is Kind.CONSTANT:
        return _linear(a, b.value, operands, derivatives, operator.mul)
    if a.kind is Kind.CONSTANT:
        return _linear(b, a.value, operands, derivatives, operator.mul)
    kind, active_time = _product_activity(b, a) if b.kind is Kind.RATE else _product_activity(a, b)
    a2, b2 = a.value * a.value, b.value * b.value
    variance = b2 * a.variance + (a2 + a.variance) * b.variance
    confidence = NONLINEAR_PENALTY * (b2 * a.confidence_squared + a2 * b.confidence_squared)
    result = Attributes(kind, a.value * b.value, active_time, variance, confidence, a.good & b.good)
    return settled(result, derivatives, operator.mul)


def divide(*operands: Attributes) -> Step:
    """Divides the first average by the second (Molin 2008 eq. 3.15 to 3.17)."""
    a, b = operands
    if a.kind is Kind.CONSTANT:
        return _QUOTIENT(a, b)
    # A rate over a rate is the ratio of their amounts.
    of_amounts = a.kind is b.kind is Kind.RATE
    scale = ratio(a.active_time, b.active_time) if of_amounts else 1.0
    value_of: Callable[..., Floats] = (lambda x, y: scale * x / y) if of_amounts else operator.truediv
    value = value_of(a.value, b.value)
    by_a, by_b = scale / b.value, -value / b.value
    if b.kind is Kind.CONSTANT:
        return _linear(a, by_a, operands, [by_a, by_b], value_of)
    kind, active_time = _product_activity(a, b)
    # Eq. 3.16 needs std(1/x), which is std(x)/x².
    variance = by_a**2 * a.variance * (1 + b.variance / b.value**2) + by_b**2 * b.variance
    confidence = NONLINEAR_PENALTY * (by_a**2 * a.confidence_squared + by_b**2 * b.confidence_squared)
    result = Attributes(kind, value, active_time, variance, confidence, a.good & b.good)
    return settled(result, [by_a, by_b], value_of)


negate = Affine(-1.0)
power = Function("**", np.power, lambda x, y: (y * x ** (y - 1), x**y * np.log(x)))
_QUOTIENT = Function("/", np.divide, lambda x, y: (1 / y, -x / (y * y)))


def _product_activity(first: Attributes, second: Attributes) -> tuple[Kind, Floats]:
    """Returns the kind and the active time of a product or quotient (Molin 2008 eq. 3.12)."""
    if first.kind is Kind.RATE and second.kind is Kind.STATE:
        # No flow needs no temperature. Any other flow without one is missing, not zero.
        return Kind.RATE, np.where((second.active_time == 0) & (first.value == 0), 0.0, first.active_time)
    return Kind.STATE, np.minimum(first.active_time, second.active_time)


def _linear(
    varying: Attributes,
    slope: Derivative,
    operands: Sequence[Attributes],
    derivatives: Sequence[Derivative],
    value_of: Callable[..., Floats],
) -> Step:
    """Returns a step in which all operands but one are constants."""
    square = slope * slope
    result = varying._replace(
        value=value_of(*(x.value for x in operands)),
        variance=square * varying.variance,
        confidence_squared=square * varying.confidence_squared,
    )
    return settled(result, derivatives, value_of)


def settled(result: Attributes, derivatives: Sequence[Derivative], value_of: Callable[..., Floats]) -> Step:
    """Returns the step in which each interval without a finite value is a proper inactive or missing one."""
    has_value = np.isfinite(result.value) & (result.active_time > 0)
    if has_value.all():
        return Step(result, derivatives, value_of)
    result = result._replace(
        value=np.where(has_value, result.value, np.nan),
        variance=np.where(has_value, result.variance, 0.0),
        confidence_squared=np.where(has_value, result.confidence_squared, 0.0),
        good=(result.good & has_value) | (result.active_time == 0),
    )
    return Step(result, [np.where(has_value, d, 0.0) for d in derivatives], value_of)
