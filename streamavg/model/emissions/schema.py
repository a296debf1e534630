"""The tables under `[emissions]`."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from streamavg.model.emissions.rules import Category, StreamClass
from streamavg.model.fields import ModelPath, Settings
from streamavg.model.schema import Name

Method = Literal["combustion", "flare", "mass_balance", "measurement", "fall_back"]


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


_Named = Annotated[str, PlainValidator(_name)]
_Fraction = Annotated[str | float, PlainValidator(_name_or_fraction)]


class StreamTable(Settings):
    """The keys of `[emissions.streams.NAME]`."""

    method: Method = "combustion"
    description: str | None = None
    tier: Annotated[int, Field(ge=1, strict=True)] | None = None
    stream_class: StreamClass | None = Field(None, alias="class")
    amount: _Named | None = None
    stock: _Named | None = None
    density: _Named | None = None
    fuel: Name | None = None
    ncv: _Named | None = None
    emission_factor: _Named | None = None
    oxidation_factor: _Fraction | None = None
    biomass_fraction: _Fraction | None = None
    direction: Literal["input", "output", "stock"] | None = None
    carbon_content: _Named | None = None
    concentration: _Named | None = None
    flow: _Named | None = None
    flow_substitute: _Named | None = None
    emissions: _Named | None = None
    gas: Literal["CO2", "N2O"] = "CO2"


class EmissionsTable(Settings):
    """The keys of `[emissions]`."""

    category: Category | None = None
    permit: str | None = None
    rules: ModelPath | None = None
    # Each stream is checked by itself, so that one wrong stream does not hide the others' mistakes.
    streams: dict[str, Any] = {}  # noqa: RUF012


_OF_ALL = {"method", "description", "stream_class", "biomass_fraction"}
_OF_FUELS = ("tier", "stock", "density", "fuel", "ncv", "emission_factor", "oxidation_factor")
# Each method has its required keys, and then its optional keys.
_KEYS: dict[Method, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "combustion": (("amount",), _OF_FUELS),
    "flare": (("amount",), _OF_FUELS),
    "mass_balance": (("amount", "direction"), ("tier", "stock", "density", "fuel", "carbon_content")),
    "measurement": (("concentration", "flow"), ("tier", "density", "flow_substitute", "gas")),
    "fall_back": (("emissions",), ("gas",)),
}


def clashes(table: StreamTable) -> Iterator[tuple[str, str]]:
    """Yields each key of a stream that is missing or does not fit the other keys, with a message."""
    required, optional = _KEYS[table.method]
    foreign = sorted(table.model_fields_set - _OF_ALL - {*required, *optional})
    for key in foreign:
        fitting = " or ".join(f'"{method}"' for method, (a, b) in _KEYS.items() if key in (*a, *b))
        yield key, f'method "{table.method}" has no `{key}`; remove it, or set `method` to {fitting}'
    for key in () if foreign else required:
        if getattr(table, key) is None:
            yield key, f'method "{table.method}" needs `{key}`'
    if table.direction == "stock" and table.stock:
        yield "stock", "the `amount` of this stream is a stock already; remove `stock`"
    if table.gas == "N2O" and table.biomass_fraction is not None:
        yield "biomass_fraction", "only CO2 has a biomass fraction; remove it"
    if table.method == "measurement" and table.stream_class == "de_minimis":
        yield "class", 'a measured source is "minor" or "major"'
