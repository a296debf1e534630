"""The keys of a differential-pressure meter and of an oil."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, field_validator

from streamavg.model.fields import Number, Positive, Settings
from streamavg.model.schema import EffectTable, Name, ReportedTable
from streamavg.process.iso5167 import DeviceName, Tappings
from streamavg.process.oil import Base, Commodity

Phase = Literal["liquid", "gas", "water", "steam", "saturated_steam"]

# In 1/K. Plastics reach this, and a figure that was meant in millionths lies far above it.
_MOST_EXPANSION = 3e-4


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


# This is the name of a quantity, or a formula.
Expression = Annotated[str, BeforeValidator(_number_as_text)]


class DiameterTable(Settings):
    """A diameter as it was measured."""

    value: Positive
    unit: str
    uncertainty: list[EffectTable] = []  # noqa: RUF012


def _table_or_name(value: Any) -> DiameterTable | str:
    # A plain union would report each mistake once for each of its two kinds.
    return value if isinstance(value, str) else DiameterTable.model_validate(value)


# This is a diameter, or the name of a constant that has one.
Diameter = Annotated[DiameterTable | str, PlainValidator(_table_or_name)]


class DpMeterTable(ReportedTable):
    """The keys of `[dp_meters.NAME]`."""

    device: DeviceName
    tappings: Tappings | None = None
    phase: Phase
    bore: Diameter
    pipe: Diameter
    bore_expansion: Number | None = None
    pipe_expansion: Number | None = None
    measured_at: Annotated[Number, Field(ge=-50, le=60)] = 20.0
    differential_pressure: Name
    pressure: Expression | None = None
    temperature: Expression | None = None
    density: Expression | None = None
    viscosity: Expression | None = None
    isentropic_exponent: Expression | None = None
    unit: str = "kg/h"
    verify_every: Annotated[int, Field(ge=1, strict=True)] | None = None
    uncertainty: list[EffectTable] = []  # noqa: RUF012
    report: list[str] = []  # noqa: RUF012

    @field_validator("bore_expansion", "pipe_expansion")
    @classmethod
    def _is_per_kelvin(cls, value: float | None) -> float | None:
        if value is not None and not 0 <= value <= _MOST_EXPANSION:
            raise ValueError("write the linear expansion per K, such as 16e-6 for stainless steel")
        return value


class OilTable(Settings):
    """The keys of `[oils.NAME]`."""

    commodity: Commodity
    base: Base
    temperature: Expression
    pressure: Expression | None = None
    base_density: Expression | None = None
    observed_density: Expression | None = None
    observed_temperature: Expression | None = None
    observed_pressure: Expression | None = None
    weight: Name | None = None
    report: list[str] = ["base_density", "ctpl"]  # noqa: RUF012
