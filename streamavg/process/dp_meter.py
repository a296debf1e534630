"""The flow through a differential-pressure meter (ISO 5167-1), as functions of averages. The units are SI.

The errors of C and ε are operands with the value 0. An error of 1 is as large as the standard's expanded
uncertainty in that interval. So one lasting error can have a size that follows the flow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamavg.core.arithmetic.functions import numerical_derivatives
from streamavg.core.arithmetic.limits import FunctionWithLimits, Limit, within_limits
from streamavg.core.arithmetic.operators import Function, Step, nonlinear_scatter, settled
from streamavg.core.arrays import Bools, Floats, finite_or_zero
from streamavg.core.averages import Attributes, Kind
from streamavg.process.iso5167 import LEAST_PRESSURE_RATIO, Device

# A Δp down to this many Pa is taken as the zero error of the transmitter.
LEAST_DIFFERENTIAL = -100.0
# The root of a mean exceeds the mean of the roots by about (std/mean)²/8, which is 0.5 % at this std/mean.
MOST_SCATTER = 0.2
# A flow is in doubt if the state of the stopped line may have moved it by more than this part of itself.
MOST_ERROR_OF_STOP = 0.005
_MOST_ITERATIONS, _CONVERGED = 50, 1e-14
_ROUNDING = 1e-12


def reynolds_number(flow: Floats, viscosity: Floats, pipe: Floats) -> Floats:
    """Returns the Reynolds number of the pipe for a mass flow."""
    return 4 * flow / (math.pi * viscosity * pipe)


REYNOLDS_NUMBER = Function("reynolds", reynolds_number, numerical_derivatives(reynolds_number))


def may_be_of_stopped_line(density: Attributes, dp: Attributes) -> Bools:
    """Tells where the density's average takes in so much of a stop that the flow may be wrong.

    The mean over a part f of the time differs from the whole mean by at most std × √((1 - f) / f), by the
    Cauchy-Schwarz inequality. The flow moves by half of the density's relative change.
    """
    stopped_time = np.maximum(density.active_time - dp.active_time, 0.0)
    most_change = 2 * MOST_ERROR_OF_STOP * density.value
    is_doubtful: Bools = (dp.value > 0) & (density.variance * stopped_time > most_change**2 * dp.active_time)
    return is_doubtful


@dataclass(frozen=True, slots=True)
class MassFlow(FunctionWithLimits):
    """The flow as an operator. Its operands are d, D, the density, the viscosity, ε, the error of C, and Δp.

    The result is a rate that runs while Δp is active. Without a positive Δp it is 0 whatever the other operands
    are, as a stopped line has no steam whose density could be known.
    """

    unsteady_reason: str = ""
    stop_reason: str = ""

    def __call__(self, *operands: Attributes) -> Step:
        _bore, _pipe, density, *_, dp = operands
        values = [x.value for x in operands]
        is_stopped = dp.value <= 0

        def value_of(*drawn: Floats) -> Floats:
            return np.where(is_stopped, 0.0, self.value(*drawn))

        can_flow = np.all([x.has_value for x in operands], axis=0)
        derivatives = [
            np.where(is_stopped, 0.0, finite_or_zero(np.asarray(d))) for d in self.derivatives(*values)
        ]
        is_constant = all(x.kind is Kind.CONSTANT for x in operands)
        result = Attributes(
            Kind.CONSTANT if is_constant else Kind.RATE,
            np.where(can_flow | is_stopped, value_of(*values), np.nan),
            dp.active_time,
            *nonlinear_scatter(operands, derivatives),
            np.where(is_stopped, dp.good, np.all([x.good for x in operands], axis=0)),
        )
        # Around 0, scatter that stays within the zero error is noise.
        most_std = np.where(is_stopped, -LEAST_DIFFERENTIAL, MOST_SCATTER * dp.value)
        unsteady = Limit(lambda *_: dp.variance > most_std**2, self.unsteady_reason, keeps_value=True)
        stop = Limit(lambda *_: may_be_of_stopped_line(density, dp), self.stop_reason, keeps_value=True)
        return within_limits(settled(result, derivatives, value_of), operands, (*self.limits, unsteady, stop))


@dataclass(frozen=True)
class DpMeter:
    """One meter. It gives the functions for its formulas."""

    name: str
    device: Device
    # This is the limit that its diameters break, if any.
    misfit: str | None

    def flow(self) -> MassFlow:
        """Returns the mass flow, with its limits of use."""

        def reynolds(
            flow: Floats, _: Floats, pipe: Floats, __: Floats, viscosity: Floats, *___: Floats
        ) -> Floats:
            return np.where(flow > 0, reynolds_number(flow, viscosity, pipe), np.nan)

        low, high = self.device.reynolds
        limits = [
            Limit(
                lambda *values: values[-1] < LEAST_DIFFERENTIAL * (1 + _ROUNDING),
                self._reason(
                    "the differential pressure is below -1 mbar; check its zero, or the flow's direction"
                ),
            ),
            Limit(
                lambda flow, *_: np.isnan(flow), self._reason("the density or the viscosity is not above 0")
            ),
            *([self._beyond_standard(self.misfit, lambda flow, *_: flow > 0)] if self.misfit else []),
            self._beyond_standard(f"the Reynolds number is below {low:,.0f}", lambda *x: reynolds(*x) < low),
            self._beyond_standard(
                f"the Reynolds number is above {high:,.0f}", lambda *x: reynolds(*x) > high
            ),
        ]
        unsteady = self._reason(
            "the differential pressure varies so much that its average gives a wrong flow; "
            "shorten unit_time, or give its tag an `active_when`"
        )
        stop = self._reason(
            "the line runs for a part of the interval, and the density is also that of the stopped line; "
            "give the pressure and the temperature the `active_when` of the differential pressure"
        )
        return MassFlow(
            "iso5167", self._flow, numerical_derivatives(self._flow), limits, True, unsteady, stop
        )

    def expansibility(self) -> FunctionWithLimits:
        """Returns ε as a function of Δp, p₁, β, the isentropic exponent and the error of ε."""

        def value(dp: Floats, pressure: Floats, beta: Floats, kappa: Floats, error: Floats) -> Floats:
            drop = np.where((pressure > dp) & (kappa > 0), np.maximum(dp, 0.0) / pressure, np.nan)
            size = self.device.uncertainty_of_expansibility(drop, kappa) / 100
            return self.device.expansibility(beta, drop, kappa) * (1 + size * error)

        impossible = (
            "the differential pressure is not below the pressure, or the isentropic exponent is not above 0"
        )
        limits = (
            Limit(lambda epsilon, *_: np.isnan(epsilon), self._reason(impossible)),
            self._beyond_standard(
                f"the pressure ratio is below {LEAST_PRESSURE_RATIO}",
                lambda _, dp, pressure, *__: 1 - dp / pressure < LEAST_PRESSURE_RATIO - _ROUNDING,
            ),
        )
        return FunctionWithLimits("expansibility", value, numerical_derivatives(value), limits)

    def discharge_coefficient(self) -> Function:
        """Returns C as a function of β, D, the Reynolds number and the error of C."""

        def value(beta: Floats, pipe: Floats, reynolds: Floats, error: Floats) -> Floats:
            return self._coefficient(beta, pipe, reynolds) * self._error_factor(reynolds, error)

        return Function("discharge_coefficient", value, numerical_derivatives(value))

    def _flow(
        self,
        bore: Floats,
        pipe: Floats,
        density: Floats,
        viscosity: Floats,
        epsilon: Floats,
        error: Floats,
        dp: Floats,
    ) -> Floats:
        """Returns the mass flow. C depends on it through the Reynolds number, so it is found by iteration."""
        beta = bore / pipe
        ideal = epsilon * math.pi / 4 * bore**2 * np.sqrt(2 * np.maximum(dp, 0.0) * density / (1 - beta**4))
        ideal = np.where((density > 0) & (viscosity > 0), ideal, np.nan)
        ideal_reynolds = reynolds_number(ideal, viscosity, pipe)
        coefficient = np.ones_like(ideal_reynolds)
        for _ in range(_MOST_ITERATIONS):
            before, coefficient = coefficient, self._coefficient(beta, pipe, coefficient * ideal_reynolds)
            if not (np.abs(coefficient - before) > _CONVERGED).any():
                break
        return coefficient * ideal * self._error_factor(coefficient * ideal_reynolds, error)

    def _coefficient(self, beta: Floats, pipe: Floats, reynolds: Floats) -> Floats:
        # Towards no flow the equations run to infinity or turn negative, so C keeps its value at their limit.
        return self.device.discharge_coefficient(beta, pipe, np.maximum(reynolds, self.device.reynolds[0]))

    def _error_factor(self, reynolds: Floats, error: Floats) -> Floats:
        return 1 + self.device.uncertainty_of_discharge(reynolds) / 100 * error

    def _reason(self, text: str) -> str:
        return f"meter {self.name}: {text}"

    def _beyond_standard(self, text: str, is_broken: Callable[..., Bools]) -> Limit:
        return Limit(is_broken, self._reason(f"{text}, where ISO 5167 does not hold"), keeps_value=True)
