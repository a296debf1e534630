"""All the errors of some spans of time, and the GUM figures that follow from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arrays import Floats, Ints, ratio
from streamavg.core.averages import Averages
from streamavg.core.effects import Component, Correlation, Effect
from streamavg.core.uncertainty.arma_sums import ArmaSums
from streamavg.core.uncertainty.span_groups import SpanGroups
from streamavg.core.uncertainty.time_correlation import (
    ErrorSums,
    ExponentialSums,
    IndependentSums,
    SystematicSums,
)

SUMS_BY_CORRELATION: dict[Correlation, type[ErrorSums]] = {
    "systematic": SystematicSums,
    "calibration": IndependentSums,
    "random": IndependentSums,
    "totalisation": IndependentSums,
    "exponential": ExponentialSums,
    "arma": ArmaSums,
}


# A linear sum of errors: the sum of each quantity's errors times a factor for each interval.
Channel = Sequence[tuple[Averages, Floats | float]]


class Covariance(NamedTuple):
    """By (effect, span), and by (pair of correlated effects, span). Together they are the whole."""

    effects: tuple[Effect, ...]
    by_effect: Floats
    pairs: tuple[tuple[str, str], ...]
    by_pair: Floats

    @property
    def total(self) -> Floats:
        total: Floats = self.by_effect.sum(axis=0) + self.by_pair.sum(axis=0)
        return total

    @property
    def uncertainty(self) -> Floats:
        return np.sqrt(np.maximum(self.total, 0.0))

    @property
    def dof(self) -> Floats:
        """Welch-Satterthwaite (JCGM 100 eq. G.2b). Correlation terms enter the numerator only."""
        dofs = np.array([effect.dof for effect in self.effects])
        finite = np.isfinite(dofs)
        shares = ratio(self.by_effect[finite], np.maximum(self.total, 0.0), 0.0)
        return ratio(1.0, (shares**2 / dofs[finite, None]).sum(axis=0), np.inf)


@dataclass(frozen=True)
class Errors:
    channels: int
    spans: int
    # Only those that have effects, in the order of SUMS_BY_CORRELATION.
    error_sums: tuple[ErrorSums, ...] = ()

    @staticmethod
    def of_intervals(channels: Sequence[Channel], lengths: Ints) -> "Errors":
        terms: dict[Effect, list[tuple[int, Floats, Component]]] = {}
        for index, channel in enumerate(channels):
            for averages, factor in channel:
                for source, sensitivity, _ in averages.dependences.values():
                    scaled = factor * sensitivity if source.components else sensitivity
                    for component in source.components:
                        terms.setdefault(component.effect, []).append((index, scaled, component))
        # Inputs that were stored under different models may describe one effect differently.
        by_key: dict[Any, list[tuple[int, Floats, Component]]] = {}
        for effect, parts in terms.items():
            by_key.setdefault(effect.key, []).extend(parts)
        error_sums = tuple(
            kind.of_intervals(effects, [by_key[effect.key] for effect in effects], len(channels), lengths)
            for kind, effects in _by_class(list(terms)).items()
        )
        return Errors(len(channels), len(lengths), error_sums)

    @staticmethod
    def zeros(effects: Sequence[Effect], channels: int, spans: int) -> "Errors":
        error_sums = tuple(kind.zeros(own, channels, spans) for kind, own in _by_class(effects).items())
        return Errors(channels, spans, error_sums)

    @staticmethod
    def concatenate(parts: Sequence["Errors"]) -> "Errors":
        """The spans of all parts. A part that lacks an effect has none of its errors."""
        effects = [effect for layout in dict.fromkeys(part.effects for part in parts) for effect in layout]
        whole = Errors.zeros(effects, parts[0].channels, sum(part.spans for part in parts))
        targets = {type(sums): sums for sums in whole.error_sums}
        rows = {effect.key: row for sums in whole.error_sums for row, effect in enumerate(sums.effects)}
        start = 0
        for part in parts:
            for sums in part.error_sums:
                target = targets[type(sums)]
                where = slice(None) if sums.effects == target.effects else [rows[e.key] for e in sums.effects]
                for name, array in sums.arrays.items():
                    getattr(target, name)[..., where, start : start + part.spans] = array
            start += part.spans
        return whole

    @property
    def effects(self) -> tuple[Effect, ...]:
        return tuple(effect for sums in self.error_sums for effect in sums.effects)

    def rearranged(self, spans: int, change: Callable[[NDArray[Any]], NDArray[Any]]) -> "Errors":
        """With the same change made to every array."""
        error_sums = tuple(
            f.with_arrays({name: change(a) for name, a in f.arrays.items()}) for f in self.error_sums
        )
        return Errors(self.channels, spans, error_sums)

    def joined(self, runs: SpanGroups) -> "Errors":
        return Errors(self.channels, len(runs), tuple(sums.joined(runs) for sums in self.error_sums))

    def covariance(self, left: Floats, right: Floats | None = None) -> Covariance:
        """Of two mixes of the channels, each with a factor for every (channel, span); or of one with itself."""
        right = left if right is None else right
        none = np.zeros((0, self.spans))
        by_effect = np.concatenate([none, *(sums.covariances(left, right) for sums in self.error_sums)])
        lasting = self.error_sums[0] if self.error_sums else None
        if not isinstance(lasting, SystematicSums) or not any(
            effect.correlated for effect in lasting.effects
        ):
            return Covariance(self.effects, by_effect, (), none)
        rows = {effect.name: row for row, effect in enumerate(lasting.effects)}
        coefficients = {
            (min(row, rows[other]), max(row, rows[other])): r
            for row, effect in enumerate(lasting.effects)
            for other, r in effect.correlated
            if other in rows
        }
        i, j = np.array(list(coefficients), int).reshape(-1, 2).T
        a, b = lasting.mixed(left), lasting.mixed(right)
        # JCGM 100 eq. 16
        by_pair = np.array(list(coefficients.values()))[:, None] * (a[i] * b[j] + a[j] * b[i])
        pairs = tuple((lasting.effects[p].name, lasting.effects[q].name) for p, q in coefficients)
        return Covariance(self.effects, by_effect, pairs, by_pair)


def _by_class(effects: Sequence[Effect]) -> dict[type[ErrorSums], tuple[Effect, ...]]:
    """Each effect once, as it was last described, in an order that does not depend on the given one."""
    latest = sorted({effect.key: effect for effect in effects}.items())
    groups = {
        kind: tuple(effect for _, effect in latest if SUMS_BY_CORRELATION[effect.correlation] is kind)
        for kind in SUMS_BY_CORRELATION.values()
    }
    return {kind: group for kind, group in groups.items() if group}
