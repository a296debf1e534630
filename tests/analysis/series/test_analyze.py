"""`streamavg analyze`, as a user runs it."""

import importlib.util
import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

from streamavg.analysis.series import reading
from streamavg.analysis.series.grids import is_nonlinear
from tests.analysis.series.made import arma_series, write_wide
from tests.support.plants import model_file, model_of
from tests.support.programs import streamavg

FLOW = '[plant]\nunit_time = "1min"\n[tags.flow]\nunit = "m3/h"\ntotal = "m3"\n'
THESIS = Path(__file__).parents[2] / "cases" / "1_thesis_example" / "model.toml"


def run(*arguments):
    done = streamavg(*arguments)
    return done.returncode, done.stdout, done.stderr


def data(*arguments):
    status, out, err = run(*arguments, "--format", "json")
    assert status == 0, err
    return json.loads(out, parse_constant=pytest.fail)


def test_a_tag_with_two_regimes(tmp_path):
    write_wide(
        tmp_path, 10 * np.arange(3000), flow=np.repeat([100, 120], [1080, 1920]) + arma_series(1, 3000, [0.7])
    )
    model = model_file(tmp_path, FLOW)
    found = data("analyze", model, "flow", "--plot", tmp_path / "flow.html")
    assert (found["series"], found["count"], found["step"]) == ("samples", 3000, 10)
    assert found["change_points"] == ["2026-01-05T03:00:00+00:00"]
    assert found["autocorrelation"][0] == 1
    assert found["correlation_time"] == pytest.approx(-10 / math.log(0.7), rel=0.15)
    assert found["u_mean_correlated"] == pytest.approx(1 / 0.3 / math.sqrt(3000), rel=0.15)
    assert found["u_cal"] == pytest.approx(math.hypot(found["u_det"], found["u_ran"]))
    page = (tmp_path / "flow.html").read_text(encoding="utf-8")
    assert page.count("Plotly.newPlot(") >= 5 and "2026-01-05T03:00:00+00:00" in page
    status, out, _ = run("analyze", model, "flow")
    assert status == 0 and "correlation time of" in " ".join(out.split())
    assert out.splitlines()[-len(found["model_lines"]) :] == found["model_lines"]


@pytest.mark.parametrize(
    ("name", "count", "ar"),
    [("flow", 3000, [0.9]), ("flow", 120, [0.5]), ("flow", 600, []), ("twice", 3000, [0.9])],
)
def test_the_pasted_lines_give_the_uncertainty_that_was_found(tmp_path, name, count, ar):
    write_wide(tmp_path, 10 * np.arange(count), flow=100 + arma_series(2, count, ar))
    text = (
        FLOW
        + 'method = "step"\n'
        + '[variables.twice]\nformula = "2 * flow"\nunit = "m3/h"\n' * (name != "flow")
    )
    found = data("analyze", model_file(tmp_path, text), name)
    lines = "\n".join(found["model_lines"])
    assert "uncertainty" in tomllib.loads(lines)
    (row,) = data("compute", model_file(tmp_path, text + lines), "--period", "all", "--variable", name)
    assert row["uncertainty"] == pytest.approx(found["u_mean_correlated"], rel=0.01)


def test_a_drifting_series_is_sent_to_totalisation(tmp_path):
    write_wide(tmp_path, 10 * np.arange(500), flow=arma_series(3, 500).cumsum())
    found = data("analyze", model_file(tmp_path, FLOW), "flow")
    assert not found["stationary"]
    assert tomllib.loads("\n".join(found["model_lines"])) == {"totalisation": True}


def test_gaps_bad_samples_and_inactive_time_are_closed_up(tmp_path):
    seconds, flow = 10 * np.r_[0:300, 900:1200], 100 + arma_series(4, 600)
    flow[50], flow[400:450] = 1e6, 0
    write_wide(tmp_path, seconds, flow=flow, pump=1 * (flow > 0))
    text = FLOW + 'valid_range = [0, 200]\nactive_when = "pump > 0.5"\n[tags.pump]\nmethod = "step"\n'
    found = data("analyze", model_file(tmp_path, text), "flow")
    assert (found["count"], found["gaps"], found["change_points"]) == (549, 3, [])
    assert found["mean"] == pytest.approx(flow[(flow > 0) & (flow < 200)].mean())
    assert "closed up" in found["verdict"][0]


def test_uneven_samples_keep_the_mean_over_time(tmp_path):
    spacings = np.random.default_rng(5).integers(1, 40, 400)
    # The mean of the samples is well below the mean over time.
    write_wide(tmp_path, np.cumsum(spacings) - spacings, flow=spacings)
    found = data("analyze", model_file(tmp_path, FLOW + 'method = "step"\n'), "flow")
    assert found["series"] == "resampled" and "unevenly" in found["verdict"][0]
    assert found["mean"] == pytest.approx(np.average(spacings[:-1], weights=spacings[:-1]))


@pytest.mark.parametrize(
    ("flow", "words"), [([0.1] * 100, "constant"), ([1, 3, 2], "too short"), ([5], "too short")]
)
def test_constant_and_short_series(tmp_path, flow, words):
    write_wide(tmp_path, 10 * np.arange(len(flow)), flow=flow)
    model = model_file(tmp_path, FLOW)
    assert words in data("analyze", model, "flow", "--plot", tmp_path / "flow.html")["verdict"][1]
    assert words in run("analyze", model, "flow")[1]
    assert run("analyze", model, "flow", "--format", "csv")[1].startswith("lag,autocorrelation,partial")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["flwo"], "did you mean 'flow'"),
        (["flow", "--from", "2025-01-01", "--to", "2025-01-02"], "no good value"),
        (["flow", "--window", "60"], "give 2 to 44"),
        (["flow", "--plot", "page.png"], ".html"),
    ],
)
def test_refusals(tmp_path, arguments, message):
    write_wide(tmp_path, np.arange(100), flow=arma_series(6, 100))
    status, _, err = run("analyze", model_file(tmp_path, FLOW), *arguments)
    assert status == 2 and message in err


def test_without_the_extra(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "ruptures" else find(name))
    status, _, err = run("analyze", THESIS, "x1")
    assert status == 2 and "streamavg[analysis]" in err


def test_stored_averages_serve_when_the_source_has_forgotten(tmp_path):
    write_wide(tmp_path, 10 * np.arange(600), flow=100 + arma_series(7, 600))
    model = model_file(tmp_path, FLOW)
    assert run("backfill", model)[0] == 0
    write_wide(tmp_path, [10**6], flow=[1])
    found = data("analyze", model, "flow")
    assert (found["series"], found["count"]) == ("unit averages", 100)
    (tmp_path / "samples.csv").unlink()
    assert data("analyze", model, "flow") == found


def test_too_many_samples(tmp_path, monkeypatch):
    write_wide(tmp_path, np.arange(100), flow=np.ones(100))
    monkeypatch.setattr(reading, "MOST_SAMPLES", 99)
    status, _, err = run("analyze", model_file(tmp_path, FLOW), "flow")
    assert status == 2 and "more than 99 samples" in err


def test_molins_ten_samples():
    found = data("analyze", THESIS, "x_product")
    values = {grid["unit_time"]: grid["value"] for grid in found["grids"]}
    assert (values[360], values[3600]) == pytest.approx((17.1, 18.24))
    assert found["longest_unit_time"] == 360
    assert data("analyze", THESIS, "x_sum")["grids"] == []


def test_the_longest_unit_time_for_a_product_of_swings(tmp_path):
    """Averaging over T keeps sinc²(T / period) of a swing's mean square. An hour without b changes nothing."""
    seconds = np.arange(0, 4 * 3600, 10)
    swing = 10 + np.sin(2 * np.pi * (seconds + 5) / 3600)
    write_wide(tmp_path, seconds, a=swing, b=np.where(seconds // 3600 == 1, np.nan, swing))
    text = """
        [tags.a]
        method = "step"
        unit = "kg/h"
        total = "kg"
        uncertainty = [{ name = "meter", percent = 0.05 }]
        [tags.b]
        method = "step"
        [variables.c]
        formula = "a * b"
        unit = "kg/h"
        total = "kg"
    """
    found = data("analyze", model_file(tmp_path, text), "c")
    totals = {grid["unit_time"]: grid["total"] for grid in found["grids"]}
    # Half a period falls in step with the swing, and keeps twice as much.
    expected = {t: 3 * (100 + np.sinc(t / 3600) ** 2 / (1 if t == 1800 else 2)) for t in totals}
    assert totals == pytest.approx(expected, abs=1e-4)
    # The uncertainty is 0.15 kg, and the shift 0.034 kg at 5min and 0.13 kg at 10min.
    assert (min(totals), max(totals), found["longest_unit_time"]) == (10, 3600, 300)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-(a + b) * sqrt(c) / 3", False),
        ("a * b", True),
        ("c / a", True),
        ("abs(a)", True),
        ("a * sum", True),
    ],
)
def test_which_formulas_are_nonlinear(tmp_path, formula, expected):
    text = '[tags.a]\n[tags.b]\n[constants.c]\nvalue = 2\n[variables.sum]\nformula = "a + b"\n'
    assert is_nonlinear(model_of(tmp_path, text + f'[variables.y]\nformula = "{formula}"'), "y") == expected


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        (900 + 250 * np.sin(np.arange(48) * math.tau / 24), "Successive values are correlated"),
        (900 + arma_series(1, 400, [-0.7]), "negatively correlated"),
        (np.repeat([900, 990], 200) + arma_series(1, 400, [-0.7]), "negatively correlated"),
    ],
)
def test_only_values_that_alternate_are_called_negatively_correlated(tmp_path, flow, words):
    write_wide(tmp_path, 10 * np.arange(len(flow)), flow=flow.round(3))
    assert words in data("analyze", model_file(tmp_path, FLOW), "flow")["verdict"][2]
