import math

import pytest

from streamavg.core.arithmetic.alternatives import TAKEN_OVER
from tests.support.plants import at, computed, model_file, model_of, write_samples
from tests.support.programs import streamavg
from tests.support.steady_plant import steady_row


def text_of(keys, uncertainties, more=""):
    tags = "".join(
        f'[tags.{name}]\nmethod = "step"\nuncertainty = [{{ name = "e", absolute = {u} }}{more}]\n'
        for name, u in zip("abc", uncertainties, strict=False)
    )
    return f"{tags}[variables.v]\nalternatives = {list('abc'[: len(uncertainties)])}\n{keys}\n"


def row_of(folder, text, **values):
    samples = {name: [(at("00:00"), value, 0)] for name, value in values.items()}
    return computed(model_of(folder, text), samples, "unit", at("00:00"), at("00:15"))[-1]


@pytest.mark.parametrize(
    ("combine", "uncertainties", "values", "value", "uncertainty", "used", "quality"),
    [
        ("first", [1, 2], {"b": 11}, 11, 2, "b", "good"),
        ("mean", [1, 1], {"a": 10, "b": 11}, 10.5, 0.5**0.5, "a, b", "good"),
        ("mean", [3, 1], {"a": 10, "b": 11}, 11, 1, "b", "good"),
        ("optimal", [1, 2], {"a": 10, "b": 11}, 10.2, 0.8**0.5, "a, b", "good"),
        ("optimal", [0, 2], {"a": 10, "b": 11}, 10, 0, "a", "good"),
        ("optimal", [1, 2, 1], {"a": 10, "b": 30, "c": 11}, 10.5, 0.5**0.5, "a, c", "uncertain"),
        ("mean", [1, 1], {"a": 10, "b": 20}, 10, 1, "a", "uncertain"),
        ("mean", [1, 1], {}, None, None, None, "bad"),
    ],
)
def test_combinations(tmp_path, combine, uncertainties, values, value, uncertainty, used, quality):
    row = row_of(tmp_path, text_of(f'combine = "{combine}"', uncertainties), **values)
    assert (row["value"], row["uncertainty"]) == (
        pytest.approx((value, uncertainty)) if values else (None, None)
    )
    assert (row["alternatives"], row["quality"]) == (used, quality)


def test_an_error_that_both_share_cannot_explain_their_difference(tmp_path):
    text = text_of('combine = "mean"', [1, 1], ', { name = "rig", absolute = 10, shared = "rig" }')
    assert row_of(tmp_path, text, a=10, b=14)["reason"] == "the alternatives disagree"
    assert row_of(tmp_path, text.replace(', shared = "rig"', ""), a=10, b=14)["reason"] is None


@pytest.mark.parametrize(("combine", "variances"), [("mean", (12.5, 12.5)), ("optimal", (11, 14))])
def test_inflation_adds_the_least_variance_that_passes(tmp_path, combine, variances):
    # Two values 10 apart pass once their variances add up to 25.
    text = text_of(f'combine = "{combine}"\non_conflict = "inflate"', [1, 1 if combine == "mean" else 2])
    row = row_of(tmp_path, text, a=10, b=20)
    assert row["value"] == pytest.approx(10 + 10 * variances[0] / 25)
    assert row["uncertainty"] == pytest.approx(math.sqrt(variances[0] * variances[1] / 25))
    assert row["quality"] == "uncertain"


def test_a_substitute_counts_as_a_tag_without_data(tmp_path):
    text = '[tags.a]\n[tags.b]\n[constants.k]\nvalue = 7\n[variables.v]\nalternatives = ["a", "k"]\n'
    row = row_of(tmp_path, text + '[variables.w]\nformula = "v + b"', b=1)
    assert (row["value"], row["completeness"], row["quality"]) == (8, 0.5, "uncertain")


def test_another_rate_keeps_its_amount_in_the_first_ones_unit_and_active_time(tmp_path):
    text = '[tags.on]\nmethod = "step"\n[tags.a]\nunit = "t/h"\ntotal = "t"\nactive_when = "on > 0"\n'
    text += '[tags.b]\nunit = "kg/h"\ntotal = "kg"\n[variables.v]\nalternatives = ["a", "b"]\nunit = "t/h"\ntotal = "t"'
    samples = {"on": [(at("00:00"), 1, 0), (at("00:05"), 0, 0)], "b": [(at("00:00"), 4000, 0)]}
    rows = computed(model_of(tmp_path, text), samples, "unit", at("00:00"), at("00:30"))[3::4]
    assert [(row["value"], row["total"], row["active_time"]) for row in rows] == [(12, 1, 300), (None, 0, 0)]


def test_the_store_remembers_what_was_used_and_a_conflict_is_logged(tmp_path):
    write_samples(tmp_path, a=[("00:00", 10)], b=[("00:00", 11), ("00:15", 30)])
    model = model_file(tmp_path, text_of('combine = "mean"', [1, 1]))
    assert "conflict" in streamavg("backfill", model).stderr
    lines = streamavg("query", model, "--period", "unit", "--variable", "v").stdout.splitlines()
    assert lines[1].endswith("from a, b") and lines[2].endswith("from a; the alternatives disagree")


FLOW = 'unit = "t/h"'


@pytest.mark.parametrize("total", ["", 'total = "t"'])
def test_a_later_flow_without_a_total_keeps_its_amount(tmp_path, total):
    row = steady_row(tmp_path, f'alternatives = ["a", "b"]\n{FLOW}\n{total}', {"a": (None, 5), "b": (40, 15)})
    assert (row["value"], row["uncertainty"], row["active_time"]) == (120, 3, 300)


def test_a_later_state_keeps_its_value(tmp_path):
    tags = {"a": (None, 5), "b": (40, 15)}
    row = steady_row(tmp_path, 'alternatives = ["a", "b"]\nunit = "K"', tags, 'unit = "K"')
    assert (row["value"], row["active_time"]) == (40, 300)


@pytest.mark.parametrize(
    ("standby", "total", "quality"),
    [((24, 10), 4, "uncertain"), ((None, 10), 0, "good"), ((3, 15), 0, "good"), ((24, 0), 0, "good")],
)
def test_a_standby_meter_that_runs_while_the_first_is_stopped_is_not_lost(tmp_path, standby, total, quality):
    row = steady_row(tmp_path, f'alternatives = ["a", "b"]\n{FLOW}\ntotal = "t"', {"a": (0, 0), "b": standby})
    assert (row["total"], row["quality"]) == (total, quality)
    assert row["reason"] == (None if quality == "good" else TAKEN_OVER)


@pytest.mark.parametrize(
    ("first", "standby", "quality"),
    [(5, 10, "uncertain"), (5, 5, "good"), (5, 15, "good"), (15, 0.5, "good")],
)
def test_a_changeover_within_an_interval_is_uncertain(tmp_path, first, standby, quality):
    tags = {"a": (24, first), "b": (24, standby)}
    row = steady_row(tmp_path, f'alternatives = ["a", "b"]\n{FLOW}\ntotal = "t"', tags)
    assert (row["total"], row["quality"]) == (pytest.approx(24 * first / 60), quality)


@pytest.mark.parametrize(
    ("readings", "keys", "total", "quality"),
    [
        ([0.02, 0.02, 0.02], "", 0, "good"),
        ([0.03, -0.01, 0.02], "", 0, "good"),
        ([0.02, 0.02, 0.02], "cutoff = 0.1", 0, "good"),
        ([7.9, 8.1, 8], "", 2, "uncertain"),
        ([8, 8, 8], "cutoff = 0.1", 2, "uncertain"),
    ],
)
def test_noise_on_another_alternative_does_not_start_a_stopped_flow(tmp_path, readings, keys, total, quality):
    text = f"""
    [tags]
    burner = {{ method = "step" }}
    valve = {{ method = "step" }}
    a = {{ unit = "t/h", active_when = "burner > 0" }}
    [tags.b]
    method = "step"
    unit = "t/h"
    active_when = "valve > 0"
    uncertainty = [{{ percent = 1 }}]
    {keys}
    [variables]
    v = {{ alternatives = ["a", "b"], unit = "t/h", total = "t" }}
    """
    samples = {"burner": [(at("00:00"), 0, 0)], "valve": [(at("00:00"), 1, 0)]}
    samples["b"] = [(at(f"00:{5 * index:02}"), value, 0) for index, value in enumerate(readings)]
    model = model_of(tmp_path, text)
    row = computed(model, samples, "unit", at("00:00"), at("00:15"))[-1]
    assert (row["total"], row["quality"]) == (pytest.approx(total), quality)
    assert any("taken for noise" in warning for warning in model.warnings) == (not keys)
