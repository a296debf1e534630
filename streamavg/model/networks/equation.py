"""Reads one equation of a network: its formula, its unit, and the constant factor of each of its terms."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from streamavg.errors import InputError
from streamavg.model.draft import Draft
from streamavg.model.formulas.functions import OF_PLAIN_NUMBERS
from streamavg.model.formulas.parser import IF, Node, parse_formula, quoted
from streamavg.model.formulas.user_functions import installed_function
from streamavg.model.units import PLAIN, Unit, parse_unit

# A name in backticks is matched so that a sign within it is passed over.
_EQUALS = re.compile(r"`[^`]*`|(?<![<>=!])=(?!=)")
# An imbalance gets one of these units, with its total, if none of its terms is a plain name.
_USUAL_FLOWS = {"t/h": "t", "MW": "MWh", "m3/h": "m3", "Nm3/h": "Nm3", "Sm3/h": "Sm3", "kmol/h": "kmol"}


class EquationTerm(NamedTuple):
    """A part of an equation that is no sum and has no constant factor. It is one name, or is made of several."""

    text: str
    names: tuple[str, ...]

    @property
    def is_name(self) -> bool:
        return self.names == (self.text,)


@dataclass(frozen=True)
class Equation:
    """An equation as left less right."""

    text: str
    formula: str
    unit: str | None
    total: str | None
    # The factor of a name turns its own unit into that of the equation. Other factors are in SI units.
    terms: Mapping[EquationTerm, float]
    # These are all names in it, in order. An unmeasured one has the network's name before it.
    names: tuple[str, ...]


@dataclass
class _Part:
    """The facts that are known about a part of a formula."""

    unit: Unit
    names: dict[str, None] = field(default_factory=dict)
    terms: dict[EquationTerm, float] = field(default_factory=dict)
    # Its value in SI units, if it is exact and never changes.
    number: float | None = None
    # A name in it that has its unit.
    named_like: str | None = None


def read_equation(text: str, draft: Draft, unmeasured: Mapping[str, str]) -> Equation:
    """Reads an equation. `unmeasured` has the full name of each of the network's own names."""
    signs = [match.start() for match in _EQUALS.finditer(text) if match[0] == "="]
    if len(signs) != 1:
        raise InputError('write one equation with one =, like "feed = line_a + line_b"')
    sides = text[: signs[0]].strip(), text[signs[0] + 1 :].strip()
    left, right = (_with_full_names(side, draft, unmeasured) for side in sides)
    formula = f"{left} - ({right})"
    stack: list[_Part] = []
    for node in parse_formula(formula, draft.places):
        operands = [stack.pop() for _ in range(node.arity)][::-1]
        own_text = formula[node.start : node.end] if node.kind != "operator" or node.text not in "+-" else ""
        if operands:
            stack.append(_operation(node, own_text, operands, draft))
        else:
            stack.append(_leaf(node, draft, node.text in unmeasured.values()))
    (whole,) = stack
    unit, total = _units_of(whole, draft)
    scale = parse_unit(unit).scale
    terms = {
        term: factor * (parse_unit(draft.unit_of(term.text)).scale / scale if term.is_name else 1.0)
        for term, factor in whole.terms.items()
    }
    return Equation(" = ".join(sides), formula, unit, total, terms, tuple(whole.names))


def _with_full_names(side: str, draft: Draft, unmeasured: Mapping[str, str]) -> str:
    for node in reversed(parse_formula(side, draft.places)):
        if node.kind == "name" and node.text in unmeasured:
            side = side[: node.start] + quoted(unmeasured[node.text]) + side[node.end :]
        elif node.kind == "name":
            draft.require(node.text)
    return side


def _leaf(node: Node, draft: Draft, is_unmeasured: bool) -> _Part:
    if node.kind == "number":
        unit = parse_unit(node.unit)
        return _Part(unit, number=None if unit.has_offset else float(node.text) * unit.scale)
    name, unit = node.text, parse_unit(draft.unit_of(node.text))
    constant = draft.constants.get(name)
    if constant and not (is_unmeasured or constant.uncertainty or constant.changes or unit.has_offset):
        return _Part(unit, {name: None}, number=constant.value * unit.scale)
    return _Part(unit, {name: None}, {EquationTerm(name, (name,)): 1.0}, named_like=name)


def _operation(node: Node, text: str, operands: Sequence[_Part], draft: Draft) -> _Part:
    first, last = operands[0], operands[-1]
    sign = node.text if node.kind == "operator" else None
    if sign == "-" and node.arity == 1:
        return _scaled(first, _Part(PLAIN, number=-1.0))
    if sign in ("+", "-"):
        return _sum(first, last, 1.0 if sign == "+" else -1.0)
    if sign == "*" and last.number is not None:
        return _scaled(first, last)
    if sign == "*" and first.number is not None:
        return _scaled(last, first)
    if sign == "/" and last.number:
        return _scaled(first, replace(last, unit=last.unit**-1, number=1 / last.number))
    names = {name: None for operand in operands for name in operand.names}
    return _Part(_unit_of_result(node, operands, draft), names, {EquationTerm(text, tuple(names)): 1.0})


def _sum(left: _Part, right: _Part, sign: float) -> _Part:
    """Adds the right part to the left one in place, so that a long sum is read in linear time."""
    for term, factor in right.terms.items():
        left.terms[term] = left.terms.get(term, 0.0) + sign * factor
    left.names |= right.names
    left.number = None if left.number is None or right.number is None else left.number + sign * right.number
    left.named_like = left.named_like or right.named_like
    return left


def _scaled(part: _Part, constant: _Part) -> _Part:
    assert constant.number is not None
    return _Part(
        part.unit * constant.unit,
        part.names | constant.names,
        {term: factor * constant.number for term, factor in part.terms.items()},
        None if part.number is None else part.number * constant.number,
        None if constant.unit.dimension else part.named_like,
    )


def _unit_of_result(node: Node, operands: Sequence[_Part], draft: Draft) -> Unit:
    """Returns a unit of the right kind if the formula is sound. The compiler judges that later."""
    first, last = operands[0], operands[-1]
    if node.kind == "operator":
        if node.text == "**":
            return first.unit ** (last.number or 0) if first.unit.dimension else PLAIN
        return first.unit * last.unit if node.text == "*" else first.unit / last.unit
    if node.kind == "condition":
        return PLAIN
    if stated := draft.functions.get(node.text):
        return parse_unit(stated.unit)
    if node.text in (IF, "abs", "min", "max"):
        return last.unit
    if node.text == "sqrt":
        return first.unit**0.5
    stated = OF_PLAIN_NUMBERS.get(node.text) or installed_function(node.text)
    return parse_unit(stated.unit) if stated else PLAIN


def _units_of(whole: _Part, draft: Draft) -> tuple[str | None, str | None]:
    """Returns the unit of an imbalance, and that of its total."""
    unit = whole.unit
    usual = next((flow for flow in _USUAL_FLOWS if unit.is_like(flow)), None)
    total = _USUAL_FLOWS.get(usual or "")
    if (name := whole.named_like) is None:
        return usual or (unit.in_si() if unit.dimension else None), total
    if (own := parse_unit(draft.unit_of(name))).has_offset:
        return "bar" if own.is_gauge else "K", None
    table = draft.tags.get(name) or draft.variables.get(name)
    return draft.unit_of(name), (table and table.total) or total
