"""The uncertainty of totalisation as an effect, whose size is estimated for each whole day."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from streamavg.core.arrays import Floats, Ints
from streamavg.core.averages import Attributes
from streamavg.core.effects import Component, totalisation_effect
from streamavg.core.sampling.totalisation import totalisation


def daily_component(
    owner: str, attributes: Attributes, edges: Ints, days: Iterable[slice], series: Callable[[slice], Floats]
) -> Component:
    """`days` are runs of intervals, and `series` gives the values of one. Other intervals get no error.

    The mean of a day has u_cal. Its u_det is one error for the day, and its u_ran one for each interval.
    """
    count = len(edges) - 1
    sizes, names, shared = np.zeros(count), np.zeros((4, count), np.int64), np.zeros((4, count))
    for day in days:
        has_value = attributes.has_value[day]
        if has_value.any():
            found, times = totalisation(series(day)), attributes.active_time[day] * has_value
            sizes[day] = has_value * found.u_ran * times.sum() / math.sqrt((times**2).sum())
            shared[1, day] = has_value * found.u_det
            names[1, day] = edges[day.start] * (shared[1, day] != 0)
    return Component(totalisation_effect(owner), sizes, names, shared)
