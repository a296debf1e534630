"""Computes every quantity's averages from those of the tags. This is the one place where a model is evaluated."""

from collections.abc import Iterable, Mapping

from streamavg.core.arrays import Bools, Ints, finite_or_zero
from streamavg.core.averages import Averages
from streamavg.core.averaging.constants import constant_averages, with_errors_per_calibration
from streamavg.core.effects import Component
from streamavg.core.periods.ratio_summary import ratio_channels, ratio_summary
from streamavg.core.periods.summary import Summary, channels_of
from streamavg.core.sampling.totalisation import daily_component
from streamavg.core.uncertainty.follows import with_follows
from streamavg.core.uncertainty.propagation import Channel
from streamavg.engine.totalisation_days import intervals_of, whole_days
from streamavg.model.checked_model import Model


def evaluate(
    model: Model,
    names: Iterable[str],
    tags: Mapping[str, Averages],
    edges: Ints,
    available: Mapping[str, Bools] | None = None,
) -> dict[str, Averages]:
    """Returns the averages of these quantities and of all that they need, given those of their tags.

    A variable's totalisation is estimated for each day that lies within the edges, and for which all its tags
    are `available`. If the edges cut a day, add the result of `totalised_within` to the tags. Add the yearly
    substitutes too (`substitute_averages`). Without them, their intervals are missing.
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
                known[name] = with_errors_per_calibration(name, known[name], constant.uncertainty, edges)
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
    """Returns the variables with a totalisation that these quantities need.

    They are computed on `edges`, which span whole days, and then cut to `part`.
    """
    known = evaluate(model, model.results_by_day.intersection(names), tags, edges, available)
    asking = (name for name in known if name in model.variables and model.variables[name].totalisation)
    return {name: known[name].sliced(intervals_of(part, edges)) for name in asking}


def summarise(model: Model, name: str, known: Mapping[str, Averages], edges: Ints) -> Summary:
    """Returns the summary of each of a quantity's intervals, with its weight if it has one."""
    if ratio := model.ratio_of(name):
        return ratio_summary(known[name], *ratio.terms(known[name], known), edges)
    return Summary.of_intervals(known[name], edges, _weight_of(model, name, known))


def summary_channels(model: Model, name: str, known: Mapping[str, Averages]) -> list[Channel]:
    """Returns the sums whose errors a quantity's summary keeps."""
    if ratio := model.ratio_of(name):
        return ratio_channels(known[name], *ratio.terms(known[name], known))
    return channels_of(known[name], _weight_of(model, name, known))


def _weight_of(model: Model, name: str, known: Mapping[str, Averages]) -> Averages | None:
    weight = model.quantities[name].weight if name in model.quantities else None
    return known[weight] if weight else None


def _with_own_errors(
    model: Model, name: str, averages: Averages, edges: Ints, available: Mapping[str, Bools]
) -> Averages:
    """Adds the effects that a variable states itself, and its totalisation."""
    variable = model.variables[name]
    value, has_value = averages.attributes.value, averages.attributes.has_value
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
