"""Units as exports write them: in the name of a column, or after the number in a cell."""

import re
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arrays import Floats
from streamavg.errors import InputError
from streamavg.model.units import parse_unit, standard_unit

# Python and polars read this pattern alike.
NUMBER_WITH_UNIT = (
    r"^([-+−]?[.,]?[0-9](?:[0-9.,'’\s]{0,24}[0-9])?(?:[eE][-+]?[0-9]+)?)\s?((?:[%‰°℃]|[^\W\d_])\S{0,15})$"
)
_SPELLINGS = {"%RH": "%", "%H": "%", "kilowatt-hours": "kWh"}
# A phase, a channel, a controller's signal or a statistic, though each could be read as a unit.
_LABEL = re.compile(r"(?!(?:[a-z]{0,2}m|ft|in)[23]$)[a-z]{1,3}\d+|pv|sp|op|cv|ac|dc|max", re.IGNORECASE)


@lru_cache(maxsize=1000)
def known_unit(written: str) -> str | None:
    """Returns the unit as a model writes it, or None if the text is no unit for certain."""
    unit = _SPELLINGS.get(written, written)

    if _LABEL.fullmatch(unit) or not re.search(r"[^\d\s.,+-]", unit):
        return None
    try:
        return standard_unit(unit)
    except InputError:
        return None


def are_same_unit(first: str, second: str) -> bool:
    """Tells whether a number means the same in two valid units."""
    return _conversion(first, second) == (1, 0)


def differ_in_size(first: str, second: str) -> bool:
    """Tells whether two valid units measure the same thing, but with other numbers, as Wh and kWh do."""
    return _conversion(first, second) not in (None, (1, 0))


def _conversion(written: str, wanted: str) -> tuple[float, float] | None:
    """Returns the factor and the offset from one unit to another, or None if there are none."""
    old, new = parse_unit(written), parse_unit(wanted)
    if (old.dimension, old.is_gauge) != (new.dimension, new.is_gauge):
        return None
    return old.factor_to(new), (old.offset - new.offset) / new.scale


class CellUnits:
    """Brings the cells of one tag, such as `950 W` and `1.2 kW`, to one unit.

    That is the tag's `unit`, else the unit in the header, else that of the first such cell. A tag without a
    unit is a plain number, so 95 % becomes 0.95 for it. A cell that cannot be converted is no number.
    """

    def __init__(self, stated: str | None, headed: str) -> None:
        self._stated, self._headed = stated, headed
        self._has_plain_numbers = False
        # The first unit that was accepted in a cell.
        self.found: str | None = None

    def converted(self, values: Floats, units: NDArray[np.str_]) -> Floats:
        """Returns the values in the tag's unit. `units` is empty for a cell without one."""
        self._has_plain_numbers |= bool(np.nan_to_num(values[units == ""]).any())
        values = values.copy()
        for written in dict.fromkeys(units[units != ""].tolist()):
            unit = known_unit(written)
            wanted = unit and self._wanted(unit)
            conversion = None if unit is None or wanted is None else _conversion(unit, wanted)
            factor, offset = conversion or (np.nan, np.nan)
            values[units == written] = values[units == written] * factor + offset
            if conversion:
                self.found = self.found or unit
        return values

    def _wanted(self, unit: str) -> str | None:
        if self._stated:
            return self._stated
        if unit in ("%", "‰"):
            return ""
        if headed := known_unit(self._headed):
            return headed
        # Among plain numbers, the K of "1.2 K" may mean a thousand, and an A may be a flag.
        return None if self._has_plain_numbers else self.found or unit
