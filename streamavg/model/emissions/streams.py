"""Declares one stream as a chain of products, from its amount to its tonnes.

The articles are those of Regulation 2018/2066.
"""

import math
import re

from streamavg.core.ets.continuous_measurement import always_has_enough_points, enough_points
from streamavg.core.times import format_duration
from streamavg.errors import InputError
from streamavg.model.draft import Draft
from streamavg.model.emissions.carbon_kinds import split_by_carbon
from streamavg.model.emissions.checked import Stream
from streamavg.model.emissions.rules import Rules
from streamavg.model.emissions.schema import StreamTable
from streamavg.model.emissions.stream_keys import are_keys_sound, check_factor_tiers, type_name_of
from streamavg.model.emissions.stream_scope import StreamScope, names_behind, tonnes
from streamavg.model.formulas.parser import quoted
from streamavg.model.schema import ConstantTable, VariableTable

# The limit of Article 44(2) in %, as version 0.1.0 had it.
_FIRST_LEAST_POINTS = 80
_NOT_BY_MASS = re.compile("mol|vol|ppmv", re.IGNORECASE)


class StreamDraft(StreamScope):
    """Checks one stream's keys and units, and adds its variables to the draft."""

    def __init__(self, draft: Draft, rules: Rules, name: str, table: StreamTable) -> None:
        super().__init__(draft, rules, name, table)
        self._energy = table.energy
        self.substitutes: dict[str, str] = {}

    def declared(self, all_as_fossil: bool) -> Stream | None:
        """Declares the stream and returns it. Returns None if it or one of its inputs has a mistake.

        With `all_as_fossil`, the stream's zero-rated carbon is not subtracted.
        """
        if are_keys_sound(self):
            with self.draft.mistakes.at(*self.place):
                return self._finished(*self._amount_and_formula(), all_as_fossil)
        return None

    def _amount_and_formula(self) -> tuple[str, str]:
        """Returns the name of the amount, and the formula of the tonnes of gas."""
        table = self.table
        if table.energy:
            self.require_fit("TJ/h", [table.energy], "`energy` must be energy over time")
        if table.method == "measurement":
            return self._measured()
        if table.emissions:
            self.require_fit("t/h", [table.emissions], "`emissions` must be a mass over time")
            return table.emissions, quoted(table.emissions)
        formulas = {"process": self._converted, "mass_balance": self._balanced, "transfer": self._transferred}
        amount = self._amount()
        return amount, formulas.get(table.method, self._burnt)(amount)

    def _finished(self, amount: str, formula: str, all_as_fossil: bool) -> Stream:
        """Declares the fossil part of the formula's tonnes and the memo items, and returns the stream."""
        table, type_name = self.table, type_name_of(self)
        if table.gas != "CO2":
            formula = f"{formula} * {self.rules.warming_potential(table.gas)!r}"
        whole, memo = split_by_carbon(self, formula, all_as_fossil)
        check_factor_tiers(self)
        kind = self.rules.stream_types[type_name] if type_name else None
        return Stream(
            name=self.name,
            table=table,
            amount=amount,
            factors=tuple(self.factors),
            energy=self._energy,
            fossil=self.prefix,
            memo=memo,
            judged=whole if table.method == "measurement" else amount,
            tier_limits=self.rules.limits_of(kind) if kind else (),
            type_name=type_name,
            stream_type=kind,
        )

    def _amount(self) -> str:
        """Returns the name of the amount that was used or made.

        The tiers apply to it (Articles 27 and 28(2)).
        """
        table = self.table
        assert table.amount
        formula, unit, total = quoted(table.amount), self.unit(table.amount), self.total(table.amount)
        if table.stock:
            self.require_fit(unit, [table.stock], f"`stock` must be of the same kind as {table.amount}")
            formula = f"({formula} {'+' if table.direction == 'output' else '-'} {quoted(table.stock)})"
        if table.density:
            self.require_fit(
                "t/h", [table.amount, table.density], "`density` must turn the amount into a mass"
            )
            formula, unit, total = f"{formula} * {quoted(table.density)}", "t/h", "t"
        if not table.stock and not table.density:
            return table.amount
        return self.declare("amount", VariableTable(formula=formula, unit=unit, total=total), reported=True)

    def _burnt(self, amount: str) -> str:
        """Returns the formula of the CO₂ from combustion (Article 24(1))."""
        factor = self.stated_or_default("emission_factor")
        if self.fits("TJ/h", [amount]):
            if self.table.ncv:
                raise InputError(f"{amount} is energy already; remove `ncv`")
            self._energy = base = amount
        elif self.fits("t/h", [amount, factor]):
            # A factor per t or Nm3 needs no NCV, but Annex X asks for one.
            base = amount
            if self.table.ncv:
                self._energy_of(amount)
        else:
            base = self._energy_of(amount)
        self.require_fit("t/h", [base, factor], "the emission factor must be a mass per energy or per amount")
        formula = f"{quoted(base)} * {self.factor('emission_factor', factor, base)}"
        return self._times_fraction(formula, "oxidation_factor", "unoxidised")

    def _converted(self, amount: str) -> str:
        """Returns the formula of process emissions (Article 24(2))."""
        factor = (
            self._by_composition() if self.table.composition else self.stated_or_default("emission_factor")
        )
        mend = f"name an `emission_factor` per {self.total(amount)}, or a `density` that turns the amount into tonnes"
        self.require_fit("t/h", [amount, factor], mend)
        formula = f"{quoted(amount)} * {self.factor('emission_factor', factor, amount)}"
        return self._times_fraction(formula, "conversion_factor", "unconverted")

    def _by_composition(self) -> str:
        """Declares the emission factor from mass fractions and stoichiometric factors (Annex II section 4)."""
        terms, names = [], []
        for substance, stated in self.table.composition.items():
            name = self.named(f"composition.{substance}", stated)
            if _NOT_BY_MASS.search(self.unit(name) or ""):
                raise InputError(f"{name} is in {self.unit(name)}; `composition` needs fractions by mass")
            share = self.checked_fraction(substance, name)
            terms.append(f"{share} * {self.rules.materials[substance].emission_factor!r}")
            names.append(name)
        if self.exceed_one(names):
            raise InputError("the mass fractions of `composition` add up to more than 1")
        return self.declare("emission_factor", VariableTable(formula=" + ".join(terms), unit="t/t"))

    def _times_fraction(self, formula: str, key: str, local: str) -> str:
        """Multiplies tonnes by the oxidation or conversion factor, if there is one. `local` names them before that."""
        if getattr(self.table, key) is None:
            return formula
        potential = self.declare(local, tonnes(formula))
        return f"{quoted(potential)} * {self.fraction(key, potential)}"

    def _transferred(self, amount: str) -> str:
        """Returns the formula of a transfer. What leaves is subtracted, unless it is a memo item (Article 49)."""
        self.require_fit("t/h", [amount], "name the mass of the pure gas, or a `density` that gives it")
        is_subtracted = self.table.is_counted and self.table.direction == "output"
        return f"{'-' * is_subtracted}{quoted(amount)}"

    def _energy_of(self, amount: str) -> str:
        """Declares the energy, which is the amount times the NCV, and returns its name."""
        ncv = self.stated_or_default("ncv")
        mend = f"name an `ncv` per {self.total(amount)}, or a `density` that turns the amount into tonnes"
        self.require_fit("TJ/h", [amount, ncv], mend)
        formula = f"{quoted(amount)} * {self.factor('ncv', ncv, amount)}"
        self._energy = self.declare(
            "energy", VariableTable(formula=formula, unit="TJ/h", total="TJ"), reported=True
        )
        return self._energy

    def _balanced(self, amount: str) -> str:
        """Returns the formula of the CO₂ in a mass balance (Article 25).

        Carbon that leaves the installation or stays in stock is not emitted, so it counts negative.
        """
        table, sign = self.table, "" if self.table.direction == "input" else "-"
        if not table.carbon_content and not table.material:
            if not table.fuel:
                raise InputError("name a `carbon_content`, or a `fuel` or `material` whose defaults give it")
            # Annex II 3.1
            return f"{sign}{self._burnt(amount)}"
        if not table.carbon_content and self.rules.materials[str(table.material)].carbon_content is None:
            return f"{sign}{self._of_carbonate(amount)}"
        mend = f"name a `carbon_content` per {self.total(amount)}, or a `density` that turns the amount into tonnes"
        name = self.stated_or_default("carbon_content")
        self.require_fit("t/h", [amount, name], mend)
        content = self.factor("carbon_content", name, amount)
        if self.fits(None, [name]):
            content = self.checked_fraction("carbon_content", name)
        return f"{sign}{quoted(amount)} * {content} * {self.rules.co2_per_carbon!r}"

    def _of_carbonate(self, amount: str) -> str:
        """Returns the formula of the CO₂ that a carbonate or urea holds, from its emission factor (Annex II 3.1(b))."""
        if not self.rules.materials[str(self.table.material)].holds_its_carbon:
            raise InputError(f"{self.table.material} has no default `carbon_content`; name one of the model")
        factor = self.stated_or_default("emission_factor")
        self.require_fit("t/h", [amount, factor], "name a `density` that turns the amount into tonnes")
        return f"{quoted(amount)} * {self.factor('emission_factor', factor, amount)}"

    def _measured(self) -> tuple[str, str]:
        """Returns the name of the flow, and the formula of the mass that it carries (Articles 43 to 45)."""
        table = self.table
        assert table.concentration and table.flow
        mend = "give the concentration as a mass per volume of the flow, or name the pure gas's `density`"
        self.require_fit("t/h", [table.flow, table.concentration, *filter(None, [table.density])], mend)
        unit, total = self.unit(table.flow), self.total(table.flow)
        formula = self._valid("flow", table.flow)
        alternatives = [self.declare("valid_flow", VariableTable(formula=formula, unit=unit, total=total))]
        if table.flow_substitute:
            self.require_fit(
                unit, [table.flow_substitute], f"`flow_substitute` must be a flow like {table.flow}"
            )
            alternatives.append(table.flow_substitute)
        flow = self.declare(
            "flow", VariableTable(alternatives=alternatives, unit=unit, total=total), reported=True
        )

        unit, formula = self.unit(table.concentration), self._valid("concentration", table.concentration)
        valid = self.declare("valid_concentration", VariableTable(formula=formula, unit=unit), reported=True)
        # The engine or the store gives this constant its value for each year.
        substitute = self.declare("substitute", ConstantTable.model_construct(value=math.nan, unit=unit))
        self.substitutes[substitute] = valid
        either = VariableTable(alternatives=[valid, substitute], unit=unit, weight=flow)
        concentration = self.factor(
            "concentration", self.declare("concentration", either, reported=True), flow
        )
        density = f" * {self.factor('density', table.density, flow)}" if table.density else ""
        return flow, f"{quoted(flow)} * {concentration}{density}"

    def _valid(self, key: str, name: str) -> str:
        """Returns a formula that is missing where a tag behind `name` has too few of its points."""
        percent = self.rules.least_points_percent
        if not (tags := [one for one in names_behind(self.draft, name) if one in self.draft.tags]):
            raise InputError(f"{name} is not measured; name a tag, or a variable that is computed from tags")
        for tag in tags:
            if not (step := self.draft.tags[tag].sample_interval):
                raise InputError(
                    f"the {percent:g} % rule counts points, so give tags.{tag} its `sample_interval`"
                )
            if not always_has_enough_points(step, unit_time := self.draft.plant.unit_time, percent):
                raise InputError(
                    f"with a point of {tag} every {format_duration(step)}, not every interval of "
                    f"{format_duration(unit_time)} can have {percent:g} % of its points; make plant.unit_time a "
                    "multiple of its `sample_interval`"
                )
        # The store knows a function by its name, so another limit needs another name.
        local = f"enough_points_of_{key}" + f"_{percent!r}" * (percent != _FIRST_LEAST_POINTS)
        return self.call(local, enough_points(name, percent), quoted(name), self.unit(name))
