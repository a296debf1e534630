"""Gathers what the stated uncertainty of a stream's figures leaves out."""

from collections.abc import Mapping

import numpy as np

from streamavg.core.arrays import Bools, Floats, Ints, finite_or_zero
from streamavg.core.averages import Averages
from streamavg.core.times import HOUR, SECOND
from streamavg.model.checked_model import Model
from streamavg.model.emissions.checked import Factor, Stream
from streamavg.model.unstated_uncertainty import unstated_inputs
from streamavg.reporting.fixed_flows import fixed_flow_time
from streamavg.reporting.usage import Usage, amounts_of, lacking_share, per_unit_of_tag, tags_filled_by_mean
from streamavg.reporting.verdicts import Omissions


class FilledTime:
    """The time in which one tag was filled with the mean of the rest of its interval.

    The tag could have had any value from 0 to its highest in that time. So the filled amount may be wholly wrong,
    and where the mean was low, more than that amount may be lacking.
    """

    def __init__(self) -> None:
        self._highest = 0.0
        self._parts: list[Floats] = []

    def add(self, values: Floats, amounts: Floats, per_unit: Floats) -> None:
        """Adds a block: the tag's values, the filled amounts, and what one unit more would add to each of those."""
        self._highest = max(self._highest, float(values.max(initial=0)))
        self._parts.append(np.array([values, amounts, per_unit])[:, (amounts > 0) | (per_unit > 0)])

    @property
    def amount(self) -> float:
        """The part of the total that was filled in, without signs."""
        return float(sum(amounts.sum() for _, amounts, _ in self._parts))

    @property
    def largest_error(self) -> float:
        """The most by which that part can be wrong."""
        values, amounts, per_unit = np.concatenate(self._parts, axis=1)
        return float(np.maximum(amounts, per_unit * (self._highest - values)).sum())


class OmissionFinder:
    """Collects what the uncertainty of one of a stream's totals leaves out."""

    def __init__(self, model: Model, stream: Stream, quantity: str) -> None:
        self._model, self._stream, self._quantity = model, stream, quantity
        self._candidates = unstated_inputs(model, quantity)
        self._unstated: set[str] = set()
        self._bare_seconds = 0.0
        self._filled: dict[str, FilledTime] = {}

    @property
    def found(self) -> Omissions:
        return Omissions(
            unstated=sorted(self._unstated),
            bare_hours=self._bare_seconds * SECOND / HOUR,
            filled=sum((one.amount for one in self._filled.values()), 0.0),
            filled_error=sum((one.largest_error for one in self._filled.values()), 0.0),
        )

    def add(self, edges: Ints, known: Mapping[str, Averages], usage: Usage) -> None:
        """Adds the next block. `usage` is that of the quantity."""
        own = known[self._quantity]
        for name in self._candidates:
            if name in usage.reached and self._lacks_effects(name, edges[:-1][usage.reached[name]]):
                self._unstated.add(name)
        is_bare = _is_bare(own) | fixed_flow_time(self._model, self._quantity, known, edges, usage)
        self._bare_seconds += float(own.attributes.active_time[is_bare].sum())
        for tag in tags_filled_by_mean(self._model, self._stream, usage, edges[0]):
            self._add_filled(tag, edges, known, usage.reached[tag])

    def _add_filled(self, tag: str, edges: Ints, known: Mapping[str, Averages], where: Bools) -> None:
        model, own = self._model, known[self._quantity]
        amounts = np.abs(amounts_of(model, self._quantity, known))
        values, per_unit = np.abs(finite_or_zero(known[tag].attributes.value)), np.zeros(len(amounts))
        if tag in own.dependences:
            per_unit = np.abs(finite_or_zero(per_unit_of_tag(model, self._quantity, own, tag)))
            if model.tags[tag].at(edges[0]).rules.is_rate:
                # One meter of several brings only its own part of the amount.
                amounts = per_unit * values
        lacking = lacking_share(known[tag]) * where
        self._filled.setdefault(tag, FilledTime()).add(values * where, amounts * lacking, per_unit * lacking)

    def _lacks_effects(self, name: str, starts: Ints) -> bool:
        """Tells whether an input has no effects in any of the intervals with these starts."""
        since = [version.since for version in self._model.dated(name).versions]
        used = np.unique(np.searchsorted(since, starts, side="right") - 1)
        return any(not self._model.effect_rules(name, since[index]) for index in used)


def is_factor_bare(model: Model, factor: Factor, known: Mapping[str, Averages]) -> bool:
    """Tells whether a factor was used without any effect in a block, though the regulation does not set it."""
    assert model.emissions
    if model.needed_for([factor.quantity]) & model.emissions.implied:
        return False
    is_used = finite_or_zero(known[factor.weight].attributes.value) != 0
    return bool((is_used & _is_bare(known[factor.quantity])).any())


def _is_bare(averages: Averages) -> Bools:
    """Tells where there is a value but no effect at all, as when a number in a formula replaces a meter."""
    is_bare: Bools = finite_or_zero(averages.attributes.value) != 0
    for source, sensitivity, _ in averages.dependences.values():
        if source.components:
            is_bare &= sensitivity == 0
    return is_bare
