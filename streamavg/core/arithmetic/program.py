"""The program of a formula: its instructions in postfix order, with each sum as one instruction."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from streamavg.core.arithmetic.operators import Affine, Operator
from streamavg.core.arithmetic.sums import Sum, Summand


class Apply(NamedTuple):
    """The instruction to apply an operator to the last `arity` results."""

    operator: Operator
    arity: int


# A name to look up, a number, or an operator on the results before it.
Instruction = str | float | Apply

# This follows a sum that is written in brackets. `with_whole_sums` takes it out again.
BRACKETS = Apply(Affine(1.0), 1)


@dataclass
class _OpenSum:
    """A sum that may still get more terms, or become a term of another."""

    summands: list[Summand]
    arity: int
    of_rates: bool
    # Its place in the program that is being written.
    position: int = -1

    def as_summand(self, factor: float) -> Summand:
        if len(self.summands) == 1:
            return Summand(factor * self.summands[0].factor, self.summands[0].brackets)
        return Summand(factor, tuple(self.summands))


def with_whole_sums(program: Iterable[Instruction]) -> tuple[Instruction, ...]:
    """Joins the steps that add or subtract two operands into one `Sum` for each written sum.

    A sum that is negated, converted to another unit or in brackets stays a part of the sum around it.
    The time that this takes is in proportion to the program's length.
    """
    written: list[Instruction | _OpenSum] = []
    # This has an entry for each result so far, which is None unless that result is a sum.
    stack: list[_OpenSum | None] = []
    for instruction in program:
        whole = None
        if isinstance(instruction, Apply):
            whole = _continued(instruction.operator, stack[-instruction.arity :])
            del stack[-instruction.arity :]
        if whole:
            whole.position = len(written)
        written.append(whole or instruction)
        stack.append(whole)
    return tuple(
        Apply(Sum(tuple(entry.summands), entry.of_rates), entry.arity)
        if isinstance(entry, _OpenSum)
        else entry
        for position, entry in enumerate(written)
        if not isinstance(entry, _OpenSum) or entry.position == position
    )


def _continued(operator: Operator, operands: list[_OpenSum | None]) -> _OpenSum | None:
    """Returns the sum that this operator begins or continues, if any. It takes in the operands that are sums."""
    if isinstance(operator, Affine) and not operator.offset and (inner := operands[0]):
        inner.summands = [inner.as_summand(operator.scale)]
        return inner
    if not isinstance(operator, Sum):
        return None
    (left, right), (first, second) = operands, operator.summands
    whole = left or _OpenSum([first], 1, False)
    whole.summands.append(right.as_summand(second.factor) if right else second)
    whole.arity += right.arity if right else 1
    whole.of_rates |= operator.of_rates or bool(right and right.of_rates)
    if right:
        right.position = -1
    return whole
