"""Reads the limits of an alarm, and converts them to the units of a quantity."""

import math
import re
from typing import Literal

from streamavg.errors import InputError
from streamavg.model.alarms.checked import Limits
from streamavg.model.alarms.schema import LimitTable
from streamavg.model.quantities import Quantity
from streamavg.model.units import parse_unit

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:1/|[^\d,.\s]).*)?")


def limits_of(table: LimitTable, quantity: Quantity) -> Limits:
    """Returns the limits for a quantity. Their unit says whether they are of its value or of its total."""
    stated = {"below": table.below, "above": table.above}
    read = {key: _converted(text, quantity) for key, text in stated.items() if text is not None}
    if not read:
        raise InputError('needs `above` or `below`, like above = "95 degC"')
    figures = {figure for figure, _ in read.values()}
    if len(figures) > 1:
        raise InputError("one limit is of the value and the other of the total; make two alarms")
    limits = Limits(figures.pop(), **{key: number for key, (_, number) in read.items()})
    if limits.below >= limits.above:
        raise InputError("`below` must be less than `above`, or every value would raise the alarm")
    return limits


def _converted(text: str, quantity: Quantity) -> tuple[Literal["value", "total"], float]:
    match = _NUMBER_AND_UNIT.fullmatch(text[:200])
    if not match or not math.isfinite(number := float(match[1])):
        raise InputError(f'{text[:40]!r} is no limit; write a number with a point and a unit, like "9.5 bar"')
    if not match[2] and quantity.unit:
        raise InputError(f'write the limit with its unit, like "{match[1]} {quantity.unit}"')
    stated = parse_unit(match[2])
    units: dict[Literal["value", "total"], str | None] = {"value": quantity.unit}
    if quantity.total_unit:
        units["total"] = quantity.total_unit
    for figure, spelling in units.items():
        wanted = parse_unit(spelling)
        # The atmosphere varies, and a frequency may or may not count revolutions.
        if stated.converts_to(wanted) and (stated.is_gauge, stated.turns) == (wanted.is_gauge, wanted.turns):
            converted = number * stated.factor_to(wanted) + (stated.offset - wanted.offset) / wanted.scale
            # Rounding must not move 212 degF off 100 degC.
            return figure, float(f"{converted:.13g}")
    own = " or ".join(spelling or "a plain number" for spelling in units.values())
    raise InputError(f"the limit {text!r} does not fit {quantity.name}; write it in {own}")
