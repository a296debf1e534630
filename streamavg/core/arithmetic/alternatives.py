"""Several ways to one quantity: fall-back, means and the test of consistency (Molin 2008, chapter 5)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arithmetic.formula import Formula
from streamavg.core.arrays import Bools, Floats, Ints, ratio
from streamavg.core.averages import Attributes, Averages, Dependence, Input, Kind, chain_rule
from streamavg.core.effects import Component, Effect
from streamavg.core.uncertainty.propagation import Errors

Combine = Literal["first", "mean", "optimal"]
OnConflict = Literal["drop", "inflate"]

CONFLICT = "the alternatives disagree"
SUBSTITUTED = "no alternative is good, so the substitute stands"

# Differences this small, relative to what is compared, are rounding and decide nothing.
_ROUNDING = 1e-12


class Choice(NamedTuple):
    """Arrays by (alternative, interval), then by interval."""

    weights: Floats
    # Brings each alternative's amount onto the first one's active time.
    scales: Floats
    added_variance: Floats
    conflict: Bools
    substituted: Bools


@dataclass(frozen=True, slots=True)
class Alternatives:
    name: str
    # Each by its name, as a formula that gives it in the variable's unit.
    alternatives: Mapping[str, Formula]
    combine: Combine = "first"
    on_conflict: OnConflict = "drop"
    is_rate: bool = False

    @property
    def operands(self) -> tuple[str, ...]:
        return tuple(self.alternatives)

    def evaluate(self, known: Mapping[str, Averages], edges: Ints) -> Averages:
        ways = [formula.evaluate(known, edges) for formula in self.alternatives.values()]
        choice = self.choose(ways, edges)
        factors, used = choice.weights * choice.scales, choice.weights > 0
        first, each = ways[0].attributes, [way.attributes for way in ways]
        has_value = used.any(axis=0)
        good = (np.array([a.good for a in each]) | ~used).all(axis=0) & ~choice.conflict & ~choice.substituted
        attributes = Attributes(
            Kind.RATE if self.is_rate else first.kind,
            np.where(has_value, (factors * np.nan_to_num([a.value for a in each])).sum(axis=0), np.nan),
            ways[0].whole_active_time(edges),
            (factors**2 * [a.variance for a in each]).sum(axis=0),
            (factors**2 * [a.confidence_squared for a in each]).sum(axis=0),
            (good & has_value) | (first.active_time == 0),
        )
        dependences = chain_rule(zip(ways, factors, used, strict=True))
        for dependence in self._added_inputs(each, choice):
            dependences[dependence.input.name] = dependence
        return Averages(attributes, dependences, self._remarks(choice, ways))

    def choose(self, ways: Sequence[Averages], edges: Ints) -> Choice:
        each = [way.attributes for way in ways]
        first, count = each[0], len(edges) - 1
        keeps_amount = self.is_rate or first.kind is Kind.RATE
        scales = np.ones((len(ways), count))
        for row, attributes in enumerate(each):
            if keeps_amount and attributes.kind is Kind.RATE:
                scales[row] = ratio(attributes.active_time, ways[0].whole_active_time(edges), 0.0)
        candidates, substituted = _candidates(each)
        if self.combine == "first":
            weights = (candidates & (candidates.cumsum(axis=0) == 1)).astype(float)
            return Choice(weights, scales, np.zeros(count), np.zeros(count, bool), substituted)
        errors = Errors.of_intervals([[pair] for pair in zip(ways, scales, strict=True)], np.diff(edges))
        unit = np.eye(len(ways))[:, :, None] * np.ones(count)
        covariance = np.array([[errors.covariance(a, b).total for b in unit] for a in unit])
        rivals = _Rivals(np.nan_to_num([a.value for a in each]) * scales, covariance, self.combine)
        weights, added, conflict = rivals.settle(candidates, self.on_conflict)
        return Choice(weights, scales, added, conflict, substituted)

    def _added_inputs(self, each: Sequence[Attributes], choice: Choice) -> list[Dependence]:
        added = []
        for name, attributes, weights in zip(self.alternatives, each, choice.weights, strict=True):
            if attributes.kind is Kind.CONSTANT:
                # From here on a substitute counts as one tag of completeness 0.
                source = Input(f"{name} as a substitute", completeness=np.zeros(len(weights)))
            elif self.on_conflict == "inflate":
                effect = Effect(f"{self.name}.conflict_{name}")
                source = Input(effect.name, (Component(effect, np.sqrt(choice.added_variance)),))
            else:
                continue
            added.append(Dependence(source, weights, weights > 0))
        return added

    def _remarks(self, choice: Choice, ways: Sequence[Averages]) -> dict[str, NDArray[Any]]:
        patterns, which = np.unique(choice.weights > 0, axis=1, return_inverse=True)
        names = np.array(self.operands)
        used = np.array([", ".join(names[pattern]) or None for pattern in patterns.T], object)
        reasons = np.array([None, CONFLICT, SUBSTITUTED], object)[choice.conflict + 2 * choice.substituted]
        for way in reversed(ways):
            if "reason" in way.remarks:
                explains = ~choice.weights.any(axis=0) & way.remarks["reason"].astype(bool)
                reasons = np.where(explains, way.remarks["reason"], reasons)
        return {"alternatives": used[which.ravel()], "reason": reasons}


def _candidates(each: Sequence[Attributes]) -> tuple[Bools, Bools]:
    """The good ones; failing any, the first constant; failing that, all that have a value."""
    is_constant = np.array([a.kind is Kind.CONSTANT for a in each])[:, None]
    has_value = np.array([a.has_value for a in each]) & (each[0].active_time > 0)
    good = has_value & [a.good for a in each] & ~is_constant
    substitute = has_value & is_constant & (is_constant.cumsum(axis=0) == 1)
    substituted = ~good.any(axis=0) & substitute.any(axis=0)
    return np.where(good.any(axis=0), good, np.where(substituted, substitute, has_value)), substituted


@dataclass(frozen=True, slots=True)
class _Rivals:
    """Values by (alternative, interval), and their covariances by (alternative, alternative, interval)."""

    values: Floats
    covariance: Floats
    combine: Combine

    @property
    def variances(self) -> Floats:
        return np.diagonal(self.covariance).T

    def settle(self, candidates: Bools, on_conflict: OnConflict) -> tuple[Floats, Floats, Bools]:
        """The weights, the variance added to each candidate, and where there was a conflict."""
        conflict = ~self._consistent(candidates)
        added = np.zeros(len(conflict))
        if on_conflict == "inflate":
            disputed = _Rivals(self.values[:, conflict], self.covariance[..., conflict], self.combine)
            added[conflict] = disputed._least_inflation(candidates[:, conflict])
            return self._inflated(added)._final_weights(candidates), added, conflict
        failing = conflict
        while failing.any():
            variances = np.where(candidates, self.variances, -1.0)
            worst = variances >= variances.max(axis=0) * (1 - _ROUNDING)
            last_worst = worst & (worst[::-1].cumsum(axis=0)[::-1] == 1)
            candidates = candidates & ~(last_worst & failing)
            failing = ~self._consistent(candidates)
        return self._final_weights(candidates), added, conflict

    def _weights(self, candidates: Bools) -> Floats:
        shares = candidates.astype(float)
        if self.combine == "optimal":
            # Molin 2008 eq. 5.8, with its fraction the right way up.
            exact = candidates & (self.variances <= 0)
            shares = np.where(exact.any(axis=0), exact, ratio(shares, self.variances, 0.0))
        return ratio(shares, shares.sum(axis=0), 0.0)

    def _final_weights(self, candidates: Bools) -> Floats:
        weights = self._weights(candidates)
        if self.combine != "mean":
            return weights
        variances = np.where(candidates, self.variances, np.inf)
        least = variances.min(axis=0)
        best = variances <= least * (1 + _ROUNDING)
        of_mean = np.einsum("in,ijn,jn->n", weights, self.covariance, weights)
        return np.where(least < of_mean * (1 - _ROUNDING), best & (best.cumsum(axis=0) == 1), weights)

    def _consistent(self, candidates: Bools) -> Bools:
        """|x - y| ≤ 2 u(x - y) for every candidate x and their combination y."""
        weights = self._weights(candidates)
        with_result = np.einsum("ijn,jn->in", self.covariance, weights)
        variances = self.variances - 2 * with_result + (weights * with_result).sum(axis=0)
        distances = np.abs(self.values - (weights * self.values).sum(axis=0))
        allowed = 2 * np.sqrt(np.maximum(variances, 0)) + _ROUNDING * np.abs(self.values)
        consistent: Bools = ((distances <= allowed) | ~candidates).all(axis=0) | (candidates.sum(axis=0) < 2)
        return consistent

    def _inflated(self, added: Floats) -> "_Rivals":
        return _Rivals(
            self.values, self.covariance + np.eye(len(self.values))[:, :, None] * added, self.combine
        )

    def _least_inflation(self, candidates: Bools) -> Floats:
        """Steps up to the first variance that passes, as passing need not be monotonic, then bisects."""
        spread = np.where(candidates, self.values, -np.inf).max(axis=0)
        spread -= np.where(candidates, self.values, np.inf).min(axis=0)
        low, high = np.zeros(len(spread)), spread**2 * 2.0**-30
        while (failing := ~self._inflated(high)._consistent(candidates) & np.isfinite(high)).any():
            low, high = (
                np.where(failing, high, low),
                np.where(failing, 1.5 * high + np.finfo(float).tiny, high),
            )
        for _ in range(50):
            middle = (low + high) / 2
            passes = self._inflated(middle)._consistent(candidates)
            low, high = np.where(passes, low, middle), np.where(passes, middle, high)
        return np.asarray(high)
