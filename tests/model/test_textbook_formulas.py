"""Formulas as engineers copy them. Each gives the right number, is refused with the formula that does, or warns."""

import math
import re

import pytest

from streamavg.errors import InputError
from tests.support.plants import at, computed, model_of

TAGS = {
    "q": (100, "m3/h"), "m": (7200, "kg/h"), "m2": (3, "t/h"), "gas": (1000, "Nm3/h"),
    "p": (4, "barg"), "p2": (1, "barg"), "pa": (5, "bar"), "dp": (250, "mbar"),
    "t": (20, "degC"), "t2": (80, "°C"), "t3": (30, "degC"), "tf": (68, "degF"), "tk": (300, "K"),
    "o2": (9, "%"), "h2o": (12, "vol%"), "eff": (80, "%"), "sulphur": (2, "wt%"), "no": (50, "ppm"),
    "nox": (100, "mg/Nm3"), "ncv": (36, "MJ/Nm3"), "heat": (8, "MW"), "power": (2000, "kW"),
    "n": (30, "rpm"), "torque": (100, "N*m"), "f": (50, "Hz"), "d": (200, "mm"), "angle": (30, "degree"),
    "x": (0.5, ""), "probes": (2, ""),
}  # fmt: skip
CONSTANTS = {
    "p_atm": (1.01325, "bar"), "p_n": (101.325, "kPa"), "t_n": (273.15, "K"), "normal": (1, "Nm3/m3"),
    "cp": (4.2, "kJ/(kg*K)"), "rho": (1000, "kg/m3"), "g": (9.81, "m/s2"), "ef": (56, "t/TJ"),
    "stroke": (2, "L"), "correction": (0.3, "degC"), "air": (21, ""), "hour": (3600, ""), "two": (2, ""),
}  # fmt: skip
NORMAL_FLOW = 100 * 5.01325 / 1.01325 * 273.15 / 293.15


def model_with(folder, formula, unit, before=None, atmosphere=1.01325):
    """`before` is the formula and the unit of a variable w, which the formula may use."""
    words = set(re.findall(r"\w+", f"{formula} {before}")) | {"x"}
    text = f"[plant]\natmosphere = {atmosphere!r}\n"
    text += "".join(f"[tags.{name}]\nunit = '{own}'\n" for name, (_, own) in TAGS.items() if name in words)
    for name, (value, own) in CONSTANTS.items():
        text += f"[constants.{name}]\nvalue = {value}\nunit = '{own}'\n" * (name in words)
    if before:
        text += "[variables.w]\nformula = '{}'\nunit = '{}'\n".format(*before)
    return model_of(folder, f"{text}[variables.v]\nformula = '{formula}'\nunit = '{unit}'\n")


def value_of(model):
    samples = {name: [(at("00:00"), value, 0)] for name, (value, _) in TAGS.items()}
    return computed(model, samples, "unit", at("00:00"), at("00:15"))[-1]["value"]


def short(value):
    return value[:45] if isinstance(value, str) else ""


@pytest.mark.parametrize(
    ("formula", "unit", "mended", "value"),
    [
        # Gas volume conversion and other offsets
        (
            "q * normal * (p + p_atm) / p_n * t_n / (t + t_n)", "Nm3/h",
            "q * normal * p / p_n * t_n / t", NORMAL_FLOW,
        ),
        ("(1013 [mbar] + p) / p_n", "", "p / p_n", 5.01325 / 1.01325),
        ("p + 14.7 [psi]", "bar", "p", 5.01325),
        ("pa - p_atm", "barg", "pa", 3.98675),
        ("t + 273 [K]", "K", "t", 293.15),
        ("tf + 459.67 [degR]", "K", "tf", 293.15),
        ("tk - t_n", "degC", "tk", 26.85),
        ("1 - (t + t_n) / (t2 + t_n)", "", "1 - t / t2", 60 / 353.15),
        ("((t + t_n) + (t2 + t_n)) / 2", "K", "(t + t2) / 2", 323.15),
        ("sqrt((t + t_n) / t_n)", "", "sqrt(t / t_n)", math.sqrt(293.15 / 273.15)),
        ("t * 9 / 5", "degF", "t", 68),
        # Reference oxygen, and dry to wet
        ("nox * (21 - 3) / (21 - o2)", "mg/Nm3", "nox * (21 [%] - 3 [%]) / (21 [%] - o2)", 150),
        ("nox * 18 / (21 - o2)", "mg/Nm3", "nox * 18 [%] / (21 [%] - o2)", 150),
        ("nox * 18 / (21 [%] - o2)", "mg/Nm3", "nox * 18 [%] / (21 [%] - o2)", 150),
        ("20.9 / (20.9 - o2)", "", "20.9 [%] / (20.9 [%] - o2)", 20.9 / 11.9),
        ("100 * o2 / (21 - o2)", "%", "o2 / (21 [%] - o2)", 75),
        ("1 / (1 - o2 / 21)", "", "1 / (1 - o2 / 21 [%])", 1.75),
        ("nox * (100 - h2o) / 100", "mg/Nm3", "nox * (100 [vol%] - h2o)", 88),
        ("nox * 100 / (100 - h2o)", "mg/Nm3", "nox / (100 [vol%] - h2o)", 100 / 0.88),
        ("nox / (1 - h2o / 100)", "mg/Nm3", "nox / (1 - h2o)", 100 / 0.88),
        ("1 - h2o / 100 - o2 / 100", "", "1 - h2o - o2", 0.79),
        ("21 - o2 / (1 - h2o)", "%", "21 [%] - o2 / (1 - h2o)", 21 - 9 / 0.88),
        ("max(o2, 11)", "%", "max(o2, 11 [%])", 11),
        ("no - 20", "ppm", "no - 20 [ppm]", 30),
        ("21 * (1 - x)", "%", "21 [%] * (1 - x)", 10.5),
        ("11", "%", "11 [%]", 11),
        # Percentages
        ("m * sqrt(o2 / 100)", "kg/h", "m * sqrt(o2)", 2160),
        ("heat / (gas * ncv) * 100", "%", "heat / (gas * ncv)", 80),
        ("100 * power / heat", "%", "power / heat", 25),
        ("(1 - power / heat) * 100", "%", "(1 - power / heat)", 75),
        ("100 - 100 * power / heat", "%", "1 - power / heat", 75),
        ("100 - eff", "%", "100 [%] - eff", 20),
        ("m * sulphur / 100 * 2", "t/h", "m * sulphur * 2", 0.288),
        ("0.01 * eff * heat", "MW", "eff * heat", 6.4),
        ("gas * no / 1e6", "Nm3/h", "gas * no", 0.05),
        ("no / 10000", "%", "no", 0.005),
        # Heat meters, pumps, and conversions of time and prefixes
        ("m * cp * (t2 - t) / 3600", "kW", "m * cp * (t2 - t)", 504),
        ("m / hour * cp * (t2 - t) / 1000", "MW", "m * cp * (t2 - t)", 0.504),
        ("q * rho * cp * (t2 - t) / (3.6 * 10**6)", "MW", "q * rho * cp * (t2 - t)", 7),
        ("q * rho * g * 36 [m] / 3.6e6 / (eff / 100)", "kW", "q * rho * g * 36 [m] / eff", 9.81 / 0.8),
        ("gas * ncv * ef * 1e-6", "t/h", "gas * ncv * ef", 2.016),
        ("gas * ncv * 0.2778 / 1000", "MW", "gas * ncv", 10),
        ("gas * nox / 1000000", "kg/h", "gas * nox", 0.1),
        ("m / 1000 + m2", "t/h", "m + m2", 10.2),
        ("m / 3600 - 0.5 * m / 3600", "kg/s", "m - 0.5 * m", 1),
        ("pi / 4 * (d / 1000) ** 2", "m2", "pi / 4 * d ** 2", math.pi / 100),
        ("sqrt(2 * dp * 100 / rho)", "m/s", "sqrt(2 * dp / rho)", math.sqrt(50)),
        ("sin(angle * pi / 180)", "", "sin(angle)", 0.5),
        ("no * 2.05 [mg/Nm3]", "mg/Nm3", "no * 2.05 [mg/Nm3/ppm]", 102.5),
        # Speeds
        ("2 * pi * n * torque / 60", "W", "n * torque", 100 * math.pi),
        ("2 * 3.1416 * n * torque", "W", "n * torque", 100 * math.pi),
        ("torque * n / 9550", "kW", "torque * n", math.pi / 10),
        ("n * stroke * 60", "L/h", "n * stroke", 3600),
        ("pi * d * n / 60", "m/s", "0.5 * d * n", math.pi / 10),
        ("f * 60 / 2", "rpm", "f / 2", 1500),
    ],
    ids=short,
)  # fmt: skip
def test_a_second_conversion_is_refused_with_the_formula_that_is_right(
    tmp_path, formula, unit, mended, value
):
    with pytest.raises(InputError) as caught:
        model_with(tmp_path, formula, unit)
    assert str(caught.value).endswith(f'; write "{mended}"')
    assert value_of(model_with(tmp_path, mended, unit)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("formula", "unit", "before", "words"),
    [
        ("t + correction", "degC", None, "state its unit as K"),
        ("t + correction", "K", None, "offset of its unit twice"),
        ("t + 0.3 [degC]", "degC", None, r"write 0.3 \[K\]"),
        ("p + 0.2 [barg]", "barg", None, r"write 0.2 \[bar\]"),
        ("t + t2", "K", None, "offset of its unit twice"),
        ("q * t_n / (t + correction)", "m3/h", None, "offset of its unit twice"),
        ("-p", "barg", None, "its offset too"),
        ("t + 273.15", "K", None, "leave 273.15 out"),
        ("p + 1.013", "bar", None, "leave 1.013 out"),
        ("max(m, 0)", "kg/h", None, r"such as 0 \[kg/h\]"),
        ("air - o2", "%", None, 'give air unit = "%"'),
        ("sulphur", "mol%", None, "by mass is no fraction by volume"),
        ("sulphur + h2o", "%", None, "by mass is no fraction by volume"),
        ("w", "mol%", ("o2 + sulphur", "%"), "by mass is no fraction by volume"),
        ("w + t_n", "K", ("t", "K"), 'write "w"'),
        ("(w + p_atm) / p_n", "", ("(p + p2) / 2", "kPa"), 'write "w / p_n"'),
        ("p + w", "bar", ("p_atm", "mbar"), 'write "p"'),
        ("w", "barg", ("pa - p_atm", "bar"), "take p_atm out of the formula of w"),
        ("w", "degC", ("t + t2", "K"), "offset of its unit twice"),
        ("21 - w", "", ("o2 / (1 - h2o)", ""), r'write "21 \[%\] - w"'),
        ("w - o2", "%", ("20 + 1", ""), 'give w unit = "%"'),
        ("w", "%", ("x * 100", ""), "take 100 out of the formula of w"),
        ("21 % - o2", "%", None, r"as in 21 \[%\]"),
        ("o2 [%]", "%", None, "the unit of a number"),
        ("2 [kgg]", "kg", None, "did you mean 'kg'"),
    ],
    ids=short,
)
def test_a_refusal_names_the_mend(tmp_path, formula, unit, before, words):
    with pytest.raises(InputError, match=words):
        model_with(tmp_path, formula, unit, before)


@pytest.mark.parametrize(
    ("formula", "unit", "before", "value"),
    [
        ("(t + t2) / 2", "degC", None, 50),
        ("(t + t2) / two", "degC", None, 50),
        ("(t + t2) / probes", "degC", None, 50),
        ("w / 2", "degC", ("t + t2", "K"), 50),
        ("0.25 * t + 0.75 * t2", "degC", None, 65),
        ("t + t2 - t3", "degC", None, 70),
        ("t + t2 - tk", "degC", None, 73.15),
        ("t + w", "degC", ("t2 - t3", "K"), 70),
        ("(t + t_n) / 2", "degC", None, 10),
        ("t + 0.3 [K]", "degC", None, 20.3),
        ("0 [degC] + 1.02 * (t - 0 [degC])", "degC", None, 20.4),
        ("m * cp * t2 - m * cp * t", "kW", None, 504),
        ("sqrt(1.4 * 287 [J/kg/K] * t)", "m/s", None, math.sqrt(1.4 * 287 * 293.15)),
        ("gas * h2o", "Nm3/h", None, 120),
        ("max(t, -5 [degC]) - -5 [degC]", "K", None, 25),
        ("m * cp * (t - t_n)", "kW", None, 168),
        ("m * cp * ((t + t2) / 2 - t3)", "kW", None, 168),
        ("(t2 + t_n) - (t + t_n)", "K", None, 60),
        ("(m * t + m2 * t2) / (m + m2)", "degC", None, (7.2 * 20 + 3 * 80) / 10.2),
        ("(t2 - t) / (t2 + t)", "", None, 60 / 646.3),
        ("t * (p / p2) ** 0.286", "degC", None, 293.15 * (5.01325 / 2.01325) ** 0.286 - 273.15),
        ("2 / 3 * (p + p2 - p * p2 / (p + p2))", "bar", None, 2 / 3 * (7.0265 - 5.01325 * 2.01325 / 7.0265)),
        ("p - p_atm", "bar", None, 4),
        ("8 * (p + p2) / 2", "bar", None, 8 * 3.51325),
        ("two * w", "K", ("(t + t2) / 2", "K"), 646.3),
        ("p - 1 [atm]", "barg", None, 2.98675),
        ("pa + p_atm", "bar", None, 6.01325),
        ("p + 0.5 [bar]", "barg", None, 4.5),
        ("nox * 18 / (21 - 100 * o2)", "mg/Nm3", None, 150),
        ("nox * 0.18 / (0.21 - o2)", "mg/Nm3", None, 150),
        ("1 - eff", "%", None, 20),
        ("100 * power / heat", "", None, 25),
        ("w / 100", "%", ("x * 100", ""), 50),
        ("100 * eff", "", None, 80),
        ("100 * x - 100 * o2", "", None, 41),
        ("100 - 100 * eff", "", None, 20),
        ("2 * pi * f * torque", "W", None, 10_000 * math.pi),
        ("21 + power / heat", "", None, 21.25),
        ("12 * x / eff", "", None, 7.5),
        ("m * 1000 [1]", "t/h", None, 7200),
        ("m * 0.1 [%]", "t/h", None, 0.0072),
        ("m / 1000", "kg/h", None, 7.2),
        ("m * sulphur * 64 / 32", "kg/h", None, 288),
        ("h2o * 18 / 29", "wt%", None, 12 * 18 / 29),
        ("h2o + no", "mol%", None, 12.005),
        ("no * 46 [g/mol] / 22.4 [Nl/mol]", "mg/Nm3", None, 50 * 46 / 22.4),
        ("max(m2 - m, 0 [t/h])", "t/h", None, 0),
        ("n * stroke", "L/min", None, 60),
        ("eff * n * rho * stroke", "kg/min", None, 48),
        ("n * (d ** 2 * 50 [mm])", "L/min", None, 60),
        ("(p - p2) * stroke * n", "W", None, 300),
        ("w * stroke", "L/min", ("n / 2", "rpm"), 30),
        ("n * 2 [L/rev]", "L/min", None, 60),
        ("n * stroke / 6.283185307", "L/min", None, 60),
        ("q / n", "L", None, 100_000 / 1800),
        ("q / n", "L/rev", None, 100_000 / 1800),
        ("q / (n * stroke)", "", None, 100_000 / 3600),
        ("n * torque", "W", None, 100 * math.pi),
        ("power / n", "N*m", None, 2e6 / math.pi),
        ("n * d / 2 / 1 [rad]", "m/s", None, math.pi / 10),
        ("n * 2 [m] / 1 [rev]", "m/s", None, 1),
        ("n", "Hz", None, 0.5),
        ("n", "rad/s", None, math.pi),
        ("(n / 60 [rpm]) ** 2", "", None, 0.25),
    ],
    ids=short,
)
def test_a_right_formula_loads_without_a_word(tmp_path, formula, unit, before, value):
    model = model_with(tmp_path, formula, unit, before)
    # The hint at `ratio` is about periods, and casts no doubt on the formula.
    assert [warning for warning in model.warnings if "ratio of the two totals" not in warning] == []
    assert value_of(model) == pytest.approx(value)


@pytest.mark.parametrize(
    ("formula", "unit", "words", "value"),
    [
        ("p + 1 [bar]", "bar", "plant.atmosphere may name a barometer's tag", 6.01325),
        ("p + 0.965 [bar]", "bar", "close to the atmosphere", 5.97825),
        ("p + 1.019 [bar]", "bar", "close to the atmosphere", 6.03225),
        ("o2 + 1.01", "", "write 1.01 [%]", 1.1),
        ("9.9 - o2", "", "write 9.9 [%]", 9.81),
        ("min(eff, 100)", "%", "write 100 [%]", 80),
        ("1.02 * t", "degC", "its offset too", 1.02 * 293.15 - 273.15),
        ("m * cp * t", "kW", "write (t - 0 [degC])", 8.4 * 293.15),
        ("1.02 * t + 0.3 [K]", "degC", "0 [degC] + 1.02 * (x - 0 [degC])", 1.02 * 293.15 - 272.85),
        ("1 + 0.004 [1/K] * t", "", "write (t - 0 [degC])", 1 + 0.004 * 293.15),
        ("m * h2o", "kg/h", "fraction by volume", 864),
        ("3", "%", "it is 300 %", 300),
        ("p * q", "kW", "write (p - 0 [barg])", 501.325 / 36),
        ("p / (rho * g)", "m", "write (p - 0 [barg])", 501.325 / 9.81),
        ("m * 0.001", "t/h", "a real factor needs a unit", 0.0072),
        ("m * 3150 / 1000", "t/h", "a real factor needs a unit", 22.68),
        ("m * x / 1000", "t/h", "a real factor needs a unit", 0.0036),
        ("q * (p - p2) / 36", "kW", "a real factor needs a unit", 300 / 36 / 36),
        ("m2 * 8760", "t/yr", "a real factor needs a unit", 3 * 8760 * 8766),
        ("f * torque", "W", "lacks the 2π", 5000),
        ("m * cp * (t2 - t) / 3600", "GJ/h", "looks like a conversion", 1.8144 / 3600),
        ("n * d", "m/s", "counts as 2π", math.pi / 5),
        ("n", "1/s", "taken as rad/s", math.pi),
    ],
    ids=short,
)
def test_a_doubtful_formula_warns_and_is_computed_as_written(tmp_path, formula, unit, words, value):
    model = model_with(tmp_path, formula, unit)
    (warning,) = model.warnings
    assert "variables.v.formula" in warning and words in warning
    assert value_of(model) == pytest.approx(value)


@pytest.mark.parametrize(
    ("added", "outcome"),
    [
        (0.9, "refused"),
        (0.9044, "refused"),
        (0.9046, "warned"),
        (0.856, "warned"),
        (0.854, "silent"),
        (1.018, "refused"),
    ],
)
def test_the_limits_for_the_plants_own_atmosphere(tmp_path, added, outcome):
    try:
        warnings = model_with(tmp_path, f"p + {added} [bar]", "bar", atmosphere=0.9).warnings
    except InputError:
        assert outcome == "refused"
    else:
        assert outcome == ("warned" if warnings else "silent")


def test_ten_is_the_least_number_that_is_surely_a_percentage(tmp_path):
    with pytest.raises(InputError, match=r"10 \[%\] - o2"):
        model_with(tmp_path, "10 - o2", "%")
