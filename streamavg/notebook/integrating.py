"""`integrate`: a total from readings and their time stamps, as a user gives them."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from streamavg.core.arrays import Floats
from streamavg.core.sampling.trapezoid import Covariances, Integral, trapezoid_total
from streamavg.errors import ArgumentError, InputError
from streamavg.model.calls import checks_arguments
from streamavg.notebook.arguments import Length, numbers_of, seconds_of, steps_between

_SECONDS_PER = {"s": 1, "min": 60, "h": 3600, "d": 86_400}


@checks_arguments
def integrate(
    times: Any,
    values: ArrayLike,
    *,
    per: Literal["s", "min", "h", "d"] = "s",
    random: ArrayLike = 0.0,
    calibration: ArrayLike = 0.0,
    covariance: ArrayLike | None = None,
    clock_resolution: Length = 0.0,
    time_uncertainty: ArrayLike = 0.0,
    time_covariance: ArrayLike | None = None,
) -> Integral:
    """Returns the total of a rate from its first reading to its last, by the trapezoid rule.

    `times` rise, and are datetimes, datetime64, text, timedeltas or seconds. `per` is the time unit of the
    rate: "h" for m3/h. The errors that are given add up; a standard uncertainty is one number, or one a reading.

    random            standard uncertainty of an error that is new for each reading
    calibration       standard uncertainty of an error that all readings share
    covariance        any covariance matrix of the readings
    clock_resolution  the step of the clock that made the stamps, in seconds or like "1ms"
    time_uncertainty  standard uncertainty of each stamp, in seconds
    time_covariance   any covariance matrix of the stamps, in seconds squared

    Without a matrix, time and memory grow in proportion to the number of readings.

    >>> integrate([0, 1800, 3600], [10, 12, 11], per="h", random=0.1, calibration=0.05)
    11.250 ± 0.079 (standard uncertainty; customary: 0.061)
    """
    if not isinstance(per, str) or per not in _SECONDS_PER:
        raise ArgumentError(f'`per` is the time unit of the rate: "s", "min", "h" or "d", not {per!r}')
    readings, steps = numbers_of(values, "values"), steps_between(times)
    count = len(steps) + 1
    if readings.shape != (count,):
        raise InputError(f"there are {count} times but {readings.size} values; give one value for each time")
    of_readings = Covariances(
        _sizes(random, "random", count) ** 2,
        _sizes(calibration, "calibration", count, signed=True),
        _matrix(covariance, "covariance", count),
    )
    resolution = seconds_of(clock_resolution, "clock_resolution")
    of_stamps = Covariances(
        _sizes(time_uncertainty, "time_uncertainty", count) ** 2 + resolution**2 / 12,
        np.zeros(count),
        _matrix(time_covariance, "time_covariance", count),
    )
    return trapezoid_total(steps, readings, of_readings, of_stamps, _SECONDS_PER[per])


def _sizes(given: ArrayLike, name: str, count: int, signed: bool = False) -> Floats:
    sizes = numbers_of(given, name)
    if sizes.shape not in ((), (count,)):
        raise InputError(f"`{name}` must be one number, or one for each of the {count} readings")
    if not signed and (sizes < 0).any():
        raise InputError(f"`{name}` cannot be negative")
    return np.broadcast_to(sizes, count)


def _matrix(given: ArrayLike | None, name: str, count: int) -> Floats | None:
    if given is None:
        return None
    matrix = numbers_of(given, name)
    if matrix.shape != (count, count):
        raise InputError(f"`{name}` must be a {count} × {count} matrix: a row and a column for each reading")
    rounding = 1e-12 * count * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix)[0] < -rounding:
        raise InputError(f"`{name}` is no covariance matrix: it must be symmetric and positive semi-definite")
    return matrix
