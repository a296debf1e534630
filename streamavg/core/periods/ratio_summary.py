"""The summary of a ratio of two totals.

With N and D the amounts of an interval, ΣN / ΣD is the mean of the quotients N / D weighted by D. So a ratio is kept
as a weighted average is, and is joined, stored and read by the same code. But its weighted sum is N itself, and not
D times the quotient. So an interval in which D is 0 still adds its N, with its errors.
"""

import numpy as np

from streamavg.core.arithmetic.operators import NONLINEAR_PENALTY
from streamavg.core.arithmetic.ratio import RatioTerm
from streamavg.core.arrays import Ints, finite_or_zero
from streamavg.core.averages import Averages, chain_rule
from streamavg.core.periods.aggregates import Aggregates
from streamavg.core.periods.shortcuts import shortcut_terms
from streamavg.core.periods.summary import WEIGHT, WEIGHTED_SUM, Summary, amount_mix
from streamavg.core.times import SECOND
from streamavg.core.uncertainty.propagation import Channel, Errors


def ratio_channels(quotient: Averages, dividend: RatioTerm, divisor: RatioTerm) -> list[Channel]:
    """Returns the sums whose errors the summary of a ratio keeps."""
    return [[(quotient, quotient.attributes.active_time)], [dividend], [divisor]]


def ratio_summary(quotient: Averages, dividend: RatioTerm, divisor: RatioTerm, edges: Ints) -> Summary:
    """Returns one span for each unit interval."""
    own, lengths = quotient.attributes, np.diff(edges)
    value, zeros = finite_or_zero(own.value), np.zeros(len(lengths))
    errors = Errors.of_intervals(ratio_channels(quotient, dividend, divisor), lengths)
    above, below = (
        factors * finite_or_zero(averages.attributes.value) for averages, factors in (dividend, divisor)
    )

    # D times the error of the quotient is the error of N - quotient × D. That exists where D is 0 too.
    parts = [(dividend.averages, dividend.factors), (divisor.averages, -value * divisor.factors)]
    running_time = np.maximum(*(averages.attributes.active_time for averages, _ in parts))
    residual = Averages(
        own._replace(
            value=np.where(own.is_missing | (running_time == 0), np.nan, 0.0),
            active_time=np.where(own.is_missing, own.active_time, running_time),
        ),
        chain_rule((averages, factors, averages.attributes.has_value) for averages, factors in parts),
    )
    mix = amount_mix(errors, 0.0)
    mix[WEIGHTED_SUM], mix[WEIGHT] = 1.0, -value
    shortcuts = shortcut_terms(zeros + 1, errors.covariance(mix).uncertainty, residual)
    confidence_squares = sum(factors**2 * one.attributes.confidence_squared for one, factors in parts)

    # The statistics are those of the quotients. The times and the completeness are those of all that counts.
    of_counted = Aggregates.of_intervals(
        residual.attributes, residual.completeness, lengths / SECOND, below, *shortcuts, zeros
    )
    of_quotients = Aggregates.of_intervals(
        own, residual.completeness, lengths / SECOND, below, *shortcuts, zeros
    )
    aggregates = of_quotients._replace(
        active_time=of_counted.active_time,
        estimated_time=of_counted.estimated_time,
        valued_time=of_counted.valued_time,
        weighted_sum=above,
        confidence_squares=NONLINEAR_PENALTY * (zeros + confidence_squares),
    )
    return Summary(edges[:-1], edges[1:], np.array(aggregates), errors)
