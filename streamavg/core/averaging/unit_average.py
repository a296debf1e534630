"""From one tag's samples to its unit-time averages."""

from functools import cached_property

import numpy as np

from streamavg.core.arrays import Floats, Ints, finite_or_zero, ratio, run_sums
from streamavg.core.averages import Attributes, Averages, Input, Kind
from streamavg.core.averaging.active_time import ALWAYS_ACTIVE
from streamavg.core.averaging.clock_resolution import stamp_weights
from streamavg.core.averaging.sample_weights import Cover, Weights, split_as_difference
from streamavg.core.averaging.segments import Segments
from streamavg.core.averaging.tag_rules import TagRules
from streamavg.core.effects import Component, Effect, EffectRule, clock_effect
from streamavg.core.times import SECOND
from streamavg.core.uncertainty.coverage import student_quantile


class Reduction:
    """The segments of one tag on the unit intervals between `edges`."""

    def __init__(
        self, segments: Segments, rules: TagRules, edges: Ints, inactive: Ints = ALWAYS_ACTIVE
    ) -> None:
        self.rules = rules
        self.segments = segments.enclosing(int(edges[0]), int(edges[-1]))
        self._edges, self._starts, self._inactive = edges, edges[:-1], inactive
        self._cover = cover = Cover(self.segments, edges, inactive)
        self.count: Ints = np.diff(cover.offsets)
        self._first_counted = cover.offsets[:-1]
        if not cover.all_count:
            counted = np.append(np.flatnonzero(cover.counted), cover.offsets[-1])
            offsets = np.searchsorted(counted, cover.offsets)
            self.count, self._first_counted = np.diff(offsets), counted[offsets[:-1]]
        self._covered = cover.covered()
        by_points = rules.method == "mean"
        self._weights = cover.equal_weights() if by_points else cover.time_weights()
        self._has_value = (self.count if by_points else self._covered) > 0
        self._weight_sums = np.where(self._has_value, self.count if by_points else self._covered, np.inf)

    def averages(self, name: str) -> Averages:
        components = tuple(self._component(rule) for rule in self.rules.uncertainty)
        if resolution := self.rules.clock_resolution:
            means = finite_or_zero(self.attributes.value)
            sizes = np.full(len(self.segments.times), resolution / np.sqrt(12))
            weights = stamp_weights(self._cover, self._edges, self._inactive, means).times(sizes)
            components += (self._folded(clock_effect(name), weights, self.segments.times),)
        return Averages.of_input(self.attributes, Input(name, components, self.completeness))

    @cached_property
    def completeness(self) -> Floats:
        if self.rules.sample_interval:
            filled = self.count * float(self.rules.sample_interval)
        elif self.segments.share is not None:
            filled = self._cover.covered(self.segments.share)
        else:
            filled = self._covered
        return np.minimum(ratio(filled * self._has_value, self._cover.active, 1.0), 1.0)

    @cached_property
    def attributes(self) -> Attributes:
        value, variance = self._value_and_variance()
        active_time = self._cover.active / SECOND
        has_value = np.isfinite(value)
        complete_enough = self.completeness >= self.rules.good_completeness - 1e-12
        return Attributes(
            Kind.RATE if self.rules.is_rate else Kind.STATE,
            np.where(has_value, value, np.nan),
            active_time,
            variance,
            # Molin 2008 eq. 3.1
            ratio(self._confidence_factor() ** 2 * variance, self.count, 0.0),
            (has_value & complete_enough) | (active_time == 0),
        )

    def sums_of(self, per_segment: Floats) -> Floats:
        """Over the samples that `count` counts."""
        return run_sums(per_segment * self._cover.counted, self._cover.offsets)

    def error_terms(self, rule: EffectRule) -> tuple[Ints, Ints, Floats]:
        """What each sample's error adds to each interval, unfolded: (interval, sample's time, size)."""
        weights = self._error_weights(rule)
        offsets, intervals = weights.offsets, np.arange(len(self.count))
        inside = np.arange(offsets[0], offsets[-1])
        interval = np.concatenate((intervals, np.repeat(intervals, np.diff(offsets)), intervals))
        sample = np.concatenate((offsets[:-1] - 1, inside, offsets[1:]))
        size = np.concatenate((weights.before, weights.own[inside], weights.after))
        return interval, self.segments.times[sample], size / self._weight_sums[interval]

    def _value_and_variance(self) -> tuple[Floats, Floats]:
        """Summed as deviations from a sample of the interval: a steady signal keeps its exact value,
        and 1e9 ± 1e-3 its spread."""
        values, offsets, weights = self.segments.values, self._cover.offsets, self._weights
        pivot = values[np.where(self.count > 0, self._first_counted, offsets[:-1] - 1)]
        inside, runs = slice(offsets[0], offsets[-1]), offsets - offsets[0]
        with np.errstate(over="ignore", invalid="ignore"):
            deviation = np.repeat(pivot, np.diff(offsets))
            np.subtract(values[inside], deviation, out=deviation)
            weighted = (
                run_sums(weights.own[inside] * deviation, runs)
                + weights.before * (values[offsets[:-1] - 1] - pivot)
                + weights.after * (values[offsets[1:]] - pivot)
            )
            value = np.where(self._has_value, pivot + weighted / self._weight_sums, np.nan)
            if not self._cover.all_count:
                deviation *= self._cover.counted[inside]
            sums = run_sums(deviation, runs)
            squares = run_sums(np.square(deviation, out=deviation), runs) - ratio(sums**2, self.count)
        spread = (self.count > 1) & np.isfinite(value)
        return value, np.where(spread, np.maximum(squares, 0) / np.maximum(self.count - 1, 1), 0.0)

    def _confidence_factor(self) -> Floats | float:
        if self.rules.confidence_factor:
            return self.rules.confidence_factor
        # Intervals have few different counts, and with fewer than two samples there is no spread.
        factors = np.bincount(self.count).astype(float)
        if len(counts := np.flatnonzero(factors[2:]) + 2):
            factors[counts] = student_quantile(counts - 1, 0.975)
        return factors[self.count]

    def _error_weights(self, rule: EffectRule) -> Weights:
        segments = self.segments
        if segments.readings is None or segments.gain is None:
            return self._weights.times(rule.sizes(segments.values, segments.times))
        sizes = rule.sizes(segments.readings, segments.times)
        if self.rules.method == "level":
            return self._cover.time_weights(split_as_difference).times(sizes)
        return self._weights.times(sizes * segments.gain)

    def _component(self, rule: EffectRule) -> Component:
        correlation = rule.effect.correlation
        if correlation in ("systematic", "exponential") and rule.is_affine and self.segments.gain is None:
            sizes = rule.sizes(self.attributes.value, self._starts)
            return Component(rule.effect, np.where(self.attributes.has_value, sizes, 0.0))
        weights = self._error_weights(rule)
        if correlation == "random":
            names = rule.error_names(self.segments.times)
        elif correlation == "calibration":
            weights, names = _per_epoch(weights, rule.error_names(self.segments.times))
        else:
            sums = run_sums(weights.own, weights.offsets) + weights.before + weights.after
            return Component(rule.effect, sums / self._weight_sums)
        return self._folded(rule.effect, weights, names)

    def _folded(self, effect: Effect, weights: Weights, names: Ints) -> Component:
        inner, edge_names, edge_sizes = _fold_inner(weights, names)
        return Component(effect, inner / self._weight_sums, edge_names, edge_sizes / self._weight_sums)


def _per_epoch(weights: Weights, epochs: Ints) -> tuple[Weights, Ints]:
    """The samples of one interval and one calibration have one error, so they act as one sample."""
    firsts = np.union1d(weights.offsets, np.flatnonzero(np.diff(epochs, prepend=epochs[0] - 1)))
    offsets = np.searchsorted(firsts, weights.offsets)
    return Weights(offsets, np.add.reduceat(weights.own, firsts), weights.before, weights.after), epochs[
        firsts
    ]


def _fold_inner(weights: Weights, names: Ints) -> tuple[Floats, Ints, Floats]:
    """The three arrays of a `Component`, for errors whose names never fall. It uses up the weights."""
    offsets, counts = weights.offsets, np.diff(weights.offsets)
    before, last, after = offsets[:-1] - 1, offsets[1:] - 1, offsets[1:]
    first = np.minimum(offsets[:-1], last)
    edge_names = names[np.stack((before, first, last, after))]
    edge_sizes = np.stack(
        (weights.before, weights.own[first] * (counts > 0), weights.own[last] * (counts > 1), weights.after)
    )
    for slot in range(1, 4):
        moved = edge_sizes[slot - 1] * (edge_names[slot] == edge_names[slot - 1])
        edge_sizes[slot] += moved
        edge_sizes[slot - 1] -= moved
    squares = np.square(weights.own, out=weights.own)
    squares[first] = squares[last] = 0
    return np.sqrt(run_sums(squares, offsets)), edge_names * (edge_sizes != 0), edge_sizes
