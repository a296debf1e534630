"""Draws errors of variance 1 in each distribution, and correlates them by a Gaussian copula."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy.special import erf

from streamavg.core.arrays import Floats
from streamavg.core.effects import DIVISORS, Distribution, Effect

# Each turns a rectangular variable into the distribution. Both lie between -1 and 1 (JCGM 101 6.4).
_SHAPES: dict[Distribution, Callable[[Floats], Floats]] = {
    "rectangular": lambda v: v,
    "triangular": lambda v: np.copysign(1 - np.sqrt(1 - np.abs(v)), v),
    "arcsine": lambda v: np.sin(np.pi / 2 * v),
}
_HERMITE_TERMS = 40
_MOST_LAGS = 1000


def independent(distribution: Distribution, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Draws independent errors with mean 0 and variance 1."""
    if distribution == "normal":
        return rng.standard_normal(shape)
    return DIVISORS[distribution] * _SHAPES[distribution](rng.uniform(-1, 1, shape))


def from_normal(distribution: Distribution, normal: Floats) -> Floats:
    """Returns the errors that have the same quantiles as these standard normal ones."""
    if distribution == "normal":
        return normal
    return DIVISORS[distribution] * _SHAPES[distribution](erf(normal / math.sqrt(2)))


def stated_correlations(effects: Sequence[Effect]) -> Floats:
    """Returns the matrix of the r that the model states between these effects."""
    rows, matrix = {effect.name: row for row, effect in enumerate(effects)}, np.eye(len(effects))
    for row, effect in enumerate(effects):
        for other, r in effect.correlated:
            if other in rows:
                matrix[row, rows[other]] = matrix[rows[other], row] = r
    return matrix


def square_root(correlations: Floats) -> Floats:
    """Returns a matrix A such that A Aᵀ is the correlation matrix.

    If the matrix is singular or not quite possible, its eigenvalues that are not positive are left out.
    """
    with suppress(np.linalg.LinAlgError):
        root = np.asarray(np.linalg.cholesky(correlations), float)
        if root.diagonal().min(initial=1) > 1e-6:
            return root
    values, vectors = np.linalg.eigh(correlations)
    root = vectors * np.sqrt(values * (values > 1e-12))
    return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))


def copula(effects: Sequence[Effect]) -> tuple[Floats, float]:
    """Returns the matrix that correlates independent normals so that their errors have the stated r.

    Distributions other than the normal cannot have every r. So the second result is the largest difference
    between a stated r and the one that is reached.
    """
    stated = stated_correlations(effects)
    pairs = {
        (i, j): _weights(effects[i].distribution, effects[j].distribution)
        for i, j in np.argwhere(np.triu(stated, 1)).tolist()
        if not effects[i].distribution == effects[j].distribution == "normal"
    }
    normal, grid = stated.copy(), np.linspace(-1, 1, 2001)
    for (i, j), weights in pairs.items():
        normal[i, j] = normal[j, i] = np.interp(stated[i, j], polynomial.polyval(grid, weights), grid)
    root = square_root(normal)
    reached = np.einsum("ik,jk", root, root)
    for (i, j), weights in pairs.items():
        reached[i, j] = reached[j, i] = polynomial.polyval(reached[i, j], weights)
    return root, float(np.abs(reached - stated).max(initial=0))


@cache
def normal_decay(distribution: Distribution, decay: float, intervals: int) -> float:
    """Returns the decay per interval of the normals behind errors with the correlation exp(-decay × lag).

    No single decay matches every lag. This one gives the right variance to the sum over all the intervals.
    """
    if distribution == "normal" or intervals < 2 or decay > 30:
        return decay
    longest = min(intervals - 1, math.ceil(30 / decay))
    lags, trials = np.linspace(1, longest, min(longest, _MOST_LAGS)), decay * np.linspace(1.05, 0.6, 200)
    correlations = polynomial.polyval(np.exp(-trials[:, None] * lags), _weights(distribution, distribution))
    pairs = intervals - lags
    return float(np.interp(np.exp(-decay * lags) @ pairs, correlations @ pairs, trials))


def _weights(first: Distribution, second: Distribution) -> Floats:
    """Returns the correlation of two errors as a polynomial in that of their normals (Mehler's formula)."""
    return _hermite_series(first) * _hermite_series(second)


@cache
def _hermite_series(distribution: Distribution) -> Floats:
    """Returns the coefficients of `from_normal` in orthonormal Hermite polynomials."""
    nodes, weights = hermite_e.hermegauss(200)
    norms = np.sqrt([float(math.factorial(order)) for order in range(_HERMITE_TERMS + 1)])
    series = (
        (weights * from_normal(distribution, nodes)) @ hermite_e.hermevander(nodes, _HERMITE_TERMS) / norms
    )
    return np.asarray(series / np.linalg.norm(series))
