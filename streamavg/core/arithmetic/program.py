"""The program of a formula: its instructions in postfix order."""

from dataclasses import dataclass
from typing import NamedTuple

from streamavg.core.arithmetic.operators import Affine, Operator, Step, divide, multiply
from streamavg.core.averages import Attributes


class Apply(NamedTuple):
    """The instruction to apply an operator to the last `arity` results."""

    operator: Operator
    arity: int
    # In a product that goes into a total, this is the index of the operand that has a measured flow as a factor.
    flow_operand: int | None = None


# A name to look up, a number, or an operator on the results before it.
Instruction = str | float | Apply

# This follows a sum that is written in brackets. `with_whole_sums` takes it out again.
BRACKETS = Apply(Affine(1.0), 1)


@dataclass(frozen=True, slots=True)
class WrittenProduct:
    """A product or quotient as it is written. `with_whole_sums` replaces it by its plain operator."""

    divides: bool = False
    # Its unit is a flow.
    of_rates: bool = False

    @property
    def plain(self) -> Operator:
        return divide if self.divides else multiply

    def __call__(self, *operands: Attributes) -> Step:
        return self.plain(*operands)
