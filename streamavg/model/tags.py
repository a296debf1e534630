"""Turns a tag's table into the rules for its averages."""

from collections.abc import Iterator

from streamavg.core.averaging.amounts import CALENDAR_INTERVALS, LENGTHS_OF_MONTHS
from streamavg.core.averaging.tag_rules import PER_HOUR_METHODS, ActiveWhen, TagRules
from streamavg.core.effects import EffectRule
from streamavg.model.schema import PlantTable, TagTable
from streamavg.model.source_tag import SourceTag

_REQUIRED = {
    "counter": ("max_rate", "the highest rise per hour that is possible"),
    "amount": ("interval", 'the time that each row describes, such as "15min" or "1month"'),
}
_ONLY_FOR = {"max_rate": "counter", "rollover": "counter", "interval": "amount", "stamp": "step"}
_OF_RAW_SAMPLES = {"method", "sample_interval", "max_gap", "clock_resolution", "transform", "delay"}
_REFUSED = {
    "counter": ("active_when", "cutoff", "sample_interval"),
    "level": ("active_when", "cutoff", "sample_interval"),
    "amount": ("active_when", "sample_interval", "clock_resolution", "frozen_after", "delay"),
    "ticket": ("active_when", "sample_interval", "clock_resolution", "frozen_after", "totalisation", "delay"),
    "mean": ("clock_resolution",),
}


def clashes(table: TagTable) -> Iterator[tuple[str, str]]:
    """Yields each key of a tag that does not go with its other keys, and the reason."""
    if table.method in _REQUIRED and getattr(table, _REQUIRED[table.method][0]) is None:
        key, meaning = _REQUIRED[table.method]
        yield key, f'method "{table.method}" needs `{key}`: {meaning}'
    for key, method in _ONLY_FOR.items():
        if table.method != method and getattr(table, key) is not None:
            yield key, f'only method "{method}" has `{key}`; remove it or change the method'
    for key in _REFUSED.get(table.method, ()):
        if getattr(table, key) is not TagTable.model_fields[key].default:
            yield key, f'method "{table.method}" cannot have `{key}`; remove it'
    yield from _clashes_of_values(table)


def _clashes_of_values(table: TagTable) -> Iterator[tuple[str, str]]:
    sizes = [size for effect in table.uncertainty for size in effect.sizes]
    if table.method == "counter" and any(size.absolute is not None for size in sizes):
        yield "uncertainty", "a counter cannot have an `absolute` effect; state it as `percent` of the rate"
    if table.method == "counter" and any(size.percent_of_span is not None for size in sizes):
        yield "uncertainty", "a counter cannot have `percent_of_span`; state it as `percent` of the rate"
    if table.span and not table.span[0] < table.span[1]:
        yield "span", "write the lower end first, and then a higher one"
    if table.stamp == "end":
        for key in ("frozen_after", "clock_resolution"):
            if getattr(table, key):
                yield key, f'a tag with stamp = "end" cannot have `{key}`; remove it'
    if table.valid_range and not table.valid_range[0] <= table.valid_range[1]:
        yield "valid_range", "write the lower limit first"
    if table.aggregate:
        for key in _OF_RAW_SAMPLES & table.model_fields_set:
            yield key, f"the historian averages a tag with `aggregate`, so it cannot have `{key}`; remove it"


def keys_refused_by(method: str) -> set[str]:
    """Returns the keys that a tag with this method cannot have."""
    return {*_REFUSED.get(method, ()), *(key for key, own in _ONLY_FOR.items() if own != method)}


def continues(before: TagTable, after: TagTable, is_replaced: bool) -> bool:
    """Tells whether a tag's readings go on across a change, so that a sample can serve both sides."""
    kinds = {
        (table.method in PER_HOUR_METHODS and table.method, table.aggregate) for table in (before, after)
    }
    # An amount or a ticket is a whole quantity. To cut it off would lose a part of it.
    is_cut = is_replaced and after.method not in ("amount", "ticket")
    return len(kinds) == 1 and before.in_service and after.in_service and not is_cut


def tag_rules_of(
    table: TagTable, plant: PlantTable, errors: tuple[EffectRule, ...], condition: ActiveWhen | None
) -> TagRules:
    """Returns the rules of a tag whose table has no clashes."""
    interval, months = _interval_and_months(table)
    return TagRules(
        method="step" if table.aggregate else table.method,
        is_rate=table.total is not None,
        max_gap=plant.unit_time if table.aggregate else table.max_gap,
        valid_range=(table.valid_range[0], table.valid_range[1]) if table.valid_range else None,
        cutoff=table.cutoff or 0.0,
        accept_uncertain=table.accept_uncertain,
        sample_interval=table.sample_interval,
        interval=interval,
        max_rate=table.max_rate or float("inf"),
        rollover=table.rollover,
        active_when=condition if table.in_service else None,
        uncertainty=errors,
        good_completeness=plant.good_completeness,
        confidence_factor=plant.confidence_factor,
        clock_resolution=table.clock_resolution,
        totalisation=table.totalisation,
        interval_months=months,
        zone=plant.timezone if table.method == "amount" else "UTC",
        max_gap_stated=table.method == "ticket" and "max_gap" in table.model_fields_set,
        frozen_after=table.frozen_after,
        delay=table.delay or 0,
        is_held_backwards=table.stamp == "end",
    )


def source_tag_of(name: str, table: TagTable, rules: TagRules, is_dated: bool = False) -> SourceTag:
    """Returns what the tag's source is told about it."""
    return SourceTag(
        name,
        table.address or name,
        rules.method,
        rules.max_gap,
        rules.interval or rules.sample_interval,
        table.aggregate,
        None if table.transform else table.unit,
        rules.is_rate,
        rules.interval_months,
        is_dated,
        rules.is_held_backwards,
    )


def _interval_and_months(table: TagTable) -> tuple[int | None, int]:
    """Returns the longest duration of the tag's `interval`, and its months if it is stated in months or years."""
    if not isinstance(table.interval, str):
        return table.interval, 0
    months = CALENDAR_INTERVALS[table.interval]
    _, longest = LENGTHS_OF_MONTHS[months]
    return longest, months


def average_unit(table: TagTable) -> str | None:
    """Returns the unit of the tag's averages. For a method that reads quantities, it is their unit per hour."""
    return f"{(table.unit or '1').strip()}/h" if table.method in PER_HOUR_METHODS else table.unit
