"""The keys of a gas."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from streamavg.gas.calibration import HIGHEST_DEGREE
from streamavg.gas.components import COMBUSTION_TEMPERATURES, METERING_TEMPERATURES
from streamavg.gas.equations import Equation
from streamavg.gas.iso6976 import STANDARD_PRESSURE
from streamavg.model.fields import Number, Positive, Settings
from streamavg.model.schema import EffectTable, Moment, Name, Size


def _one_of(temperatures: tuple[float, ...]) -> AfterValidator:
    def check(value: float) -> float:
        if value not in temperatures:
            listed = ", ".join(map(str, temperatures))
            raise ValueError(f"must be one of {listed} (°C; 15.55 is 60 °F), for which ISO 6976 has data")
        return value

    return AfterValidator(check)


# A value and its uncertainty.
Pair = Annotated[list[Size], Field(min_length=2, max_length=2)]


class StandardTable(Settings):
    """The certificate of a standard gas: each fraction in mol% with its expanded uncertainty."""

    k: Positive
    fractions: dict[str, Pair]


class CalibrationTable(Settings):
    """One calibration: the mean responses to the standards, each with its standard uncertainty."""

    date: Moment
    degree: Annotated[int, Field(ge=1, le=HIGHEST_DEGREE, strict=True)] = 1
    # By standard, then by component.
    responses: Annotated[dict[str, dict[str, Pair]], Field(min_length=1)]


class GasTable(Settings):
    """The keys of `[gases.NAME]`."""

    composition: Annotated[dict[str, Name], Field(min_length=1)]
    normalised: bool = False
    sum_tolerance: Annotated[Positive, Field(le=50)] = 2.0
    combustion_temperature: Annotated[Number, _one_of(COMBUSTION_TEMPERATURES)]
    metering_temperature: Annotated[Number, _one_of(METERING_TEMPERATURES)]
    base_pressure: Annotated[Number, Field(ge=90, le=110)] = STANDARD_PRESSURE
    base_volume: Literal["m3", "Nm3", "Sm3"] = "m3"
    exact_constants: bool = False
    pressure: Name | None = None
    temperature: Name | None = None
    equation: Equation = "gerg2008"
    equation_uncertainty: list[EffectTable] = []  # noqa: RUF012
    conversion_z_base: Literal["equation", "iso6976"] = "equation"
    weight: Name | None = None
    report: list[str] | None = None
    standards: dict[str, StandardTable] = {}  # noqa: RUF012
    calibrations: list[CalibrationTable] = []  # noqa: RUF012

    @property
    def base_conflict(self) -> str | None:
        """Says how the unit of the base volume contradicts the base conditions, if it does."""
        stated = f"{self.metering_temperature:g} °C and {self.base_pressure:g} kPa"
        is_at_zero = self.metering_temperature == 0
        if self.base_volume == "Nm3" and not (is_at_zero and self.base_pressure == STANDARD_PRESSURE):
            return f"Nm3 means 0 °C and {STANDARD_PRESSURE:g} kPa, but the base conditions are {stated}"
        if self.base_volume == "Sm3" and is_at_zero:
            return f"Sm3 usually means 15 °C or 20 °C, but the base conditions are {stated}"
        return None
