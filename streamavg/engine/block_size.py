"""How much time one block may span, so that memory stays bounded."""

from streamavg.core.arithmetic.formula import Formula
from streamavg.model.checked_model import Model

_MOST_CELLS = 16_000_000

# Less, as other writers wait while a block is stored.
_MOST_CELLS_FOR_STORE = 4_000_000

_MOST_INTERVALS = 8192


def longest_block(model: Model, for_store: bool = False) -> int:
    """The time that one block may span, for the averages of the whole model to fit in memory."""
    programs = [v.definition.program for v in model.variables.values() if isinstance(v.definition, Formula)]
    cells = max(map(len, programs), default=0) + (200 if for_store else 30) * len(model.quantities)
    cells += 4 * sum(map(len, model.tags_of.values()))
    return (
        max(1, min((_MOST_CELLS_FOR_STORE if for_store else _MOST_CELLS) // cells, _MOST_INTERVALS))
        * model.calendar.unit_time
    )
