"""Laws of totals that need no oracle, on seeded plants with stops, gaps and clock changes."""

import random

import pytest

from streamavg.core.samples import BAD, GOOD
from streamavg.core.times import HOUR, MINUTE, SECOND
from tests.support.plants import at, computed, model_of

METERS = "abcde"
TONNES = {"t/h": 1, "kg/h": 1e-3, "kg/s": 3.6}
# Each night has a clock change in its zone. That of Lord Howe Island is half an hour.
NIGHTS = [
    ("Europe/Stockholm", "2026-03-28T21:00"),
    ("Europe/Stockholm", "2026-10-24T21:00"),
    ("Australia/Lord_Howe", "2026-10-03T12:00"),
]


def plant_of(rng):
    """Returns a model's text, its samples and their range. Each meter X also has the variable X_alone, in t."""
    zone, night = rng.choice(NIGHTS)
    start = at(night)
    end = start + 8 * HOUR
    text = f'[plant]\nunit_time = "{rng.choice([10, 15, 30])}min"\ntimezone = "{zone}"\n'
    text += '[constants.pilot]\nvalue = 0.7\nunit = "t/h"\nuncertainty = [{ percent = 10 }]\n'
    samples = {}
    for name in METERS:
        unit = rng.choice(list(TONNES))
        text += f'[tags.{name}_on]\nmethod = "step"\nmax_gap = "1d"\n'
        text += f'[tags.{name}]\nunit = "{unit}"\nmax_gap = "20min"\nactive_when = "{name}_on > 0"\n'
        text += 'uncertainty = [{ percent = 1 }, { name = "noise", percent = 2, correlation = "random" }]\n'
        text += 'total = "t"\n' * (rng.random() < 0.4) + variable(f"{name}_alone", name)
        samples[f"{name}_on"] = [(t, rng.random() < 0.6, GOOD) for t in stamps(rng, start, end, 40)]
        samples[name] = [
            (t, rng.uniform(-5, 50) / TONNES[unit], BAD if rng.random() < 0.03 else GOOD)
            for t in stamps(rng, start, end, 6)
        ]
    return text, samples, start, end


def stamps(rng, start, end, minutes):
    time = start - HOUR
    while time < end + HOUR:
        yield time
        time += round(rng.expovariate(1 / minutes) * 60) * SECOND + SECOND
        time += 50 * MINUTE * (rng.random() < 0.004)


def variable(name, formula):
    return f'[variables.{name}]\nformula = "{formula}"\nunit = "t/h"\ntotal = "t"\n'


def bracketed(rng, signs):
    """Returns a formula for the signed terms, in a random order and with random brackets."""
    names = rng.sample(list(signs), len(signs))
    if len(names) == 1:
        return "-" * (signs[names[0]] < 0) + names[0]
    cut, sign = rng.randrange(1, len(names)), rng.choice([1, -1])
    left = bracketed(rng, {name: signs[name] for name in names[:cut]})
    right = bracketed(rng, {name: sign * signs[name] for name in names[cut:]})
    return f"{rng.choice([left, f'({left})'])} {'+' if sign > 0 else '-'} ({right})"


def rows_by_variable(folder, text, samples, period, start, end):
    found = {}
    for row in computed(model_of(folder, text), samples, period, start, end):
        found.setdefault(row["variable"], []).append(row)
    return found


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("period", ["unit", "hour", "day"])
def test_the_total_of_a_sum_is_the_sum_of_the_totals_in_any_order_and_bracketing(tmp_path, seed, period):
    rng = random.Random(seed)
    text, samples, start, end = plant_of(rng)
    signs = {name: rng.choice([1, -1]) for name in METERS}
    text += "".join(variable(f"sum{index}", bracketed(rng, signs)) for index in range(4))
    rows = rows_by_variable(tmp_path, text, samples, period, start, end)
    for position, first in enumerate(rows["sum0"]):
        terms = {name: rows[f"{name}_alone"][position] for name in METERS}
        assert first["complete"] == all(term["complete"] for term in terms.values())
        if first["complete"]:
            expected = sum(signs[name] * term["total"] for name, term in terms.items())
            assert first["total"] == pytest.approx(expected, abs=1e-9)
        for index in (1, 2, 3):
            assert rows[f"sum{index}"][position] | {"variable": "sum0"} == pytest.approx(first, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_constant_adds_the_same_wherever_it_is_written(tmp_path, seed):
    rng = random.Random(seed)
    text, samples, start, end = plant_of(rng)
    text += variable("without", " + ".join(METERS))
    for index in range(3):
        text += variable(f"sum{index}", " + ".join(rng.sample([*METERS, "pilot"], len(METERS) + 1)))
    rows = rows_by_variable(tmp_path, text, samples, "day", start, end)
    hours = [(row["active_time"] - row["missing_time"]) / 3600 for row in rows["without"]]
    expected = [row["total"] + 0.7 * own for row, own in zip(rows["without"], hours, strict=True)]
    for index in range(3):
        assert [row["total"] for row in rows[f"sum{index}"]] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(6))
def test_the_greater_and_the_lesser_of_two_flows_add_up_to_both(tmp_path, seed):
    text, samples, start, end = plant_of(random.Random(seed))
    text += variable("extremes", "max(a, b) + min(a, b)") + variable("both", "a + b")
    rows = rows_by_variable(tmp_path, text, samples, "unit", start, end)
    for field in ("total", "total_uncertainty", "active_time"):
        assert [row[field] for row in rows["extremes"]] == pytest.approx([row[field] for row in rows["both"]])


@pytest.mark.parametrize("seed", range(6))
def test_a_failed_meter_changes_no_total_of_three(tmp_path, seed):
    rng = random.Random(seed)
    text, samples, start, end = plant_of(rng)
    failure, names = rng.choice([0, 0.01, 0.5, 3]), ["a_alone", "twin", "failed"]
    for name, factor in (("twin", 1), ("failed", failure)):
        text += variable(name, f"{factor} * a") + "uncertainty = [{ percent = 0.5 }]\n"
    text += f'[variables.voted]\nalternatives = {rng.sample(names, 3)}\nunit = "t/h"\ntotal = "t"\ncombine = "mean"\n'
    samples["a"] = [(time, abs(value) + 1, quality) for time, value, quality in samples["a"]]
    rows = rows_by_variable(tmp_path, text, samples, "hour", start, end)
    assert [row["total"] for row in rows["voted"]] == pytest.approx([row["total"] for row in rows["a_alone"]])
