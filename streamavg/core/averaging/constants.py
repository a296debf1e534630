"""The unit averages of a constant."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averages import Attributes, Averages, Input
from streamavg.core.effects import Component, EffectRule
from streamavg.core.times import SECOND


def constant_averages(name: str, value: float, effect_rules: Sequence[EffectRule], edges: Ints) -> Averages:
    """Returns the averages of a constant, with one component for each of its effects."""
    attributes = Attributes.constant(value, np.diff(edges) / SECOND)
    components = tuple(
        Component(rule.effect, rule.sizes(attributes.value, edges[:-1])) for rule in effect_rules
    )
    return Averages.of_input(attributes, Input(name, components))


def with_errors_per_calibration(
    name: str, constant: Averages, effect_rules: Sequence[EffectRule], edges: Ints
) -> Averages:
    """Returns the constant with new errors from each calibration on. The dates lie on the grid."""
    # Only one of the four named errors of an interval is used.
    first_sample = np.array([[0], [1], [0], [0]])
    source = constant.dependences[name].input
    components = (
        Component(own.effect, 0 * own.size, first_sample * rule.epochs(edges[:-1]), first_sample * own.size)
        for own, rule in zip(source.components, effect_rules, strict=True)
    )
    return Averages.of_input(constant.attributes, replace(source, components=tuple(components)))
