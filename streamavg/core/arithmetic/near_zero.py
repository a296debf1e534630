"""Finds the intervals in which a first-order uncertainty fails, because an operand is too close to 0.

The slope of a root, a logarithm or a quotient grows without limit towards 0. An idle orifice that reads
0.000001 ± 0.1 mbar therefore gets an uncertainty far above any flow that it could have.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from streamavg.core.arithmetic.formula import Formula
from streamavg.core.arithmetic.functions import FUNCTIONS
from streamavg.core.arithmetic.limits import FunctionWithLimits
from streamavg.core.arithmetic.operators import divide, power
from streamavg.core.arithmetic.program import Apply, Instruction
from streamavg.core.arrays import Bools, Ints
from streamavg.core.averages import Averages, Kind
from streamavg.core.uncertainty.propagation import Errors, linear_uncertainty
from streamavg.core.uncertainty.span_groups import SpanGroups

_STEEP_AT_ZERO = [FUNCTIONS[name] for name in ("sqrt", "log", "log10")]

_Program = tuple[Instruction, ...]


def operand_near_zero(formula: Formula, known: Mapping[str, Averages], edges: Ints) -> Bools:
    """Tells where the operand of a root, logarithm or division lies within its standard uncertainty of 0.

    Exactly 0 does not count. There the derivative is taken as 0, or the interval is missing.
    """
    near = np.zeros(len(edges) - 1, bool)

    def evaluated(program: _Program) -> Averages:
        name = program[0]
        is_name = len(program) == 1 and isinstance(name, str)
        return known[str(name)] if is_name else Formula(program).evaluate(known, edges)

    for position, program, exponent in _steep_operands(formula.program):
        operand = evaluated(program)
        if operand.attributes.kind is Kind.CONSTANT:
            continue
        size = np.abs(operand.attributes.value)
        # This bound is quick to find, and it is rarely reached.
        suspect = (size > 0) & (size <= linear_uncertainty(operand))
        if suspect.any():
            suspect &= formula.in_use(known, edges)[position]
            errors = Errors.of_intervals([[(operand, 1.0)]], np.diff(edges))
            is_steep = evaluated(exponent).attributes.value < 1 if exponent else True
            near |= suspect & is_steep & (size <= errors.covariance(np.ones((1, len(near)))).uncertainty)
    return near


def has_steep_operator(formula: Formula) -> bool:
    """Tells whether a formula has a root, a logarithm, a power or a division."""
    return any(_steep_operands(formula.program))


def dominating(marked: Bools, averages: Averages, edges: Ints, boundaries: Ints) -> Bools:
    """Keeps the marks in each period whose amount gets more uncertainty from them than from all other intervals."""
    starts, active_time = edges[:-1], averages.attributes.active_time
    period = np.searchsorted(boundaries, starts, side="right")
    periods = SpanGroups(starts, edges[1:], np.flatnonzero(np.diff(period, prepend=-1)))
    of_marked, of_others = (
        Errors.of_intervals([[(averages, active_time * part)]], np.diff(edges))
        .joined(periods)
        .covariance(np.ones((1, len(periods))))
        .total
        for part in (marked, ~marked)
    )
    kept: Bools = marked & averages.attributes.has_value & (of_marked > of_others)[periods.of_span]
    return kept


def _steep_operands(program: _Program) -> Iterator[tuple[int, _Program, _Program]]:
    """Yields the position of each such operator, the program of its operand, and that of any exponent."""
    # This has the position at which each result so far begins.
    starts: list[int] = []
    for position, instruction in enumerate(program):
        if not isinstance(instruction, Apply):
            starts.append(position)
            continue
        operator = instruction.operator
        says_so = isinstance(operator, FunctionWithLimits) and operator.is_steep_at_zero
        if says_so or operator is divide or operator in _STEEP_AT_ZERO:
            yield position, program[starts[-1] : position], ()
        elif operator is power:
            yield position, program[starts[-2] : starts[-1]], program[starts[-1] : position]
        del starts[len(starts) - instruction.arity + 1 :]
