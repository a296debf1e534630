"""Turns a chromatograph's response into a raw fraction, by one point or by regression (ISO 6143)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from streamavg.core.arithmetic.functions import FunctionWithDomain
from streamavg.core.arithmetic.operators import Step
from streamavg.core.arrays import Floats, Ints
from streamavg.core.averages import Attributes, Averages
from streamavg.errors import InputError

HIGHEST_DEGREE = 3
# ISO 6143 accepts a function that passes every point within this many standard uncertainties.
MOST_DEVIATION = 2.0
# How far past its outermost points a regression is trusted, as a part of the distance between them.
_REACH = 0.05


class Point(NamedTuple):
    """One component in one standard gas: its certified fraction and its response, with standard uncertainties."""

    fraction: float
    fraction_uncertainty: float
    response: float
    response_uncertainty: float


class Fit(NamedTuple):
    """The fraction as a polynomial in the response, lowest power first.

    Its errors are kept by their causes, and not as one covariance matrix. The error of a standard's
    certificate is the same in every calibration that uses it, but the error of a response belongs to one
    calibration.
    """

    coefficients: Floats
    # Both are indexed by (coefficient, point). They hold the derivative by the point's fraction, and the
    # change for one standard uncertainty of its response.
    by_fraction: Floats
    by_response: Floats
    # The largest weighted deviation of a point.
    deviation: float = 0.0
    # The least and the greatest response for which it holds.
    responses: tuple[float, float] = (-np.inf, np.inf)


def fitted(points: Sequence[Point], degree: int) -> Fit:
    """Fits the points with errors on both axes.

    One point gives the line through it and zero (Met4H2 D7 eq. 48).
    """
    x, u_x, y, u_y = np.array(points).T
    if len(points) == 1:
        gain = np.array([[0.0], 1 / y])
        return Fit(gain @ x, gain, -gain * x / y * u_y)

    import odrpack

    reach = _REACH * np.ptp(y)
    responses = (y.min() - reach, y.max() + reach)
    # The regression converges properly only on numbers near 1.
    top, scale = x.max(), y.max()
    x, u_x, y, u_y = x / top, u_x / top, y / scale, u_y / scale
    start = polynomial.polyfit(y, x, degree, w=1 / np.hypot(u_x, u_y))
    result = odrpack.odr_fit(
        polynomial.polyval, y, x, start, weight_x=u_y**-2, weight_y=u_x**-2,
        diff_scheme="central", step_beta=np.full(degree + 1, 1e-3), sstol=1e-14, partol=1e-14, maxit=500,
    )  # fmt: skip
    if not np.isfinite(result.beta).all() or result.info % 10 >= 4:
        raise InputError("the regression does not converge; check its points, or lower `degree`")
    powers = polynomial.polyvander(result.xplusd, degree)
    slopes = polynomial.polyval(result.xplusd, polynomial.polyder(result.beta))
    weights = 1 / np.hypot(u_x, slopes * u_y)
    gain = np.linalg.pinv(powers * weights[:, None]) * weights
    deviation = np.abs([result.delta / u_y, result.eps / u_x]).max()
    back = scale ** -np.arange(degree + 1.0)
    gain *= back[:, None]
    return Fit(top * back * result.beta, gain, -top * gain * slopes * u_y, float(deviation), responses)


@dataclass(frozen=True, slots=True)
class _Analysis(FunctionWithDomain):
    """The function from response to fraction. An extrapolated fraction keeps its value, but is not good."""

    # The first gives the limits of the response for any intervals. The second holds them for the current block.
    limits_at: Callable[[Ints], Floats] | None = None
    limits: Floats | tuple[float, float] = (-np.inf, np.inf)

    def on_block(self, known: Mapping[str, Averages], edges: Ints) -> FunctionWithDomain:
        assert self.limits_at
        return FunctionWithDomain.on_block(replace(self, limits=self.limits_at(edges)), known, edges)

    def __call__(self, *operands: Attributes) -> Step:
        step, response = FunctionWithDomain.__call__(self, *operands), operands[0].value
        good = step.result.good & ~((response < self.limits[0]) | (response > self.limits[1]))
        return step._replace(result=step.result._replace(good=good))


def analysis_function(
    certified: Mapping[str, float], fits: Mapping[int, tuple[Sequence[str], Fit]], reason: str
) -> FunctionWithDomain:
    """Returns the function that gives a fraction by the calibration in force.

    `fits` maps the time from which each fit holds to the fit and the standards of its points. The function's
    operands are the response, the fraction of each standard, and the standardised error of each standard's
    response.
    """
    dates, standards = sorted(fits), list(certified)
    # The table is indexed by (power, term, fit). The terms are the fit and its derivatives by the later operands.
    table = np.zeros((HIGHEST_DEGREE + 1, 1 + 2 * len(standards), 1 + len(dates)))
    table[..., 0] = np.nan
    for column, (used, fit) in enumerate((fits[date] for date in dates), 1):
        rows = np.array([1 + standards.index(name) for name in used])
        terms = np.column_stack((fit.coefficients, fit.by_fraction, fit.by_response))
        table[: len(terms), np.concatenate(([0], rows, rows + len(standards))), column] = terms
    centres = [*certified.values(), *[0.0] * len(standards)]

    limits = np.array([(-np.inf, np.inf), *(fits[date][1].responses for date in dates)]).T

    def at(by_fit: Floats, edges: Ints) -> Floats:
        return by_fit[..., np.searchsorted(dates, edges[:-1], side="right")]

    def each_term(in_force: Floats, response: Floats) -> list[Floats]:
        return [polynomial.polyval(response, term, tensor=False) for term in in_force.swapaxes(0, 1)]

    def value(in_force: Floats, response: Floats, *others: Floats) -> Floats:
        fraction, *gains = each_term(in_force, response)
        return sum((g * (x - centre) for g, x, centre in zip(gains, others, centres, strict=True)), fraction)

    def derivatives(in_force: Floats, response: Floats, *others: Floats) -> list[Floats]:
        return [
            value(np.asarray(polynomial.polyder(in_force)), response, *others),
            *each_term(in_force, response)[1:],
        ]

    return _Analysis(
        "analysis",
        value,
        derivatives,
        reason,
        context=lambda _, edges: at(table, edges),
        limits_at=partial(at, limits),
    )
