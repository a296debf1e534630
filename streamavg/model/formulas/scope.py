"""What the names in a model's formulas mean."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from streamavg.core.arithmetic.functions import FUNCTIONS
from streamavg.errors import InputError, did_you_mean
from streamavg.model.formulas.functions import OF_PLAIN_NUMBERS, FormulaFunction
from streamavg.model.formulas.parser import IF
from streamavg.model.formulas.parts import Part
from streamavg.model.formulas.user_functions import installed_function, installed_function_names
from streamavg.model.schema import ConstantTable
from streamavg.model.units import parse_unit


@dataclass
class FormulaScope:
    """The quantities and functions of one model. The model's own names win over built-in ones."""

    units: Mapping[str, str | None]
    constants: Mapping[str, ConstantTable]
    functions: dict[str, FormulaFunction]
    # At most one of these is known: the air pressure in Pa, or the tag that measures it.
    atmosphere: float | None = None
    barometer: str | None = None
    # The formulas of the variables that have been compiled.
    definitions: dict[str, Part] = field(default_factory=dict)
    # The variables that are known to be differences.
    differences: set[str] = field(default_factory=set)

    def function(self, name: str) -> FormulaFunction | None:
        """Returns a function with stated units, or None for one that follows its operands' units."""
        if name not in self.functions and name not in FUNCTIONS and name != IF:
            found = installed_function(name)
            if found is None:
                known = [*FUNCTIONS, IF, *self.functions, *installed_function_names()]
                raise InputError(f"unknown function {name!r}; {did_you_mean(name, known)}")
            self.functions[name] = found
        return self.functions.get(name) or OF_PLAIN_NUMBERS.get(name)

    def describe(self, part: Part) -> None:
        """Gives the part for a name its unit, and what the model says of its value."""
        name = part.node.text
        part.spelling, part.unit = self.units[name], parse_unit(self.units[name])
        if constant := self.constants.get(name):
            part.value, part.is_bare = constant.value, not constant.unit
            part.is_uncertain = bool(constant.uncertainty)
        elif definition := self.definitions.get(name):
            part.definition = definition
            if definition.unit.basis and not part.unit.basis:
                part.unit = replace(part.unit, basis=definition.unit.basis)
            if definition.value is not None and not definition.unit.has_offset and not part.unit.has_offset:
                part.value = definition.value * definition.unit.factor_to(part.unit)
                part.is_bare, part.is_uncertain = (
                    definition.is_bare and not part.spelling,
                    definition.is_uncertain,
                )
