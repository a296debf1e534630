"""The unit averages of a constant."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averages import Attributes, Averages, Input
from streamavg.core.effects import Component, EffectRule
from streamavg.core.times import SECOND


def constant_averages(name: str, value: float, effect_rules: Sequence[EffectRule], edges: Ints) -> Averages:
    attributes = Attributes.constant(value, np.diff(edges) / SECOND)
    components = tuple(
        Component(rule.effect, rule.sizes(attributes.value, edges[:-1])) for rule in effect_rules
    )
    return Averages.of_input(attributes, Input(name, components))


def renewed(name: str, constant: Averages, effect_rules: Sequence[EffectRule], edges: Ints) -> Averages:
    """A constant whose errors are new from each of its calibrations on. Those lie on the grid."""
    first_sample = np.array([[0], [1], [0], [0]])
    source = constant.dependences[name].input
    components = (
        Component(c.effect, 0 * c.size, first_sample * rule.epochs(edges[:-1]), first_sample * c.size)
        for c, rule in zip(source.components, effect_rules, strict=True)
    )
    return Averages.of_input(constant.attributes, replace(source, components=tuple(components)))
