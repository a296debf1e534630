"""Summaries as records, and their conversion to another unit or weight."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from streamavg.core.arrays import Floats, Ints, ratio
from streamavg.core.conversion import Conversion
from streamavg.core.effects import Effect
from streamavg.core.periods.aggregates import Aggregates
from streamavg.core.periods.summary import AMOUNT, WEIGHT, WEIGHTED_SUM, Summary
from streamavg.core.uncertainty.propagation import Errors
from streamavg.store.layouts import (
    END,
    HEAD,
    RULES,
    START,
    Basis,
    Layout,
    Records,
    cells_of,
    in_summary_order,
    layout_of,
)

_WEIGHTED_CHANNELS = 3
# The number of channel axes that each array of the error sums begins with.
_CHANNEL_AXES = {
    "edge_names": 0, "sums": 1, "edge_sizes": 1, "to_start": 1, "to_end": 1, "inner": 2, "products": 2,
}  # fmt: skip
# The powers of the value's unit and of the weight's in each aggregate that has a unit.
_POWERS = {
    "amount": (1, 0),
    "weight": (0, 1),
    "absolute_weight": (0, 1),
    "weighted_sum": (1, 1),
    "confidence_squares": (2, 2),
    "independent_squares": (2, 2),
    "correlated_sum": (1, 1),
    "mean_offset": (1, 0),
    "co_moment": (1, 0),
    "value_moment": (2, 0),
    "unit_variance": (2, 0),
    "unit_confidence_squared": (2, 0),
}
_READINGS = ("minimum", "maximum", "first_good", "last_good", "first", "last")


def channel_count(basis: Basis) -> int:
    return 1 if basis.weight is None else _WEIGHTED_CHANNELS


@lru_cache(maxsize=2**17)
def summary_layout(effects: tuple[Effect, ...], basis: Basis) -> Layout:
    """Returns the layout in which today's code keeps summaries with these effects, which may be in any order."""
    effects = in_summary_order(effects)
    columns = (*HEAD, *Aggregates._fields, *error_columns(effects, channel_count(basis)))
    return layout_of(columns, effects, basis, ())


def error_columns(effects: tuple[Effect, ...], channels: int) -> list[str]:
    """Returns the names of the columns that hold the error sums of effects that are in a summary's order."""
    columns: list[str] = []
    first = 0
    for sums in Errors.zeros(effects, channels, 0).error_sums:
        for name, array in sums.arrays.items():
            columns += (
                ".".join(map(str, (first + effect, name, *index)))
                for *index, effect in np.ndindex(array.shape[:-1])
            )
        first += len(sums.effects)
    return columns


def summary_cells(summary: Summary, rules: Ints) -> Ints:
    errors = (array for sums in summary.errors.error_sums for array in sums.arrays.values())
    return cells_of([summary.starts, summary.ends, rules, summary.table, *errors])


def summary_of(layout: Layout, cells: Ints) -> Summary:
    """Returns the summary in cells that have a layout from `summary_layout`, or its shape."""
    count, place = cells.shape[1], len(HEAD) + len(Aggregates._fields)
    table, error_sums = cells[len(HEAD) : place].view(float), []
    for sums in _no_errors(layout).error_sums:
        arrays = {}
        for name, empty in sums.arrays.items():
            size = math.prod(empty.shape[:-1])
            arrays[name] = cells[place : place + size].view(empty.dtype).reshape(*empty.shape[:-1], count)
            place += size
        error_sums.append(sums.with_arrays(arrays))
    return Summary(
        cells[START], cells[END], table, Errors(channel_count(layout.basis), count, tuple(error_sums))
    )


@lru_cache(maxsize=4096)
def _no_errors(layout: Layout) -> Errors:
    return Errors.zeros(layout.effects, channel_count(layout.basis), 0)


def converted(records: Records, basis: Basis, value: Conversion, weight: Conversion | None) -> Records:
    """Returns summaries on another basis.

    `weight` is None if they were weighted by something else. Their totals are still right. Under a new weight they
    are left out of the mean, as intervals are whose weight has no value.
    """
    summary = summary_of(records.layout, records.cells)
    fields = summary.aggregates._asdict()
    scale = weight.factor if weight else 1.0
    for name, (of_value, of_weight) in _POWERS.items():
        fields[name] = fields[name] * value.factor**of_value * scale**of_weight
    fields |= {name: value.factor * fields[name] + value.shift for name in _READINGS}
    fields["amount"] += value.shift * fields["valued_time"]
    fields["weighted_sum"] += value.shift * fields["weight"]
    # Each new channel of the errors is a sum of the old ones.
    mix = np.zeros((channel_count(basis), summary.errors.channels))
    mix[AMOUNT, AMOUNT] = value.factor
    if weight is None:
        fields |= _weighted_by(fields, fields["valued_time"] * (basis.weight is None))
    elif basis.weight is not None:
        mix[WEIGHTED_SUM, [WEIGHTED_SUM, WEIGHT]] = value.factor * scale, value.shift * scale
        mix[WEIGHT, WEIGHT] = scale
    errors = _mixed(summary.errors, mix)
    summary = replace(summary, table=np.array(Aggregates(**fields)), errors=errors)
    layout = summary_layout(records.layout.effects, basis)
    return Records(records.quantity, layout, summary_cells(summary, records.cells[RULES]))


def _weighted_by(fields: dict[str, Floats], weight: Floats) -> dict[str, Floats]:
    """Returns the aggregates that change if the weight becomes the valued time, or 0."""
    change = ratio(weight, fields["absolute_weight"], 0.0)
    return {
        "weight": weight,
        "absolute_weight": weight,
        "weighted_sum": fields["amount"] * (weight > 0),
        "confidence_squares": fields["confidence_squares"] * change**2,
        "independent_squares": fields["independent_squares"] * change**2,
        "correlated_sum": fields["correlated_sum"] * change,
    }


def _mixed(errors: Errors, mix: Floats) -> Errors:
    error_sums = []
    for sums in errors.error_sums:
        arrays = sums.arrays
        for name in arrays:
            for axis in range(_CHANNEL_AXES[name]):
                arrays[name] = np.moveaxis(np.tensordot(mix, arrays[name], (1, axis)), 0, axis)
        error_sums.append(sums.with_arrays(arrays))
    return Errors(len(mix), errors.spans, tuple(error_sums))
