"""Spazzini and Bich 2024."""

import doctest
import math
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamavg.errors import InputError
from streamavg.notebook import integrating
from streamavg.notebook.integrating import integrate

# Δt in s, N + 1, u_rel(Q̄) in %, V in L, u_V in mL, and eq. 13's relative uncertainty in per mille.
TABLE_1 = [
    (1204.280, 2448, 1.01, 19.8003, 5.8, 0.21),
    (248.703, 502, 0.43, 20.5857, 5.6, 0.20),
    (134.000, 276, 0.19, 21.4112, 3.5, 0.13),
    (57.312, 121, 0.20, 18.3182, 4.7, 0.20),
    (70.171, 141, 0.28, 33.5666, 11.4, 0.25),
    (73.375, 152, 0.32, 58.4948, 21.5, 0.27),
    (54.015, 114, 0.49, 65.3673, 43.0, 0.48),
    (52.769, 110, 0.45, 84.6090, 51.2, 0.44),
]


@pytest.mark.parametrize(("length", "count", "percent", "volume", "u_volume", "customary"), TABLE_1)
def test_table_1(length, count, percent, volume, u_volume, customary):
    flow = volume / length * 60
    random = math.sqrt(2) * percent / 100 * flow
    found = integrate(
        np.linspace(0, length, count), [flow] * count, per="min", random=random, clock_resolution="1ms"
    )
    assert found.total == pytest.approx(volume)
    assert 1000 * found.uncertainty == pytest.approx(u_volume, rel=0.02)
    # It is printed to two digits, and so are its inputs.
    assert 1000 * found.customary_uncertainty / volume == pytest.approx(customary, rel=0.04)


@pytest.mark.parametrize("n", [1, 2, 20, 1000])
def test_eq_18_and_its_limits(n):
    def ratio(random, stamps):
        found = integrate(np.arange(n + 1), np.ones(n + 1), random=random, time_uncertainty=stamps)
        return found.uncertainty / found.customary_uncertainty

    assert ratio(0.0, 0.01) == pytest.approx(1 / math.sqrt(n))
    assert ratio(0.01, 0.0) == pytest.approx(math.sqrt(2 - 1 / n))
    # u²(δt) / u²(Q̄) is 4 here.
    assert ratio(0.01, 0.01) ** 2 == pytest.approx((1 + 2 * (n - 1) / 5) / n)


@pytest.mark.parametrize("seed", range(5))
def test_eq_8_and_13_with_dense_matrices(seed):
    rng, n = np.random.default_rng(seed), 12
    times, values = np.cumsum(rng.uniform(0.5, 3, n)), rng.normal(5, 3, n)
    random, calibration, stamps = rng.uniform(0, 0.2, (3, n))
    of_values, of_times = (a @ a.T for a in rng.normal(0, 0.05, (2, n, n)))
    x1, x2 = (np.eye(n)[1:] + np.eye(n)[:-1]) / 2, np.eye(n)[1:] - np.eye(n)[:-1]
    u_means = x1 @ (np.diag(random**2) + np.outer(calibration, calibration) + of_values) @ x1.T
    u_steps = x2 @ (np.diag(stamps**2 + 0.1**2 / 12) + of_times) @ x2.T
    means, steps = x1 @ values, x2 @ times

    found = integrate(
        times, values, random=random, calibration=calibration, covariance=of_values,
        clock_resolution=0.1, time_uncertainty=stamps, time_covariance=of_times,
    )  # fmt: skip
    assert found.total == pytest.approx(np.trapezoid(values, times))
    assert found.from_stamps**2 == pytest.approx(means @ u_steps @ means)
    assert found.uncertainty**2 == pytest.approx(means @ u_steps @ means + steps @ u_means @ steps)
    customary = means**2 @ u_steps.diagonal() + steps**2 @ u_means.diagonal()
    assert found.customary_uncertainty**2 == pytest.approx(customary)


def test_an_offset_held_for_a_time_is_their_product():
    """Eq. 24 prints twice that. A million readings would not fit a matrix."""
    found = integrate(np.arange(1_000_001), np.ones(1_000_001), calibration=0.25)
    assert found.uncertainty == pytest.approx(0.25e6)


# The clocks go forward in between.
INSTANTS = [datetime(2026, 3, 29, hour, tzinfo=UTC) for hour in (0, 1, 3)]
LOCAL = [instant.astimezone(ZoneInfo("Europe/Stockholm")) for instant in INSTANTS]
NAIVE = [instant.replace(tzinfo=None) for instant in INSTANTS]


@pytest.mark.parametrize(
    "times",
    [
        [0, 3600, 10_800],
        [instant.timestamp() for instant in INSTANTS],
        LOCAL,
        NAIVE,
        np.array(NAIVE, "datetime64[m]"),
        [timedelta(hours=hour) for hour in (0, 1, 3)],
        pd.DatetimeIndex(LOCAL),
        pd.Series(LOCAL),
        pl.Series(LOCAL),
    ],
)
def test_every_kind_of_time(times):
    assert integrate(times, [10, 20, 30], per="h").total == pytest.approx(65)


def test_dates():
    assert integrate([date(2026, 1, 1), date(2026, 1, 3)], [1, 2], per="d").total == 3


@pytest.mark.parametrize(
    ("times", "values", "options", "message"),
    [
        ([0], [1], {}, "at least two"),
        ([0, 1], [1], {}, "2 times but 1 values"),
        ([0, 2, 2], [1, 1, 1], {}, r"times\[2\] is not after"),
        (np.array(["2026-01-01", "NaT"], "datetime64[s]"), [1, 1], {}, r"times\[1\]"),
        ([NAIVE[0], 5], [1, 1], {}, "all datetimes"),
        ([NAIVE[0], INSTANTS[1]], [1, 1], {}, "time zone"),
        ([0, 1], [1, math.nan], {}, r"values\[1\]"),
        ([0, 1], np.ma.array([1, 2], mask=[0, 1]), {}, r"values\[1\]"),
        ([0, 1], [1, 1], {"per": "hour"}, "time unit"),
        ([0, 1], [1, 1], {"random": -1}, "negative"),
        ([0, 1], [1, 1], {"random": [1, 2, 3]}, "one for each"),
        ([0, 1], [1, 1], {"covariance": [[1, 2], [2, 1]]}, "semi-definite"),
        ([0, 1], [1, 1], {"time_covariance": [1, 1]}, "2 × 2"),
    ],
)
def test_refusals(times, values, options, message):
    with pytest.raises(InputError, match=message):
        integrate(times, values, **options)


def test_the_example():
    assert doctest.testmod(integrating) == (0, 1)
