"""Finds offsets that a formula would apply twice, or where the engineer does not expect them.

A temperature in degC and a pressure in barg enter a formula as absolute values. A textbook formula adds 273.15 K
or the atmosphere itself, so it would count that offset twice.

Each temperature or pressure in a formula is written out as a list of addends: the names and numbers that it is a
linear combination of, also through other variables. The coefficients of the addends with an offset then add up to
1 for a temperature (`t1 + t2 - t3`, `(t1 + t2) / 2`), to 0 for a difference, and to 2 where an offset is held twice.
A list is judged where it is used: as the result, as a factor of a product, or as the operand of a function.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from streamavg.model.formulas.findings import NO_TERM, Findings
from streamavg.model.formulas.parts import Operand, Part
from streamavg.model.units import Unit, parse_unit

STANDARD_ATMOSPHERE = 101_325.0
# A pressure this close to the atmosphere is taken for it, and one within the wider limit may be it.
_SAME_PRESSURE, SIMILAR_PRESSURE = 0.005, 0.05
# The zeros of the Celsius and the Fahrenheit scale in K, as textbooks round them: 273 K to 273.2 K, 459 to 460 degR.
_ZEROS = ((272.99, 273.21), (254.99, 255.56))
# From this sum of coefficients on, an offset is held twice.
_TWICE = 1.5
# A longer list is no textbook formula, and would only take time.
_MOST_ADDENDS = 200
_COEFFICIENT_TOLERANCE = 1e-6
_ABSOLUTE_UNITS = ("K", "degR", "bar", "mbar", "kPa", "MPa", "psi")
BAROMETER_HINT = "if it is the air pressure, leave it out; plant.atmosphere may name a barometer's tag"


class Addend(NamedTuple):
    """A name, a number or a nonlinear part, with the factor that it has in a sum."""

    coefficient: float
    part: Part
    has_offset: bool


class OffsetCheck:
    """Checks the variables of one model in order, and remembers the addends of each for those that use it."""

    def __init__(self, atmosphere: float | None, barometer: str | None) -> None:
        """The atmosphere is in Pa."""
        self._atmospheres = (STANDARD_ATMOSPHERE, atmosphere or STANDARD_ATMOSPHERE)
        self._barometer = barometer
        self._addends: dict[Part, list[Addend]] = {}

    def check(self, parts: Sequence[Part], is_operand: bool, findings: Findings) -> None:
        """Each part comes after its operands. `is_operand` says that another formula uses the result."""
        for part in parts:
            linear = self._linear_addends(part)
            if linear is None:
                for operand in part.operands:
                    self._check_operand(operand, part, findings)
                has_offset = bool(part.alike) and any(_is_one(self._offsets(one)) for one in part.alike)
                linear = [Addend(1.0, part, part.unit.has_offset or has_offset)]
            self._addends[part] = linear
        self._check_result(parts[-1], is_operand, findings)
        _check_lone_reading(parts, findings)

    def _linear_addends(self, part: Part) -> list[Addend] | None:
        """Returns the addends of a temperature or pressure that is a linear combination of other parts."""
        if not part.unit.is_like("K", "Pa"):
            return None
        if part.definition and part.value is None and not part.unit.has_offset:
            return self._addends[part.definition]
        scaled: list[tuple[float, Part]] = []
        if part.kind == "sum":
            scaled += part.operands
        elif part.kind == "product":
            others = [operand for operand in part.operands if not operand.part.plain_value]
            if len(others) == 1 and others[0].sign > 0:
                numbers, inner = _plain_factors(part), others[0].part
                if self._is_one_reading(inner, numbers):
                    reading = self._addends[inner][0]
                    return [reading._replace(coefficient=math.prod(numbers) * self._offsets(inner))]
                scaled.append((math.prod(numbers), inner))
        if not scaled or sum(len(self._addends[one]) for _, one in scaled) > _MOST_ADDENDS:
            return None
        return [
            addend._replace(coefficient=factor * addend.coefficient)
            for factor, one in scaled
            for addend in self._addends[one]
        ]

    def _is_one_reading(self, part: Part, numbers: Sequence[float]) -> bool:
        """Tells whether a sum, alone or with one of the numbers, holds its offset once, as in 8 * (p1 + p2) / 2."""
        offsets = self._offsets(part)
        is_of_readings = all(addend.has_offset for addend in self._addends[part])
        return is_of_readings and any(_is_one(offsets * number) for number in (1.0, *numbers))

    def _offsets(self, part: Part) -> float:
        return sum(addend.coefficient for addend in self._addends[part] if addend.has_offset)

    def _check_operand(self, operand: Operand, whole: Part, findings: Findings) -> None:
        """Checks a sum that goes into a product, a power or a function."""
        part, addends = operand.part, self._addends[operand.part]
        if whole.kind == "sum" or len(addends) == 1 or len(whole.operands) > _MOST_ADDENDS:
            return
        numbers = _plain_factors(whole) if whole.kind == "product" else []
        # A factor of the product may make the sum a mean: m * (t1 + t2) / 2.
        weight = sum(addend.coefficient for addend in addends)
        if any(
            _is_one(weight * number**operand.sign) for number in (1.0, *numbers, math.prod(numbers)) if number
        ):
            return
        self._check_added_zero(part, findings)
        if part.wanted and part.wanted.has_offset:
            self._check_subtracted_zero(part, findings)
        # Such a sum is meant as written in (t1 - t2) / (t1 + t2), and in (t1 + t2) / number_of_probes.
        is_meant = any(
            other.value is None
            and (
                not other.unit.dimension or other.kind == "sum" or other.unit.dimension == part.unit.dimension
            )
            for _, other in whole.operands
            if other is not part and whole.kind == "product"
        )
        if self._holds_offset_twice(part):
            if self._adds_constant_with_offset(part) or whole.kind in ("call", "condition"):
                findings.refuse(self._twice(part))
            elif not is_meant:
                findings.warn(self._twice(part))

    def _check_result(self, result: Part, is_operand: bool, findings: Findings) -> None:
        addends, offsets = self._addends[result], self._offsets(result)
        on_scale = result.wanted is not None and result.wanted.has_offset
        is_mean = _is_one(sum(addend.coefficient for addend in addends))
        # A tag in K or bar may make up the rest of a temperature or a pressure.
        is_of_readings = not is_mean and all(one.has_offset or one.part.value is not None for one in addends)
        if not is_mean:
            self._check_added_zero(result, findings)
        if on_scale:
            self._check_subtracted_zero(result, findings)
        if self._holds_offset_twice(result):
            # Another formula may still divide an absolute sum, and is then judged itself.
            if on_scale or not is_operand or self._adds_constant_with_offset(result):
                findings.refuse(self._twice(result))
        elif on_scale and is_of_readings and abs(offsets) > _COEFFICIENT_TOLERANCE and not _is_one(offsets):
            zero = f"0 [{next(one.part.spelling for one in addends if one.has_offset) or 'its unit'}]"
            message = (
                f"{result.text} multiplies an absolute value by {offsets:.6g}, and so its offset too; "
                f"to scale the reading x, write {zero} + {offsets:.6g} * (x - {zero})"
            )
            if offsets < 0:
                findings.refuse(message)
            else:
                findings.warn(message)

    def _holds_offset_twice(self, part: Part) -> bool:
        addends = self._addends[part]
        # What is taken away in K may be a temperature as well.
        taken = sum(min(addend.coefficient, 0) for addend in addends if not addend.has_offset)
        added = [addend for addend in addends if addend.has_offset and addend.coefficient > 0]
        return len(added) > 1 and self._offsets(part) + taken >= _TWICE

    def _adds_constant_with_offset(self, part: Part) -> bool:
        return any(addend.has_offset and addend.part.value is not None for addend in self._addends[part])

    def _twice(self, part: Part) -> str:
        added = [
            addend.part for addend in self._addends[part] if addend.has_offset and addend.coefficient > 0
        ]
        last = next((one for one in reversed(added) if one.value is not None), added[-1])
        steps = next((one for one in _ABSOLUTE_UNITS if parse_unit(one) == last.unit.absolute), "K or bar")
        if last.kind == "number":
            mend = f"write {last.value:g} [{steps}] for the difference"
        else:
            mend = f"if {last.text} is a difference, state its unit as {steps}; for a mean, divide the sum"
        return f"{part.text} holds the offset of its unit twice, as each term is an absolute value; {mend}"

    def _check_added_zero(self, part: Part, findings: Findings) -> None:
        """Finds 273.15 K or the atmosphere that is added to a value which already holds it."""
        offsets = self._offsets(part)
        if abs(offsets) < _COEFFICIENT_TOLERANCE:
            return
        reading = next(addend.part for addend in self._addends[part] if addend.has_offset)
        why = f"{reading.text} enters the formula as an absolute value"
        zeros = self._zeros(part)
        if _is_one(sum(zero.coefficient for zero in zeros) / offsets):
            added = [zero.part for zero in zeros]
            findings.refuse(f"{why}, so {added[0].text} would be added twice", added, NO_TERM)
        elif not zeros and part.unit.is_like("Pa"):
            self._doubt_pressures(part, offsets, why, findings)

    def _check_subtracted_zero(self, part: Part, findings: Findings) -> None:
        """Finds 273.15 K or the atmosphere that is taken from a result whose unit takes it away too."""
        is_pressure, zeros = part.unit.is_like("Pa"), self._zeros(part)
        if is_pressure and abs(self._offsets(part)) > _COEFFICIENT_TOLERANCE:
            return
        why = "the result is converted from an absolute value to its unit"
        if _is_one(-sum(zero.coefficient for zero in zeros)):
            taken = [zero.part for zero in zeros]
            findings.refuse(f"{why}, so {taken[0].text} would be taken away twice", taken, NO_TERM)
        elif not zeros and is_pressure:
            self._doubt_pressures(part, -1.0, why, findings)

    def _zeros(self, part: Part) -> list[Addend]:
        """Returns the addends that are the zero of a scale: 273.15 K, the atmosphere, or the barometer."""
        return [
            addend for addend in self._addends[part] if not addend.has_offset and self._is_zero(addend.part)
        ]

    def _is_zero(self, part: Part) -> bool:
        if part.value is None:
            return part.kind == "name" and part.node.text == self._barometer
        if part.unit.is_like("K"):
            return is_offset_of(part.value, part.unit)
        return part.unit.is_like("Pa") and self._is_near_atmosphere(part, _SAME_PRESSURE)

    def _is_near_atmosphere(self, part: Part, tolerance: float) -> bool:
        pascals = (part.value or 0.0) * part.unit.scale
        return any(abs(pascals - atmosphere) <= tolerance * atmosphere for atmosphere in self._atmospheres)

    def _doubt_pressures(self, part: Part, coefficient: float, why: str, findings: Findings) -> None:
        for addend in self._addends[part]:
            if addend.has_offset or not _is_one(addend.coefficient / coefficient):
                continue
            if self._is_near_atmosphere(addend.part, SIMILAR_PRESSURE):
                findings.warn(f"{why}, and {addend.part.text} is close to the atmosphere; {BAROMETER_HINT}")
            elif addend.part.kind == "name" and addend.part.value is None:
                findings.added_to_gauge.append(addend.part.node.text)


def _check_lone_reading(parts: Sequence[Part], findings: Findings) -> None:
    """Warns of a product that needs a difference: heat from one temperature, or power from one gauge pressure."""
    leaves = [part for part in parts if not part.operands and part.unit.is_like("K", "Pa")]
    if len(leaves) != 1 or not leaves[0].unit.has_offset:
        return
    (reading,) = leaves
    results = ("W", "N", "m") if reading.unit.is_gauge else ("W", "J", "J/kg", "1")
    for term in [parts[-1], *(term for part in parts for term in part.alike)]:
        if term.kind == "product" and Operand(1, reading) in term.operands and term.unit.is_like(*results):
            findings.warn(
                f"{reading.text} enters the formula as an absolute value, not as its reading in {reading.spelling}; "
                f"if you mean the reading, write ({reading.text} - 0 [{reading.spelling}])"
            )


def is_offset_of(number: float, unit: Unit) -> bool:
    """Tells whether a bare number is about the offset of a temperature or gauge pressure in this unit."""
    if unit.is_like("K"):
        return any(low <= number * unit.scale <= high for low, high in _ZEROS)
    return unit.is_like("Pa") and math.isclose(
        number * unit.scale, STANDARD_ATMOSPHERE, rel_tol=SIMILAR_PRESSURE
    )


def _plain_factors(product: Part) -> list[float]:
    """Returns the known plain numbers of a product, with each divisor as its reciprocal."""
    return [
        1 / value if sign < 0 else value for sign, part in product.operands if (value := part.plain_value)
    ]


def _is_one(number: float) -> bool:
    return abs(number - 1) < _COEFFICIENT_TOLERANCE
