"""The errors of free-standing averages, every elementary one by name.

The engine adds errors up as it goes, since it only ever joins neighbours. Here any two averages can be compared, even
ones that overlap, so nothing is added up until a covariance is read.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamavg.core.arrays import Floats, Ints
from streamavg.core.effects import Component, Effect
from streamavg.core.uncertainty.propagation import Covariance, Errors
from streamavg.core.uncertainty.span_groups import SpanGroups
from streamavg.core.uncertainty.time_correlation import (
    ChannelTerm,
    ExponentialSums,
    IndependentSums,
    SystematicSums,
)
from streamavg.model.effects import check_shared


class Entries(NamedTuple):
    """The errors of one effect. Each has the row of its average, its name and its signed size there."""

    effect: Effect
    rows: Ints
    names: Ints
    sizes: Floats
    # True if the effect's name is a `shared` one, which other instruments may have too.
    is_shared: bool = False


@dataclass(frozen=True)
class Terms:
    """All errors of some averages, with one `Entries` for each effect, ordered by row."""

    entries: tuple[Entries, ...] = ()

    @staticmethod
    def sum_of(parts: Iterable[Entries]) -> "Terms":
        """Adds up the sizes that one error has in one average."""
        parts = list(parts)
        _check_shared_names(parts)
        merged = []
        for effect, own in _by_effect(parts):
            rows, names, (sizes,) = _gathered([own])
            keep, is_shared = sizes != 0, any(entries.is_shared for entries in own)
            merged.append(Entries(effect, rows[keep], names[keep], sizes[keep], is_shared))
        return Terms(tuple(merged))

    def scaled(self, factors: Floats, to_rows: Ints | None = None) -> list[Entries]:
        """Returns each row times its factor, and perhaps moved to another row. A factor of 0 leaves it out."""
        scaled = []
        for effect, rows, names, sizes, is_shared in self.entries:
            keep = factors[rows] != 0
            rows = rows[keep]
            scaled.append(
                Entries(
                    effect,
                    rows if to_rows is None else to_rows[rows],
                    names[keep],
                    sizes[keep] * factors[rows],
                    is_shared,
                )
            )
        return scaled

    def taken(self, index: Ints) -> "Terms":
        """Returns terms whose row i is row index[i] of these. An index of -1 gives a row without errors."""
        taken = []
        for effect, rows, names, sizes, is_shared in self.entries:
            first = np.searchsorted(rows, index)
            counts = np.searchsorted(rows, index, side="right") - first
            where = np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
            taken.append(
                Entries(
                    effect, np.repeat(np.arange(len(index)), counts), names[where], sizes[where], is_shared
                )
            )
        return Terms(tuple(taken))

    def covariance(self, other: "Terms", count: int) -> Covariance:
        """Returns the covariance of each row with the same row of the other terms."""
        _check_shared_names([*self.entries, *other.entries])
        sides = [{entries.effect.key: entries for entries in terms.entries} for terms in (self, other)]
        errors = Errors.zeros([e.effect for e in (*self.entries, *other.entries) if len(e.rows)], 2, count)
        for sums in errors.error_sums:
            for index, effect in enumerate(sums.effects):
                rows, names, sizes = _gathered(
                    [[side[effect.key]] if effect.key in side else [] for side in sides]
                )
                if isinstance(sums, SystematicSums):
                    sums.sums[:, index, rows] = sizes
                elif isinstance(sums, IndependentSums):
                    sums.inner[0, 1, index] = np.bincount(rows, sizes[0] * sizes[1], count)
                elif isinstance(sums, ExponentialSums):
                    # Each error as a span of no length at its time.
                    firsts = np.flatnonzero(np.diff(rows, prepend=-1))
                    terms = [
                        [
                            ChannelTerm(side, np.ones(1), Component(effect, own))
                            for side, own in enumerate(sizes)
                        ]
                    ]
                    points = ExponentialSums.of_intervals((effect,), terms, 2, np.zeros_like(names))
                    sums.products[0, 1, index, rows[firsts]] = points.joined(
                        SpanGroups(names, names, firsts)
                    ).products[0, 1, 0]
        left, right = np.eye(2)[:, :, None] * np.ones(count)
        return errors.covariance(left, right)


def _check_shared_names(parts: Sequence[Entries]) -> None:
    """Refuses averages that describe one `shared` effect in two ways, as a model file does."""
    shared = {entries.effect.name: entries.effect for entries in parts if entries.is_shared}
    for entries in parts:
        if entries.effect.name in shared:
            check_shared(shared[entries.effect.name], entries.effect)


def _by_effect(parts: Iterable[Entries]) -> Iterable[tuple[Effect, list[Entries]]]:
    groups: dict[object, list[Entries]] = {}
    for entries in parts:
        groups.setdefault(entries.effect.key, []).append(entries)
    return ((own[0].effect, own) for own in groups.values())


def _gathered(channels: Sequence[Sequence[Entries]]) -> tuple[Ints, Ints, Floats]:
    """Returns the distinct (row, name) in order, and the sum of each channel's sizes for them."""
    parts = [entries for channel in channels for entries in channel]
    rows, names = np.concatenate([p.rows for p in parts]), np.concatenate([p.names for p in parts])
    channel = np.repeat(
        np.arange(len(channels)), [sum(len(entries.rows) for entries in own) for own in channels]
    )
    order = np.lexsort((names, rows))
    rows, names = rows[order], names[order]
    is_new = (np.diff(rows, prepend=-1) != 0) | (np.diff(names, prepend=0) != 0)
    sums = np.zeros((len(channels), np.count_nonzero(is_new)))
    np.add.at(sums, (channel[order], np.cumsum(is_new) - 1), np.concatenate([p.sizes for p in parts])[order])
    return rows[is_new], names[is_new], sums
