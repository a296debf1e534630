"""Degrees of freedom and the coverage factor (JCGM 100 annex G)."""

import math

import numpy as np

from streamavg.core.arrays import Floats, Ints

_BELOW_TWO_SIGMA = (1 + math.erf(math.sqrt(2))) / 2


def student_quantile(dof: Floats | Ints, probability: float) -> Floats:
    # Imported here, as it takes a sixth of the time that `check` may.
    from scipy.special import stdtrit

    return np.asarray(stdtrit(dof, probability))


def coverage_factor(dof: Floats) -> Floats:
    """Student's t for the probability that a normal variable has within ±2."""
    factor = np.full(len(dof), 2.0)
    finite = np.isfinite(dof)
    if finite.any():
        factor[finite] = student_quantile(dof[finite], _BELOW_TWO_SIGMA)
    return factor
