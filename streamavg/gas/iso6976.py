"""ISO 6976:2016, as constants and formulas over the normalised fractions `fraction.COMPONENT`."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from streamavg.gas.components import COMPONENTS

# kPa
STANDARD_PRESSURE = 101.325
LEAST_Z = 0.9

# kg/kmol, with the standard uncertainty. Molar masses are built from these, and so are correlated.
_ATOMIC_WEIGHTS = {
    "C": (12.0107, 4e-4), "H": (1.00794, 3.5e-5), "N": (14.0067, 1e-4), "O": (15.9994, 1.5e-4),
    "S": (32.065, 2.5e-3), "He": (4.002602, 1e-6), "Ne": (20.1797, 3e-4), "Ar": (39.948, 5e-4),
}  # fmt: skip
_Z_OF_AIR = {0: 0.999419, 15: 0.999595, 15.55: 0.999601, 20: 0.999645}
# The factor that Regulation (EU) 2018/2066, Article 36(3), prescribes; the molar masses give 3.66419.
CO2_PER_CARBON = 3.664


class Fact(NamedTuple):
    """A constant of the standard, with its standard uncertainty."""

    value: float
    unit: str | None
    uncertainty: float = 0.0


class Derived(NamedTuple):
    """A variable of a gas, given by its formula."""

    formula: str
    unit: str | None = None
    # Only a property that gets rows by default has a description.
    description: str | None = None


def kelvin(celsius: float) -> float:
    """Converts a reference temperature to kelvin. The standard's 15.55 °C means exactly 60 °F."""
    return 273.15 + (140 / 9 if celsius == 15.55 else celsius)


def constants(components: Sequence[str], combustion: float, metering: float) -> dict[str, Fact]:
    """Returns the constants that these components need, at the two reference temperatures in °C."""
    vaporisation = COMPONENTS["water"].gross_cv
    facts = {
        # The standard's value, which is older than the SI's of 2019.
        "gas_constant": Fact(8.3144621, "J/(mol*K)", 7.5e-6),
        "air_molar_mass": Fact(28.96546, "kg/kmol", 1.7e-4),
        "air_z": Fact(_Z_OF_AIR[metering], None, 1.5e-5),
        "vaporisation": Fact(vaporisation.by_temperature[combustion], "kJ/mol", vaporisation.uncertainty),
        "standard_pressure": Fact(STANDARD_PRESSURE, "kPa"),
        "base_temperature": Fact(kelvin(metering), "K"),
    }
    for element in _elements(components):
        weight, uncertainty = _ATOMIC_WEIGHTS[element]
        facts[f"atomic_weight.{element}"] = Fact(weight, "kg/kmol", uncertainty)
    for name in components:
        _, factor, heat = COMPONENTS[name]
        facts[f"summation_factor.{name}"] = Fact(factor.by_temperature[metering], None, factor.uncertainty)
        facts[f"heat_of_combustion.{name}"] = Fact(
            heat.by_temperature[combustion], "kJ/mol", heat.uncertainty
        )
    return facts


def formulas(components: Sequence[str], volume: str) -> dict[str, Derived]:
    """Returns the formula of each property at base conditions.

    The caller must also define `base_pressure`, `base_volume` (1 `volume` per m3) and the function `check_z`.
    """

    def mixed(constant: str) -> str:
        return _sum(f"{constant}.{name} * fraction.{name}" for name in components)

    def atoms(element: str) -> str:
        counts = {name: COMPONENTS[name].atoms.get(element) for name in components}
        return _sum(f"{count} * fraction.{name}" for name, count in counts.items() if count)

    molar_mass = _sum(f"atomic_weight.{element} * atoms.{element}" for element in _elements(components))
    z = f"check_z(1 - base_pressure / standard_pressure * ({mixed('summation_factor')}) ** 2)"
    z_of_air = "1 - base_pressure / standard_pressure * (1 - air_z)"
    carbon, per_volume = "atomic_weight.C * atoms.C", f"MJ/{volume}"
    return {
        **{f"atoms.{element}": Derived(atoms(element)) for element in _elements(components)},
        "molar_volume": Derived(
            "z_base * gas_constant * base_temperature / base_pressure * base_volume", f"{volume}/kmol"
        ),
        "gross_cv": Derived("gross_cv_molar / molar_volume", per_volume, "gross calorific value"),
        "net_cv": Derived("net_cv_molar / molar_volume", per_volume, "net calorific value"),
        "gross_cv_molar": Derived(mixed("heat_of_combustion"), "kJ/mol", "gross calorific value by amount"),
        "net_cv_molar": Derived(
            "gross_cv_molar - vaporisation * atoms.H / 2", "kJ/mol", "net calorific value by amount"
        ),
        "gross_cv_mass": Derived("gross_cv_molar / molar_mass", "MJ/kg", "gross calorific value by mass"),
        "net_cv_mass": Derived("net_cv_molar / molar_mass", "MJ/kg", "net calorific value by mass"),
        "molar_mass": Derived(molar_mass, "kg/kmol", "molar mass"),
        "z_base": Derived(z, None, "compression factor at base conditions"),
        "base_density": Derived("molar_mass / molar_volume", f"kg/{volume}", "density at base conditions"),
        "relative_density": Derived(
            f"molar_mass / air_molar_mass * ({z_of_air}) / z_base", None, "density relative to dry air"
        ),
        "wobbe": Derived("gross_cv / sqrt(relative_density)", per_volume, "gross Wobbe index"),
        "net_wobbe": Derived("net_cv / sqrt(relative_density)", per_volume, "net Wobbe index"),
        "carbon_content": Derived(f"{carbon} / molar_mass", "t/t", "mass fraction of carbon"),
        "emission_factor": Derived(
            f"{CO2_PER_CARBON} * {carbon} / net_cv_molar", "t/TJ", "CO₂ per net energy"
        ),
    }


def _elements(components: Sequence[str]) -> list[str]:
    present = {"C", "H"}.union(*(COMPONENTS[name].atoms for name in components))
    return [element for element in _ATOMIC_WEIGHTS if element in present]


def _sum(terms: Iterable[str]) -> str:
    return " + ".join(terms) or "0"
