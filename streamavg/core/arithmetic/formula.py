"""Evaluates a formula on a block of intervals: values forwards, sensitivities in one sweep backwards."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arithmetic.functions import FunctionWithDomain
from streamavg.core.arithmetic.operators import Derivative, Function, Operator, Step
from streamavg.core.arrays import Bools, Floats, Ints
from streamavg.core.averages import Attributes, Averages, Dependence, Kind, chain_rule
from streamavg.core.times import SECOND


class Definition(Protocol):
    """How a variable follows from other quantities."""

    @property
    def operands(self) -> tuple[str, ...]: ...

    def evaluate(self, known: Mapping[str, Averages], edges: Ints) -> Averages: ...


class Apply(NamedTuple):
    operator: Operator
    arity: int


# A name to look up, a number, or an operator on the results before it.
Instruction = str | float | Apply


@dataclass(frozen=True, slots=True)
class Formula:
    """A program in postfix order. Nothing recurses, so its length is no danger."""

    program: tuple[Instruction, ...]
    # A variable with a total is a rate, whatever its formula makes it.
    is_rate: bool = False
    # A calculation whose steps the user did not write has the std and confidence of one function of its tags.
    is_composite: bool = False

    @property
    def operands(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for name in self.program if isinstance(name, str)))

    def steps(self, known: Mapping[str, Averages], edges: Ints) -> Iterator[Step | Attributes]:
        """For each instruction, its step, or the attributes of its name or number."""
        lengths = np.diff(edges) / SECOND
        stack: list[Attributes] = []
        for instruction in self.program:
            if isinstance(instruction, Apply):
                with np.errstate(all="ignore"):
                    operator = instruction.operator
                    operator = (
                        operator.on_block(known, edges)
                        if isinstance(operator, FunctionWithDomain)
                        else operator
                    )
                    step = operator(*stack[-instruction.arity :])
                stack[-instruction.arity :] = [step.result]
                yield step
            else:
                is_name = isinstance(instruction, str)
                stack.append(
                    known[str(instruction)].attributes
                    if is_name
                    else Attributes.constant(float(instruction), lengths)
                )
                yield stack[-1]

    def evaluate(self, known: Mapping[str, Averages], edges: Ints) -> Averages:
        tape: list[tuple[Bools, list[Derivative]]] = []
        for step in self.steps(known, edges):
            result = step.result if isinstance(step, Step) else step
            tape.append((result.has_value, list(step.derivatives) if isinstance(step, Step) else []))

        is_missing = ~result.has_value & (result.active_time > 0)
        remarks = self._remarks(known, [valued for valued, _ in tape], is_missing) if is_missing.any() else {}

        # An operand contributes where it, and every step above it, has a value.
        by_name: dict[str, tuple[Floats, Bools]] = {}
        pending: list[tuple[Floats, Bools]] = [(result.has_value.astype(float), result.has_value)]
        for instruction in reversed(self.program):
            has_value, derivatives = tape.pop()
            adjoint, reached = pending.pop()
            reached = reached & has_value
            pending.extend((adjoint * derivative, reached) for derivative in derivatives)
            if isinstance(instruction, str):
                if instruction in by_name:
                    adjoint, reached = adjoint + by_name[instruction][0], reached | by_name[instruction][1]
                by_name[instruction] = adjoint, reached

        if self.is_rate:
            result = result._replace(kind=Kind.RATE)
        dependences = chain_rule((known[name], *by_name[name]) for name in self.operands)
        if self.is_composite and result.kind is not Kind.CONSTANT:
            result = _as_one_function(result, dependences, known)
        return Averages(result, dependences, remarks)

    def _remarks(
        self, known: Mapping[str, Averages], has_values: list[Bools], is_missing: Bools
    ) -> dict[str, NDArray[Any]]:
        """For each missing interval, the first reason that an operand or a step gives for having no value."""
        reasons, unexplained = np.full(len(is_missing), None), is_missing.copy()
        stack: list[Bools] = []
        for instruction, has_value in zip(self.program, has_values, strict=True):
            at = np.zeros_like(is_missing)
            if isinstance(instruction, Apply):
                operands = [stack.pop() for _ in range(instruction.arity)]
                if isinstance(instruction.operator, FunctionWithDomain):
                    at = unexplained & ~has_value & np.all(operands, axis=0)
                    reasons[at] = instruction.operator.reason
            elif isinstance(instruction, str) and "reason" in known[instruction].remarks:
                given = known[instruction].remarks["reason"]
                at = unexplained & ~has_value & given.astype(bool)
                reasons[at] = given[at]
            unexplained &= ~at
            stack.append(has_value)
        return {"reason": reasons} if (unexplained != is_missing).any() else {}


def _as_one_function(
    result: Attributes, dependences: Mapping[str, Dependence], known: Mapping[str, Averages]
) -> Attributes:
    tags = [
        name for name in dependences if name in known and known[name].attributes.kind is not Kind.CONSTANT
    ]
    # A tag that does not contribute may have no value, and must not take the result's away.
    operands = [
        known[name].attributes._replace(value=result.value, active_time=result.active_time) for name in tags
    ]
    if not operands:
        return result
    function = Function(
        "", lambda *_: result.value, lambda *_: [dependences[name].sensitivity for name in tags]
    )
    whole = function(*operands).result
    return result._replace(variance=whole.variance, confidence_squared=whole.confidence_squared)
