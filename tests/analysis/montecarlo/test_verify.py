import csv
import io
import math
import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

from benchmarks import m2
from streamavg.analysis.montecarlo import experiment
from streamavg.analysis.montecarlo.draw_statistics import tolerance
from streamavg.analysis.pages import render
from streamavg.engine import block_size
from streamavg.errors import InputError
from tests.analysis.helpers import case, measurement, normal, rectangular, run, run_json
from tests.support.plants import model_file, write_samples

# Four standard deviations of a standard deviation from this many draws.
DRAWS, SCATTER = 10_000, 0.03


def steady(folder, effect, hours, tag=""):
    """A reading of 0 each hour, whose error has size 1; `square` is its square."""
    times = np.datetime64("2026-01-05T00:00") + np.arange(hours) * np.timedelta64(1, "h")
    write_samples(folder, x=[(f"{time}Z", 0) for time in times])
    return model_file(
        folder,
        f'[plant]\nunit_time = "1h"\n[variables.square]\nformula = "x * x"\n[tags.x]\nmethod = "step"\n{tag}\n'
        f'uncertainty = [{{ name = "e", absolute = 1, {effect} }}]\n',
    )


@pytest.mark.parametrize("number", [2, 3, 4, 5, 6, 7])
def test_the_draws_spread_as_the_cases_expect(tmp_path, monkeypatch, number):
    """They are nearly linear, and hold weights, inactive time, every correlation over time and alternatives."""
    monkeypatch.setattr(block_size, "_MOST_INTERVALS", 7 if number != 5 else 500)
    model = case(tmp_path, number)
    for row in csv.DictReader(io.StringIO((tmp_path / "expected_all.csv").read_text())):
        draws = 1000 if number == 5 else DRAWS // 4
        span = "--from", row["start"], "--to", row["end"]
        found = run_json("verify", model, row["variable"], *span, "--draws", draws)
        for figure, prefix in (("value", ""), ("total", "total_")):
            if row[figure]:
                u = float(row[f"{prefix}uncertainty"])
                assert found[f"{prefix}uncertainty"] == approx(u, rel=3 / math.sqrt(draws)), row["variable"]
                assert found[f"{prefix}mean"] == approx(float(row[figure]), abs=0.15 * u, rel=1e-9)


def test_the_errors_that_settle_a_conflict_are_drawn_too(tmp_path):
    fused = '[variables.y]\nalternatives = ["a", "b"]\ncombine = "optimal"\non_conflict = "inflate"\n'
    model = measurement(tmp_path, {}, more=fused, a=(100, normal(1)), b=(120, normal(1)))
    # They just agree when |a - b| = 2 √2 u, and the mean then has u / √2 = 5.
    assert run_json("verify", model, "y", "--draws", DRAWS)["uncertainty"] == approx(5, rel=SCATTER)


@pytest.mark.parametrize(
    ("distribution", "end"),
    [("rectangular", 0.95), ("triangular", 1 - math.sqrt(0.05)), ("arcsine", math.sin(0.475 * math.pi))],
)
@pytest.mark.parametrize("correlation", ["systematic", "calibration", "random", "3h"])
def test_each_distribution_keeps_its_shape_under_each_correlation(tmp_path, distribution, end, correlation):
    tag = "calibrations = [2025-01-01T00:00:00Z]" * (correlation == "calibration")
    model = steady(tmp_path, f'distribution = "{distribution}", correlation = "{correlation}"', 1, tag)
    found = run_json("verify", model, "x", "--draws", 100_000)
    assert found["interval"] == approx([-end, end], abs=0.008)
    assert found["approximations"] == []


@pytest.mark.parametrize(("distribution", "variance"), [("normal", 1), ("arcsine", 1 / 2)])
def test_a_fading_error_gives_its_mean_the_stated_variance_across_blocks(
    tmp_path, monkeypatch, distribution, variance
):
    monkeypatch.setattr(block_size, "_MOST_INTERVALS", 13)
    model = steady(tmp_path, f'distribution = "{distribution}", correlation = "4h"', 40)
    expected = math.sqrt(variance * np.exp(-np.abs(np.subtract.outer(range(40), range(40))) / 4).mean())
    found = run_json("verify", model, "x", "--draws", 100_000)
    assert found["uncertainty"] == approx(expected, rel=0.008)
    assert len(found["approximations"]) == (distribution != "normal")


def test_a_square_of_a_fading_error_has_the_moments_that_first_order_misses(tmp_path):
    found = run_json(
        "verify", steady(tmp_path, 'correlation = "4h"', 12), "square", "--order", 2, "--draws", 10**5
    )
    # Isserlis: the covariance of two squares is 2 r².
    expected = math.sqrt(2 * np.exp(-np.abs(np.subtract.outer(range(12), range(12))) / 2).mean())
    assert (found["gum_uncertainty"], found["validated"]) == (0, False)
    assert (found["mean"], found["uncertainty"]) == approx((1, expected), rel=0.02)
    assert found["second_order_uncertainty"] == approx(expected, rel=0.01)


@pytest.mark.parametrize(("second", "variance"), [(rectangular(1), 1 / 3), (normal(0.5), 1 / 4)])
@pytest.mark.parametrize("r", [0.9, -0.6])
def test_the_copula_is_matched_to_r(tmp_path, second, variance, r):
    first = 'absolute = 1, distribution = "arcsine"'
    model = measurement(tmp_path, "a * b", [("a", "b", r)], a=(0, first), b=(0, second))
    found = run_json("verify", model, "y", "--method", "qmc", "--draws", 2**15)
    assert found["mean"] / math.sqrt(variance / 2) == approx(r, abs=0.002)


def test_a_correlation_that_the_distributions_cannot_have_is_told(tmp_path):
    model = measurement(tmp_path, "a + b", [("a", "b", 1)], a=(0, normal(1)), b=(0, rectangular(1)))
    # The most is √(3/π) = 0.977.
    assert "r is off by up to 0.023" in run("verify", model, "y", "--draws", 1000).stdout


@pytest.mark.parametrize("formula", ["a - a", "(a + b) - a - b", "a * b / b - a"])
def test_what_cancels_is_validated_despite_rounding(tmp_path, formula):
    model = measurement(tmp_path, formula, a=(1000.1, normal(3)), b=(7.3, normal(0.1)))
    found = run_json("verify", model, "y", "--plot", tmp_path / "plot.svg")
    assert (found["uncertainty"], found["validated"], found["skewness"]) == (0, True, None)


def test_a_model_of_constants_alone_needs_only_a_range(tmp_path):
    (model := tmp_path / "model.toml").write_text(
        '[constants.c]\nvalue = 2\nuncertainty = [{ name = "u", absolute = 0.1 }]\n[variables.y]\nformula = "3 * c"\n'
    )
    found = run_json(
        "verify", model, "y", "--from", "2026-01-05", "--to", "2026-01-05T01:00", "--draws", DRAWS
    )
    assert (found["mean"], found["uncertainty"]) == approx((6, 0.3), rel=SCATTER)


def test_a_seed_repeats_a_run_and_sobol_points_come_closer(tmp_path):
    model = measurement(tmp_path, "exp(a)", a=(0, normal(0.3)))
    runs = {
        method: [
            run_json("verify", model, "y", "--method", method, "--seed", s, "--draws", 2**14)
            for s in (1, 1, 2)
        ]
        for method in ("mc", "qmc")
    }
    misses = {}
    for method, (first, again, other) in runs.items():
        assert first == again and first["mean"] != other["mean"]
        misses[method] = sum(abs(found["mean"] - math.exp(0.045)) for found in (first, other))
    assert misses["qmc"] < misses["mc"] / 5


def test_too_few_draws_never_condemn_a_linear_model(tmp_path):
    model = measurement(tmp_path, "2 * a", a=(0, normal(4.5)))
    runs = [run_json("verify", model, "y", "--draws", 20_000, "--seed", seed) for seed in range(8)]
    assert all(found["validated"] is not False and not found["stable"] for found in runs)
    assert "too few for 2 digits" in run("verify", model, "y", "--draws", 20_000).stdout


@pytest.mark.parametrize(
    ("u", "digits", "expected"), [(0.00035, 2, 5e-6), (0.00035, 1, 5e-5), (9.96, 2, 0.5)]
)
def test_the_tolerance_is_half_the_last_digit(u, digits, expected):
    assert tolerance(u, digits) == expected


def test_draws_outside_a_domain_are_counted_and_fail_the_check(tmp_path):
    model = measurement(tmp_path, "a + 0 * sqrt(b)", a=(1, normal(1)), b=(1, normal(1)))
    found = run_json("verify", model, "y", "--draws", DRAWS)
    assert found["undefined_draws"] / DRAWS == approx(0.1587, abs=0.015)
    assert found["validated"] is False
    model = steady(tmp_path, 'correlation = "random"', 24)
    model.write_text(model.read_text().replace("x * x", "sqrt(x)"))
    with pytest.raises(InputError, match="no value in most draws"):
        run("verify", model, "square")
    with pytest.raises(InputError, match="has no value from"):
        run("verify", model, "x", "--from", "2026-02-01", "--to", "2026-02-02")


def test_memory_does_not_grow_with_the_range(tmp_path, monkeypatch):
    monkeypatch.setattr(block_size, "_MOST_INTERVALS", 256)
    monkeypatch.setattr(experiment, "_BYTES_IN_MEMORY", 1)
    model, peaks = steady(tmp_path, 'correlation = "random"', 1, 'max_gap = "400d"'), []
    for end in ("2026-01-06", "2026-02-05", "2026-12-05"):
        tracemalloc.start()
        found = run_json("verify", model, "x", "--to", end, "--draws", 1000)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        # The one sample is one error, however long it is held.
        assert found["uncertainty"] == approx(1, rel=0.1)
    assert peaks[2] < 1.5 * peaks[1]


def test_plots_follow_the_ending_and_keep_text_as_text(tmp_path):
    model = measurement(tmp_path, "a * a", a=(1, normal(0.3)))
    with pytest.raises(InputError, match=r"ends in \.html or \.svg"):
        run("verify", model, "y", "--plot", tmp_path / "plot.png")
    with pytest.raises(InputError, match="folder that exists"):
        run("verify", model, "y", "--plot", tmp_path / "nowhere" / "plot.svg")
    for name in ("plot.svg", "plot.html"):
        run("verify", model, "y", "--draws", DRAWS, "--plot", tmp_path / name)
    drawing = ElementTree.parse(tmp_path / "plot.svg")
    peaks = [
        min(
            (point.split(",") for point in drawing.find(shape).get("points").split()),
            key=lambda p: float(p[1]),
        )
        for shape in ("{*}polygon", "{*}polyline")
    ]
    # The mode of a square lies below the estimate, on which the GUM curve stands.
    assert float(peaks[0][0]) < float(peaks[1][0])
    page = (tmp_path / "plot.html").read_text("utf-8")
    assert "NOT validated" in page and "<polygon" in page and "src=" not in page
    assert "&lt;b&gt;" in render("streamavg.analysis", "page.html", title="<b>")


def test_csv_has_the_figures_of_json(tmp_path):
    arguments = "verify", measurement(tmp_path, "a", a=(1, normal(0.3))), "y", "--draws", 1000
    (line,), found = (
        csv.DictReader(io.StringIO(run(*arguments, "--format", "csv").stdout)),
        run_json(*arguments),
    )
    assert [float(line[f"interval_{end}"]) for end in ("low", "high")] == found["interval"]


def test_the_model_with_the_counts_of_m2(tmp_path):
    formula = m2.formula()
    assert [formula.count(sign) for sign in "x+-*/"] == [302, 249, 10, 240, 41]
    count, (values,) = len(m2.INPUTS), m2.readings()
    # The complex step gives each input's contribution to full precision.
    nudged = values[:, None] * (1 + 1e-20j * np.eye(count))
    contributions = eval(formula, dict(zip(m2.INPUTS, nudged, strict=True))).imag * 1e18
    expected = math.sqrt(contributions @ contributions + contributions[1:] @ contributions[:-1])
    found = run_json("verify", m2.write_plant(tmp_path), m2.VARIABLE, "--draws", DRAWS)
    assert found["gum_uncertainty"] == approx(expected)
    assert found["uncertainty"] == approx(expected, rel=SCATTER)
