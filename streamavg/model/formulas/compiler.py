"""Checks the formulas of one model, and turns each into a program.

A `Translation` checks a formula's units and builds the conversions in. Three checks then look for conversions that
the engineer has also made by hand: of offsets, of factors and of percentages.
"""

from collections.abc import Sequence
from typing import NamedTuple

from streamavg.core.arithmetic.program import Instruction
from streamavg.errors import InputError
from streamavg.model.formulas.factors import FactorCheck
from streamavg.model.formulas.findings import Findings
from streamavg.model.formulas.offsets import OffsetCheck
from streamavg.model.formulas.parser import Node, excerpt, parse_formula
from streamavg.model.formulas.percentages import PercentageCheck
from streamavg.model.formulas.scope import FormulaScope
from streamavg.model.formulas.translation import Translation
from streamavg.model.units import parse_unit

# One mend can uncover the next, as in 18 / (21 - o2).
_MOST_ROUNDS_OF_MENDS = 3


class Compiled(NamedTuple):
    """The program of a formula, and what is doubtful about it."""

    program: tuple[Instruction, ...]
    findings: Findings


class Compiler:
    """Compiles the variables of one model. Each must come after those that it uses."""

    def __init__(self, scope: FormulaScope) -> None:
        self._scope = scope
        self._offsets = OffsetCheck(scope.atmosphere, scope.barometer)
        self._factors, self._percentages = FactorCheck(), PercentageCheck()

    def compile(self, name: str, text: str, nodes: Sequence[Node], is_operand: bool) -> Compiled:
        """Compiles the formula of a variable. `is_operand` says that another formula uses the variable."""
        if self._is_copy_with_offset(name, nodes):
            return Compiled((nodes[0].text,), Findings(name, text))
        translation = self._sound(name, text, nodes, is_operand)
        self._scope.definitions[name] = translation.parts[-1]
        return Compiled(translation.program, translation.findings)

    def compile_alternative(self, name: str, text: str, nodes: Sequence[Node]) -> Compiled:
        """Compiles one of a variable's alternatives. Nothing is then known of the variable's own formula."""
        compiled = self.compile(name, text, nodes, is_operand=False)
        self._scope.definitions.pop(name, None)
        return compiled

    def _is_copy_with_offset(self, name: str, nodes: Sequence[Node]) -> bool:
        """Tells whether a formula is one name in the variable's own degC or barg, so that it needs no atmosphere."""
        units, unit = self._scope.units, parse_unit(self._scope.units[name])
        is_name = len(nodes) == 1 and nodes[0].kind == "name"
        return is_name and unit.has_offset and parse_unit(units[nodes[0].text]) == unit

    def _sound(self, name: str, text: str, nodes: Sequence[Node], is_operand: bool) -> Translation:
        """Returns the translation of a formula, or raises its mistakes with the formula that mends them."""
        try:
            translation = self._checked(name, text, nodes, is_operand)
        except ArithmeticError:
            raise InputError(
                f'in "{excerpt(text)}": its numbers or the powers of its units are too large'
            ) from None
        except InputError as error:
            raise InputError(f'in "{excerpt(text)}": {error}') from None
        if mistakes := translation.findings.mistakes:
            mended = self._mended(translation.findings, is_operand)
            mend = f'; write "{mended}"' if mended else ""
            raise InputError(f'in "{excerpt(text)}": {"; ".join(mistakes)}{mend}')
        if translation.is_difference:
            self._scope.differences.add(name)
        return translation

    def _checked(self, name: str, text: str, nodes: Sequence[Node], is_operand: bool) -> Translation:
        translation = Translation(self._scope, name, text, nodes)
        self._offsets.check(translation.parts, is_operand, translation.findings)
        if not translation.findings.mistakes:
            translation.findings.mistakes += translation.misplaced_differences
        self._percentages.check(translation.parts, translation.findings)
        # The factors are judged by the units, which a missing [%] would change.
        if not translation.findings.mistakes:
            self._factors.check(translation.parts, translation.findings)
        return translation

    def _mended(self, findings: Findings, is_operand: bool) -> str | None:
        """Returns a formula without the mistakes, or None if changing this formula alone gives none."""
        for _ in range(_MOST_ROUNDS_OF_MENDS):
            text = findings.mended()
            if text is None:
                return None
            try:
                nodes = parse_formula(text, self._scope.units)
                findings = self._checked(findings.variable, text, nodes, is_operand).findings
            except (InputError, ArithmeticError):
                return None
            if not findings.mistakes:
                return text
        return None
