"""The functions of water and steam that formulas can call, with their units."""

from streamavg.model.draft import Draft
from streamavg.model.formulas.functions import FormulaFunction
from streamavg.model.formulas.user_functions import installed_function_names
from streamavg.process import steam


def _functions() -> dict[str, FormulaFunction]:
    functions = {
        "saturation_temperature": FormulaFunction(steam.saturation_temperature(), ("MPa",), "degC"),
        "saturation_pressure": FormulaFunction(steam.saturation_pressure(), ("degC",), "MPa"),
    }
    for phase in (steam.WATER, steam.STEAM):
        for name, wanted in steam.PROPERTIES.items():
            single_phase, saturated = phase.single_phase(wanted), phase.saturated(wanted)
            functions[f"{phase.name}_{name}"] = FormulaFunction(single_phase, ("MPa", "degC"), wanted.unit)
            functions[f"saturated_{phase.name}_{name}"] = FormulaFunction(saturated, ("MPa",), wanted.unit)
    return functions


STEAM_FUNCTIONS = _functions()


def declare_steam(draft: Draft) -> None:
    """Adds the functions, except where a table or a function of the user's has the same name."""
    taken = {*draft.functions, *installed_function_names()}
    draft.functions |= {name: function for name, function in STEAM_FUNCTIONS.items() if name not in taken}
