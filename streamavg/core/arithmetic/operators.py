"""Arithmetic on averages (Molin 2008, 3.2): the attributes of each result, and its derivatives."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Protocol

import numpy as np

from streamavg.core.arrays import Floats, finite_or_zero, ratio
from streamavg.core.averages import Attributes, Kind

Derivative = Floats | float

# Molin 2008 eq. 3.4 doubles the confidence at each nonlinear step.
_NONLINEAR_PENALTY = 4.0


class Step(NamedTuple):
    result: Attributes
    # By each operand; finite everywhere.
    derivatives: Sequence[Derivative]
    # The value for other values of the operands, which may have leading axes. Active times stay as they are.
    value_of: Callable[..., Floats]


class Operator(Protocol):
    def __call__(self, *operands: Attributes) -> Step: ...


@dataclass(frozen=True, slots=True)
class Affine:
    """Negation, or a change of unit."""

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
        pairs = list(zip(derivatives, operands, strict=True))
        result = Attributes(
            Kind.STATE if varying else Kind.CONSTANT,
            np.where(reduce(operator.and_, (x.has_value for x in operands)), self.value(*values), np.nan),
            reduce(np.minimum, (x.active_time for x in varying or operands)),
            reduce(operator.add, (d * d * x.variance for d, x in pairs)),
            _NONLINEAR_PENALTY * reduce(operator.add, (d * d * x.confidence_squared for d, x in pairs)),
            reduce(operator.and_, (x.good for x in operands)),
        )
        return _settled(result, derivatives, self.value)


def add(*operands: Attributes) -> Step:
    return _sum(operands, 1.0, operator.add)


def subtract(*operands: Attributes) -> Step:
    return _sum(operands, -1.0, operator.sub)


def multiply(*operands: Attributes) -> Step:
    a, b = operands
    derivatives = [b.value, a.value]
    if b.kind is Kind.CONSTANT:
        return _linear(a, b.value, operands, derivatives, operator.mul)
    if a.kind is Kind.CONSTANT:
        return _linear(b, a.value, operands, derivatives, operator.mul)
    kind, active_time = _product_activity(*((b, a) if b.kind is Kind.RATE else (a, b)))
    a2, b2 = a.value * a.value, b.value * b.value
    # Molin 2008 eq. 3.13 and 3.14
    variance = b2 * a.variance + (a2 + a.variance) * b.variance
    confidence = _NONLINEAR_PENALTY * (b2 * a.confidence_squared + a2 * b.confidence_squared)
    result = Attributes(kind, a.value * b.value, active_time, variance, confidence, a.good & b.good)
    return _settled(result, derivatives, operator.mul)


def divide(*operands: Attributes) -> Step:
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
    # Molin 2008 eq. 3.16, with std(1/x) = std(x)/x², and eq. 3.17
    variance = by_a**2 * a.variance * (1 + b.variance / b.value**2) + by_b**2 * b.variance
    confidence = _NONLINEAR_PENALTY * (by_a**2 * a.confidence_squared + by_b**2 * b.confidence_squared)
    result = Attributes(kind, value, active_time, variance, confidence, a.good & b.good)
    return _settled(result, [by_a, by_b], value_of)


negate = Affine(-1.0)
power = Function("**", np.power, lambda x, y: (y * x ** (y - 1), x**y * np.log(x)))
_QUOTIENT = Function("/", np.divide, lambda x, y: (1 / y, -x / (y * y)))


def _sum(operands: Sequence[Attributes], sign: float, plain: Callable[..., Floats]) -> Step:
    a, b = operands
    if Kind.CONSTANT in (a.kind, b.kind):
        return _linear(b if a.kind is Kind.CONSTANT else a, 1.0, operands, [1.0, sign], plain)
    kind = Kind.RATE if Kind.RATE in (a.kind, b.kind) else Kind.STATE
    good = a.good & b.good
    if kind is Kind.STATE or np.array_equal(a.active_time, b.active_time):
        active_time = np.minimum(a.active_time, b.active_time)
        variance, confidence = a.variance + b.variance, a.confidence_squared + b.confidence_squared
        result = Attributes(kind, plain(a.value, b.value), active_time, variance, confidence, good)
        return _settled(result, [1.0, sign], plain)
    # Molin 2008 eq. 3.5 to 3.10: amounts add, and are spread over the longer active time.
    active_time = np.maximum(a.active_time, b.active_time)
    of_a, of_b = ratio(a.active_time, active_time, 0.0), ratio(b.active_time, active_time, 0.0)

    def value_of(x: Floats, y: Floats) -> Floats:
        return plain(np.where(of_a > 0, of_a * x, 0.0), np.where(of_b > 0, of_b * y, 0.0))

    variance = of_a * a.variance + of_b * b.variance
    confidence = of_a**2 * a.confidence_squared + of_b**2 * b.confidence_squared
    result = Attributes(kind, value_of(a.value, b.value), active_time, variance, confidence, good)
    return _settled(result, [of_a, sign * of_b], value_of)


def _product_activity(first: Attributes, second: Attributes) -> tuple[Kind, Floats]:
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
    """A step in which all operands but one are constants."""
    square = slope * slope
    result = varying._replace(
        value=value_of(*(x.value for x in operands)),
        variance=square * varying.variance,
        confidence_squared=square * varying.confidence_squared,
    )
    return _settled(result, derivatives, value_of)


def _settled(result: Attributes, derivatives: Sequence[Derivative], value_of: Callable[..., Floats]) -> Step:
    """Makes each interval without a finite value a proper inactive or missing one."""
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
