"""[instruments.NAME]: a budget that is written once, and that each of its tags gets a copy of."""

from collections.abc import Mapping
from typing import Any

from streamavg.errors import InputError, did_you_mean
from streamavg.model.draft import Draft
from streamavg.model.effects import effect_rule
from streamavg.model.schema import EffectTable, InstrumentTable, TagTable
from streamavg.model.units import Unit, parse_unit


def equip_tags(document: Mapping[str, Any], draft: Draft) -> None:
    """Checks the instruments, and gives each tag that names one a copy of its effects."""
    instruments = dict(draft.tables(document, "instruments", InstrumentTable))
    for name, instrument in instruments.items():
        if instrument:
            _check(name, instrument, draft)
    for name, tag in draft.tags.items():
        with draft.mistakes.at(*draft.places[name], "instrument"):
            if tag.instrument is None:
                continue
            if tag.instrument not in instruments:
                raise InputError(
                    f"unknown instrument {tag.instrument!r}; {did_you_mean(tag.instrument, instruments)}"
                )
            instrument = instruments[tag.instrument]
            if instrument and not draft.mistakes.has("instruments", tag.instrument):
                draft.tags[name] = _equipped(tag, instrument)


def _check(name: str, instrument: InstrumentTable, draft: Draft) -> None:
    with draft.mistakes.at("instruments", name, "unit"):
        parse_unit(instrument.unit)
    for index, effect in enumerate(instrument.uncertainty):
        with draft.mistakes.at("instruments", name, "uncertainty", index):
            effect_rule(name, effect)
            if effect.name in (other.name for other in instrument.uncertainty[:index]):
                raise InputError(f"there is another effect named {effect.name!r}; give each its own name")
            if effect.follows:
                draft.require_tag(effect.follows.tag)


def _equipped(tag: TagTable, instrument: InstrumentTable) -> TagTable:
    """Returns the tag with the instrument's effects. Its own effect replaces one of the same name."""
    own = {effect.name for effect in tag.uncertainty}
    effects = [effect for effect in instrument.uncertainty if effect.name not in own]
    if tag.unit is not None and instrument.unit is not None:
        stated, wanted = parse_unit(instrument.unit), parse_unit(tag.unit)
        if not stated.converts_to(wanted):
            raise InputError(f"the instrument measures in {instrument.unit}, which does not fit {tag.unit}")
        effects = [_converted(effect, stated, wanted) for effect in effects]
    unit = instrument.unit if tag.unit is None else tag.unit
    return tag.model_copy(update={"unit": unit, "uncertainty": [*tag.uncertainty, *effects]})


def _converted(effect: EffectTable, stated: Unit, wanted: Unit) -> EffectTable:
    """Returns an effect with its absolute sizes and its band limits in the tag's unit."""
    if effect.absolute is None and (stated.offset, stated.is_gauge) != (wanted.offset, wanted.is_gauge):
        raise InputError(
            f"its effect {effect.name!r} depends on the reading, and the tag's unit has another zero; "
            "give the tag an effect of that name"
        )
    factor = stated.factor_to(wanted)

    def scaled(table: Any, *keys: str) -> dict[str, float]:
        return {key: size * factor for key in keys if (size := getattr(table, key)) is not None}

    bands = effect.bands and [b.model_copy(update=scaled(b, "below", "absolute")) for b in effect.bands]
    return effect.model_copy(update={**scaled(effect, "absolute"), "bands": bands})
