"""Says what it would take to meet a tier that was missed."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from streamavg.analysis.budget import Budget
from streamavg.core.ets.improvement import (
    CalibratedEffect,
    Contributions,
    Schedule,
    largest_factor,
    longest_interval,
)
from streamavg.model.checked_model import Model


class Judged(NamedTuple):
    """A total that must meet a tier's limit."""

    budget: Budget
    # The effects that depend on calibrations, by tag and then by name.
    calibrated: Mapping[str, Mapping[str, CalibratedEffect]]

    @property
    def parts(self) -> Contributions:
        """The contributions in % of the total."""
        scale, breakdown = 100 / abs(self.budget.row["total"]), self.budget.total
        lines = [line for line in breakdown.components if line.contribution]
        return Contributions(
            {line.name: scale * line.contribution for line in lines},
            {line.name: line.degrees_of_freedom or math.inf for line in lines},
            {term.between: scale**2 * term.variance for term in breakdown.correlation_terms},
        )

    def schedule(self, tag: str, effects: Collection[str], limit: float) -> Schedule | None:
        """Returns the longest calibration interval of a tag with which this total meets the limit."""
        parts, scale = self.parts, 100 / abs(self.budget.row["total"])
        own = [
            effect._replace(by_day=scale * effect.by_day)
            for effect in self.calibrated.get(tag, {}).values()
            if effect.name in effects and effect.name in parts.sizes
        ]
        return longest_interval(parts, own, limit)


def improvements_for(
    model: Model, quantity: str, totals: Sequence[Judged], limit: float
) -> list[dict[str, Any]]:
    """Returns the single measures that would each have brought the uncertainty of all the totals to a limit in %.

    They are the smallest improvement of one instrument, that of one of its effects, and the calibration interval
    of each instrument for which one is enough.
    """
    every = [one.parts for one in totals]
    effects = list(dict.fromkeys(name for parts in every for name in parts.sizes))
    instruments, found = _instruments(model, quantity, effects), []
    if best := _least_change(every, instruments, limit):
        name, factor = best
        found.append(_measure("instrument", name, limit, factor=factor))
        alone = {effect: [effect] for effect in instruments[name]}
        if len(alone) > 1 and (best := _least_change(every, alone, limit)):
            name, factor = best
            found.append(_measure("effect", name, limit, factor=factor))
    for tag in sorted(instruments.keys() & {tag for one in totals for tag in one.calibrated}):
        schedules = [own for one in totals if (own := one.schedule(tag, instruments[tag], limit))]
        if len(schedules) == len(totals):
            shortest = min(schedules, key=lambda own: (own.days, -own.expanded))
            found.append(_measure("calibration", tag, shortest.expanded, days=shortest.days))
    return found


def _measure(
    kind: str, name: str, percent: float, factor: float | None = None, days: int | None = None
) -> dict[str, Any]:
    return {"kind": kind, "name": name, "factor": factor, "days": days, "percent": percent}


def _least_change(
    every: Sequence[Contributions], groups: Mapping[str, list[str]], limit: float
) -> tuple[str, float] | None:
    """Returns the group of effects that has to shrink least, and the factor on it."""
    factors = {
        name: min(largest_factor(parts, own, limit) or 0.0 for parts in every) for name, own in groups.items()
    }
    return max((item for item in factors.items() if item[1]), key=lambda item: item[1], default=None)


def _instruments(model: Model, quantity: str, effects: list[str]) -> dict[str, list[str]]:
    """Groups effects by the tag, constant or variable that has them. One that several share is a group by itself."""
    owners: dict[str, set[str]] = {}
    for owner, effect in _effects_behind(model, quantity):
        owners.setdefault(effect, set()).add(owner)
    groups: dict[str, list[str]] = {}
    for effect in effects:
        own = owners.get(effect, set())
        groups.setdefault(min(own) if len(own) == 1 else effect, []).append(effect)
    return groups


def _effects_behind(model: Model, quantity: str) -> Iterator[tuple[str, str]]:
    assert model.emissions
    # A yearly substitute only borrows the effects of its analyser.
    for name in model.needed_for([quantity]) - model.emissions.substitutes.keys():
        for version in model.dated(name).versions:
            yield from ((name, rule.effect.name) for rule in model.effect_rules(name, version.since))
