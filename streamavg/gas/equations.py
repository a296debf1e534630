"""Computes the compression factor by GERG-2008 or AGA8 DETAIL, through pyaga8.

The units are kPa absolute, K and mol/mol. pyaga8 accepts much that it should refuse, so it is given only
normalised fractions and states within range.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamavg.core.arrays import Floats
from streamavg.gas.components import COMPONENTS
from streamavg.gas.composition import constrained, neighbours

Equation = Literal["gerg2008", "detail"]

TEMPERATURES: dict[Equation, tuple[float, float]] = {"gerg2008": (90, 450), "detail": (143, 450)}
PRESSURES = (1, 70_000)
# At most this part of the gas may consist of components that the equations replace by others.
MOST_STOOD_IN = 0.02

_ALKANES = (
    "methane", "ethane", "propane", "n_butane", "n_pentane", "hexane", "heptane", "octane", "nonane", "decane",
)  # fmt: skip
_OTHERS = (
    "isobutane", "isopentane", "nitrogen", "carbon_dioxide", "hydrogen", "oxygen", "carbon_monoxide", "water",
    "hydrogen_sulfide", "helium", "argon",
)  # fmt: skip
# Any other hydrocarbon counts as the alkane with as many carbon atoms.
_STAND_INS = {
    "neopentane": "isopentane", "neon": "argon", "ammonia": "methane", "methanol": "ethane",
    "hydrogen_cyanide": "ethane", "methanethiol": "propane", "carbonyl_sulfide": "n_butane",
    "sulfur_dioxide": "n_butane", "carbon_disulfide": "n_pentane",
}  # fmt: skip
_STEP = 1e-6


def counted_as(component: str) -> str:
    """Returns which of the equations' 21 components is used for a component of ISO 6976."""
    if component in _OTHERS:
        return component
    return _STAND_INS.get(component) or _ALKANES[min(COMPONENTS[component].atoms["C"], len(_ALKANES)) - 1]


def is_stood_in(component: str) -> bool:
    """Tells whether the equations lack a component, and use another in its place."""
    return counted_as(component).removeprefix("n_") != component.removeprefix("n_")


@dataclass(frozen=True)
class Compressibility:
    """Z as a function of pressure, temperature and the fractions of these components.

    It is NaN where the fluid is not a gas.
    """

    equation: Equation
    components: tuple[str, ...]

    def value(self, *operands: Floats) -> Floats:
        z: Floats = self._solved(operands, with_slopes=False)[0]
        return z

    def derivatives(self, *operands: Floats) -> list[Floats]:
        """Returns the derivatives of Z by pressure, by temperature, and by each fraction."""
        _, by_pressure, by_temperature, *slopes = self._solved(operands, with_slopes=True)
        own = np.array([slopes[self._fields.index(counted_as(name))] for name in self.components])
        return [by_pressure, by_temperature, *constrained(own)]

    @property
    def _fields(self) -> list[str]:
        return list(dict.fromkeys(map(counted_as, self.components)))

    def _solved(self, operands: Sequence[Floats], with_slopes: bool) -> Floats:
        """Returns Z, its derivatives by pressure and temperature, and the slopes if they are asked for."""
        arrays, fields = np.array(np.broadcast_arrays(*operands)), self._fields
        states = arrays.reshape(len(operands), -1)
        lumped = np.zeros((len(fields), states.shape[1]))
        for name, fraction in zip(self.components, states[2:], strict=True):
            lumped[fields.index(counted_as(name))] += np.maximum(fraction, 0.0)
        usable = np.isfinite(states).all(axis=0) & lumped.any(axis=0)
        for values, (low, high) in zip(states, (PRESSURES, TEMPERATURES[self.equation]), strict=False):
            # The margin leaves room for Monte Carlo draws around a state at a limit.
            usable &= (values > 0.9 * low) & (values < 1.1 * high)
        fractions = lumped[:, usable] / lumped[:, usable].sum(axis=0)
        nearby = neighbours(fractions, _STEP) if with_slopes else np.zeros((0, *fractions.shape))
        solver = _Solver(self.equation, fields)
        found = np.full((states.shape[1], 3 + len(nearby)), np.nan)
        pressures, temperatures = states[:2, usable].tolist()
        for at, p, t, x, near in zip(
            np.flatnonzero(usable),
            pressures,
            temperatures,
            fractions.T,
            nearby.transpose(2, 0, 1),
            strict=True,
        ):
            found[at] = solver.solved(p, t, x.tolist(), near.tolist())
        return found.T.reshape(-1, *arrays.shape[1:])


class _Solver:
    """Solves an equation of state for one state after another."""

    def __init__(self, equation: Equation, fields: Sequence[str]) -> None:
        import pyaga8

        self._is_detail, self._fields, self._composition = equation == "detail", fields, pyaga8.Composition()
        self._state = pyaga8.Detail() if self._is_detail else pyaga8.Gerg2008()

    def solved(self, p: float, t: float, fractions: list[float], nearby: list[list[float]]) -> list[float]:
        """Returns Z, its derivatives by p and t, and its slope towards each nearby composition."""
        state, nothing = self._state, [np.nan] * (3 + len(nearby))
        self._forget()
        self._set(fractions)
        state.pressure, state.temperature, state.d = p, t, 0.0
        try:
            state.calc_density() if self._is_detail else state.calc_density(0)
        except (RuntimeError, ValueError):
            return nothing
        state.calc_properties()
        z, stiffness, by_heating = state.z, state.d * state.dp_dd, state.dp_dt
        if stiffness <= 0 or self._is_liquid():
            return nothing
        # Z = p/(dRT). At constant density the change of pressure needs no iteration, and gives that of Z.
        found = [z, z * (1 / p - 1 / stiffness), z * (by_heating / stiffness - 1 / t)]
        centre = state.calc_pressure() if nearby else p
        for near in nearby:
            self._forget()
            self._set(near)
            found.append(z * (state.calc_pressure() - centre) / (_STEP * stiffness))
        return found

    def _set(self, fractions: list[float]) -> None:
        for field, fraction in zip(self._fields, fractions, strict=True):
            setattr(self._composition, field, fraction)
        self._state.set_composition(self._composition)

    def _forget(self) -> None:
        """Clears DETAIL's cached terms by showing it another state. It would ignore changes below 1e-7."""
        if self._is_detail:
            state, count = self._state, len(self._fields)
            temperature, state.temperature = state.temperature, 1000.0
            self._set([1 / count] * count)
            state.calc_pressure()
            state.temperature = temperature

    def _is_liquid(self) -> bool:
        """Tells whether the isotherm falls anywhere below this density, which means that the fluid is liquid.

        Only a dense fluid is searched.
        """
        state, density = self._state, self._state.d
        if state.z > 0.6 and density * state.mm < 300:
            return False
        falls = False
        for share in range(1, 32):
            state.d = density * share / 32
            state.calc_properties()
            falls |= state.dp_dd <= 0
        state.d = density
        return falls
