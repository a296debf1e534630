import math

import numpy as np
import pytest

import streamavg as sa
from tests.support.steady_plant import steady_row

FLOW = 'unit = "t/h"'


@pytest.mark.parametrize(
    ("formula", "a", "b", "value", "uncertainty", "seconds"),
    [
        ("max(a, b)", (10, 15), (40, 5), 20, math.hypot(2 / 3, 1 / 3), 900),
        ("max(a, b)", (40, 15), (10, 5), 40, 1, 900),
        ("max(a, b)", (10, 15), (40, 0), 10, 1, 900),
        ("max(a, b)", (-30, 15), (-60, 5), -10, 1 / 3, 900),
        ("max(a, b)", (10, 15), (10, 5), 10, math.hypot(5 / 6, 1 / 6), 900),
        ("max(a, b)", (10, 0), (40, 0), None, None, 0),
        ("max(a, b)", (10, 15), (None, 5), None, None, 900),
        ("max(b, floor)", (10, 15), (2, 5), 3, 0, 300),
        ("min(a, b)", (10, 15), (40, 5), 10, 1, 300),
        ("min(a, b)", (0, 15), (40, 5), 0, 1, 300),
        ("min(a, b)", (None, 15), (40, 0), None, None, 0),
        # A reversed flow is less than a stopped one.
        ("min(a, b)", (-10, 15), (40, 0), -10, 1, 900),
    ],
)
def test_extremes_of_flows(tmp_path, formula, a, b, value, uncertainty, seconds):
    floor = f"[constants.floor]\nvalue = 3\n{FLOW}"
    row = steady_row(tmp_path, f'formula = "{formula}"\n{FLOW}', {"a": a, "b": b}, more=floor)
    assert [row["value"], row["uncertainty"], row["active_time"]] == pytest.approx(
        [value, uncertainty, seconds]
    )


@pytest.mark.parametrize(
    ("formula", "uncertainty"),
    [("max(a, b)", 0.5**0.5), ("min(a, b, c)", 3**-0.5), ("max(a, a)", 1), ("max(a, b) - min(a, b)", 0)],
)
def test_states_that_tie_share_the_derivative(tmp_path, formula, uncertainty):
    tags = {"a": (400, 15), "b": (400, 5), "c": (400, 15)}
    row = steady_row(tmp_path, f'formula = "{formula}"\nunit = "K"', tags, 'unit = "K"')
    assert row["uncertainty"] == pytest.approx(uncertainty)
    assert row["active_time"] == (300 if "b" in formula else 900)


def test_the_greater_of_two_rates_in_python_runs_while_either_does():
    a = sa.stated(10, duration="15min", rate_per="h")
    b = sa.stated(40, duration="15min", active_time=300, rate_per="h")
    assert (np.maximum(a, b).total, np.minimum(a, b).total) == pytest.approx((5, 10 / 12))
