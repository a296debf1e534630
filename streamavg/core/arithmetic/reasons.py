"""Finds why a formula's result is missing or uncertain, from what its operands and its steps say."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arithmetic.program import Apply, Instruction
from streamavg.core.arrays import Bools


class Standing(NamedTuple):
    """The state of one operand or step in each interval."""

    has_value: Bools
    good: Bools
    # These are the reasons that it gives itself, with None where it gives none.
    reasons: NDArray[Any] | None
    # This is `Step.uses`.
    uses: Sequence[Bools] | None = None


def reasons_of(program: Sequence[Instruction], standings: Sequence[Standing]) -> NDArray[Any] | None:
    """Returns the first reason for each interval that is not good, or None if there is no reason at all.

    There is one standing for each instruction.
    """
    stack: list[Standing] = []
    for instruction, own in zip(program, standings, strict=True):
        if isinstance(instruction, Apply):
            stack[-instruction.arity :] = [explained(own, stack[-instruction.arity :])]
        else:
            stack.append(own)
    reasons = stack[0].reasons
    return reasons if reasons is not None and reasons.any() else None


def explained(step: Standing, operands: Sequence[Standing]) -> Standing:
    """Explains a missing step by a missing operand and an uncertain step by an uncertain one, or else by itself."""
    if step.uses is not None:
        # An operand has nothing to explain where it is not used.
        operands = [x._replace(good=x.good | ~used) for x, used in zip(operands, step.uses, strict=True)]
    givers = [giver for giver in (*operands, step) if giver.reasons is not None]
    if not givers or step.good.all():
        return step._replace(reasons=None)
    reasons = np.full(len(step.good), None)
    for has_value, good, given, _ in reversed(givers):
        assert given is not None
        explains = ~step.good & ~good & (has_value == step.has_value) & given.astype(bool)
        reasons[explains] = given[explains]
    return step._replace(reasons=reasons)
