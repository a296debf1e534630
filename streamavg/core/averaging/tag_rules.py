"""The rules by which one tag's samples become unit-time averages."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np

from streamavg.core.arrays import Bools, Floats
from streamavg.core.averaging.amounts import longest_row
from streamavg.core.effects import Effect, EffectRule, clock_effect, totalisation_effect
from streamavg.core.times import DAY, HOUR

Method = Literal["linear", "step", "mean", "counter", "amount", "level", "ticket"]

# Methods whose readings are quantities, and whose average is that quantity per hour.
PER_HOUR_METHODS = ("counter", "amount", "level", "ticket")
# Methods that work on the steps between good readings.
STEPWISE_METHODS = ("counter", "level")

# The readings of a counter or a level can be this far apart, or `max_gap` if that is longer.
_LEAST_REACH_OF_STEPS = 7 * DAY
# A ticket counts as the first if it follows a silence that exceeds `max_gap` by this much.
_SILENCE_BEFORE_FIRST_TICKET = 366 * DAY

COMPARISONS = {
    ">": operator.gt,
    ">=": operator.ge,
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
}


class ActiveWhen(Protocol):
    """The condition of `active_when`. The tags that it names are the *switches*."""

    @property
    def tags(self) -> tuple[str, ...]: ...

    def fails(self, readings: Mapping[str, Floats]) -> Bools:
        """Tells where it is known not to hold. A reading that is not known is NaN."""


@dataclass(frozen=True, slots=True)
class Condition:
    """The simplest `active_when`, which compares one tag with one number."""

    tag: str
    comparison: str
    threshold: float

    @property
    def tags(self) -> tuple[str, ...]:
        return (self.tag,)

    def fails(self, readings: Mapping[str, Floats]) -> Bools:
        own = readings[self.tag]
        is_false: Bools = ~COMPARISONS[self.comparison](own, self.threshold) & ~np.isnan(own)
        return is_false


class EarlierRows(NamedTuple):
    """The `interval` of the rows of an amount that are stamped before a change of it."""

    until: int
    interval: int
    months: int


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
    active_when: ActiveWhen | None = None
    uncertainty: tuple[EffectRule, ...] = ()
    good_completeness: float = 0.8
    confidence_factor: float | None = None
    clock_resolution: int | None = None
    totalisation: bool = False
    # This is 1 or 12 for an interval of "1month" or "1year". `interval` is then the longest that these can be.
    interval_months: int = 0
    # The plant's time zone, for amounts that follow its calendar.
    zone: str = "UTC"
    # Tickets may be any time apart, unless the model states `max_gap`.
    max_gap_stated: bool = False
    frozen_after: int | None = None
    # A reading describes the process this long before its time stamp. The reader moves it there.
    delay: int = 0
    # True for `stamp = "end"`, where each value covers the time before it.
    is_held_backwards: bool = False
    # True for the marker of an own period, which takes the value at each interval's start and no average.
    at_starts: bool = False
    # In order of time. A row describes its own time, whichever version of the tag it reaches into.
    earlier_rows: tuple[EarlierRows, ...] = ()

    def after(self, before: "TagRules", since: int) -> "TagRules":
        """Returns these rules for a tag that had others until `since`, and whose readings go on."""
        rows = before.earlier_rows
        if before.interval and (before.interval, before.interval_months) != (
            self.interval,
            self.interval_months,
        ):
            rows += (EarlierRows(since, before.interval, before.interval_months),)
        return replace(self, earlier_rows=rows)

    def effects(self, tag: str) -> tuple[Effect, ...]:
        """Returns the tag's effects, in the order of the components of its averages."""
        stated = tuple(rule.effect for rule in self.uncertainty)
        clock = (clock_effect(tag),) if self.clock_resolution else ()
        return stated + clock + ((totalisation_effect(tag),) if self.totalisation else ())

    @property
    def follows_calendar(self) -> bool:
        """True for amounts whose rows describe whole days, months or years."""
        return any(interval % DAY == 0 for interval in self._intervals)

    @property
    def waits_for_later_samples(self) -> bool:
        """True if a sample can change the result for the time before it."""
        return self.method in ("linear", "amount", *STEPWISE_METHODS) or self.switches_the_past

    @property
    def switches_the_past(self) -> bool:
        """True if a sample can change the result for the time before it even where the tag is held as a step."""
        return self.frozen_after is not None or self.is_held_backwards or self.delay > 0

    @property
    def switches(self) -> tuple[str, ...]:
        return self.active_when.tags if self.active_when else ()

    @property
    def reach(self) -> int:
        """The longest time by which a sample can follow the time that it bears on."""
        if self.method in STEPWISE_METHODS:
            return max(_LEAST_REACH_OF_STEPS, self.max_gap + (self.frozen_after or 0))
        if self.method == "ticket":
            return self.max_gap if self.max_gap_stated else 0
        if self.interval:
            return max(map(longest_row, self._intervals))
        return self.max_gap + (self.frozen_after or 0)

    @property
    def look_back(self) -> int:
        """The longest time by which a sample can precede the time that it bears on."""
        if self.method == "ticket" and self.max_gap_stated:
            return self.max_gap + _SILENCE_BEFORE_FIRST_TICKET
        # Here the meaning of a sample within reach depends on the samples within its own reach.
        if self.method == "counter" or self.follows_calendar or self.frozen_after:
            return 2 * self.reach
        return self.reach

    @property
    def _intervals(self) -> list[int]:
        return [self.interval, *(rows.interval for rows in self.earlier_rows)] if self.interval else []
