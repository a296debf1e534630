import csv
import io
import math

import numpy as np
import pytest
from pytest import approx

from streamavg.engine import block_size
from streamavg.errors import InputError
from tests.analysis.helpers import case, measurement, normal, run, run_json
from tests.support.plants import model_file, write_samples

HOURS = ["00:00", "01:00", "02:00", "03:00"]
PLANT = """
[plant]
unit_time = "1h"
[tags.flow]
unit = "m3/h"
total = "m3"
method = "step"
uncertainty = [{ name = "meter", percent = 1 }, { name = "noise", absolute = 3, correlation = "random" }]
[tags.ncv]
unit = "MJ/m3"
method = "step"
weight = "flow"
uncertainty = [{ name = "lab", absolute = 0.5, correlation = "2h" }]
[variables.heat]
formula = "flow * ncv"
unit = "MJ/h"
total = "MJ"
"""
FLOW, NCV = np.array([100.0, 200, 50, 400]), np.array([30.0, 40, 35, 38])
LAB = 0.25 * np.exp(-np.abs(np.subtract.outer(range(4), range(4))) / 2)


@pytest.fixture
def plant(tmp_path):
    write_samples(tmp_path, flow=zip(HOURS, FLOW, strict=True), ncv=zip(HOURS, NCV, strict=True))
    return model_file(tmp_path, PLANT)


def test_contributions_and_shortcuts_are_those_worked_by_hand(plant):
    found = run_json("budget", plant, "heat")
    variances = {
        "flow.meter": (0.01 * FLOW @ NCV) ** 2,
        "ncv.lab": FLOW @ LAB @ FLOW,
        "flow.noise": 9 * NCV @ NCV,
    }
    variances, whole = dict(sorted(variances.items(), key=lambda item: -item[1])), sum(variances.values())
    by_flow, by_ncv = NCV * np.hypot(0.01 * FLOW, 3), FLOW * 0.5
    for prefix, hours in (("", 4), ("total_", 1)):
        components = found[f"{prefix}components"]
        assert [c["name"] for c in components] == list(variances)
        assert [c["contribution"] * hours for c in components] == approx(np.sqrt(list(variances.values())))
        assert [c["share"] * whole for c in components] == approx(list(variances.values()))
        assert found[f"{prefix}uncertainty"] * hours == approx(math.sqrt(whole))
        assert found[f"{prefix}if_independent"] * hours == approx(math.hypot(*by_flow, *by_ncv))
        assert found[f"{prefix}if_fully_correlated"] * hours == approx((by_flow + by_ncv).sum())
    assert (found["value"], found["total"]) == approx((FLOW @ NCV / 4, FLOW @ NCV))


@pytest.mark.parametrize("most_intervals", [1, 100])
def test_correlations_with_a_weighted_mean_are_those_of_the_dense_matrix(plant, monkeypatch, most_intervals):
    monkeypatch.setattr(block_size, "_MOST_INTERVALS", most_intervals)
    inputs = np.block([[1e-4 * np.outer(FLOW, FLOW) + 9 * np.eye(4), 0 * LAB], [0 * LAB, LAB]])
    mean = FLOW @ NCV / FLOW.sum()
    jacobian = np.array([[1] * 4 + [0] * 4, np.append(NCV - mean, FLOW), np.append(NCV, FLOW)])
    covariance = jacobian @ inputs @ jacobian.T
    expected = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    found = run_json("budget", plant, "flow", "ncv", "heat")
    assert np.array(found["correlation"]) == approx(expected)
    assert found["total_correlation"][0] == approx([1, None, expected[0, 2]])


def test_a_negative_correlation_term_leaves_the_shares_between_0_and_1(tmp_path):
    model = measurement(tmp_path, "a - b", [("a", "b", 0.9)], a=(9, normal(3)), b=(5, normal(4)))
    found = run_json("budget", model, "y")
    assert [c["share"] for c in found["components"]] == approx([16 / 25, 9 / 25])
    (term,) = found["correlation_terms"]
    assert term == {"between": ["a.u", "b.u"], "r": 0.9, "variance": approx(-21.6), "share": approx(-0.864)}
    assert found["uncertainty"] == approx(math.sqrt(3.4))
    assert "a.u with b.u -86.4% r = 0.9" in " ".join(run("budget", model, "y").stdout.split())


def test_what_cancels_has_no_share_and_no_correlation(tmp_path):
    model = measurement(tmp_path, "a - a", a=(9, normal(3)))
    found = run_json("budget", model, "y", "a")
    assert [(c["contribution"], c["share"]) for c in found["budgets"][0]["components"]] == [(0, 0)]
    assert found["correlation"] == [[None, None], [None, 1]]
    assert "Value: 0 ± 0" in run("budget", model, "y", "a").stdout


@pytest.mark.parametrize("number", [3, 4, 7])
def test_the_parts_add_up_to_the_expected_uncertainty(tmp_path, number):
    model = case(tmp_path, number)
    rows = list(csv.DictReader(io.StringIO((tmp_path / "expected_all.csv").read_text())))
    span = "--from", rows[0]["start"], "--to", rows[0]["end"]
    budgets = run_json("budget", model, *(row["variable"] for row in rows), *span)["budgets"]
    for row, budget in zip(rows, budgets, strict=True):
        for prefix in ("", "total_"):
            variance = sum(c["contribution"] ** 2 for c in budget[f"{prefix}components"])
            variance += sum(term["variance"] for term in budget[f"{prefix}correlation_terms"])
            assert math.sqrt(variance) == approx(float(row[f"{prefix}uncertainty"] or 0), abs=1e-9)


def test_missing_time_is_shown_in_every_format(plant):
    span = "--to", "2026-01-05T06:00"
    assert "Incomplete: 2h missing" in run("budget", plant, "heat", *span).stdout
    assert run_json("budget", plant, "heat", *span)["complete"] is False
    lines = csv.DictReader(io.StringIO(run("budget", plant, "heat", *span, "--format", "csv").stdout))
    assert {line["complete"] for line in lines} == {"false"}
    empty = run_json("budget", plant, "heat", "--from", "2026-01-06", "--to", "2026-01-07")
    assert (empty["value"], empty["total"], empty["if_independent"], empty["components"]) == (
        None,
        None,
        None,
        [],
    )


def test_an_unknown_variable_is_refused_with_the_nearest(plant):
    with pytest.raises(InputError, match="did you mean 'heat'"):
        run("budget", plant, "heet")
