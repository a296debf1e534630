"""Declares `[emissions]`: each stream's variables, and their sums."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from streamavg.core.effects import EffectRule
from streamavg.core.times import DAY
from streamavg.model.draft import Draft
from streamavg.model.emissions.checked import BIOMASS, TOTAL, Emissions, Stream
from streamavg.model.emissions.rules import BUILT_IN, read_rules
from streamavg.model.emissions.schema import EmissionsTable, StreamTable, clashes
from streamavg.model.emissions.streams import StreamDraft, tonnes
from streamavg.model.formulas.parser import quoted
from streamavg.model.quantities import Constant, Tag
from streamavg.model.schema import StoreTable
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
    with mistakes.at(*_PLACE, "rules"):
        rules = read_rules(table.rules or BUILT_IN)
    streams: list[Stream] = []
    substitutes: dict[str, str] = {}
    for name, raw in table.streams.items():
        place = (*_PLACE, "streams", name)
        stream = mistakes.validated(StreamTable, raw, *place)
        if name in _RESERVED or "`" in name or not 0 < len(name) <= 80:
            mistakes.add(
                place, f"a stream's name has 1 to 80 characters, no `, and is none of {', '.join(_RESERVED)}"
            )
        for key, message in clashes(stream) if stream and not mistakes.has(*place, "method") else ():
            mistakes.add((*place, key), message)
        if stream and rules and not mistakes.has(*place):
            own = StreamDraft(draft, rules, name, stream)
            if declared := own.declared():
                streams.append(declared)
                substitutes |= own.substitutes
        # The name is noted in any case, so that formulas that use a wrong stream do not seem wrong too.
        draft.places.setdefault(f"emissions.{name}", place)
    for name, parts, description in (
        (TOTAL, [stream.fossil for stream in streams], "fossil CO₂(e) of the installation"),
        (BIOMASS, [stream.biomass for stream in streams if stream.biomass], "CO₂ from biomass"),
    ):
        if parts:
            draft.declare(name, _PLACE, tonnes(" + ".join(map(quoted, parts)), description))
    draft.places.setdefault(TOTAL, _PLACE)
    implied = frozenset(draft.unreported & draft.constants.keys())
    return (
        Emissions(table.category, table.permit, rules, tuple(streams), substitutes, implied)
        if rules
        else None
    )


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
