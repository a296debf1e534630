"""The unit averages of a constant."""

from collections.abc import Sequence

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averages import Attributes, Averages, Input
from streamavg.core.effects import Component, ErrorRule
from streamavg.core.times import SECOND
from streamavg.core.uncertainty.follows import _components, _with_components


def constant_averages(name: str, value: float, rules: Sequence[ErrorRule], edges: Ints) -> Averages:
    attributes = Attributes.constant(value, np.diff(edges) / SECOND)
    components = tuple(Component(rule.effect, rule.sizes(attributes.value, edges[:-1])) for rule in rules)
    return Averages.of_input(attributes, Input(name, components))


def renewed(name: str, constant: Averages, rules: Sequence[ErrorRule], edges: Ints) -> Averages:
    """A constant whose errors are new from each of its calibrations on. Those lie on the grid."""
    first_sample = np.array([[0], [1], [0], [0]])
    components = (
        Component(c.effect, 0 * c.size, first_sample * rule.epochs(edges[:-1]), first_sample * c.size)
        for c, rule in zip(_components(name, constant), rules, strict=True)
    )
    return _with_components(name, constant, tuple(components))
