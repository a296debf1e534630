"""The program of a formula: its instructions in postfix order, with each sum as one instruction."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from streamavg.core.arithmetic.extremes import Extreme
from streamavg.core.arithmetic.operators import Affine, Operator, Step, divide, multiply
from streamavg.core.arithmetic.sums import Sum, Summand
from streamavg.core.averages import Attributes


class Apply(NamedTuple):
    """The instruction to apply an operator to the last `arity` results."""

    operator: Operator
    arity: int


# A name to look up, a number, or an operator on the results before it.
Instruction = str | float | Apply

# This follows a sum that is written in brackets. `with_whole_sums` takes it out again.
BRACKETS = Apply(Affine(1.0), 1)


@dataclass(frozen=True, slots=True)
class Product:
    """A product or quotient as it is written. `with_whole_sums` replaces it by its plain operator."""

    divides: bool = False
    # Its unit is a flow.
    of_rates: bool = False

    @property
    def plain(self) -> Operator:
        return divide if self.divides else multiply

    def __call__(self, *operands: Attributes) -> Step:
        return self.plain(*operands)


@dataclass
class _WrittenSum:
    """A sum that may still get more terms, or become a term of another."""

    summands: list[Summand]
    arity: int
    of_rates: bool
    # It has no constant and no minus, so its terms can be the parts of one flow.
    is_of_parts: bool
    # This is its place in the program that is being written, or None once another sum has taken it in.
    position: int | None = None

    def as_summand(self, factor: float) -> Summand:
        if len(self.summands) == 1:
            return Summand(factor * self.summands[0].factor, self.summands[0].brackets)
        return Summand(factor, tuple(self.summands))


class _Result(NamedTuple):
    """What is known of a part of a formula before there are any samples."""

    is_constant: bool
    # The part is this sum, or it is a constant multiple of the next.
    whole_sum: _WrittenSum | None = None
    scaled_sum: _WrittenSum | None = None

    def count_as_rate(self) -> None:
        """Makes the terms of its sum count as rates. So k * (a + b) has the total of k * a + k * b."""
        if self.whole_sum:
            self.whole_sum.of_rates = True
        elif self.scaled_sum and self.scaled_sum.is_of_parts:
            self.scaled_sum.of_rates = True


def with_whole_sums(
    program: Iterable[Instruction], constants: Container[str], has_total: bool
) -> tuple[Instruction, ...]:
    """Joins the steps that add or subtract two operands into one `Sum` for each written sum.

    A sum that is negated, converted to another unit or in brackets stays a part of the sum around it. With a total,
    the outermost sum, `min` or `max` is one of rates. The work is in proportion to the program's length.
    """
    written: list[Instruction | _WrittenSum] = []
    stack: list[_Result] = []
    for instruction in program:
        if not isinstance(instruction, Apply):
            stack.append(_Result(not isinstance(instruction, str) or instruction in constants))
            written.append(instruction)
            continue
        operator, arity = instruction
        stack[-arity:] = [result := _result_of(operator, stack[-arity:])]
        if result.whole_sum:
            result.whole_sum.position = len(written)
            written.append(result.whole_sum)
        else:
            written.append(Apply(operator.plain, arity) if isinstance(operator, Product) else instruction)
    if has_total:
        stack[-1].count_as_rate()
        _count_outermost_extreme_as_rate(written)
    return tuple(
        Apply(Sum(tuple(entry.summands), entry.of_rates), entry.arity)
        if isinstance(entry, _WrittenSum)
        else entry
        for position, entry in enumerate(written)
        if not isinstance(entry, _WrittenSum) or entry.position == position
    )


def _result_of(operator: Operator, operands: Sequence[_Result]) -> _Result:
    is_constant, first = all(operand.is_constant for operand in operands), operands[0]
    if isinstance(operator, Sum):
        return _Result(is_constant, whole_sum=_continued(operator, *operands))
    if isinstance(operator, Affine) and not operator.offset:
        if first.whole_sum:
            first.whole_sum.summands = [first.whole_sum.as_summand(operator.scale)]
            first.whole_sum.is_of_parts &= operator.scale > 0
        return first
    if isinstance(operator, Product):
        second = operands[1]
        scaled = (
            first if second.is_constant else second if first.is_constant and not operator.divides else None
        )
        result = _Result(is_constant, scaled_sum=(scaled.whole_sum or scaled.scaled_sum) if scaled else None)
        if operator.of_rates:
            result.count_as_rate()
        return result
    return _Result(is_constant)


def _continued(step: Sum, left: _Result, right: _Result) -> _WrittenSum:
    """Returns the sum that a step of two operands begins or continues. It takes in the operands that are sums."""
    first, second = step.summands
    whole = left.whole_sum or _WrittenSum([first], 1, of_rates=False, is_of_parts=not left.is_constant)
    whole.of_rates |= step.of_rates
    whole.is_of_parts &= second.factor > 0 and not right.is_constant
    if inner := right.whole_sum:
        whole.summands.append(inner.as_summand(second.factor))
        whole.arity += inner.arity
        whole.is_of_parts &= inner.is_of_parts
        inner.position = None
    else:
        whole.summands.append(second)
        whole.arity += 1
    return whole


def _count_outermost_extreme_as_rate(written: list[Instruction | _WrittenSum]) -> None:
    for position in reversed(range(len(written))):
        match written[position]:
            case Apply(Extreme() as extreme, arity):
                written[position] = Apply(replace(extreme, of_rates=True), arity)
            case Apply(Affine()):
                # A change of unit is no operation of the user's.
                continue
        return
