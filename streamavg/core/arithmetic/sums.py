"""Sums and differences of averages (Molin 2008 eq. 3.5 to 3.10).

A stopped rate is zero, and a stopped state is unknown. So a sum of rates runs while any term runs, and a sum of
states only while all do. Adding two terms at a time would make the result depend on their order: two states could
stop the sum before a rate joins it, and a constant would run only as long as its neighbour. A `Sum` therefore
has all its terms, and these laws hold:

- The order of the terms changes nothing but rounding.
- Either all terms count as rates, those in brackets too, or none does.
- The amount of a sum of rates is the sum of its terms' amounts.
- Brackets matter only to a constant, which runs as long as the longest of the other terms in its brackets.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from streamavg.core.arithmetic.operators import Derivative, Step, settled
from streamavg.core.arrays import Floats, ratio
from streamavg.core.averages import Attributes, Kind


class Summand(NamedTuple):
    """One term of a sum. It is the next operand, or a sum of the next operands in brackets."""

    # The sign, times any change of unit.
    factor: float
    brackets: tuple["Summand", ...] = ()


@dataclass(frozen=True, slots=True)
class Sum:
    """An operator that adds all its operands at once. They come in the order in which they are written."""

    summands: tuple[Summand, ...]
    # The terms count as rates even if none of them is one, as when their unit is a flow.
    of_rates: bool = False

    def __call__(self, *operands: Attributes) -> Step:
        of_rates = self.of_rates or any(x.kind is Kind.RATE for x in operands)
        return _bracketed_sum(self.summands, iter(operands), of_rates)


add = Sum((Summand(1.0), Summand(1.0)))
subtract = Sum((Summand(1.0), Summand(-1.0)))


def _bracketed_sum(summands: Sequence[Summand], operands: Iterator[Attributes], of_rates: bool) -> Step:
    """Adds the terms in each pair of brackets first. It takes as many operands as it needs."""
    terms = [
        _bracketed_sum(summand.brackets, operands, of_rates)
        if summand.brackets
        else Step(next(operands), [1.0], _unchanged)
        for summand in summands
    ]
    factors, results = [summand.factor for summand in summands], [term.result for term in terms]
    whole = sum_of_rates(factors, results) if of_rates else sum_of_states(factors, results)
    if not any(summand.brackets for summand in summands):
        return whole
    derivatives = [
        outer * inner
        for outer, term in zip(whole.derivatives, terms, strict=True)
        for inner in term.derivatives
    ]
    parts, first = [], 0
    for term in terms:
        parts.append((term.value_of, slice(first, first + len(term.derivatives))))
        first += len(term.derivatives)
    outer_value = whole.value_of

    def value_of(*values: Floats) -> Floats:
        return outer_value(*(inner_value(*values[own]) for inner_value, own in parts))

    return Step(whole.result, derivatives, value_of)


def sum_of_rates(factors: Sequence[float], terms: Sequence[Attributes]) -> Step:
    """Adds the terms' amounts, and spreads them over the longest active time (Molin 2008 eq. 3.5, 3.7, 3.10)."""
    varying = [x for x in terms if x.kind is not Kind.CONSTANT]
    if not varying:
        return sum_of_states(factors, terms)
    longest = reduce(np.maximum, (x.active_time for x in varying))
    shares = [
        1.0
        if x.kind is Kind.CONSTANT or np.array_equal(x.active_time, longest)
        else ratio(x.active_time, longest, 0.0)
        for x in terms
    ]
    return _weighted_sum(Kind.RATE, longest, factors, shares, terms)


def sum_of_states(factors: Sequence[float], terms: Sequence[Attributes]) -> Step:
    """Adds the terms' values. The sum has the shortest active time."""
    varying = [x for x in terms if x.kind is not Kind.CONSTANT]
    shortest = reduce(np.minimum, (x.active_time for x in varying or terms))
    kind = Kind.STATE if varying else Kind.CONSTANT
    return _weighted_sum(kind, shortest, factors, [1.0] * len(terms), terms)


def _weighted_sum(
    kind: Kind,
    active_time: Floats,
    factors: Sequence[float],
    shares: Sequence[Derivative],
    terms: Sequence[Attributes],
) -> Step:
    """Adds terms that each run for a share of the active time. The scatter is Molin 2008 eq. 3.8 and 3.9."""
    derivatives = [factor * share for factor, share in zip(factors, shares, strict=True)]
    value_of = _linear_combination(derivatives)
    variances = (
        _scaled(factor * d, x.variance) for factor, d, x in zip(factors, derivatives, terms, strict=True)
    )
    confidences = (_scaled(d * d, x.confidence_squared) for d, x in zip(derivatives, terms, strict=True))
    result = Attributes(
        kind,
        value_of(*(x.value for x in terms)),
        active_time,
        reduce(operator.add, variances),
        reduce(operator.add, confidences),
        reduce(operator.and_, (x.good for x in terms)),
    )
    return settled(result, derivatives, value_of)


def _linear_combination(coefficients: Sequence[Derivative]) -> Callable[..., Floats]:
    def value_of(*values: Floats) -> Floats:
        return reduce(operator.add, (_scaled(c, x) for c, x in zip(coefficients, values, strict=True)))

    return value_of


def _scaled(coefficient: Derivative, values: Floats) -> Floats:
    """Multiplies, with 0 for a term that is stopped and so has no value."""
    if isinstance(coefficient, np.ndarray):
        return np.where(coefficient != 0, coefficient * values, 0.0)
    return values if coefficient == 1 else coefficient * values


def _unchanged(values: Floats) -> Floats:
    return values
