"""A change of units changes nothing physical, on random plants with stops, gaps and a clock change."""

import random

import pytest

from streamavg.core.samples import BAD, GOOD
from streamavg.core.times import HOUR, MINUTE, SECOND
from tests.support.plants import at, computed, model_of

ATMOSPHERE = 96_000.0
POUND, FOOT = 0.45359237, 0.3048
PSI = POUND * 9.80665 / 0.0254**2
# Each unit has its scale and its offset to SI. They are written out here, from NIST Special Publication 811.
UNITS = {
    "mass flow": {"kg/s": (1, 0), "T/H": (1 / 3.6, 0), "kpph": (POUND / 3.6, 0), "t/d": (1 / 86.4, 0)},
    "volume flow": {"m3/h": (1 / 3600, 0), "L/s": (1e-3, 0), "cfm": (FOOT**3 / 60, 0)},
    "mass": {"kg": (1, 0), "t": (1000, 0), "lb": (POUND, 0)},
    "energy": {"MJ": (1e6, 0), "KWH": (3.6e6, 0), "Gcal": (4.1868e9, 0)},
    "power": {"kW": (1e3, 0), "MWth": (1e6, 0), "GJ/h": (1e9 / 3600, 0)},
    "temperature": {"K": (1, 0), "degC": (1, 273.15), "°F": (5 / 9, 459.67 * 5 / 9)},
    "temperature difference": {"K": (1, 0), "degR": (5 / 9, 0)},
    "pressure": {"kPa": (1e3, 0), "barg": (1e5, ATMOSPHERE), "PSIG": (PSI, ATMOSPHERE), "psia": (PSI, 0)},
    "absolute pressure": {"hPa": (100, 0), "bar": (1e5, 0), "mmWC": (9.80665, 0)},
    "fraction": {"%": (0.01, 0), "ppm": (1e-6, 0), "1": (1, 0)},
    "heat capacity": {"kJ/(kg*K)": (1e3, 0), "kcal/kg/degC": (4186.8, 0)},
    "speed": {"rpm": (1 / 60, 0), "rev/s": (1, 0), "Hz": (1, 0)},
}
# A barometer is one more input, with its own completeness. So with one, a gauge pressure must stay a gauge pressure.
GAUGES = ["barg", "PSIG"]
TOTALS = {"mass flow": "mass", "power": "energy"}
# Each tag has its kind and its range in SI.
TAGS = {
    "a": ("mass flow", 0, 9), "b": ("mass flow", 0, 5), "q": ("volume flow", 0.01, 0.1),
    "hot": ("temperature", 330, 400), "cold": ("temperature", 250, 320), "p": ("pressure", 5e4, 9e5),
    "p2": ("pressure", 5e4, 9e5), "x": ("fraction", 0.01, 0.15), "n": ("speed", 1, 20),
}  # fmt: skip
CONSTANTS = {"cp": ("heat capacity", 4190), "t_ref": ("temperature", 288.15), "p_ref": ("pressure", 2e5)}
VARIABLES = {
    "station": ("a + b + meter", "mass flow"),
    "heat": ("station * cp * (hot - cold)", "power"),
    "rise": ("hot - cold", "temperature difference"),
    "middle": ("(hot + cold) / 2", "temperature"),
    "mixed": ("(a * hot + b * cold) / (a + b)", "temperature"),
    "outlet": ("middle + rise / 4", "temperature"),
    "converted": ("q * p / p_ref * t_ref / middle", "volume flow"),
    "drop": ("p - p2", "absolute pressure"),
    "highest": ("max(p, p2, 3 [barg])", "pressure"),
    "pump": ("q * drop / (1 - x)", "power"),
    "dry": ("max(a, b) * (21 [%] - x) / 18 [%]", "mass flow"),
    "dosed": ("n * 0.2 [kg]", "mass flow"),
}
SPREADS = ("uncertainty", "expanded_uncertainty", "std", "confidence", "delta")
LEVELS = ("value", "minimum", "maximum", "first", "last")
AMOUNTS = ("total", "total_uncertainty")
UNCHANGED = ("start", "quality", "complete", "count", "completeness", "active_time", "missing_time")
# The clocks go back at 01:00 UTC.
START, END = at("2026-10-24T22:00"), at("2026-10-25T04:00")


def stamps(rng):
    time = START - HOUR
    while time < END + HOUR:
        time += (
            rng.choices([4 * MINUTE, 11 * MINUTE, 70 * MINUTE], [20, 10, 1])[0] + rng.randrange(60) * SECOND
        )
        yield time


class Plant:
    """The samples and the rules depend on the first seed alone, and the units on the second."""

    def __init__(self, seed, unit_seed):
        self.rng, self.unit_rng = random.Random(seed), random.Random(unit_seed)
        self.has_barometer = seed % 2 == 1
        self.conversions, self.samples = {}, {}
        self.text = "[plant]\ntimezone = 'Europe/Berlin'\nday_start = '02:00'\n"
        self.text += "atmosphere = 'baro'\n" if self.has_barometer else f"atmosphere = {ATMOSPHERE / 1e5}\n"
        self.text += "[tags.on]\nmethod = 'step'\nmax_gap = '3h'\n"
        self.samples["on"] = [(time, float(self.rng.random() < 0.7), GOOD) for time in stamps(self.rng)][::5]
        scale, _ = self.declare("tags", "baro", "absolute pressure")
        self.samples["baro"] = [(time, ATMOSPHERE / scale, GOOD) for time in range(START, END + 1, HOUR)]
        for name, description in TAGS.items():
            self.tag(name, *description)
        self.counter()
        for name, (kind, value) in CONSTANTS.items():
            scale, offset = self.declare("constants", name, kind)
            self.text += f"value = {(value - offset) / scale}\nuncertainty = [{{ absolute = {value / 500 / scale} }}]\n"
        for name, (formula, kind) in VARIABLES.items():
            self.declare("variables", name, kind)
            self.text += f"formula = '{formula}'\n" + "weight = 'station'\n" * (name == "mixed")

    def unit(self, kind):
        unit = self.unit_rng.choice(
            GAUGES if kind == "pressure" and self.has_barometer else list(UNITS[kind])
        )
        return unit, UNITS[kind][unit]

    def declare(self, section, name, kind):
        unit, conversion = self.unit(kind)
        self.text += f"[{section}.{name}]\nunit = '{unit}'\n"
        total_scale = None
        if kind in TOTALS:
            total, (total_scale, _) = self.unit(TOTALS[kind])
            self.text += f"total = '{total}'\n"
        self.conversions[name] = (*conversion, total_scale)
        return conversion

    def tag(self, name, kind, low, high):
        rng, (scale, offset) = self.rng, self.declare("tags", name, kind)
        limits = [(low + share * (high - low) - offset) / scale for share in (0.02, 0.97)]
        self.text += f"method = '{rng.choice(['linear', 'step', 'mean'])}'\nmax_gap = '20min'\nvalid_range = {limits}\n"
        self.text += "active_when = 'on > 0.5'\n" * (rng.random() < 0.4)
        size = (high - low) / 100 / scale
        self.text += f"uncertainty = [{{ absolute = {size}, dof = 8 }}, "
        self.text += f"{{ name = 'noise', absolute = {2 * size}, correlation = 'random' }}]\n"
        self.samples[name] = [
            (time, (rng.uniform(low, high) - offset) / scale, BAD if rng.random() < 0.05 else GOOD)
            for time in stamps(rng)
        ]

    def counter(self):
        unit, (scale, _) = self.unit("mass")
        self.text += (
            f"[tags.meter]\nmethod = 'counter'\nunit = '{unit}'\ntotal = 'kg'\nmax_rate = {2e4 / scale}\n"
        )
        self.text += "uncertainty = [{ percent = 1 }]\n"
        self.conversions["meter"] = (scale / 3600, 0, 1)
        reading, self.samples["meter"] = 0, []
        for time in stamps(self.rng):
            reading += self.rng.uniform(1, 900)
            self.samples["meter"].append((time, reading / scale, GOOD))

    def rows_in_si(self, folder, period):
        model = model_of(folder, self.text)
        # A flow without a total may be drawn beside a factor that stops. That warning is not about units.
        assert [text for text in model.warnings if "has no `total`" not in text] == []
        rows = [row for row in computed(model, self.samples, period, START, END) if row["variable"] != "on"]
        return [self.in_si(row) for row in rows]

    def in_si(self, row):
        scale, offset, total_scale = self.conversions[row["variable"]]
        rules = {
            **dict.fromkeys(SPREADS, (scale, 0)),
            **dict.fromkeys(LEVELS, (scale, offset)),
            **dict.fromkeys(AMOUNTS, (total_scale, 0)),
        }
        converted = {name: None if row[name] is None else row[name] * a + b for name, (a, b) in rules.items()}
        return converted | {name: row[name] for name in ("variable", *UNCHANGED)}


@pytest.mark.parametrize("seed", range(8))
def test_a_change_of_units_changes_nothing_physical(tmp_path, seed):
    period = ("unit", "hour", "day", "all")[seed // 2 % 4]
    one, other = (Plant(seed, 2 * seed + turn).rows_in_si(tmp_path, period) for turn in (0, 1))
    assert {row["variable"] for row in one if row["value"]} >= set(VARIABLES)
    for row, expected in zip(one, other, strict=True):
        for field, value in expected.items():
            same = pytest.approx(value, rel=1e-8, abs=1e-9) if isinstance(value, float) else value
            assert row[field] == same, (row["variable"], row["start"], field)
