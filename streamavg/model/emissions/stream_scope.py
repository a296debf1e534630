"""The names, units and factors of one stream, while its variables are declared."""

import math
from collections.abc import Iterable

from streamavg.core.arithmetic.functions import within
from streamavg.core.arithmetic.operators import Function
from streamavg.errors import InputError
from streamavg.model.draft import Draft
from streamavg.model.emissions.checked import Factor
from streamavg.model.emissions.rules import Rules
from streamavg.model.emissions.schema import StreamTable
from streamavg.model.formulas.functions import FormulaFunction
from streamavg.model.formulas.parser import parse_formula, quoted
from streamavg.model.schema import ConstantTable, EffectTable, QuantityTable, TagTable, VariableTable
from streamavg.model.tags import average_unit
from streamavg.model.units import parse_unit

_DEFAULTS = "emissions.default."
_SLACK_OF_SUM = 1e-9
_UNITS_OF_FUELS = {"ncv": "GJ/t", "emission_factor": "t/TJ"}


def tonnes(formula: str, description: str | None = None) -> VariableTable:
    """Returns a variable in t/h with a total in t."""
    return VariableTable(formula=formula, unit="t/h", total="t", description=description)


def names_behind(draft: Draft, name: str, into_gases: bool = True) -> list[str]:
    """Returns a name and all that it is computed from."""
    names = [name]
    for one in names:
        if (variable := draft.variables.get(one)) and (into_gases or draft.places[one][0] != "gases"):
            nodes = parse_formula(variable.formula, draft.places) if variable.formula else []
            used = variable.alternatives or [node.text for node in nodes if node.kind == "name"]
            names += [other for other in dict.fromkeys(used) if other not in names]
    return names


class StreamScope:
    """Declares quantities under one stream's prefix, and collects its factors."""

    def __init__(self, draft: Draft, rules: Rules, name: str, table: StreamTable) -> None:
        self.draft, self.rules, self.name, self.table = draft, rules, name, table
        self.place, self.prefix = ("emissions", "streams", name), f"emissions.{name}"
        self.factors: list[Factor] = []

    def stated_or_default(self, key: str) -> str:
        """Returns the name of the stated factor, or else of the default of the fuel or material.

        A default is one constant, and so has one error, however many streams use it.
        """
        if stated := getattr(self.table, key):
            return str(stated)
        defaults: object
        if own := self.table.material:
            source, defaults, unit = "material", self.rules.materials[own], "t/t"
            name = f"{_DEFAULTS}material.{own}.{key}"
        elif own := self.table.fuel:
            source, defaults, unit = "fuel", self.rules.fuels[own], _UNITS_OF_FUELS[key]
            name = f"{_DEFAULTS}{own}.{key}"
        else:
            raise InputError(f"name a `fuel` for its default factors, or an `{key}` of the model")
        value, percent = getattr(defaults, key), getattr(defaults, f"{key}_percent")
        if value is None:
            raise InputError(f"{own} has no default `{key}`; name one of the model")
        if name not in self.draft.constants:
            effects = [] if percent is None else [EffectTable(name="table", percent=percent, k=2)]
            default = ConstantTable(value=value, unit=unit, uncertainty=effects)
            self.draft.declare(name, (*self.place, source), default)
        return name

    def factor(self, key: str, name: str, weight: str) -> str:
        """Notes a factor for the report, and returns its name as a formula writes it."""
        self.factors.append(Factor(key, name, self.unit(name), weight, name.startswith(_DEFAULTS)))
        return quoted(name)

    def fraction(self, key: str, weight: str) -> str:
        """Notes a factor that must lie from 0 to 1, and returns its term."""
        name = self.named(key, getattr(self.table, key))
        self.factor(key, name, weight)
        return self.checked_fraction(key, name)

    def named(self, local: str, stated: str | float) -> str:
        """Returns the name of a fraction. A number is declared as a constant."""
        if isinstance(stated, str):
            return stated
        # The regulation takes 0 and 1 as exact. Any other number is reported as lacking an uncertainty.
        return self.declare(local, ConstantTable(value=stated), reported=stated not in (0, 1))

    def checked_fraction(self, key: str, name: str) -> str:
        """Returns the term for a quantity that must lie from 0 to 1.

        A value of 30 for 30 % would give far too many tonnes. So a constant outside the range is a mistake,
        and an interval outside it is missing.
        """
        self.require_fit(None, [name], f"`{key}` must be a plain number or in %")
        rule = f'{name} is not from 0 to 1; if it is in percent, give it unit = "%"'
        if name not in self.draft.constants:
            return self.call(f"checked_{key}", within(0, 1, rule), quoted(name), None)
        if not 0 <= self.draft.constants[name].value * parse_unit(self.unit(name)).scale <= 1:
            raise InputError(rule)
        for change in self.draft.changes.get(name, ()):
            later = change.table
            if isinstance(later, ConstantTable) and not 0 <= later.value * parse_unit(later.unit).scale <= 1:
                self.draft.mistakes.add((*change.place, "value"), rule)
        return quoted(name)

    def exceed_one(self, fractions: Iterable[str]) -> bool:
        """Tells whether the constants among the named fractions add up to more than 1."""
        stated = filter(None, map(self.draft.constants.get, fractions))
        return sum(one.value * parse_unit(one.unit).scale for one in stated) > 1 + _SLACK_OF_SUM

    def call(self, local: str, function: Function, operand: str, unit: str | None) -> str:
        """Declares a function of one operand, which is a formula, and returns the formula that calls it."""
        self.draft.functions[name := f"{self.prefix}.{local}"] = FormulaFunction(function, (unit,), unit)
        return f"{quoted(name)}({operand})"

    def declare(self, local: str, table: QuantityTable, reported: bool = False) -> str:
        """Declares a quantity under the stream's prefix, and returns its full name."""
        self.draft.declare(name := f"{self.prefix}.{local}", self.place, table, reported)
        return name

    def table_of(self, name: str) -> QuantityTable | None:
        draft = self.draft
        return draft.tags.get(name) or draft.variables.get(name) or draft.constants.get(name)

    def unit(self, name: str) -> str | None:
        table = self.table_of(name)
        return average_unit(table) if isinstance(table, TagTable) else table.unit if table else None

    def total(self, name: str) -> str | None:
        return getattr(self.table_of(name), "total", None)

    def fits(self, unit: str | None, names: list[str]) -> bool:
        """Tells whether the product of the named quantities has the dimension of `unit`."""
        product = math.prod((parse_unit(self.unit(name)) for name in names), start=parse_unit(None))
        return product.dimension == parse_unit(unit).dimension

    def require_fit(self, unit: str | None, names: list[str], mend: str) -> None:
        if not self.fits(unit, names):
            product = " × ".join(f"{name} ({self.unit(name) or 'no unit'})" for name in names)
            raise InputError(f"{product} does not give {unit or 'a plain number'}; {mend}")
