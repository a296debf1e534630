"""Finds bare numbers that are meant as percentages. A quantity of 9 % enters a formula as 0.09, and 21 as 21."""

import math
from collections.abc import Sequence
from itertools import permutations

from streamavg.model.formulas.findings import Findings
from streamavg.model.formulas.parts import Part
from streamavg.model.units import TIME

# A bare number from here on cannot be meant as a fraction. One above 1 may be.
_SURELY_PERCENT = 10.0
# The oxygen in dry air in %, as standards round it.
_OXYGEN_IN_AIR = (20.89, 21.01)
# The numerator of a correction to a reference oxygen content is 21 less that content.
_LEAST_NUMERATOR = 3.0
# No gas is this light, in kg/m3, so a factor for ppm below it is meant per ppm.
_LEAST_GAS_DENSITY = 1e-4


class PercentageCheck:
    """Checks the variables of one model in order, and remembers which of them are fractions that came in % or ppm."""

    def __init__(self) -> None:
        # For each part that is such a fraction, the name or number that brought the unit.
        self._origins: dict[Part, Part] = {}

    def check(self, parts: Sequence[Part], findings: Findings) -> None:
        """Checks the parts of a formula. Each must come after its operands."""
        for part in parts:
            if origin := self._origin(part):
                self._origins[part] = origin
            if part.wanted and part.wanted.parts < 1 and not part.wanted.dimension:
                _check_conversion_to_parts(part, findings)
            if part.alike:
                self._check_terms(part, findings)
            elif part.kind == "product":
                self._check_oxygen_ratio(part, findings)
                _check_factor_per_ppm(part, findings)
                _check_basis(part, findings)

    def _origin(self, part: Part) -> Part | None:
        if part.unit.dimension:
            return None
        if part.kind in ("name", "number") and part.unit.parts < 1:
            return part
        if part.definition:
            return self._origins.get(part.definition)
        if part.alike and not any(term.is_bare and term.value for term in part.alike):
            return next((self._origins[term] for term in part.alike if term in self._origins), None)
        if part.kind != "product":
            return None
        above = [one for sign, one in part.operands if sign > 0 and one.value is None]
        if len(above) != 1 or any(sign < 0 and one in self._origins for sign, one in part.operands):
            return None
        origin = self._origins.get(above[0])
        factor = math.prod(
            abs(value) if sign > 0 else 1 / abs(value)
            for sign, one in part.operands
            if (value := one.plain_value)
        )
        # 100 * o2 is the number of percent again.
        return origin if origin and factor < _SURELY_PERCENT else None

    def _check_terms(self, whole: Part, findings: Findings) -> None:
        origin = next((self._origins[term] for term in whole.alike if term in self._origins), None)
        if origin is None:
            return
        unit = origin.spelling or "%"
        numbers = [term for term in whole.alike if term.is_bare and term.value]
        largest = max(numbers, key=lambda term: abs(term.value or 0), default=None)
        if largest is None or ((size := abs(largest.value or 0)) <= 1 and not whole.is_comparison):
            return
        message = (
            f"{origin.text} is in {unit} and enters the formula as a fraction, but {largest.text} has no unit"
        )
        # An upper limit that is never reached does no harm, but a comparison that never holds does.
        if (size >= _SURELY_PERCENT and whole.node.text != "min") or (size > 1 and whole.is_comparison):
            _refuse_without_unit(message, numbers, unit, findings)
        else:
            findings.warn(
                f"{message}; if you mean {size:g} {unit}, write {size:g} [{unit}], and else {size:g} [1]"
            )

    def _check_oxygen_ratio(self, product: Part, findings: Findings) -> None:
        """Finds the bare number in 18 / (21 [%] - o2) and in o2 / 21."""
        fractions = [operand for operand in product.operands if operand.part in self._origins]
        if len(fractions) != 1 or not math.isclose(self._origins[fractions[0].part].unit.parts, 0.01):
            return
        side, fraction = fractions[0]
        low, high = _OXYGEN_IN_AIR
        if any(low <= 100 * (term.plain_value or 0) <= high for term in fraction.alike):
            low = _LEAST_NUMERATOR
        for sign, number in product.operands:
            if sign != side and number.is_bare and low <= (number.value or 0) <= high:
                message = f"{fraction.text} enters the formula as a fraction, but {number.text} has no unit"
                _refuse_without_unit(message, [number], "%", findings)
                return


def _refuse_without_unit(message: str, numbers: Sequence[Part], unit: str, findings: Findings) -> None:
    """Refuses bare numbers, and mends each by giving it the unit."""
    pending = list(numbers)
    for number in pending:
        if number.kind == "sum":
            pending += number.alike
        elif number.kind == "name":
            message += f'; give {number.text} unit = "{unit}"'
        elif number.kind == "number":
            findings.replace(number, f"{number.text} [{unit}]")
        else:
            findings.replace(number, f"{number.value:.12g} [{unit}]")
    findings.refuse(message)


def _check_conversion_to_parts(part: Part, findings: Findings) -> None:
    """Finds a bare number that is a percentage already, in a result in %: a substitute of 11, or 21 * (1 - x)."""
    unit = "%" if part.wanted and math.isclose(part.wanted.parts, 0.01) else "ppm"
    pending = [part]
    for one in pending:
        pending += one.branches
        _check_percentage_in(one, unit, findings)


def _check_percentage_in(part: Part, unit: str, findings: Findings) -> None:
    if part.is_bare and (size := abs(part.value or 0)) > 1:
        message = f"{part.text} has no unit, so it is {100 * size:g} %"
        if size >= _SURELY_PERCENT:
            _refuse_without_unit(message, [part], unit, findings)
        else:
            findings.warn(f"{message}; if you mean {size:g} {unit}, give it that unit")
    elif part.kind == "product" and part.unit.parts == 1 and unit == "%":
        low, high = _OXYGEN_IN_AIR
        for sign, number in part.operands:
            if sign > 0 and number.is_bare and low <= (number.value or 0) <= high:
                _refuse_without_unit(
                    f"the result is in %, but {number.text} has no unit", [number], unit, findings
                )


def _check_basis(product: Part, findings: Findings) -> None:
    """Warns of a mass times a fraction by volume, and of a volume times a fraction by mass, with no other factor."""
    if [sign for sign, _ in product.operands] != [1, 1]:
        return
    for fraction, amount in permutations(part for _, part in product.operands):
        own = amount.unit.basis_as_whole or (amount.unit * TIME).basis_as_whole
        if own and fraction.unit.basis not in (None, own):
            findings.warn(
                f"{fraction.text} is a fraction by {fraction.unit.basis}, but {amount.text} is measured by {own}; "
                "convert it with the molar masses or densities"
            )


def _check_factor_per_ppm(product: Part, findings: Findings) -> None:
    """Finds ppm times a factor such as 2.05 mg/Nm3, which is meant for each ppm and not for the pure gas."""
    varying = [part for _, part in product.operands if part.value is None and part.unit.parts < 1e-5]
    if not any(part.unit.basis != "mass" for part in varying) or product.unit.parts >= 1e-5:
        return
    for sign, factor in product.operands:
        is_density = factor.unit.is_like("kg/m3", "kg/Nm3", "kg/Sm3")
        if sign > 0 and is_density and 0 < (factor.value or 0) * factor.unit.scale < _LEAST_GAS_DENSITY:
            unit = f"{factor.spelling}/{varying[0].spelling or 'ppm'}"
            message = (
                f"{varying[0].text} enters the formula as a fraction, so {factor.text} must be in {unit}"
            )
            findings.refuse(message, [factor] * (factor.kind == "number"), f"{factor.value:.12g} [{unit}]")
