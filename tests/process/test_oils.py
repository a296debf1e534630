"""Oils in model files, against the examples of API MPMS 11.1 (2004) and against its equations in GTC."""

import GTC
import numpy as np
import pytest
from pytest import approx

from streamavg.errors import InputError
from streamavg.process.oil import Oil
from tests.gas.helpers import column, rows, tag, variable
from tests.process.helpers import ATMOSPHERE, assert_verified, first_rows, size, table
from tests.support.plants import model_of

TAGS = ATMOSPHERE + tag("rho", "kg/m3", size(0.5)) + tag("t", "degF", size(0.3)) + tag("p", "psig", size(2))
OBSERVED = {
    "base_density": None,
    "observed_density": "rho",
    "observed_temperature": "t",
    "observed_pressure": "p",
}
EXAMPLES = [
    ("crude", 946.918739324112, -27.7, 0, 1.033011591958, 0.305779891997, 1, None),
    ("crude", 1163.463078189300, 301.93, 1500, 0.938051116886, 0.427958509999, 1.006460852301, None),
    ("refined", 936.784387011266, 48.04, -7.3, 1.004858068990, 0.384339609206, 1, None),
    ("crude", 832.048516184234, 80.3, -5, 0.989966310837, 0.567045450015, 1, 823.7),
    ("crude", 663.445062852402, -57.95, 113.5, 1.088429741690, 0.603436540820, 1.000685369884, 722.60825312),
    ("refined", 787.507922593917, 25.3, 267, 1.018381017381, 0.539959363768, 1.001443772976, 803.141),
    ("refined", 770.349794252060, 139, 100, 0.948677079691, 0.910923457238, 1.000911753995, 731.4795152),
]


def oil(**changes):
    keys = {
        "commodity": "crude",
        "base": "60 degF",
        "base_density": "rho",
        "temperature": "t",
        "pressure": "p",
    }
    keys["report"] = '["base_density", "density", "ctl", "cpl", "ctpl"]'
    return table("oils", "o", **keys | changes)


@pytest.mark.parametrize(("commodity", "at_60", "t", "p", "ctl", "fp", "cpl", "observed"), EXAMPLES)
def test_the_standards_examples(tmp_path, commodity, at_60, t, p, ctl, fp, cpl, observed):
    found = first_rows(tmp_path, TAGS + oil(commodity=commodity), rho=at_60, t=t, p=p)
    assert [found[f"o.{name}"]["value"] for name in ("ctl", "cpl", "ctpl")] == approx(
        [ctl, cpl, ctl * cpl], abs=1e-10
    )
    assert Oil("o", commodity).compressibility(np.array(at_60), np.array(t)) == approx(fp, abs=1e-11)
    if observed:
        found = first_rows(tmp_path, TAGS + oil(commodity=commodity, **OBSERVED), rho=observed, t=t, p=p)
        # The standard stops its iteration within 1e-6 kg/m3.
        assert found["o.base_density"]["value"] == approx(at_60, abs=2e-6)
        assert found["o.density"]["value"] == approx(observed)
        # The last example lies so close to the limit of its group that both groups' slopes enter.
        assert found["o.density"]["uncertainty"] == approx(0.5, rel=0.01)


def factors(k, at_60, t, p):
    """CTL and CPL on GTC's numbers."""
    celsius = (t - 32) / 1.8
    terms = (-0.148759, -0.267408, 1.080760, 1.269056, -4.089591, -1.871251, 7.438081, -3.536296)
    t68 = 32 + 1.8 * (celsius - sum(a * (celsius / 630) ** (n + 1) for n, a in enumerate(terms)))
    a = 0.01374979547 / 2 * (k[0] / at_60**2 + k[1] / at_60 + k[2])
    b = (2 * k[0] + k[1] * at_60) / (k[0] + k[1] * at_60 + k[2] * at_60**2)
    shifted = at_60 * (1 + (GTC.exp(a + 0.8 * a * a) - 1) / (1 + (a + 1.6 * a * a) * b))
    alpha, rise = k[0] / shifted**2 + k[1] / shifted + k[2], t68 - 60.0068749
    fp = GTC.exp(-1.9947 + 0.00013427 * t68 + (793920 + 2326 * t68) / shifted**2)
    return GTC.exp(-alpha * rise * (1 + 0.8 * alpha * (rise + 0.01374979547))), 1 / (1 - fp * p / 1e5)


@pytest.mark.parametrize(("base", "base_t"), [("60 degF", 60), ("15 degC", 59), ("20 degC", 68)])
@pytest.mark.parametrize(
    ("commodity", "k", "rho"),
    [
        ("crude", (341.0957, 0, 0), 860),
        ("refined", (192.4571, 0.2438, 0), 740),
        ("refined", (1489.067, 0, -0.0018684), 778),
        ("refined", (330.301, 0, 0), 800),
        ("refined", (103.872, 0.2701, 0), 850),
        ("lubricant", (0, 0.34878, 0), 880),
    ],
)
def test_every_group_and_base_equals_gtc(tmp_path, base, base_t, commodity, k, rho):
    density, t, p = GTC.ureal(rho, 0.5), GTC.ureal(110, 0.3), GTC.ureal(400, 2)
    at_60 = density
    for _ in range(12):
        at_60 = density / factors(k, at_60, base_t, 0)[0]
    ctl, cpl = factors(k, at_60, t, p)
    expected = ctl * cpl * at_60 / density
    found = first_rows(tmp_path, TAGS + oil(commodity=commodity, base=base), rho=rho, t=110, p=400)
    assert found["o.ctpl"]["value"] == approx(expected.x, abs=1e-11)
    assert found["o.ctpl"]["uncertainty"] == approx(expected.u, rel=1e-6)
    assert found["o.base_density"]["value"] == approx(rho, abs=1e-9)


def test_the_step_between_two_groups_does_not_reach_the_uncertainty(tmp_path):
    text = (
        ATMOSPHERE
        + tag("rho", "kg/m3", size(0.5))
        + tag("t", "degF")
        + oil(commodity="refined", pressure=None)
    )
    found = rows(model_of(tmp_path, text), rho=[838.2, 838.3127, 838.4], t=[250] * 3)
    below, between, above = column(found["o.ctl"], "uncertainty")
    assert above * 0.999 < between < below * 1.001


def test_a_tank_in_metric_units_needs_no_atmosphere(tmp_path):
    keys = {"base_density": None, "observed_density": "0.84 [kg/L]", "observed_temperature": "15 [degC]"}
    text = tag("t", "degC") + oil(base="15 degC", pressure=None, **keys)
    found = rows(model_of(tmp_path, text), t=[15, 35])
    # This is the older equation of 1980 for 15 °C, with its K0 of 613.9723.
    rise = 613.9723 / 840**2 * 20
    assert column(found["o.ctpl"], "value") == approx([1, np.exp(-rise * (1 + 0.8 * rise))], abs=1e-5)
    assert found["o.base_density"][1]["value"] == approx(840)


def test_an_api_gravity_is_a_formula(tmp_path):
    text = (
        TAGS + "[tags.api]\nmethod = 'step'\n" + oil(base_density="141.5 / (131.5 + api) * 999.016 [kg/m3]")
    )
    assert first_rows(tmp_path, text, api=17.785, t=-27.7, p=0)["o.ctl"]["value"] == approx(
        1.033011591958, abs=1e-10
    )


def test_states_outside_the_standard_are_missing(tmp_path):
    found = rows(
        model_of(tmp_path, TAGS + oil()),
        rho=[610.6, 1163.5, 610.5, 1163.6, 0.85, 850, 850, 850],
        t=[-58, 302, 60, 60, 60, -58.1, 302.1, 60],
        p=[1500, 1500, 0, 0, 0, 0, 0, 1501],
    )["o.ctpl"]
    assert column(found, "quality") == ["good"] * 2 + ["bad"] * 6
    for row, words in zip(found[2:], ["density"] * 3 + ["temperature"] * 2 + ["pressure"], strict=True):
        assert row["reason"].startswith(f"oil o: the {words}")


def test_monte_carlo_agrees(tmp_path):
    text = TAGS + tag("flow", "m3/h") + oil(commodity="refined", base="15 degC", **OBSERVED)
    text += variable("standard", "flow * o.ctpl", "m3/h", 'total = "m3"')
    assert_verified(tmp_path, text, "standard", rho=[765, 830], t=[90, 120], p=[100, 300], flow=[50, 60])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"base": None}, "base: is required"),
        ({"base_density": None}, "give either"),
        ({"observed_density": "rho"}, "give either"),
        ({"observed_temperature": "t"}, "goes with `observed_density`"),
        (OBSERVED | {"observed_temperature": None}, "observed_temperature: is required"),
        (OBSERVED | {"observed_pressure": None}, "observed_pressure: is required"),
        ({"base_density": "t"}, "oils.o.base_density"),
        ({"report": '["vcf"]'}, "unknown property"),
    ],
)
def test_a_mistake_is_named_once(tmp_path, changes, words):
    with pytest.raises(InputError) as caught:
        model_of(tmp_path, TAGS + oil(**changes) + variable("x", "o.density", "kg/m3"))
    assert words in str(caught.value) and "\n" not in str(caught.value)
