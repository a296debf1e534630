"""Functions together with the units in which formulas call them."""

from dataclasses import dataclass

from streamavg.core.arithmetic.functions import FUNCTIONS
from streamavg.core.arithmetic.operators import Function


@dataclass(frozen=True)
class FormulaFunction:
    """A function that takes and gives values in stated units. None is a plain number."""

    function: Function
    argument_units: tuple[str | None, ...]
    unit: str | None = None


# sqrt, abs, min, max and atan2 follow the units of their operands; the compiler knows how.
OF_PLAIN_NUMBERS = {
    name: FormulaFunction(FUNCTIONS[name], (None,))
    for name in ("exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan")
}
