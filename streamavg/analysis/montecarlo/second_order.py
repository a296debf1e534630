"""Finds the next terms of the law of propagation (JCGM 100 5.1.2, note) from differences of the model's
values.

With independent errors of size 1, the terms are the sum over all pairs (a, b) of ½ f_ab² + f_b f_baa, where
f_a is the derivative by a. The mean of that expression over pairs of independent draws is the same sum. It is
used where the pairs are too many to add up.
"""

from collections.abc import Iterator

import numpy as np

from streamavg.analysis.montecarlo.experiment import Experiment
from streamavg.analysis.montecarlo.sampling import Sampler
from streamavg.core.arrays import Floats

# The step, in standard uncertainties, is small against the curvature and large against rounding.
_STEP = 0.1
_MIXES = [(a * _STEP, b * _STEP) for b in (1, -1) for a in (1, 0, -1)]
_PAIRS_AT_ONCE = 4096
_FEWEST_PAIRS = 2048


def second_order_variance(experiment: Experiment, seed: int, most_draws: int) -> tuple[Floats, bool]:
    """Returns what to add to the variances of the value and the total, and whether all pairs were used."""
    inventory, most_pairs = experiment.inventory, max(min(most_draws, 2**20) // len(_MIXES), _FEWEST_PAIRS)
    is_whole = not inventory.passing and len(inventory.rows) ** 2 <= most_pairs
    pairs = _all_pairs(experiment) if is_whole else _drawn_pairs(experiment, seed, most_pairs)
    sums, count = np.zeros(2), 0
    for samplers in pairs:
        # These have b moved up and down. Each is indexed by (a up, unmoved or down; value or total; pair).
        up, down = np.moveaxis(experiment.figures(samplers, _MIXES), 1, 0).reshape(2, 3, 2, -1)
        by_b = (up - down) / (2 * _STEP)
        by_ab = (by_b[0] - by_b[2]) / (2 * _STEP)
        by_baa = (by_b[0] - 2 * by_b[1] + by_b[2]) / _STEP**2
        sums += (by_ab**2 / 2 + by_b[1] * by_baa).sum(axis=-1)
        count += samplers[0].draws
    return sums if is_whole else sums / count, is_whole


def _all_pairs(experiment: Experiment) -> Iterator[list[Sampler]]:
    errors = experiment.inventory.unit_errors()
    for first in range(0, errors.size, _PAIRS_AT_ONCE):
        columns = np.divmod(np.arange(first, min(first + _PAIRS_AT_ONCE, errors.size)), len(errors))
        yield [Sampler(experiment.inventory, [0], len(own), errors[:, own]) for own in columns]


def _drawn_pairs(experiment: Experiment, seed: int, count: int) -> Iterator[list[Sampler]]:
    for batch, first in enumerate(range(0, count, _PAIRS_AT_ONCE)):
        draws = min(_PAIRS_AT_ONCE, count - first)
        yield [Sampler(experiment.inventory, [seed, stream, batch], draws) for stream in (1, 2)]
