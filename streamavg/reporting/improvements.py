"""Says what it would take to meet a tier that was missed."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from streamavg.analysis.budget import Budget
from streamavg.core.ets.improvement import CalibratedEffect, Contributions, largest_factor, longest_interval
from streamavg.model.checked_model import Model


def improvements_for(
    model: Model,
    quantity: str,
    budget: Budget,
    limit_percent: float,
    calibrated: Mapping[str, Mapping[str, CalibratedEffect]],
) -> list[dict[str, Any]]:
    """Returns the single measures that would each have brought a total's uncertainty to a limit.

    They are the smallest improvement of one instrument, that of one of its effects, and the calibration interval
    of each instrument for which one is enough.
    """
    lines = [line for line in budget.total.components if line.contribution]
    parts = Contributions(
        {line.name: line.contribution for line in lines},
        {line.name: line.degrees_of_freedom or math.inf for line in lines},
        {term.between: term.variance for term in budget.total.correlation_terms},
    )
    one_percent = abs(budget.row["total"]) / 100
    limit, instruments = limit_percent * one_percent, _instruments(model, quantity, list(parts.sizes))

    def measure(
        kind: str, name: str, factor: float | None, days: int | None, expanded: float
    ) -> dict[str, Any]:
        return {"kind": kind, "name": name, "factor": factor, "days": days, "percent": expanded / one_percent}

    found = []
    if best := _least_change(parts, instruments, limit):
        name, factor = best
        found.append(measure("instrument", name, factor, None, limit))
        alone = {effect: [effect] for effect in instruments[name]}
        if len(alone) > 1 and (best := _least_change(parts, alone, limit)):
            found.append(measure("effect", *best, None, limit))
    for tag, own in sorted(calibrated.items()):
        effects = [effect for effect in own.values() if effect.name in instruments.get(tag, ())]
        if effects and (schedule := longest_interval(parts, effects, limit)):
            found.append(measure("calibration", tag, None, *schedule))
    return found


def _least_change(
    parts: Contributions, groups: Mapping[str, list[str]], limit: float
) -> tuple[str, float] | None:
    """Returns the group of effects that has to shrink least, and the factor on it."""
    factors = {name: factor for name, own in groups.items() if (factor := largest_factor(parts, own, limit))}
    return max(factors.items(), key=lambda item: item[1], default=None)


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
