"""Differential-pressure meters in model files, against ISO 5167-1:2022 Annex E.1 and against fluids."""

import math
import shutil
from pathlib import Path

import pytest
from CoolProp.CoolProp import PropsSI
from fluids.flow_meter import (
    C_Reader_Harris_Gallagher,
    differential_pressure_meter_solver,
    flow_meter_discharge,
)
from pytest import approx
from structlog.testing import capture_logs
from typer.testing import CliRunner

from streamavg.cli.main import build_app
from streamavg.core.times import MINUTE
from streamavg.errors import InputError
from streamavg.process.iso5167 import device_of
from tests.gas.helpers import QUARTER, START, column, rows, tag, variable
from tests.process.helpers import assert_verified, command, first_rows, run, size, table
from tests.support.plants import computed, model_of

IN_FLUIDS = {
    "orifice": "ISO 5167 orifice",
    "isa_1932_nozzle": "ISA 1932 nozzle",
    "long_radius_nozzle": "long radius nozzle",
    "venturi_nozzle": "venturi nozzle",
    "venturi_tube_as_cast": "as cast convergent venturi tube",
    "venturi_tube_machined": "machined convergent venturi tube",
    "venturi_tube_welded": "rough welded convergent venturi tube",
}
DEVICES = [("orifice", taps) for taps in ("corner", "flange", "D and D/2")] + [
    (d, None) for d in list(IN_FLUIDS)[1:]
]
DP = tag("dp", "Pa")
LIQUID = dict.fromkeys(("pressure", "temperature", "isentropic_exponent", "bore_expansion", "pipe_expansion"))
LIQUID |= {"phase": "liquid", "density": "998 [kg/m3]", "viscosity": "1 [mPa*s]"}
STEAM = dict.fromkeys(("density", "viscosity", "isentropic_exponent"))
STEAM |= {"phase": "steam", "pressure": "p", "temperature": "t"}
STEAM_TAGS = tag("p", "bar", size(0.03)) + tag("t", "degC", size(0.5))


def diameter(mm, uncertainty=0):
    return f'{{ value = {mm}, unit = "mm", uncertainty = [{size(uncertainty) if uncertainty else ""}] }}'


def meter(name="q", **changes):
    """The gas meter of Annex E.1, with some keys changed."""
    keys = {
        "device": "orifice", "tappings": "flange", "phase": "gas", "bore": diameter(96.84), "pipe": diameter(193.68),
        "bore_expansion": 0, "pipe_expansion": 0, "differential_pressure": "dp", "pressure": "2 [MPa]",
        "temperature": "20 [degC]", "density": "13.93 [kg/m3]", "viscosity": "1.1145e-5 [Pa*s]",
        "isentropic_exponent": 1.308, "total": "kg",
    }  # fmt: skip
    return table("dp_meters", name, **keys | changes)


def peer(device="orifice", taps="flange", **changes):
    """The flow in kg/h by fluids."""
    state = {
        "D": 0.19368,
        "D2": 0.09684,
        "P1": 2e6,
        "dp": 25760,
        "rho": 13.93,
        "mu": 1.1145e-5,
        "k": 1.308,
    } | changes
    state["P2"] = state["P1"] - state.pop("dp")
    taps = "D" if taps == "D and D/2" else taps
    return 3600 * differential_pressure_meter_solver(meter_type=IN_FLUIDS[device], taps=taps, **state)


def test_annex_e1(tmp_path):
    found = first_rows(
        tmp_path, DP + meter(report='["discharge_coefficient", "expansibility", "reynolds"]'), dp=25760
    )
    c, epsilon, reynolds, flow = (
        found[name]["value"] for name in ("q.discharge_coefficient", "q.expansibility", "q.reynolds", "q")
    )
    assert (round(c, 4), round(reynolds, -3), flow) == (0.6026, 2_282_000, approx(13928.4, rel=1.2e-4))
    assert (round(c, 7), round(epsilon, 7), round(reynolds), round(flow, 3)) == (
        0.6026408,
        0.9963448,
        2282395,
        13929.899,
    )
    assert (found["q"]["quality"], found["q"]["reason"]) == ("good", None)


@pytest.mark.parametrize(
    ("device", "flow"),
    [
        ("venturi_tube_as_cast", 22644.424),
        ("isa_1932_nozzle", 22477.653),
        ("long_radius_nozzle", 22877.198),
        ("venturi_nozzle", 22486.510),
    ],
)
def test_other_devices_on_the_same_gas(tmp_path, device, flow):
    found = first_rows(
        tmp_path, DP + meter(device=device, tappings=None, report='["expansibility"]'), dp=25760
    )
    assert (round(found["q"]["value"], 3), round(found["q.expansibility"]["value"], 7)) == (flow, 0.9919422)


def test_cranes_nozzle_for_water(tmp_path):
    """Crane TP-410, example 7.30, gives a bore of 2.40 in for 225 gal/min. Unrounded it is 2.3975 in."""
    keys = LIQUID | {"density": "62.364 [lb/ft3]", "viscosity": "1.1 [mPa*s]", "tappings": None}
    keys |= {"bore": '{ value = 2.3975, unit = "in" }', "pipe": '{ value = 6.065, unit = "in" }'}
    text = DP + meter(device="long_radius_nozzle", **keys) + variable("volume", "q / q.density", "gallon/min")
    assert first_rows(tmp_path, text, dp=11956)["volume"]["value"] == approx(225, rel=5e-5)


@pytest.mark.parametrize(("device", "taps"), DEVICES)
@pytest.mark.parametrize(("bore", "pipe"), [(25, 55), (210, 300)])
def test_flows_equal_those_of_fluids(tmp_path, device, taps, bore, pipe):
    keys = {"device": device, "tappings": taps, "bore": diameter(bore), "pipe": diameter(pipe)}
    text = DP + meter(**keys) + meter("water", **keys | LIQUID)
    found = rows(model_of(tmp_path, text), dp=[2e5, 4e5])
    for gas, water, dp in zip(found["q"], found["water"], [2e5, 4e5], strict=True):
        same = {"D": pipe / 1000, "D2": bore / 1000, "dp": dp}
        assert gas["value"] == approx(peer(device, taps, **same), rel=1e-8)
        assert water["value"] == approx(
            peer(device, taps, **same, rho=998, mu=1e-3, epsilon_specified=1), rel=1e-8
        )


def steam_by_peers(dp=25000, p=10, t=250, bore=96.84, pipe=193.68, state=None, gain=1):
    """`gain` multiplies ε, which has the same effect as its square on the density."""
    state = state or ("T", t + 273.15)
    rho, mu, sound = (PropsSI(key, "P", p * 1e5, *state, "IF97::Water") for key in "DVA")
    hot = {"D2": bore / 1000 * (1 + 16e-6 * (t - 15)), "D": pipe / 1000 * (1 + 11e-6 * (t - 15))}
    return peer(**hot, dp=dp, P1=p * 1e5, rho=rho * gain**2, mu=mu, k=sound**2 * rho / (p * 1e5))


HOT = STEAM | {"bore_expansion": 16e-6, "pipe_expansion": 11e-6, "measured_at": 15}
UNCERTAIN_STEAM = tag("dp", "Pa", size(40)) + STEAM_TAGS
UNCERTAIN_STEAM += meter(**HOT, bore=diameter(96.84, 0.03), pipe=diameter(193.68, 0.4))


def test_the_budget_of_a_steam_meter_equals_differences_of_the_peers(tmp_path):
    flow, state = steam_by_peers(), {"dp": 25000, "p": 10, "t": 250, "bore": 96.84, "pipe": 193.68}
    expected = {
        "q.discharge_coefficient": flow * 0.005 / 2,
        "q.expansibility": steam_by_peers(gain=1 + 0.035 * 0.025 / 1.30025 / 2) - flow,
    }
    for key, name, u in (
        ("dp", "dp", 40),
        ("p", "p", 0.03),
        ("t", "t", 0.5),
        ("bore", "q.bore", 0.03),
        ("pipe", "q.pipe", 0.4),
    ):
        high, low = (steam_by_peers(**{key: state[key] + sign * u / 10}) for sign in (1, -1))
        expected[f"{name}.u"] = abs(high - low) * 5
    # The effects last, so four intervals have the uncertainty of one.
    found = command("budget", tmp_path, UNCERTAIN_STEAM, "q", dp=[25000] * 4, p=[10] * 4, t=[250] * 4)
    assert found["value"] == approx(flow, rel=1e-8)
    assert {line["name"]: abs(line["contribution"]) for line in found["components"]} == approx(
        expected, rel=1e-4
    )


def test_saturated_steam_and_water_take_their_properties_from_if97(tmp_path):
    text = DP + STEAM_TAGS + meter(**HOT | {"phase": "saturated_steam", "temperature": None})
    text += meter("water", **STEAM | {"phase": "water"})
    # A table with the name of a steam function does not reach the meter.
    text += "[tables.saturated_steam_density]\npoints = [[0, 0], [1, 1]]\n"
    found = first_rows(tmp_path, text, dp=25000, p=10, t=80)
    assert found["q"]["value"] == approx(steam_by_peers(t=179.885632, state=("Q", 1)), rel=1e-8)
    rho, mu = (PropsSI(key, "P", 1e6, "T", 353.15, "IF97::Water") for key in "DV")
    assert found["water"]["value"] == approx(peer(dp=25000, rho=rho, mu=mu, epsilon_specified=1), rel=1e-8)


@pytest.mark.parametrize(
    ("device", "bore", "pipe", "of_c", "of_epsilon"),
    [
        ("orifice", 30, 200, 0.55, 3.5 / 1.308),
        ("orifice", 120, 200, 0.5, 3.5 / 1.308),
        ("orifice", 140, 200, 0.6669, 3.5 / 1.308),
        ("orifice", 25.4, 50.8, 0.5 + 0.9 * 0.25 * 0.8, 3.5 / 1.308),
        ("isa_1932_nozzle", 100, 200, 0.8, 2),
        ("isa_1932_nozzle", 140, 200, 1.0, 2),
        ("long_radius_nozzle", 100, 200, 2, 2),
        ("venturi_nozzle", 100, 200, 1.29375, 4.390625),
        ("venturi_tube_as_cast", 100, 200, 0.7, 4.390625),
        ("venturi_tube_machined", 100, 200, 1, 4.390625),
        ("venturi_tube_welded", 100, 200, 1.5, 4.390625),
    ],
)
def test_the_standards_uncertainties(tmp_path, device, bore, pipe, of_c, of_epsilon):
    taps = "corner" if device == "orifice" else None
    text = DP + meter(device=device, tappings=taps, bore=diameter(bore), pipe=diameter(pipe))
    row = first_rows(tmp_path, text, dp=2e5)["q"]
    assert 200 * row["uncertainty"] / row["value"] == approx(math.hypot(of_c, of_epsilon / 10), rel=1e-3)


@pytest.mark.parametrize(("bore", "dp", "percent"), [(55, 90, 1.0), (55, 1000, 0.5), (50, 130, 0.5)])
def test_a_slow_flow_through_a_wide_orifice_is_more_uncertain(tmp_path, bore, dp, percent):
    text = DP + meter(**LIQUID, tappings="corner", bore=diameter(bore), pipe=diameter(100))
    row = first_rows(tmp_path, text, dp=dp)["q"]
    assert (row["quality"], 200 * row["uncertainty"] / row["value"]) == ("good", approx(percent))


def test_zero_and_slightly_negative_differentials_give_no_flow_even_in_a_cold_line(tmp_path):
    dp, t = [0, -100, 0, -101, 25000, None], [250, 20, None, 250, 20, 250]
    found = rows(model_of(tmp_path, UNCERTAIN_STEAM), dp=dp, p=[10] * 6, t=t)["q"]
    assert [(r["value"], r["total"], r["uncertainty"], r["quality"], r["reason"]) for r in found[:3]] == [
        (0, 0, 0, "good", None)
    ] * 3
    assert [(r["value"], r["complete"]) for r in found[3:]] == [(None, False)] * 3
    assert "below -1 mbar" in found[3]["reason"] and "below saturation" in found[4]["reason"]


def test_runs_that_stop_add_up_as_rates(tmp_path):
    text = tag("dp", "Pa", extra='active_when = "dp > 10"') + tag(
        "other", "Pa", extra='active_when = "other > 10"'
    )
    text += (
        meter(total=None)
        + meter("r", differential_pressure="other")
        + variable("both", "q + r", "kg/h", 'total = "kg"')
    )
    samples = {
        "dp": [(START, 25760, 0), (START + 5 * MINUTE, 0, 0)],
        "other": [(START, 25760, 0), (START + 20 * MINUTE, -3, 0)],
    }
    for own in samples.values():
        own.append((START + 3 * QUARTER, 0, 0))
    found = {
        row["variable"]: row
        for row in computed(model_of(tmp_path, text), samples, "all", START, START + 3 * QUARTER)
    }
    assert (found["q"]["value"], found["q"]["active_time"]) == (approx(peer()), 300)
    assert (found["both"]["total"], found["both"]["complete"]) == (approx(peer() * 25 / 60), True)
    assert found["both"]["quality"] == "good"


@pytest.mark.parametrize(("second", "is_flagged"), [(0, True), (16000, True), (18000, False)])
def test_a_differential_that_varies_within_the_interval_is_flagged(tmp_path, second, is_flagged):
    samples = {"dp": [(START + i * QUARTER // 30, 25760 if i < 15 else second, 0) for i in range(31)]}
    _, row = computed(model_of(tmp_path, DP + meter()), samples, "unit", START, START + QUARTER)
    true = (peer() + (peer(dp=second) if second else 0)) / 2
    assert (row["value"] / true > 1.005) == is_flagged
    assert (row["quality"] == "uncertain") == ("varies so much" in (row["reason"] or "")) == is_flagged


@pytest.mark.parametrize(
    ("changes", "dp", "words"),
    [
        ({}, 1e6, "pressure ratio is below 0.75"),
        ({}, 5e5, None),
        ({}, 0.1, "Reynolds number is below 8,231"),
        ({"bore": diameter(150), "pipe": diameter(200)}, 25760, None),
        ({"bore": diameter(151), "pipe": diameter(200)}, 25760, "ratio is outside 0.1 to 0.75"),
        ({"bore": diameter(12.5), "pipe": diameter(50)}, 25760, None),
        ({"bore": diameter(12.4), "pipe": diameter(50)}, 25760, "bore is below 12.5 mm"),
        ({"bore": diameter(20), "pipe": diameter(49)}, 25760, "outside 50 to 1000 mm"),
        ({"device": "venturi_tube_as_cast", "tappings": None}, 25760, "Reynolds number is above 2,000,000"),
    ],
)
def test_use_outside_the_limits_is_flagged_in_the_row_and_in_all_that_follows(tmp_path, changes, dp, words):
    text = DP + meter(**changes) + variable("heat", "q * 50 [MJ/kg]", "MW")
    text += '[variables.best]\nalternatives = ["q"]\nunit = "kg/h"\n'
    model = model_of(tmp_path, text)
    found = rows(model, dp=[dp, 0])
    for running, stopped in (found[name] for name in ("q", "heat", "best")):
        assert running["value"] > 0 and running["quality"] == ("uncertain" if words else "good")
        assert words in running["reason"] if words else running["reason"] is None
        assert (stopped["quality"], stopped["reason"]) == ("good", None)
    assert rows(model, "all", dp=[dp, 0])["q"][0]["quality"] == found["q"][0]["quality"]


@pytest.mark.parametrize(
    ("device", "taps", "bore", "least"),
    [
        ("orifice", "corner", 0.112, 5000),
        ("orifice", "D and D/2", 0.14, 7840),
        ("orifice", "flange", 0.04, 5000),
        ("orifice", "flange", 0.14, 16660),
        ("isa_1932_nozzle", None, 0.087, 7e4),
        ("isa_1932_nozzle", None, 0.088, 2e4),
    ],
)
def test_the_least_reynolds_number(device, taps, bore, least):
    assert device_of(device, taps, bore, 0.2).reynolds[0] == approx(least)


def test_a_trickle_has_the_coefficient_of_the_least_reynolds_number(tmp_path):
    at_limit = 170_000 * 0.25 * 0.19368 * math.pi * 1.1145e-5 * 0.19368 / 4
    c = C_Reader_Harris_Gallagher(0.19368, 0.09684, 13.93, 1.1145e-5, at_limit, "flange")
    expected = 3600 * flow_meter_discharge(0.19368, 0.09684, 1e-6, 0, 13.93, c)
    with capture_logs() as logs:
        row = first_rows(tmp_path, tag("dp", "Pa", size(10)) + meter(), dp=1e-6)["q"]
    assert (row["value"], row["quality"]) == (approx(expected), "uncertain")
    assert any("within its uncertainty of 0" in entry["event"] for entry in logs)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pressure": "0.2 [bar]"}, "not below the pressure"),
        ({"pressure": "-2 [bar]"}, "not below the pressure"),
        ({"isentropic_exponent": 0}, "isentropic exponent"),
        ({"density": "0 [kg/m3]"}, "not above 0"),
        ({"viscosity": "-1 [Pa*s]"}, "not above 0"),
    ],
)
def test_an_impossible_state_is_missing(tmp_path, changes, words):
    row = first_rows(tmp_path, DP + meter(**changes), dp=25760)["q"]
    assert row["value"] is None and words in row["reason"]


def test_monte_carlo_agrees_near_saturation_and_across_a_stop(tmp_path):
    assert_verified(
        tmp_path, UNCERTAIN_STEAM, "q", dp=[25000, 9000, 0, -5], p=[10] * 4, t=[250, 180, 100, 20]
    )


@pytest.mark.parametrize("device", ["isa_1932_nozzle", "venturi_tube_welded"])
def test_monte_carlo_agrees_on_other_devices(tmp_path, device):
    assert_verified(
        tmp_path, tag("dp", "Pa", size(400)) + meter(device=device, tappings=None), "q", dp=[25000]
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tappings": None}, "tappings: is required for an orifice"),
        ({"phase": None}, "phase: is required"),
        ({"device": "venturi_nozzle"}, "only an orifice"),
        ({"isentropic_exponent": None}, 'isentropic_exponent: is required with phase = "gas"'),
        (LIQUID | {"isentropic_exponent": 1.3}, "is not used"),
        (LIQUID | {"measured_at": 15}, "needs a `temperature`"),
        ({"bore_expansion": None}, "bore_expansion: is required"),
        ({"bore_expansion": 16}, "such as 16e-6"),
        ({"bore": diameter(193.68)}, "must be smaller"),
        ({"bore": '{ value = 90, unit = "kg" }'}, "a length"),
        ({"unit": "m3/h", "total": "m3"}, "divide q by q.density"),
        ({"density": "0.8 [kg/Nm3]"}, "does not fit"),
        ({"differential_pressure": "gauge"}, "pressure difference"),
        ({"differential_pressure": "db"}, "unknown name 'db'"),
        ({"pressure": "gauge"}, "state plant.atmosphere"),
        ({"report": '["reynold"]'}, "did you mean 'reynolds'"),
    ],
)
def test_a_mistake_is_named_once(tmp_path, changes, words):
    with pytest.raises(InputError) as caught:
        model_of(
            tmp_path, DP + tag("gauge", "mbarg") + meter(**changes) + variable("v", "q / q.density", "m3/h")
        )
    assert words in str(caught.value) and "\n" not in str(caught.value)


def test_the_noise_of_a_stopped_line_is_not_flagged(tmp_path):
    samples = {"dp": [(START + i * QUARTER // 30, -30 if i % 2 else 10, 0) for i in range(31)]}
    _, row = computed(model_of(tmp_path, DP + meter()), samples, "unit", START, START + QUARTER)
    assert (row["value"], row["quality"]) == (0, "good")


def test_the_reason_of_a_missing_result_is_that_of_the_missing_operand(tmp_path):
    text = DP + STEAM_TAGS + meter() + variable("heat", "q * steam_enthalpy(p, t)", "MW")
    found = first_rows(tmp_path, text, dp=1e6, p=10, t=20)
    assert "pressure ratio" in found["q"]["reason"] and "below saturation" in found["heat"]["reason"]


def test_a_flow_without_a_total_is_a_rate_too(tmp_path):
    text = tag("dp", "Pa", extra='active_when = "dp > 10"') + tag("x", "kJ/kg", extra='active_when = "x > 0"')
    found = first_rows(tmp_path, text + meter(total=None) + variable("heat", "q * x", "kW"), dp=25760, x=0)
    # A rate that runs needs its factor. A state would be inactive here, and its amount would be lost in silence.
    assert (found["heat"]["value"], found["heat"]["complete"]) == (None, False)


def test_a_differential_without_a_condition_draws_a_warning(tmp_path):
    (warning,) = model_of(tmp_path, DP + meter()).warnings
    assert "give tags.dp an active_when" in warning
    assert not model_of(tmp_path, tag("dp", "Pa", extra='active_when = "dp > 50"') + meter()).warnings


def test_the_errors_of_two_meters_can_be_correlated(tmp_path):
    text = DP + meter(**LIQUID) + meter("r", **LIQUID) + variable("both", "q + r", "kg/h")
    text += '[[correlations]]\nbetween = ["q.discharge_coefficient", "r.discharge_coefficient"]\nr = 1\n'
    row = first_rows(tmp_path, text, dp=25760)["both"]
    assert row["uncertainty"] / row["value"] == approx(0.0025)


def test_the_example_of_the_manual_in_compute_and_in_the_store(tmp_path):
    path = (
        shutil.copytree(Path(__file__).parents[2] / "examples" / "steam_meter", tmp_path / "m") / "model.toml"
    )
    options = (
        "--period",
        "hour",
        "--variable",
        "steam",
        "--from",
        "2026-01-05T06:00",
        "--to",
        "2026-01-05T09:00",
    )
    assert CliRunner().invoke(build_app(), ["backfill", str(path), *options[4:]]).exit_code == 0
    first_hour = sum(
        peer(
            D2=0.09 * (1 + 16e-6 * (t - 20)), D=0.1541 * (1 + 12e-6 * (t - 20)), dp=dp, P1=p,
            **{key: PropsSI(name, "P", p, "T", t + 273.15, "IF97::Water") for key, name in (("rho", "D"), ("mu", "V"))},
            k=1.3,
        )
        for dp, p, t in ((25000, 11.01325e5, 250), (26200, 11.11325e5, 252))
    ) / 2000  # fmt: skip
    for found in (run("compute", path, *options), run("query", path, *options)):
        assert (found[0]["total"], found[2]["total"]) == (approx(first_hour, rel=1e-4), 0)
        assert column(found, "active_time") == [3600, 2400, 0] and set(column(found, "quality")) == {"good"}


@pytest.mark.parametrize(
    ("stopped_pressure", "keys", "is_right"),
    [(2, "", False), (9.7, "", False), (9.99, "", True), (2, 'active_when = "dp > 10"', True)],
)
def test_the_pressure_of_a_stopped_line_puts_the_flow_in_doubt(tmp_path, stopped_pressure, keys, is_right):
    text = tag("dp", "Pa", extra='active_when = "dp > 10"') + tag("p", "bar", extra=keys) + tag("t", "degC")
    stop = START + QUARTER // 2
    samples = {
        "dp": [(START, 25760, 0), (stop, 0, 0)],
        "p": [(START, 10, 0), (stop, stopped_pressure, 0)],
        "t": [(START, 250, 0)],
    }
    found = computed(model_of(tmp_path, text + meter(**STEAM)), samples, "unit", START, START + QUARTER)
    (row,) = (row for row in found if row["variable"] == "q")
    if is_right:
        density, viscosity, sound = (PropsSI(one, "P", 1e6, "T", 523.15, "IF97::Water") for one in "DVA")
        flow = peer(P1=1e6, rho=density, mu=viscosity, k=density * sound**2 / 1e6)
        assert (row["total"], row["quality"]) == (approx(flow / 8, rel=5e-4), "good")
    else:
        assert row["quality"] == "uncertain" and "stopped line" in row["reason"]


PLATE = """
[constants.plate]
value = 96.84
unit = "mm"
uncertainty = [{ name = "u", absolute = 0.05 }]
[[constants.plate.changes]]
from = 2026-01-05T00:15:00
replaced = true
unit = "m"
value = 0.14
"""


def test_a_new_plate_has_the_flow_and_the_uncertainty_of_its_own_bore(tmp_path):
    def figures(text):
        found = rows(model_of(tmp_path, DP + text), dp=[25_000, 25_000])["q"]
        return [(row["value"], row["uncertainty"]) for row in found]

    # The larger plate has a diameter ratio above 0.6, for which the standard gives C a larger uncertainty.
    old, new = (figures(meter(bore=diameter(mm, 0.05)))[0] for mm in (96.84, 140))
    assert figures(PLATE + meter(bore="plate")) == [approx(old), approx(new)]
    budget = command("budget", tmp_path, DP + PLATE + meter(bore="plate"), "q", dp=[25_000, 25_000])
    assert [change["name"] for change in budget["changes"]] == ["plate"]
    assert_verified(tmp_path, DP + PLATE + meter(bore="plate"), "q", dp=[25_000, 25_000])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLATE + meter(bore="plat"), "unknown name 'plat'"),
        (PLATE + meter(bore="dp"), "dp is not a constant"),
        (PLATE.replace("0.14", "0.2") + meter(bore="plate"), "pipe's diameter from 2026-01-05T00:15"),
        (PLATE.replace("0.14", "0") + meter(bore="plate"), "must be above 0 from"),
        (meter(bore='{ valeu = 90, unit = "mm" }'), "did you mean .value"),
    ],
    ids=["unknown", "tag", "too wide", "closed", "misspelt key"],
)
def test_a_wrong_diameter_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        model_of(tmp_path, DP + text)
