"""Water and steam in formulas, against the values of IAPWS R7-97(2012) and against CoolProp."""

import math

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from pytest import approx

import streamavg
from streamavg.model.process import steam
from tests.gas.helpers import column, rows, tag, variable
from tests.process.helpers import ATMOSPHERE, assert_verified, first_rows, size
from tests.support.plants import model_of

UNITS = {"enthalpy": "kJ/kg", "entropy": "kJ/(kg*K)", "density": "kg/m3", "viscosity": "Pa*s"}
IN_COOLPROP = {"enthalpy": ("H", 1e3), "entropy": ("S", 1e3), "density": ("D", 1), "viscosity": ("V", 1)}
U_P, U_T = 0.002, 0.3
STATE = tag("p", "MPa", size(U_P)) + tag("t", "K", size(U_T))


def properties(prefix, operands):
    return STATE + "".join(
        variable(name, f"{prefix}_{name}({operands})", unit) for name, unit in UNITS.items()
    )


def peer(name, p, key, second):
    letter, scale = IN_COOLPROP[name]
    return PropsSI(letter, "P", p * 1e6, key, second, "IF97::Water") / scale


def boiling_point(p):
    return PropsSI("T", "P", p * 1e6, "Q", 0, "IF97::Water")


@pytest.mark.parametrize(
    ("phase", "t", "p", "v", "h", "s", "tolerance"),
    [
        ("water", 300, 3, 0.00100215168, 115.331273, 0.392294792, 5e-9),
        ("water", 300, 80, 0.000971180894, 184.142828, 0.368563852, 5e-9),
        ("water", 500, 3, 0.00120241800, 975.542239, 2.58041912, 5e-9),
        ("steam", 300, 0.0035, 39.4913866, 2549.91145, 8.52238967, 5e-9),
        ("steam", 700, 0.0035, 92.3015898, 3335.68375, 10.1749996, 5e-9),
        ("steam", 700, 30, 0.00542946619, 2631.49474, 5.17540298, 5e-9),
        ("steam", 650, 25.5837018, 0.002, 1863.43019, None, 5e-6),
        ("steam", 1500, 0.5, 1.38455090, 5219.76855, None, 5e-9),
    ],
)
def test_the_verification_values(tmp_path, phase, t, p, v, h, s, tolerance):
    found = first_rows(tmp_path, properties(phase, "p, t"), p=p, t=t)
    assert (1 / found["density"]["value"], found["enthalpy"]["value"]) == approx((v, h), rel=tolerance)
    assert s is None or found["entropy"]["value"] == approx(s, rel=tolerance)


def test_the_verification_values_of_saturation(tmp_path):
    text = (
        STATE
        + variable("ts", "saturation_temperature(p)", "K")
        + variable("ps", "saturation_pressure(t)", "MPa")
    )
    found = rows(model_of(tmp_path, text), p=[0.1, 1, 10, 23], t=[300, 500, 600, 650])
    assert column(found["ts"][:3], "value") == approx([372.755919, 453.035632, 584.149488], rel=5e-9)
    assert column(found["ps"][:3], "value") == approx([0.00353658941, 2.63889776, 12.3443146], rel=5e-9)
    assert "220.64 bar" in found["ts"][3]["reason"] and "373.946 °C" in found["ps"][3]["reason"]


@pytest.mark.parametrize(("phase", "side", "widest"), [("water", -1, 90), ("steam", 1, 400)])
def test_values_and_uncertainties_equal_coolprops_up_to_the_line(tmp_path, phase, side, widest):
    random = np.random.default_rng(1)
    pressures = random.uniform(0.1, 16, 24)
    distances = np.geomspace(1e-5, widest, 24)
    temperatures = np.array([boiling_point(p) for p in pressures]) + side * distances
    found = rows(model_of(tmp_path, properties(phase, "p, t")), p=pressures, t=temperatures)
    for name in UNITS:
        for row, p, t in zip(found[name], pressures, temperatures, strict=True):
            value = peer(name, p, "T", t)
            # Both steps lead away from the line.
            by_p = (peer(name, p - side * 1e-6, "T", t) - value) / 1e-6
            by_t = (peer(name, p, "T", t + side * 1e-4) - value) / 1e-4
            assert row["value"] == approx(value, rel=1e-8)
            assert row["uncertainty"] == approx(math.hypot(by_p * U_P, by_t * U_T), rel=1e-3)


@pytest.mark.parametrize(("phase", "vapour"), [("water", 0), ("steam", 1)])
def test_saturated_states_equal_coolprops(tmp_path, phase, vapour):
    pressures = [0.01, 0.1, 1, 8, 16]
    found = rows(model_of(tmp_path, properties(f"saturated_{phase}", "p")), p=pressures)
    for name in UNITS:
        for row, p in zip(found[name], pressures, strict=True):
            slope = (peer(name, p + 1e-6, "Q", vapour) - peer(name, p - 1e-6, "Q", vapour)) / 2e-6
            assert row["value"] == approx(peer(name, p, "Q", vapour), rel=1e-8)
            assert row["uncertainty"] == approx(abs(slope) * U_P, rel=1e-4)


@pytest.mark.parametrize(
    ("phase", "p", "t"), [("water", 20, 623.15), ("steam", 40, 1073.15), ("water", 100, 273.15)]
)
def test_the_slope_ignores_the_jump_between_two_regions_and_the_edge_of_the_range(tmp_path, phase, p, t):
    text = tag("p", "MPa") + tag("t", "K", size(1)) + variable("h", f"{phase}_enthalpy(p, t)", "kJ/kg")
    heat_capacity = PropsSI("C", "P", p * 1e6, "T", t, "IF97::Water") / 1e3
    assert first_rows(tmp_path, text, p=p, t=t)["h"]["uncertainty"] == approx(heat_capacity, rel=0.01)


def test_each_function_has_one_phase(tmp_path):
    text = (
        STATE
        + variable("water", "water_enthalpy(p, t)", "kJ/kg")
        + variable("steam", "steam_enthalpy(p, t)", "kJ/kg")
    )
    found = rows(model_of(tmp_path, text), p=[1, 1], t=[453.035632 - 0.1, 453.035632 + 0.1])
    assert column(found["water"], "value") == approx([762.2, None], abs=0.05)
    assert column(found["steam"], "value") == approx([None, 2777.4], abs=0.05)
    assert (
        "above saturation" in found["water"][1]["reason"]
        and "below saturation" in found["steam"][0]["reason"]
    )
    assert (found["steam"][0]["quality"], found["steam"][1]["reason"]) == ("bad", None)


def test_the_line_itself_belongs_to_both_phases(tmp_path):
    on_line = "steam_enthalpy(p, saturation_temperature(p)) - water_enthalpy(p, saturation_temperature(p))"
    text = STATE + variable("a", on_line, "kJ/kg")
    text += variable("b", "saturated_steam_enthalpy(p) - saturated_water_enthalpy(p)", "kJ/kg")
    found = first_rows(tmp_path, text, p=1)
    assert found["a"]["value"] == approx(peer("enthalpy", 1, "Q", 1) - peer("enthalpy", 1, "Q", 0))
    assert found["a"]["uncertainty"] == approx(found["b"]["uncertainty"], rel=1e-4)


@pytest.mark.parametrize(
    ("phase", "p", "t"),
    [
        ("water", -1, 300),
        ("water", 0, 300),
        ("water", 101, 300),
        ("water", 1, 272),
        ("steam", 60, 1200),
        ("steam", 1, 1e9),
    ],
)
def test_an_error_code_never_becomes_a_value(tmp_path, phase, p, t):
    row = first_rows(tmp_path, properties(phase, "p, t"), p=p, t=t)["enthalpy"]
    assert (row["value"], row["complete"]) == (None, False) and "outside IAPWS-IF97" in row["reason"]


def test_states_close_to_the_critical_point_are_uncertain(tmp_path):
    text = properties("steam", "p, t") + variable("boiling", "saturated_water_enthalpy(p)", "kJ/kg")
    found = rows(model_of(tmp_path, text), p=[21, 21.5, 23, 24, 23], t=[646, 646, 650, 650, 653])
    assert column(found["enthalpy"], "quality") == ["good", "uncertain", "uncertain", "good", "good"]
    assert column(found["boiling"][:2], "quality") == ["good", "uncertain"]
    assert "critical point" in found["enthalpy"][1]["reason"]


def test_gauge_pressures_and_degrees_are_converted(tmp_path):
    text = ATMOSPHERE + tag("p", "barg") + tag("t", "degF") + variable("h", "steam_enthalpy(p, t)", "MJ/t")
    text += variable("superheat", "t - saturation_temperature(p)", "K")
    found = first_rows(tmp_path, text, p=10 - 1.01325, t=482)
    assert found["h"]["value"] == approx(peer("enthalpy", 1, "T", 523.15))
    assert found["superheat"]["value"] == approx(523.15 - 453.035632)


@pytest.mark.parametrize(("formula", "t"), [("steam_enthalpy(p, t)", 453.1), ("water_enthalpy(p, t)", 453.0)])
def test_monte_carlo_agrees_where_draws_cross_the_line(tmp_path, formula, t):
    assert_verified(tmp_path, STATE + variable("h", formula, "kJ/kg"), "h", p=[1, 1], t=[t, t])


def test_monte_carlo_agrees_on_the_line(tmp_path):
    assert_verified(tmp_path, properties("saturated_steam", "p"), "density", p=[1, 2], t=[0, 0])


def test_a_models_own_names_win(tmp_path):
    text = (
        tag("steam_density", "bar")
        + "[tables.steam_enthalpy]\ninput_unit = 'bar'\npoints = [[0, 0], [10, 50]]\n"
    )
    text += '[variables.x]\nformula = "steam_enthalpy(steam_density) + water_density(2)"\n'

    @streamavg.function
    def water_density(x):
        return 100 * x

    assert (
        rows(model_of(tmp_path, text, functions=[water_density]), steam_density=[4])["x"][0]["value"] == 220
    )


def test_an_installed_function_wins(tmp_path, monkeypatch):
    monkeypatch.setattr(steam, "installed_function_names", lambda: ["steam_enthalpy"])
    own = streamavg.function(lambda x: 2 * x)
    monkeypatch.setattr("streamavg.model.formulas.scope.installed_function", lambda _: own)
    text = '[tags.x]\n[variables.y]\nformula = "steam_enthalpy(x)"\n'
    assert first_rows(tmp_path, text, x=4)["y"]["value"] == 8
