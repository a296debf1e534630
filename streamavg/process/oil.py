"""The volume of oil at base conditions, by API MPMS 11.1 (2004). Nothing is rounded.

The units are the standard's own: kg/m³, °F and psi gauge. Its equations start from the density at 60 °F. Other base
temperatures are reached through that density.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from streamavg.core.arithmetic.limits import FunctionWithLimits, Limit
from streamavg.core.arrays import Bools, Floats
from streamavg.process.slopes import median_slopes

Commodity = Literal["crude", "refined", "lubricant"]
Base = Literal["60 degF", "15 degC", "20 degC"]

BASE_TEMPERATURES: dict[Base, float] = {"60 degF": 60.0, "15 degC": 59.0, "20 degC": 68.0}


class _Group(NamedTuple):
    """The coefficients of thermal expansion that hold from a density at 60 °F upwards."""

    least_density: float
    k0: float
    k1: float
    k2: float


_GROUPS: dict[Commodity, tuple[_Group, ...]] = {
    "crude": (_Group(610.6, 341.0957, 0, 0),),
    "refined": (
        _Group(610.6, 192.4571, 0.2438, 0),  # gasoline
        _Group(770.3520, 1489.0670, 0, -0.00186840),  # transition zone
        _Group(787.5195, 330.3010, 0, 0),  # jet fuel
        _Group(838.3127, 103.8720, 0.2701, 0),  # fuel oil
    ),
    "lubricant": (_Group(800.9, 0, 0.34878, 0),),
}
_MOST_DENSITY, _TEMPERATURES, _MOST_PRESSURE = 1163.5, (-58.0, 302.0), 1500.0
# The equations were fitted on the temperature scale IPTS-68. These convert to it from ITS-90.
_TO_IPTS68 = (0, -0.148759, -0.267408, 1.080760, 1.269056, -4.089591, -1.871251, 7.438081, -3.536296)
_SHIFT_AT_60, _IPTS68_AT_60 = 0.01374979547, 60.0068749
# The density is sought this far beyond its limits, which leaves room for differences and Monte Carlo draws.
_DENSITY_MARGIN = 10.0
# A reading this close to a limit is at the limit but for a change of unit.
_AT_LIMIT = 1e-8
# The steps of the derivatives by density, temperature and pressure grow with the distance from these.
_STEP_ZEROS = (0.0, -459.67, -1000.0)


@dataclass(frozen=True)
class Oil:
    """One oil. It gives the functions for its formulas. Each takes a density, a temperature and perhaps a pressure."""

    name: str
    commodity: Commodity

    def ctl(self) -> FunctionWithLimits:
        """Returns the correction for temperature to 60 °F, as a function of the density at 60 °F."""
        return self._function(self._ctl, has_pressure=False)

    def cpl(self) -> FunctionWithLimits:
        """Returns the correction for pressure, as a function of the density at 60 °F."""
        return self._function(self._cpl, has_pressure=True)

    def density_at_60(self) -> FunctionWithLimits:
        """Returns the density at 60 °F and 0 psig, as a function of the density that was observed."""
        least = _GROUPS[self.commodity][0].least_density
        limit = Limit(
            lambda found, *_: ~_is_within(least, found, _MOST_DENSITY),
            self._reason(f"the density at 60 °F is outside {least} to {_MOST_DENSITY} kg/m3"),
        )
        return self._function(self._density_at_60, True, limit)

    def compressibility(self, density: Floats, t: Floats) -> Floats:
        """Returns Fp, in 1e-5 per psi."""
        shifted, _ = self._on_ipts68(density)
        t68 = _ipts68(t)
        return np.exp(-1.9947 + 0.00013427 * t68 + (793_920 + 2326 * t68) / shifted**2)

    def _ctl(self, density: Floats, t: Floats) -> Floats:
        _, alpha = self._on_ipts68(density)
        rise = _ipts68(t) - _IPTS68_AT_60
        return np.exp(-alpha * rise * (1 + 0.8 * alpha * (rise + _SHIFT_AT_60)))

    def _cpl(self, density: Floats, t: Floats, p: Floats) -> Floats:
        # A negative gauge pressure counts as 0.
        return 1 / (1 - 1e-5 * self.compressibility(density, t) * np.maximum(p, 0.0))

    def _density_at_60(self, observed: Floats, t: Floats, p: Floats) -> Floats:
        # Importing this takes time, which `check` should not spend.
        from scipy.optimize.elementwise import find_root

        def excess(density: Floats, observed: Floats, t: Floats, p: Floats) -> Floats:
            return density * self._ctl(density, t) * self._cpl(density, t, p) - observed

        bracket = _GROUPS[self.commodity][0].least_density - _DENSITY_MARGIN, _MOST_DENSITY + _DENSITY_MARGIN
        found = find_root(excess, bracket, args=(observed, t, p))
        return np.where(found.success, found.x, np.nan)

    def _on_ipts68(self, density: Floats) -> tuple[Floats, Floats]:
        """Returns the density at 60 °F of IPTS-68, and the coefficient of thermal expansion there."""
        groups = np.array(_GROUPS[self.commodity])
        _, k0, k1, k2 = groups.T[:, np.searchsorted(groups[1:, 0], density, side="right")]
        a = _SHIFT_AT_60 / 2 * ((k0 / density + k1) / density + k2)
        b = (2 * k0 + k1 * density) / (k0 + (k1 + k2 * density) * density)
        shifted = density * (1 + np.expm1(a * (1 + 0.8 * a)) / (1 + a * (1 + 1.6 * a) * b))
        return shifted, (k0 / shifted + k1) / shifted + k2

    def _function(self, value: Callable[..., Floats], has_pressure: bool, *more: Limit) -> FunctionWithLimits:
        limits = [
            Limit(
                lambda _, __, t, *___: ~_is_within(_TEMPERATURES[0], t, _TEMPERATURES[1]),
                self._reason("the temperature is outside -50 to 150 °C"),
            )
        ]
        if has_pressure:
            reason = self._reason("the pressure is above 1500 psig (103.4 barg)")
            limits.append(Limit(lambda *values: values[-1] > _MOST_PRESSURE + _AT_LIMIT, reason))
        zeros = _STEP_ZEROS if has_pressure else _STEP_ZEROS[:-1]
        return FunctionWithLimits("api11", value, median_slopes(value, zeros), (*limits, *more))

    def _reason(self, text: str) -> str:
        return f"oil {self.name}: {text}, where API MPMS 11.1 ends"


def _ipts68(t: Floats) -> Floats:
    """Converts a temperature in °F from ITS-90 to IPTS-68."""
    celsius = (t - 32) / 1.8
    return np.asarray(1.8 * (celsius - np.polyval(_TO_IPTS68[::-1], celsius / 630)) + 32)


def _is_within(low: float, x: Floats, high: float) -> Bools:
    return (x >= low - _AT_LIMIT) & (x <= high + _AT_LIMIT)
