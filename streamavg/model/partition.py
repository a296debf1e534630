"""Cuts a model into parts that have no tag in common, and so can be worked on apart."""

from collections.abc import Sequence
from dataclasses import replace

from streamavg.model.checked_model import Model


def independent_parts(model: Model, names: Sequence[str], most: int) -> list[list[str]]:
    """Returns up to `most` groups of these quantities, of about one size. One model always gives the same groups."""
    leaders: dict[str, str] = {}

    def leader(name: str) -> str:
        while (above := leaders.setdefault(name, name)) != name:
            leaders[name] = leaders[above]
            name = leaders[name]
        return name

    for name in names:
        for tag in _with_switches(model, [name]):
            leaders[leader(tag)] = leader(name)
    for network in model.networks.values():
        # A network is reconciled as a whole.
        for tag in model.tags_for(network.series):
            leaders[leader(tag)] = leader(network.name)
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(leader(name), []).append(name)
    parts: list[list[str]] = [[] for _ in range(min(most, len(groups)))]
    for group in sorted(groups.values(), key=lambda group: (-len(group), min(group))):
        min(parts, key=len).extend(group)
    return parts


def restricted(model: Model, names: Sequence[str]) -> Model:
    """Returns the model with only these quantities, which share no tag with the others."""
    tags, wanted, needed = _with_switches(model, names), set(names), model.needed_for(names)
    networks = {name: one for name, one in model.networks.items() if wanted.issuperset(one.equations.tags)}
    needed |= model.needed_for(networks)
    return replace(
        model,
        networks=networks,
        tags={name: tag for name, tag in model.tags.items() if name in tags},
        variables={name: variable for name, variable in model.variables.items() if name in needed},
        quantities={name: quantity for name, quantity in model.quantities.items() if name in wanted},
    )


def _with_switches(model: Model, names: Sequence[str]) -> set[str]:
    return model.with_switches(tag for name in names for tag in model.tags_of[name])
