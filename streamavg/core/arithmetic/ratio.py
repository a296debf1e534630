"""The ratio of two totals, on unit intervals. `periods/ratio_summary.py` carries it to longer periods."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamavg.core.arithmetic.operators import divide
from streamavg.core.arithmetic.reasons import Standing, explained
from streamavg.core.arrays import Floats, Ints
from streamavg.core.averages import Attributes, Averages, Kind, chain_rule


class RatioTerm(NamedTuple):
    """One of the two totals of a ratio. It is the sum of the values times the factors."""

    averages: Averages
    # This is the active time, times any change of unit. It is 0 in an interval that adds nothing or is left out.
    factors: Floats


@dataclass(frozen=True, slots=True)
class Ratio:
    """The total of one rate over that of another. `factor` converts their quotient to the ratio's unit."""

    dividend: str
    divisor: str
    factor: float = 1.0

    @property
    def operands(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.dividend, self.divisor)))

    def evaluate(self, known: Mapping[str, Averages], edges: Ints) -> Averages:
        """Returns the quotient of the two amounts of each interval.

        An interval is missing if either lacks any of its time, as the two amounts would then cover different
        times. One whose divisor is 0 has no quotient, and is inactive here, but still counts in longer periods.
        """
        both = known[self.dividend], known[self.divisor]
        longest = np.maximum(*(one.whole_active_time(edges) for one in both))
        is_missing = np.any([one.attributes.is_missing | (one.missing_time > 0) for one in both], axis=0)
        with np.errstate(all="ignore"):
            step = divide(*(_zero_if_stopped(one.attributes, longest) for one in both))
        has_value = step.result.has_value & ~is_missing
        result = Attributes(
            Kind.STATE,
            np.where(has_value, self.factor * step.result.value, np.nan),
            longest * (has_value | is_missing),
            self.factor**2 * step.result.variance * has_value,
            self.factor**2 * step.result.confidence_squared * has_value,
            both[0].attributes.good & both[1].attributes.good & ~is_missing,
        )
        dependences = chain_rule(
            (one, self.factor * derivative * has_value, has_value & one.attributes.has_value)
            for one, derivative in zip(both, step.derivatives, strict=True)
        )
        standings = [
            Standing(~one.attributes.is_missing, one.attributes.good, one.remarks.get("reason"))
            for one in both
        ]
        reasons = explained(Standing(~is_missing, result.good, None), standings).reasons
        return Averages(result, dependences, {} if reasons is None else {"reason": reasons})

    def terms(self, quotient: Averages, known: Mapping[str, Averages]) -> tuple[RatioTerm, RatioTerm]:
        """Returns the dividend and the divisor, without the intervals in which the quotient is missing."""

        def term(name: str, factor: float) -> RatioTerm:
            own = known[name].attributes
            counts = own.has_value & ~quotient.attributes.is_missing
            return RatioTerm(known[name], factor * own.active_time * counts)

        return term(self.dividend, self.factor), term(self.divisor, 1.0)


def _zero_if_stopped(own: Attributes, longest: Floats) -> Attributes:
    is_stopped = own.active_time == 0
    return own._replace(
        kind=Kind.RATE,
        value=np.where(is_stopped, 0.0, own.value),
        active_time=np.where(is_stopped, longest, own.active_time),
    )
