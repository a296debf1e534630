"""Gathers what the stated uncertainty of a stream's figure leaves out, and what a calibration would change."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from streamavg.core.arrays import Floats, Ints, finite_or_zero
from streamavg.core.averages import Averages
from streamavg.core.effects import EffectRule
from streamavg.core.ets.improvement import CalibratedEffect
from streamavg.core.times import DAY, HOUR, SECOND
from streamavg.model.checked_model import Model
from streamavg.model.emissions.checked import Stream
from streamavg.model.quantities import Tag
from streamavg.model.unstated_uncertainty import unstated_inputs
from streamavg.reporting.usage import Usage, amounts_of, lacking_share, tags_filled_by_mean
from streamavg.reporting.verdicts import Omissions


class OmissionFinder:
    """Collects what the uncertainty of one of a stream's totals leaves out."""

    def __init__(self, model: Model, stream: Stream, quantity: str) -> None:
        self._model, self._stream, self._quantity = model, stream, quantity
        self._candidates = unstated_inputs(model, quantity)
        self._unstated: set[str] = set()
        self._bare_seconds = self._filled = 0.0

    @property
    def found(self) -> Omissions:
        return Omissions(sorted(self._unstated), self._bare_seconds * SECOND / HOUR, self._filled)

    def add(self, edges: Ints, known: Mapping[str, Averages], usage: Usage) -> None:
        """Adds the next block. `usage` is that of the quantity."""
        model, own = self._model, known[self._quantity]
        for name in self._candidates:
            if name in usage.reached and self._lacks_effects(name, edges[:-1][usage.reached[name]]):
                self._unstated.add(name)
        amounts = np.abs(amounts_of(model, self._quantity, known))
        # A number in a formula can stand in for a meter. Such an interval has an amount, but no effect at all.
        is_bare = amounts > 0
        for source, sensitivity, _ in own.dependences.values():
            if source.components:
                is_bare &= sensitivity == 0
        self._bare_seconds += float(own.attributes.active_time[is_bare].sum())
        for tag in tags_filled_by_mean(model, self._stream, usage, edges[0]):
            part = amounts
            if tag in own.dependences and model.tags[tag].at(edges[0]).rules.is_rate:
                # One meter of several brings only its own part of the amount.
                part = np.abs(
                    _per_unit(model, self._quantity, own, tag) * finite_or_zero(known[tag].attributes.value)
                )
            self._filled += float((part * lacking_share(known[tag]))[usage.reached[tag]].sum())

    def _lacks_effects(self, name: str, starts: Ints) -> bool:
        """Tells whether an input has no effects in any of the intervals with these starts."""
        since = [version.since for version in self._model.dated(name).versions]
        used = np.unique(np.searchsorted(since, starts, side="right") - 1)
        return any(not self._model.effect_rules(name, since[index]) for index in used)


class CalibratedEffects:
    """Collects, day by day, what the effects that depend on calibrations add to one total."""

    def __init__(self, model: Model, quantity: str, start: int, end: int) -> None:
        self._model, self._quantity, self._start = model, quantity, start
        self._days = -((start - end) // DAY)
        # By tag, and then by effect.
        self.found: dict[str, dict[str, CalibratedEffect]] = {}

    def add(self, edges: Ints, known: Mapping[str, Averages]) -> None:
        """Adds the next block."""
        own, starts = known[self._quantity], edges[:-1]
        for tag in own.dependences.keys() & self._model.tags.keys():
            versions = self._model.tags[tag].during(int(edges[0]), int(edges[-1]))
            which = np.searchsorted([version.since for version in versions], starts, side="right") - 1
            for index, version in enumerate(versions):
                factor, shift = version.conversion
                for rule in _calibrated_rules(version):
                    readings = (finite_or_zero(known[tag].attributes.value) - shift) / factor
                    sizes = factor * replace(rule, drift_time=None).sizes(readings, starts) * (which == index)
                    self._keep(tag, rule, starts, sizes * _per_unit(self._model, self._quantity, own, tag))

    def _keep(self, tag: str, rule: EffectRule, starts: Ints, parts: Floats) -> None:
        name, drift_days = rule.effect.name, rule.drift_time / DAY if rule.drift_time else None
        new = CalibratedEffect(
            name, np.zeros(self._days), drift_days, rule.effect.correlation == "calibration"
        )
        np.add.at(
            self.found.setdefault(tag, {}).setdefault(name, new).by_day, (starts - self._start) // DAY, parts
        )


def _calibrated_rules(tag: Tag) -> list[EffectRule]:
    """Returns the lasting effects that drift or end at a calibration, except those that follow another tag."""
    following = {one.effect for one in tag.follows}
    return [
        rule
        for rule in tag.rules.uncertainty
        if rule.effect.name not in following
        and (
            rule.effect.correlation == "calibration"
            or (rule.effect.correlation == "systematic" and rule.drift_time)
        )
    ]


def _per_unit(model: Model, quantity: str, own: Averages, tag: str) -> Floats:
    """Returns what one unit more of a tag in each interval would add to the quantity's total."""
    seconds = own.attributes.active_time / model.quantities[quantity].seconds_per_total
    return own.dependences[tag].sensitivity * seconds
