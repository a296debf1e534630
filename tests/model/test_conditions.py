"""`if` and its conditions in a model file: syntax, units, and stopped or missing operands."""

import pytest
from pytest import approx

from streamavg.errors import InputError
from streamavg.model.formulas.parser import DEEPEST, parse_formula
from streamavg.model.unstated_uncertainty import tags_to_warn_of, tags_without_effects
from tests.analysis.helpers import measurement, normal, run_json
from tests.support.plants import at, computed, model_of
from tests.support.steady_plant import steady_row

READINGS = {
    "t": (20, "degC"), "t2": (12, "degC"), "p": (2, "barg"), "air": (1000, "hPa"), "o2": (4, "%"),
    "flow": (3.6, "t/h"), "x": (2, "1"),
}  # fmt: skip


def model_with(folder, formula, unit="1", more=""):
    text = '[plant]\natmosphere = "air"\n'
    text += "".join(f'[tags.{name}]\nunit = "{own}"\n' for name, (_, own) in READINGS.items())
    return model_of(folder, f'{text}[variables.v]\nformula = "{formula}"\nunit = "{unit}"\n{more}')


def row_of(model):
    samples = {name: [(at("00:00"), value, 0)] for name, (value, _) in READINGS.items()}
    return next(r for r in computed(model, samples, "unit", at("00:00"), at("00:15")) if r["variable"] == "v")


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("t == 68 [degF] and t >= 68 [degF] and t <= 293.15 [K]", True),
        ("t > 68 [degF] or t < 68 [degF] or t != 68 [degF]", False),
        ("t > 19.9999999 [degC] and t > -5 [degC]", True),
        ("t - t2 > 7.9 [K] and t - t2 < 8.1 [K]", True),
        ("p == 3 [bara] and p == 2000 [mbarg] and p > air", True),
        ("flow == 1 [kg/s] and o2 < 4.1 [%] and o2 > 39000 [ppm]", True),
        ("x > 1 or x > 3 and x > 4", True),
        ("(x > 1 or x > 3) and x > 4", False),
        ("not x > 1 and x > 3", False),
        ("not (x > 1 and x > 3) and not not x > 1", True),
        ("(x + 1) * 2 - x / 2 - 1 == x ** 2 and -x < 1 - x", True),
    ],
)
def test_a_condition_follows_units_and_precedence(tmp_path, condition, holds):
    model = model_with(tmp_path, f"if({condition}, 1, 0)")
    assert (row_of(model)["value"], model.warnings) == (holds, ())


@pytest.mark.parametrize(
    ("formula", "unit", "value"),
    [
        ("if(x > 3, t, 50 [degF])", "degC", 10),
        ("if(x > 1, t, t2) - t2", "K", 8),
        ("if(x > 1, t - t2, 0 [K])", "K", 8),
        ("if(x > 3, p, 1.5 [bara])", "barg", 0.5),
        ("if(x > 1, p, 0 [barg])", "bar", 3),
        ("if(x > 3, flow, 2 [kg/s])", "t/h", 7.2),
        ("if(x > 3, 1, if(x > 1, pi, 3))", "1", 3.14159265),
    ],
)
def test_the_branches_are_converted_to_one_unit(tmp_path, formula, unit, value):
    assert row_of(model_with(tmp_path, formula, unit))["value"] == approx(value)


@pytest.mark.parametrize(
    ("formula", "unit", "message"),
    [
        ("if(t > 20, 1, 0)", "1", r"cannot compare .* 20 \[degC\]"),
        ("if(flow > t, 1, 0)", "1", "cannot compare flow"),
        ("if(x > 1, flow, 0)", "t/h", r"cannot choose between .* 0 \[t/h\]"),
        ("if(t - t2 > 5 [degC], 1, 0)", "1", "t - t2 is a difference"),
        ("if(x > 1, t - t2, 0 [degC])", "K", "t - t2 is a difference"),
        ("if(x > 1, t - t2, 0 [K])", "degC", "is a difference"),
        ("if(t + 273.15 [K] > 300 [K], 1, 0)", "1", "added twice"),
        ("if(t + t2 > 30 [degC], 1, 0)", "1", "offset of its unit twice"),
        ("if(o2 > 3, 1, 0)", "1", r"write \"if\(o2 > 3 \[%\], 1, 0\)"),
        ("if(x > 1, 11, 15)", "%", r"write \"if\(x > 1, 11 \[%\], 15 \[%\]\)"),
        ("if(x, 1, 0)", "1", "x is a number, not a condition"),
        ("if(x > 1 and x, 1, 0)", "1", "x is a number, not a condition"),
        ("x > 1", "1", "x > 1 is a condition, not a number"),
        ("2 * (x > 1)", "1", "is a condition, not a number"),
        ("if(0 < x < 3, 1, 0)", "1", "join conditions with and"),
        ("if(x > 1, x > 2, 0)", "1", "is a condition, not a number"),
        ("if(x > 1, 1)", "1", "if takes 3"),
        ("if(x > 1)", "1", "if takes 3"),
        ("if(x = 1, 1, 0)", "1", "compare with =="),
        ("if(x > 1 && x < 3, 1, 0)", "1", "write and"),
        ("if(x > 1, " * (DEEPEST + 1) + "1" + ", 0)" * (DEEPEST + 1), "1", "nested at most"),
    ],
    ids=lambda text: text[:40],
)
def test_a_wrong_condition_or_branch_is_refused_with_the_mend(tmp_path, formula, unit, message):
    with pytest.raises(InputError, match=message):
        model_with(tmp_path, formula, unit)


@pytest.mark.parametrize(("condition", "warning"), [("o2 > 0.5", "0.5 [%]"), ("p > 2 [bar]", "in barg")])
def test_a_threshold_with_two_readings_draws_a_warning(tmp_path, condition, warning):
    (found,) = model_with(tmp_path, f"if({condition}, 1, 0)").warnings
    assert warning in found


def test_the_deepest_nesting_and_a_long_condition_are_computed(tmp_path):
    nested = "if(x < 0 or x > 0 and not x < 1 - 1 * " * DEEPEST + "1" + ", 1, 0)" * DEEPEST
    long = f"if({'not ' * 1001} x < 0 {'and x > 0 ' * 1000}, 1, 0)"
    assert row_of(model_with(tmp_path, f"{nested} + {long}"))["value"] == 2


def test_the_names_of_the_model_win(tmp_path):
    words = ("if", "and", "or", "not", "pi", "sum")
    more = "".join(f"[constants.{word}]\nvalue = {value}\n" for value, word in enumerate(words, 1))
    formula = "if(and < or and not > if or pi > sum, pi + sum, 0)"
    assert row_of(model_with(tmp_path, formula, more=more))["value"] == 11


def test_each_node_spans_its_own_text():
    text = "a * b + c > 1 and not d < 2 or e > 3"
    spans = [text[node.start : node.end] for node in parse_formula(text, is_condition=True) if node.arity]
    assert spans[:5] == ["a * b", "a * b + c", "a * b + c > 1", "d < 2", "not d < 2"]


def test_a_condition_can_be_parsed_by_itself():
    nodes = parse_formula("a > 1 or not b <= 2", is_condition=True)
    assert [node.text for node in nodes] == ["a", "1", ">", "b", "2", "<=", "not", "or"]


@pytest.mark.parametrize(
    ("a", "b", "c", "expected"),
    [
        ((5, 15), (10, 5), (None, 15), (10, 300, "good")),
        ((5, 0), (None, 15), (20, 10), (20, 600, "good")),
        ((5, 15), (10, 0), (20, 15), (None, 0, "good")),
        ((5, 15), (None, 5), (20, 15), (None, 300, "bad")),
        ((None, 5), (10, 5), (20, 5), (None, 900, "bad")),
    ],
)
def test_the_row_is_that_of_the_branch_taken_and_a_stopped_flow_is_zero(tmp_path, a, b, c, expected):
    row = steady_row(tmp_path, 'formula = "if(a > 1 [t/h], b, c)"\nunit = "t/h"', {"a": a, "b": b, "c": c})
    assert (row["value"], row["active_time"], row["quality"]) == expected
    assert row["uncertainty"] == (approx(1) if row["value"] else None)


def test_a_stopped_state_in_the_condition_makes_the_row_missing_and_says_why(tmp_path):
    row = steady_row(tmp_path, 'formula = "if(b > 1 or a > 1, b, 0)"', {"a": (5, 0), "b": (5, 15)}, keys="")
    assert (row["value"], row["missing_time"]) == (None, 900) and "inactive" in row["reason"]


def test_only_the_branch_taken_gives_a_reason(tmp_path):
    steam = "steam_density(p, t)"
    assert row_of(model_with(tmp_path, f"if(x > 1, {steam}, 1 [kg/m3])", "kg/m3"))["reason"]
    assert not row_of(model_with(tmp_path, f"if(x > 3, {steam}, 1 [kg/m3] / (x - 2))", "kg/m3"))["reason"]


def test_a_tag_that_only_steers_needs_no_effects(tmp_path):
    text = '[tags.valve]\n[tags.x]\nuncertainty = [{ percent = 1 }]\n[variables.v]\nformula = "if(valve > 0.5, x, 0)"'
    model = model_of(tmp_path, text)
    assert tags_without_effects(model, "v") == tags_to_warn_of(model, model.tags) == []


def test_verify_keeps_the_branch_and_says_so(tmp_path):
    model = measurement(tmp_path, "if(a > 10, 2 * a, b)", a=(10.1, normal(1)), b=(500, normal(7)))
    found = run_json("verify", model, "y", "--draws", 10_000)
    assert (found["mean"], found["uncertainty"], found["gum_uncertainty"]) == approx((20.2, 2, 2), rel=0.03)
    assert "keeps the branch" in found["approximations"][0]
