"""What version 0.1.0 computed rightly still loads, and gives the same figures."""

import pytest

from streamavg.errors import InputError
from tests.support.plants import at, computed, model_of


def hour_of(folder, unit, formula, result_unit, total=None):
    """Returns the model, and its variable's row for an hour in which x is 6."""
    text = f"[tags.x]\nunit = '{unit}'\n[variables.v]\nformula = '{formula}'\nunit = '{result_unit}'\n"
    model = model_of(folder, text + (f"total = '{total}'\n" if total else ""))
    samples = {"x": [(at("00:00"), 6, 0), (at("01:00"), 6, 0)]}
    return model, computed(model, samples, "hour", at("00:00"), at("01:00"))[-1]


@pytest.mark.parametrize("unit", ["mvar", "mVAr", "kgpm", "mcm", "MM3", "MMBTUs", "kmmbtu", "gpms", "MA"])
def test_a_unit_that_is_not_converted_loads(tmp_path, unit):
    _, row = hour_of(tmp_path, f"{unit}/h", "2 * x", f"{unit}/d", total=unit)
    assert (row["value"], row["total"]) == pytest.approx((288, 12))


@pytest.mark.parametrize(
    ("unit", "other", "value"),
    [("mvar", "mVAR", 6), ("daL", "L", 60), ("megameter", "km", 6000), ("kSt", "St", 6000)],
)
def test_a_conversion_that_is_no_guess_is_made(tmp_path, unit, other, value):
    assert hour_of(tmp_path, unit, "x", other)[1]["value"] == pytest.approx(value)


@pytest.mark.parametrize(("unit", "other"), [("mvar", "kvar"), ("kgpm", "kg/h"), ("kgpm", "gpm")])
def test_a_conversion_that_is_a_guess_is_refused(tmp_path, unit, other):
    with pytest.raises(InputError, match="does not fit"):
        hour_of(tmp_path, unit, "x", other)


@pytest.mark.parametrize(("unit", "total", "value"), [("U/min", "U", 360), ("mol %", "mol %*h", 6)])
def test_a_total_that_is_written_like_its_rate_adds_up(tmp_path, unit, total, value):
    assert hour_of(tmp_path, unit, "x", unit, total)[1]["total"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("unit", "formula", "result_unit", "value"),
    [
        ("%", "x * 44.01 / 100.09", "", 0.06 * 44.01 / 100.09),  # the molar mass of limestone
        ("t/h", "x * 998.2", "kg/h", 6000 * 998.2),
        ("t/h", "x * 999.97", "kg/h", 6000 * 999.97),
        ("t/h", "x * 24", "t/d", 6 * 24 * 24),  # 24 like furnaces
        ("L/min", "x * 60", "L/h", 6 * 60 * 60),
        ("kg/s", "x * 3.6", "t/h", 6 * 3.6 * 3.6),
        ("t/h", "x * 0.278", "kg/s", 6 * 0.278 / 3.6),
        ("kg/h", "x * 2.2046", "lb/h", 6 * 2.2046 / 0.45359237),
        ("kg/h", "x / 3605", "kg/s", 6 / 3605 / 3600),
    ],
)
def test_a_factor_that_may_be_near_a_conversion_by_chance_only_warns(
    tmp_path, unit, formula, result_unit, value
):
    model, row = hour_of(tmp_path, unit, formula, result_unit)
    assert row["value"] == pytest.approx(value) and "twice" in model.warnings[0]


@pytest.mark.parametrize(
    ("unit", "formula", "result_unit", "quality"),
    [
        ("t/h", "x * 24", "t/d", "uncertain"),
        ("GJ/h", "x / 3.6", "MW", "uncertain"),
        ("kg/h", "x * 0.001", "t/h", "uncertain"),
        ("GJ/h", "x * 0.278", "MW", "uncertain"),
        ("GJ/h", "x * 0.28", "MW", "good"),
        ("t/h", "x * 24 [1]", "t/d", "good"),
        ("t/h", "x * 24", "t/h", "good"),
        ("t/h", "x * 998.2", "kg/h", "good"),
    ],
)
def test_rows_are_uncertain_if_a_bare_factor_is_the_conversion(tmp_path, unit, formula, result_unit, quality):
    assert hour_of(tmp_path, unit, formula, result_unit)[1]["quality"] == quality


def test_a_near_match_does_not_hide_the_conversion_itself(tmp_path):
    with pytest.raises(InputError, match=r'write "x / 100.09"'):
        hour_of(tmp_path, "%", "x / 100.09 / 100", "")
