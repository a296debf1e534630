"""Warns of results that follow the rules and still mislead, once for each variable."""

from collections.abc import Mapping

import structlog

from streamavg.core.arithmetic.formula import Formula
from streamavg.core.arithmetic.near_zero import dominating, operand_near_zero
from streamavg.core.arrays import Ints
from streamavg.core.averages import Averages
from streamavg.core.periods.row_fields import BOTH_SIGNS, DIVISOR_OF_BOTH_SIGNS
from streamavg.core.periods.summary import Summary
from streamavg.core.times import format_instant
from streamavg.model.checked_model import Model

log = structlog.get_logger()

_NEAR_ZERO = (
    "an operand of a root, logarithm or division is within its uncertainty of 0, and that dominates the "
    "uncertainty, which is then unreliable; if the tag is idle there, give it a `cutoff` or an `active_when`"
)


class ResultWarnings:
    """Watches the results of a model, block after block."""

    def __init__(self, model: Model, given: set[tuple[str, str]] | None = None) -> None:
        """`given` has the (variable, message) of warnings that are not to be repeated. New ones are added to it."""
        self._model = model
        self._given = set() if given is None else given

    def observe_formulas(self, known: Mapping[str, Averages], edges: Ints, boundaries: Ints) -> None:
        """Warns where an operand near 0 dominates a period's uncertainty, as far as the period is in this block."""
        for name, averages in known.items():
            variable = self._model.variables.get(name)
            # A block that a change cuts is left to the blocks before and after it.
            versions = variable.during(edges[0], edges[-1]) if variable else []
            formula = versions[0].definition if len(versions) == 1 else None
            # The steps of a composite are ours, and it guards its own domain.
            if not isinstance(formula, Formula) or formula.is_composite or (name, _NEAR_ZERO) in self._given:
                continue
            # A variable that was computed on whole days comes without its operands.
            if any(operand not in known for operand in formula.operands):
                continue
            near = operand_near_zero(formula, known, edges)
            if near.any():
                self._warn_once(name, _NEAR_ZERO, edges[:-1][dominating(near, averages, edges, boundaries)])

    def observe_weights(self, name: str, periods: Summary) -> None:
        """Warns where a period's weights, or a ratio's divisors, have both signs."""
        message = DIVISOR_OF_BOTH_SIGNS if self._model.ratio_of(name) else BOTH_SIGNS
        self._warn_once(name, message, periods.starts[periods.aggregates.has_weights_of_both_signs()])

    def _warn_once(self, name: str, message: str, starts: Ints) -> None:
        if len(starts) and (name, message) not in self._given:
            self._given.add((name, message))
            log.warning(
                message, variable=name, first=format_instant(int(starts[0]), self._model.calendar.zone)
            )
