"""A boiler house whose true totals are known, modelled in the many ways that engineers write.

Three boilers start and stop within intervals. Each meter has a true error of half its standard uncertainty.
"""

import math
import random

import pytest

from streamavg.core.arithmetic.formula import FLOW_OUTLASTS
from streamavg.core.samples import BAD, GOOD
from streamavg.core.times import MINUTE
from tests.support.plants import at, computed, model_of

START, MINUTES = at("00:00"), 8 * 60
# These are the minutes in which each part runs. The two feed pumps take turns.
RUNNING = {
    "on1": range(0, 335),
    "on2": [*range(50, 127), *range(250, 400)],
    "on3": range(95, 218),
    "duty_on": range(0, 240),
    "standby_on": range(240, MINUTES),
}
TAGS = {
    **{f"dp{n}": f'unit = "mbar"\nactive_when = "on{n} > 0"' for n in "12"},
    "idle_dp": 'unit = "mbar"\ncutoff = 0.3',
    **{f"fuel{n}": f'unit = "t/h"\nactive_when = "on{n} > 0"' for n in "123"},
    **{name: f'unit = "t/h"\nactive_when = "{name}_on > 0"' for name in ("duty", "standby")},
    **dict.fromkeys(("water", "line2", "meter_a", "meter_b", "meter_dead", "net"), 'unit = "t/h"'),
    "failing": 'unit = "t/h"\nactive_when = "on2 > 0"',
    "water_rate": 'unit = "t/h"\ntotal = "t"',
    "t_out": 'unit = "degC"\nactive_when = "on2 > 0"',
    "t_in": 'unit = "degC"',
    "ncv": 'unit = "GJ/t"',
    "density": "",
}
CONSTANTS = """
[constants]
k = { value = 10, unit = "t/h" }
design = { value = 100, unit = "mbar" }
cp = { value = 4.2, unit = "kJ/(kg*K)" }
zero = { value = 0, unit = "t/h" }
"""


def truth_at(minute):
    """Returns the true value of each tag. A stopped flow is 0."""
    x = {name: float(minute in running) for name, running in RUNNING.items()}
    swing = 1 + 0.05 * math.sin(minute / 40)
    x |= {"dp1": 64 * swing * x["on1"], "dp2": 36 * swing * x["on2"], "idle_dp": 49 * (minute < 120)}
    x |= {f"fuel{n}": (2 + n) * swing * x[f"on{n}"] for n in (1, 2, 3)}
    x |= {name: 30 * swing * x[f"{name}_on"] for name in ("duty", "standby")}
    x |= dict.fromkeys(("water", "water_rate", "line2", "failing"), 80 * swing * x["on2"])
    x |= dict.fromkeys(("meter_a", "meter_b", "meter_dead"), 20 * swing)
    return x | {"t_out": 110, "t_in": 70, "ncv": 48, "density": 1.1, "net": 5 if minute < 180 else -3}


TRUTH = [truth_at(minute) for minute in range(MINUTES)]


def orifices(x):
    return math.sqrt(x["dp1"]) + math.sqrt(x["dp2"])


def fuel(x):
    return x["fuel1"] + x["fuel2"] + x["fuel3"]


def heat(x):
    return x["water"] * 4.2 * 40 / 1000


TONNES, GIGAJOULES = 'unit = "t/h"\ntotal = "t"', 'unit = "MW"\ntotal = "GJ"'
# Each variable has its formula or keys, its unit, and its true amount per hour.
VARIABLES = {
    "runs": ("k * sqrt(dp1 / design) + k * sqrt(dp2 / design)", TONNES, orifices),
    "common_constant": ("k * (sqrt(dp1 / design) + sqrt(dp2 / design))", TONNES, orifices),
    "common_density": (
        "k * sqrt(density) * (sqrt(dp1 / design) + (dp2 / design) ** 0.5)",
        TONNES,
        lambda x: orifices(x) * math.sqrt(1.1),
    ),
    "corrected": ("k * sqrt(density) * sqrt(dp2 / design)", TONNES, lambda x: math.sqrt(1.1 * x["dp2"])),
    "idle": ("k * sqrt(idle_dp / design)", TONNES, lambda x: math.sqrt(x["idle_dp"])),
    "products": ("fuel1 * ncv + fuel2 * ncv + ncv * fuel3", GIGAJOULES, lambda x: 48 * fuel(x)),
    "factored": ("(fuel1 + fuel2 + fuel3) * ncv", GIGAJOULES, lambda x: 48 * fuel(x)),
    "nested": ("(pair + abs(fuel3)) * ncv", GIGAJOULES, lambda x: 48 * fuel(x)),
    "by_difference": ("fuel1 - (fuel3 - pair) - fuel1 + 2 * fuel3", TONNES, fuel),
    "clamped": ("max(fuel1, zero) + max(zero, fuel2) + max(fuel3, zero)", TONNES, fuel),
    "exported": ("max(net, zero)", TONNES, lambda x: max(x["net"], 0)),
    "least": ("min(net, fuel3)", TONNES, lambda x: min(x["net"], x["fuel3"])),
    "heat_of_rate": ("water_rate * cp * (t_out - t_in)", GIGAJOULES, heat),
    "heat_of_state": ("water * cp * (t_out - t_in)", GIGAJOULES, heat),
    "heat_reordered": ("(t_out - t_in) * cp * abs(water)", GIGAJOULES, heat),
    "feed_added": ("duty + standby", TONNES, lambda x: x["duty"] + x["standby"]),
    "feed_chosen": ('alternatives = ["duty", "standby"]', TONNES, lambda x: x["duty"] + x["standby"]),
    "backed_up": ('alternatives = ["failing", "line2"]', TONNES, lambda x: x["line2"]),
    "voted": (
        'alternatives = ["meter_dead", "meter_a", "meter_b"]\ncombine = "mean"',
        TONNES,
        lambda x: x["meter_a"],
    ),
}
# Only these cannot have the right total. Their rows say so.
AMBIGUOUS = ("heat_of_state", "heat_reordered")


def model_text():
    text = CONSTANTS + "".join(f'[tags.{name}]\nmethod = "step"\n' for name in RUNNING)
    for name, keys in TAGS.items():
        size = "absolute = 0.1" if name in ("t_in", "t_out", "idle_dp") else "percent = 0.5"
        text += f'[tags.{name}]\nmethod = "step"\n{keys}\nuncertainty = [{{ {size} }}]\n'
    text += '[variables.pair]\nformula = "fuel1 + fuel2"\nunit = "t/h"\n'
    for name, (definition, unit, _) in VARIABLES.items():
        keys = definition if "=" in definition else f'formula = "{definition}"'
        text += f"[variables.{name}]\n{keys}\n{unit}\n"
    return text


def readings(name, sign):
    for minute, truth in enumerate(TRUTH):
        error = 0.05 if name in ("t_in", "t_out", "idle_dp") else 0.0025 * truth[name] * (name in TAGS)
        is_dead, has_failed = name == "meter_dead" and minute >= 100, name == "failing" and minute >= 240
        yield (
            START + minute * MINUTE,
            0 if is_dead else truth[name] + sign * error,
            BAD if has_failed else GOOD,
        )


@pytest.fixture(scope="module")
def unit_rows(tmp_path_factory):
    rng, model = random.Random(1), model_of(tmp_path_factory.mktemp("boilers"), model_text())
    samples = {name: list(readings(name, rng.choice([1, -1]))) for name in (*RUNNING, *TAGS)}
    return computed(model, samples, "unit", START, START + MINUTES * MINUTE)


@pytest.mark.parametrize("name", VARIABLES)
def test_the_true_total_lies_within_the_uncertainty_or_the_row_is_not_good(unit_rows, name):
    rows, true_rate = [row for row in unit_rows if row["variable"] == name], VARIABLES[name][2]
    wrong = []
    for index, row in enumerate(rows):
        truth = sum(map(true_rate, TRUTH[15 * index : 15 * index + 15])) / 60
        if abs(row["total"] - truth) > row["total_expanded_uncertainty"] + 1e-12:
            wrong.append((row["start"][11:16], row["quality"], row["reason"]))
    starts_and_stops = ["00:45", "02:00", "04:00", "06:30"] if name in AMBIGUOUS else []
    if name not in (*AMBIGUOUS, "feed_chosen", "voted"):
        assert {row["quality"] for row in rows} == {"good"}
    assert wrong == [(start, "uncertain", FLOW_OUTLASTS) for start in starts_and_stops]
