"""The rules by which one tag's samples become unit-time averages."""

import operator
from dataclasses import dataclass
from typing import Literal

from streamavg.core.arrays import Bools, Floats
from streamavg.core.effects import Effect, EffectRule, clock_effect, totalisation_effect
from streamavg.core.times import DAY, HOUR

Method = Literal["linear", "step", "mean", "counter", "amount", "level"]

# Methods whose readings are quantities, and whose average is that quantity per hour.
PER_HOUR_METHODS = ("counter", "amount", "level")
# Methods that work on the steps between good readings.
STEPWISE_METHODS = ("counter", "level")

COMPARISONS = {
    ">": operator.gt,
    ">=": operator.ge,
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
}


@dataclass(frozen=True, slots=True)
class Condition:
    """The test of `active_when`, which compares one tag with one number."""

    tag: str
    comparison: str
    threshold: float

    def holds(self, readings: Floats) -> Bools:
        result: Bools = COMPARISONS[self.comparison](readings, self.threshold)
        return result


@dataclass(frozen=True, slots=True)
class TagRules:
    """The keys of a tag that decide its averages. Durations are nanoseconds."""

    method: Method = "linear"
    is_rate: bool = False
    max_gap: int = HOUR
    valid_range: tuple[float, float] | None = None
    cutoff: float = 0.0
    accept_uncertain: bool = False
    sample_interval: int | None = None
    interval: int | None = None
    max_rate: float = float("inf")
    rollover: float | None = None
    active_when: Condition | None = None
    uncertainty: tuple[EffectRule, ...] = ()
    good_completeness: float = 0.8
    confidence_factor: float | None = None
    clock_resolution: int | None = None
    totalisation: bool = False

    def effects(self, tag: str) -> tuple[Effect, ...]:
        """Returns the tag's effects, in the order of the components of its averages."""
        stated = tuple(rule.effect for rule in self.uncertainty)
        clock = (clock_effect(tag),) if self.clock_resolution else ()
        return stated + clock + ((totalisation_effect(tag),) if self.totalisation else ())

    @property
    def reach(self) -> int:
        """The longest time between two samples that can bear on each other."""
        if self.method in STEPWISE_METHODS:
            return max(7 * DAY, self.max_gap)
        return self.interval or self.max_gap
