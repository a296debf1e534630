"""The two customary estimates of a period's uncertainty, which a budget shows beside the exact one.

Each is a sum over the unit intervals, so it joins by adding. With c the weights and u the intervals' uncertainties,
a summary keeps Σ(c u)² and Σ|c| u. The `divisor` is Σc for a mean.
"""

import math

import numpy as np

from streamavg.core.arrays import Floats
from streamavg.core.averages import Averages
from streamavg.core.uncertainty.propagation import linear_uncertainty


def shortcut_terms(weights: Floats, uncertainty: Floats, averages: Averages) -> tuple[Floats, Floats]:
    """Returns what each interval adds to the sums of `if_independent` and `if_fully_correlated`."""
    return (weights * uncertainty) ** 2, np.abs(weights) * linear_uncertainty(averages)


def if_independent(independent_squares: float, divisor: float) -> float:
    """Returns the uncertainty if no two intervals shared an error (Molin 2008 eq. 4.5)."""
    return math.sqrt(independent_squares) / divisor


def if_fully_correlated(correlated_sum: float, divisor: float) -> float:
    """Returns the uncertainty if all intervals and all inputs were fully correlated (Molin 2008 eq. 4.6)."""
    return correlated_sum / divisor
