"""Declares a gas: from the analysis to normalised fractions, and from those to its properties."""

import math
from collections.abc import Mapping
from typing import Any

from streamavg.core.arithmetic.functions import FunctionWithDomain
from streamavg.errors import InputError, did_you_mean
from streamavg.gas import equations, iso6976
from streamavg.gas.components import COMPONENTS
from streamavg.gas.composition import recovery
from streamavg.gas.iso6976 import Derived
from streamavg.model.draft import Draft
from streamavg.model.effects import effect_rule
from streamavg.model.gases.chromatograph import calibrated, fits_of
from streamavg.model.gases.names import GasScope, require_library
from streamavg.model.gases.schema import GasTable
from streamavg.model.schema import ConstantTable, EffectTable, VariableTable
from streamavg.model.units import parse_unit

_AT_LINE_CONDITIONS = ("z", "density", "conversion")
_KEYS_FOR_LINE_CONDITIONS = {"equation", "equation_uncertainty", "conversion_z_base"}
# In %. The noise around an absent component may reach this far.
_LEAST_FRACTION = -0.01


def declare_gases(document: Mapping[str, Any], draft: Draft) -> None:
    """Adds the constants and variables of every gas to the draft."""
    for name, table in draft.tables(document, "gases", GasTable):
        scope = GasScope(draft, name)
        if table and not draft.mistakes.has(*scope.place):
            _gather(scope, table)
        if table and not draft.mistakes.has(*scope.place):
            _declare(scope, table)
        else:
            # Its names are still noted, so that the formulas that use them do not seem wrong too.
            for local in {*scope.variables, *iso6976.formulas([], ""), *_AT_LINE_CONDITIONS, "raw_sum"}:
                draft.places.setdefault(scope.full(local), scope.place)


def _gather(scope: GasScope, table: GasTable) -> None:
    """Checks a gas, and collects its constants and variables in the scope."""
    mistakes, components = scope.draft.mistakes, list(table.composition)
    if "`" in scope.gas or not 0 < len(scope.gas) <= 80 or any("`" in name for name in table.standards):
        mistakes.add(scope.place, "the name of a gas has 1 to 80 characters; it and its standards' have no `")
    for component in components:
        if component not in COMPONENTS:
            alkane = f"n_{component}" if f"n_{component}" in COMPONENTS else component
            message = f"unknown component {component!r}; {did_you_mean(alkane, COMPONENTS)}"
            mistakes.add((*scope.place, "composition", component), message)
    if not mistakes.has(*scope.place):
        _base_conditions(scope, table)
        _line_conditions(scope, table)
        _fractions(scope, table)


def _declare(scope: GasScope, table: GasTable) -> None:
    """Moves the scope's constants and variables into the draft."""
    draft = scope.draft
    reported = [name for name, derived in scope.variables.items() if derived.description]
    reported = reported if table.report is None else table.report
    with draft.mistakes.at(*scope.place, "report"):
        for name in reported:
            if name not in scope.variables:
                hint = draft.hints.get(scope.full(name)) or did_you_mean(name, scope.variables)
                raise InputError(f"unknown property {name!r}; {hint}")
    for name, constant in scope.constants.items():
        draft.declare(scope.full(name), scope.place, constant, reported=False)
    for name, (formula, unit, description) in scope.variables.items():
        variable = VariableTable(
            formula=scope.prefixed(formula), unit=unit, description=description, weight=table.weight
        )
        draft.declare(scope.full(name), scope.place, variable, name in reported)
        draft.composites.add(scope.full(name))


def _fractions(scope: GasScope, table: GasTable) -> None:
    """Defines the raw fractions, their checked sum, and the normalised fractions."""
    fits, variables = fits_of(scope, table), scope.variables
    stated = [scope.full(f"stated.{component}") for component in table.composition]
    for index, (component, source) in enumerate(table.composition.items()):
        with scope.draft.mistakes.at(*scope.place, "composition", component):
            if list(table.composition.values()).index(source) != index:
                raise InputError(f"{source} is already another component; give each its own")
            if component in fits:
                raw = calibrated(scope, table, component, fits[component])
            else:
                raw = _operand(scope, source, "%", "a fraction, such as mol% or ppm")
            if table.normalised:
                variables[f"stated.{component}"] = Derived(raw, "mol%")
                reason = "no normalisation gives the stated uncertainties; check them, above all the largest fraction's"
                function = recovery(stated, index, scope.reason(reason))
                scope.function(f"recover.{component}", function, ["%"] * len(stated), "%")
                raw = f"recover.{component}({', '.join(f'`{name}`' for name in stated)})"
            variables[f"raw.{component}"] = Derived(raw, "mol%")
            # Met4H2 D7 eq. 56
            variables[f"fraction.{component}"] = Derived(f"raw.{component} / checked_sum", "mol%")
    raws = [f"raw.{component}" for component in table.composition]
    variables["raw_sum"] = Derived(" + ".join(raws), "mol%", "sum of the fractions before normalisation")
    variables["checked_sum"] = Derived(
        f"check_sum({' + '.join(f'check_sign({raw})' for raw in raws)})", "mol%"
    )
    scope.guard("check_sign", _LEAST_FRACTION, math.inf, "%", "a fraction is negative")
    low, high = 100 - table.sum_tolerance, 100 + table.sum_tolerance
    reason = f"the sum of the fractions is outside {low:g} to {high:g} %; check the analysis and the fractions' units"
    scope.guard("check_sum", low, high, "%", reason)


def _base_conditions(scope: GasScope, table: GasTable) -> None:
    """Defines the constants and the properties of ISO 6976."""
    if table.base_conflict:
        mend = "set `metering_temperature`, `base_pressure` and `base_volume` to those of the meter's volume"
        scope.draft.mistakes.warn((*scope.place, "base_volume"), f"{table.base_conflict}; {mend}")
    components = list(table.composition)
    facts = iso6976.constants(components, table.combustion_temperature, table.metering_temperature)
    for name, (value, unit, size) in facts.items():
        # All gases have the same errors in the standard's constants.
        effect = EffectTable(name="iso6976", absolute=size, shared=f"iso6976.{name}")
        effects = [effect] if size and not table.exact_constants else []
        scope.constants[name] = ConstantTable(value=value, unit=unit, uncertainty=effects)
    scope.constants["base_pressure"] = ConstantTable(value=table.base_pressure, unit="kPa")
    scope.constants["base_volume"] = ConstantTable(value=1, unit=f"{table.base_volume}/m3")
    reason = f"Z at base conditions is below {iso6976.LEAST_Z}, where ISO 6976 ends"
    scope.guard("check_z", iso6976.LEAST_Z, math.inf, None, reason)
    scope.variables |= iso6976.formulas(components, table.base_volume)


def _line_conditions(scope: GasScope, table: GasTable) -> None:
    """Defines the checked pressure and temperature, and the properties that need them."""
    mistakes = scope.draft.mistakes
    if table.pressure is None or table.temperature is None:
        if table.pressure or table.temperature or _KEYS_FOR_LINE_CONDITIONS & table.model_fields_set:
            mistakes.add(scope.place, "line conditions need both `pressure` and `temperature`")
        for name in _AT_LINE_CONDITIONS:
            scope.draft.hints[scope.full(name)] = f"give gases.{scope.gas} a `pressure` and a `temperature`"
        return
    with mistakes.at(*scope.place, "equation"):
        require_library("pyaga8")
    for key, source, unit, kind, (low, high) in (
        ("pressure", table.pressure, "kPa", "a pressure, such as bar or barg", equations.PRESSURES),
        ("temperature", table.temperature, "K", "degC, degF or K", equations.TEMPERATURES[table.equation]),
    ):
        with mistakes.at(*scope.place, key):
            scope.variables[key] = Derived(f"check_{key}({_operand(scope, source, unit, kind)})", unit)
        reason = f"the {key} is outside {low} to {high} {unit}, the range of {table.equation}"
        scope.guard(f"check_{key}", low, high, unit, reason)
    for index, effect in enumerate(table.equation_uncertainty):
        with mistakes.at(*scope.place, "equation_uncertainty", index):
            effect_rule("", effect)
            if (
                effect.percent is None
                or effect.per
                or effect.follows
                or effect.correlation in ("random", "calibration")
            ):
                raise InputError("give it as `percent`, and as systematic or with a correlation time")
    scope.constants["equation"] = ConstantTable(value=1, uncertainty=table.equation_uncertainty)
    _equation_of_state(scope, table)


def _equation_of_state(scope: GasScope, table: GasTable) -> None:
    """Defines Z, the density and the volume conversion at line conditions."""
    components = tuple(table.composition)
    z = equations.Compressibility(table.equation, components)
    reason = scope.reason(f"{table.equation} finds no gas at this pressure and temperature; it may be liquid")
    units = ["kPa", "K", *[None] * len(components)]
    scope.function(table.equation, FunctionWithDomain(table.equation, z.value, z.derivatives, reason), units)
    fractions = ", ".join(f"fraction.{name}" for name in components)
    at_line = f"{table.equation}(pressure, temperature, {fractions}) * equation"
    if lacking := [name for name in components if equations.is_stood_in(name)]:
        most = equations.MOST_STOOD_IN
        reason = (
            f"more than {100 * most:g} % is of components that {table.equation} lacks ({', '.join(lacking)})"
        )
        check = FunctionWithDomain(
            "if_few", lambda z, _: z, lambda *_: [1, 0], scope.reason(reason), lambda _, x: x <= most
        )
        scope.function("if_few", check, [None, None])
        at_line = f"if_few({at_line}, {' + '.join(f'fraction.{name}' for name in lacking)})"
    z_base = "z_base" if table.conversion_z_base == "iso6976" else "z_base_by_equation"
    scope.variables |= {
        "z": Derived(at_line, None, "compression factor at line conditions"),
        "z_base_by_equation": Derived(f"{table.equation}(base_pressure, base_temperature, {fractions})"),
        "density": Derived(
            "pressure * molar_mass / (z * gas_constant * temperature)", "kg/m3", "density at line conditions"
        ),
        # Met4H2 D7 eq. 73
        "conversion": Derived(
            f"pressure * base_temperature * {z_base} / (base_pressure * temperature * z) * base_volume",
            f"{table.base_volume}/m3",
            "base volume per line volume",
        ),
    }


def _operand(scope: GasScope, name: str, like: str, kind: str) -> str:
    """Returns a quantity's name for a formula, after checking that its unit is of the same kind as `like`."""
    spelling = scope.draft.unit_of(name)
    if scope.draft.mistakes.has(*scope.draft.places[name]):
        return f"`{name}`"
    unit = parse_unit(spelling)
    if unit.dimension != parse_unit(like).dimension:
        raise InputError(f"{name} has {f'the unit {spelling}' if spelling else 'no unit'}; it must be {kind}")
    if unit.is_gauge and scope.draft.plant.atmosphere is None:
        raise InputError(f"{name} is a gauge pressure; state plant.atmosphere in bar, such as 1.01325")
    return f"`{name}`"
