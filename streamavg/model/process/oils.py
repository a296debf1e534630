"""Declares an oil: its base density, and the factors that bring its volume to base conditions."""

from collections.abc import Mapping
from typing import Any

from streamavg.model.draft import Draft
from streamavg.model.formulas.functions import FormulaFunction
from streamavg.model.process.schema import OilTable
from streamavg.model.process.scope import ProcessScope
from streamavg.process.oil import BASE_TEMPERATURES, Oil

_REPORTABLE = ("base_density", "density", "ctl", "cpl", "ctpl")


def declare_oils(document: Mapping[str, Any], draft: Draft) -> None:
    """Adds the functions and variables of every oil to the draft."""
    for name, table in draft.tables(document, "oils", OilTable):
        scope = ProcessScope(draft, "oils", name)
        if table and scope.is_sound:
            scope.reported, scope.weight = table.report, table.weight
            _check_keys(scope, table)
        if table and scope.is_sound:
            _declare(scope, table)
        else:
            scope.reserve(_REPORTABLE)


def _check_keys(scope: ProcessScope, table: OilTable) -> None:
    scope.check_report(_REPORTABLE)
    if (table.base_density is None) == (table.observed_density is None):
        scope.draft.mistakes.add(scope.place, "give either `base_density` or `observed_density`")
    elif table.observed_density is None:
        for key in {"observed_temperature", "observed_pressure"} & table.model_fields_set:
            scope.refuse(key, "goes with `observed_density`, not with `base_density`; remove it")
    else:
        if table.observed_temperature is None:
            scope.refuse(
                "observed_temperature", "is required: the temperature at which the density was observed"
            )
        if table.observed_pressure is None and table.pressure is not None:
            scope.refuse(
                "observed_pressure", 'is required: the densitometer\'s pressure, or "0 [barg]" for a sample'
            )


def _declare(scope: ProcessScope, table: OilTable) -> None:
    oil = Oil(scope.name, table.commodity)
    base = f"{BASE_TEMPERATURES[table.base]} [degF]"
    at_60 = _density_at_60(scope, table, oil, base)
    temperature = scope.stated("temperature", table.temperature, "degF")
    call = scope.function(f"{table.commodity}_ctl", FormulaFunction(oil.ctl(), ("kg/m3", "degF")))
    ctl_of_base = f"{call}({at_60}, {base})"
    ctl = scope.derived(
        "ctl", f"{call}({at_60}, {temperature}) / {ctl_of_base}", None, "correction for temperature"
    )
    cpl = "1"
    if table.pressure is not None:
        call = scope.function(f"{table.commodity}_cpl", FormulaFunction(oil.cpl(), ("kg/m3", "degF", "psig")))
        cpl = f"{call}({at_60}, {temperature}, {scope.stated('pressure', table.pressure, 'psig')})"
    cpl = scope.derived("cpl", cpl, None, "correction for pressure")
    ctpl = scope.derived("ctpl", f"{ctl} * {cpl}", None, f"volume at {table.base} per line volume")
    base_density = scope.derived(
        "base_density", f"{at_60} * {ctl_of_base}", "kg/m3", f"density at {table.base}"
    )
    scope.derived("density", f"{base_density} * {ctpl}", "kg/m3", "density at line conditions")


def _density_at_60(scope: ProcessScope, table: OilTable, oil: Oil, base: str) -> str:
    """Declares the density at 60 °F. A base density is one that was observed at base conditions."""
    if table.base_density is not None:
        density = scope.stated("stated_density", table.base_density, "kg/m3", key="base_density")
        temperature = base
    else:
        assert table.observed_density is not None and table.observed_temperature is not None
        density = scope.stated("observed_density", table.observed_density, "kg/m3")
        temperature = scope.stated("observed_temperature", table.observed_temperature, "degF")
    # Without a pressure the oil needs no plant.atmosphere, so its 0 has no unit.
    pressure, unit = "0", None
    if table.observed_pressure is not None:
        pressure, unit = scope.stated("observed_pressure", table.observed_pressure, "psig"), "psig"
    function = FormulaFunction(oil.density_at_60(), ("kg/m3", "degF", unit), "kg/m3")
    call = scope.function(f"{table.commodity}_density_at_60", function)
    return scope.derived("density_at_60", f"{call}({density}, {temperature}, {pressure})", "kg/m3")
