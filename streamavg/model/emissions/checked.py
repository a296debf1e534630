"""What the report must know of the variables that `[emissions]` compiles to."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from streamavg.model.emissions.rules import Category, Rules, StreamType
from streamavg.model.emissions.schema import DeviationTable, EmissionsTable, PlanTable, StreamTable

TOTAL = "emissions.total"
BIOMASS = "emissions.biomass"
# The rows of a mass balance give this reason while its outputs lack a zero-rated fraction.
ALL_AS_FOSSIL = (
    "zero-rated carbon counts as fossil, as an output of the mass balance states no `biomass_fraction`"
)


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
    # The CO₂ of each kind of carbon that is a memo item, such as "biomass".
    memo: Mapping[str, str]
    # The quantity that the tier limits apply to, and those limits in % from tier 1 on.
    judged: str
    tier_limits: tuple[float, ...]
    # The fall-back has no type.
    type_name: str | None
    stream_type: StreamType | None

    @property
    def biomass(self) -> str | None:
        return self.memo.get("biomass")

    @property
    def bought(self) -> list[str]:
        """The amount from each supplier."""
        return [supplier.bought or str(self.table.amount) for supplier in self.table.suppliers]


class Corroboration(NamedTuple):
    """The calculated figure beside a measured stream (Article 46)."""

    measured: Stream
    by: tuple[Stream, ...]
    calculated: str
    # The measured less the calculated tonnes.
    difference: str


class Product(NamedTuple):
    """A product whose emissions per unit are reported."""

    name: str
    description: str | None
    amount: str
    streams: tuple[str, ...]
    ratio: str


class Plan(NamedTuple):
    since: int
    table: PlanTable


class Deviation(NamedTuple):
    since: int
    until: int | None
    table: DeviationTable


@dataclass(frozen=True)
class Emissions:
    """The checked content of `[emissions]`."""

    table: EmissionsTable
    rules: Rules
    # The streams that add up to the total, and those that do not.
    streams: tuple[Stream, ...]
    uncounted: tuple[Stream, ...]
    corroborations: tuple[Corroboration, ...]
    products: tuple[Product, ...]
    # Both are in order of time.
    plans: tuple[Plan, ...]
    deviations: tuple[Deviation, ...]
    # This maps each yearly substitute to the variable whose valid intervals give its value.
    substitutes: Mapping[str, str]
    # Constants that the user did not write: the regulation's exact ones, and the gases'.
    implied: frozenset[str]
    # What may be a mistake in the model. Every report repeats it.
    warnings: tuple[str, ...]
    # The variables that version 0.1.0 computed otherwise from the same model.
    amended: frozenset[str]

    @property
    def category(self) -> Category | None:
        return self.table.category

    @property
    def totalled(self) -> list[str]:
        """The names of the quantities whose totals or ratios are in the report."""
        names: list[str | None] = [TOTAL]
        for one in (*self.streams, *self.uncounted):
            names += [one.fossil, one.amount, one.judged, one.energy, *one.memo.values(), *one.bought]
        names += [name for one in self.corroborations for name in (one.calculated, one.difference)]
        names += [name for one in self.products for name in (one.amount, one.ratio)]
        return list(dict.fromkeys(filter(None, names)))
