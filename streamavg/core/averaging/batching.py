"""Puts many small pieces of like work end to end, so that numpy is called once for all of them.

The daemon has many tags and one interval. The same functions do the work, and give the same bits.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamavg.core.arrays import Ints, end_to_end
from streamavg.core.averages import Attributes, Averages, Dependence, Input
from streamavg.core.averaging.segments import Segments
from streamavg.core.averaging.tag_rules import TagRules
from streamavg.core.averaging.unit_average import Reduction
from streamavg.core.effects import BEFORE_FIRST_CALIBRATION, Component, Effect, EffectRule

# Of samples and intervals in one stack, for it to stay in the processor's cache.
_LARGEST_STACK = 50_000


class TagWork(NamedTuple):
    name: str
    segments: Segments
    rules: TagRules
    inactive: Ints


def reduce_together(works: Sequence[TagWork], edges: Ints) -> dict[str, Averages]:
    """The averages of many tags. Like ones are laid one after another in time and reduced as one."""
    stacks: dict[Hashable, list[TagWork]] = {}
    averages: dict[str, Averages] = {}
    for work in works:
        pattern = _pattern(work.rules)
        if pattern.needs_real_times or any(_is_recalibrated(rule, work.segments) for rule in pattern.dated):
            averages |= _reduced([work], pattern.dated_rules, edges)
        else:
            stacks.setdefault((pattern.key, work.segments.share is None), []).append(work)
    for stack in stacks.values():
        longest = max(len(work.segments.times) for work in stack) + len(edges)
        count = max(1, min(_LARGEST_STACK // longest, 2**61 // _stride(stack, edges)))
        for first in range(0, len(stack), count):
            averages |= _reduced(stack[first : first + count], _pattern(stack[0].rules).rules, edges)
    return averages


class _Pattern(NamedTuple):
    """A tag's rules without names, with those that made its segments left out, and with sizes of 1."""

    rules: TagRules
    key: str
    dated_rules: TagRules
    scales: tuple[float, ...]
    dated: tuple[EffectRule, ...]
    needs_real_times: bool


@lru_cache(maxsize=2**17)
def _pattern(rules: TagRules) -> _Pattern:
    effect_rules, scales = [], []
    for rule in rules.uncertainty:
        scale = 1.0 if rule.bands else (rule.absolute or rule.fraction or 1.0)
        effect = Effect("", rule.effect.correlation)
        effect_rules.append(
            replace(rule, effect=effect, absolute=rule.absolute / scale, fraction=rule.fraction / scale)
        )
        scales.append(scale)
    dated_rules = TagRules(
        uncertainty=tuple(effect_rules), **{key: getattr(rules, key) for key in _BEARING_ON_AVERAGES}
    )
    plain = replace(dated_rules, uncertainty=tuple(replace(rule, calibrations=()) for rule in effect_rules))
    dated = tuple(
        rule for rule in effect_rules if rule.calibrations and rule.effect.correlation == "calibration"
    )
    needs_real_times = bool(rules.clock_resolution) or any(
        rule.drift_time and rule.calibrations for rule in effect_rules
    )
    return _Pattern(plain, repr(plain), dated_rules, tuple(scales), dated, needs_real_times)


_BEARING_ON_AVERAGES = (
    "method",
    "is_rate",
    "sample_interval",
    "good_completeness",
    "confidence_factor",
    "clock_resolution",
)


def _is_recalibrated(rule: EffectRule, segments: Segments) -> bool:
    return len(segments.times) > 0 and len(set(rule.epochs(segments.times[[0, -1]]).tolist())) > 1


def _stride(stack: Sequence[TagWork], edges: Ints) -> int:
    """A shift in time that keeps each tag, with all that it covers, clear of the next."""
    first, last = int(edges[0]), int(edges[-1])
    for _, segments, _, inactive in stack:
        if len(segments.times):
            first, last = (
                min(first, segments.times.item(0)),
                max(last, segments.times.item(-1) + segments.lengths.item(-1)),
            )
        if len(inactive):
            first, last = min(first, inactive.item(0)), max(last, inactive.item(-1))
    return last - first + 1


def _reduced(stack: Sequence[TagWork], rules: TagRules, edges: Ints) -> Iterator[tuple[str, Averages]]:
    shifts = np.arange(len(stack)) * (_stride(stack, edges) if len(stack) > 1 else 0)

    def shifted(times: Sequence[Ints]) -> Ints:
        return (
            times[0]
            if len(stack) == 1
            else np.concatenate(times) + np.repeat(shifts, [len(own) for own in times])
        )

    columns = {
        f.name: end_to_end([getattr(work.segments, f.name) for work in stack]) for f in fields(Segments)[1:]
    }
    segments = Segments(shifted([work.segments.times for work in stack]), **columns)
    inactive = shifted([work.inactive for work in stack])
    whole = Reduction(segments, rules, shifted([edges] * len(stack)), inactive).averages("")

    def by_tag(array: NDArray[Any]) -> NDArray[Any]:
        """With a first axis for the tags, and without the false interval between two of them."""
        windows = sliding_window_view(array, len(edges) - 1, axis=-1)
        return np.moveaxis(windows[..., :: len(edges), :], -2, 0)

    source, *dependence = whole.dependences[""]
    scales = np.array([(*_pattern(work.rules).scales, 1.0) for work in stack]).T
    components = []
    for index, component in enumerate(source.components):
        scale = scales[index, :, None]
        if component.edge_names is None or component.edge_sizes is None:
            components.append([by_tag(component.size) * scale])
            continue
        sizes, names = by_tag(component.edge_sizes) * scale[:, None], by_tag(component.edge_names)
        if component.effect.correlation == "random":
            names = names - shifts[:, None, None]
        elif not rules.uncertainty[index].calibrations:
            names = np.array([_epoch(work.rules.uncertainty[index], work.segments) for work in stack])[
                :, None, None
            ]
        components.append([by_tag(component.size) * np.abs(scale), names * (sizes != 0), sizes])
    assert source.completeness is not None
    kind, *attributes = whole.attributes
    columns_by_tag = (
        zip(*map(by_tag, arrays), strict=True) for arrays in (attributes, [source.completeness, *dependence])
    )
    for row, (work, own, (completeness, *rest)) in enumerate(zip(stack, *columns_by_tag, strict=True)):
        effects = work.rules.effects(work.name)
        parts = tuple(
            Component(effect, *(a[row] for a in arrays))
            for effect, arrays in zip(effects, components, strict=False)
        )
        dependences = {work.name: Dependence(Input(work.name, parts, completeness), *rest)}
        yield work.name, Averages(Attributes._make((kind, *own)), dependences)


def _epoch(rule: EffectRule, segments: Segments) -> int:
    return int(rule.epochs(segments.times[:1])[0]) if len(segments.times) else BEFORE_FIRST_CALIBRATION
