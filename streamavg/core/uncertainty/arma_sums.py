"""The fold of errors that follow an ARMA model (Met4H2 clause 12)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streamavg.core.arrays import Floats, Ints
from streamavg.core.effects import Effect
from streamavg.core.uncertainty.arma import HIGHEST_ORDER, recursion
from streamavg.core.uncertainty.span_groups import SpanGroups
from streamavg.core.uncertainty.time_correlation import ErrorSums, Terms, mixed_twice, products_of, sizes_of


@dataclass(frozen=True)
class ArmaSums(ErrorSums):
    """One error an interval. This is `ExponentialSums` with a vector for each sum, and a matrix for the discount.

    `to_end` holds the covariances of a span's sum with the errors of the intervals that come next. The
    model's recursion gives all later ones from those, so `to_start` can be the weights that turn the same
    of an earlier span into its covariance with this one. Both are by (channel, lag, effect, span).
    """

    products: Floats
    to_start: Floats
    to_end: Floats

    @classmethod
    def zeros(cls, effects: tuple[Effect, ...], channels: int, spans: int) -> Self:
        shape = (channels, HIGHEST_ORDER, len(effects), spans)
        return cls(effects, np.zeros((channels, channels, *shape[2:])), np.zeros(shape), np.zeros(shape))

    @classmethod
    def of_intervals(cls, effects: tuple[Effect, ...], terms: Terms, channels: int, lengths: Ints) -> Self:
        sizes = sizes_of(terms, channels, len(lengths))
        windows = np.array([recursion(effect.ar, effect.ma)[0] for effect in effects]).T
        first = np.eye(HIGHEST_ORDER)[0, :, None, None]
        return cls(
            effects, products_of(sizes, sizes), sizes[:, None] * first, sizes[:, None] * windows[..., None]
        )

    def joined(self, runs: SpanGroups) -> Self:
        # All that came before in the run, carried to each span's end; a prefix sum by doubling.
        so_far, shift = self.to_end.copy(), 1
        while shift < runs.longest:
            so_far[..., shift:] += self._linked(so_far, runs, shift, runs.ends)
            shift *= 2
        earlier = np.zeros_like(so_far)
        earlier[..., 1:] = self._linked(so_far, runs, 1, runs.starts)
        cross = products_of(earlier, self.to_start).sum(axis=2)
        return replace(
            self,
            products=runs.sums(self.products + cross + cross.swapaxes(0, 1)),
            to_start=runs.sums(self._carried(self.to_start, runs.since_run_start, backwards=True)),
            to_end=so_far[..., runs.lasts],
        )

    def covariances(self, left: Floats, right: Floats) -> Floats:
        return mixed_twice(self.products, left, right)

    def _linked(self, at_ends: Floats, runs: SpanGroups, shift: int, times: Ints) -> Floats:
        """Carried from the end of each span to a time of the one `shift` later; 0 between runs."""
        same_run = runs.of_span[shift:] == runs.of_span[:-shift]
        return self._carried(
            at_ends[..., :-shift] * same_run, (times[shift:] - runs.ends[:-shift]) * same_run
        )

    def _carried(self, vectors: Floats, durations: Ints, backwards: bool = False) -> Floats:
        """Each vector times a power of its effect's matrix, by repeated squaring."""
        carried = vectors.copy()
        for row, effect in enumerate(self.effects):
            matrix = recursion(effect.ar, effect.ma)[1]
            matrix, own = matrix.T if backwards else matrix, carried[:, :, row]
            steps = durations // effect.correlation_time
            while steps.any():
                odd = np.flatnonzero(steps % 2)
                own[..., odd] = np.einsum("ij,cjs->cis", matrix, own[..., odd])
                matrix, steps = matrix @ matrix, steps // 2
        return carried
