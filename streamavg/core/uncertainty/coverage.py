"""Degrees of freedom and the coverage factor (JCGM 100 annex G)."""

import math

import numpy as np

from streamavg.core.arrays import Floats, Ints, ratio

_BELOW_TWO_SIGMA = (1 + math.erf(math.sqrt(2))) / 2


def welch_satterthwaite(variances: Floats, dofs: Floats) -> Floats:
    """Returns the effective degrees of freedom of a sum of independent parts (JCGM 100 eq. G.2b).

    Both arrays are by (part, span). The result is infinite where no part with finite degrees of freedom contributes.
    """
    shares = ratio(variances, variances.sum(axis=0), 0.0)
    return ratio(1.0, (shares**2 / dofs).sum(axis=0), np.inf)


def student_quantile(dof: Floats | Ints, probability: float) -> Floats:
    """Returns the value that Student's t stays below with this probability."""
    # SciPy is slow to import, and `check` does not need it.
    from scipy.special import stdtrit

    return np.asarray(stdtrit(dof, probability))


def coverage_factor(dof: Floats) -> Floats:
    """Returns k for a coverage of 95.45 %, from Student's t (JCGM 100 G.3). It is 2 for infinite `dof`."""
    factor = np.full(len(dof), 2.0)
    finite = np.isfinite(dof)
    if finite.any():
        factor[finite] = student_quantile(dof[finite], _BELOW_TWO_SIGMA)
    return factor
