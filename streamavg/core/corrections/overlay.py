"""Lays corrections over the unit averages of a tag, and passes their marks on to what is computed from it.

A correction covers whole unit intervals, and within them it needs only the averages. So it can be applied to stored
averages whose samples are gone.

Corrected time is uncertain, yet it counts as good when alternatives are chosen. Such an interval is *vouched* for.
A model is evaluated with the vouched intervals as good, and each result to which one contributes is then vouched too.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arrays import Bools, Floats, Ints, finite_or_zero
from streamavg.core.averages import Averages
from streamavg.core.corrections.timeline import Correction, TimelinePiece
from streamavg.core.effects import Component, Effect

# The corrections that bear on one interval.
Mark = tuple[Correction, ...]


def overlaid(
    name: str,
    averages: Averages,
    starts: Ints,
    own: Sequence[TimelinePiece],
    of_switch: Sequence[TimelinePiece] = (),
) -> Averages:
    """Returns a tag's averages with its corrections. `starts` are those of its intervals.

    The corrections of its switch must already be in its active times. They only leave their marks here.
    """
    count = len(starts)
    marks, is_doubted = np.full(count, None), np.zeros(count, bool)
    factors, values = np.ones(count), np.full(count, np.nan)
    is_replaced, is_scaled = np.zeros(count, bool), np.zeros(count, bool)
    with_errors: dict[Correction, Bools] = {}
    for piece in (*own, *of_switch):
        where = piece.holds(starts)
        for at in np.flatnonzero(where):
            marks[at] = tuple(dict.fromkeys((*(marks[at] or ()), *piece.corrections)))
        is_doubted |= where & bool(piece.doubt)
    if not marks.astype(bool).any():
        return averages
    for piece in own:
        if (correction := piece.applied) and (where := piece.holds(starts)).any():
            if correction.action == "factor":
                is_scaled[where], factors[where] = True, correction.number
            else:
                is_replaced[where] = True
                values[where] = correction.number if correction.action == "value" else np.nan
            if correction.error:
                with_errors[correction] = with_errors.get(correction, False) | where

    result = _replaced(name, _scaled(name, averages, factors), is_replaced, values)
    attributes, source = result.attributes, result.dependences[name].input
    has_value, value = attributes.has_value, finite_or_zero(attributes.value)
    errors = (
        Component(Effect(one.error), (one.absolute + one.fraction * value) * (where & has_value))
        for one, where in with_errors.items()
    )
    is_corrected = (is_replaced | is_scaled) & (attributes.active_time > 0)
    assert source.completeness is not None
    source = replace(
        source,
        components=(*source.components, *errors),
        completeness=np.where(is_corrected, 0.0, source.completeness),
    )
    vouched = attributes.good & has_value & (is_corrected | is_doubted)
    lowered = Averages.of_input(attributes._replace(good=attributes.good & ~vouched), source)
    return replace(lowered, marks=marks, vouched=vouched)


def with_activity(name: str, averages: Averages, where: Bools, active_time: Floats) -> Averages:
    """Gives some intervals of a tag another active time. They are left without a value."""
    cleared = _replaced(name, averages, where, np.full(len(where), np.nan))
    attributes, source = cleared.attributes, cleared.dependences[name].input
    assert source.completeness is not None
    attributes = attributes._replace(
        active_time=np.where(where, active_time, attributes.active_time),
        good=np.where(where, active_time == 0, attributes.good),
    )
    completeness = np.where(where, active_time == 0, source.completeness)
    return Averages.of_input(attributes, replace(source, completeness=completeness))


def vouched_as_good(known: Mapping[str, Averages]) -> Mapping[str, Averages]:
    """Returns the averages as they count when alternatives are chosen."""
    raised = {
        name: replace(one, attributes=one.attributes._replace(good=one.attributes.good | one.vouched))
        for name, one in known.items()
        if one.vouched is not None
    }
    return {**known, **raised} if raised else known


def marked(result: Averages, tags: Mapping[str, Averages], uses: Mapping[str, Bools]) -> Averages:
    """Returns a result with the marks of the corrected tags that it is made from, and with their reasons.

    `uses` has those tags, each with the intervals in which the result is made from it. The result must have been
    evaluated with the vouched intervals as good.
    """
    vouched = np.zeros(len(result.attributes.value), bool)
    for name in uses.keys() & result.dependences.keys():
        if (of_tag := tags[name].vouched) is not None:
            vouched |= of_tag & result.dependences[name].contributes
    vouched &= result.attributes.good
    marks = _merged(
        np.where(uses[name], np.asarray(tags[name].marks), np.array(None)) for name in sorted(uses)
    )
    reasons = np.full(len(marks), None)
    reasons[:] = result.remarks.get("reason")
    for at in np.flatnonzero(marks.astype(bool)):
        own = reasons[at] or ""
        reasons[at] = "; ".join(filter(None, (own, *(one.text for one in marks[at] if one.text not in own))))
    attributes = result.attributes._replace(good=result.attributes.good & ~vouched)
    return Averages(attributes, result.dependences, {**result.remarks, "reason": reasons}, marks, vouched)


def _merged(every: Iterable[NDArray[Any]]) -> NDArray[Any]:
    first, *others = every
    marks = first.copy()
    for other in others:
        for at in np.flatnonzero(other.astype(bool)):
            marks[at] = tuple(dict.fromkeys((*(marks[at] or ()), *other[at])))
    return marks


def _scaled(name: str, averages: Averages, factors: Floats) -> Averages:
    """Multiplies the readings of each interval by a factor, and their errors with them."""
    own, source = averages.attributes, averages.dependences[name].input
    attributes = own._replace(
        value=own.value * factors,
        variance=own.variance * factors**2,
        confidence_squared=own.confidence_squared * factors**2,
    )
    components = tuple(_component_times(one, factors) for one in source.components)
    return Averages.of_input(attributes, replace(source, components=components))


def _replaced(name: str, averages: Averages, where: Bools, values: Floats) -> Averages:
    """Gives the active time of some intervals a value without errors. A value of NaN makes it missing."""
    own, source, kept = averages.attributes, averages.dependences[name].input, ~where
    # The value also covers the time that no row of an amount describes.
    active_time = own.active_time + averages.missing_time * where
    value = np.where(where, np.where(active_time > 0, values, np.nan), own.value)
    attributes = own._replace(
        value=value,
        active_time=active_time,
        variance=np.where(kept, own.variance, 0.0),
        confidence_squared=np.where(kept, own.confidence_squared, 0.0),
        good=np.where(where, ~np.isnan(value) | (active_time == 0), own.good),
    )
    source = replace(
        source,
        components=tuple(_component_times(one, kept.astype(float)) for one in source.components),
        missing_time=None if source.missing_time is None else source.missing_time * kept,
    )
    return Averages.of_input(attributes, source)


def _component_times(component: Component, factors: Floats) -> Component:
    """Multiplies a component by factors of any sign. With a factor of 0, nothing is left of its errors."""

    def times(sizes: Floats, by: Floats) -> Floats:
        return np.where(by == 0, 0.0, sizes) * by

    if component.edge_names is None or component.edge_sizes is None:
        return Component(component.effect, times(component.size, factors))
    sizes = times(component.edge_sizes, factors)
    inner = times(component.size, np.abs(factors))
    return Component(component.effect, inner, component.edge_names * (factors != 0), sizes)
