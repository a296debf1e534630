"""Declares a differential-pressure meter. Its mass flow is a variable with the meter's own name."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

from streamavg.errors import InputError
from streamavg.model.change_table import DatedChange
from streamavg.model.draft import Draft
from streamavg.model.formulas.functions import FormulaFunction
from streamavg.model.formulas.parser import quoted
from streamavg.model.process.schema import DiameterTable, DpMeterTable, Phase
from streamavg.model.process.scope import ProcessScope
from streamavg.model.process.steam import STEAM_FUNCTIONS
from streamavg.model.schema import ConstantTable, EffectTable, VariableTable
from streamavg.model.units import parse_unit
from streamavg.model.versions import ALWAYS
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
    for key, stated in (("bore", table.bore), ("pipe", table.pipe)):
        with draft.mistakes.at(*scope.place, key):
            if isinstance(stated, str) and stated not in draft.constants:
                draft.require(stated)
                raise InputError(
                    f"{stated} is not a constant; name one, or give a table with `value` and `unit`"
                )
            if not parse_unit(_measured(draft, stated, ALWAYS).unit).is_like("m"):
                raise InputError("the unit must be that of a length, such as mm")
    with draft.mistakes.at(*scope.place, "unit"):
        if not parse_unit(table.unit).is_like("kg/s"):
            raise InputError(
                f"the unit must be that of a mass flow; for a volume, divide {scope.name} by {scope.name}.density"
            )
    if scope.is_sound:
        _check_diameters(scope, table)
    with draft.mistakes.at(*scope.place, "differential_pressure"):
        unit = parse_unit(draft.unit_of(table.differential_pressure))
        if unit.is_gauge or not unit.is_like("Pa"):
            raise InputError(
                f"{table.differential_pressure} needs the unit of a pressure difference, such as mbar, not mbarg"
            )


def _check_diameters(scope: ProcessScope, table: DpMeterTable) -> None:
    changes = _diameter_changes(scope.draft, table)
    for since, when in [(ALWAYS, ""), *((change.since, f" from {change.label}") for change in changes)]:
        bore, pipe = _metres(scope.draft, table, since)
        if bore <= 0:
            scope.refuse("bore", f"must be above 0{when}")
        elif bore >= pipe:
            scope.refuse("bore", f"must be smaller than the pipe's diameter{when}")


def _warn_of_stops(scope: ProcessScope, name: str) -> None:
    tag = scope.draft.tags.get(name)
    if tag and tag.active_when is None:
        scope.draft.mistakes.warn(
            (*scope.place, "differential_pressure"),
            f"an interval in which the line starts or stops gets too high a flow; give tags.{name} an "
            f'active_when, such as "{name} > 0.5" with a limit just above its noise',
        )


def _diameter_changes(draft: Draft, table: DpMeterTable) -> list[DatedChange]:
    """Returns a change for each time at which a constant that gives a diameter changes, in order of time."""
    names = [stated for stated in (table.bore, table.pipe) if isinstance(stated, str)]
    by_time = {change.since: change for name in names for change in draft.changes.get(name, ())}
    return [by_time[since] for since in sorted(by_time)]


def _measured(draft: Draft, stated: DiameterTable | str, instant: int) -> DiameterTable | ConstantTable:
    """Returns the table that gives a diameter at an instant."""
    if not isinstance(stated, str):
        return stated
    changed = [change.table for change in draft.changes.get(stated, ()) if change.since <= instant]
    return cast(ConstantTable, changed[-1]) if changed else draft.constants[stated]


def _metres(draft: Draft, table: DpMeterTable, instant: int) -> tuple[float, float]:
    """Returns the bore and the pipe's diameter that are in force at an instant, as they were measured."""
    tables = (_measured(draft, stated, instant) for stated in (table.bore, table.pipe))
    bore, pipe = (own.value * parse_unit(own.unit).scale for own in tables)
    return bore, pipe


class _Calls(NamedTuple):
    """The names of the functions of one device, as formulas write them. A liquid has no expansibility."""

    flow: str
    discharge_coefficient: str
    expansibility: str | None


def _calls(scope: ProcessScope, table: DpMeterTable, change: DatedChange | None) -> _Calls:
    """Declares the functions of the first device, or of that after a change.

    The standard's limits and uncertainties depend on the diameters, so each pair of them has its own functions.
    """
    diameters = _metres(scope.draft, table, change.since if change else ALWAYS)
    device = device_of(table.device, table.tappings, *diameters)
    meter = DpMeter(scope.name, device, device.misfit(*diameters))
    # With the device in the functions' names, the formulas show all that a result depends on.
    model = "_".join(filter(None, (table.device, table.tappings))).replace(" and D/", "_D")
    model += f"@{change.label}" if change else ""
    flow = FormulaFunction(meter.flow(), ("m", "m", "kg/m3", "Pa*s", None, None, "Pa"), "kg/s")
    coefficient = FormulaFunction(meter.discharge_coefficient(), (None, "m", None, None))
    calls = _Calls(scope.function(model, flow), scope.function(f"{model}_c", coefficient), None)
    if table.phase in _LIQUIDS:
        return calls
    expansibility = FormulaFunction(meter.expansibility(), ("Pa", "Pa", None, None, None))
    return calls._replace(expansibility=scope.function(f"{model}_expansibility", expansibility))


def _declare(scope: ProcessScope, table: DpMeterTable) -> None:
    """Adds the variables of one meter to the draft."""
    first = _calls(scope, table, None)
    later = [(change, _calls(scope, table, change)) for change in _diameter_changes(scope.draft, table)]

    def of_device(local: str, function: Callable[[_Calls], str | None], *operands: str) -> str:
        """Returns a variable's formula for the first device, and gives it those for the later ones."""
        arguments = f"({', '.join(operands)})"
        dated.extend((local, f"{function(calls)}{arguments}", change) for change, calls in later)
        return f"{function(first)}{arguments}"

    dated: list[tuple[str, str, DatedChange]] = []
    fluid = _fluid(scope, table)
    bore, pipe = (_diameter(scope, table, key, fluid.get("temperature")) for key in ("bore", "pipe"))
    beta = scope.derived("beta", f"{bore} / {pipe}", None, "diameter ratio")
    dp, epsilon = quoted(table.differential_pressure), "1"
    if first.expansibility:
        state = dp, fluid["pressure"], beta, fluid["isentropic_exponent"], _error_of(scope, "expansibility")
        epsilon = of_device("expansibility", lambda calls: calls.expansibility, *state)
    epsilon = scope.derived("expansibility", epsilon, None, "expansibility factor")

    error = _error_of(scope, "discharge_coefficient")
    operands = bore, pipe, fluid["density"], fluid["viscosity"], epsilon, error, dp
    flow = scope.step("mass_flow", of_device("mass_flow", lambda calls: calls.flow, *operands), "kg/s")
    own_keys = {key: value for key, value in table if key in VariableTable.model_fields}
    scope.draft.declare(scope.name, scope.place, VariableTable(formula=flow, **own_keys))
    scope.draft.composites.add(scope.name)

    call = scope.function("reynolds_number", FormulaFunction(REYNOLDS_NUMBER, ("kg/s", "Pa*s", "m")))
    reynolds = scope.derived(
        "reynolds", f"{call}({flow}, {fluid['viscosity']}, {pipe})", None, "Reynolds number"
    )
    coefficient = of_device(
        "discharge_coefficient", lambda calls: calls.discharge_coefficient, beta, pipe, reynolds, error
    )
    scope.derived("discharge_coefficient", coefficient, None, "discharge coefficient")
    for local, formula, change in dated:
        scope.change(local, formula, change)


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
    stated = getattr(table, key)
    measured = (
        quoted(stated) if isinstance(stated, str) else scope.constant(key, ConstantTable(**dict(stated)))
    )
    if temperature is None:
        return measured
    expansion = getattr(table, f"{key}_expansion")
    growth = f"{expansion!r} [1/K] * ({temperature} - {table.measured_at!r} [degC])"
    return scope.derived(f"working_{key}", f"{measured} * (1 + {growth})", "mm")


def _error_of(scope: ProcessScope, coefficient: str) -> str:
    """Declares the lasting error of C or ε, in units of the standard's expanded uncertainty."""
    effect = EffectTable(name="iso5167", absolute=1, k=2, shared=f"{scope.name}.{coefficient}")
    return scope.constant(f"{coefficient}_error", ConstantTable(value=0, uncertainty=[effect]))
