"""Declares a differential-pressure meter. Its mass flow is a variable with the meter's own name."""

from collections.abc import Mapping
from typing import Any

from streamavg.errors import InputError
from streamavg.model.draft import Draft
from streamavg.model.formulas.functions import FormulaFunction
from streamavg.model.formulas.parser import quoted
from streamavg.model.process.schema import DpMeterTable, Phase
from streamavg.model.process.scope import ProcessScope
from streamavg.model.process.steam import STEAM_FUNCTIONS
from streamavg.model.schema import ConstantTable, EffectTable, VariableTable
from streamavg.model.units import parse_unit
from streamavg.process.dp_meter import REYNOLDS_NUMBER, DpMeter
from streamavg.process.iso5167 import device_of

_UNITS = {
    "pressure": "bar",
    "temperature": "degC",
    "density": "kg/m3",
    "viscosity": "Pa*s",
    "isentropic_exponent": None,
}
_PROPERTIES = ("density", "viscosity", "isentropic_exponent")
_REQUIRED: dict[Phase, tuple[str, ...]] = {
    "liquid": ("density", "viscosity"),
    "gas": ("pressure", "temperature", *_PROPERTIES),
    "water": ("pressure", "temperature"),
    "steam": ("pressure", "temperature"),
    "saturated_steam": ("pressure",),
}
_UNUSED: dict[Phase, tuple[str, ...]] = {
    "liquid": ("pressure", "isentropic_exponent"),
    "water": ("isentropic_exponent",),
    "saturated_steam": ("temperature",),
}
_LIQUIDS = ("liquid", "water")
_REPORTABLE = ("density", "viscosity", "beta", "reynolds", "discharge_coefficient", "expansibility")


def declare_dp_meters(document: Mapping[str, Any], draft: Draft) -> None:
    """Adds the constants, functions and variables of every meter to the draft."""
    for name, table in draft.tables(document, "dp_meters", DpMeterTable):
        scope = ProcessScope(draft, "dp_meters", name, table.report if table else (), weight=name)
        if table and scope.is_sound:
            _check_keys(scope, table)
            _check_units(scope, table)
        if table and scope.is_sound:
            _declare(scope, table)
            _warn_of_stops(scope, table.differential_pressure)
        else:
            draft.declare(name, scope.place, None)
            scope.reserve(_REPORTABLE)


def _check_keys(scope: ProcessScope, table: DpMeterTable) -> None:
    scope.check_report(_REPORTABLE)
    if table.device == "orifice" and not table.tappings:
        scope.refuse("tappings", 'is required for an orifice: "corner", "flange" or "D and D/2"')
    if table.device != "orifice" and table.tappings:
        scope.refuse("tappings", "only an orifice has a choice of tappings; remove it")
    for key in _UNITS:
        if key in _REQUIRED[table.phase] and getattr(table, key) is None:
            scope.refuse(key, f'is required with phase = "{table.phase}"')
        if key in _UNUSED.get(table.phase, ()) and getattr(table, key) is not None:
            scope.refuse(key, f'is not used with phase = "{table.phase}"; remove it')
    has_temperature = table.temperature is not None or table.phase != "liquid"
    for key in ("bore_expansion", "pipe_expansion", "measured_at"):
        if has_temperature and getattr(table, key) is None:
            scope.refuse(
                key, "is required: the linear expansion per K, such as 16e-6 for stainless steel, or 0"
            )
        if not has_temperature and key in table.model_fields_set:
            scope.refuse(key, "thermal expansion needs a `temperature`; add one, or remove this key")


def _check_units(scope: ProcessScope, table: DpMeterTable) -> None:
    draft = scope.draft
    for key, spelling, like, kind in (
        ("bore", table.bore.unit, "m", "a length, such as mm"),
        ("pipe", table.pipe.unit, "m", "a length, such as mm"),
        (
            "unit",
            table.unit,
            "kg/s",
            f"a mass flow; for a volume, divide {scope.name} by {scope.name}.density",
        ),
    ):
        with draft.mistakes.at(*scope.place, key):
            if not parse_unit(spelling).is_like(like):
                raise InputError(f"the unit must be that of {kind}")
    if scope.is_sound:
        bore, pipe = _metres(table)
        if bore >= pipe:
            scope.refuse("bore", "must be smaller than the pipe's diameter")
    with draft.mistakes.at(*scope.place, "differential_pressure"):
        unit = parse_unit(draft.unit_of(table.differential_pressure))
        if unit.is_gauge or not unit.is_like("Pa"):
            raise InputError(
                f"{table.differential_pressure} needs the unit of a pressure difference, such as mbar, not mbarg"
            )


def _warn_of_stops(scope: ProcessScope, name: str) -> None:
    tag = scope.draft.tags.get(name)
    if tag and tag.active_when is None:
        scope.draft.mistakes.warn(
            (*scope.place, "differential_pressure"),
            f"an interval in which the line starts or stops gets too high a flow; give tags.{name} an "
            f'active_when, such as "{name} > 0.5" with a limit just above its noise',
        )


def _metres(table: DpMeterTable) -> tuple[float, float]:
    """Returns the bore and the pipe's diameter as they were measured."""
    bore, pipe = (stated.value * parse_unit(stated.unit).scale for stated in (table.bore, table.pipe))
    return bore, pipe


def _declare(scope: ProcessScope, table: DpMeterTable) -> None:
    """Adds the variables of one meter to the draft."""
    device = device_of(table.device, table.tappings, *_metres(table))
    meter = DpMeter(scope.name, device, device.misfit(*_metres(table)))
    fluid = _fluid(scope, table)
    bore, pipe = (_diameter(scope, table, key, fluid.get("temperature")) for key in ("bore", "pipe"))
    beta = scope.derived("beta", f"{bore} / {pipe}", None, "diameter ratio")
    dp, epsilon = quoted(table.differential_pressure), "1"
    # With the device in the functions' names, the formulas show all that a result depends on.
    model = "_".join(filter(None, (table.device, table.tappings))).replace(" and D/", "_D")
    if table.phase not in _LIQUIDS:
        call = scope.function(
            f"{model}_expansibility", FormulaFunction(meter.expansibility(), ("Pa", "Pa", None, None, None))
        )
        error = _error_of(scope, "expansibility")
        epsilon = f"{call}({dp}, {fluid['pressure']}, {beta}, {fluid['isentropic_exponent']}, {error})"
    epsilon = scope.derived("expansibility", epsilon, None, "expansibility factor")

    error = _error_of(scope, "discharge_coefficient")
    call = scope.function(
        model, FormulaFunction(meter.flow(), ("m", "m", "kg/m3", "Pa*s", None, None, "Pa"), "kg/s")
    )
    operands = bore, pipe, fluid["density"], fluid["viscosity"], epsilon, error, dp
    flow = scope.step("mass_flow", f"{call}({', '.join(operands)})", "kg/s")
    own_keys = {key: value for key, value in table if key in VariableTable.model_fields}
    scope.draft.declare(scope.name, scope.place, VariableTable(formula=flow, **own_keys))
    scope.draft.composites.add(scope.name)

    call = scope.function("reynolds_number", FormulaFunction(REYNOLDS_NUMBER, ("kg/s", "Pa*s", "m")))
    reynolds = scope.derived(
        "reynolds", f"{call}({flow}, {fluid['viscosity']}, {pipe})", None, "Reynolds number"
    )
    call = scope.function(
        f"{model}_c", FormulaFunction(meter.discharge_coefficient(), (None, "m", None, None))
    )
    scope.derived(
        "discharge_coefficient", f"{call}({beta}, {pipe}, {reynolds}, {error})", None, "discharge coefficient"
    )


def _fluid(scope: ProcessScope, table: DpMeterTable) -> dict[str, str]:
    """Declares the state and the properties of the fluid. Those of water and steam need not be stated."""
    fluid = {
        key: scope.stated(key, text, unit)
        for key, unit in _UNITS.items()
        if (text := getattr(table, key)) is not None
    }
    if table.phase in ("liquid", "gas"):
        return fluid
    state = ", ".join(fluid[key] for key in _REQUIRED[table.phase])
    functions = {key: f"{table.phase}_{key}" for key in _PROPERTIES} | {
        "temperature": "saturation_temperature"
    }
    for key, function in functions.items():
        if key not in fluid:
            # A table of the model may have taken the function's plain name.
            call = scope.function(function, STEAM_FUNCTIONS[function])
            fluid[key] = scope.derived(key, f"{call}({state})", _UNITS[key])
    return fluid


def _diameter(scope: ProcessScope, table: DpMeterTable, key: str, temperature: str | None) -> str:
    """Declares the bore or the pipe's diameter, and returns it at the working temperature."""
    measured = scope.constant(key, ConstantTable(**dict(getattr(table, key))))
    if temperature is None:
        return measured
    expansion = getattr(table, f"{key}_expansion")
    growth = f"{expansion!r} [1/K] * ({temperature} - {table.measured_at!r} [degC])"
    return scope.derived(f"working_{key}", f"{measured} * (1 + {growth})", "mm")


def _error_of(scope: ProcessScope, coefficient: str) -> str:
    """Declares the lasting error of C or ε, in units of the standard's expanded uncertainty."""
    effect = EffectTable(name="iso5167", absolute=1, k=2, shared=f"{scope.name}.{coefficient}")
    return scope.constant(f"{coefficient}_error", ConstantTable(value=0, uncertainty=[effect]))
