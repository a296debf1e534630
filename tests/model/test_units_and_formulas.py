import math
from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

import streamavg
from streamavg.core.calendar import Calendar
from streamavg.core.times import MINUTE
from streamavg.errors import InputError
from streamavg.model.parse_time import instant_of
from tests.support.plants import at, computed, model_of


def evaluated(folder, formula, unit=None, more="", functions=(), **tags):
    """The row of a formula on steady tags, each given as (value, unit) with an error of 1 %."""
    text = f"[plant]\natmosphere = 1.0\n[variables.v]\nformula = '{formula}'\n" + f"unit = '{unit}'\n" * bool(
        unit
    )
    for name, (_, own) in tags.items():
        text += f"[tags.'{name}']\nunit = '{own}'\nuncertainty = [{{ name = 'e', percent = 1 }}]\n"
    samples = {name: [(at("00:00"), value, 0)] for name, (value, _) in tags.items()}
    return computed(
        model_of(folder, text + more, functions=functions), samples, "unit", at("00:00"), at("00:15")
    )[-1]


@pytest.mark.parametrize(
    "formula", ["max(a, b) - min(a, b)", "max(a, b) - b", "sqrt((a - b) ** 2)", "(a - b) * m / (2 * m)"]
)
def test_a_difference_is_known_through_functions_and_flows(tmp_path, formula):
    with pytest.raises(InputError, match="is a difference"):
        evaluated(tmp_path, formula, "degC", a=(80, "degC"), b=(20, "degC"), m=(3, "t/h"))


def test_shared_effects_of_one_tag_add_up_and_a_lone_effect_needs_no_name(tmp_path):
    effects = (
        "{ name = 'span', percent = 1, shared = 'rig' }, { name = 'zero', absolute = 2, shared = 'rig' }"
    )
    more = f"[constants.c]\nvalue = 100\nuncertainty = [{effects}, {{ absolute = 4 }}]\n"
    assert evaluated(tmp_path, "c + 0 * a", more=more, a=(1, ""))["uncertainty"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("formula", "unit", "tags", "value", "uncertainty"),
    [
        ("a + b", "t/h", {"a": (1, "kg/s"), "b": (400, "kg/h")}, 4, math.hypot(0.036, 0.004)),
        ("a", "K", {"a": (20, "degC")}, 293.15, 0.2),
        ("a", "degC", {"a": (212, "degF")}, 100, 2.12 / 1.8),
        ("(a + b) / 2", "degC", {"a": (30, "degC"), "b": (40, "degC")}, 35, 0.25),
        ("a + (b - a) * c / (4 * c)", "degC", {"a": (0, "degC"), "b": (8, "degC"), "c": (1, "t")}, 2, 0.02),
        ("max(a, b)", "degC", {"a": (30, "degC"), "b": (200, "K")}, 30, 0.3),
        ("a - b", "degC", {"a": (30, "degC"), "b": (40, "K")}, -10, 0.5),
        ("a / b", None, {"a": (3, "barg"), "b": (200, "kPa")}, 2, math.hypot(0.015, 0.02)),
        ("a - b", "barg", {"a": (3, "barg"), "b": (4000, "mbar")}, -1, 0.05),
        ("1 + a", None, {"a": (50, "%")}, 1.5, 0.005),
        ("log10(a)", None, {"a": (100, "ppm")}, -4, 0.01 / math.log(10)),
        ("sqrt(a / b)", "m/s", {"a": (4, "kPa"), "b": (1, "kg/L")}, 2, 0.01 * math.sqrt(2)),
        ("a ** (1 / 3)", "m", {"a": (8000, "L")}, 2, 0.02 / 3),
        ("-a ** 2 ** -1", None, {"a": (9, "")}, -3, 0.015),
        ("max(a, b)", "kg", {"a": (1, "t"), "b": (900, "kg")}, 1000, 10),
        ("min(a, a)", "t", {"a": (1, "t")}, 1, 0.01),
        ("sqrt(a)", None, {"a": (0, "")}, 0, 0),
        ("sin(a)", None, {"a": (30, "degree")}, 0.5, math.cos(math.pi / 6) * math.pi / 600),
        ("atan2(a, b)", "degree", {"a": (1, "m"), "b": (100, "cm")}, 45, math.degrees(0.01 / math.sqrt(2))),
        ("asin(a) + acos(a)", None, {"a": (0.3, "")}, math.pi / 2, 0),
        ("atan(tan(a)) * cos(0)", None, {"a": (0.3, "")}, 0.3, 0.003),
        ("`FT-101 raw` * 2", None, {"FT-101 raw": (4, "")}, 8, 0.08),
        ("1 / a", None, {"a": (0, "")}, None, None),
        ("1 / (1 / a)", None, {"a": (0, "")}, None, None),
        ("log(a)", None, {"a": (-1, "")}, None, None),
        ("log(a) ** 0", None, {"a": (-1, "")}, None, None),
        (" + ".join(["a"] * 2000), "kg", {"a": (1, "kg")}, 2000, 20),
    ],
    ids=lambda value: str(value)[:20],
)
def test_values_and_uncertainties_by_hand(tmp_path, formula, unit, tags, value, uncertainty):
    row = evaluated(tmp_path, formula, unit, **tags)
    expected = (None, None) if value is None else pytest.approx((value, uncertainty), rel=1e-12, abs=1e-15)
    assert (row["value"], row["uncertainty"]) == expected
    assert row["quality"] == ("bad" if value is None else "good")


TANK = "[tables.tank]\ninput_unit = 'm'\nunit = 'm3'\npoints = [[0, 0], [1, 10], [2, 40]]\n"


@pytest.mark.parametrize(
    ("level", "volume", "slope"), [(50, 5, 10), (150, 25, 30), (100, 10, 20), (200, 40, 30)]
)
def test_a_table_interpolates(tmp_path, level, volume, slope):
    row = evaluated(tmp_path, "tank(h)", "L", TANK, h=(level, "cm"))
    assert (row["value"], row["uncertainty"]) == pytest.approx((1000 * volume, 1000 * slope * level / 1e4))


def test_a_table_never_extrapolates(tmp_path):
    assert evaluated(tmp_path, "tank(h)", "m3", TANK, h=(2.01, "m"))["quality"] == "bad"


@pytest.mark.parametrize("derivatives", [None, lambda t, x: (x * 0.02 * t, 0.01 * t * t)])
def test_a_users_function_gets_its_units_and_sensitivities(tmp_path, derivatives):
    @streamavg.function(argument_units=["degC", None], unit="kg", derivatives=derivatives)
    def mass(t, x):
        return 0.01 * math.pow(t, 2) * x

    row = evaluated(tmp_path, "mass(a, b)", "g", functions=[mass], a=(283.15, "K"), b=(300, "%"))
    assert (row["value"], row["uncertainty"]) == pytest.approx((3000, math.hypot(600 * 2.8315, 30)), rel=1e-8)


def test_a_function_is_found_by_its_entry_point(tmp_path, monkeypatch):
    package = tmp_path / "meters-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: meters\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[streamavg.functions]\nerror_function = math:erf\n")
    monkeypatch.syspath_prepend(tmp_path)
    row = evaluated(tmp_path, "error_function(a)", a=(1, ""))
    assert (row["value"], row["uncertainty"]) == pytest.approx(
        (0.8427007929, 0.02 / math.e / math.sqrt(math.pi))
    )


BERLIN = Calendar(15 * MINUTE, ZoneInfo("Europe/Berlin"), timedelta(hours=6))


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("2026-01-31T07:30:00Z", "2026-01-31T07:30"),
        ("2026-01-31t07:30z", "2026-01-31T07:30"),
        (" 2026-01-31  7:30 ", "2026-01-31T06:30"),
        ("2026-01-31 07:30 UTC", "2026-01-31T07:30"),
        ("2026-01-31T07:30+0200", "2026-01-31T05:30"),
        ("2026-01-31T07:30:00 02:00", "2026-01-31T05:30"),
        ("20260131T073000", "2026-01-31T06:30"),
        ("2026-01-31T24:00", "2026-01-31T23:00"),
        ("2026/1/31 7:30 PM", "2026-01-31T18:30"),
        ("1/31/2026 12:15 am", "2026-01-30T23:15"),
        ("01.02.2026 07:30", "2026-02-01T06:30"),
        ("31-Jan-2026 07:30:00", "2026-01-31T06:30"),
        ("January 31, 2026", "2026-01-31T05:00"),
        ("2026-07-01", "2026-07-01T04:00"),
        ("2026-07", "2026-07-01T04:00"),
        ("2026", "2026-01-01T05:00"),
    ],
)
def test_spellings_of_times(text, utc):
    assert instant_of(text, BERLIN) == at(utc)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("01/02/2026", "day or the month first"),
        ("2026-03-29T02:30", "never"),
        ("2026-10-25T02:30", "twice"),
        ("2026-02-30", "cannot read"),
        ("2026-01-31T24:10", "cannot read"),
        ("9999-01-01", "outside the years"),
    ],
)
def test_times_that_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        instant_of(text, BERLIN)


@pytest.mark.parametrize("name", ["pi", "if", "sum", "max", "steam_enthalpy"])
def test_a_models_own_name_wins_over_a_built_in_word(tmp_path, name):
    assert evaluated(tmp_path, f"2 * {name}", **{name: (3, "")})["value"] == 6


@pytest.mark.parametrize("name", ["pi", "if", "sum", "steam_enthalpy"])
def test_a_models_own_table_wins_over_a_built_in_word(tmp_path, name):
    table = f"[tables.{name}]\npoints = [[0, 0], [10, 50]]\n"
    assert evaluated(tmp_path, f"{name}(a)", more=table, a=(3, ""))["value"] == 15


@pytest.mark.parametrize(("total", "expected"), [("1", 450), ("rev", 450), ("rad", 900 * math.pi)])
def test_the_total_of_a_speed_counts_revolutions(tmp_path, total, expected):
    model = model_of(tmp_path, f"[tags.n]\nunit = 'rpm'\ntotal = '{total}'\n")
    (row,) = computed(model, {"n": [(at("00:00"), 30, 0)]}, "unit", at("00:00"), at("00:15"))
    assert row["total"] == pytest.approx(expected)


def test_a_unit_that_is_not_known_still_serves_as_a_label(tmp_path):
    model = model_of(tmp_path, "[tags.wood]\nunit = 'fm3/h'\ntotal = 'fm3'\n")
    assert model.quantities["wood"].seconds_per_total == 3600 and "only a label" in model.warnings[0]
    with pytest.raises(InputError, match="does not add up"):
        model_of(tmp_path, "[tags.wood]\nunit = 'fm3/h'\ntotal = 'm3'\n")
