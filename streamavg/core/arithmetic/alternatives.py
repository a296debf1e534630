"""A variable that has several alternatives, such as two meters and a substitute (Molin 2008, chapter 5).

This module finds the candidates of each interval and builds the result. `consistency.py` gives their weights.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arithmetic.consistency import Combine, Consistency, OnConflict, Weighing, first_of
from streamavg.core.arithmetic.formula import Formula
from streamavg.core.arithmetic.standby import Standby, takes_turns
from streamavg.core.arrays import Bools, Floats, Ints, ratio
from streamavg.core.averages import Attributes, Averages, Dependence, Input, Kind, chain_rule
from streamavg.core.effects import Component, Effect
from streamavg.core.times import SECOND
from streamavg.core.uncertainty.propagation import Errors

CONFLICT = "the alternatives disagree"
SUBSTITUTED = "no alternative is good, so the substitute is used"
TAKEN_OVER = "the first alternative is stopped while another runs; add meters that take turns in a formula"


class Choice(NamedTuple):
    """The decision among the alternatives in each interval. The first two arrays are by (alternative, interval)."""

    weights: Floats
    # These bring each alternative's amount onto the result's active time.
    scales: Floats
    active_time: Floats
    added_variance: Floats
    # This says why the choice makes the result uncertain. It is None where it does not.
    doubts: NDArray[Any]


@dataclass(frozen=True, slots=True)
class Alternatives:
    """The definition of a variable by `alternatives`."""

    name: str
    # Each has its name, and a formula that gives it in the variable's unit.
    alternatives: Mapping[str, Formula]
    combine: Combine = "first"
    on_conflict: OnConflict = "drop"
    is_rate: bool = False
    is_flow: bool = False
    # These later alternatives are started and stopped by other conditions than the first one.
    standbys: Mapping[str, Standby] = field(default_factory=dict)

    @property
    def operands(self) -> tuple[str, ...]:
        return tuple(self.alternatives)

    def evaluate(self, known: Mapping[str, Averages], edges: Ints) -> Averages:
        """Returns the weighted sum of the alternatives (Molin 2008 eq. 5.7). The weights count as exact."""
        alternatives = [formula.evaluate(known, edges) for formula in self.alternatives.values()]
        choice = self.choose(alternatives, edges)
        factors, used = choice.weights * choice.scales, choice.weights > 0
        each = [alternative.attributes for alternative in alternatives]
        has_value = used.any(axis=0)
        good = (np.array([a.good for a in each]) | ~used).all(axis=0) & ~choice.doubts.astype(bool)
        attributes = Attributes(
            Kind.RATE if self.is_rate else each[0].kind,
            np.where(has_value, (factors * np.nan_to_num([a.value for a in each])).sum(axis=0), np.nan),
            choice.active_time,
            (factors**2 * [a.variance for a in each]).sum(axis=0),
            (factors**2 * [a.confidence_squared for a in each]).sum(axis=0),
            (good & has_value) | (choice.active_time == 0),
        )
        dependences = chain_rule(zip(alternatives, factors, used, strict=True))
        for dependence in self._added_inputs(each, choice):
            dependences[dependence.input.name] = dependence
        return Averages(attributes, dependences, self._remarks(choice, alternatives))

    def choose(self, alternatives: Sequence[Averages], edges: Ints) -> Choice:
        """Decides which alternatives are used in each interval, and with what weights."""
        each = [alternative.attributes for alternative in alternatives]
        active_time = of_first = alternatives[0].whole_active_time(edges)
        scales = np.ones((len(each), len(active_time)))
        of_standby = np.zeros(len(active_time))
        if self.is_rate or self.is_flow or each[0].kind is Kind.RATE:
            of_standby = self._standby_time(alternatives, edges)
            active_time = np.where(of_first > 0, of_first, of_standby)
            for row, attributes in enumerate(each):
                if attributes.kind is not Kind.CONSTANT:
                    scales[row] = ratio(attributes.active_time, active_time, 0.0)
        candidates, substituted = _candidates(each, active_time)
        weighing = self._weighing(alternatives, scales, candidates, edges)
        doubts = np.full(len(active_time), None)
        doubts[takes_turns(of_first, of_standby, np.diff(edges) / SECOND)] = TAKEN_OVER
        doubts[weighing.conflict] = CONFLICT
        doubts[substituted] = SUBSTITUTED
        return Choice(weighing.weights, scales, active_time, weighing.added_variance, doubts)

    def _standby_time(self, alternatives: Sequence[Averages], edges: Ints) -> Floats:
        """Returns the longest time for which an alternative shows a flow by its own condition."""
        longest = np.zeros(len(edges) - 1)
        for name, averages in zip(self.alternatives, alternatives, strict=True):
            if name in self.standbys:
                longest = np.maximum(longest, self.standbys[name].flowing_time(averages))
        return longest

    def _weighing(
        self, alternatives: Sequence[Averages], scales: Floats, candidates: Bools, edges: Ints
    ) -> Weighing:
        count = len(edges) - 1
        if self.combine == "first":
            return Weighing(first_of(candidates).astype(float), np.zeros(count), np.zeros(count, bool))
        # Each alternative is one channel, and each mix picks one of them.
        channels = [[pair] for pair in zip(alternatives, scales, strict=True)]
        errors = Errors.of_intervals(channels, np.diff(edges))
        mixes = np.eye(len(alternatives))[:, :, None] * np.ones(count)
        covariance = np.array([[errors.covariance(a, b).total for b in mixes] for a in mixes])
        values = np.nan_to_num([alternative.attributes.value for alternative in alternatives]) * scales
        return Consistency(values, covariance, self.combine).weighing(candidates, self.on_conflict)

    def _added_inputs(self, each: Sequence[Attributes], choice: Choice) -> list[Dependence]:
        """Returns the inputs that the combination itself brings: substitutes, and the errors of an inflation."""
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

    def _remarks(self, choice: Choice, alternatives: Sequence[Averages]) -> dict[str, NDArray[Any]]:
        """Returns the names of the alternatives used in each interval, and why it is not good."""
        patterns, which = np.unique(choice.weights > 0, axis=1, return_inverse=True)
        names = np.array(self.operands)
        used = np.array([", ".join(names[pattern]) or None for pattern in patterns.T], object)
        reasons = choice.doubts
        has_none, has_no_doubt = ~choice.weights.any(axis=0), ~choice.doubts.astype(bool)
        for alternative, weights in zip(reversed(alternatives), choice.weights[::-1], strict=True):
            if "reason" in alternative.remarks:
                matters = has_none | (has_no_doubt & (weights > 0))
                explains = matters & alternative.remarks["reason"].astype(bool)
                reasons = np.where(explains, alternative.remarks["reason"], reasons)
        return {"alternatives": used[which.ravel()], "reason": reasons}


def _candidates(each: Sequence[Attributes], active_time: Floats) -> tuple[Bools, Bools]:
    """Marks the candidates, and the intervals in which that is the substitute.

    They are the good alternatives. If there is none, it is the first constant, or else all that have a value.
    """
    is_constant = np.array([a.kind is Kind.CONSTANT for a in each])[:, None]
    has_value = np.array([a.has_value for a in each]) & (active_time > 0)
    good = has_value & [a.good for a in each] & ~is_constant
    substitute = has_value & first_of(is_constant)
    substituted = ~good.any(axis=0) & substitute.any(axis=0)
    return np.where(good.any(axis=0), good, np.where(substituted, substitute, has_value)), substituted
