"""Checks a formula's units, and turns it into a program with the conversions built in."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from streamavg.core.arithmetic import operators, sums
from streamavg.core.arithmetic.extremes import Extreme
from streamavg.core.arithmetic.functions import FUNCTIONS
from streamavg.core.arithmetic.program import BRACKETS, Apply, Instruction, Product
from streamavg.errors import InputError, did_you_mean
from streamavg.model.formulas.functions import OF_PLAIN_NUMBERS, FormulaFunction
from streamavg.model.formulas.parser import Node, excerpt
from streamavg.model.formulas.user_functions import installed_function, installed_function_names
from streamavg.model.units import PLAIN, Unit, parse_unit

_PASCAL_PER_BAR = 1e5
_ARITHMETIC: dict[str, tuple[operators.Operator, Callable[[float, float], float]]] = {
    "+": (sums.add, operator.add),
    "-": (sums.subtract, operator.sub),
    "*": (Product(), operator.mul),
    "/": (Product(divides=True), operator.truediv),
}


@dataclass(frozen=True)
class Term:
    """A part of a formula, and what is known of it before there are any samples."""

    program: list[Instruction]
    unit: Unit
    # Its unit as the model spells it, while it is still one that the model states.
    spelling: str | None = None
    # Its value, if it is made of numbers alone.
    number: float | None = None
    # For a sum of named quantities, its coefficients added up: of those with an offset, and of the others.
    # Where they add up to 0 it is a difference, which has no place on a scale with an offset.
    coefficients: tuple[float, float] | None = None
    text: str = ""

    @property
    def is_difference(self) -> bool:
        if self.coefficients is None:
            return False
        on_scale, other = self.coefficients
        # A temperature in degC less one in K is taken as less a difference.
        return abs(on_scale + other) < 1e-9 and on_scale < 1e-9

    def __str__(self) -> str:
        return f"{excerpt(self.text)} ({self.spelling or self.unit.in_si()})"


class Compiler:
    def __init__(self, functions: Mapping[str, FormulaFunction], atmosphere: float | None) -> None:
        self._functions = {**OF_PLAIN_NUMBERS, **functions}
        self._atmosphere = atmosphere
        # The variables that are known to be differences.
        self._differences: set[str] = set()

    def compile(
        self, name: str, text: str, nodes: Sequence[Node], units: Mapping[str, str | None]
    ) -> tuple[Instruction, ...]:
        """The program that gives variable `name` in its unit. `units` has that, and every operand's."""
        if (
            len(nodes) == 1
            and nodes[0].kind == "name"
            and parse_unit(units[nodes[0].text]) == parse_unit(units[name])
        ):
            if nodes[0].text in self._differences:
                self._differences.add(name)
            return (nodes[0].text,)
        stack: list[Term] = []
        try:
            for node in nodes:
                operands = [stack.pop() for _ in range(node.arity)][::-1]
                piece = text[node.start : node.end] if node.end - node.start < 200 else _ends(text, node)
                stack.append(replace(self._term(node, operands, units), text=piece))
            if stack[0].is_difference:
                self._differences.add(name)
            return tuple(self._in_unit(stack[0], units[name], "its `unit`").program)
        except ArithmeticError:
            raise InputError(f'in "{excerpt(text)}": the powers of its units are too large') from None
        except InputError as error:
            raise InputError(f'in "{excerpt(text)}": {error}') from None

    def function(self, name: str) -> FormulaFunction | None:
        """Raises for an unknown name; None for a function that follows its operands' units."""
        if name not in self._functions and name not in FUNCTIONS:
            found = installed_function(name)
            if found is None:
                known = [*FUNCTIONS, *self._functions, *installed_function_names()]
                raise InputError(f"unknown function {name!r}; {did_you_mean(name, known)}")
            self._functions[name] = found
        return self._functions.get(name)

    def _term(self, node: Node, operands: list[Term], units: Mapping[str, str | None]) -> Term:
        if node.kind == "number":
            return Term([float(node.text)], PLAIN, number=float(node.text))
        if node.kind == "name":
            term = self._absolute([node.text], units[node.text])
            return replace(term, coefficients=(0, 0)) if node.text in self._differences else term
        if node.kind == "call":
            return self._call(node.text, operands)
        if node.arity == 1:
            (term,) = operands
            number = None if term.number is None else -term.number
            program = _applied(operators.negate, term)
            return replace(term, program=program, number=number, coefficients=_scaled(term, -1))
        if node.text == "**":
            return self._power(*operands)
        term = _arithmetic(node.text, *operands)
        if node.is_bracketed and node.text in "+-":
            term.program.append(BRACKETS)
        return term

    def _power(self, base: Term, exponent: Term) -> Term:
        exponent = self._in_unit(exponent, None, "an exponent")
        if not base.unit.dimension:
            return Term(_applied(operators.power, _rescaled(base, PLAIN), exponent), PLAIN)
        if exponent.number is None:
            raise InputError(f"{base} has a unit, so its exponent must be a number")
        program = _applied(operators.power, base, exponent)
        return Term(program, base.unit**exponent.number, coefficients=_of_difference(base))

    def _call(self, name: str, operands: list[Term]) -> Term:
        stated = self.function(name)
        wanted = len(stated.argument_units) if stated else {"sqrt": 1, "abs": 1, "atan2": 2}.get(name)
        if len(operands) != (wanted or max(2, len(operands))):
            raise InputError(f"{name} takes {wanted or '2 or more'} operand(s), not {len(operands)}")
        if stated:
            converted = (
                self._in_unit(term, unit, f"the operand of {name}")
                for term, unit in zip(operands, stated.argument_units, strict=True)
            )
            return self._absolute(_applied(stated.function, *converted), stated.unit)
        first = operands[0]
        function = _for_unit(FUNCTIONS[name], first.unit)
        program = _applied(function, *(_like(term, first, "compare") for term in operands))
        if name == "atan2":
            return Term(program, PLAIN)
        if name == "sqrt":
            return Term(program, first.unit**0.5, coefficients=_of_difference(first))
        # The larger of two temperatures is a temperature, so that max(a, b) - min(a, b) is a difference.
        kinds = [term.coefficients for term in operands]
        coefficients = _of_difference(*operands) or (max(filter(None, kinds)) if all(kinds) else None)
        return Term(program, first.unit, first.spelling, coefficients=coefficients)

    def _absolute(self, program: list[Instruction], spelling: str | None) -> Term:
        unit = parse_unit(spelling)
        if unit.has_offset:
            program.append(Apply(operators.Affine(1.0, self._zero(unit, spelling)), 1))
        coefficients = (1, 0) if unit.has_offset else (0, 1)
        return Term(program, Unit(unit.dimension, unit.scale), spelling, coefficients=coefficients)

    def _in_unit(self, term: Term, spelling: str | None, what: str) -> Term:
        unit = parse_unit(spelling)
        if unit.dimension != term.unit.dimension:
            raise InputError(
                f"{term} does not fit {what}, which is {spelling or 'a plain number'}; "
                "state a unit that fits, or multiply by a constant that converts"
            )
        term = _rescaled(term, unit)
        if not unit.has_offset:
            return term
        if term.is_difference:
            absolute = "bar" if unit.is_gauge else "K"
            raise InputError(
                f"{excerpt(term.text)} is a difference, which cannot be in {spelling}; use {absolute}"
            )
        return replace(term, program=_applied(operators.Affine(1.0, -self._zero(unit, spelling)), term))

    def _zero(self, unit: Unit, spelling: str | None) -> float:
        """Where a unit's zero lies on the absolute scale with the same steps."""
        if not unit.is_gauge:
            return unit.offset / unit.scale
        if self._atmosphere is None:
            raise InputError(
                f"{spelling} is a gauge pressure; state plant.atmosphere in bar, such as 1.01325"
            )
        return self._atmosphere * _PASCAL_PER_BAR / unit.scale


def _arithmetic(sign: str, left: Term, right: Term) -> Term:
    step, on_numbers = _ARITHMETIC[sign]
    number = None
    if left.number is not None and right.number is not None and (sign != "/" or right.number):
        number = on_numbers(left.number, right.number)
    if sign in "+-":
        program = _applied(_for_unit(step, left.unit), left, _like(right, left, "add or subtract"))
        a, b = left.coefficients, right.coefficients
        coefficients = (on_numbers(a[0], b[0]), on_numbers(a[1], b[1])) if a and b else None
        return Term(program, left.unit, left.spelling, number, coefficients)
    coefficients = None
    if right.number:
        coefficients = _scaled(left, on_numbers(1, right.number))
    elif left.number and sign == "*":
        coefficients = _scaled(right, left.number)
    elif _scales_difference(left, right) or (sign == "*" and _scales_difference(right, left)):
        coefficients = (0, 0)
    unit = left.unit * right.unit if sign == "*" else left.unit / right.unit
    if not 1e-200 < unit.scale < 1e200:
        raise OverflowError
    return Term(_applied(_for_unit(step, unit), left, right), unit, None, number, coefficients)


def _for_unit(step: operators.Operator, unit: Unit) -> operators.Operator:
    """Tells an operator whose result is a flow that it is one, as a stopped flow is zero."""
    return (
        replace(step, of_rates=True)
        if isinstance(step, sums.Sum | Extreme | Product) and unit.is_flow
        else step
    )


def _of_difference(*terms: Term) -> tuple[float, float] | None:
    return (0, 0) if any(term.is_difference for term in terms) else None


def _scales_difference(term: Term, factor: Term) -> bool:
    """A difference stays one when a plain number scales it, and one of temperatures when flows do."""
    own, other = dict(term.unit.dimension), dict(factor.unit.dimension)
    return term.is_difference and bool(own) and (not other or "[temperature]" in own.keys() - other.keys())


def _like(term: Term, other: Term, verb: str) -> Term:
    if term.unit.dimension != other.unit.dimension:
        is_number = term.number is not None or other.number is not None
        mend = "make the number a constant with a unit" if is_number else "their units must be of one kind"
        raise InputError(f"cannot {verb} {other} and {term}; {mend}")
    return _rescaled(term, other.unit)


def _rescaled(term: Term, unit: Unit) -> Term:
    factor = term.unit.factor_to(unit)
    return (
        term if factor == 1 else replace(term, program=_applied(operators.Affine(factor), term), number=None)
    )


def _scaled(term: Term, factor: float) -> tuple[float, float] | None:
    return term.coefficients and (term.coefficients[0] * factor, term.coefficients[1] * factor)


def _applied(step: operators.Operator, *operands: Term) -> list[Instruction]:
    """Grows the first operand's program in place, so that a long sum compiles in linear time."""
    program = operands[0].program
    for term in operands[1:]:
        program.extend(term.program)
    program.append(Apply(step, len(operands)))
    return program


def _ends(text: str, node: Node) -> str:
    return f"{text[node.start : node.start + 40]} … {text[node.end - 40 : node.end]}"
