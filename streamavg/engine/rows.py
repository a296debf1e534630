"""Rows: the figures of one quantity over one period, as they are printed, stored and published."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arrays import Bools, Floats, Ints
from streamavg.core.periods.row_fields import BOTH_SIGNS, DIVISOR_OF_BOTH_SIGNS, figures
from streamavg.core.periods.summary import Summary
from streamavg.core.times import SECOND, format_instant
from streamavg.model.quantities import Quantity

Row = dict[str, Any]

# Every field and its type, in the order of a row. A field that is not defined is None.
FIELDS: dict[str, type] = {
    **dict.fromkeys(("variable", "period", "start", "end"), str),
    "value": float,
    "unit": str,
    **dict.fromkeys(("uncertainty", "coverage_factor", "expanded_uncertainty", "degrees_of_freedom", "total"), float),
    "total_unit": str,
    **dict.fromkeys(
        (
            "total_uncertainty", "total_coverage_factor", "total_expanded_uncertainty", "total_degrees_of_freedom",
            "confidence", "completeness", "worst_completeness", "active_time", "missing_time", "estimated_time",
        ),
        float,
    ),
    "complete": bool,
    "quality": str,
    "count": int,
    **dict.fromkeys(("average", "std", "variance", "minimum"), float),
    "minimum_time": str,
    "maximum": float,
    "maximum_time": str,
    **dict.fromkeys(
        (
            "slope", "intercept", "delta", "first", "last",
            "duration_good", "duration_bad", "percent_good", "percent_bad",
        ),
        float,
    ),
    # Only unit rows have these, but for the reason of a weight that has both signs.
    "alternatives": str,
    "reason": str,
    # Only the rows of own periods have this.
    "label": str,
    # Only the results of networks have these.
    **dict.fromkeys(("adjustment", "score"), float),
    "balance_status": str,
    "chi_square": float,
    "dof": int,
    "limit": float,
    "suspects": str,
}  # fmt: skip

TIME_FIELDS = ("start", "end", "minimum_time", "maximum_time")

spelt_instant = lru_cache(maxsize=4096)(format_instant)


def field_arrays(
    summary: Summary, seconds_per_total: Floats, is_ratio: Bools, period: str
) -> dict[str, NDArray[Any]]:
    """Returns the fields that follow from a summary. The extremes' times are in milliseconds since the start."""
    with np.errstate(over="ignore", invalid="ignore"):
        arrays = figures(summary, seconds_per_total, period == "unit")
    arrays |= {name: np.round(arrays[name] * 1000) for name in ("minimum_time", "maximum_time")}
    if summary.is_weighted and (both_signs := summary.aggregates.has_weights_of_both_signs()).any():
        reasons = np.where(is_ratio, DIVISOR_OF_BOTH_SIGNS, BOTH_SIGNS).astype(object)
        arrays["reason"] = np.where(both_signs, reasons, np.array(None))
    return arrays


def field_arrays_of(summary: Summary, quantities: Sequence[Quantity], period: str) -> dict[str, NDArray[Any]]:
    """Returns `field_arrays`, given the quantity of each span."""
    seconds = np.array([one.seconds_per_total for one in quantities])
    return field_arrays(summary, seconds, np.array([one.is_ratio for one in quantities]), period)


def columns_of(
    summary: Summary,
    quantities: Sequence[Quantity],
    period: str,
    ends: Ints,
    remarks: Mapping[str, NDArray[Any] | Sequence[Any]] | None = None,
) -> dict[str, list[Any]]:
    """Returns each field as a list, with times as instants.

    `quantities` and `ends` have an element for each span. The end of an open period is later than that of its
    summary.
    """
    numbers = field_arrays_of(summary, quantities, period)
    columns = {name: _listed(column) for name, column in numbers.items()}
    for name in ("minimum_time", "maximum_time"):
        instants = summary.starts + np.nan_to_num(numbers[name]).astype(np.int64) * (SECOND // 1000)
        columns[name] = np.where(np.isnan(numbers[name]), np.array(None), instants).tolist()
    columns |= {
        "variable": [q.name for q in quantities],
        "period": [period] * len(summary),
        "start": summary.starts.tolist(),
        "end": ends.tolist(),
        "unit": [q.unit for q in quantities],
        "total_unit": [q.total_unit for q in quantities],
    }
    columns |= {name: list(column) for name, column in (remarks or {}).items()}
    return {name: columns.get(name) or [None] * len(summary) for name in FIELDS}


def rows_of(columns: Mapping[str, list[Any]], zone: tzinfo) -> Iterator[Row]:
    """Yields the rows of some columns, with their times as text."""
    return (
        with_spelt_times(dict(zip(columns, row, strict=True)), zone)
        for row in zip(*columns.values(), strict=True)
    )


def with_spelt_times(row: Row, zone: tzinfo) -> Row:
    """Replaces the instants in a row by ISO 8601 text, and returns the row."""
    for name in TIME_FIELDS:
        if row[name] is not None:
            row[name] = spelt_instant(row[name], zone)
    return row


def _listed(column: NDArray[Any]) -> list[Any]:
    """Returns a column as a list, with None for a number that is not finite."""
    if column.dtype == float:
        # Adding 0 turns -0 into 0.
        column, finite = column + 0.0, np.isfinite(column)
        column = column if finite.all() else np.where(finite, column, np.array(None))
    listed: list[Any] = column.tolist()
    return listed
