"""Judges tiers and classes, and rounds tonnes, by Regulation 2018/2066.

The report and the dashboard share it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from streamavg.engine.rows import Row
from streamavg.model.checked_model import Model
from streamavg.model.emissions.checked import Emissions, Stream
from streamavg.model.unstated_uncertainty import unstated_inputs

# An uncertainty that is exactly at a limit must not miss it by floating-point rounding.
_SLACK_AT_LIMIT = 1 + 1e-9


def is_within(percent: float, limit: float) -> bool:
    """Tells whether an uncertainty does not exceed a limit."""
    return percent <= limit * _SLACK_AT_LIMIT


def whole_tonnes(tonnes: float) -> int:
    """Rounds to whole tonnes (Article 72(1)). A half is rounded up."""
    return math.floor(round(tonnes, 6) + 0.5)


def relative(figure: float | None, uncertainty: float | None) -> float | None:
    """Returns the uncertainty in % of the figure.

    Returns None if there is no figure, or if the uncertainty is 0, which means that it is not known.
    """
    return 100 * uncertainty / abs(figure) if figure and uncertainty else None


def total_percent(row: Row) -> float | None:
    """Returns the expanded uncertainty of a row's total in %, or None."""
    return relative(row["total"], row["total_expanded_uncertainty"])


def tier_verdict(model: Model, stream: Stream, judged: Row) -> dict[str, Any]:
    """Returns the tier that a stream achieves, and whether that is enough. `judged` is the row of
    `stream.judged`.

    A tag without effects would make the tier look too good, so no tier is achieved then.
    """
    bare = [name for name in unstated_inputs(model, stream.judged) if name in model.tags]
    percent, required = total_percent(judged), stream.table.tier
    achieved, remark = None, None
    if not stream.tier_limits:
        remark = "the fall-back has no tiers"
    elif not judged["total"]:
        remark = "no amount"
    elif bare or percent is None:
        remark = f"no uncertainty is stated for {', '.join(bare or [stream.judged])}"
    else:
        achieved = sum(is_within(percent, limit) for limit in stream.tier_limits) or None
        remark = None if achieved else f"beyond the {stream.tier_limits[0]:g} % of tier 1"
    return {
        "tier_uncertainty_percent": percent,
        "tier_required": required,
        "tier_limit_percent": stream.tier_limits[required - 1] if required else None,
        "tier_achieved": achieved,
        "tier_met": (achieved or 0) >= required if required and judged["total"] else None,
        "tier_remark": remark,
    }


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
    first.
    """
    measured = [stream for stream in emissions.streams if stream.table.method == "measurement"]
    calculated = [stream for stream in emissions.streams if stream not in measured]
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
