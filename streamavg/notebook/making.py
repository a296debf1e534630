"""The ways to make averages: from samples, by stating their attributes, and as constants."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamavg.core.arrays import Floats, Ints, ratio
from streamavg.core.averages import Attributes, Kind
from streamavg.core.averaging.active_time import ALWAYS_ACTIVE, inactive_times
from streamavg.core.averaging.segments import segments_of
from streamavg.core.averaging.tag_rules import PER_HOUR_METHODS, Condition, TagRules
from streamavg.core.averaging.unit_average import Reduction
from streamavg.core.effects import EffectRule
from streamavg.core.samples import BAD, GOOD, Samples
from streamavg.core.times import HOUR, LONGEST_DURATION, SECOND
from streamavg.errors import InputError
from streamavg.model.effects import effect_rule
from streamavg.model.formulas.functions import FormulaFunction
from streamavg.model.formulas.user_functions import user_function
from streamavg.model.schema import EffectTable, PlantTable, TagTable
from streamavg.model.tags import clashes, tag_rules_of
from streamavg.notebook.arguments import (
    Length,
    Time,
    calendar_of,
    duration_of,
    floats_of,
    instants_of,
    table_of,
)
from streamavg.notebook.average import Average, AverageSeries, applied
from streamavg.notebook.columns import Columns
from streamavg.notebook.terms import Entries, Terms

# One standard uncertainty, or effects with the keys that they have in a model file.
Uncertainty = float | Mapping[str, Any] | Sequence[Mapping[str, Any]] | None

_MOST_INTERVALS = 20_000_000
_SAMPLE_RULES = (
    "method", "max_gap", "valid_range", "cutoff", "sample_interval", "interval", "max_rate", "rollover", "calibrations",
)  # fmt: skip


def from_samples(
    times: ArrayLike,
    values: ArrayLike,
    *,
    unit_time: Length = "15min",
    name: str | None = None,
    uncertainty: Uncertainty = None,
    rate_per: Length | None = None,
    start: Time | None = None,
    end: Time | None = None,
    good: ArrayLike = True,
    active_when: tuple[ArrayLike, ArrayLike] | None = None,
    confidence: ArrayLike | None = None,
    timezone: str = "UTC",
    good_completeness: float | None = None,
    confidence_factor: float | None = None,
    **rules: Any,
) -> AverageSeries:
    """Unit-time averages of samples.

    `name` is the instrument's: averages with one name share its errors, also after saving. `rate_per="h"` makes
    them rates per hour, with totals. `active_when` is the times and true/false states of a switch, each held until
    the next. `confidence` is what the samples carry already. `rules` are a tag's keys in a model file: method,
    max_gap, valid_range, cutoff, sample_interval, interval, max_rate, rollover and calibrations.
    """
    if unknown := [key for key in rules if key not in _SAMPLE_RULES]:
        raise TypeError(
            f"from_samples has no argument {unknown[0]!r}; its rules are {', '.join(_SAMPLE_RULES)}"
        )
    calendar, name = calendar_of(unit_time, timezone, "00:00"), name or _unique_name()
    table = table_of(
        TagTable, uncertainty=_effect_keys(uncertainty), active_when=active_when and "x", **rules
    )
    for _, message in clashes(table):
        raise InputError(message)
    per = HOUR if table.method in PER_HOUR_METHODS else _time_base(rate_per)
    errors = _rules(name, table.uncertainty, sorted(instants_of(table.calibrations, calendar).tolist()))
    plant = table_of(PlantTable, good_completeness=good_completeness, confidence_factor=confidence_factor)
    tag_rules = replace(tag_rules_of(table, plant, errors, None), is_rate=per is not None)

    stamps = instants_of(times, calendar)
    quality = np.where(np.nan_to_num(_column(good, len(stamps), "good")), GOOD, BAD)
    samples = Samples.of(stamps, _column(values, len(stamps), "values"), quality)
    if not len(stamps) and (start is None or end is None):
        raise InputError("there are no samples; give some, or both start and end")
    first = calendar.floor(int(stamps.min() if start is None else instants_of(start, calendar)[0]))
    last = calendar.ceiling(int(stamps.max() + 1 if end is None else instants_of(end, calendar)[0]))
    if not 0 < last - first <= _MOST_INTERVALS * calendar.unit_time:
        raise InputError(
            f"the range must hold from 1 to {_MOST_INTERVALS:,} intervals; check start, end and unit_time"
        )
    inactive = (
        ALWAYS_ACTIVE
        if active_when is None
        else _inactive(instants_of(active_when[0], calendar), active_when[1])
    )
    edges = calendar.edges(first, last)
    reduction = Reduction(segments_of(samples.in_order(), tag_rules), tag_rules, edges, inactive)

    attributes = reduction.attributes
    if confidence is not None:
        carried = replace(samples, values=_column(confidence, len(stamps), "confidence")).in_order()
        own = np.append(carried.values, 0.0)[np.searchsorted(carried.times, reduction.segments.times)]
        # Molin 2008 eq. 3.2
        added = ratio(np.sqrt(reduction.sums_of(own**2)), reduction.count, 0.0)
        attributes = attributes._replace(
            confidence_squared=(added + np.sqrt(attributes.confidence_squared)) ** 2
        )
    terms = Terms.sum_of(_entries(rule, *reduction.error_terms(rule), edges[:-1]) for rule in errors)
    no_more = np.zeros(len(edges) - 1)
    return AverageSeries(
        Columns(edges[:-1], edges[1:], attributes, no_more, {name: reduction.completeness}, terms, per)
    )


def stated(
    value: ArrayLike,
    *,
    start: Time = 0,
    duration: Length = "1h",
    name: str | None = None,
    uncertainty: Uncertainty = None,
    rate_per: Length | None = None,
    std: ArrayLike = 0.0,
    confidence: ArrayLike = 0.0,
    completeness: ArrayLike = 1.0,
    active_time: ArrayLike | None = None,
    timezone: str = "UTC",
    good_completeness: float = 0.8,
) -> Any:
    """An `Average` with the attributes that you state, or an `AverageSeries` of successive ones for an array.

    `active_time` is in seconds, and by default the whole duration. A value of NaN is missing.
    """
    calendar, name = calendar_of(duration, timezone, "00:00"), name or _unique_name()
    count, length = np.size(value), calendar.unit_time / SECOND
    starts = instants_of(start, calendar)[0] + calendar.unit_time * np.arange(count)
    active = _column(length if active_time is None else active_time, count, "active_time", length)
    values = _column(value, count, "value")
    has_value = np.isfinite(values) & (active > 0)
    complete = _column(completeness, count, "completeness", 1.0)
    variance, confidence_squared = (
        _column(spread, count, label, np.inf) ** 2 * has_value
        for label, spread in (("std", std), ("confidence", confidence))
    )
    per, is_good = _time_base(rate_per), (has_value & (complete >= good_completeness)) | (active == 0)
    kind = Kind.RATE if per else Kind.STATE
    attributes = Attributes(
        kind, np.where(has_value, values, np.nan), active, variance, confidence_squared, is_good
    )
    terms = _stated_terms(name, uncertainty, attributes.value, starts)
    data = Columns(
        starts, starts + calendar.unit_time, attributes, np.zeros(count), {name: complete}, terms, per
    )
    return AverageSeries(data) if np.ndim(value) else Average(data)


def constant(value: float, *, name: str | None = None, uncertainty: Uncertainty = None) -> Average:
    """A number with an uncertainty, which holds at all times."""
    terms = _stated_terms(
        name or _unique_name(), uncertainty, np.array([float(value)]), np.zeros(1, np.int64)
    )
    if any(entries.effect.correlation != "systematic" for entries in terms.entries):
        raise InputError("a constant's effects must be systematic")
    return Average(Columns.number(value, terms))


@dataclass(frozen=True)
class UserFunction(FormulaFunction):
    def __call__(self, *operands: Any) -> Any:
        if any(isinstance(x, Average | AverageSeries) for x in operands):
            return applied(self.function, *operands)
        return self.function.value(*(np.asarray(x, float)[None] for x in operands))[0]


def function(
    value: Callable[..., Any] | None = None,
    *,
    derivatives: Callable[..., Sequence[Any]] | None = None,
    name: str | None = None,
    argument_units: Sequence[str | None] | None = None,
    unit: str | None = None,
) -> Any:
    """Makes a function of numbers one of averages, and one that formulas can call. Use it as a decorator.

    `derivatives` gives one for each argument; without it they are found numerically. The units apply in formulas.
    """

    def made(plain: Callable[..., Any]) -> UserFunction:
        return UserFunction(**vars(user_function(plain, derivatives, name, argument_units, unit)))

    return made if value is None else made(value)


def _unique_name() -> str:
    return uuid.uuid4().hex


def _time_base(rate_per: Length | None) -> int | None:
    if rate_per is not None and not duration_of(rate_per, "rate_per"):
        raise InputError('rate_per must be longer than 0, such as "h"')
    return None if rate_per is None else duration_of(rate_per, "rate_per")


def _column(given: ArrayLike, count: int, name: str, most: float | None = None) -> Floats:
    try:
        column = np.array(np.broadcast_to(floats_of(given), count))
    except (ValueError, TypeError):
        raise InputError(f"{name} must be one number, or {count} of them") from None
    if most is not None and not ((column >= 0) & (column <= most)).all():
        raise InputError(f"{name} must be from 0 to {most:g}")
    return column


def _inactive(times: Ints, states: ArrayLike) -> Ints:
    switch = Samples.of(times, _column(states, len(times), "the states of active_when")).in_order()
    return inactive_times(
        segments_of(switch, TagRules("step", max_gap=LONGEST_DURATION)), Condition("", "!=", 0)
    )


def _effect_keys(uncertainty: Uncertainty) -> list[dict[str, Any]]:
    if uncertainty is None:
        return []
    if isinstance(uncertainty, Real):
        return [{"absolute": float(uncertainty)}]
    effects = uncertainty if isinstance(uncertainty, Sequence) else [uncertainty]
    if not all(isinstance(keys, Mapping) for keys in effects):
        raise InputError(
            '`uncertainty` is one number, an effect such as {"percent": 1}, or a list of effects'
        )
    return [dict(keys) for keys in effects]  # type: ignore[arg-type]


def _rules(
    name: str, tables: Sequence[EffectTable], calibrations: Sequence[int] = ()
) -> tuple[EffectRule, ...]:
    rules = tuple(effect_rule(name, table, calibrations) for table in tables)
    if len({rule.effect.name for rule in rules}) < len(rules):
        raise InputError("two effects have the same name; give each its own")
    if any(
        rule.effect.correlation not in ("systematic", "calibration", "random", "exponential")
        for rule in rules
    ):
        raise InputError("such an effect needs a model file; here a correlation is a word or a duration")
    return rules


def _stated_terms(name: str, uncertainty: Uncertainty, values: Floats, starts: Ints) -> Terms:
    rules = _rules(name, table_of(TagTable, uncertainty=_effect_keys(uncertainty)).uncertainty)
    rows = np.flatnonzero(np.isfinite(values))
    return Terms.sum_of(
        _entries(rule, rows, starts[rows], rule.sizes(values[rows], starts[rows]), starts) for rule in rules
    )


def _entries(rule: EffectRule, rows: Ints, times: Ints, sizes: Floats, starts: Ints) -> Entries:
    """Names the error that each sample has of an effect."""
    names = {"random": times, "calibration": rule.epochs(times), "exponential": starts[rows]}
    return Entries(rule.effect, rows, names.get(rule.effect.correlation, np.zeros_like(times)), sizes)
