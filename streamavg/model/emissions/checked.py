"""What the report must know of the variables that `[emissions]` compiles to."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from streamavg.model.emissions.rules import Category, Rules
from streamavg.model.emissions.schema import StreamTable

TOTAL = "emissions.total"
BIOMASS = "emissions.biomass"


class Factor(NamedTuple):
    """One factor of a stream, which the report shows as a weighted average."""

    # The stream's key for it, such as "ncv".
    key: str
    quantity: str
    unit: str | None
    # The quantity that the factor multiplies. Its average is weighted by that.
    weight: str
    is_default: bool


@dataclass(frozen=True)
class Stream:
    """A checked source stream. Its quantities are given by their names in the model."""

    name: str
    table: StreamTable
    amount: str
    factors: tuple[Factor, ...]
    energy: str | None
    fossil: str
    biomass: str | None
    # The quantity that the tier limits apply to, and those limits in % from tier 1 on.
    judged: str
    tier_limits: tuple[float, ...]


@dataclass(frozen=True)
class Emissions:
    """The checked content of `[emissions]`."""

    category: Category | None
    permit: str | None
    rules: Rules
    streams: tuple[Stream, ...]
    # This maps each yearly substitute to the variable whose valid intervals give its value.
    substitutes: Mapping[str, str]
    # Constants that the user did not write: the regulation's exact ones, and the gases'.
    implied: frozenset[str]
