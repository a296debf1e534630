"""Finds where an `if` puts a plain number in place of a flow. Such an estimate has no uncertainty."""

from collections.abc import Iterator, Mapping

import numpy as np

from streamavg.core.arithmetic.conditions import IfOperator
from streamavg.core.arithmetic.formula import Formula, value_operands
from streamavg.core.arithmetic.program import Apply
from streamavg.core.arrays import Bools, Ints, finite_or_zero
from streamavg.core.averages import Attributes, Averages
from streamavg.model.checked_model import Model
from streamavg.reporting.usage import Usage


def fixed_flow_time(
    model: Model, quantity: str, known: Mapping[str, Averages], edges: Ints, usage: Usage
) -> Bools:
    """Tells in which intervals such a number went into a quantity. A variable with its own effects covers it."""
    where, names = np.zeros(len(edges) - 1, bool), [quantity]
    for name in names:
        if name not in model.variables or name not in usage.reached:
            continue
        if (variable := model.variables[name].at(edges[0])).uncertainty:
            continue
        names += [operand for operand in value_operands(variable.definition) if operand not in names]
        if isinstance(variable.definition, Formula):
            for is_taken in _fixed_branches(variable.definition, known, edges):
                where |= is_taken & usage.reached[name]
    return where


def _fixed_branches(formula: Formula, known: Mapping[str, Averages], edges: Ints) -> Iterator[Bools]:
    """Yields, for each branch that is a flow and has only numbers, where it is taken and is not 0."""
    if not (positions := list(_ends_of_fixed_branches(formula))):
        return
    steps, in_use = list(formula.steps(known, edges)), formula.in_use(known, edges)
    for position in positions:
        step = steps[position]
        result = step if isinstance(step, Attributes) else step.result
        yield in_use[position] & (finite_or_zero(result.value) != 0)


def _ends_of_fixed_branches(formula: Formula) -> Iterator[int]:
    """Yields the position in the program of the last instruction of each such branch."""
    # Each operand on the stack has that position if it has only numbers, and None if it has a name.
    stack: list[int | None] = []
    for position, instruction in enumerate(formula.program):
        if not isinstance(instruction, Apply):
            stack.append(None if isinstance(instruction, str) else position)
            continue
        operands = stack[-instruction.arity :]
        if isinstance(instruction.operator, IfOperator) and instruction.operator.of_rates:
            _, *branches = operands
            yield from (end for end in branches if end is not None)
        stack[-instruction.arity :] = [None if None in operands else position]
