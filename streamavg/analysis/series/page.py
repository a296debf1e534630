"""Shows a study as one page of plots."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from markupsafe import Markup

from streamavg.analysis.pages import chart, chart_text, render
from streamavg.analysis.series.changes import deviations
from streamavg.analysis.series.serial import SerialCorrelation
from streamavg.analysis.series.study import Study
from streamavg.analysis.series.verdict import grid_table, segment_table, verdict
from streamavg.core.arrays import Floats
from streamavg.core.times import SECOND, to_datetime

_MOST_POINTS = 4000
_BLUE, _ORANGE = "#2a6bb0", "#b3541e"

Traces = list[dict[str, Any]]
# A heading, the titles of the two axes, and the traces.
Plot = tuple[str, str, str, Traces]


def page(study: Study, lines: list[str]) -> str:
    """Returns the HTML of the page. `lines` are the lines for the model file."""
    charts: list[tuple[str, Markup]] = []
    for heading, x, y, traces in _plots(study):
        axes = {"xaxis": {"title": {"text": chart_text(x)}}, "yaxis": {"title": {"text": chart_text(y)}}}
        layout = {**axes, "height": 320, "showlegend": False, "margin": {"t": 10, "r": 10}}
        charts.append((heading, chart(traces, layout, is_first=not charts)))
    return render(
        "streamavg.analysis.series",
        "analysis.html",
        title=f"{study.model.name}: what sampling costs {study.quantity.name}",
        verdict=verdict(study),
        tables=[("Segments", segment_table(study)), ("The formula on other grids", grid_table(study))],
        charts=charts,
        lines=lines,
    )


def _plots(study: Study) -> Iterator[Plot]:
    unit = study.quantity.unit or "value"
    yield "The series, and the level of each segment", study.model.calendar.zone.key, unit, _series(study)
    if (serial := study.serial) and serial.u_independent:
        yield "Scatter about those levels, and a normal curve", unit, "density", _histogram(study, serial)
        for heading, values in (
            ("Autocorrelation", serial.autocorrelation),
            ("Partial autocorrelation", serial.partial_autocorrelation),
        ):
            yield f"{heading}, and the 95 % limits of white noise", "lag (s)", "", _correlogram(study, values)
    if means := study.totalisation.decimated_means:
        at_zero = {"x": [0], "y": [means[0] - study.totalisation.e_det], "marker": {"color": _ORANGE}}
        points = {"x": list(range(1, len(means) + 1)), "y": means, "marker": {"color": _BLUE}}
        traces = [{**trace, "mode": "markers"} for trace in (points, at_zero)]
        yield (
            "The mean of the smooth part when decimated, and carried on to 0",
            "every nth point",
            unit,
            traces,
        )


def _series(study: Study) -> Traces:
    """Returns the traces of the series and of its segments' levels.

    A long series is cut into blocks. The lowest and highest point of each are shown, so that no spike is
    lost.
    """
    series, serial = study.series, study.serial
    size = math.ceil(2 * len(series) / _MOST_POINTS)
    blocks = np.pad(series.values, (0, -len(series) % size), "edge").reshape(-1, size)
    shown = np.unique(
        np.array([blocks.argmin(axis=1), blocks.argmax(axis=1)]) + size * np.arange(len(blocks))
    )

    def clock(indexes: Any) -> list[str]:
        zone = study.model.calendar.zone
        return [to_datetime(t, zone).replace(tzinfo=None).isoformat() for t in series.times[indexes].tolist()]

    mode = "lines" if len(shown) > 100 else "lines+markers"
    traces = [{**_line(clock(shown), series.values[shown].tolist(), _BLUE, 1), "mode": mode}]
    for first, segment in zip([0, *serial.changes], serial.segments, strict=True) if serial else ():
        traces.append(_line(clock([first, first + segment.count - 1]), [segment.mean] * 2, _ORANGE))
    return traces


def _histogram(study: Study, serial: SerialCorrelation) -> Traces:
    rest = deviations(study.series.values, serial.changes)
    density, edges = np.histogram(rest, min(60, math.isqrt(len(rest)) + 1), density=True)
    x, std = np.linspace(edges[0], edges[-1], 200), rest.std()
    normal = np.exp(-((x / std) ** 2) / 2) / (std * math.sqrt(2 * math.pi))
    return [_bars((edges[1:] + edges[:-1]) / 2, density), _line(x.tolist(), normal.tolist(), _ORANGE)]


def _correlogram(study: Study, values: Floats) -> Traces:
    lags, limit = np.arange(len(values)) * study.series.step / SECOND, 1.96 / math.sqrt(len(study.series))
    return [_bars(lags, values), *(_line([0, lags[-1]], [y, y], _ORANGE, 1) for y in (limit, -limit))]


def _bars(x: Floats, y: Floats) -> dict[str, Any]:
    return {"type": "bar", "x": x.tolist(), "y": y.tolist(), "marker": {"color": _BLUE}}


def _line(x: list[Any], y: list[float], colour: str, width: int = 2) -> dict[str, Any]:
    return {"x": x, "y": y, "mode": "lines", "line": {"color": colour, "width": width}}
