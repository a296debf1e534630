"""Converts values and the sizes of effects between units that measure the same thing."""

from typing import Any

from streamavg.core.conversion import Conversion
from streamavg.errors import InputError
from streamavg.model.schema import EffectTable
from streamavg.model.units import Unit


def conversion_between(old: Unit, new: Unit) -> Conversion | None:
    """Returns the conversion between two units, or None if there is none or it needs the air pressure."""
    if not old.converts_to(new) or old.is_gauge != new.is_gauge:
        return None
    return Conversion(old.factor_to(new), (old.offset - new.offset) / new.scale)


def effect_in_unit(effect: EffectTable, stated: Unit, wanted: Unit) -> EffectTable:
    """Returns an effect with its absolute sizes and its band limits in another unit."""
    depends_on_reading = effect.absolute is None and effect.percent_of_span is None
    if depends_on_reading and (stated.offset, stated.is_gauge) != (wanted.offset, wanted.is_gauge):
        raise InputError(
            f"its effect {effect.name!r} depends on the reading, and the tag's unit has another zero; "
            "give the tag an effect of that name"
        )
    factor = stated.factor_to(wanted)

    def scaled(table: Any, *keys: str) -> dict[str, float]:
        return {key: size * factor for key in keys if (size := getattr(table, key)) is not None}

    bands = effect.bands and [b.model_copy(update=scaled(b, "below", "absolute")) for b in effect.bands]
    return effect.model_copy(update={**scaled(effect, "absolute"), "bands": bands})
