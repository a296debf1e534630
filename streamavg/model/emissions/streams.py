"""Declares one stream as a chain of products, from its amount to its tonnes.

The articles are those of Regulation 2018/2066.
"""

import math

from streamavg.core.arithmetic.functions import within
from streamavg.core.arithmetic.operators import Function
from streamavg.core.ets.continuous_measurement import always_has_enough_points, enough_points
from streamavg.core.times import format_duration
from streamavg.errors import InputError, did_you_mean
from streamavg.model.draft import Draft
from streamavg.model.emissions.checked import Factor, Stream
from streamavg.model.emissions.rules import Rules
from streamavg.model.emissions.schema import StreamTable
from streamavg.model.formulas.functions import FormulaFunction
from streamavg.model.formulas.parser import parse_formula, quoted
from streamavg.model.schema import ConstantTable, EffectTable, QuantityTable, TagTable, VariableTable
from streamavg.model.tags import average_unit
from streamavg.model.units import parse_unit

_DEFAULT_UNITS = {"ncv": "GJ/t", "emission_factor": "t/TJ"}
_RATES = ("amount", "stock", "flow", "emissions")
_FRACTIONS = ("oxidation_factor", "biomass_fraction")
_OTHERS = ("density", "ncv", "emission_factor", "carbon_content", "concentration", "flow_substitute")


def tonnes(formula: str, description: str | None = None) -> VariableTable:
    """Returns a variable in t/h with a total in t."""
    return VariableTable(formula=formula, unit="t/h", total="t", description=description)


class StreamDraft:
    """Checks one stream's keys and units, and adds its variables to the draft."""

    def __init__(self, draft: Draft, rules: Rules, name: str, table: StreamTable) -> None:
        self._draft, self._rules, self._name, self._table = draft, rules, name, table
        self._place, self._prefix = ("emissions", "streams", name), f"emissions.{name}"
        self._factors: list[Factor] = []
        self._energy: str | None = None
        self.substitutes: dict[str, str] = {}

    def declared(self) -> Stream | None:
        """Declares the stream and returns it. Returns None if it or one of its inputs has a mistake."""
        mistakes, table = self._draft.mistakes, self._table
        if self._are_keys_sound():
            with mistakes.at(*self._place):
                if table.method == "measurement":
                    return self._finished(*self._measured())
                if table.emissions:
                    self._require_fit("t/h", [table.emissions], "`emissions` must be a mass over time")
                    return self._finished(table.emissions, quoted(table.emissions))
                amount = self._amount()
                return self._finished(
                    amount, self._balanced(amount) if table.direction else self._burnt(amount)
                )
        return None

    def _are_keys_sound(self) -> bool:
        """Notes the mistakes in single keys, and tells whether there were none."""
        draft, table, are_sound = self._draft, self._table, True
        for key in (*_RATES, *_FRACTIONS, *_OTHERS):
            if isinstance(name := getattr(table, key), str):
                with draft.mistakes.at(*self._place, key):
                    draft.require(name)
                    if self._of(name) is None or draft.mistakes.has(*draft.places[name]):
                        are_sound = False
                    elif key in _RATES and getattr(self._of(name), "total", None) is None:
                        raise InputError(
                            f'{name} has no total; name a tag or variable with one, such as total = "t"'
                        )
                    elif key not in _FRACTIONS and key != "carbon_content" and not self._unit(name):
                        raise InputError(f"{name} has no unit; give it one")
        if table.fuel and table.fuel not in self._rules.fuels:
            message = f"unknown fuel {table.fuel!r}; {did_you_mean(table.fuel, self._rules.fuels)}"
            draft.mistakes.add((*self._place, "fuel"), message)
        if table.tier and table.tier > len(self._tier_limits):
            draft.mistakes.add(
                (*self._place, "tier"), f"this method has the tiers 1 to {len(self._tier_limits)}"
            )
        return are_sound and not draft.mistakes.has(*self._place)

    @property
    def _tier_limits(self) -> tuple[float, ...]:
        method = self._table.method
        key = f"measured_{self._table.gas.lower()}" if method == "measurement" else method
        return tuple(getattr(self._rules.tiers, key, ()))

    def _amount(self) -> str:
        """Returns the name of the amount that was used or made.

        The tiers apply to it (Articles 27 and 28(2)).
        """
        table = self._table
        assert table.amount
        formula, unit, total = quoted(table.amount), self._unit(table.amount), self._total(table.amount)
        if table.stock:
            self._require_fit(unit, [table.stock], f"`stock` must be of the same kind as {table.amount}")
            formula = f"({formula} {'+' if table.direction == 'output' else '-'} {quoted(table.stock)})"
        if table.density:
            self._require_fit(
                "t/h", [table.amount, table.density], "`density` must turn the amount into a mass"
            )
            formula, unit, total = f"{formula} * {quoted(table.density)}", "t/h", "t"
        if not table.stock and not table.density:
            return table.amount
        return self._declare("amount", VariableTable(formula=formula, unit=unit, total=total), reported=True)

    def _burnt(self, amount: str) -> str:
        """Returns the formula of the CO₂ from combustion (Article 24(1))."""
        factor = self._stated_or_default("emission_factor")
        if self._fits("TJ/h", [amount]):
            if self._table.ncv:
                raise InputError(f"{amount} is energy already; remove `ncv`")
            self._energy = base = amount
        elif self._fits("t/h", [amount, factor]):
            # A factor per t or Nm3 needs no NCV, but Annex X asks for one.
            base = amount
            if self._table.ncv:
                self._energy_of(amount)
        else:
            base = self._energy_of(amount)
        self._require_fit(
            "t/h", [base, factor], "the emission factor must be a mass per energy or per amount"
        )
        formula = f"{quoted(base)} * {self._factor('emission_factor', factor, base)}"
        if self._table.oxidation_factor is None:
            return formula
        potential = self._declare("unoxidised", tonnes(formula))
        return f"{quoted(potential)} * {self._fraction('oxidation_factor', potential)}"

    def _energy_of(self, amount: str) -> str:
        """Declares the energy, which is the amount times the NCV, and returns its name."""
        ncv = self._stated_or_default("ncv")
        mend = f"name an `ncv` per {self._total(amount)}, or a `density` that turns the amount into tonnes"
        self._require_fit("TJ/h", [amount, ncv], mend)
        formula = f"{quoted(amount)} * {self._factor('ncv', ncv, amount)}"
        self._energy = self._declare(
            "energy", VariableTable(formula=formula, unit="TJ/h", total="TJ"), reported=True
        )
        return self._energy

    def _balanced(self, amount: str) -> str:
        """Returns the formula of the CO₂ in a mass balance (Article 25).

        Carbon that leaves the installation or stays in stock is not emitted, so it counts negative.
        """
        table, sign = self._table, "" if self._table.direction == "input" else "-"
        if not table.carbon_content:
            if not table.fuel:
                raise InputError("name a `carbon_content`, or a `fuel` whose default factors give it")
            # Annex II 3.1
            return f"{sign}{self._burnt(amount)}"
        mend = f"name a `carbon_content` per {self._total(amount)}, or a `density` that turns the amount into tonnes"
        self._require_fit("t/h", [amount, table.carbon_content], mend)
        if self._fits(None, [table.carbon_content]):
            content = self._fraction("carbon_content", amount)
        else:
            content = self._factor("carbon_content", table.carbon_content, amount)
        return f"{sign}{quoted(amount)} * {content} * {self._rules.co2_per_carbon!r}"

    def _measured(self) -> tuple[str, str]:
        """Returns the name of the flow, and the formula of the mass that it carries (Articles 43 to 45)."""
        table = self._table
        assert table.concentration and table.flow
        mend = "give the concentration as a mass per volume of the flow, or name the pure gas's `density`"
        self._require_fit("t/h", [table.flow, table.concentration, *filter(None, [table.density])], mend)
        unit, total = self._unit(table.flow), self._total(table.flow)
        formula = self._valid("flow", table.flow)
        alternatives = [self._declare("valid_flow", VariableTable(formula=formula, unit=unit, total=total))]
        if table.flow_substitute:
            self._require_fit(
                unit, [table.flow_substitute], f"`flow_substitute` must be a flow like {table.flow}"
            )
            alternatives.append(table.flow_substitute)
        flow = self._declare(
            "flow", VariableTable(alternatives=alternatives, unit=unit, total=total), reported=True
        )

        unit, formula = self._unit(table.concentration), self._valid("concentration", table.concentration)
        valid = self._declare("valid_concentration", VariableTable(formula=formula, unit=unit), reported=True)
        # The engine or the store gives this constant its value for each year.
        substitute = self._declare("substitute", ConstantTable.model_construct(value=math.nan, unit=unit))
        self.substitutes[substitute] = valid
        either = VariableTable(alternatives=[valid, substitute], unit=unit, weight=flow)
        concentration = self._factor(
            "concentration", self._declare("concentration", either, reported=True), flow
        )
        density = f" * {self._factor('density', table.density, flow)}" if table.density else ""
        return flow, f"{quoted(flow)} * {concentration}{density}"

    def _valid(self, key: str, name: str) -> str:
        """Returns a formula that is missing where a tag behind `name` has under 80 % of its points."""
        for tag in self._tags_behind(name):
            if not (step := self._draft.tags[tag].sample_interval):
                raise InputError(f"the 80 % rule counts points, so give tags.{tag} its `sample_interval`")
            if not always_has_enough_points(step, unit_time := self._draft.plant.unit_time):
                raise InputError(
                    f"with a point of {tag} every {format_duration(step)}, not every interval of "
                    f"{format_duration(unit_time)} can have 80 % of its points; make plant.unit_time a "
                    "multiple of its `sample_interval`"
                )
        return self._call(f"enough_points_of_{key}", enough_points(name), name, self._unit(name))

    def _tags_behind(self, name: str) -> list[str]:
        names = [name]
        for one in names:
            if variable := self._draft.variables.get(one):
                nodes = parse_formula(variable.formula, self._draft.places) if variable.formula else []
                used = variable.alternatives or [node.text for node in nodes if node.kind == "name"]
                names += [other for other in dict.fromkeys(used) if other not in names]
        if tags := [one for one in names if one in self._draft.tags]:
            return tags
        raise InputError(f"{name} is not measured; name a tag, or a variable that is computed from tags")

    def _finished(self, amount: str, formula: str) -> Stream:
        """Declares the fossil and the biomass part of the formula's tonnes, and returns the stream."""
        table, biomass, whole = self._table, None, self._prefix
        if table.gas == "N2O":
            formula = f"{formula} * {self._rules.n2o_warming_potential!r}"
        if table.biomass_fraction is not None:
            # Article 38(2)
            whole = self._declare("with_biomass", tonnes(formula), reported=table.method == "measurement")
            fraction = self._fraction("biomass_fraction", whole)
            biomass = self._declare("biomass", tonnes(f"{quoted(whole)} * {fraction}"), reported=True)
            formula = f"{quoted(whole)} * (1 - {fraction})"
        self._draft.declare(self._prefix, self._place, tonnes(formula, table.description))
        judged = whole if table.method == "measurement" else amount
        factors, limits = tuple(self._factors), self._tier_limits
        return Stream(self._name, table, amount, factors, self._energy, self._prefix, biomass, judged, limits)

    def _stated_or_default(self, key: str) -> str:
        """Returns the name of the stated factor, or else of the fuel's default.

        A default is one constant, and so has one error, however many streams use it.
        """
        if stated := getattr(self._table, key):
            return str(stated)
        if not (fuel := self._table.fuel):
            raise InputError(f"name a `fuel` for its default factors, or an `{key}` of the model")
        value, percent = (getattr(self._rules.fuels[fuel], field) for field in (key, f"{key}_percent"))
        if value is None:
            raise InputError(f"{fuel} has no default `{key}`; name one of the model")
        if (name := f"emissions.default.{fuel}.{key}") not in self._draft.constants:
            effects = [] if percent is None else [EffectTable(name="table", percent=percent, k=2)]
            default = ConstantTable(value=value, unit=_DEFAULT_UNITS[key], uncertainty=effects)
            self._draft.declare(name, (*self._place, "fuel"), default)
        return name

    def _factor(self, key: str, name: str, weight: str) -> str:
        """Notes a factor for the report, and returns its name as a formula writes it."""
        self._factors.append(Factor(key, name, self._unit(name), weight, getattr(self._table, key) is None))
        return quoted(name)

    def _fraction(self, key: str, weight: str) -> str:
        """Returns the term for a factor that must lie from 0 to 1.

        A value of 30 for 30 % would give far too many tonnes. So a constant outside the range is a mistake,
        and an interval outside it is missing.
        """
        name = getattr(self._table, key)
        if not isinstance(name, str):
            # The regulation takes 0 and 1 as exact. Any other number is reported as lacking an uncertainty.
            name = self._declare(key, ConstantTable(value=name), reported=name not in (0, 1))
        self._require_fit(None, [name], f"`{key}` must be a plain number or in %")
        term, rule = (
            self._factor(key, name, weight),
            f'{name} is not from 0 to 1; if it is in percent, give it unit = "%"',
        )
        if name not in self._draft.constants:
            return self._call(f"checked_{key}", within(0, 1, rule), name, None)
        if not 0 <= self._draft.constants[name].value * parse_unit(self._unit(name)).scale <= 1:
            raise InputError(rule)
        for change in self._draft.changes.get(name, ()):
            later = change.table
            if isinstance(later, ConstantTable) and not 0 <= later.value * parse_unit(later.unit).scale <= 1:
                self._draft.mistakes.add((*change.place, "value"), rule)
        return term

    def _call(self, local: str, function: Function, operand: str, unit: str | None) -> str:
        """Declares a function of one operand, and returns the formula that calls it."""
        self._draft.functions[name := f"{self._prefix}.{local}"] = FormulaFunction(function, (unit,), unit)
        return f"{quoted(name)}({quoted(operand)})"

    def _declare(self, local: str, table: QuantityTable, reported: bool = False) -> str:
        """Declares a quantity under the stream's prefix, and returns its full name."""
        self._draft.declare(name := f"{self._prefix}.{local}", self._place, table, reported)
        return name

    def _of(self, name: str) -> QuantityTable | None:
        draft = self._draft
        return draft.tags.get(name) or draft.variables.get(name) or draft.constants.get(name)

    def _unit(self, name: str) -> str | None:
        table = self._of(name)
        return average_unit(table) if isinstance(table, TagTable) else table.unit if table else None

    def _total(self, name: str) -> str | None:
        return getattr(self._of(name), "total", None)

    def _fits(self, unit: str | None, names: list[str]) -> bool:
        """Tells whether the product of the named quantities has the dimension of `unit`."""
        product = math.prod((parse_unit(self._unit(name)) for name in names), start=parse_unit(None))
        return product.dimension == parse_unit(unit).dimension

    def _require_fit(self, unit: str | None, names: list[str], mend: str) -> None:
        if not self._fits(unit, names):
            product = " × ".join(f"{name} ({self._unit(name) or 'no unit'})" for name in names)
            raise InputError(f"{product} does not give {unit or 'a plain number'}; {mend}")
