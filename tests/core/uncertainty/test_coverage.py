import math

import GTC
import numpy as np
import pytest

from streamavg.core.uncertainty.coverage import coverage_factor, welch_satterthwaite
from tests.support.plants import at, computed, model_file, model_of, write_samples
from tests.support.programs import streamavg_json


def test_welch_satterthwaite_gives_the_example_of_the_gum():
    # JCGM 100 G.4.1 has 0.25 %, 0.57 % and 0.82 % from 10, 5 and 15 readings, and gives 19.0.
    variances, dofs = np.square([[0.25], [0.57], [0.82]]), np.array([[9.0], [4.0], [14.0]])
    assert welch_satterthwaite(variances, dofs) == pytest.approx([19.0], abs=0.05)
    assert coverage_factor(np.array([19, np.inf])) == pytest.approx([2.14, 2], abs=0.005)


def model_text(formula, dofs, pairs):
    text = f'[variables.result]\nformula = "{formula}"\n'
    for name, dof in zip("abc", dofs, strict=True):
        text += (
            f'[tags.{name}]\nuncertainty = [{{ name = "e", absolute = 1{f", dof = {dof}" * bool(dof)} }}]\n'
        )
    for (first, second), r in pairs.items():
        text += f'[[correlations]]\nbetween = ["{first}.e", "{second}.e"]\nr = {r}\n'
    return text


def of_one_ensemble_and_another_input():
    a, b = GTC.multiple_ureal([0, 0], [1, 1], 30)
    GTC.set_correlation(0.9, a, b)
    return (a - b + GTC.ureal(0, 1, 8)).df


@pytest.mark.parametrize(
    ("formula", "dofs", "pairs", "expected"),
    [
        ("a - b", (30, 30, 8), {"ab": 0.9}, 30),
        ("a - b + c", (30, 30, 8), {"ab": 0.9}, of_one_ensemble_and_another_input()),
        ("a + b", (30, 5, 8), {"ab": 0.5}, 5),
        ("a + b", (None, 5, 8), {"ab": 0.5}, 5),
        ("a + b - b", (30, 5, 8), {"ab": 0.5}, 30),
        ("a + b", (6, 6, 8), {"ab": 0}, 12),
        ("a + b + c", (30, 20, 8), {"ab": 0.5, "bc": 0.5}, 8),
        ("a + c", (30, 2, 8), {"ab": 0.5, "bc": 0.5}, 8),
        ("a - b + c", (5, 5, None), {"ab": 1}, None),
    ],
)
def test_correlated_effects_count_as_one(tmp_path, formula, dofs, pairs, expected):
    samples = {name: [(at("00:00"), 10, 0)] for name in "abc"}
    model = model_of(tmp_path, model_text(formula, dofs, pairs))
    row = computed(model, samples, "all", at("00:00"), at("00:30"))[-1]
    assert row["degrees_of_freedom"] == pytest.approx(expected)


def test_a_budget_has_the_same_degrees_of_freedom(tmp_path):
    write_samples(tmp_path, **{name: [("00:00", 10)] for name in "abc"})
    model = model_file(tmp_path, model_text("a - b", (30, 30, 8), {"ab": 0.9}))
    budget = streamavg_json("budget", model, "result")
    assert budget["degrees_of_freedom"] == pytest.approx(30)
    assert budget["expanded_uncertainty"] == pytest.approx(2.09 * math.sqrt(0.2), rel=0.003)
