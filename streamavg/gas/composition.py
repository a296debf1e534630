"""Handles the constraint that fractions add up to 1 (Met4H2 D7, clauses 4.5 and 8.5).

The first axis of each array is the component.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from streamavg.core.arithmetic.functions import FunctionWithDomain
from streamavg.core.arrays import Floats, Ints, ratio
from streamavg.core.averages import Averages
from streamavg.core.uncertainty.propagation import Errors

# Stated uncertainties are rounded, and a recovery that gives them back this closely is taken.
_RECOVERY_TOLERANCE = 0.05
_SINGULAR = 1e-6


def neighbours(fractions: Floats, step: float) -> Floats:
    """Returns, for each component, the composition that is one step nearer to the pure component.

    These compositions are valid even where a fraction is 0.
    """
    return (1 - step) * fractions + step * np.eye(len(fractions))[:, :, None]


def constrained(slopes: Floats) -> Floats:
    """Returns the constrained sensitivities (eq. 20) from a function's slopes towards the `neighbours`."""
    sensitivities: Floats = slopes - slopes.mean(axis=0)
    return sensitivities


def raw_uncertainties(fractions: Floats, uncertainties: Floats) -> Floats:
    """Returns the uncertainties of independent raw fractions that normalise to the stated ones, or NaN.

    Eq. 71 reads u² = (1 - 2x) v + x² Σv, where v is a raw variance. That gives Σv, and then each v. A
    fraction with no stated uncertainty is taken as exact before normalisation.
    """
    stated = uncertainties > 0
    x = np.where(np.abs(fractions - 0.5) < _SINGULAR, 0.5 - _SINGULAR, fractions) * stated
    variances, diagonal = uncertainties**2, 1 - 2 * x
    determinant = 1 + (x * x / diagonal).sum(axis=0)
    total = np.where(
        np.abs(determinant) > _SINGULAR,
        ratio((variances / diagonal).sum(axis=0), determinant),
        # Two components leave one equation. Any solution serves, and this one has equal variances.
        ratio(variances.sum(axis=0), (x * x).sum(axis=0)),
    )
    raw = np.maximum((variances - x * x * total) / diagonal, 0.0)
    again = np.sqrt(np.maximum(diagonal * raw + x * x * raw.sum(axis=0), 0.0))
    fits = (np.abs(again - uncertainties) <= _RECOVERY_TOLERANCE * uncertainties).all(axis=0)
    return np.where(fits, np.sqrt(raw), np.nan)


def recovery(names: Sequence[str], index: int, reason: str) -> FunctionWithDomain:
    """Returns the function that gives one normalised fraction the errors that it had before normalisation.

    `names` are all the normalised fractions, and `index` chooses one of them.
    """

    def context(known: Mapping[str, Averages], edges: Ints) -> tuple[Floats, Floats]:
        values = np.array([known[name].attributes.value for name in names])
        stated = np.array([_uncertainty(known[name], edges) for name in names])
        raw = raw_uncertainties(values / values.sum(axis=0), stated)[index]
        return values[index], raw / np.where(stated[index] > 0, stated[index], 1.0)

    def value(found: tuple[Floats, Floats], *fractions: Floats) -> Floats:
        measured, scale = found
        return measured + scale * (fractions[index] - measured)

    def derivatives(found: tuple[Floats, Floats], *fractions: Floats) -> list[Floats | float]:
        return [found[1] if other == index else 0.0 for other in range(len(fractions))]

    return FunctionWithDomain("recovery", value, derivatives, reason, context=context)


def _uncertainty(averages: Averages, edges: Ints) -> Floats:
    errors = Errors.of_intervals([[(averages, 1.0)]], np.diff(edges))
    return errors.covariance(np.ones((1, errors.spans))).uncertainty
