"""The ways to make averages: from samples, by stating their attributes, and as constants."""

import inspect
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamavg.core.arithmetic.operators import Affine
from streamavg.core.arrays import Floats, Ints, ratio
from streamavg.core.averages import Attributes, Kind
from streamavg.core.averaging.active_time import ALWAYS_ACTIVE, inactive_times, switch_of
from streamavg.core.averaging.segments import Segments, in_order, segments_of
from streamavg.core.averaging.tag_rules import PER_HOUR_METHODS, Condition, TagRules
from streamavg.core.averaging.unit_average import Reduction
from streamavg.core.calendar import Calendar
from streamavg.core.effects import EffectRule
from streamavg.core.samples import BAD, GOOD, Samples
from streamavg.core.times import HOUR, LONGEST_DURATION, SECOND
from streamavg.errors import ArgumentError, InputError, did_you_mean
from streamavg.model.calls import checks_arguments
from streamavg.model.effects import EffectRegister, OwnerKind
from streamavg.model.formulas.functions import FormulaFunction
from streamavg.model.formulas.user_functions import user_function
from streamavg.model.schema import ArmaTable, ConstantTable, EffectTable, PlantTable, TagTable
from streamavg.model.tags import clashes, tag_rules_of
from streamavg.notebook.arguments import (
    Length,
    Time,
    argument_mistakes,
    calendar_of,
    duration_of,
    floats_of,
    instant_in,
    instants_of,
    table_of,
)
from streamavg.notebook.average import Average, AverageSeries, applied
from streamavg.notebook.columns import AverageColumns, combined
from streamavg.notebook.terms import Entries, Terms

# One standard uncertainty, or effects with the keys that they have in a model file.
Uncertainty = float | Mapping[str, Any] | Sequence[Mapping[str, Any]] | None

_MOST_INTERVALS = 20_000_000
_SAMPLE_RULES = (
    "method", "max_gap", "valid_range", "cutoff", "sample_interval", "interval", "max_rate", "rollover", "calibrations",
    "frozen_after", "span", "stamp",
)  # fmt: skip
# What to use in place of some keys that only a model file takes.
_IN_PLACE_OF_KEYS = {
    "accept_uncertain": "mark the samples to use with `good`",
    "transform": "apply it to the values before you give them",
    "delay": "subtract it from the times before you give them",
    "total": 'give `rate_per`, such as "h"',
    "clock_resolution": "use `integrate`, or a model file",
}


@checks_arguments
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
    """Returns the unit-time averages of samples.

    `name` is the instrument's: averages with one name share its errors, also after saving. `rate_per="h"` makes
    them rates per hour, with totals. `active_when` is the times and true/false states of a switch, each held until
    the next. `confidence` is what the samples carry already. `rules` are a tag's keys in a model file: method,
    max_gap, valid_range, cutoff, sample_interval, interval, max_rate, rollover, calibrations, frozen_after, span
    and stamp.
    """
    _refuse_other_keys(rules)
    calendar, owner = calendar_of(unit_time, timezone, "00:00"), _owner(name)
    table = _tag_table(uncertainty, active_when, rules)
    per = _time_base(rate_per) or (HOUR if table.method in PER_HOUR_METHODS else None)
    calibrations = sorted(set(instants_of(table.calibrations, calendar).tolist()))
    effect_rules = _effect_rules(owner, "tag", table.uncertainty, calibrations, table.span)
    plant = table_of(
        PlantTable,
        timezone=timezone,
        good_completeness=good_completeness,
        confidence_factor=confidence_factor,
    )
    tag_rules = replace(tag_rules_of(table, plant, tuple(effect_rules), None), is_rate=per is not None)

    stamps = instants_of(times, calendar)
    quality = np.where(np.nan_to_num(_column(good, len(stamps), "good")), GOOD, BAD)
    samples = Samples.of(stamps, _column(values, len(stamps), "values"), quality)
    if not len(stamps) and (start is None or end is None):
        raise InputError("there are no samples; give some, or both start and end")
    segments = segments_of(in_order(samples, tag_rules), tag_rules)
    first, last = _range(calendar, table, stamps, segments, start, end)
    inactive = ALWAYS_ACTIVE if active_when is None else _inactive(calendar, *active_when)
    edges = calendar.edges(first, last)
    reduction = Reduction(segments, tag_rules, edges, inactive)

    attributes = reduction.attributes
    if confidence is not None:
        attributes = _with_confidence(reduction, table, samples, confidence)
    terms = Terms.sum_of(
        _entries(rule, is_shared, *reduction.error_terms(rule), edges[:-1])
        for rule, is_shared in effect_rules.items()
    )
    sources = {owner: reduction.completeness}
    missing_time = np.zeros(len(edges) - 1) if reduction.missing_time is None else reduction.missing_time
    data = AverageColumns(edges[:-1], edges[1:], attributes, missing_time, sources, terms, per)
    if per and table.method in PER_HOUR_METHODS and per != HOUR:
        data = combined(Affine(per / HOUR), [data])
    return AverageSeries(replace(data, name=name))


@checks_arguments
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
    """Returns an `Average` with the attributes that you state, or for an array a series of successive ones.

    `active_time` is in seconds, and by default the whole duration. A value of NaN is missing.
    """
    calendar, owner = calendar_of(duration, timezone, "00:00"), _owner(name)
    good_completeness = table_of(PlantTable, good_completeness=good_completeness).good_completeness
    try:
        value = floats_of(value)
    except (TypeError, ValueError):
        raise ArgumentError("`value` must be one number, or a list of numbers") from None
    count, length = np.size(value), calendar.unit_time / SECOND
    starts = instant_in(start, "start", calendar) + calendar.unit_time * np.arange(count)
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
    terms = _stated_terms(owner, "tag", uncertainty, attributes.value, starts)
    data = AverageColumns(
        starts,
        starts + calendar.unit_time,
        attributes,
        np.zeros(count),
        {owner: complete},
        terms,
        per,
        name=name,
    )
    return AverageSeries(data) if np.ndim(value) else Average(data)


@checks_arguments
def constant(value: float, *, name: str | None = None, uncertainty: Uncertainty = None) -> Average:
    """Returns a number with an uncertainty, which holds at all times."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ArgumentError("a constant's value must be one number") from None
    number = table_of(ConstantTable, value=number).value
    terms = _stated_terms(_owner(name), "constant", uncertainty, np.array([number]), np.zeros(1, np.int64))
    if any(entries.effect.correlation != "systematic" for entries in terms.entries):
        raise InputError("here a constant's effects must be systematic; for a correlation time, use `stated`")
    return Average(replace(AverageColumns.number(number, terms), name=name))


@dataclass(frozen=True)
class UserFunction(FormulaFunction):
    """A user's function, which can be called on numbers, on averages and from formulas."""

    def __call__(self, *operands: Any) -> Any:
        if any(isinstance(x, Average | AverageSeries) for x in operands):
            return applied(self.function, *operands)
        try:
            arrays = [np.asarray(operand, float)[None] for operand in operands]
        except (TypeError, ValueError):
            raise ArgumentError(f"{self.function.name} takes numbers or averages") from None
        return self.function.value(*arrays)[0]


@checks_arguments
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
        if not callable(plain) or not (derivatives is None or callable(derivatives)):
            raise ArgumentError("`function` takes a Python function, and `derivatives` must be one too")
        return UserFunction(**vars(user_function(plain, derivatives, name, argument_units, unit)))

    return made if value is None else made(value)


def _owner(name: str | None) -> str:
    """Returns the name that an average's errors go by. Without a name, no other average can have them."""
    return str(name) if name else uuid.uuid4().hex


def _refuse_other_keys(rules: Mapping[str, Any]) -> None:
    for key in rules:
        if key in _SAMPLE_RULES:
            continue
        if key in TagTable.model_fields:
            mend = _IN_PLACE_OF_KEYS.get(key, "it needs a model file, which `compute` can run")
            raise ArgumentError(f"from_samples does not take `{key}`; {mend}")
        known = [*inspect.signature(from_samples).parameters, *_SAMPLE_RULES]
        raise ArgumentError(f"from_samples has no argument {key!r}; {did_you_mean(key, known)}")


def _tag_table(uncertainty: Uncertainty, active_when: object, rules: Mapping[str, Any]) -> TagTable:
    """Returns the arguments of `from_samples` as a tag's table, checked as in a model file."""
    if active_when is not None and (isinstance(active_when, str) or not _is_pair(active_when)):
        raise ArgumentError("here `active_when` is a pair: the times of a switch, and its states")
    # The checks of a tag only need to know whether there is a condition.
    condition = None if active_when is None else "switch != 0"
    table = table_of(TagTable, uncertainty=_effect_keys(uncertainty), active_when=condition, **rules)
    for _, message in clashes(table):
        raise InputError(message)
    return table


def _range(
    calendar: Calendar,
    table: TagTable,
    stamps: Ints,
    segments: Segments,
    start: Time | None,
    end: Time | None,
) -> tuple[int, int]:
    """Returns the range on the grid. A bound that is not given is that of the time which the samples describe."""
    # A sample that is held backwards describes the time before its time stamp, and none from there on.
    described = np.append(segments.times, stamps - 1) if table.stamp == "end" else stamps
    first = calendar.floor(int(described.min()) if start is None else instant_in(start, "start", calendar))
    # The last row of an amount describes the time after its time stamp too.
    last_length = int(segments.lengths[-1:].sum()) if table.method == "amount" else 0
    last = calendar.ceiling(
        int(described.max()) + max(last_length, 1) if end is None else instant_in(end, "end", calendar)
    )
    if not 0 < last - first <= _MOST_INTERVALS * calendar.unit_time:
        raise InputError(
            f"the range must hold from 1 to {_MOST_INTERVALS:,} intervals; check start, end and unit_time"
        )
    return first, last


def _with_confidence(
    reduction: Reduction, table: TagTable, samples: Samples, confidence: ArrayLike
) -> Attributes:
    """Returns the attributes with the confidence that the samples carry already (Molin 2008 eq. 3.2)."""
    if table.method == "ticket":
        raise ArgumentError("tickets are no samples of a signal, so they have no `confidence`; leave it out")
    carried = replace(samples, values=_column(confidence, len(samples), "confidence")).in_order()
    own = np.append(carried.values, 0.0)[np.searchsorted(carried.times, reduction.segments.times)]
    attributes = reduction.attributes
    added = ratio(np.sqrt(reduction.sums_of(own**2)), reduction.count, 0.0)
    return attributes._replace(confidence_squared=(added + np.sqrt(attributes.confidence_squared)) ** 2)


def _time_base(rate_per: Length | None) -> int | None:
    if rate_per is not None and not duration_of(rate_per, "rate_per"):
        raise InputError('rate_per must be longer than 0, such as "h"')
    return None if rate_per is None else duration_of(rate_per, "rate_per")


def _column(given: ArrayLike, count: int, name: str, most: float | None = None) -> Floats:
    """Returns `count` numbers from one or from as many. With `most`, they must be from 0 to that."""
    try:
        column = np.array(np.broadcast_to(floats_of(given), count))
    except (ValueError, TypeError):
        raise InputError(f"{name} must be one number, or {count} of them") from None
    if most is not None and not ((column >= 0) & (column <= most)).all():
        raise InputError(f"{name} must be from 0 to {most:g}")
    return column


def _is_pair(given: Any) -> bool:
    return hasattr(given, "__len__") and len(given) == 2


def _inactive(calendar: Calendar, switched_at: ArrayLike, states: ArrayLike) -> Ints:
    """Returns the inactive times by a switch that holds each state until the next."""
    times = instants_of(switched_at, calendar)
    switch = Samples.of(times, _column(states, len(times), "the states of active_when")).in_order()
    held = switch_of(segments_of(switch, TagRules("step", max_gap=LONGEST_DURATION)))
    return inactive_times({"switch": held}, Condition("switch", "!=", 0))


def _effect_keys(uncertainty: Uncertainty) -> list[dict[str, Any]]:
    """Returns the argument `uncertainty` as the list of tables that a model file would have."""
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


def _effect_rules(
    name: str,
    kind: OwnerKind,
    tables: Sequence[EffectTable],
    calibrations: Sequence[int] = (),
    span: Sequence[float] | None = None,
) -> dict[EffectRule, bool]:
    """Checks effects as a model file does. Returns the rule of each, with True where the effect is `shared`."""
    for table in tables:
        if table.follows:
            raise InputError("an effect with `follows` needs another tag, and so a model file")
        if isinstance(table.correlation, ArmaTable):
            raise InputError("an ARMA effect needs a model file; here a correlation is a word or a duration")
    mistakes = argument_mistakes()
    rules = EffectRegister(mistakes, unit_time=0).rules(name, kind, tables, (), calibrations, span)
    mistakes.raise_any()
    shared = {table.shared for table in tables}
    return {rule: rule.effect.name in shared for rule in rules}


def _stated_terms(
    name: str, kind: OwnerKind, uncertainty: Uncertainty, values: Floats, starts: Ints
) -> Terms:
    """Returns the errors of stated values, each of which counts as one sample at the start of its interval."""
    rules = _effect_rules(name, kind, table_of(TagTable, uncertainty=_effect_keys(uncertainty)).uncertainty)
    rows = np.flatnonzero(np.isfinite(values))
    return Terms.sum_of(
        _entries(rule, is_shared, rows, starts[rows], rule.sizes(values[rows], starts[rows]), starts)
        for rule, is_shared in rules.items()
    )


def _entries(
    rule: EffectRule, is_shared: bool, rows: Ints, times: Ints, sizes: Floats, starts: Ints
) -> Entries:
    """Names the error that each sample has of an effect."""
    # An effect with a correlation time has one error for each interval.
    error_times = starts[rows] if rule.effect.correlation == "exponential" else times
    return Entries(rule.effect, rows, rule.error_names(error_times), sizes, is_shared)
