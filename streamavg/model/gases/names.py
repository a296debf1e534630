"""Gathers the names of one gas without its prefix. They enter the draft only if the gas has no mistake."""

import importlib.util
import re
from dataclasses import dataclass, field

from streamavg.core.arithmetic.functions import FunctionWithDomain, within
from streamavg.errors import InputError
from streamavg.gas.iso6976 import Derived
from streamavg.model.draft import Draft
from streamavg.model.formulas.functions import FormulaFunction
from streamavg.model.formulas.parser import quoted
from streamavg.model.mistakes import Place
from streamavg.model.schema import ConstantTable

# A name in backticks is the model's own.
_NAME = re.compile(r"`[^`]*`|(?<![\w.])(?!sqrt\()([^\W\d][\w.]*)")


@dataclass
class GasScope:
    """The constants and variables of one gas, by their local names."""

    draft: Draft
    gas: str
    constants: dict[str, ConstantTable] = field(default_factory=dict)
    variables: dict[str, Derived] = field(default_factory=dict)

    @property
    def place(self) -> Place:
        return "gases", self.gas

    def full(self, name: str) -> str:
        """Returns the model's name for a local name, such as `line.z` for `z`."""
        return f"{self.gas}.{name}"

    def prefixed(self, formula: str) -> str:
        """Returns a formula with its local names replaced by the model's names."""
        return _NAME.sub(lambda match: quoted(self.full(match[1]) if match[1] else match[0][1:-1]), formula)

    def reason(self, text: str) -> str:
        """Returns the `reason` of a missing row, with the name of the gas in front."""
        return f"gas {self.gas}: {text}"

    def function(
        self, name: str, function: FunctionWithDomain, units: list[str | None], unit: str | None = None
    ) -> None:
        """Declares a function for the gas's formulas, with the units of its operands and of its result."""
        self.draft.functions[self.full(name)] = FormulaFunction(function, tuple(units), unit)

    def guard(self, name: str, low: float, high: float, unit: str | None, reason: str) -> None:
        """Declares a function that passes values from `low` to `high`, and makes other intervals missing."""
        self.function(name, within(low, high, self.reason(reason)), [unit], unit)


def require_library(name: str) -> None:
    """Raises InputError if a library of the extra `gas` is not installed."""
    if importlib.util.find_spec(name) is None:
        raise InputError(f"this needs the library {name}; install it with: pip install 'streamavg[gas]'")
