"""Declares `[emissions]`: each stream's variables, their sums, and the figures that are made from those."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from streamavg.core.effects import EffectRule
from streamavg.core.times import DAY
from streamavg.errors import InputError, did_you_mean
from streamavg.model.draft import Draft
from streamavg.model.emissions.carbon_kinds import check_transfers, without_zero_rating
from streamavg.model.emissions.checked import (
    BIOMASS,
    TOTAL,
    Corroboration,
    Deviation,
    Emissions,
    Plan,
    Product,
    Stream,
)
from streamavg.model.emissions.gas_factors import GasFactors
from streamavg.model.emissions.rules import read_rules
from streamavg.model.emissions.schema import EmissionsTable, StreamTable, clashes
from streamavg.model.emissions.stream_keys import total_unit_of
from streamavg.model.emissions.stream_scope import tonnes
from streamavg.model.emissions.streams import StreamDraft
from streamavg.model.formulas.parser import quoted
from streamavg.model.parse_time import instant_of
from streamavg.model.quantities import Constant, Tag
from streamavg.model.schema import StoreTable, VariableTable
from streamavg.model.versions import with_history

_PLACE = ("emissions",)
_RESERVED = ("total", "biomass", "default")


def declare_emissions(document: Mapping[str, Any], draft: Draft) -> Emissions | None:
    """Adds the streams and their sums to the draft. Returns None without `[emissions]` or its rules."""
    if "emissions" not in document:
        draft.hints[TOTAL] = "add a stream under [emissions.streams.NAME]"
        return None
    mistakes, rules = draft.mistakes, None
    table = mistakes.validated(EmissionsTable, document["emissions"], *_PLACE) or EmissionsTable()
    if not table.streams and not mistakes.has(*_PLACE):
        mistakes.add(_PLACE, "it has no streams; add one with [emissions.streams.NAME]")
    if table.low_emissions and table.category != "A":
        mistakes.add((*_PLACE, "low_emissions"), 'an installation with low emissions has category = "A"')
    with mistakes.at(*_PLACE, "rules"):
        rules = read_rules(table.rules)
    tables = dict(_stream_tables(table, draft))
    if table.low_emissions and any(one.gas == "N2O" for one in tables.values()):
        mistakes.add((*_PLACE, "low_emissions"), "Article 47(1) does not allow it with N2O; remove it")
    streams: list[Stream] = []
    substitutes: dict[str, str] = {}
    gases = GasFactors(document, draft)
    check_transfers(tables, draft)
    as_fossil, warnings = without_zero_rating(tables, draft)
    if rules:
        gases.apply_co2_per_carbon(rules.co2_per_carbon)
        for name, stated in tables.items():
            own = StreamDraft(draft, rules, name, gases.with_net_cv(name, stated))
            if not mistakes.has(*own.place) and (declared := own.declared(name in as_fossil)):
                streams.append(declared)
                substitutes |= own.substitutes
                gases.check(declared)
    for name in table.streams:
        # The name is noted in any case, so that formulas that use a wrong stream do not seem wrong too.
        draft.places.setdefault(f"emissions.{name}", (*_PLACE, "streams", name))
    counted = [stream for stream in streams if stream.table.is_counted]
    _declare_sums(counted, draft)
    if not rules:
        return None
    amended = {f"emissions.{name}{part}" for name in as_fossil for part in ("", ".biomass")}
    return Emissions(
        table=table,
        rules=rules,
        streams=tuple(counted),
        uncounted=tuple(stream for stream in streams if not stream.table.is_counted),
        corroborations=tuple(_corroborations(table, streams, draft)),
        products=tuple(_products(table, counted, draft)),
        plans=tuple(sorted(_plans(table, draft), key=lambda plan: plan.since)),
        deviations=tuple(sorted(_deviations(table, draft), key=lambda deviation: deviation.since)),
        substitutes=substitutes,
        implied=frozenset(draft.unreported & draft.constants.keys()),
        warnings=(*warnings, *gases.warnings),
        amended=frozenset(amended | gases.amended),
    )


def _stream_tables(table: EmissionsTable, draft: Draft) -> Iterator[tuple[str, StreamTable]]:
    """Yields the streams whose keys fit together."""
    mistakes = draft.mistakes
    for name, raw in table.streams.items():
        place = (*_PLACE, "streams", name)
        stream = mistakes.validated(StreamTable, raw, *place)
        if name in _RESERVED or "`" in name or not 0 < len(name) <= 80:
            mistakes.add(
                place, f"a stream's name has 1 to 80 characters, no `, and is none of {', '.join(_RESERVED)}"
            )
        for key, message in clashes(stream) if stream and not mistakes.has(*place, "method") else ():
            mistakes.add((*place, key), message)
        if stream and not mistakes.has(*place):
            yield name, stream


def _sum_of(names: Iterable[str]) -> str:
    return " + ".join(map(quoted, names))


def _declare_sums(counted: Sequence[Stream], draft: Draft) -> None:
    for name, parts, description in (
        (TOTAL, [stream.fossil for stream in counted], "fossil CO₂(e) of the installation"),
        (BIOMASS, [stream.biomass for stream in counted if stream.biomass], "CO₂ from biomass"),
    ):
        if parts:
            draft.declare(name, _PLACE, tonnes(_sum_of(parts), description))
    if not counted and not draft.mistakes.has():
        draft.mistakes.add(_PLACE, "all its streams are memo items; add one that is part of the total")
    draft.places.setdefault(TOTAL, _PLACE)


def _corroborations(
    table: EmissionsTable, streams: Sequence[Stream], draft: Draft
) -> Iterator[Corroboration]:
    """Declares the calculated figure beside each measured stream that has one, and their difference."""
    by_name = {stream.name: stream for stream in streams}
    for stream in streams:
        if not (target := stream.table.corroborates):
            continue
        with draft.mistakes.at(*_PLACE, "streams", stream.name, "corroborates"):
            if target not in table.streams:
                raise InputError(f"unknown stream {target!r}; {did_you_mean(target, table.streams)}")
            other = by_name.get(target)
            if other and (other.table.method, other.table.gas) != ("measurement", stream.table.gas):
                raise InputError(f'name a stream of {stream.table.gas} with method = "measurement"')
    for measured in streams:
        by = tuple(stream for stream in streams if stream.table.corroborates == measured.name)
        if by and measured.table.method == "measurement":
            place = (*_PLACE, "streams", measured.name)
            calculated, difference = f"{measured.fossil}.calculated", f"{measured.fossil}.difference"
            draft.declare(calculated, place, tonnes(_sum_of(stream.fossil for stream in by)))
            draft.declare(difference, place, tonnes(f"{quoted(measured.fossil)} - {quoted(calculated)}"))
            yield Corroboration(measured, by, calculated, difference)


def _products(table: EmissionsTable, counted: Sequence[Stream], draft: Draft) -> Iterator[Product]:
    """Declares the ratio of the emissions to the amount of each product."""
    fossil = {stream.name: stream.fossil for stream in counted}
    for name, product in table.products.items():
        place, ratio = (*_PLACE, "products", name), f"emissions.per.{name}"
        if draft.mistakes.has(*_PLACE, "streams") or not fossil:
            draft.places.setdefault(ratio, place)
            continue
        with draft.mistakes.at(*place):
            chosen, dividend = tuple(dict.fromkeys(product.streams or fossil)), TOTAL
            for stream in chosen:
                if stream not in fossil:
                    raise InputError(f"{stream!r} is no stream of the total; {did_you_mean(stream, fossil)}")
            unit = total_unit_of(draft, product.amount)
            if product.streams:
                dividend = f"{ratio}.tonnes"
                draft.declare(dividend, place, tonnes(_sum_of(fossil[stream] for stream in chosen)))
            variable = VariableTable(
                ratio=[dividend, product.amount],
                unit=f"t/{unit}" if unit.isalnum() else f"t/({unit})",
                description=f"fossil CO₂(e) per {unit} of {name}",
            )
            draft.declare(ratio, place, variable)
            yield Product(name, product.description, product.amount, chosen, ratio)


def _plans(table: EmissionsTable, draft: Draft) -> Iterator[Plan]:
    for index, plan in enumerate(table.plans):
        with draft.mistakes.at(*_PLACE, "plans", index, "from"):
            yield Plan(instant_of(plan.since, draft.calendar), plan)


def _deviations(table: EmissionsTable, draft: Draft) -> Iterator[Deviation]:
    for index, one in enumerate(table.deviations):
        with draft.mistakes.at(*_PLACE, "deviations", index):
            since = instant_of(one.since, draft.calendar)
            until = None if one.until is None else instant_of(one.until, draft.calendar)
            if until is not None and until <= since:
                raise InputError("`to` must be later than `from`; a date alone means the start of that day")
            yield Deviation(since, until, one)


def with_substitutes_errors(
    emissions: Emissions, tags: Mapping[str, Tag], constants: Mapping[str, Constant]
) -> dict[str, Constant]:
    """Returns the constants, with each yearly substitute given its analyser's systematic effects.

    An error of gain or offset moves the mean plus two standard deviations just as it moves a reading.
    """
    amended = dict(constants)
    for stream in emissions.streams:
        if tag := tags.get(stream.table.concentration or ""):
            name = f"{stream.fossil}.substitute"
            amended[name] = with_history(
                [
                    replace(constants[name], uncertainty=_lasting_errors(one), since=one.since)
                    for one in tag.versions
                ]
            )
    return amended


def _lasting_errors(tag: Tag) -> tuple[EffectRule, ...]:
    """Returns the systematic effects of one version of a tag, in the unit of its results."""
    varying, (factor, shift) = {one.effect for one in tag.follows}, tag.conversion
    return tuple(
        replace(rule, absolute=rule.absolute * factor - rule.fraction * shift)
        for rule in tag.rules.uncertainty
        if rule.effect.correlation == "systematic" and rule.is_affine and rule.effect.name not in varying
    )


def check_retention(emissions: Emissions, store: StoreTable, draft: Draft) -> None:
    """Notes a mistake if unit rows would be removed before their year's substitute is final."""
    least = 366 * DAY + draft.plant.revisit
    if emissions.substitutes and store.keep_unit_rows and store.keep_unit_rows < least:
        message = "a measured stream's substituted intervals change until their year has closed"
        draft.mistakes.add(("store", "keep_unit_rows"), f"{message}; keep at least {-(-least // DAY)}d")
