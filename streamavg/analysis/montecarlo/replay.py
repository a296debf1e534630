"""Evaluates a model's values again with errors added to its inputs. No derivative affects a draw.

What was decided from the readings is the same in every draw: active times, what is missing, the branch
that `if` takes, and the weights of alternatives.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, get_args

import numpy as np

from streamavg.core.arithmetic.alternatives import Alternatives
from streamavg.core.arithmetic.conditions import Comparison
from streamavg.core.arithmetic.formula import Formula
from streamavg.core.arithmetic.functions import FUNCTIONS
from streamavg.core.arithmetic.operators import Function, Step
from streamavg.core.arithmetic.program import Apply
from streamavg.core.arrays import Floats, Ints, finite_or_zero
from streamavg.core.averages import Averages, Input
from streamavg.core.corrections.overlay import vouched_as_good
from streamavg.errors import InputError
from streamavg.gas.equations import Equation
from streamavg.model.checked_model import Model

# What a function costs, counted in additions. An equation of state is solved number by number.
_WORK = dict.fromkeys((*FUNCTIONS, "**"), 10) | dict.fromkeys(get_args(Equation), 6000)
_WORK |= {"if97": 1000, "iso5167": 1000, "api11": 2000}
_WORK_OF_OTHER_FUNCTION = 50


class _Term(NamedTuple):
    """An intermediate result. Its `slot` says where its value is kept while draws are evaluated."""

    slot: int
    varies: bool
    # Rounding can move it by about this much times the precision.
    magnitude: Floats


class Replay:
    """A program that computes some quantities on one block of intervals from their inputs' errors."""

    def __init__(
        self, model: Model, names: Sequence[str], known: Mapping[str, Averages], edges: Ints
    ) -> None:
        self.edges, self.work = edges, 0
        # This is set if the errors could change what a condition decides.
        self.has_uncertain_condition = False
        self._known = vouched_as_good(known)
        self._slots: list[Floats | None] = []
        # Each step has the slot to fill, the function, and the slots of its operands.
        self._program: list[tuple[int, Callable[..., Floats], list[int]]] = []
        self._error_slots: dict[str, int] = {}
        self._terms: dict[str, _Term] = {}
        self.inputs: list[Input] = []
        needed = model.needed_for(names)
        for name in (*model.tags, *model.constants, *model.variables):
            if name in needed:
                is_variable = name in model.variables
                self._terms[name] = self._variable(model, name) if is_variable else self._measured(name)
        self._results = [self._terms[name].slot for name in names]
        last_uses = {slot: step for step, (_, _, slots) in enumerate(self._program) for slot in slots}
        self._spent: list[list[int]] = [[] for _ in self._program]
        for slot, step in last_uses.items():
            self._spent[step] += [slot] * (slot not in self._results)

    def values(self, errors: Mapping[str, Floats]) -> list[Floats]:
        """Returns the values of each quantity, indexed by (draw, interval) if it has errors.

        An interval without a value may hold any number.
        """
        slots = self._slots.copy()
        for name, slot in self._error_slots.items():
            slots[slot] = errors[name]
        with np.errstate(all="ignore"):
            for (target, value_of, operands), spent in zip(self._program, self._spent, strict=True):
                slots[target] = value_of(*[slots[slot] for slot in operands])
                for slot in spent:
                    slots[slot] = None
        return [np.asarray(slots[slot]) for slot in self._results]

    def rounding(self, name: str) -> Floats:
        """Returns, for each interval, how far floating-point rounding alone could move the value."""
        return 16 * np.finfo(float).eps * self._terms[name].magnitude

    def _measured(self, name: str) -> _Term:
        return self._with_own_errors(name, self._fixed(self._known[name].attributes.value))

    def _with_own_errors(self, name: str, term: _Term) -> _Term:
        averages = self._known[name]
        if name not in averages.dependences or not (source := averages.dependences[name].input).components:
            return term
        return self._applied(np.add, [term, self._error(source)], [1.0, 1.0], averages.attributes.value)

    def _variable(self, model: Model, name: str) -> _Term:
        definition = model.variables[name].at(self.edges[0]).definition
        if isinstance(definition, Formula):
            return self._with_own_errors(name, self._formula(definition))
        if isinstance(definition, Alternatives):
            return self._alternatives(definition, self._known[name])
        raise InputError(
            f"{name} is neither a formula nor a choice of alternatives, so it cannot be verified"
        )

    def _formula(self, formula: Formula) -> _Term:
        stack: list[_Term] = []
        for instruction, step in zip(formula.program, formula.steps(self._known, self.edges), strict=True):
            if isinstance(instruction, Apply) and isinstance(step, Step):
                operands = stack[-instruction.arity :]
                if isinstance(instruction.operator, Comparison):
                    self.has_uncertain_condition |= any(operand.varies for operand in operands)
                    term = self._fixed(step.result.value)
                else:
                    term = self._applied(step.value_of, operands, step.derivatives, step.result.value)
                stack[-instruction.arity :] = [term]
                if term.varies and isinstance(instruction.operator, Function):
                    self.work += _WORK.get(instruction.operator.name, _WORK_OF_OTHER_FUNCTION)
            elif isinstance(instruction, str):
                stack.append(self._terms[instruction])
            elif not isinstance(step, Step):
                stack.append(self._fixed(step.value))
        return stack[0]

    def _alternatives(self, definition: Alternatives, result: Averages) -> _Term:
        candidates = [
            formula.evaluate(self._known, self.edges) for formula in definition.alternatives.values()
        ]
        choice = definition.choose(candidates, self.edges)
        terms = [self._formula(formula) for formula in definition.alternatives.values()]
        factors = list(choice.weights * choice.scales)
        # The variable's own errors, and those that settle a conflict, belong to no alternative.
        for name, (source, weight, _) in result.dependences.items():
            if source.components and not any(name in candidate.dependences for candidate in candidates):
                terms.append(self._error(source))
                factors.append(weight)

        def value_of(*values: Floats) -> Floats:
            return np.asarray(sum(np.where(f != 0, f * x, 0.0) for f, x in zip(factors, values, strict=True)))

        self.work += 4 * len(terms)
        return self._applied(value_of, terms, factors, result.attributes.value)

    def _applied(
        self,
        value_of: Callable[..., Floats],
        operands: Sequence[_Term],
        derivatives: Sequence[Floats | float],
        value: Floats,
    ) -> _Term:
        """Adds a step to the program, unless no operand has an error."""
        if not any(operand.varies for operand in operands):
            return self._fixed(value)
        self._program.append((len(self._slots), value_of, [operand.slot for operand in operands]))
        self._slots.append(None)
        self.work += max(1, len(operands) - 1)
        inherited = sum(np.abs(d) * x.magnitude for d, x in zip(derivatives, operands, strict=True))
        return _Term(len(self._slots) - 1, True, finite_or_zero(np.abs(value) + inherited))

    def _fixed(self, value: Floats) -> _Term:
        self._slots.append(value)
        return _Term(len(self._slots) - 1, False, finite_or_zero(np.abs(value)))

    def _error(self, source: Input) -> _Term:
        self.inputs.append(source)
        self._error_slots[source.name] = len(self._slots)
        return self._fixed(np.zeros(len(self.edges) - 1))._replace(varies=True)
