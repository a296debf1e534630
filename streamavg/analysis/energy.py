"""A period's energy by both procedures of ISO 15112, each with its uncertainty."""

from collections.abc import Iterator

import numpy as np

from streamavg.analysis.data import AnalysisData
from streamavg.core.calendar import Period
from streamavg.core.periods.row_fields import uncertainty_and_factor
from streamavg.core.periods.summary import Summary
from streamavg.core.times import format_instant
from streamavg.engine.rows import Row
from streamavg.errors import InputError
from streamavg.gas.energy import procedures
from streamavg.model.checked_model import Model
from streamavg.model.units import TIME, parse_unit

FIGURES = ("increments", "by_average", "difference")
FIELDS = (
    "start", "end", "unit",
    *(f"{figure}{part}" for figure in FIGURES for part in ("", "_uncertainty", "_expanded_uncertainty")),
    "complete",
)  # fmt: skip


def energy_factor(model: Model, flow: str, calorific_value: str, unit: str) -> float:
    """Returns the energy, in `unit`, of a flow of 1 with a calorific value of 1 during one second."""
    units = [model.quantities[name].unit for name in (flow, calorific_value)]
    product, wanted = parse_unit(units[0]) * parse_unit(units[1]) * TIME, parse_unit(unit)
    if wanted.dimension != parse_unit("J").dimension:
        raise InputError(f"--unit: {unit} is no energy; write one such as GJ or MWh")
    if product.dimension != wanted.dimension or model.quantities[flow].total_unit is None:
        raise InputError(
            f"{flow} ({units[0] or 'no unit'}) times {calorific_value} ({units[1] or 'no unit'}) does not add up "
            "to energy; name a flow that has a `total`, then a calorific value per that quantity"
        )
    return product.factor_to(wanted)


async def energy_rows(data: AnalysisData, period: Period, unit: str) -> Iterator[Row]:
    """Returns a row for each period. `data` holds the flow and the calorific value, in that order."""
    (flow, value), calendar = data.names, data.model.calendar
    factor = energy_factor(data.model, flow, value, unit)
    bounds = np.array([data.start, data.end])
    if period != "all":
        bounds = calendar.boundaries(period, data.start, data.end).clip(*bounds)
    flows, values = [], []
    async for edges, known in data.blocks():
        flows.append(Summary.of_intervals(known[flow], edges).joined_at(bounds))
        values.append(Summary.of_intervals(known[value], edges, known[flow]).joined_at(bounds))
    of_flow, summary = (Summary.concatenate(parts).joined_at(bounds) for parts in (flows, values))
    columns = [
        [format_instant(instant, calendar.zone) for instant in instants]
        for instants in (summary.starts, summary.ends)
    ]
    columns.append([unit] * len(summary))
    no_flow = (of_flow.aggregates.valued_time == 0) & (of_flow.aggregates.missing_time > 0)
    for figure, mix in procedures(summary, factor).values():
        figure[no_flow] = np.nan
        uncertainty, coverage = uncertainty_and_factor(figure, summary.errors.covariance(mix))
        for numbers in (figure, uncertainty, coverage * uncertainty):
            columns.append(np.where(np.isnan(numbers), np.array(None), numbers).tolist())
    # A calorific value that is inactive while gas flows leaves that gas out, as a missing one does.
    left_out = (
        np.abs(of_flow.aggregates.amount - summary.aggregates.weight)
        > 1e-9 * summary.aggregates.absolute_weight
    )
    columns.append(
        ((of_flow.aggregates.missing_time + summary.aggregates.missing_time == 0) & ~left_out).tolist()
    )
    return (dict(zip(FIELDS, row, strict=True)) for row in zip(*columns, strict=True))
