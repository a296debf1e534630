import csv
import itertools
import math

import pytest

import streamavg as sa
from tests.analysis.helpers import case, run_json
from tests.support.plants import at, computed, model_of
from tests.support.steady_plant import steady_row

CONSTANTS = '[constants]\npilot = { value = 4, unit = "t/h" }\nk = { value = 8, unit = "t/h" }\n'
FLOW = 'unit = "t/h"\ntotal = "t"'


@pytest.mark.parametrize(
    ("formula", "total"),
    [
        # In a quarter of an hour a gives 10 t, b gives 1 t in 5 minutes, c is stopped, and the pilot gives 1 t.
        *((" + ".join(order), 12) for order in itertools.permutations(["a", "b", "pilot"])),
        ("c + pilot + a", 11),
        ("a + (pilot + b)", 11 + 1 / 3),
        ("(pilot + b) + a", 11 + 1 / 3),
        ("(pilot + c) + a", 10),
        ("(pilot + pilot) + b + a", 13),
        ("a - (b - (c + pilot))", 9),
        ("-(b + pilot) + a", 9 - 1 / 3),
        ("c + pilot", 0),
    ],
)
def test_a_constant_runs_as_long_as_the_other_terms_in_its_brackets(tmp_path, formula, total):
    tags = {"a": (40, 15), "b": (12, 5), "c": (7, 0)}
    row = steady_row(tmp_path, f'formula = "{formula}"\n{FLOW}', tags, more=CONSTANTS)
    assert (row["total"], row["quality"]) == (pytest.approx(total), "good")


@pytest.mark.parametrize(
    ("unit", "value", "seconds"),
    [
        *((unit, 44, 900) for unit in ("t/h", "m3/h", "Nm3/h", "kmol/s", "MW")),
        ("K", 52, 300),
        ("m/s", 52, 300),
    ],
)
def test_flows_add_as_rates_without_a_total_and_other_states_do_not(tmp_path, unit, value, seconds):
    keys = f'unit = "{unit}"'
    row = steady_row(tmp_path, f'formula = "a + b"\n{keys}', {"a": (40, 15), "b": (12, 5)}, keys)
    assert (row["value"], row["active_time"]) == (pytest.approx(value), seconds)


@pytest.mark.parametrize(
    ("formula", "unit", "total"),
    [
        ("a + b", 'unit = "1/h"\ntotal = "count"', 10),
        ("(a + b)", 'unit = "1/min"\ntotal = "count"', 10),
        ("2 * (a + b) / 4", 'unit = "1/h"\ntotal = "count"', 5),
        ("max(a, b)", 'unit = "1/min"\ntotal = "count"', 10),
    ],
)
def test_the_outermost_operation_of_a_total_is_one_of_rates(tmp_path, formula, unit, total):
    row = steady_row(
        tmp_path, f'formula = "{formula}"\n{unit}', {"a": (40, 15), "b": (12, 0)}, 'unit = "1/h"'
    )
    assert row["total"] == pytest.approx(total)


@pytest.mark.parametrize(
    ("formula", "total"),
    [
        ("k * sqrt(a) + k * sqrt(b)", 8),
        ("k * (sqrt(a) + sqrt(b))", 8),
        ("k * (a + b)", 32),
        ("k * a * (a ** 0.5 + 2 * b ** 0.5)", 128),
        ("(sqrt(a) + sqrt(b)) / 2 * k * a", 64),
        # A difference, a correction factor or any other sum of states is unknown while one of them is stopped.
        ("k * (a - b)", 0),
        ("k * (a + b) / 2", 0),
        ("0.5 * (a + b) * k", 0),
        ("k * (-b + a)", 0),
        ("k * a * (a + b)", 0),
        ("k * a * (sqrt(a) + (a + b))", 0),
        ("k * a * (a ** 2 + b ** 2)", 0),
        ("k * (b + barometer)", 0),
        ("k * (barometer + b)", 0),
        ("k * (a + -(b + b))", 0),
        ("k * (1 + a + b)", 0),
        ("k * (a + b + 1)", 0),
        ("k / (a + b)", 0),
    ],
)
def test_a_common_constant_factor_does_not_let_one_run_stop_the_station(tmp_path, formula, total):
    row = steady_row(
        tmp_path,
        f'formula = "{formula}"\n{FLOW}',
        {"a": (16, 15), "b": (9, 0)},
        "",
        CONSTANTS + "[tags.barometer]",
    )
    assert row["total"] == pytest.approx(total)


def test_a_missing_term_makes_the_sum_missing_only_while_it_runs(tmp_path):
    rows = [
        steady_row(tmp_path, f'formula = "a + b"\n{FLOW}', {"a": (40, 15), "b": (None, minutes)})
        for minutes in (0, 1)
    ]
    assert [(row["total"], row["missing_time"]) for row in rows] == [(10, 0), (None, 900)]


def test_brackets_are_added_first_so_that_equal_sums_cancel_exactly(tmp_path):
    row = steady_row(tmp_path, f'formula = "(a + b) - (a + b)"\n{FLOW}', {"a": (0.1, 15), "b": (0.2, 15)})
    assert (row["value"], row["uncertainty"]) == (0, 0)


def stated(value, minutes, **keys):
    return sa.stated(value, uncertainty=1, duration="15min", active_time=60 * minutes, **keys)


def test_the_scatter_of_a_rate_counts_for_the_time_that_it_runs():
    whole = stated(40, 15, rate_per="h", std=1, confidence=1) - stated(
        12, 5, rate_per="h", std=3, confidence=6
    )
    assert (whole.std, whole.confidence) == pytest.approx((math.sqrt(1 + 9 / 3), math.hypot(1, 6 / 3)))


def test_a_sum_in_python_does_not_depend_on_its_order():
    terms = [
        stated(40, 15),
        stated(12, 5),
        stated(7, 0),
        stated(6, 10, rate_per="h"),
        sa.constant(4, uncertainty=1),
    ]
    for order in itertools.permutations(terms):
        whole = sum(order)
        assert whole.total == pytest.approx(10 + 1 + 1 + 1)
        assert whole.uncertainty == pytest.approx(math.hypot(1, 1 / 3, 2 / 3, 1))


def test_signs_and_series_in_python_keep_a_sum_whole():
    a, b = stated([40, 40], 15, rate_per="h"), stated([12, 24], 5, rate_per="h")
    for whole in (a - b - 4, -4 - b + a, -(b + 4) + a, a - (4 + b)):
        assert whole.total == pytest.approx([8, 7])


def test_states_in_python_still_add_over_the_shortest_time():
    whole = 1 + stated(40, 15) - stated(12, 5) + stated(1, 10)
    assert (whole.value, whole.active_time, whole.is_rate) == (30, 300, False)


def test_a_sum_in_python_spans_the_times_of_its_terms():
    early, late = (stated(4, 15, rate_per="h", start=f"2026-01-05T{time}") for time in ("06:00", "07:00"))
    whole = late + 1 + early
    assert (f"{whole.start:%H:%M}", f"{whole.end:%H:%M}") == ("06:00", "07:15")


@pytest.mark.parametrize("name", ["runs", "fuel", "clamped", "larger", "voted"])
def test_monte_carlo_follows_the_same_rules(tmp_path, name):
    model = case(tmp_path, 8)
    with (tmp_path / "expected_all.csv").open(encoding="utf-8") as file:
        row = next(row for row in csv.DictReader(file) if row["variable"] == name)
    found = run_json("verify", model, name, "--from", row["start"], "--to", row["end"], "--draws", 4000)
    uncertainty = float(row["total_uncertainty"])
    assert found["total_mean"] == pytest.approx(float(row["total"]), abs=0.15 * uncertainty)
    assert found["total_uncertainty"] == pytest.approx(uncertainty, rel=0.05)


def row_of(folder, text, **minutes):
    """Returns the row of `y` for a quarter of an hour, from one sample of each tag in each minute."""
    samples = {
        name: [(at(f"00:{minute:02}"), value, 0) for minute, value in enumerate(values)]
        for name, values in minutes.items()
    }
    model = model_of(folder, text)
    rows = computed(model, samples, "unit", at("00:00"), at("00:15"))
    return next(row for row in rows if row["variable"] == "y"), model.warnings


@pytest.mark.parametrize("formula", ["flow * factor", "factor * flow", "flow / factor"])
@pytest.mark.parametrize(
    ("flow", "total", "quality"),
    [
        # It stops with the factor, so the true total is 1 t.
        ([12] * 5 + [0] * 10, 1 / 3, "uncertain"),
        ([12] * 15, 1, "good"),
        ([12] + [11, 13] * 7, 1, "good"),
        ([0] * 15, 0, "good"),
    ],
)
def test_a_flow_without_a_total_is_doubted_if_it_stops_with_its_factor(
    tmp_path, formula, flow, total, quality
):
    text = f"""
    [tags]
    on = {{ method = "step" }}
    flow = {{ method = "step", unit = "t/h" }}
    factor = {{ method = "step", active_when = "on > 0" }}
    [variables]
    y = {{ formula = "{formula}", unit = "t/h", total = "t" }}
    """
    row, warnings = row_of(tmp_path, text, on=[1] * 5 + [0], flow=flow, factor=[1])
    assert (row["total"], row["quality"]) == (pytest.approx(total), quality)
    assert "flow has no `total`, so its product counts as 0 while factor is stopped" in warnings[0]


def test_roots_that_cannot_stop_apart_stop_with_their_factor(tmp_path):
    text = """
    [tags]
    on = { method = "step" }
    a = {}
    b = {}
    density = { active_when = "on > 0" }
    [variables]
    y = { formula = "2 [t/h] * sqrt(density) * (sqrt(a) + sqrt(b))", unit = "t/h", total = "t" }
    """
    row, _ = row_of(tmp_path, text, on=[0], a=[0.001], b=[0.002], density=[1])
    assert (row["total"], row["quality"]) == (0, "good")


@pytest.mark.parametrize(
    ("formula", "total"),
    [
        ("min(b, 6 [t/h])", 0.5),
        ("if(b > 6 [t/h], 6 [t/h], b)", 0.5),
        ("if(b < 6 [t/h] or a < 0 [t/h], b, 6 [t/h])", 0.5),
        # Here another quantity decides, so the constant does not depend on b.
        ("if(a > 6 [t/h], 6 [t/h], b)", 1.5),
    ],
)
def test_a_limit_on_a_flow_runs_only_while_the_flow_does(tmp_path, formula, total):
    row = steady_row(tmp_path, f'formula = "{formula}"\n{FLOW}', {"a": (8, 15), "b": (8, 5)})
    assert row["total"] == pytest.approx(total)
