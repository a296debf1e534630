"""Reads the regulation's limits and default factors, from a file that users can replace."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from streamavg.model.fields import Positive, Settings
from streamavg.model.schema import Name, Size
from streamavg.model.toml_file import read_document

BUILT_IN = Path(__file__).with_name("rules.toml")

Category = Literal["A", "B", "C"]
StreamClass = Literal["de_minimis", "minor", "major"]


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


class Rules(Settings):
    """The content of a rules file."""

    edition: Annotated[str, Field(min_length=1, max_length=500)]
    co2_per_carbon: Positive
    n2o_warming_potential: Positive
    categories: Categories
    classes: Classes
    tiers: Tiers
    fuels: dict[Name, Fuel]


def read_rules(path: Path = BUILT_IN) -> Rules:
    """Reads and checks a rules file."""
    document, mistakes = read_document(path)
    rules = mistakes.validated(Rules, document)
    mistakes.raise_any()
    assert rules
    return rules
