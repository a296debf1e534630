"""Reads the reported figures from a summary."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arrays import Floats, finite_or_zero, ratio
from streamavg.core.periods.summary import WEIGHT, WEIGHTED_SUM, Summary, amount_mix
from streamavg.core.times import SECOND
from streamavg.core.uncertainty.coverage import coverage_factor
from streamavg.core.uncertainty.propagation import Covariance

BOTH_SIGNS = "the weight has both signs, so the average can lie outside its values; weight by one direction"
DIVISOR_OF_BOTH_SIGNS = "the divisor has both signs, so its net total is used; or divide by one direction"

# An uncertainty this small, relative to its figure, is what rounding leaves when errors cancel.
_NO_UNCERTAINTY = 1e-15


class Estimate(NamedTuple):
    """A figure for each span (NaN where there is none), and the mix of channels that is its error."""

    value: Floats
    mix: Floats


def value_of(summary: Summary, is_unit: bool = False) -> Estimate:
    """Returns the mean over each span. A unit interval ignores the quantity's weight."""
    s = summary.aggregates
    if is_unit:
        return Estimate(s.first, amount_mix(summary.errors, ratio(1.0, s.valued_time, 0.0)))
    value, weight = s.weighted_average(), s.net_weight()
    if not summary.is_weighted:
        return Estimate(value, amount_mix(summary.errors, ratio(1.0, weight, 0.0)))
    mix = amount_mix(summary.errors, 0.0)
    mix[WEIGHTED_SUM] = ratio(1.0, weight, 0.0)
    mix[WEIGHT] = -finite_or_zero(value) * mix[WEIGHTED_SUM]
    return Estimate(value, mix)


def total_of(summary: Summary, seconds_per_total: Floats | float) -> Estimate:
    """Returns each span's total.

    `seconds_per_total` is how long a value of 1 takes to give a total of 1. It is NaN if there is no total.
    """
    total = summary.aggregates.total() / seconds_per_total
    return Estimate(total, amount_mix(summary.errors, np.nan_to_num(1 / seconds_per_total)))


def uncertainty_and_factor(value: Floats, variance: Covariance) -> tuple[Floats, Floats]:
    """Returns the standard uncertainty and the coverage factor, which are NaN where there is no value."""
    uncertainty = variance.uncertainty
    is_none = uncertainty <= _NO_UNCERTAINTY * np.abs(value)
    factor = coverage_factor(np.where(is_none, np.inf, variance.dof))
    has_value = np.isfinite(value)
    return np.where(has_value, uncertainty * ~is_none, np.nan), np.where(has_value, factor, np.nan)


def estimate_fields(
    value: Floats, variance: Covariance, total: Floats, total_variance: Covariance
) -> dict[str, Floats]:
    """Returns the value and the total as fields of a row, each with its standard and expanded uncertainty."""
    uncertainty, factor = uncertainty_and_factor(value, variance)
    total_uncertainty, total_factor = uncertainty_and_factor(total, total_variance)
    return {
        "value": value,
        "uncertainty": uncertainty,
        "coverage_factor": factor,
        "expanded_uncertainty": factor * uncertainty,
        "degrees_of_freedom": np.where(uncertainty > 0, variance.dof, np.nan),
        "total": total,
        "total_uncertainty": total_uncertainty,
        "total_coverage_factor": total_factor,
        "total_expanded_uncertainty": total_factor * total_uncertainty,
        "total_degrees_of_freedom": np.where(total_uncertainty > 0, total_variance.dof, np.nan),
    }


def figures(summary: Summary, seconds_per_total: Floats | float, is_unit: bool) -> dict[str, NDArray[Any]]:
    """Returns a column for each field of a row, NaN where it is not defined.

    The times of the extremes are in seconds since the span's start.
    """
    s = summary.aggregates
    lengths = (summary.ends - summary.starts) / SECOND
    value, total = value_of(summary, is_unit), total_of(summary, seconds_per_total)
    variance, total_variance = (summary.errors.covariance(estimate.mix) for estimate in (value, total))
    has_value = np.isfinite(value.value)
    if is_unit:
        confidence = np.sqrt(s.unit_confidence_squared)
        spread = np.where(has_value, s.unit_variance, np.nan)
    else:
        confidence = ratio(np.sqrt(s.confidence_squares), np.abs(s.weight))
        spread = s.sample_variance()
    slope, intercept = s.regression_line()
    is_doubtful = (s.bad_time > 0) | s.has_weights_of_both_signs()
    return {
        **estimate_fields(value.value, variance, total.value, total_variance),
        "confidence": np.where(has_value, confidence, np.nan),
        "completeness": s.worst_completeness if is_unit else np.minimum(s.complete_time / lengths, 1.0),
        "worst_completeness": s.worst_completeness,
        "active_time": s.active_time,
        "missing_time": s.missing_time,
        "estimated_time": s.estimated_time,
        "complete": s.missing_time == 0,
        "quality": _QUALITIES[is_doubtful.astype(int) + s.is_all_missing()],
        "count": s.good_count.astype(np.int64),
        "average": s.average(),
        "std": np.sqrt(spread),
        "variance": spread,
        "minimum": s.minimum,
        "minimum_time": s.minimum_time,
        "maximum": s.maximum,
        "maximum_time": s.maximum_time,
        "slope": slope,
        "intercept": intercept,
        "delta": s.last_good - s.first_good,
        "first": s.first,
        "last": s.last,
        "duration_good": lengths - s.bad_time,
        "duration_bad": s.bad_time,
        "percent_good": 100 * (lengths - s.bad_time) / lengths,
        "percent_bad": 100 * s.bad_time / lengths,
    }


_QUALITIES = np.array(["good", "uncertain", "bad"], object)
