"""Properties of water and steam by IAPWS-IF97, through seuif97. Pressures are in MPa absolute, temperatures in °C.

At the saturation line the enthalpy jumps by the heat of evaporation. So each function is that of one phase, and a
reading on the other side of the line is refused. Differences and Monte Carlo draws around a good reading can still
cross the line. For them the phase is continued beyond it along its tangent, so they never see the jump.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import seuif97

from streamavg.core.arithmetic.limits import FunctionWithLimits, Limit
from streamavg.core.arrays import Bools, Floats
from streamavg.process.slopes import median_slopes

ABSOLUTE_ZERO = -273.15
_TRIPLE_PRESSURE, _CRITICAL_PRESSURE = 611.657e-6, 22.064
_TRIPLE_TEMPERATURE, _CRITICAL_TEMPERATURE = 0.01, 373.946
# A state within this many K of the line belongs to both phases.
_ON_LINE = 1e-7
# The tangent at the line is taken over this many K.
_TANGENT_STEP = 1e-3
# A change of unit can turn 800 °C into a little more, which lies in another region. Rounding undoes that.
_TEMPERATURE_DECIMALS = 11
# seuif97 reports an error as a number at or below this.
_ERROR_CODE = -1000
# These are seuif97's numbers for the properties.
_PRESSURE, _TEMPERATURE = 0, 1
# In this range seuif97 and CoolProp differ by up to 1 % in the enthalpy, and by far more in its slopes.
_NEAR_CRITICAL_PRESSURES, _NEAR_CRITICAL_TEMPERATURES = (21.0, 23.5), (369.0, 379.0)
_NEAR_CRITICAL = (
    "the state is close to the critical point of water, where the value and its uncertainty are less exact"
)
_RANGE = "0 to 800 °C at 0.00612 to 1000 bar absolute, and up to 2000 °C at up to 500 bar"


@dataclass(frozen=True)
class Property:
    """A property, with seuif97's number for it and the unit in which seuif97 gives it."""

    number: int
    unit: str | None


PROPERTIES = {
    "enthalpy": Property(4, "kJ/kg"),
    "entropy": Property(5, "kJ/(kg*K)"),
    "density": Property(2, "kg/m3"),
    "viscosity": Property(24, "Pa*s"),
    "isentropic_exponent": Property(11, None),
}


@dataclass(frozen=True)
class Phase:
    """Liquid water or dry steam. Above the critical pressure there is no line, and the two are the same."""

    name: str
    vapour_fraction: float
    # This is +1 if the phase is hotter than the line, and -1 if it is colder.
    side: int
    beyond_line: str

    def single_phase(self, wanted: Property) -> FunctionWithLimits:
        """Returns a property as a function of pressure and temperature."""
        value = partial(self._continued, wanted.number)
        limits = (
            Limit(self._is_beyond_line, f"no {self.name} at this pressure: {self.beyond_line}"),
            Limit(_has_no_value, f"the state of the {self.name} is outside IAPWS-IF97 ({_RANGE})"),
            Limit(_is_near_critical, _NEAR_CRITICAL, keeps_value=True),
        )
        return FunctionWithLimits("if97", value, median_slopes(value, (0, ABSOLUTE_ZERO)), limits)

    def saturated(self, wanted: Property) -> FunctionWithLimits:
        """Returns a property on the saturation line, as a function of pressure."""
        near_critical = Limit(lambda _, p: p > _NEAR_CRITICAL_PRESSURES[0], _NEAR_CRITICAL, keeps_value=True)
        return _of_pressure(partial(_on_line, self.vapour_fraction, wanted.number), near_critical)

    def _is_beyond_line(self, _: Floats, p: Floats, t: Floats) -> Bools:
        return np.less(self.side * (t - _saturation_temperature(p)), -_ON_LINE)

    def _continued(self, number: int, p: Floats, t: Floats) -> Floats:
        p, t = np.broadcast_arrays(p, np.round(t, _TEMPERATURE_DECIMALS))
        edge = _saturation_temperature(p) + self.side * _ON_LINE
        is_beyond = self.side * (t - edge) < 0
        found = _each(
            seuif97.pt, number, np.where(p >= _TRIPLE_PRESSURE, p, np.nan), np.where(is_beyond, edge, t)
        )
        step = self.side * _TANGENT_STEP
        slope = (_each(seuif97.pt, number, p[is_beyond], edge[is_beyond] + step) - found[is_beyond]) / step
        found[is_beyond] += slope * (t - edge)[is_beyond]
        return found


WATER = Phase(
    "water",
    0.0,
    -1,
    "the temperature is above saturation; if the water boils, use the functions of saturated water",
)
STEAM = Phase(
    "steam",
    1.0,
    1,
    "the temperature is below saturation; if the steam is saturated, use the functions of saturated steam",
)


def saturation_temperature() -> FunctionWithLimits:
    """Returns the boiling point as a function of pressure."""
    return _of_pressure(_saturation_temperature)


def saturation_pressure() -> FunctionWithLimits:
    """Returns the vapour pressure as a function of temperature."""

    def value(t: Floats) -> Floats:
        t = _between(_TRIPLE_TEMPERATURE, np.round(t, _TEMPERATURE_DECIMALS), _CRITICAL_TEMPERATURE)
        return _each(seuif97.tx, _PRESSURE, t, np.zeros_like(t))

    limit = Limit(
        _has_no_value, "water boils only from 0.01 to 373.946 °C, and the temperature is outside that"
    )
    return FunctionWithLimits("if97", value, median_slopes(value, (ABSOLUTE_ZERO,)), (limit,))


def _of_pressure(value: Callable[[Floats], Floats], *more: Limit) -> FunctionWithLimits:
    reason = "water boils only from 0.00612 to 220.64 bar absolute, and the pressure is outside that"
    return FunctionWithLimits(
        "if97", value, median_slopes(value, (0,)), (Limit(_has_no_value, reason), *more)
    )


def _saturation_temperature(p: Floats) -> Floats:
    return _on_line(0.0, _TEMPERATURE, p)


def _on_line(vapour_fraction: float, number: int, p: Floats) -> Floats:
    p = _between(_TRIPLE_PRESSURE, p, _CRITICAL_PRESSURE)
    return _each(seuif97.px, number, p, np.full_like(p, vapour_fraction))


def _between(low: float, x: Floats, high: float) -> Floats:
    return np.where((x >= low) & (x <= high), x, np.nan)


def _is_near_critical(_: Floats, p: Floats, t: Floats) -> Bools:
    (least_p, most_p), (least_t, most_t) = _NEAR_CRITICAL_PRESSURES, _NEAR_CRITICAL_TEMPERATURES
    return (p > least_p) & (p <= most_p) & (t >= least_t) & (t <= most_t)


def _has_no_value(value: Floats, *_: Floats) -> Bools:
    return np.isnan(value)


def _each(call: Callable[[float, float, int], float], number: int, first: Floats, second: Floats) -> Floats:
    """Calls seuif97 for each pair of finite numbers. Its error codes become NaN."""
    usable = np.isfinite(first) & np.isfinite(second)
    found = np.full(first.shape, np.nan)
    found[usable] = [
        call(a, b, number) for a, b in zip(first[usable].tolist(), second[usable].tolist(), strict=True)
    ]
    return np.where(found > _ERROR_CODE, found, np.nan)
