"""Finds the class of each stream: de minimis, minor or major (Article 19)."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from streamavg.model.emissions.checked import Emissions, Stream


class Classed(NamedTuple):
    """The class of one stream: de minimis, minor or major."""

    name: str
    # True if the class that the model states is within its limit. None if the class is only proposed.
    holds: bool | None


def class_limits(emissions: Emissions, yearly: Mapping[str, float]) -> dict[str, float]:
    """Returns the tonnes a year that the de minimis streams, and the minor streams, must jointly stay below."""
    whole, classes = sum(map(abs, yearly.values())), emissions.rules.classes
    return {"de_minimis": classes.de_minimis.of(whole), "minor": classes.minor.of(whole)}


def classes(emissions: Emissions, yearly: Mapping[str, float]) -> dict[str, Classed]:
    """Returns the class of each stream (Article 19), from its fossil tonnes a year.

    A stream with no stated class gets the lowest class that still has room. The smallest streams choose
    first. `yearly` has no transfers, and they have no class.
    """
    streams = [stream for stream in emissions.streams if stream.name in yearly]
    measured = [stream for stream in streams if stream.table.method == "measurement"]
    calculated = [stream for stream in streams if stream.table.method != "measurement"]
    found = _classed(calculated, yearly, class_limits(emissions, yearly))
    for source in measured:
        found |= _classed([source], yearly, {"minor": emissions.rules.classes.minor.of(sum(yearly.values()))})
    return found


def _classed(
    streams: Sequence[Stream], yearly: Mapping[str, float], limits: Mapping[str, float]
) -> dict[str, Classed]:
    room, found = {**limits, "major": math.inf}, {}
    chosen = {stream.name: stream.table.stream_class for stream in streams if stream.table.stream_class}
    for name, kind in chosen.items():
        room[kind] -= abs(yearly[name])
    for name, kind in chosen.items():
        found[name] = Classed(kind, room[kind] > 0)
    for size, name in sorted((abs(yearly[one.name]), one.name) for one in streams if one.name not in chosen):
        found[name] = Classed(next(kind for kind, left in room.items() if size < left), None)
        room[found[name].name] -= size
    return found
