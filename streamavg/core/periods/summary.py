"""Spans of time of one quantity, in a form that joins exactly and does not grow.

A unit interval is the shortest span. Joining spans gives the same, however they were cut before.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arrays import Floats, Ints, finite_or_zero, ratio
from streamavg.core.averages import Attributes, Averages, Kind
from streamavg.core.periods.aggregates import Aggregates
from streamavg.core.times import SECOND
from streamavg.core.uncertainty.propagation import Channel, Errors
from streamavg.core.uncertainty.span_groups import SpanGroups

# The channels of the errors. The last two exist only for a quantity with a weight.
AMOUNT, WEIGHTED_SUM, WEIGHT = range(3)


@dataclass(frozen=True)
class Summary:
    starts: Ints
    ends: Ints
    # By (field of Aggregates, span).
    table: Floats
    errors: Errors

    @staticmethod
    def of_intervals(averages: Averages, edges: Ints, weight: Averages | None = None) -> "Summary":
        attributes, lengths = averages.attributes, np.diff(edges)
        valued_time = attributes.active_time * attributes.has_value
        channels = channels_of(averages, weight)
        # The value's factor in the sum that gives its mean.
        weights = np.asarray(channels[AMOUNT if weight is None else WEIGHTED_SUM][0][1])
        errors = Errors.of_intervals(channels, lengths)
        uncertainty = errors.covariance(amount_mix(errors, ratio(1.0, valued_time, 0.0))).uncertainty
        aggregates = Aggregates.of_intervals(
            attributes,
            averages.completeness,
            lengths / SECOND,
            weights,
            uncertainty,
            _linear_uncertainty(averages),
            averages.missing_time,
        )
        return Summary(edges[:-1], edges[1:], np.array(aggregates), errors)

    @staticmethod
    def missing(starts: Ints, ends: Ints) -> "Summary":
        lengths, zeros = (ends - starts) / SECOND, np.zeros(len(starts))
        attributes = Attributes(Kind.STATE, zeros + np.nan, lengths, zeros, zeros, zeros > 0)
        aggregates = Aggregates.of_intervals(attributes, zeros, lengths, zeros, zeros, zeros, zeros)
        return Summary(starts, ends, np.array(aggregates), Errors(1, len(starts)))

    @staticmethod
    def concatenate(parts: Sequence["Summary"]) -> "Summary":
        if len(parts) == 1:
            return parts[0]
        return Summary(
            np.concatenate([part.starts for part in parts]),
            np.concatenate([part.ends for part in parts]),
            np.concatenate([part.table for part in parts], axis=1),
            Errors.concatenate([part.errors for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: slice | NDArray[Any]) -> "Summary":
        starts = self.starts[index]
        errors = self.errors.rearranged(len(starts), lambda array: array[..., index])
        return Summary(starts, self.ends[index], self.table[:, index], errors)

    @property
    def aggregates(self) -> Aggregates:
        return Aggregates._make(self.table)

    @property
    def is_weighted(self) -> bool:
        return self.errors.channels > 1

    def joined(self, firsts: Ints | Sequence[int] = (0,)) -> "Summary":
        """Joins the spans from each of these indexes up to the next. Within a run they are in order of time."""
        runs = SpanGroups(self.starts, self.ends, np.asarray(firsts))
        table = np.array(self.aggregates.joined(runs))
        return Summary(self.starts[runs.firsts], self.ends[runs.lasts], table, self.errors.joined(runs))

    def joined_at(self, boundaries: Ints) -> "Summary":
        """Joins spans that are in order into the periods between boundaries, which none of them straddles."""
        periods = np.searchsorted(boundaries, self.starts, side="right")
        return self.joined(np.flatnonzero(np.diff(periods, prepend=-1)))


def channels_of(averages: Averages, weight: Averages | None) -> list[Channel]:
    """The sums whose errors a summary keeps."""
    attributes = averages.attributes
    amount = [(averages, attributes.active_time * attributes.has_value)]
    if weight is None:
        return [amount]
    weight_time = weight.attributes.active_time * (weight.attributes.has_value & attributes.has_value)
    by_value = weight_time * finite_or_zero(weight.attributes.value)
    by_weight = weight_time * finite_or_zero(attributes.value)
    return [amount, [(averages, by_value), (weight, by_weight)], [(weight, weight_time)]]


def amount_mix(errors: Errors, factor: Floats | float) -> Floats:
    mix = np.zeros((errors.channels, errors.spans))
    mix[AMOUNT] = factor
    return mix


def _linear_uncertainty(averages: Averages) -> Floats:
    """Each interval's uncertainty if all its inputs were fully correlated (Molin 2008, Table 3)."""
    total = np.zeros(len(averages.attributes.value))
    for source, sensitivity, _ in averages.dependences.values():
        if source.components:
            variance = sum(
                c.size**2
                if c.edge_sizes is None
                else c.size**2 + np.einsum("kn,kn->n", c.edge_sizes, c.edge_sizes)
                for c in source.components
            )
            total += np.abs(sensitivity) * np.sqrt(variance)
    return total
