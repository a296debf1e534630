"""The two ways to a period's energy in ISO 15112, and what separates them."""

import numpy as np

from streamavg.core.arrays import ratio
from streamavg.core.periods.row_fields import Estimate
from streamavg.core.periods.summary import AMOUNT, WEIGHT, WEIGHTED_SUM, Summary, amount_mix


def procedures(calorific_value: Summary, factor: float) -> dict[str, Estimate]:
    """From the calorific value weighted by the flow. `factor` turns flow × value × seconds into energy."""
    s, errors = calorific_value.aggregates, calorific_value.errors
    average = ratio(s.amount, s.valued_time)
    summed, averaged = amount_mix(errors, 0.0), amount_mix(errors, 0.0)
    summed[WEIGHTED_SUM] = factor
    averaged[AMOUNT] = factor * ratio(s.weight, s.valued_time, 0.0)
    averaged[WEIGHT] = factor * np.nan_to_num(average)
    increments = Estimate(np.where(s.valued_time > 0, factor * s.weighted_sum, np.nan), summed)
    by_average = Estimate(factor * s.weight * average, averaged)
    difference = Estimate(by_average.value - increments.value, averaged - summed)
    return {"increments": increments, "by_average": by_average, "difference": difference}
