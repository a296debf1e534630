"""The correlation of a stationary ARMA process: xₜ = Σ arᵢ xₜ₋ᵢ + eₜ + Σ maⱼ eₜ₋ⱼ (Met4H2 11.1.4)."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from streamavg.core.arrays import Floats

# This limits both `ar` and `ma`. It is the size of a stored state, so it is part of the store's format.
HIGHEST_ORDER = 8


def slowest_decay(ar: Sequence[float]) -> float:
    """Returns the share of the process's slowest swing or drift that is left after one step."""
    return float(np.abs(np.roots([1.0, *(-a for a in ar)])).max(initial=0.0))


def is_stationary(ar: Sequence[float]) -> bool:
    """Tells whether every swing and drift of the process dies away."""
    return slowest_decay(ar) < 1 - 1e-7


@lru_cache(maxsize=1024)
def recursion(ar: tuple[float, ...], ma: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Returns the correlations at lags 1 to HIGHEST_ORDER, and the matrix that moves them on by one lag."""
    size = HIGHEST_ORDER + 1
    phi, theta, psi = np.zeros((3, size))
    phi[1 : len(ar) + 1], theta[: len(ma) + 1] = ar, (1.0, *ma)
    for lag in range(size):
        psi[lag] = theta[lag] + phi[1 : lag + 1] @ psi[:lag][::-1]
    # γ(k) - Σ φᵢ γ(|k - i|) = Σ θⱼ ψⱼ₋ₖ, with ψ the response to one impulse.
    system, lags = np.eye(size), np.arange(size)
    np.subtract.at(system, (lags[:, None], np.abs(lags[:, None] - lags)), phi)
    covariances = np.linalg.solve(system, [theta[lag:] @ psi[: size - lag] for lag in lags])
    onward = np.eye(HIGHEST_ORDER, k=1)
    onward[-1] = phi[:0:-1]
    return covariances[1:] / covariances[0], onward


def correlations(ar: tuple[float, ...], ma: tuple[float, ...], count: int) -> Floats:
    """Returns the correlations at the first `count` lags, from lag 0."""
    window, onward = recursion(ar, ma)
    windows = window[:, None]
    while windows.shape[1] < count:
        windows, onward = np.hstack((windows, onward @ windows)), onward @ onward
    return np.append(1.0, windows[0])[:count]
