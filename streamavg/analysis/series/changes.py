"""Change points (Met4H2 11.3), judged against the series' own serial correlation.

A correlated series wanders, and the usual penalty would cut it at every turn. So the penalty is in
proportion to the long-run variance of what is left once the real changes are taken out.
"""

import math
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import ruptures
from numpy.lib.stride_tricks import sliding_window_view

from streamavg.core.arrays import Floats

Search = Literal["pelt", "binseg"]

# A segment must be long enough for a model (11.3.4).
SHORTEST_SEGMENT = 30
MOST_CHANGES = 64
_MOST_CHANGES_OF_SPREAD = 8
_MOST_GRADUAL = 4
_MOST_BLOCKS = 1000
# Each change costs this times log(points). The usual factor of 2 cuts short series too often.
_PENALTY = 3.0
_HIGHEST_AR_ORDER = 12
# A segment must be worth at least this many independent points.
_FEWEST_INDEPENDENT = 10
# A variance below this part of that of the whole series comes from rounding.
_LEAST_VARIANCE = 1e-10


class _Segmentation(NamedTuple):
    """The score of one candidate set of changes. The least BIC sorts first."""

    bic: float
    long_run_variance: float
    # How many independent points an average segment is worth.
    independent_points: float
    changes: int


def change_points(values: Floats) -> list[int]:
    """Returns the indexes at which the spread or the level changes, found by PELT.

    Each index is the first point of a new segment.
    """
    moves = np.abs(np.diff(values, append=values[-2]))
    # A jump in level is clipped. On a log scale, a noisy stretch scatters no more than a calm one.
    moves = np.minimum(moves, np.quantile(moves, 0.98))
    moves = np.log(moves / (moves.mean() or 1.0) + 0.1)
    of_spread = level_changes(moves.round(6), "pelt", _MOST_CHANGES_OF_SPREAD)
    cuts = _moved_to_best(values, of_spread, 2 * SHORTEST_SEGMENT, by_spread=True)
    spare = MOST_CHANGES - len(cuts)
    for start, end in pairwise([0, *cuts, len(values)]):
        most = spare * (end - start) // len(values)
        cuts += [start + cut for cut in level_changes(values[start:end], "pelt", most)]
    return sorted(cuts)


def level_changes(values: Floats, search: Search, most: int = MOST_CHANGES) -> list[int]:
    """Returns the indexes of at most `most` changes of level.

    A long series is searched by the means of blocks, and each change is then moved to its exact point.
    """
    if len(values) < 2 * SHORTEST_SEGMENT or not np.ptp(values) or not most:
        return []
    values = (values - values.mean()) / values.std()
    means, size = block_means(values, _MOST_BLOCKS)
    shortest = max(2, math.ceil(SHORTEST_SEGMENT / size))
    # This is PELT with the least-squares cost, compiled.
    pelt = ruptures.KernelCPD("linear", min_size=shortest).fit(means)
    penalty = _penalty(means, [pelt.predict(pen=len(means) * 0.5**power)[:-1] for power in range(24)])
    searcher = pelt if search == "pelt" else ruptures.Binseg("l2", min_size=shortest, jump=1).fit(means)
    while len(found := searcher.predict(pen=penalty)[:-1]) > most:
        penalty *= 1.5
    cuts = _moved_to_best(values, [int(cut) * size for cut in found], 2 * size)
    return _without_needless(values, cuts, 2 * size, penalty * size)


def block_means(values: Floats, most: int) -> tuple[Floats, int]:
    """Returns the means of at most `most` equal blocks, and the size of one. A short last block is left out."""
    size = math.ceil(len(values) / most)
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1), size


def deviations(values: Floats, cuts: list[int]) -> Floats:
    """Returns each value minus the mean of its segment."""
    return np.concatenate([part - part.mean() for part in np.split(values, cuts)])


def _penalty(values: Floats, candidates: list[list[int]]) -> float:
    """Returns the penalty for one change.

    It comes from the candidate segmentation that has the least BIC when its errors are taken as
    autoregressive.
    """
    per_change, scored = _PENALTY * math.log(len(values)), []
    order = min(2 + len(values) // 60, _HIGHEST_AR_ORDER)
    for cuts in {(), *map(tuple, candidates)}:
        rest = deviations(values, list(cuts))
        lagged = sliding_window_view(rest, order + 1)
        # The fit uses the normal equations, which are too small for numpy to start threads.
        moments = np.einsum("ti,tj->ij", lagged, lagged) / len(lagged)
        ar = np.linalg.lstsq(moments[:-1, :-1], moments[:-1, -1])[0]
        innovation = max(float(moments[-1, -1] - ar @ moments[:-1, -1]), _LEAST_VARIANCE)
        long_run = max(innovation / max(1 - ar.sum(), _LEAST_VARIANCE) ** 2, rest.var(), _LEAST_VARIANCE)
        score = len(values) * math.log(innovation) + per_change * len(cuts)
        independent = len(values) * rest.var() / long_run / (len(cuts) + 1)
        scored.append(_Segmentation(score, float(long_run), independent, len(cuts)))
    # A model with a very long memory explains any gradual change, so a few steady segments are preferred (11.3.1).
    if min(scored).independent_points < _FEWEST_INDEPENDENT / 3:
        scored = [
            s for s in scored if s.independent_points >= _FEWEST_INDEPENDENT and s.changes <= _MOST_GRADUAL
        ] or scored
    return per_change * min(scored).long_run_variance


def _without_needless(values: Floats, cuts: list[int], reach: int, penalty: float) -> list[int]:
    """Merges pairs of close cuts, because a change inside a block is found at both ends of the block."""
    bounds, index = [0, *cuts, len(values)], 1
    while index < len(bounds) - 2:
        start, first, second, end = bounds[index - 1 : index + 3]
        if second - first <= reach + SHORTEST_SEGMENT:
            part, pair = values[start:end], [first - start, second - start]
            single = _moved_to_best(part, pair[:1], reach + SHORTEST_SEGMENT)
            if (deviations(part, single) ** 2).sum() < (deviations(part, pair) ** 2).sum() + penalty:
                bounds[index : index + 2] = [start + single[0]]
                continue
        index += 1
    return bounds[1:-1]


def _moved_to_best(values: Floats, cuts: list[int], reach: int, by_spread: bool = False) -> list[int]:
    """Moves each cut to its most likely place within `reach` points.

    The points are taken as normal, with one mean for each segment. With `by_spread`, each segment also has
    its own variance.
    """
    bounds = [0, *cuts, len(values)]
    for index in range(1, len(bounds) - 1):
        start, cut, end = bounds[index - 1 : index + 2]
        part = values[start:end] - values[start:end].mean()
        left = np.arange(
            max(cut - start - reach, SHORTEST_SEGMENT), min(cut + reach, end - SHORTEST_SEGMENT) - start + 1
        )
        right, whole = len(part) - left, part @ part
        sums, squares = np.cumsum(part)[left - 1], np.cumsum(part**2)[left - 1]
        before, after = squares - sums**2 / left, whole - squares - sums**2 / right
        cost = before + after
        if by_spread:
            floor = _LEAST_VARIANCE * whole + np.finfo(float).tiny
            cost = left * np.log((before + floor) / left) + right * np.log((after + floor) / right)
        bounds[index] = start + int(left[np.argmin(cost)])
    return bounds[1:-1]
