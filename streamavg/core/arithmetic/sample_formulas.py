"""Formulas on the readings of samples: a tag's `transform`, and an `active_when` that is more than one simple test.

They work on plain numbers and bring no errors. NaN means that something is not known. A condition is 1, 0 or NaN, in
Kleene's three-valued logic: `and` fails as soon as one side fails, and `or` holds as soon as one side holds.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from streamavg.core.arithmetic.conditions import compared
from streamavg.core.arrays import Bools, Floats


class Operation(NamedTuple):
    """The instruction to apply a function to the last `arity` results."""

    function: Callable[..., Floats]
    arity: int


@dataclass(frozen=True, slots=True)
class SampleFormula:
    """A program in postfix order: names to look up, numbers and operations. Two with one text are equal."""

    text: str
    program: tuple[str | float | Operation, ...] = field(compare=False)

    @property
    def tags(self) -> tuple[str, ...]:
        """The names that it uses."""
        return tuple(dict.fromkeys(name for name in self.program if isinstance(name, str)))

    def values(self, readings: Mapping[str, Floats]) -> Floats:
        """Returns the result for readings of equal length. It is NaN outside the formula's domain."""
        count = len(next(iter(readings.values())))
        stack: list[Floats] = []
        for instruction in self.program:
            if isinstance(instruction, Operation):
                with np.errstate(all="ignore"):
                    result = instruction.function(*stack[-instruction.arity :])
                del stack[-instruction.arity :]
            else:
                result = (
                    readings[instruction] if isinstance(instruction, str) else np.full(count, instruction)
                )
            stack.append(np.where(np.isfinite(result), result, np.nan))
        return stack[0]

    def fails(self, readings: Mapping[str, Floats]) -> Bools:
        """Tells where a condition is known not to hold."""
        is_false: Bools = self.values(readings) == 0
        return is_false


def strict(function: Callable[..., Floats | Bools], arity: int) -> Operation:
    """Returns an operation whose result is unknown wherever an operand is."""

    def applied(*operands: Floats) -> Floats:
        return np.where(reduce(np.logical_or, map(np.isnan, operands)), np.nan, function(*operands))

    return Operation(applied, arity)


def comparison(sign: str) -> Operation:
    return strict(lambda left, right: compared(sign, left, right), 2)


def _both(left: Floats, right: Floats) -> Floats:
    return np.where((left == 0) | (right == 0), 0.0, np.minimum(left, right))


def _either(left: Floats, right: Floats) -> Floats:
    return np.where((left == 1) | (right == 1), 1.0, np.maximum(left, right))


def _chosen(condition: Floats, first: Floats, second: Floats) -> Floats:
    return np.select([condition == 1, condition == 0], [first, second], np.nan)


LOGIC = {"and": Operation(_both, 2), "or": Operation(_either, 2), "not": strict(np.logical_not, 1)}
CHOICE = Operation(_chosen, 3)
