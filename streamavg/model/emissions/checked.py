"""What the report must know of the variables that `[emissions]` compiles to."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from streamavg.model.emissions.rules import Category, Rules
from streamavg.model.emissions.schema import StreamTable

TOTAL = "emissions.total"
BIOMASS = "emissions.biomass"


class Factor(NamedTuple):
    # The stream's key for it, such as "ncv".
    key: str
    quantity: str
    unit: str | None
    # What it multiplies, and so what its average is weighted by.
    weight: str
    is_default: bool


@dataclass(frozen=True)
class Stream:
    """Quantities are given by their names."""

    name: str
    table: StreamTable
    amount: str
    factors: tuple[Factor, ...]
    energy: str | None
    fossil: str
    biomass: str | None
    # What the tier limits apply to, and those limits in % from tier 1 on.
    judged: str
    tier_limits: tuple[float, ...]


@dataclass(frozen=True)
class Emissions:
    category: Category | None
    permit: str | None
    rules: Rules
    streams: tuple[Stream, ...]
    # Constants with a value for each year, each with the variable whose valid intervals give it.
    substitutes: Mapping[str, str]
    # Constants that the user did not write: the regulation's exact ones, and the gases'.
    implied: frozenset[str]
