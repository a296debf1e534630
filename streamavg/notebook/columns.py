"""What lies behind `Average` and `AverageSeries`: columns, which go through the engine's own mathematics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arithmetic.operators import Operator
from streamavg.core.arrays import Floats, Ints, finite_or_zero, ratio
from streamavg.core.averages import Attributes, Kind, mean_completeness
from streamavg.core.periods.aggregates import Aggregates
from streamavg.core.periods.row_fields import estimate_fields, figures
from streamavg.core.periods.summary import Summary
from streamavg.core.times import SECOND, format_instant
from streamavg.core.uncertainty.propagation import Errors
from streamavg.errors import InputError
from streamavg.notebook.terms import Terms

# Only a model file can fill these fields of a row.
_FIELDS_OF_MODELS = (
    *("unit", "total_unit", "alternatives", "reason", "label"),
    *("adjustment", "score", "balance_status", "chi_square", "dof", "limit", "suspects"),
)


@dataclass(frozen=True)
class AverageColumns:
    """Averages side by side, with one element of each array for each average."""

    starts: Ints
    ends: Ints
    # The active time here is only that with a value, where there is one, so that value × time is the amount.
    attributes: Attributes
    # Further active time, without data.
    missing_time: Floats
    # The completeness of each source by its name; NaN where it does not contribute.
    sources: Mapping[str, Floats]
    terms: Terms
    # A rate is so much per this time.
    rate_per: int | None = None
    # The aggregates of averages that were joined, so that joining them again is like joining their parts.
    joined_table: Floats | None = None
    # The name that the user gave. The result of an operator has none.
    name: str | None = None
    period: str = "unit"

    @staticmethod
    def number(value: float, terms: Terms | None = None) -> "AverageColumns":
        """Returns one constant."""
        bounds = np.zeros(1, np.int64)
        return AverageColumns(
            bounds, bounds + SECOND, Attributes.constant(value, np.ones(1)), np.zeros(1), {}, terms or Terms()
        )

    def __len__(self) -> int:
        return len(self.starts)

    def taken(self, index: Ints) -> "AverageColumns":
        """Returns the averages at these positions."""
        kind, *arrays = self.attributes
        return AverageColumns(
            self.starts[index],
            self.ends[index],
            Attributes._make((kind, *(array[index] for array in arrays))),
            self.missing_time[index],
            {name: completeness[index] for name, completeness in self.sources.items()},
            self.terms.taken(index),
            self.rate_per,
            None if self.joined_table is None else self.joined_table[:, index],
            self.name,
            self.period,
        )

    def spread_over(self, starts: Ints, ends: Ints) -> "AverageColumns":
        """Returns one average as a constant in each of some intervals."""
        each = self.taken(np.zeros(len(starts), np.int64))
        attributes = Attributes.constant(self.attributes.value[0], (ends - starts) / SECOND)
        return replace(
            each, starts=starts, ends=ends, attributes=attributes, rate_per=None, joined_table=None
        )

    def placed_in(self, starts: Ints, ends: Ints) -> "AverageColumns":
        """Returns the averages among more intervals, of which the others are missing."""
        if len(starts) == len(self):
            return self
        index = np.full(len(starts), -1)
        index[np.searchsorted(starts, self.starts)] = np.arange(len(self))

        def filled(array: NDArray[Any], otherwise: Any) -> Any:
            return np.where(index >= 0, np.append(array, array.dtype.type(0))[index], otherwise)

        kind, *arrays = self.attributes
        fillings = (np.nan, (ends - starts) / SECOND, 0.0, 0.0, False)
        attributes = Attributes._make((kind, *map(filled, arrays, fillings)))
        sources = {name: filled(completeness, np.nan) for name, completeness in self.sources.items()}
        return AverageColumns(
            starts,
            ends,
            attributes,
            filled(self.missing_time, 0.0),
            sources,
            self.terms.taken(index),
            self.rate_per,
            period=self.period,
        )

    @cached_property
    def summary(self) -> Summary:
        """The aggregates of each average, without its errors."""
        table = self.joined_table
        if table is None:
            attributes, zeros = self.attributes, np.zeros(len(self))
            completeness = mean_completeness(
                attributes, ((np.nan_to_num(own), ~np.isnan(own)) for own in self.sources.values())
            )
            weight, lengths = (
                attributes.active_time * attributes.has_value,
                (self.ends - self.starts) / SECOND,
            )
            table = np.array(
                Aggregates.of_intervals(
                    attributes, completeness, lengths, weight, zeros, zeros, self.missing_time
                )
            )
        return Summary(self.starts, self.ends, table, Errors(1, len(self)))

    @cached_property
    def fields(self) -> dict[str, NDArray[Any]]:
        """A column for each field of a row."""
        seconds = self.rate_per / SECOND if self.rate_per else np.nan
        fields = figures(self.summary, seconds, is_unit=self.joined_table is None)
        variance = self.terms.covariance(self.terms, len(self))
        # These averages have no weight, so a total is the value times the active time.
        squares = finite_or_zero(self.attributes.active_time / seconds) ** 2
        total_variance = variance._replace(
            by_effect=variance.by_effect * squares, by_pair=variance.by_pair * squares
        )
        fields |= estimate_fields(self.attributes.value, variance, fields["total"], total_variance)
        starts, ends = self.starts.astype("datetime64[ns]"), self.ends.astype("datetime64[ns]")
        for name in ("minimum_time", "maximum_time"):
            fields[name] = starts + np.round(fields[name] * 1000).astype("timedelta64[ms]")
        texts = {"variable": self.name, "period": self.period} | dict.fromkeys(_FIELDS_OF_MODELS)
        columns = {name: np.full(len(self), text, object) for name, text in texts.items()}
        return {"start": starts, "end": ends} | fields | columns


def common_intervals(series: Sequence[AverageColumns]) -> tuple[Ints, Ints]:
    """Returns the starts and ends of the intervals that any of the series has."""
    starts, ends = np.unique(
        np.concatenate([np.array([one.starts, one.ends]) for one in series], axis=1), axis=1
    )
    _refuse_overlap(starts, ends, "give the series one unit_time, or join both to a common period first")
    return starts, ends


def combined(operator: Operator, operands: Sequence[AverageColumns]) -> AverageColumns:
    """Applies an operator to operands that have the same intervals."""
    time_bases = {one.rate_per for one in operands if one.rate_per}
    if len(time_bases) > 1:
        raise InputError("these rates are per different times; give them the same rate_per")
    with np.errstate(all="ignore"):
        result, derivatives, *_ = operator(*(one.attributes for one in operands))
    first = operands[0]
    entries = [
        e
        for one, d in zip(operands, derivatives, strict=True)
        for e in one.terms.scaled(d * np.ones(len(first)))
    ]
    sources: dict[str, Floats] = {}
    for one in operands:
        for name, completeness in one.sources.items():
            sources[name] = np.fmin(
                sources.get(name, np.nan), np.where(one.attributes.has_value, completeness, np.nan)
            )
    missing_time = np.max([one.missing_time for one in operands], axis=0) * result.has_value
    rate_per = time_bases.pop() if result.kind is Kind.RATE else None
    period = next((one.period for one in operands if one.period != "unit"), "unit")
    terms = Terms.sum_of(entries)
    return AverageColumns(
        first.starts, first.ends, result, missing_time, sources, terms, rate_per, period=period
    )


def joined(
    parts: Sequence[AverageColumns], boundaries: Ints | None = None, period_name: str = "all"
) -> AverageColumns:
    """Returns one average for each period between boundaries, or one for all. Time in no part is missing."""
    if (
        len({(part.attributes.kind, part.rate_per) for part in parts}) > 1
        or parts[0].attributes.kind is Kind.CONSTANT
    ):
        raise InputError("only states, or only rates with one rate_per, can be joined over time")
    spans = Summary.concatenate([part.summary for part in parts])
    order = np.argsort(spans.starts, kind="stable")
    starts, ends = spans.starts[order], spans.ends[order]
    _refuse_overlap(starts, ends, "to add quantities, use +")
    bounds = np.array([starts[0], ends[-1]])
    bounds = bounds if boundaries is None else boundaries.clip(*bounds)
    period = np.searchsorted(bounds, spans.starts, side="right") - 1
    if (spans.ends > bounds[period + 1]).any():
        raise InputError(
            "an average reaches across the end of a period; choose a longer period, or check the time zone"
        )
    cuts = np.unique(np.concatenate((starts, ends, bounds)))
    is_gap = ~np.isin(cuts[:-1], starts)
    whole = Summary.concatenate([spans, Summary.missing(cuts[:-1][is_gap], cuts[1:][is_gap])])
    summary = whole[np.argsort(whole.starts)].joined_at(bounds)

    s, fields = summary.aggregates, figures(summary, np.nan, is_unit=False)
    has_value = s.valued_time > 0
    shares = ratio(spans.aggregates.valued_time, s.valued_time[period], 0.0)
    entries, first = [], 0
    for part in parts:
        entries += part.terms.scaled(shares[first : first + len(part)], period[first : first + len(part)])
        first += len(part)
    spreads = finite_or_zero(fields["variance"]), finite_or_zero(fields["confidence"]) ** 2
    active_time = np.where(has_value, s.valued_time, s.active_time)
    attributes = Attributes(parts[0].attributes.kind, fields["value"], active_time, *spreads, s.bad_time == 0)
    sources = {
        ", ".join(sorted({name for part in parts for name in part.sources}))[:200]: fields["completeness"]
    }
    terms, missing_time = Terms.sum_of(entries), s.missing_time * has_value
    return AverageColumns(
        summary.starts,
        summary.ends,
        attributes,
        missing_time,
        sources,
        terms,
        parts[0].rate_per,
        summary.table,
        parts[0].name if len({part.name for part in parts}) == 1 else None,
        period_name,
    )


def _refuse_overlap(starts: Ints, ends: Ints, mend: str) -> None:
    if len(overlaps := np.flatnonzero(starts[1:] < ends[:-1])):
        raise InputError(f"two averages overlap at {format_instant(starts[overlaps[0] + 1])}; {mend}")
