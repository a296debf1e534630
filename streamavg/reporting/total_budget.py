"""Lists the uncertainty budget of the total, and finds the effect that is most worth improving."""

import math
from typing import Any

from streamavg.analysis.budget import Budget
from streamavg.core.corrections.timeline import is_error_of_correction
from streamavg.model.checked_model import Model
from streamavg.model.emissions.checked import TOTAL
from streamavg.reporting.verdicts import relative


def total_budget(model: Model, budget: Budget, end: int) -> dict[str, Any]:
    """Returns the total's budget, and the effect in force at `end` whose halving would lower the uncertainty most.

    Halving an effect takes three quarters off its variance, and half off each of its correlation terms.
    """
    breakdown, row, past = budget.total, budget.row, _past_effects(model, budget, end)
    components = [component for component in breakdown.components if component.contribution]
    gains = {
        component.name: 0.75 * component.contribution**2
        for component in components
        if component.name not in past
    }
    for term in breakdown.correlation_terms:
        for name in gains.keys() & term.between:
            gains[name] += 0.5 * term.variance
    best = None
    if gains and row["total_uncertainty"]:
        name = max(gains, key=gains.__getitem__)
        left = math.sqrt(max(row["total_uncertainty"] ** 2 - gains[name], 0))
        best = {
            "name": name,
            "percent_if_halved": relative(row["total"], row["total_coverage_factor"] * left),
        }
    return {
        "components": [component._asdict() for component in components],
        "correlation_terms": [term._asdict() for term in breakdown.correlation_terms],
        "most_helpful": best,
    }


def _past_effects(model: Model, budget: Budget, end: int) -> set[str]:
    """Returns the effects that can no longer be improved: those of corrections, and of what was replaced."""
    names = model.needed_for([TOTAL])
    ever = {
        rule.effect.name
        for name in names
        for version in model.dated(name).versions
        for rule in model.effect_rules(name, version.since)
    }
    last = {rule.effect.name for name in names for rule in model.effect_rules(name, end - 1)}
    return (ever - last) | {
        line.name for line in budget.total.components if is_error_of_correction(line.name)
    }
