"""The tables under `[emissions]`."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from streamavg.model.emissions.rules import Category, FactorKey, Gas, Method, StreamClass, Tier
from streamavg.model.fields import ModelPath, Settings
from streamavg.model.schema import Moment, Name

# The kinds of carbon that are memo items (Regulation 2024/2493, recital 5). Each has the key KIND_fraction.
ZERO_RATED = ("biomass", "rfnbo", "low_carbon")
NOT_ZERO_RATED = ("other_biomass", "other_rfnbo", "other_low_carbon")
CARBON_FRACTIONS = tuple(f"{kind}_fraction" for kind in (*ZERO_RATED, *NOT_ZERO_RATED))


def _name_or_fraction(value: Any) -> str | float:
    if isinstance(value, str) or (type(value) in (int, float) and 0 <= value <= 1):
        return value if isinstance(value, str) else float(value)
    raise ValueError("give a number from 0 to 1, or a name of the model in quotes")


def _name(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(
            "give the name of a tag, variable or constant; put a number in [constants.NAME], with its unit"
        )
    return value


def _factor_tier(value: Any) -> str:
    if str(value) not in ("1", "2", "2a", "2b", "3"):
        raise ValueError('the tier of a factor is 1, 2, "2a", "2b" or 3')
    return str(value)


_Named = Annotated[str, PlainValidator(_name)]
_Fraction = Annotated[str | float, PlainValidator(_name_or_fraction)]
_Text = Annotated[str, Field(min_length=1, max_length=2000)]


class SupplierTable(Settings):
    """One entry of a stream's `suppliers` (Annex Xa)."""

    name: _Text
    address: _Text | None = None
    permit: _Text | None = None
    bought: _Named | None = None


class StreamTable(Settings):
    """The keys of `[emissions.streams.NAME]`."""

    method: Method = "combustion"
    stream_type: Name | None = Field(None, alias="type")
    description: str | None = None
    tier: Tier | None = None
    factor_tiers: dict[FactorKey, Annotated[str, PlainValidator(_factor_tier)]] = {}  # noqa: RUF012
    derogation: _Text | None = None
    stream_class: StreamClass | None = Field(None, alias="class")
    amount: _Named | None = None
    stock: _Named | None = None
    density: _Named | None = None
    fuel: Name | None = None
    material: Name | None = None
    composition: dict[Name, _Fraction] = {}  # noqa: RUF012
    ncv: _Named | None = None
    emission_factor: _Named | None = None
    oxidation_factor: _Fraction | None = None
    conversion_factor: _Fraction | None = None
    biomass_fraction: _Fraction | None = None
    rfnbo_fraction: _Fraction | None = None
    low_carbon_fraction: _Fraction | None = None
    other_biomass_fraction: _Fraction | None = None
    other_rfnbo_fraction: _Fraction | None = None
    other_low_carbon_fraction: _Fraction | None = None
    direction: Literal["input", "output", "stock"] | None = None
    carbon_content: _Named | None = None
    concentration: _Named | None = None
    flow: _Named | None = None
    flow_substitute: _Named | None = None
    energy: _Named | None = None
    emissions: _Named | None = None
    gas: Gas = "CO2"
    purpose: Literal["storage", "bound", "inherent", "other"] | None = None
    partner: _Text | None = None
    corroborates: Name | None = None
    waste_codes: list[_Text] = []  # noqa: RUF012
    suppliers: list[SupplierTable] = []  # noqa: RUF012

    @property
    def is_counted(self) -> bool:
        """True if the stream's tonnes are part of the installation's total."""
        return not self.corroborates and self.purpose not in ("inherent", "other")

    @property
    def zero_rated(self) -> list[str | float]:
        """The stated fractions of zero-rated carbon."""
        stated = (getattr(self, f"{kind}_fraction") for kind in ZERO_RATED)
        return [fraction for fraction in stated if fraction is not None]


class ProductTable(Settings):
    """The keys of `[emissions.products.NAME]`."""

    description: str | None = None
    amount: _Named
    streams: Annotated[list[Name], Field(min_length=1)] | None = None


class PlanTable(Settings):
    """One approved version of the monitoring plan (Annex X 1(4))."""

    reference: _Text
    version: _Text
    since: Moment = Field(alias="from")


class DeviationTable(Settings):
    """A change in operation, or a deviation from the monitoring plan (Annex X 1(5))."""

    description: _Text
    reason: _Text
    since: Moment = Field(alias="from")
    until: Moment | None = Field(None, alias="to")


class EmissionsTable(Settings):
    """The keys of `[emissions]`."""

    category: Category | None = None
    low_emissions: bool = False
    permit: str | None = None
    operator: _Text | None = None
    address: _Text | None = None
    activity: _Text | None = None
    contact: _Text | None = None
    verifier: _Text | None = None
    plans: list[PlanTable] = []  # noqa: RUF012
    deviations: list[DeviationTable] = []  # noqa: RUF012
    rules: ModelPath | None = None
    # Each stream is checked by itself, so that one wrong stream does not hide the others' mistakes.
    streams: dict[str, Any] = {}  # noqa: RUF012
    products: dict[Name, ProductTable] = {}  # noqa: RUF012


_OF_ALL = {"method", "stream_type", "description", "stream_class", *CARBON_FRACTIONS}
_OF_TIERS = ("tier", "derogation")
_OF_AMOUNTS = (*_OF_TIERS, "factor_tiers", "stock", "density", "corroborates", "waste_codes", "suppliers")
_OF_FUELS = (*_OF_AMOUNTS, "fuel", "ncv", "emission_factor", "oxidation_factor")
_OF_PROCESS_FACTORS = ("material", "composition", "emission_factor")
# Each method has its required keys, and then its optional keys.
_KEYS: dict[Method, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "combustion": (("amount",), _OF_FUELS),
    "flare": (("amount",), _OF_FUELS),
    "process": (
        (),
        ("amount", "emissions", *_OF_AMOUNTS, *_OF_PROCESS_FACTORS, "conversion_factor", "direction", "gas"),
    ),
    "mass_balance": (("amount", "direction"), (*_OF_AMOUNTS, "fuel", "material", "carbon_content")),
    "measurement": (("concentration", "flow"), (*_OF_TIERS, "density", "flow_substitute", "gas", "energy")),
    "transfer": (("amount", "direction", "purpose", "partner"), (*_OF_TIERS, "density", "gas")),
    "fall_back": (("emissions",), ("gas", "energy", "corroborates", "waste_codes")),
}


def clashes(table: StreamTable) -> Iterator[tuple[str, str]]:
    """Yields each key of a stream that is missing or does not fit the other keys, with a message."""
    required, optional = _KEYS[table.method]
    foreign = sorted(table.model_fields_set - _OF_ALL - {*required, *optional})
    for key in foreign:
        fitting = " or ".join(f'"{method}"' for method, (a, b) in _KEYS.items() if key in (*a, *b))
        yield key, f'method "{table.method}" has no `{key}`; remove it, or set `method` to {fitting}'
    if foreign:
        return
    for key in required:
        if getattr(table, key) is None:
            yield key, f'method "{table.method}" needs `{key}`'
    yield from _contradictions(table)


def _contradictions(table: StreamTable) -> Iterator[tuple[str, str]]:
    if table.direction == "stock" and table.stock:
        yield "stock", "the `amount` of this stream is a stock already; remove `stock`"
    for key in CARBON_FRACTIONS:
        if table.gas != "CO2" and getattr(table, key) is not None:
            yield key, f"only CO2 has a {key.replace('_', ' ')}; remove it"
    if table.method == "measurement" and table.stream_class == "de_minimis":
        yield "class", 'a measured source is "minor" or "major"'
    if table.gas in ("CF4", "C2F6") and table.method not in ("process", "fall_back"):
        yield "gas", f'{table.gas} needs method "process" or "fall_back"'
    if len(table.suppliers) > 1 and not all(supplier.bought for supplier in table.suppliers):
        yield "suppliers", "with several suppliers, name in `bought` what each has delivered"
    if table.material and (table.fuel or table.carbon_content):
        yield "material", "the stream has its carbon from another key already; remove one"
    if table.method == "process":
        yield from _process_clashes(table)
    if table.method == "transfer":
        yield from _transfer_clashes(table)


def _process_clashes(table: StreamTable) -> Iterator[tuple[str, str]]:
    sources = [key for key in _OF_PROCESS_FACTORS if getattr(table, key)]
    if table.direction == "stock" or (table.stock and not table.direction):
        yield (
            "direction",
            'write "input" for a raw material, or "output" for a product; it says how the stock counts',
        )
    if table.emissions:
        of_amounts = {"amount", "stock", "density", "conversion_factor", "suppliers", *_OF_PROCESS_FACTORS}
        for key in sorted(table.model_fields_set & of_amounts):
            yield key, f"the stream has its `emissions` already; remove `{key}`"
    elif not table.amount:
        yield "amount", 'method "process" needs `amount`'
    elif len(sources) != 1:
        yield "emission_factor", "give exactly one of `material`, `composition` and `emission_factor`"
    elif table.gas != "CO2" and not table.emission_factor:
        yield sources[0], f"the factors of materials are for CO2; name an `emission_factor` for {table.gas}"


def _transfer_clashes(table: StreamTable) -> Iterator[tuple[str, str]]:
    if table.direction == "stock":
        yield "direction", 'a transfer is "output" if the gas leaves, and "input" if it is received'
    if table.gas != "CO2" and table.purpose not in (None, "other"):
        yield "purpose", 'transferred N2O is a memo item; write purpose = "other"'
    if table.stream_class:
        yield "class", "a transfer has no class; remove it"
