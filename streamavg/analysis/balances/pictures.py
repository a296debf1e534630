"""Draws the flow diagram and the imbalances over time as SVG, and writes the page that holds them."""

import math
from pathlib import Path
from typing import NamedTuple

from markupsafe import Markup

from streamavg.analysis.balances import flow_diagram
from streamavg.analysis.balances.report import COVERAGE_FACTOR, HEADINGS, BalanceReport, CheckHistory
from streamavg.analysis.pages import render
from streamavg.core.times import DAY, format_instant, to_datetime

_PACKAGE = "streamavg.analysis.balances"
_MOST_CHARTS = 12
# These are the size of a chart, and the room for its labels.
_WIDTH, _HEIGHT, _LEFT, _TOP, _BOTTOM = 460, 150, 52, 26, 22


class Palette(NamedTuple):
    """The colours of a picture."""

    text: str
    muted: str
    fill: str
    band: str
    plain: str
    good: str
    outside: str
    suspect: str


LIGHT = Palette("#1c2430", "#5b6676", "#ffffff", "#dce8f5", "#8a95a5", "#2e8560", "#b9770e", "#c62f33")
DARK = Palette("#e4eaf2", "#93a1b4", "#1e2835", "#24384d", "#5d6c80", "#56b98b", "#f0b341", "#f2686b")


def diagram_svg(report: BalanceReport, palette: Palette) -> str | None:
    """Returns the flow diagram, or None if no balance has a total."""
    diagram = flow_diagram.flow_diagram(report)
    if not diagram.boxes:
        return None
    size = {"box_width": flow_diagram.BOX_WIDTH, "box_height": flow_diagram.BOX_HEIGHT}
    return render(_PACKAGE, "diagram.svg", diagram=diagram, palette=palette, **size)


def history_svgs(report: BalanceReport, palette: Palette) -> list[str]:
    """Returns a chart for each check. Of a large network, those are taken that leave their band most often."""
    worst = sorted(report.checks, key=lambda check: -sum(part.is_outside_band for part in check.parts))
    return [_history_svg(report, check, palette) for check in worst[:_MOST_CHARTS]]


def write_page(report: BalanceReport, path: Path) -> None:
    """Writes the whole report as one HTML file."""
    zone, diagram = report.model.calendar.zone, diagram_svg(report, LIGHT)
    page = render(
        _PACKAGE,
        "balances.html",
        title=f"Balances of {report.network.name}",
        report=report,
        start=format_instant(report.span.start, zone),
        end=format_instant(report.span.end, zone),
        headings=HEADINGS,
        diagram=diagram and Markup(diagram),
        charts=[Markup(chart) for chart in history_svgs(report, LIGHT)],
    )
    path.write_text(page, encoding="utf-8")


def _history_svg(report: BalanceReport, check: CheckHistory, palette: Palette) -> str:
    """Draws the imbalance of one check over time, with the band of its uncertainty."""
    start, end, zone = report.span.start, report.span.end, report.model.calendar.zone
    ends = [*(part.start for part in check.parts[1:]), end]
    parts = [
        (part, until) for part, until in zip(check.parts, ends, strict=False) if not math.isnan(part.figure)
    ]
    reach = (
        max((max(abs(part.figure), COVERAGE_FACTOR * part.uncertainty) for part, _ in parts), default=0)
        or 1.0
    )
    half = (_HEIGHT - _TOP - _BOTTOM) / 2

    def x(instant: float) -> float:
        return round(_LEFT + (_WIDTH - _LEFT) * (instant - start) / (end - start), 1)

    def y(figure: float) -> float:
        return round(_TOP + half * (1 - figure / reach), 1)

    band = "".join(
        f"M{x(part.start)} {y(COVERAGE_FACTOR * part.uncertainty)}H{x(until)}"
        f"V{y(-COVERAGE_FACTOR * part.uncertainty)}H{x(part.start)}Z"
        for part, until in parts
    )
    form = "%Y-%m-%d" if end - start > 3 * DAY else "%Y-%m-%d %H:%M"
    return render(
        _PACKAGE,
        "history.svg",
        check=check,
        palette=palette,
        width=_WIDTH,
        height=_HEIGHT,
        left=_LEFT,
        band=band,
        points=[(x((part.start + until) / 2), y(part.figure), part.is_outside_band) for part, until in parts],
        levels=[(y(figure), f"{float(f'{figure:.2g}'):g}") for figure in (reach, 0.0, -reach)],
        times=[to_datetime(instant, zone).strftime(form) for instant in (start, end)],
    )
