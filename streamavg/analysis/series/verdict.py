"""Shows a study in plain words, as tables, and as data for JSON."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamavg.analysis.series.changes import MOST_CHANGES, SHORTEST_SEGMENT
from streamavg.analysis.series.fitting import SIGNIFICANCE, SegmentFit
from streamavg.analysis.series.grids import Grid
from streamavg.analysis.series.model_lines import round_duration
from streamavg.analysis.series.serial import SerialCorrelation
from streamavg.analysis.series.study import GridCheck, Study
from streamavg.core.sampling.totalisation import FEWEST_POINTS
from streamavg.core.times import SECOND, format_duration
from streamavg.core.uncertainty.rounding import rounded_pair

# The first row holds the headings.
Table = list[tuple[str, ...]]

# Independent values seldom have a correlation above this over the root of their number.
_CHANCE_CORRELATION = 3.0


def verdict(study: Study) -> list[str]:
    """Returns the findings as paragraphs of text."""
    paragraphs = [_treatment(study)]
    if len(study.series) > 1 and not np.ptp(study.series.values):
        paragraphs.append(
            iter(["It is constant, so it has no serial correlation, and sampling adds nothing."])
        )
    elif study.serial:
        paragraphs += [_shape(study, study.serial), _correlation(study, study.serial), _totalisation(study)]
    else:
        short = (
            f"That is too short to test or to model, which takes {SHORTEST_SEGMENT} points; widen the range."
        )
        paragraphs += [iter([short]), _totalisation(study)]
    if study.grid_check:
        paragraphs.append(_grids(study, study.grid_check))
    return [text for sentences in paragraphs if (text := " ".join(sentences))]


def segment_table(study: Study) -> Table:
    """Returns a row for each segment, with its tests and its model."""

    def p(value: float | None) -> str:
        return "" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"

    headings = ("from", "points", "mean", "std", "stationary", "ADF p", "normal p", "model", "residuals p")
    rows: Table = [headings]
    return rows + [
        (
            study.time(start),
            str(s.count),
            rounded_pair(s.mean, s.std / 10)[0],
            _small(s.std),
            "yes" if s.is_stationary else "no",
            p(s.stationarity_p),
            p(s.normality_p),
            " ".join([str(s.model), *(f"{c:.3f}" for c in s.model.ar + s.model.ma)]) if s.std else "constant",
            p(s.model.residuals_p),
        )
        for start, s in _segments(study)
    ]


def grid_table(study: Study) -> Table:
    """Returns a row for each unit time that was tried, or only the headings if there is nothing to compare."""
    check, scale = study.grid_check, _scale(study)
    rows: Table = [("unit_time", "total" if study.quantity.total_unit else "mean", "shift", "negligible")]
    if check and len(check.grids) > 1:
        rows += [
            (
                format_duration(grid.unit_time),
                f"{grid.amount * scale:.8g}",
                f"{check.shift(grid) * scale:+.3g}",
                "yes" if check.is_negligible(grid) else "no",
            )
            for grid in check.grids
        ]
    return rows


def as_data(study: Study, lines: list[str]) -> dict[str, Any]:
    """Returns the fields of `analyze --format json`."""
    series, serial, sampling, check = study.series, study.serial, study.totalisation, study.grid_check
    several = len(series) > 1
    return {
        "variable": study.quantity.name,
        "unit": study.quantity.unit,
        "start": study.time(study.start),
        "end": study.time(study.end),
        "series": "resampled" if series.resampled else "samples" if study.is_of_samples else "unit averages",
        "count": len(series),
        "step": series.step / SECOND if several else None,
        "gaps": series.gaps if several else 0,
        "mean": float(series.values.mean()),
        "verdict": verdict(study),
        "stationary": serial and serial.is_stationary,
        "autocorrelation": serial.autocorrelation.tolist() if serial else [1.0],
        "partial_autocorrelation": serial.partial_autocorrelation.tolist() if serial else [1.0],
        "correlation_time": serial and (study.correlation_time or 0) / SECOND,
        "change_points": [study.time(t) for t in series.times[serial.changes]] if serial else [],
        "major_change_points": [study.time(t) for t in series.times[serial.major_changes]] if serial else [],
        "segments": [_segment_data(study, *each) for each in _segments(study)],
        "u_mean_independent": serial and serial.u_independent,
        "u_mean_correlated": serial and serial.u_correlated,
        **{
            key: getattr(sampling, key) if several else None
            for key in ("u_det", "u_ran", "u_cal", "u_ran_uncorrelated", "e_det", "u_e_det", "n_win", "n_cor")
        },
        "total_unit": study.quantity.total_unit,
        "grids": [_grid_data(study, check, grid) for grid in check.grids] if check else [],
        "longest_unit_time": check.longest.unit_time / SECOND if check and _can_tell(study, check) else None,
        "model_lines": lines,
    }


def _treatment(study: Study) -> Iterator[str]:
    series, count = study.series, len(study.series)
    what = "unit average" if not study.is_of_samples else "average" if series.resampled else "sample"
    apart = f", {_duration(series.step)} apart" if count > 1 else ""
    span = f"from {study.time(study.start)} to {study.time(study.end)}"
    yield f"{study.quantity.name} {span}: {count:,} {what}{'s' * (count > 1)}{apart}."
    if series.resampled:
        yield "The samples are unevenly spaced, so these averages, made by the tag's method, stand in for them."
    if count > 1 and (gaps := series.gaps):
        yield f"Time without a good, active value is closed up, not filled in ({_several(gaps, 'gap')})."


def _shape(study: Study, serial: SerialCorrelation) -> Iterator[str]:
    if changes := [study.time(instant) for instant in study.series.times[serial.changes]]:
        listed = ", ".join(changes[:4]) + f" and {len(changes) - 4} more times" * (len(changes) > 4)
        yield f"Its level or its spread changes at {listed}. Each segment is taken by itself."
        yield f"Binary segmentation finds {_several(len(serial.major_changes), 'change')} of level."
        if len(changes) > MOST_CHANGES // 2:
            yield f"At most {MOST_CHANGES} changes are looked for, so a shorter range may show more."
    else:
        yield "No change point was found."
    subject = "Within the segments it" if changes else "It"
    if serial.is_stationary:
        yield f"{subject} is stationary."
    else:
        yield (
            f"{subject} is not shown to be stationary: it drifts or swings, or the range is too short for its "
            "memory. The ARMA figures are then no more than a guide; go by the totalisation uncertainty."
        )
    for failing, words in (
        ([s.normality_p for s in serial.segments], "The values are not normally distributed"),
        ([s.model.residuals_p for s in serial.segments], "The model leaves correlation in its residuals"),
    ):
        if count := sum(p is not None and p < SIGNIFICANCE for p in failing):
            yield f"{words}{f' in {count} of {len(failing)} segments' * bool(changes)} (at the 5 % level)."


def _correlation(study: Study, serial: SerialCorrelation) -> Iterator[str]:
    if not serial.u_independent:
        yield "Each segment is constant."
        return
    independent, correlated = (_in_unit(study, u) for u in (serial.u_independent, serial.u_correlated))
    if study.correlation_time:
        yield f"Successive values are correlated, with a correlation time of {_duration(study.correlation_time)}."
    elif serial.successive_correlation > _CHANCE_CORRELATION / math.sqrt(serial.count):
        yield "Successive values are correlated, but the series swings up and down, and the swings partly cancel."
    elif serial.factor < 0.8 and serial.successive_correlation < 0:
        yield "Successive values are negatively correlated, so their errors partly cancel."
    elif serial.factor < 0.8:
        yield "The series swings up and down, and the swings partly cancel."
    else:
        yield f"No serial correlation was found. The standard uncertainty of the mean is {correlated}."
        return
    yield (
        f"The standard uncertainty of the mean is {correlated}, which is {math.sqrt(serial.factor):.1f} times "
        f"the {independent} that independent values would give."
    )


def _totalisation(study: Study) -> Iterator[str]:
    found, quantity = study.totalisation, study.quantity
    if len(study.series) < 2:
        return
    yield (
        f"Totalisation adds u_cal = {_in_unit(study, found.u_cal)} to the mean: u_det = {_small(found.u_det)} "
        f"from its smooth part, and u_ran = {_small(found.u_ran)} from the rest."
    )
    if quantity.total_unit:
        yield f"That is {_small(found.u_cal * study.valued_time * _scale(study))} {quantity.total_unit} of the total."
    if len(study.series) < FEWEST_POINTS:
        yield f"With fewer than {FEWEST_POINTS} points, all scatter counts as random."
    elif study.serial and study.serial.is_stationary and study.serial.u_correlated > 1.5 * found.u_cal:
        yield "This takes the slow part of the scatter for the process. If it is error, the larger figure holds."


def _grids(study: Study, check: GridCheck) -> Iterator[str]:
    yield "The formula is nonlinear, so its result depends on the unit time."
    if not _can_tell(study, check):
        reason = "are no closer than the unit time" if check.grids else "are not at hand"
        yield f"By how much cannot be told, as the samples {reason}."
        return
    scale, unit, finest = _scale(study), study.model.calendar.unit_time, check.grids[0]
    own = next(grid for grid in check.grids if grid.unit_time == unit)
    what, label = (
        ("total", study.quantity.total_unit) if study.quantity.total_unit else ("mean", study.quantity.unit)
    )
    label = f" {label}" if label else ""
    yield (
        f"The {what} is {own.amount * scale:.6g}{label} at {format_duration(unit)}, and "
        f"{finest.amount * scale:.6g}{label} at {format_duration(finest.unit_time)}, the finest grid tried."
    )
    if check.uncertainty:
        judged = "negligible" if check.is_negligible(own) else "not negligible"
        yield (
            f"The shift of {check.shift(own) * scale:+.3g}{label} is {judged} beside its standard uncertainty of "
            f"{_small(check.uncertainty * scale)}{label}."
        )
    else:
        yield "The model states no uncertainty for it, so no shift counts as negligible."
    yield f'The longest unit_time with a negligible shift is "{format_duration(check.longest.unit_time)}".'


def _can_tell(study: Study, check: GridCheck) -> bool:
    """Tells whether a grid finer than the model's own was tried."""
    return bool(check.grids) and check.grids[0].unit_time < study.model.calendar.unit_time


def _scale(study: Study) -> float:
    """Returns the factor from Σ value × seconds to the total, or to the mean if there is no total."""
    return 1 / (study.quantity.seconds_per_total if study.quantity.total_unit else study.valued_time)


def _segments(study: Study) -> list[tuple[int, SegmentFit]]:
    if not study.serial:
        return []
    return list(
        zip(study.series.times[[0, *study.serial.changes]].tolist(), study.serial.segments, strict=True)
    )


def _segment_data(study: Study, start: int, s: SegmentFit) -> dict[str, Any]:
    return {
        "start": study.time(start),
        "count": s.count,
        "mean": s.mean,
        "std": s.std,
        "stationary": s.is_stationary,
        "stationarity_p": s.stationarity_p,
        "normality_p": s.normality_p,
        "ar": list(s.model.ar),
        "ma": list(s.model.ma),
        "residuals_p": s.model.residuals_p,
        "u_mean_independent": s.std / math.sqrt(s.count),
        "u_mean_correlated": s.std * math.sqrt(s.factor / s.count),
    }


def _grid_data(study: Study, check: GridCheck, grid: Grid) -> dict[str, Any]:
    return {
        "unit_time": grid.unit_time / SECOND,
        "value": grid.value,
        "total": grid.amount * _scale(study) if study.quantity.total_unit else None,
        "shift": check.shift(grid) * _scale(study),
        "negligible": check.is_negligible(grid),
    }


def _small(uncertainty: float) -> str:
    """Returns an uncertainty as text, rounded as uncertainties are."""
    return rounded_pair(0.0, uncertainty)[1]


def _in_unit(study: Study, uncertainty: float) -> str:
    return f"{_small(uncertainty)} {study.quantity.unit or ''}".rstrip()


def _duration(duration: float) -> str:
    rounded = round_duration(duration)
    return f"{rounded / SECOND:g}s" if rounded > SECOND and rounded % SECOND else format_duration(rounded)


def _several(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count > 1)}"
