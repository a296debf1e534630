"""From the tags' averages to every quantity's. The one place where a model is evaluated."""

from collections.abc import Iterable, Mapping

from streamavg.core.arrays import Bools, Ints, finite_or_zero
from streamavg.core.averages import Averages
from streamavg.core.averaging.constants import constant_averages, renewed
from streamavg.core.effects import Component
from streamavg.core.periods.summary import Summary
from streamavg.core.sampling.totalisation import daily_component
from streamavg.core.uncertainty.follows import with_follows
from streamavg.engine.totalisation_days import intervals_of, whole_days
from streamavg.model.checked_model import Model


def evaluate(
    model: Model,
    names: Iterable[str],
    tags: Mapping[str, Averages],
    edges: Ints,
    available: Mapping[str, Bools] | None = None,
) -> dict[str, Averages]:
    """The averages of these quantities and of all that they need, given those of their tags.

    A variable's totalisation is estimated for each day that is within the edges, and of which all its tags
    are `available`. For edges that cut a day, add what `totalised_within` gives to the tags.
    Add the yearly substitutes too (`Model.substitutes_for`): without them, their intervals are missing.
    """
    needed = model.needed_for(names)
    known = dict(tags)
    for name in needed & tags.keys() & model.tags.keys():
        if follows := model.tags[name].follows:
            known[name] = with_follows(name, follows, tags)
    for name, constant in model.constants.items():
        if name in needed and name not in tags:
            known[name] = constant_averages(name, constant.value, constant.uncertainty, edges)
            if any(rule.calibrations for rule in constant.uncertainty):
                known[name] = renewed(name, known[name], constant.uncertainty, edges)
    for name, variable in model.variables.items():
        if name in needed and name not in tags:
            known[name] = variable.definition.evaluate(known, edges)
            if variable.uncertainty or variable.totalisation:
                known[name] = _with_own_errors(model, name, known[name], edges, available or {})
    return known


def totalised_within(
    model: Model,
    names: Iterable[str],
    tags: Mapping[str, Averages],
    edges: Ints,
    part: Ints,
    available: Mapping[str, Bools] | None = None,
) -> dict[str, Averages]:
    """The variables with a totalisation that these quantities need, on a part of the edges of whole days."""
    known = evaluate(model, model.results_by_day.intersection(names), tags, edges, available)
    asking = (name for name in known if name in model.variables and model.variables[name].totalisation)
    return {name: known[name].sliced(intervals_of(part, edges)) for name in asking}


def summarise(model: Model, name: str, known: Mapping[str, Averages], edges: Ints) -> Summary:
    weight = model.quantities[name].weight if name in model.quantities else None
    return Summary.of_intervals(known[name], edges, known[weight] if weight else None)


def _with_own_errors(
    model: Model, name: str, averages: Averages, edges: Ints, available: Mapping[str, Bools]
) -> Averages:
    variable, value, has_value = (
        model.variables[name],
        averages.attributes.value,
        averages.attributes.has_value,
    )
    components = [
        Component(rule.effect, rule.sizes(finite_or_zero(value), edges[:-1]) * has_value)
        for rule in variable.uncertainty
    ]
    if variable.totalisation:
        own = [available[tag] for tag in averages.dependences if tag in available]
        days = [day for day in whole_days(model.calendar, edges) if all(tag[day].all() for tag in own)]
        components.append(
            daily_component(name, averages.attributes, edges, days, lambda day: value[day][has_value[day]])
        )
    return averages.with_effects(name, components)
