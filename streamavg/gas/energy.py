"""Computes a period's energy by the two procedures of ISO 15112, and their difference."""

import numpy as np

from streamavg.core.arrays import ratio
from streamavg.core.periods.row_fields import Estimate
from streamavg.core.periods.summary import AMOUNT, WEIGHT, WEIGHTED_SUM, Summary, amount_mix


def procedures(calorific_value: Summary, factor: float) -> dict[str, Estimate]:
    """Returns the sum of increments, the volume times the average calorific value, and their difference.

    `calorific_value` must be weighted by the flow. `factor` turns flow × value × seconds into energy.
    """
    sums, errors = calorific_value.aggregates, calorific_value.errors
    average = ratio(sums.amount, sums.valued_time)
    summed, averaged = amount_mix(errors, 0.0), amount_mix(errors, 0.0)
    summed[WEIGHTED_SUM] = factor
    averaged[AMOUNT] = factor * ratio(sums.weight, sums.valued_time, 0.0)
    averaged[WEIGHT] = factor * np.nan_to_num(average)
    increments = Estimate(np.where(sums.valued_time > 0, factor * sums.weighted_sum, np.nan), summed)
    by_average = Estimate(factor * sums.weight * average, averaged)
    difference = Estimate(by_average.value - increments.value, averaged - summed)
    return {"increments": increments, "by_average": by_average, "difference": difference}
