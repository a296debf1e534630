"""The devices of ISO 5167 (2003): their coefficients, limits of use and uncertainties.

Everything is in SI units. β is the bore over the pipe's diameter, and the Reynolds number is that of the pipe.
Uncertainties are in per cent, at k = 2.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from streamavg.core.arrays import Floats, ratio

DeviceName = Literal[
    "orifice", "isa_1932_nozzle", "long_radius_nozzle", "venturi_nozzle",
    "venturi_tube_as_cast", "venturi_tube_machined", "venturi_tube_welded",
]  # fmt: skip
Tappings = Literal["corner", "flange", "D and D/2"]

# The equations for ε hold down to this p₂/p₁.
LEAST_PRESSURE_RATIO = 0.75
_INCH = 0.0254
# A diameter or β that is at a limit stays there after a change of unit.
_DECIMALS = 10


def orifice_expansibility(beta: Floats, drop: Floats, kappa: Floats) -> Floats:
    """Returns ε of an orifice (ISO 5167-2). `drop` is Δp/p₁."""
    return 1 - (0.351 + 0.256 * beta**4 + 0.93 * beta**8) * (1 - (1 - drop) ** (1 / kappa))


def nozzle_expansibility(beta: Floats, drop: Floats, kappa: Floats) -> Floats:
    """Returns ε of a nozzle or a Venturi tube (ISO 5167-3 and -4). `drop` is Δp/p₁."""
    log_tau = np.log1p(-drop)
    power = np.exp(2 * log_tau / kappa)
    # This is κ/(κ - 1) × (1 - τ^((κ - 1)/κ))/(1 - τ), in a form that also holds at τ = 1 and at κ = 1.
    work = _relative_growth(log_tau * (kappa - 1) / kappa) / _relative_growth(log_tau)
    return np.asarray(np.sqrt(power * (1 - beta**4) / (1 - beta**4 * power) * work))


def _relative_growth(x: Floats) -> Floats:
    return ratio(np.expm1(x), x, 1.0)


def reader_harris_gallagher(tappings: Tappings, beta: Floats, pipe: Floats, reynolds: Floats) -> Floats:
    """Returns C of an orifice (ISO 5167-2)."""
    spacings = {"corner": (0.0, 0.0), "flange": (_INCH / pipe, _INCH / pipe), "D and D/2": (1.0, 0.47)}
    l1, l2 = map(np.asarray, spacings[tappings])
    a, m2 = (19_000 * beta / reynolds) ** 0.8, 2 * l2 / (1 - beta)
    at_infinity = 0.5961 + 0.0261 * beta**2 - 0.216 * beta**8
    slope = (
        0.000521 * (1e6 * beta / reynolds) ** 0.7
        + (0.0188 + 0.0063 * a) * beta**3.5 * (1e6 / reynolds) ** 0.3
    )
    upstream = (
        (0.043 + 0.080 * np.exp(-10 * l1) - 0.123 * np.exp(-7 * l1))
        * (1 - 0.11 * a)
        * beta**4
        / (1 - beta**4)
    )
    downstream = -0.031 * (m2 - 0.8 * m2**1.1) * beta**1.3
    small_pipe = 0.011 * (0.75 - beta) * np.maximum(2.8 - pipe / _INCH, 0)
    return np.asarray(at_infinity + slope + upstream + downstream + small_pipe)


def _isa_1932(beta: Floats, _: Floats, reynolds: Floats) -> Floats:
    return 0.99 - 0.2262 * beta**4.1 - (0.00175 * beta**2 - 0.0033 * beta**4.15) * (1e6 / reynolds) ** 1.15


def _long_radius(beta: Floats, _: Floats, reynolds: Floats) -> Floats:
    return 0.9965 - 0.00653 * np.sqrt(1e6 * beta / reynolds)


def _venturi_nozzle(beta: Floats, *_: Floats) -> Floats:
    return 0.9858 - 0.196 * beta**4.5


def _venturi_tube(coefficient: float, beta: Floats, *_: Floats) -> Floats:
    return np.full_like(beta, coefficient)


@dataclass(frozen=True)
class Device:
    """The standard's equations and limits for one device of a given size."""

    # C is a function of β, the pipe's diameter and the Reynolds number.
    discharge_coefficient: Callable[[Floats, Floats, Floats], Floats]
    discharge_uncertainty: float
    pipes: tuple[float, float]
    betas: tuple[float, float]
    reynolds: tuple[float, float]
    # The uncertainty of ε is this times Δp/p₁, and for an orifice also divided by κ.
    expansibility_factor: float
    least_bore: float = 0.0
    is_orifice: bool = False
    # This is added to the uncertainty of C below a Reynolds number of 10,000.
    slow_flow_uncertainty: float = 0.0

    def expansibility(self, beta: Floats, drop: Floats, kappa: Floats) -> Floats:
        return (orifice_expansibility if self.is_orifice else nozzle_expansibility)(beta, drop, kappa)

    def uncertainty_of_expansibility(self, drop: Floats, kappa: Floats) -> Floats:
        return self.expansibility_factor * drop / (kappa if self.is_orifice else 1.0)

    def uncertainty_of_discharge(self, reynolds: Floats) -> Floats:
        return np.where(reynolds < 1e4, self.slow_flow_uncertainty, 0.0) + self.discharge_uncertainty

    def misfit(self, bore: float, pipe: float) -> str | None:
        """Returns the limit that these diameters break, in words, or None if they break none."""
        if not self.pipes[0] <= round(pipe, _DECIMALS) <= self.pipes[1]:
            return f"the pipe's diameter is outside {1000 * self.pipes[0]:g} to {1000 * self.pipes[1]:g} mm"
        if not self.betas[0] <= round(bore / pipe, _DECIMALS) <= self.betas[1]:
            return f"the diameter ratio is outside {self.betas[0]:g} to {self.betas[1]:g}"
        if round(bore, _DECIMALS) < self.least_bore:
            return f"the bore is below {1000 * self.least_bore:g} mm"
        return None


def device_of(name: DeviceName, tappings: Tappings | None, bore: float, pipe: float) -> Device:
    """Returns a device with the limits and uncertainties that hold for these diameters."""
    beta = round(bore / pipe, _DECIMALS)
    if name == "orifice":
        assert tappings
        return _orifice(tappings, beta, pipe)
    of_venturi = 4 + 100 * beta**8
    devices = {
        "isa_1932_nozzle": Device(
            _isa_1932, max(0.8, 2 * beta - 0.4),
            pipes=(0.05, 0.5), betas=(0.3, 0.8), reynolds=(7e4 if beta < 0.44 else 2e4, 1e7), expansibility_factor=2,
        ),
        "long_radius_nozzle": Device(
            _long_radius, 2.0,
            pipes=(0.05, 0.63), betas=(0.2, 0.8), reynolds=(1e4, 1e7), expansibility_factor=2,
        ),
        "venturi_nozzle": Device(
            _venturi_nozzle, 1.2 + 1.5 * beta**4,
            pipes=(0.065, 0.5), betas=(0.316, 0.775), reynolds=(1.5e5, 2e6), expansibility_factor=of_venturi,
            least_bore=0.05,
        ),
        "venturi_tube_as_cast": Device(
            partial(_venturi_tube, 0.984), 0.7,
            pipes=(0.1, 0.8), betas=(0.3, 0.75), reynolds=(2e5, 2e6), expansibility_factor=of_venturi,
        ),
        "venturi_tube_machined": Device(
            partial(_venturi_tube, 0.995), 1.0,
            pipes=(0.05, 0.25), betas=(0.4, 0.75), reynolds=(2e5, 1e6), expansibility_factor=of_venturi,
        ),
        "venturi_tube_welded": Device(
            partial(_venturi_tube, 0.985), 1.5,
            pipes=(0.2, 1.2), betas=(0.4, 0.7), reynolds=(2e5, 2e6), expansibility_factor=of_venturi,
        ),
    }  # fmt: skip
    return devices[name]


def _orifice(tappings: Tappings, beta: float, pipe: float) -> Device:
    if tappings == "flange":
        least_reynolds = max(5000, 170_000 * beta**2 * pipe)
    else:
        least_reynolds = 5000 if beta <= 0.56 else 16_000 * beta**2
    of_beta = 0.7 - beta if beta < 0.2 else 0.5 if beta <= 0.6 else 1.667 * beta - 0.5
    of_small_pipe = 0.9 * max(0.75 - beta, 0) * max(2.8 - pipe / _INCH, 0)
    return Device(
        partial(reader_harris_gallagher, tappings),
        of_beta + of_small_pipe,
        pipes=(0.05, 1.0),
        betas=(0.1, 0.75),
        reynolds=(least_reynolds, math.inf),
        expansibility_factor=3.5,
        least_bore=0.0125,
        is_orifice=True,
        slow_flow_uncertainty=0.5 if beta > 0.5 else 0.0,
    )
