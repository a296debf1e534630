"""The weights of alternatives, the test of their consistency, and what follows if it fails (Molin 2008, chapter 5).

Molin drops the most uncertain candidate after a conflict. A meter with an uncertainty in percent that fails low
has the *smallest* uncertainty, so that rule keeps it. Here candidates that agree outvote one that does not.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from streamavg.core.arrays import Bools, Floats, ratio

Combine = Literal["first", "mean", "optimal"]
OnConflict = Literal["drop", "inflate"]

# Differences this small, relative to what is compared, are rounding and decide nothing.
_NEGLIGIBLE = 1e-12
# Two values agree within this many standard uncertainties of their difference, and are far apart beyond the next.
_AGREE, _FAR = 2, 4
# Two candidates also agree against a third if they are this much closer to each other than to it.
_CLOSER = 3
# A candidate is less precise than another only if its uncertainty is larger by this factor.
_LESS_PRECISE = 1 + 1e-9
# The search for the least inflation starts at this share of the squared spread, grows, and is then bisected.
_FIRST_INFLATION, _GROWTH, _BISECTIONS = 2.0**-30, 1.5, 50


class Weighing(NamedTuple):
    """The weights by (alternative, interval), the variance added to each, and where there was a conflict."""

    weights: Floats
    added_variance: Floats
    conflict: Bools


def optimal_weights(variances: Floats, candidates: Bools) -> Floats:
    """Returns weights in proportion to 1/u² (Molin 2008 eq. 5.8, whose fraction is printed upside down).

    Candidates without uncertainty share all the weight.
    """
    exact = candidates & (variances <= 0)
    return _normalised(np.where(exact.any(axis=0), exact, ratio(candidates, variances, 0.0)))


def first_of(marked: Bools) -> Bools:
    """Keeps only the first mark in each interval."""
    first: Bools = marked & (marked.cumsum(axis=0) == 1)
    return first


@dataclass(frozen=True, slots=True)
class Consistency:
    """Values by (alternative, interval), and their covariances by (alternative, alternative, interval).

    The methods take `candidates`, which marks the alternatives that count in each interval.
    """

    values: Floats
    covariance: Floats
    combine: Combine

    @property
    def variances(self) -> Floats:
        return np.diagonal(self.covariance).T

    def weighing(self, candidates: Bools, on_conflict: OnConflict) -> Weighing:
        """Returns the weights of a consistent combination."""
        conflict = ~self._consistent(candidates)
        added = np.zeros(len(conflict))
        if on_conflict == "inflate":
            added[conflict] = self._only(conflict)._least_inflation(candidates[:, conflict])
            return Weighing(self._inflated(added)._final_weights(candidates), added, conflict)
        failing, candidates = conflict, candidates.copy()
        while failing.any():
            candidates[:, failing] &= ~self._only(failing)._to_drop(candidates[:, failing])
            failing = ~self._consistent(candidates)
        return Weighing(self._final_weights(candidates), added, conflict)

    def _only(self, intervals: Bools) -> "Consistency":
        return replace(self, values=self.values[:, intervals], covariance=self.covariance[..., intervals])

    def _weights(self, candidates: Bools) -> Floats:
        if self.combine == "optimal":
            return optimal_weights(self.variances, candidates)
        return _normalised(candidates.astype(float))

    def _final_weights(self, candidates: Bools) -> Floats:
        """Returns the weights, with a mean replaced by the best candidate where that is less uncertain."""
        weights = self._weights(candidates)
        if self.combine != "mean":
            return weights
        variances = np.where(candidates, self.variances, np.inf)
        least = variances.min(axis=0)
        best = first_of(variances <= least * (1 + _NEGLIGIBLE))
        of_mean = np.einsum("in,ijn,jn->n", weights, self.covariance, weights)
        return np.where(least < of_mean * (1 - _NEGLIGIBLE), best, weights)

    def _consistent(self, candidates: Bools) -> Bools:
        """Tells where |x - y| ≤ 2 u(x - y) for every candidate x and their combination y."""
        weights = self._weights(candidates)
        with_result = np.einsum("ijn,jn->in", self.covariance, weights)
        variances = self.variances - 2 * with_result + (weights * with_result).sum(axis=0)
        distances = np.abs(self.values - (weights * self.values).sum(axis=0))
        allowed = _AGREE * np.sqrt(np.maximum(variances, 0)) + _NEGLIGIBLE * np.abs(self.values)
        consistent: Bools = ((distances <= allowed) | ~candidates).all(axis=0) | (candidates.sum(axis=0) < 2)
        return consistent

    def _to_drop(self, candidates: Bools) -> Bools:
        """Marks one candidate in each interval: the outvoted one, or else the least precise."""
        outvoted = self._outvoted(candidates)
        return self._least_precise(np.where(outvoted.any(axis=0), outvoted, candidates))

    def _outvoted(self, candidates: Bools) -> Bools:
        """Marks the candidates that are far from two others which agree.

        Two groups can outvote each other. Only those who are far from the most others are marked, so the larger wins.
        """
        distances = np.abs(self.values[:, None] - self.values)
        variances = self.variances[:, None] + self.variances - 2 * self.covariance
        uncertainties, rounding = np.sqrt(np.maximum(variances, 0)), _NEGLIGIBLE * np.abs(self.values)
        far = (distances > _FAR * uncertainties + rounding) & candidates[:, None] & candidates
        agree = distances <= _AGREE * uncertainties + rounding
        outvoted = np.zeros_like(candidates)
        for j, k in combinations(range(len(candidates)), 2):
            are_closer = _CLOSER * distances[j, k] <= np.minimum(distances[j], distances[k])
            outvoted |= far[j] & far[k] & (agree[j, k] | are_closer)
        opponents = far.sum(axis=0) * outvoted
        outvoted &= opponents == opponents.max(axis=0)
        return outvoted

    def _least_precise(self, candidates: Bools) -> Bools:
        """Marks the last candidate, unless an earlier one is clearly worse.

        It is worse if it reads exactly 0, as a dead meter does, or if it is more uncertain both absolutely and
        relative to its value. One that reads 0 keeps the place.
        """
        sizes, uncertainties = np.abs(self.values), np.sqrt(np.maximum(self.variances, 0))
        intervals = np.arange(candidates.shape[1])
        worst = len(candidates) - 1 - candidates[::-1].argmax(axis=0)
        for row in reversed(range(len(candidates))):
            size, limit = sizes[worst, intervals], _LESS_PRECISE * uncertainties[worst, intervals]
            is_worse = (uncertainties[row] > limit) & (uncertainties[row] * size > limit * sizes[row])
            worst = np.where(candidates[row] & (size != 0) & (is_worse | (sizes[row] == 0)), row, worst)
        marked = np.zeros_like(candidates)
        marked[worst, intervals] = True
        return marked

    def _inflated(self, added: Floats) -> "Consistency":
        return replace(self, covariance=self.covariance + np.eye(len(self.values))[:, :, None] * added)

    def _least_inflation(self, candidates: Bools) -> Floats:
        """Returns the least variance that passes the test when it is added to each candidate.

        Passing need not be monotonic, so the search steps up to the first variance that passes, and then bisects.
        """
        spread = np.where(candidates, self.values, -np.inf).max(axis=0)
        spread -= np.where(candidates, self.values, np.inf).min(axis=0)
        low, high = np.zeros(len(spread)), spread**2 * _FIRST_INFLATION
        while (failing := ~self._inflated(high)._consistent(candidates) & np.isfinite(high)).any():
            low = np.where(failing, high, low)
            high = np.where(failing, _GROWTH * high + np.finfo(float).tiny, high)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            passes = self._inflated(middle)._consistent(candidates)
            low, high = np.where(passes, low, middle), np.where(passes, middle, high)
        return np.asarray(high)


def _normalised(shares: Floats) -> Floats:
    return ratio(shares, shares.sum(axis=0), 0.0)
