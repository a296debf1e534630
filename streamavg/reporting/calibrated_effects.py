"""Gathers what the effects that depend on calibrations add to a total."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from streamavg.core.arrays import Floats, Ints, finite_or_zero
from streamavg.core.averages import Averages
from streamavg.core.effects import EffectRule
from streamavg.core.ets.improvement import CalibratedEffect
from streamavg.core.times import DAY
from streamavg.model.checked_model import Model
from streamavg.model.quantities import Tag
from streamavg.reporting.usage import per_unit_of_tag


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
                    self._keep(
                        tag, rule, starts, sizes * per_unit_of_tag(self._model, self._quantity, own, tag)
                    )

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
