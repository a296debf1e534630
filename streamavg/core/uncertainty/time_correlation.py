"""The errors of spans of time, folded so that they stay small and still join exactly.

There is one class for each way in which errors are correlated over time. All their arrays end in the axes
(effect, span). In front of those come *channels*: several linear sums of the same errors, such as the
numerator and the denominator of a weighted average. Products of sums have two channel axes, so that the
covariance of any two mixes of the channels can be read.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arrays import Floats, Ints
from streamavg.core.effects import Component, Effect
from streamavg.core.uncertainty.span_groups import SpanGroups

# A difference this small beside its terms is their rounding.
_CANCELLED = 1e-14

# For each effect: the (channel, factor, component) that add up to it.
Terms = Sequence[Sequence[tuple[int, Floats, Component]]]


@dataclass(frozen=True)
class ErrorSums(ABC):
    """Zeros in every array mean no error."""

    effects: tuple[Effect, ...]

    @classmethod
    @abstractmethod
    def zeros(cls, effects: tuple[Effect, ...], channels: int, spans: int) -> Self: ...

    @classmethod
    @abstractmethod
    def of_intervals(
        cls, effects: tuple[Effect, ...], terms: Terms, channels: int, lengths: Ints
    ) -> Self: ...

    @abstractmethod
    def joined(self, runs: SpanGroups) -> Self:
        """One span for each run."""

    @abstractmethod
    def covariances(self, left: Floats, right: Floats) -> Floats:
        """By (effect, span), of two mixes with a factor for each (channel, span)."""

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    def with_arrays(self, arrays: dict[str, Any]) -> Self:
        return replace(self, **arrays)


@dataclass(frozen=True)
class SystematicSums(ErrorSums):
    """Systematic errors: a signed sum each."""

    sums: Floats

    @classmethod
    def zeros(cls, effects: tuple[Effect, ...], channels: int, spans: int) -> Self:
        return cls(effects, np.zeros((channels, len(effects), spans)))

    @classmethod
    def of_intervals(cls, effects: tuple[Effect, ...], terms: Terms, channels: int, lengths: Ints) -> Self:
        return cls(effects, sizes_of(terms, channels, len(lengths)))

    def joined(self, runs: SpanGroups) -> Self:
        return replace(self, sums=runs.sums(self.sums))

    def mixed(self, mix: Floats) -> Floats:
        return _mixed(self.sums, mix)

    def covariances(self, left: Floats, right: Floats) -> Floats:
        mixed = self.mixed(left)
        return mixed * (mixed if right is left else self.mixed(right))


@dataclass(frozen=True)
class IndependentSums(ErrorSums):
    """Independent errors that follow one another: one for each sample, calibration or day.

    Only a span's two earliest and two latest errors can serve another span too, so these keep their names.
    Without them, a lab sample that is held for a week would count as a new error in every interval.
    """

    inner: Floats
    edge_names: Ints
    edge_sizes: Floats

    @classmethod
    def zeros(cls, effects: tuple[Effect, ...], channels: int, spans: int) -> Self:
        shape = (len(effects), spans)
        inner, sizes = np.zeros((channels, channels, *shape)), np.zeros((channels, 4, *shape))
        return cls(effects, inner, np.zeros((4, *shape), np.int64), sizes)

    @classmethod
    def of_intervals(cls, effects: tuple[Effect, ...], terms: Terms, channels: int, lengths: Ints) -> Self:
        # Such an effect belongs to one input, so all its terms have the same names.
        fold = cls.zeros(effects, channels, len(lengths))
        for index, parts in enumerate(terms):
            for channel, factor, component in parts:
                assert component.edge_names is not None and component.edge_sizes is not None
                fold.edge_names[:, index] = component.edge_names
                fold.edge_sizes[channel, :, index] += factor * component.edge_sizes
        sizes = sizes_of(terms, channels, len(lengths))
        return replace(fold, inner=products_of(sizes, sizes))

    def joined(self, runs: SpanGroups) -> Self:
        channels = len(self.inner)
        fold = replace(self.zeros(self.effects, channels, len(runs)), inner=runs.sums(self.inner))
        # In the order (effect, span, slot), in which names mostly rise already.
        flat = np.moveaxis(self.edge_sizes, 1, -1).reshape(channels, -1)
        used = np.flatnonzero(flat[0] != 0 if channels == 1 else flat.any(axis=0))
        if not len(used):
            return fold
        cell_of = (np.arange(len(self.effects))[:, None] * len(runs) + runs.of_span).ravel()
        cell, names, sizes = (
            cell_of[used >> 2],
            np.moveaxis(self.edge_names, 0, -1).ravel()[used],
            flat[:, used],
        )
        is_new_cell = cell[1:] != cell[:-1]
        if ((names[1:] < names[:-1]) & ~is_new_cell).any():
            order = np.lexsort((names, cell))
            names, sizes = names[order], sizes[:, order]
        firsts = np.flatnonzero(np.append(True, is_new_cell | (names[1:] != names[:-1])))
        if len(firsts) < len(names):
            cell, names, sizes = cell[firsts], names[firsts], np.add.reduceat(sizes, firsts, axis=1)

        cells = len(self.effects) * len(runs)
        counts = np.bincount(cell, minlength=cells)
        ends = np.cumsum(counts)
        for slot, index in enumerate((ends - counts, ends - counts + 1, ends - 2, ends - 1)):
            # With fewer than four errors, the earlier slots are filled first.
            own = np.flatnonzero(counts > (0, 1, 3, 2)[slot])
            fold.edge_names.reshape(4, cells)[slot, own] = names[index[own]]
            fold.edge_sizes.reshape(channels, 4, cells)[:, slot, own] = sizes[:, index[own]]
            sizes[:, index[own]] = 0
        for i, j in np.ndindex(channels, channels):
            fold.inner[i, j] += np.bincount(cell, sizes[i] * sizes[j], cells).reshape(-1, len(runs))
        return fold

    def covariances(self, left: Floats, right: Floats) -> Floats:
        if len(left) == 1:
            edges: Floats = np.einsum("ksn,ksn->sn", self.edge_sizes[0], self.edge_sizes[0]) * (left * right)
        else:
            edges = (_mixed(self.edge_sizes, left) * _mixed(self.edge_sizes, right)).sum(axis=0)
        return edges + mixed_twice(self.inner, left, right)


@dataclass(frozen=True)
class ExponentialSums(ErrorSums):
    """One error an interval, correlated by exp(-Δt/τ) between the intervals' starts.

    With the sums discounted to a span's start and to its end, the covariance of A and a B that follows it
    directly is to_end(A) × to_start(B).
    """

    products: Floats
    to_start: Floats
    to_end: Floats

    @classmethod
    def zeros(cls, effects: tuple[Effect, ...], channels: int, spans: int) -> Self:
        shape = (channels, len(effects), spans)
        return cls(effects, np.zeros((channels, *shape)), np.zeros(shape), np.zeros(shape))

    @classmethod
    def of_intervals(cls, effects: tuple[Effect, ...], terms: Terms, channels: int, lengths: Ints) -> Self:
        sizes = sizes_of(terms, channels, len(lengths))
        return cls(effects, products_of(sizes, sizes), sizes, sizes * _decay(effects, lengths))

    def joined(self, runs: SpanGroups) -> Self:
        # All that came before in the run, discounted to each span's end; a prefix sum by doubling.
        so_far, shift = self.to_end.copy(), 1
        while shift < runs.longest:
            so_far[..., shift:] += so_far[..., :-shift] * self._link(runs, shift, runs.ends)
            shift *= 2
        earlier = np.zeros_like(so_far)
        earlier[..., 1:] = so_far[..., :-1] * self._link(runs, 1, runs.starts)
        cross = products_of(earlier, self.to_start)
        return replace(
            self,
            products=runs.sums(self.products + cross + cross.swapaxes(0, 1)),
            to_start=runs.sums(self.to_start * _decay(self.effects, runs.since_run_start)),
            to_end=so_far[..., runs.lasts],
        )

    def covariances(self, left: Floats, right: Floats) -> Floats:
        return mixed_twice(self.products, left, right)

    def _link(self, runs: SpanGroups, shift: int, times: Ints) -> Floats:
        """The discount from the end of each span to a time of the one `shift` later; 0 between runs."""
        same_run = runs.of_span[shift:] == runs.of_span[:-shift]
        link: Floats = _decay(self.effects, (times[shift:] - runs.ends[:-shift]) * same_run) * same_run
        return link


def _decay(effects: Sequence[Effect], durations: Ints) -> Floats:
    times = np.array([effect.correlation_time for effect in effects], float)
    decay: Floats = np.exp(-durations / times[:, None])
    return decay


def sizes_of(terms: Terms, channels: int, spans: int) -> Floats:
    sizes = np.zeros((channels, len(terms), spans))
    for index, parts in enumerate(terms):
        for channel, factor, component in parts:
            sizes[channel, index] += factor * component.size
    return sizes


def products_of(left: Floats, right: Floats) -> Floats:
    return left[:, None] * right[None, :]


def _mixed(sums: Floats, mix: Floats) -> Floats:
    if len(mix) == 1:
        mixed: Floats = sums[0] * mix[0]
        return mixed
    return _sum_of_terms(sums * mix.reshape(len(mix), *[1] * (sums.ndim - 2), -1))


def mixed_twice(products: Floats, left: Floats, right: Floats) -> Floats:
    return _mixed(
        products.reshape(-1, *products.shape[2:]), products_of(left, right).reshape(len(left) ** 2, -1)
    )


def _sum_of_terms(terms: Floats) -> Floats:
    total = terms.sum(axis=0)
    return np.where(np.abs(total) <= _CANCELLED * np.abs(terms).sum(axis=0), 0.0, total)
