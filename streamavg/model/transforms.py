"""Reads a tag's `transform`: a formula on plain numbers, in which `x` is the number that the source gives."""

from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np

from streamavg.core.arithmetic.conditions import COMPARISONS
from streamavg.core.arithmetic.functions import FUNCTIONS
from streamavg.core.arithmetic.sample_formulas import (
    CHOICE,
    LOGIC,
    Operation,
    SampleFormula,
    comparison,
    strict,
)
from streamavg.core.arrays import Floats
from streamavg.core.conversion import NO_CONVERSION
from streamavg.errors import InputError, did_you_mean
from streamavg.model.conversions import conversion_between
from streamavg.model.formulas.functions import FormulaFunction
from streamavg.model.formulas.parser import IF, Node, excerpt, misplaced, parse_formula
from streamavg.model.units import parse_unit

READING = "x"

# It is applied to every sample, so it is kept short.
_LONGEST = 2000
_OPERATORS: dict[tuple[str, int], Callable[..., Floats]] = {
    ("+", 2): np.add,
    ("-", 2): np.subtract,
    ("-", 1): np.negative,
    ("*", 2): np.multiply,
    ("/", 2): np.divide,
    ("**", 2): np.power,
}
_EXTREMES = {"min": np.minimum, "max": np.maximum}
_OPERAND_COUNTS = {"atan2": 2, IF: 3}


def transform_of(text: str, unit: str | None, tables: Mapping[str, FormulaFunction]) -> SampleFormula:
    """Returns the transform of a tag with that unit. `tables` are the model's look-up tables."""
    if len(text) > _LONGEST:
        raise InputError(f"a transform has at most {_LONGEST:,} characters; write a long curve as a table")
    nodes = parse_formula(text, [READING])
    # This has the last node of each part that is not yet an operand of another.
    results: list[Node] = []
    program: list[str | float | Operation] = []
    for node in nodes:
        operands = [results.pop() for _ in range(node.arity)][::-1]
        results.append(node)
        if node.kind != "call":
            program.append(_instruction(text, node))
            continue
        is_choice = node.text == IF and IF not in tables
        if (operands[0].kind == "condition") != is_choice:
            raise InputError(misplaced(text, operands[0]))
        if node.text in tables:
            _check_unit_of_table(node.text, tables[node.text].unit, unit, is_result=node is nodes[-1])
        program.append(_call(node, tables))
    if READING not in program:
        raise InputError('it must use x, the number that the source gives, as in "0.1 * x"')
    return SampleFormula(text, tuple(program))


def _instruction(text: str, node: Node) -> str | float | Operation:
    if node.kind == "name":
        if node.text != READING:
            raise InputError(
                f"a transform knows only x, the number that the source gives, and not {node.text[:200]!r}; "
                "to use a constant or another tag, write a variable"
            )
        return READING
    if node.kind == "number":
        if node.unit is not None:
            raise InputError(
                f"a transform works on plain numbers, so write {excerpt(text, node.start, node.end)} without its unit"
            )
        return float(node.text)
    if node.kind == "condition":
        return comparison(node.text) if node.text in COMPARISONS else LOGIC[node.text]
    return strict(_OPERATORS[node.text, node.arity], node.arity)


def _call(node: Node, tables: Mapping[str, FormulaFunction]) -> Operation:
    name = node.text
    if name not in (known := [*tables, *FUNCTIONS, IF]):
        raise InputError(f"a transform has no function {name[:200]!r}; {did_you_mean(name, known)}")
    if name in _EXTREMES and name not in tables:
        if node.arity < 2:
            raise InputError(f"{name} takes 2 or more operands")
        return strict(lambda *operands: reduce(_EXTREMES[name], operands), node.arity)
    wanted = 1 if name in tables else _OPERAND_COUNTS.get(name, 1)
    if node.arity != wanted:
        raise InputError(f"{name} takes {wanted} operand(s), not {node.arity}")
    if name in tables:
        return strict(tables[name].function.value, 1)
    return CHOICE if name == IF else strict(FUNCTIONS[name].value, node.arity)


def _check_unit_of_table(name: str, given: str | None, wanted: str | None, is_result: bool) -> None:
    """Refuses a table whose numbers would be taken for those of another unit, as a transform converts nothing."""
    if given is None:
        return
    conversion = conversion_between(parse_unit(given), parse_unit(wanted))
    if conversion != NO_CONVERSION and (conversion or is_result):
        raise InputError(
            f'the table {name} gives {given}, and a transform converts no units; give the tag unit = "{given}"'
        )
