"""Errors that no sample decides alone: those that follow another tag, and those of dated constants."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamavg.core.arrays import Floats
from streamavg.core.averages import Averages
from streamavg.core.effects import Component


@dataclass(frozen=True, slots=True)
class Follows:
    """An effect's size holds for each `per` that another tag is away from `reference` (Met4H2 D7 eq. 28)."""

    effect: str
    tag: str
    reference: float
    per: float
    # Stands for the tag while that has no value.
    fallback: float

    def factors(self, tags: Mapping[str, Averages]) -> Floats:
        readings = np.nan_to_num(tags[self.tag].attributes.value, nan=self.fallback)
        return np.abs(readings - self.reference) / self.per


def with_follows(name: str, follows: Sequence[Follows], tags: Mapping[str, Averages]) -> Averages:
    """A tag's averages, with the sizes that its effects have in each interval."""
    factors = {followed.effect: followed.factors(tags) for followed in follows}
    components = (_scaled(c, factors.get(c.effect.name, 1.0)) for c in _components(name, tags[name]))
    return _with_components(name, tags[name], tuple(components))


def _scaled(component: Component, factors: Floats | float) -> Component:
    edge_sizes = None if component.edge_sizes is None else component.edge_sizes * factors
    return replace(component, size=component.size * factors, edge_sizes=edge_sizes)


def _components(name: str, averages: Averages) -> tuple[Component, ...]:
    return averages.dependences[name].input.components


def _with_components(name: str, averages: Averages, components: tuple[Component, ...]) -> Averages:
    source = replace(averages.dependences[name].input, components=components)
    return Averages.of_input(averages.attributes, source)
