"""The rounding of the tonnes that are filed (Regulation 2018/2066)."""

import math
from collections.abc import Mapping

_PERFLUOROCARBONS = ("CF4", "C2F6")
_KILOGRAMS_PER_TONNE = 1000


def whole_tonnes(tonnes: float) -> int:
    """Rounds to whole tonnes (Article 72(1)). A half is rounded up."""
    return math.floor(round(tonnes, 6) + 0.5)


def filed_n2o(tonnes: float) -> float:
    """Rounds tonnes of N₂O to three decimals (Annex IV section 16)."""
    return whole_tonnes(tonnes * _KILOGRAMS_PER_TONNE) / _KILOGRAMS_PER_TONNE


def filed_equivalents(by_gas: Mapping[str, float], n2o_warming_potential: float) -> dict[str, int]:
    """Returns the whole tonnes of CO₂(e) of CO₂, of N₂O and of the perfluorocarbons together (Article 72(1)).

    `by_gas` is in t CO₂(e). The equivalent of N₂O is made from its rounded tonnes.
    """
    groups: dict[str, float] = {}
    for gas, equivalent in by_gas.items():
        if gas == "N2O":
            groups[gas] = filed_n2o(equivalent / n2o_warming_potential) * n2o_warming_potential
        else:
            group = "PFC" if gas in _PERFLUOROCARBONS else gas
            groups[group] = groups.get(group, 0) + equivalent
    return {group: whole_tonnes(tonnes) for group, tonnes in groups.items()}
