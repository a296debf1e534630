"""All that a span of time keeps besides its errors, in a form that joins. Times are in seconds."""

from typing import NamedTuple

import numpy as np

from streamavg.core.arrays import Floats, finite_or_zero, ratio
from streamavg.core.averages import COMPLETENESS_TOLERANCE, Attributes, with_missing_time
from streamavg.core.times import SECOND
from streamavg.core.uncertainty.span_groups import SpanGroups


class Aggregates(NamedTuple):
    """One element a span. The order of the fields is part of the store's format."""

    # These add up. With a the active time, x the value, and w the weight (a, unless the model names one):
    active_time: Floats
    missing_time: Floats
    estimated_time: Floats
    valued_time: Floats
    bad_time: Floats
    # Σ completeness × length
    complete_time: Floats
    # Σ a x, Σ w, Σ |w|, Σ w x and Σ (w × confidence)²
    amount: Floats
    weight: Floats
    absolute_weight: Floats
    weighted_sum: Floats
    confidence_squares: Floats
    # The two customary shortcuts: Σ (w u)², and Σ |w| × the inputs' uncertainties added linearly.
    independent_squares: Floats
    correlated_sum: Floats
    # The number of good intervals with a value.
    good_count: Floats

    # Over those: means and centred second moments of the value and of the time since the span's start.
    # The mean is kept as its distance from `first_good`, so that 1e9 ± 1e-3 loses nothing.
    mean_offset: Floats
    mean_time: Floats
    value_moment: Floats
    time_moment: Floats
    co_moment: Floats
    # NaN where there is none.
    minimum: Floats
    minimum_time: Floats
    maximum: Floats
    maximum_time: Floats
    first_good: Floats
    last_good: Floats

    first: Floats
    last: Floats
    worst_completeness: Floats
    # Of a span that is one unit interval.
    unit_variance: Floats
    unit_confidence_squared: Floats

    @staticmethod
    def of_intervals(
        attributes: Attributes,
        completeness: Floats,
        lengths: Floats,
        weight: Floats,
        uncertainty: Floats,
        linear_uncertainty: Floats,
        lacking_time: Floats,
    ) -> "Aggregates":
        """Returns the aggregates of unit intervals. `lacking_time` is `Averages.missing_time`."""
        has_value, value = attributes.has_value, finite_or_zero(attributes.value)
        valued_time = attributes.active_time * has_value
        active_time = with_missing_time(attributes.active_time, lacking_time, lengths)
        # Time that is missing is not estimated as well.
        estimated_time = (active_time * (1 - completeness) - lacking_time) * has_value
        is_estimated = estimated_time > COMPLETENESS_TOLERANCE * lengths * (lacking_time > 0)
        counted = has_value & attributes.good
        good_value, at_start = np.where(counted, value, np.nan), np.where(counted, 0.0, np.nan)
        zeros = np.zeros(len(value))
        return Aggregates(
            active_time=active_time,
            missing_time=np.where(has_value, lacking_time, active_time),
            estimated_time=np.where(is_estimated, estimated_time, 0.0),
            valued_time=valued_time,
            bad_time=lengths * ~attributes.good,
            complete_time=lengths * completeness,
            amount=valued_time * value,
            weight=weight,
            absolute_weight=np.abs(weight),
            weighted_sum=weight * value,
            confidence_squares=weight**2 * attributes.confidence_squared,
            independent_squares=(weight * uncertainty) ** 2,
            correlated_sum=np.abs(weight) * linear_uncertainty,
            good_count=counted.astype(float),
            mean_offset=zeros,
            mean_time=zeros,
            value_moment=zeros,
            time_moment=zeros,
            co_moment=zeros,
            minimum=good_value,
            minimum_time=at_start,
            maximum=good_value,
            maximum_time=at_start,
            first_good=good_value,
            last_good=good_value,
            first=attributes.value,
            last=attributes.value,
            worst_completeness=completeness,
            unit_variance=attributes.variance,
            unit_confidence_squared=attributes.confidence_squared,
        )

    def joined(self, runs: SpanGroups) -> "Aggregates":
        sums = runs.sums(np.array(self[:_ADDITIVE]))
        count, since = sums[-1], runs.since_group_start / SECOND
        first_good = runs.first_of(self.first_good)

        # Chan, Golub and LeVeque 1979: the parts' moments, plus those of their means about the whole's.
        offsets = finite_or_zero(self.first_good - first_good[runs.of_span]) + self.mean_offset
        times = since + self.mean_time
        mean_offset = ratio(runs.sums(self.good_count * offsets), count, 0.0)
        mean_time = ratio(runs.sums(self.good_count * times), count, 0.0)
        offsets, times = offsets - mean_offset[runs.of_span], times - mean_time[runs.of_span]

        def extreme(pick: np.ufunc, values: Floats, when: Floats) -> tuple[Floats, Floats]:
            best = runs.reduce(pick, values)
            return best, runs.first_of(np.where(values == best[runs.of_span], since + when, np.nan))

        rest = (
            mean_offset,
            mean_time,
            runs.sums(self.value_moment + self.good_count * offsets**2),
            runs.sums(self.time_moment + self.good_count * times**2),
            runs.sums(self.co_moment + self.good_count * offsets * times),
            *extreme(np.fmin, self.minimum, self.minimum_time),
            *extreme(np.fmax, self.maximum, self.maximum_time),
            first_good,
            runs.last_of(self.last_good),
            runs.first_of(self.first),
            runs.last_of(self.last),
            runs.reduce(np.minimum, self.worst_completeness),
            np.zeros(len(runs)),
            np.zeros(len(runs)),
        )
        return Aggregates._make((*sums, *rest))


_ADDITIVE = Aggregates._fields.index("good_count") + 1
