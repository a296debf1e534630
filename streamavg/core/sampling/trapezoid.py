"""The trapezoid total of readings, with their time stamps as inputs too (Spazzini and Bich 2024)."""

import math
from dataclasses import dataclass

import numpy as np

from streamavg.core.arrays import Floats
from streamavg.core.uncertainty.rounding import plus_minus, rounded_pair


@dataclass(frozen=True, slots=True)
class Integral:
    """A total and its standard uncertainties, all in the total's unit."""

    total: float
    # Eq. 8, which is the root sum of squares of the next two.
    uncertainty: float
    from_readings: float
    from_stamps: float
    # Eq. 13, which takes the trapezoids as independent.
    customary_uncertainty: float

    def __repr__(self) -> str:
        customary = rounded_pair(self.total, self.customary_uncertainty)[1]
        return f"{plus_minus(self.total, self.uncertainty)} (standard uncertainty; customary: {customary})"


@dataclass(frozen=True, slots=True)
class Covariances:
    """The covariance matrix diag(independent) + shared sharedᵀ + matrix."""

    independent: Floats
    shared: Floats
    matrix: Floats | None

    def variances(self, factors: Floats, first: float, second: float) -> tuple[float, float]:
        """Returns the variance of Σ factorᵢ (first × xᵢ + second × xᵢ₊₁), in full and as if its terms were
        independent.
        """
        sensitivity = first * np.append(factors, 0.0) + second * np.append(0.0, factors)
        full = sensitivity**2 @ self.independent + (sensitivity @ self.shared) ** 2
        own, with_next = self.independent + self.shared**2, self.shared[1:] * self.shared[:-1]
        if self.matrix is not None:
            full += sensitivity @ self.matrix @ sensitivity
            own, with_next = own + self.matrix.diagonal(), with_next + self.matrix.diagonal(1)
        terms = first**2 * own[:-1] + second**2 * own[1:] + 2 * first * second * with_next
        return float(full), float(factors**2 @ terms)


def trapezoid_total(
    steps: Floats, readings: Floats, of_readings: Covariances, of_stamps: Covariances, per: float
) -> Integral:
    """Returns the trapezoid total with its uncertainty (eq. 8) and the customary one (eq. 13).

    `steps` are the times between the readings, and `per` is the rate's unit of time. Both are in seconds.
    """
    means = (readings[1:] + readings[:-1]) / 2
    # The rows of X₁ and X₂ in eq. 3. The calibration term is u²Δt²: the factor 4 of eq. 21 is a misprint.
    from_readings, customary_readings = of_readings.variances(steps, 0.5, 0.5)
    from_stamps, customary_stamps = of_stamps.variances(means, -1.0, 1.0)
    variances = (
        from_readings + from_stamps,
        from_readings,
        from_stamps,
        customary_readings + customary_stamps,
    )
    return Integral(float(means @ steps) / per, *(math.sqrt(max(v, 0.0)) / per for v in variances))
