"""The tests for gross errors. They work on *whitened* imbalances, which are independent and have variance 1.

With r the imbalances and V their covariance, the whitened ones are y = W r, where WᵀW = V⁺. A suspect whose unit
bias moves r by g moves y by W g, its *direction*. So the global test is J = yᵀy. The score of a suspect is
Z = gᵀV⁺r / √(gᵀV⁺g), which is the length of y along its direction, and Z² is the generalised likelihood ratio.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamavg.core.arrays import Floats, ratio

# These limits are for variances of imbalances that are divided by the size of their terms.
_LEAST_SHARE_OF_LARGEST = 1e-13
_LEAST_VARIANCE = 1e-22
# Two directions are parallel if the cosine between them is this near to 1.
_PARALLEL = 1e-9
# A direction that keeps less than this part of its length has been explained by others.
_EXPLAINED = 1e-6


class Whitening(NamedTuple):
    """The orthonormal directions in which imbalances vary, as rows, and the standard deviation along each."""

    basis: Floats
    deviations: Floats
    # A direction with a smaller standard deviation than this has been taken to have none.
    resolution: float

    @staticmethod
    def of(covariance: Floats, least: float = 0.0) -> "Whitening":
        """Returns the whitening of imbalances that are divided by their terms' size. A variance up to `least` is 0."""
        variances, vectors = np.linalg.eigh(covariance)
        least = max(least, _LEAST_SHARE_OF_LARGEST * variances.max(initial=0.0), _LEAST_VARIANCE)
        varies = variances > least
        return Whitening(vectors[:, varies].T, np.sqrt(variances[varies]), least**0.5)

    @property
    def matrix(self) -> Floats:
        return self.basis / self.deviations[:, None]


class Suspect(NamedTuple):
    """A fault that explains the imbalances. It has several names if they cannot be told apart."""

    names: tuple[str, ...]
    score: float
    # For each name, these are the bias that it would have and the standard uncertainty of that.
    biases: tuple[float, ...]
    uncertainties: tuple[float, ...]
    # This is a leak with a higher score, if there is one.
    rival: str | None


def global_limit(dof: int, significance: float) -> float:
    """Returns the value that J stays below with the probability 1 - significance, from the χ² distribution."""
    # SciPy is slow to import, and `check` does not need it.
    from scipy.special import chdtri

    return float(chdtri(dof, significance)) if dof else 0.0


def score_limit(count: int, significance: float) -> float:
    """Returns the limit for the largest of some two-sided normal scores, by Šidák's rule."""
    return -NormalDist().inv_cdf((1 - (1 - significance) ** (1 / count)) / 2)


def parallel_groups(directions: Floats) -> list[list[int]]:
    """Returns the columns that are not 0, in groups that are parallel."""
    lengths = np.linalg.norm(directions, axis=0)
    units = ratio(directions, lengths, 0.0)
    is_parallel = np.abs(units.T @ units) > 1 - _PARALLEL
    groups: dict[int, list[int]] = {}
    for column in np.flatnonzero(lengths).tolist():
        groups.setdefault(int(is_parallel[column].argmax()), []).append(column)
    return list(groups.values())


def scores_of(whitened: Floats, directions: Floats) -> Floats:
    """Returns Z for each direction, and NaN for one that is 0."""
    return ratio(whitened @ directions, np.linalg.norm(directions, axis=0))


def serial_elimination(
    whitened: Floats, directions: Floats, names: Sequence[str], meters: int, significance: float
) -> list[Suspect]:
    """While the global test fails, names the largest score above the limit and frees its bias.

    The first columns are `meters`, and the rest are leaks. Meters fail more often than pipes do. So a meter whose
    fault alone would make the test pass is named before a leak with a higher score.
    """
    suspects: list[Suspect] = []
    dof, first_lengths = len(whitened), np.linalg.norm(directions, axis=0)
    while dof and whitened @ whitened > global_limit(dof, significance):
        if not (groups := parallel_groups(directions)):
            break
        scores, lengths = scores_of(whitened, directions), np.linalg.norm(directions, axis=0)
        groups.sort(key=lambda group: -abs(scores[group[0]]))
        of_meters = [group for group in groups if group[0] < meters]
        group, count = groups[0], len(groups)
        if of_meters:
            left = whitened @ whitened - scores[of_meters[0][0]] ** 2
            is_enough = dof == 1 or left <= global_limit(dof - 1, significance)
            is_above = abs(scores[of_meters[0][0]]) > score_limit(len(of_meters), significance)
            if group is of_meters[0] or (is_enough and is_above):
                group, count = of_meters[0], len(of_meters)
        if abs(scores[group[0]]) <= score_limit(count, significance):
            break
        rival = None if group is groups[0] else names[groups[0][0]]
        biases, uncertainties = scores[group] / lengths[group], 1 / lengths[group]
        own_names = tuple(names[column] for column in group)
        suspects.append(
            Suspect(
                own_names,
                float(scores[group[0]]),
                tuple(biases.tolist()),
                tuple(uncertainties.tolist()),
                rival,
            )
        )
        freed = directions[:, group[0]] / lengths[group[0]]
        whitened = whitened - freed * (freed @ whitened)
        directions = directions - np.outer(freed, freed @ directions)
        directions *= np.linalg.norm(directions, axis=0) > _EXPLAINED * first_lengths
        dof -= 1
    return suspects


def local_test(adjustment: Floats, adjustment_variance: Floats, measured_variance: Floats) -> Floats:
    """Returns the local test of VDI 2048, whose limit is 1.96. It is shown, but it raises no alarm."""
    return ratio(np.abs(adjustment), np.sqrt(np.maximum(adjustment_variance, measured_variance / 10)))
