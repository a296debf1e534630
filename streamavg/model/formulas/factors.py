"""Finds bare numbers that repeat a conversion which the units already make, such as / 3600 or * 100.

Each part of a formula has a list of the bare numbers that multiply it, also through other variables. Where the part
is converted to another unit, the list is compared with the factor of that conversion. If some of the numbers give
that same factor, the engineer has converted by hand, and the result would be converted twice.
That is refused only if they give the factor itself. A near match or a small factor may be chance, and draws a warning.
A small factor that gives the conversion exactly, or to three digits, is seldom chance, so the rows are uncertain too.
A number with a unit in brackets, and a constant with a unit or with effects, is always taken as meant.
"""

import math
from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

from streamavg.model.formulas.findings import NO_FACTOR, Findings
from streamavg.model.formulas.parts import Part
from streamavg.model.units import Unit

# Textbooks round: 0.2778 for 1 / 3.6, 9550 for 9549.3, 8760 hours for 8766.
_TOLERANCE = 2e-3
# Rounding to four digits, as in 0.2778 and 9550, changes a conversion by less than this.
_ROUNDING = 1e-4
_EXACT = 1e-9
# The search through their combinations is kept short.
_MOST_NUMBERS = 6
_PERCENT = 100.0
_SECONDS_PER_MINUTE = 60.0
# These are hardly anything but conversions of time or of a prefix, even where they do not give the whole factor.
# 9550 gives kW from N*m and rpm.
_TIME_FACTORS = (3600.0, 86_400.0, 3.6e6, 9550.0)
_PREFIX_FACTORS = (1e3, 1e6, 1e9)
_CONVERTED_TWICE = "a number in the formula repeats a conversion; leave it out, or write [1] after it"


class BareFactor(NamedTuple):
    """A number that multiplies a part. In a sum it is written once in each term."""

    value: float
    written: tuple[Part, ...]


class FactorCheck:
    """Checks the variables of one model in order, and remembers the bare factors of each for those that use it."""

    def __init__(self) -> None:
        self._factors: dict[Part, list[BareFactor]] = {}

    def check(self, parts: Sequence[Part], findings: Findings) -> None:
        """Checks the parts of a formula. Each must come after its operands."""
        for part in parts:
            factors = self._bare_factors(part)
            self._factors[part] = _without_cancelling(factors) if factors else factors
            if terms := part.alike:
                self._check_terms(terms, findings)
            if (
                part.wanted
                and part.value is None
                and not _check_conversion(part, self._factors[part], part.wanted, findings)
            ):
                self._doubt_usual_factors(part, part.wanted, findings)

    def _check_terms(self, terms: Sequence[Part], findings: Findings) -> None:
        """Checks the conversion of each term to the units of the others."""
        if not any(self._factors[term] for term in terms):
            return
        others = list(
            {(term.unit, bool(self._factors[term]) and term.value is None): term for term in terms}.values()
        )
        for term in terms:
            for other in others[:_MOST_NUMBERS] if term.value is None else ():
                # A number that both terms have scales the sum, and converts neither to the other.
                shared = self._factors[other] if other.value is None else []
                own = [factor for factor in self._factors[term] if not _equal_to(factor.value, shared)]
                _check_conversion(term, own, other.unit, findings)

    def _bare_factors(self, part: Part) -> list[BareFactor]:
        if part.kind == "product":
            return [
                factor._replace(value=factor.value**sign)
                for sign, operand in part.operands
                for factor in self._factors[operand]
            ]
        if part.is_bare:
            is_factor = part.value and not part.is_uncertain and 1e-30 < abs(part.value) < 1e30
            return [BareFactor(abs(part.value or 0), (part,))] if is_factor else []
        if part.definition:
            # A variable whose unit converts has been judged by itself.
            is_converted = part.definition.unit.factor_to(part.unit) != 1
            return [] if is_converted else self._factors[part.definition]
        if part.alike:
            return self._common_factors(part.alike)
        if power := _power_of(part):
            inner = self._factors[part.operands[0].part]
            return [factor._replace(value=factor.value**power) for factor in inner]
        return []

    def _common_factors(self, terms: Sequence[Part]) -> list[BareFactor]:
        """Returns the factors that all terms have. In `100 - x`, the 100 shows that x is taken as in percent."""
        varying = [term for term in terms if term.value is None]
        if len(varying) == len(terms) and not self._factors[terms[0]]:
            return []
        hundreds = tuple(term for term in terms if term.is_bare and term.value == _PERCENT)
        if not varying or sum(bool(term.value) for term in terms) > len(hundreds):
            return []
        common = []
        for factor in self._factors[varying[0]]:
            found = [_equal_to(factor.value, self._factors[term]) for term in varying]
            if all(found) and (not hundreds or factor.value == _PERCENT):
                written = tuple(part for one in found if one for part in one.written)
                common.append(BareFactor(factor.value, written + hundreds))
        is_plain = all(term.unit.parts == 1 for term in varying)
        return common or ([BareFactor(_PERCENT, hundreds)] if hundreds and is_plain else [])

    def _doubt_usual_factors(self, part: Part, unit: Unit, findings: Findings) -> None:
        is_converted = part.unit.factor_to(unit) != 1
        usual = _TIME_FACTORS * bool(unit.dimension or is_converted) + _PREFIX_FACTORS * is_converted
        for factor in self._factors[part]:
            is_usual = any(_is_near(factor.value, one) or _is_near(1 / factor.value, one) for one in usual)
            if is_usual or (_is_near(factor.value, _PERCENT) and _is_near(1 / unit.parts, _PERCENT)):
                findings.warn(
                    f"{factor.written[0].text} looks like a conversion, but the units already convert; leave it out, "
                    "or write a real factor with a unit: 1000 [1]"
                )


def _check_conversion(part: Part, factors: Sequence[BareFactor], unit: Unit, findings: Findings) -> bool:
    """Notes the numbers that repeat the conversion of a part to a unit. Returns True if there are any."""
    if not factors:
        return False
    whole, of_parts = part.unit.factor_to(unit), part.unit.parts / unit.parts
    of_turns = math.tau ** (part.unit.turns - unit.turns)
    of_times = part.unit.seconds / unit.seconds
    # An engineer may have converted only the percent, the revolutions or the time, or only the rest.
    shares = (of_parts, of_turns, of_times)
    candidates = dict.fromkeys((whole, *shares, *(whole / share for share in shares)))
    conversions = [conversion for conversion in candidates if numbers_that_give(conversion, factors)]
    for is_exact, conversion in product((True, False), conversions):
        tolerance = _rounding_of(conversion) if is_exact else _TOLERANCE
        if not (found := numbers_that_give(conversion, factors, tolerance)):
            continue
        written = [one for factor in found for one in factor.written]
        numbers = " and ".join(dict.fromkeys(factor.written[0].text for factor in found))
        message = (
            f"the units already convert {part.text}, so {numbers} would convert it twice "
            f"(a real factor needs a unit, such as [1])"
        )
        is_minute = _has_turns(part, unit) and _is_near(max(conversion, 1 / conversion), _SECONDS_PER_MINUTE)
        may_be_chance = _may_be_physical(conversion, found) or _may_hide_unit(part, conversion, found)
        if not is_exact or (may_be_chance and conversion != of_parts and not is_minute):
            findings.warn(message)
            is_likely = _may_be_physical(conversion, found) if is_exact else _is_rounded(conversion, found)
            if is_likely and not _is_near_one(conversion):
                findings.doubt = _CONVERTED_TWICE
        else:
            findings.refuse(message, written, NO_FACTOR)
        return True
    return False


def _rounding_of(conversion: float) -> float:
    """Returns how far a conversion may be rounded. Nobody writes 1000 as 999.97, which is a density of water."""
    is_round = math.isclose(float(f"{conversion:.4g}"), conversion, rel_tol=_EXACT)
    return _EXACT if is_round else _ROUNDING


def numbers_that_give(
    conversion: float, factors: Sequence[BareFactor], tolerance: float = _TOLERANCE
) -> tuple[BareFactor, ...]:
    """Returns the fewest of the factors whose product is this conversion. A conversion of 1 needs none."""
    if _is_near(conversion, 1.0):
        return ()
    factors = factors[:_MOST_NUMBERS]
    for count in range(1, len(factors) + 1):
        for chosen in combinations(factors, count):
            if math.isclose(math.prod(factor.value for factor in chosen), conversion, rel_tol=tolerance):
                return chosen
    return ()


def _may_be_physical(conversion: float, found: Sequence[BareFactor]) -> bool:
    """Tells whether the match may be chance, as with a share of 0.001, 24 furnaces, or 3.6 t per t."""
    largest = max(abs(one.value or 0) for factor in found for one in factor.written)
    is_share = largest < 1 and any(_is_near(conversion, share) for share in (0.01, 0.001))
    is_small = largest < _PERCENT and 1 / _PERCENT < conversion < _PERCENT and len(found) == 1
    is_fahrenheit = any(_is_near(conversion, one) for one in (9 / 5, 5 / 9))
    return is_share or is_small or (_is_near_one(conversion) and not is_fahrenheit)


def _is_rounded(conversion: float, found: Sequence[BareFactor]) -> bool:
    """Tells whether the factors are the conversion rounded to three digits, as 0.278 is."""
    return math.isclose(math.prod(one.value for one in found), float(f"{conversion:.3g}"), rel_tol=_EXACT)


def _is_near_one(conversion: float) -> bool:
    return 0.5 < conversion < 2


def _has_turns(part: Part, unit: Unit) -> bool:
    """Tells whether a speed of rotation is converted. Beside one, 60 is no count of like things."""
    return bool(unit.turns) or any(operand.part.unit.turns for operand in part.operands)


def _may_hide_unit(part: Part, conversion: float, found: Sequence[BareFactor]) -> bool:
    """Tells whether a power of 1000 may belong to another factor without a unit, such as 3150 for kg per t."""
    written = {one for factor in found for one in factor.written}
    return any(_is_near(max(conversion, 1 / conversion), prefix) for prefix in _PREFIX_FACTORS) and any(
        (other.is_bare and abs(other.value or 0) >= _PERCENT) or _is_tag_without_unit(other)
        for _, other in part.operands
        if other not in written
    )


def _is_tag_without_unit(part: Part) -> bool:
    return part.kind == "name" and not part.spelling and part.value is None and part.definition is None


def _power_of(part: Part) -> float | None:
    """Returns the power to which a part raises its first operand, if that is a small known number."""
    if part.kind == "power":
        exponent = part.operands[1].part.plain_value
        return exponent if exponent and abs(exponent) <= 4 else None
    return {"sqrt": 0.5, "abs": 1.0}.get(part.node.text) if part.kind == "call" else None


def _without_cancelling(factors: Sequence[BareFactor]) -> list[BareFactor]:
    """Leaves out each pair such as * 100 and / 100, and what no conversion can be."""
    kept: list[BareFactor] = []
    for factor in factors:
        if reciprocal := _equal_to(1 / factor.value, kept):
            kept.remove(reciprocal)
        elif factor.value != 1 and 1e-30 < factor.value < 1e30 and len(kept) < _MOST_NUMBERS:
            kept.append(factor._replace(written=tuple(dict.fromkeys(factor.written))))
    return kept


def _equal_to(value: float, factors: Sequence[BareFactor]) -> BareFactor | None:
    return next((factor for factor in factors if _is_near(factor.value, value)), None)


def _is_near(number: float, other: float) -> bool:
    return math.isclose(number, other, rel_tol=_TOLERANCE)
