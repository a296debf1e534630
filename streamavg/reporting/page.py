"""The report as one HTML file. Its charts are plain SVG, which needs no script and prints as it is seen."""

import math
from collections.abc import Mapping
from typing import Any

from streamavg.analysis.pages import render
from streamavg.reporting import numbers, wording
from streamavg.reporting.report import Report

# Colour-blind readers can tell these apart (Okabe and Ito). The last is for all other streams.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999999")


def report_page(report: Report) -> str:
    """Returns the HTML of the report."""
    title = f"CO₂ report: {report['installation']}"
    return render(
        "streamavg.reporting",
        "report.html",
        title=title,
        r=report,
        say=wording,
        show=numbers,
        chart=_month_chart(report),
    )


def _month_chart(report: Report) -> dict[str, Any]:
    """Returns stacked bars for the months. Heights go from 0 at the top of the plot to 1 at its foot."""
    names = [s["name"] for s in sorted(report["streams"], key=lambda stream: -abs(stream["emissions"] or 0))]
    groups = [[name] for name in names]
    if len(names) > len(_COLOURS):
        groups[len(_COLOURS) - 1 :] = [names[len(_COLOURS) - 1 :]]
    stacks = [_stacked(month["streams"], groups) for month in report["months"]]
    ends = [0.0, *(end for stack in stacks for part in stack for end in part)]
    step = _round_step((max(ends) - min(ends)) / 5 or 1)
    low, high = math.floor(min(ends) / step), max(math.ceil(max(ends) / step), 1)

    def height(tonnes: float) -> float:
        return (high - tonnes / step) / (high - low)

    return {
        "legend": [
            (group[0] if len(group) == 1 else f"{len(group)} others", colour)
            for group, colour in zip(groups, _COLOURS, strict=False)
        ],
        "ticks": [(height(index * step), index * step) for index in range(low, high + 1)],
        "bars": [
            [
                (height(top), height(foot), colour)
                for (foot, top), colour in zip(stack, _COLOURS, strict=False)
            ]
            for stack in stacks
        ],
        "totals": [height(month["total"] or 0) for month in report["months"]],
    }


def _stacked(tonnes: Mapping[str, float | None], groups: list[list[str]]) -> list[tuple[float, float]]:
    """Returns the (foot, top) of each group's part of one bar. Negative parts hang below the axis."""
    reached, parts = {True: 0.0, False: 0.0}, []
    for group in groups:
        size = sum(tonnes[name] or 0 for name in group)
        base = reached[size > 0]
        reached[size > 0] += size
        parts.append((min(base, base + size), max(base, base + size)))
    return parts


def _round_step(least: float) -> float:
    """Returns the smallest step of 1, 2 or 5 times a power of ten that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
