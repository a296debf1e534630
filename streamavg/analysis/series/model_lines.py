"""Writes the lines that carry the result of an analysis into the model file."""

import json
import math
import re

import numpy as np

from streamavg.analysis.series.changes import SHORTEST_SEGMENT, deviations
from streamavg.analysis.series.fitting import Arma, fit
from streamavg.analysis.series.study import Study
from streamavg.core.averaging.tag_rules import PER_HOUR_METHODS
from streamavg.core.times import SECOND, format_duration
from streamavg.core.uncertainty import arma

_MOST_POINTS = 20_000


def model_lines(study: Study) -> list[str]:
    """Returns TOML lines with an effect or with `totalisation`. Both together would count the scatter twice."""
    name, serial = study.quantity.name, study.serial
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
    table = f"[{'tags' if name in study.model.tags else 'variables'}.{key}]"
    if not serial or not serial.u_independent:
        return [
            f"# No `uncertainty` to add to {table}: the series shows too little scatter, or is too short."
        ]
    effect = _scatter(study) if serial.is_stationary else None
    if not effect:
        return [
            f"# In {table}. No fixed `uncertainty` entry fits this series, so have it estimated each day:",
            "totalisation = true",
        ]
    return [
        f"# In {table}; add the entry to its list if it has one. Only if the scatter is error, not process.",
        "# If it is process, write `totalisation = true` instead.",
        "uncertainty = [",
        f'  {{ name = "scatter", {effect} }},',
        "]",
    ]


def _scatter(study: Study) -> str | None:
    """Returns the keys of an effect that gives the mean the uncertainty that was found, or None if none fits."""
    serial, series, averages = study.serial, study.series, study.averages
    assert serial
    tag, unit_time = study.model.tags.get(study.quantity.name), study.model.calendar.unit_time
    is_of_rate = tag is not None and tag.rules.method in PER_HOUR_METHODS
    is_white = not serial.correlation_steps and serial.factor > 0.8
    if study.is_of_samples and is_white and not series.resampled and not is_of_rate:
        return f'absolute = {_number(serial.u_correlated * math.sqrt(len(series)))}, correlation = "random"'
    count = len(averages)
    if not count:
        return None
    if study.is_of_samples or serial.changes:
        cuts = np.searchsorted(averages.times, series.times[serial.changes], side="right")
        # An interval with a change in it belongs to neither side.
        parts = [part[:-1] for part in np.split(averages.values, cuts) if len(part) > 1]
        rest = np.concatenate([np.zeros(0), *(deviations(part, []) for part in parts)])
        model = fit(rest[:_MOST_POINTS], study.criterion) if len(rest) >= SHORTEST_SEGMENT else None
    else:
        model = serial.segments[0].model
    if model and model.fades_within(count) and arma.is_stationary(ar := _rounded(model.ar)):
        ma = _rounded(model.ma)
        terms = [f"{key} = {list(part)}" for key, part in (("ar", ar), ("ma", ma)) if part]
        correlation = "{ " + ", ".join([*terms, f'step = "{format_duration(unit_time)}"']) + " }"
    else:
        correlation_time = round_duration(max(study.correlation_time or 0, unit_time / 20))
        ar, ma, correlation = (
            (math.exp(-unit_time / correlation_time),),
            (),
            f'"{format_duration(correlation_time)}"',
        )
    size = serial.u_correlated * math.sqrt(count / Arma(ar, ma).variance_factor(count))
    if tag is None or not is_of_rate:
        return f"absolute = {_number(size)}, correlation = {correlation}"
    # An absolute size would be that of a reading here. A percentage serves only while the rate is steady.
    mean = abs(float(averages.values.mean()))
    if tag.rules.method == "level" or averages.values.std() >= mean / 5:
        return None
    return f"percent = {_number(100 * size / mean)}, correlation = {correlation}"


def _rounded(coefficients: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(round(coefficient, 4) for coefficient in coefficients)


def _number(size: float) -> str:
    return repr(float(f"{size:.3g}"))


def round_duration(duration: float) -> int:
    """Rounds a duration to a whole number of some unit, and keeps at least two digits from 1 s on."""
    unit = next((s * SECOND for s in (86_400, 3600, 60, 1) if duration >= 10 * s * SECOND), SECOND // 10)
    unit = unit if duration >= SECOND else SECOND // 1000
    return max(round(duration / unit), 1) * unit
