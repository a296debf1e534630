"""[instruments.NAME]: a budget that is written once, and that each of its tags gets a copy of."""

from collections.abc import Mapping
from typing import Any

from streamavg.errors import InputError, did_you_mean
from streamavg.model.conversions import effect_in_unit
from streamavg.model.draft import Draft
from streamavg.model.effects import effect_rule
from streamavg.model.schema import InstrumentTable, TagTable
from streamavg.model.units import parse_unit

# An instrument is None if it has a mistake.
Instruments = Mapping[str, InstrumentTable | None]


def checked_instruments(document: Mapping[str, Any], draft: Draft) -> Instruments:
    """Checks the instruments, and returns them by name."""
    instruments = dict(draft.tables(document, "instruments", InstrumentTable))
    for name, instrument in instruments.items():
        if instrument:
            _check(name, instrument, draft)
    return {
        name: None if draft.mistakes.has("instruments", name) else one for name, one in instruments.items()
    }


def equip_tags(draft: Draft, instruments: Instruments) -> None:
    """Gives each tag that names an instrument a copy of its effects."""
    for name, tag in draft.tags.items():
        with draft.mistakes.at(*draft.places[name], "instrument"):
            draft.tags[name] = equipped(tag, instruments)


def _check(name: str, instrument: InstrumentTable, draft: Draft) -> None:
    with draft.mistakes.at("instruments", name, "unit"):
        parse_unit(instrument.unit)
    for index, effect in enumerate(instrument.uncertainty):
        with draft.mistakes.at("instruments", name, "uncertainty", index):
            # Each tag has a span of its own, so any span will do here.
            effect_rule(name, effect, span=(0, 1))
            if effect.name in (other.name for other in instrument.uncertainty[:index]):
                raise InputError(f"there is another effect named {effect.name!r}; give each its own name")
            if effect.follows:
                draft.require_tag(effect.follows.tag)


def equipped(tag: TagTable, instruments: Instruments) -> TagTable:
    """Returns the tag with its instrument's effects. Its own effect replaces one of the same name."""
    if tag.instrument is not None and tag.instrument not in instruments:
        raise InputError(
            f"unknown instrument {tag.instrument!r}; {did_you_mean(tag.instrument, instruments)}"
        )
    if tag.instrument is None or not (instrument := instruments[tag.instrument]):
        return tag
    own = {effect.name for effect in tag.uncertainty}
    effects = [effect for effect in instrument.uncertainty if effect.name not in own]
    if tag.unit is not None and instrument.unit is not None:
        stated, wanted = parse_unit(instrument.unit), parse_unit(tag.unit)
        if not stated.converts_to(wanted):
            raise InputError(f"the instrument measures in {instrument.unit}, which does not fit {tag.unit}")
        effects = [effect_in_unit(effect, stated, wanted) for effect in effects]
    unit = instrument.unit if tag.unit is None else tag.unit
    return tag.model_copy(update={"unit": unit, "uncertainty": [*tag.uncertainty, *effects]})
