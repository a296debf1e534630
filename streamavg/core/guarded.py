"""Functions that can say why they have no value, and that may depend on more than their operands' values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from streamavg.core.arithmetic.operators import Function, Step
from streamavg.core.arrays import Bools, Floats, Ints
from streamavg.core.averages import Attributes, Averages


@dataclass(frozen=True, slots=True)
class Guarded(Function):
    # Shown for an interval in which every operand has a value and the function has none.
    reason: str
    # Where the operands can be believed. This judges what was measured, and so not the draws around it.
    accepts: Callable[..., Bools] | None = None
    # Works out from the block what `value` and `derivatives` then take before their operands.
    context: Callable[[Mapping[str, Averages], Ints], Any] | None = None

    def on_block(self, known: Mapping[str, Averages], edges: Ints) -> "Guarded":
        if self.context is None:
            return self
        found = self.context(known, edges)
        value, derivatives = partial(self.value, found), partial(self.derivatives, found)
        return replace(self, value=value, derivatives=derivatives, context=None)

    def __call__(self, *operands: Attributes) -> Step:
        def checked(*values: Floats) -> Floats:
            found = self.value(*values)
            return np.where(self.accepts(*values), found, np.nan) if self.accepts else found

        return Function(self.name, checked, self.derivatives)(*operands)._replace(value_of=self.value)


def within(low: float, high: float, reason: str) -> Guarded:
    """Passes on a value from `low` to `high`. One at a limit stays inside through a change of unit."""
    low, high = low - 1e-12 * abs(low), high + 1e-12 * abs(high)
    return Guarded("within", lambda x: x, lambda x: [1.0], reason, lambda x: (x >= low) & (x <= high))
