"""Reads the regulation's limits and default factors, from a file that users can replace."""

import math
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from streamavg.model.fields import Positive, Settings
from streamavg.model.schema import Name, Size
from streamavg.model.toml_file import read_document

BUILT_IN = Path(__file__).with_name("rules.toml")

Category = Literal["A", "B", "C"]
StreamClass = Literal["de_minimis", "minor", "major"]
Method = Literal["combustion", "flare", "process", "mass_balance", "measurement", "transfer", "fall_back"]
Gas = Literal["CO2", "N2O", "CF4", "C2F6"]
FactorKey = Literal[
    "ncv", "emission_factor", "carbon_content", "oxidation_factor", "conversion_factor", "biomass_fraction"
]
Tier = Annotated[int, Field(ge=1, strict=True)]

# A rules file of version 0.1.0 lacks these keys. They are then taken from the built-in file.
_LATER_KEYS = (
    "pfc_warming_potentials", "least_points_percent", "low_emissions_below", "derogation_levels", "stream_types",
    "materials",
)  # fmt: skip
# The built-in rules enter a model's fingerprint as they did in version 0.1.0, whose stored rows are known by it.
_FIRST_EDITION = "Regulation (EU) 2018/2066 as consolidated to 1 January 2022; not verified as current law"
_FIRST_FUELS = {
    "natural_gas", "gas_diesel_oil", "residual_fuel_oil", "liquefied_petroleum_gases", "refinery_gas",
    "petroleum_coke", "other_bituminous_coal", "lignite", "coke_oven_gas", "blast_furnace_gas", "wood", "biogas",
}  # fmt: skip


def _falling(limits: list[float]) -> list[float]:
    if not limits or any(a <= b for a, b in pairwise(limits)):
        raise ValueError("list the limits from tier 1 on, each lower than the one before")
    return limits


_Limits = Annotated[list[Positive], AfterValidator(_falling)]


class OpenCategory(Settings):
    """A category of installations that has no upper limit on its tonnes."""

    fall_back_percent: Positive


class BoundedCategory(OpenCategory):
    """A category of installations with at most `up_to` tonnes a year."""

    up_to: Positive


class Categories(Settings):
    """The three categories of installations (Article 19)."""

    A: BoundedCategory
    B: BoundedCategory
    C: OpenCategory

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.A.up_to >= self.B.up_to:
            raise ValueError("A's `up_to` must be below B's")
        return self

    def of(self, tonnes_a_year: float) -> Category:
        """Returns the category of an installation with these emissions."""
        return "A" if tonnes_a_year <= self.A.up_to else "B" if tonnes_a_year <= self.B.up_to else "C"


class ClassLimit(Settings):
    """The limit of a class of streams: a percentage of all tonnes, kept between two bounds."""

    at_least: Size
    percent: Size
    at_most: Size

    def of(self, tonnes_a_year: float) -> float:
        """Returns the limit in tonnes a year for an installation with these emissions."""
        return max(self.at_least, min(self.percent * tonnes_a_year / 100, self.at_most))


class Classes(Settings):
    """The limits of the two classes below "major" (Article 19)."""

    de_minimis: ClassLimit
    minor: ClassLimit


class Tiers(Settings):
    """The greatest uncertainty in % of each tier, for each method."""

    combustion: _Limits
    flare: _Limits
    mass_balance: _Limits
    measured_co2: _Limits
    measured_n2o: _Limits


class Fuel(Settings):
    """A fuel's default factors in t/TJ and GJ/t, and their expanded uncertainties in %."""

    emission_factor: Size | None = None
    emission_factor_percent: Size | None = None
    ncv: Positive | None = None
    ncv_percent: Size | None = None


class Material(Settings):
    """A material's default factors in t CO₂/t and t C/t, and their expanded uncertainties in %."""

    emission_factor: Size | None = None
    emission_factor_percent: Size | None = None
    carbon_content: Annotated[Size, Field(le=1)] | None = None
    carbon_content_percent: Size | None = None
    stoichiometric: bool = False
    # The CO₂ of the emission factor is in the material itself. That of an oxide has already left it.
    holds_its_carbon: bool = False


class StreamType(Settings):
    """A row of Annex II Table 1 with its row of Annex V. The built-in file explains the keys."""

    method: Method
    limits: _Limits | Literal["combustion", "flare", "mass_balance", "measured_co2", "measured_n2o"]
    first_tier: Annotated[Tier, Field(le=4)] = 1
    category_a: Tier = 1
    factors: dict[FactorKey, tuple[Tier, Tier]] = {}  # noqa: RUF012
    fuels: list[Name] = []  # noqa: RUF012
    # The limits apply to the emissions, and not to an amount.
    on_emissions: bool = False
    derogation_levels: Tier | None = None


class PfcWarmingPotentials(Settings):
    """The t CO₂(e) per t of each perfluorocarbon."""

    CF4: Positive
    C2F6: Positive


class DerogationLevels(Settings):
    """The number of tiers that a major stream may drop in each category."""

    A: Tier
    B: Tier
    C: Tier


@cache
def _built_in() -> "Rules":
    return read_rules(BUILT_IN)


class Rules(Settings):
    """The content of a rules file."""

    edition: Annotated[str, Field(min_length=1, max_length=500)]
    co2_per_carbon: Positive
    n2o_warming_potential: Positive
    pfc_warming_potentials: PfcWarmingPotentials = Field(
        default_factory=lambda: _built_in().pfc_warming_potentials
    )
    least_points_percent: Annotated[Positive, Field(gt=1, le=100)] = Field(
        default_factory=lambda: _built_in().least_points_percent
    )
    low_emissions_below: Positive = Field(default_factory=lambda: _built_in().low_emissions_below)
    derogation_levels: DerogationLevels = Field(default_factory=lambda: _built_in().derogation_levels)
    categories: Categories
    classes: Classes
    tiers: Tiers
    stream_types: dict[Name, StreamType] = Field(default_factory=lambda: _built_in().stream_types)
    fuels: dict[Name, Fuel]
    materials: dict[Name, Material] = Field(default_factory=lambda: _built_in().materials)

    @property
    def inherited(self) -> list[str]:
        """The keys that the file lacks, and that come from the built-in file."""
        return [key for key in _LATER_KEYS if key not in self.model_fields_set]

    def warming_potential(self, gas: Gas) -> float:
        """Returns the t CO₂(e) per t of a gas."""
        pfc = self.pfc_warming_potentials
        return {"CO2": 1.0, "N2O": self.n2o_warming_potential, "CF4": pfc.CF4, "C2F6": pfc.C2F6}[gas]

    def limits_of(self, kind: StreamType) -> tuple[float, ...]:
        """Returns a type's limits in % from tier 1 on. A tier without a limit has infinity."""
        stated = getattr(self.tiers, kind.limits) if isinstance(kind.limits, str) else kind.limits
        return (*[math.inf] * (kind.first_tier - 1), *stated)

    def for_fingerprint(self) -> dict[str, Any]:
        """Returns what a model's fingerprint holds of the rules."""
        if self is not _built_in():
            return self.model_dump(exclude=set(self.inherited))
        first = self.model_dump(exclude=set(_LATER_KEYS))
        fuels = {name: fuel for name, fuel in first["fuels"].items() if name in _FIRST_FUELS}
        return first | {"edition": _FIRST_EDITION, "fuels": fuels}


def read_rules(path: Path | None = None) -> Rules:
    """Reads and checks a rules file. Without a path, it returns the built-in rules."""
    if path is None:
        return _built_in()
    document, mistakes = read_document(path)
    rules = mistakes.validated(Rules, document)
    mistakes.raise_any()
    assert rules
    return rules
