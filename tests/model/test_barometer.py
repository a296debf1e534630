import math

import pytest
from structlog.testing import capture_logs

import streamavg
from streamavg.errors import InputError
from tests.support.plants import at, computed, model_of, write_samples

TAGS = """
[tags.baro]
unit = "hPa"
uncertainty = [{ absolute = 3 }]
[tags.p]
unit = "barg"
uncertainty = [{ absolute = 0.004 }]
[tags.p2]
unit = "kPag"
[tags.vacuum]
unit = "bar"
[constants.limit]
value = 2
unit = "barg"
"""
READINGS = {"baro": 980, "p": 4, "p2": 100, "vacuum": 0.2}


def plant(folder, formula, unit, atmosphere="'baro'"):
    variable = f"[variables.v]\nformula = '{formula}'\nunit = '{unit}'\n"
    return model_of(folder, f"[plant]\natmosphere = {atmosphere}\n{TAGS}{variable}")


def row_of(model, without=()):
    samples = {name: [(at("00:00"), value, 0)] for name, value in READINGS.items() if name not in without}
    return computed(model, samples, "unit", at("00:00"), at("00:15"))[-1]


@pytest.mark.parametrize(
    ("formula", "unit", "value", "uncertainty"),
    [
        ("p", "bar", 4.98, 0.005),
        ("(p + p2) / 2", "kPa", 348, math.hypot(0.2, 0.3)),
        ("vacuum", "mbarg", -780, 3),
        ("limit", "bar", 2.98, 0.003),
        ("max(p2, vacuum)", "bar", 1.98, 0.003),
        ("p / p2", "", 4.98 / 1.98, math.hypot(0.004 / 1.98, 0.003 * 3 / 1.98**2)),
    ],
)
def test_a_gauge_pressure_gets_the_barometer_and_its_uncertainty(tmp_path, formula, unit, value, uncertainty):
    model = plant(tmp_path, formula, unit)
    row = row_of(model)
    assert (row["value"], row["uncertainty"]) == pytest.approx((value, uncertainty))
    assert "baro" in model.tags_of["v"] and row_of(model, without=["baro"])["quality"] == "bad"


@pytest.mark.parametrize(
    ("formula", "unit", "value"),
    [
        ("p - p2", "bar", 3),
        ("0.5 * (p + p2)", "barg", 2.5),
        ("min(p, limit)", "kPag", 200),
        ("p2", "barg", 1),
    ],
)
def test_a_result_in_which_the_barometer_cancels_does_not_need_it(tmp_path, formula, unit, value):
    row = row_of(plant(tmp_path, formula, unit), without=["baro"])
    assert (row["value"], row["quality"]) == (pytest.approx(value), "good")


@pytest.mark.parametrize(
    ("formula", "atmosphere", "words"),
    [
        ("p + baro", "'baro'", 'added twice; write "p"'),
        ("p", "'barro'", "did you mean 'baro'"),
        ("p", "'p2'", "absolute pressure"),
        ("p", "'limit'", "not a tag"),
        ("p", "1013", "in bar, from 0.3 to 2"),
        ("p", "true", "in bar, from 0.3 to 2"),
    ],
)
def test_a_mistake_with_the_barometer_gets_one_message(tmp_path, formula, atmosphere, words):
    with pytest.raises(InputError, match=words) as caught:
        plant(tmp_path, formula, "bar", atmosphere)
    assert "\n" not in str(caught.value)


def test_alternatives_cannot_hide_the_barometer(tmp_path):
    variable = "[variables.v]\nalternatives = ['vacuum', 'limit']\nunit = 'bar'\n"
    with pytest.raises(InputError, match="limit would need the barometer"):
        model_of(tmp_path, f"[plant]\natmosphere = 'baro'\n{TAGS}{variable}")


@pytest.mark.parametrize(("added", "warnings"), [("baro", 1), ("vacuum", 0), ("0.98 [bar]", 1)])
def test_a_computation_warns_of_air_pressure_that_is_added_to_a_gauge_pressure(tmp_path, added, warnings):
    model = plant(tmp_path, f"p + {added}", "bar", atmosphere=1.01325)
    write_samples(tmp_path, **{name: [("00:00", value)] for name, value in READINGS.items()})
    with capture_logs() as logs:
        streamavg.compute(model)
    assert sum("plant.atmosphere may name" in entry["event"] for entry in logs) == warnings
