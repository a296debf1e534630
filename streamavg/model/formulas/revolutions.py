"""Decides whether a revolution counts as 1 or as 2π.

A pump moves its displacement once in each revolution, but a torque works through 2π rad. A unit such as rpm holds
the 2π, and the functions here take it out where revolutions are counted.
"""

import math

from streamavg.model.formulas.factors import BareFactor, numbers_that_give
from streamavg.model.formulas.findings import Findings
from streamavg.model.formulas.parts import Part
from streamavg.model.formulas.terms import Term
from streamavg.model.units import Unit

_MOVED = ("m3", "Nm3", "Sm3", "scf", "kg")
# These may be an angular speed as well as a frequency.
_PER_SECOND = ("1/s", "s-1", "s^-1", "s⁻¹")


def unit_of_product(product: Part, wanted: Unit | None, findings: Findings) -> Unit:
    """Returns the unit of a whole product. `wanted` is the unit that it is converted to, if that is known."""
    unit = product.unit
    if not unit.turns:
        _doubt_frequency_with_torque(product, findings)
        return unit
    is_stated = unit.has_angle or (wanted and (wanted.has_angle or wanted.turns == unit.turns))
    others = [operand for operand in product.operands if not operand.part.unit.turns]
    if is_stated or _is_converted_by_hand(product, -unit.turns):
        return unit
    if not any(part.unit.dimension for _, part in others):
        return unit
    rest = math.prod((part.unit**sign for sign, part in others), start=Unit())
    has_length = any(part.unit.is_like("m") for _, part in others)
    moves_amount = any(sign == unit.turns and part.unit.is_like(*_MOVED) for sign, part in others)
    if (moves_amount and not has_length) or (rest if unit.turns == 1 else unit).is_like(*_MOVED):
        return unit.counting_turns() if abs(unit.turns) == 1 else unit
    if has_length and unit.turns == 1 and (found := numbers_that_give(math.pi, _bare_numbers(product))):
        if not _is_converted_by_hand(product, 1):
            message = f"a revolution already counts as 2π in {product.text}, so it needs the radius and no π"
            findings.refuse(message, found[0].written, "0.5")
    elif not any(part.unit.is_like("N*m", "W") for _, part in others) and not rest.is_like("N*m", "W"):
        findings.warn(
            f"each revolution of rpm counts as 2π rad in {product.text}; if that is meant, divide by 1 [rad], "
            "and to count revolutions, divide by 1 [rev]"
        )
    return unit


def conversion_factor(term: Term, unit: Unit, spelling: str | None, findings: Findings) -> float:
    """Returns the factor from a term's unit to another. Between rpm and Hz or 1/min, a revolution counts as 1."""
    own, part = term.unit, term.part
    surplus = own.turns - unit.turns
    is_frequency = own.is_like("Hz") and abs(surplus) == 1 and not own.has_angle and not unit.has_angle
    if not is_frequency or _is_converted_by_hand(part, -surplus):
        return own.factor_to(unit)
    spellings = (spelling, term.spelling, *(operand.part.spelling for operand in part.operands))
    if any(one in _PER_SECOND for one in spellings):
        findings.warn(
            "1/s is taken as rad/s beside rpm; write rad/s if that is meant, and Hz to count revolutions"
        )
        return own.factor_to(unit)
    return own.counting_turns().factor_to(unit.counting_turns())


def _doubt_frequency_with_torque(product: Part, findings: Findings) -> None:
    """Warns of a torque times a speed in Hz or 1/min, which lacks the 2π that rpm brings."""
    factors = [part for sign, part in product.operands if sign > 0]
    if not any(part.spelling and "N" in part.spelling and part.unit.is_like("N*m") for part in factors):
        return
    has_frequency = any(part.unit.is_like("Hz") and part.spelling not in _PER_SECOND for part in factors)
    if has_frequency and not product.unit.has_angle and not _is_converted_by_hand(product, 1):
        findings.warn(f"{product.text} lacks the 2π of a revolution; state the speed in rpm or rev/s")


def _is_converted_by_hand(part: Part, power: float) -> bool:
    """Tells whether bare numbers multiply a product by this power of 2π."""
    return bool(numbers_that_give(math.tau**power, _bare_numbers(part)))


def _bare_numbers(product: Part) -> list[BareFactor]:
    return [
        BareFactor(abs(part.value) if sign > 0 else 1 / abs(part.value), (part,))
        for sign, part in product.operands
        if product.kind == "product" and part.is_bare and part.value
    ]
