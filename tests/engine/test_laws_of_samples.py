"""Laws of averaging that need no oracle, on seeded random plants with stops, gaps and changes of the clock."""

import random
from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from streamavg.core.samples import BAD, GOOD
from streamavg.core.times import DAY, HOUR, MINUTE, from_datetime
from streamavg.engine.tag_averager import TagAverager
from tests.support.oracle import Oracle
from tests.support.plants import assert_same_rows, at, computed, model_of

# Each clock changes within two days of the date.
CLOCKS = [
    ("Europe/Berlin", "2025-03-29"),
    ("Europe/Berlin", "2025-10-25"),
    ("America/Chicago", "2025-11-01"),
    ("America/Santiago", "2025-09-06"),
    ("Asia/Kolkata", "2025-06-30"),
]
METER = 'total = "t"\nuncertainty = [{ name = "span", percent = 1 }]\n'
SEEDS = range(10)


class Plant:
    def __init__(self, folder, seed, unit_times=("10min", "15min", "1h")):
        self.folder, self.rng = folder, random.Random(seed)
        zone, day = CLOCKS[seed % len(CLOCKS)]
        hour = self.rng.choice([0, 6])
        self.first = datetime.fromisoformat(day).replace(hour=hour, tzinfo=ZoneInfo(zone))
        self.start, self.end = from_datetime(self.first), from_datetime(self.first + timedelta(3))
        self.text = f'[plant]\ntimezone = "{zone}"\nday_start = "{hour:02}:00"\n'
        self.text += f'unit_time = "{self.rng.choice(unit_times)}"\n'

    def times(self, count):
        return sorted(self.rng.sample(range(self.start, self.end, MINUTE), count))

    def rows(self, text, tags, period):
        rows = computed(model_of(self.folder, self.text + text), tags, period, self.start, self.end)
        return [row for row in rows if row["variable"] == "x"]

    def cut_at_random(self, monkeypatch, most_hours):
        def block_end(_, start, end):
            return min(end, start + self.rng.randint(1, most_hours) * HOUR)

        monkeypatch.setattr(TagAverager, "block_end", block_end)


def totals(rows):
    names = (
        "variable",
        "start",
        "end",
        "total",
        "total_uncertainty",
        "missing_time",
        "active_time",
        "quality",
    )
    return [{name: row[name] for name in names} for row in rows]


def logged_again(rng, samples):
    """The samples, with each logged up to five more times before the next."""
    pairs = pairwise(samples)
    return samples + [(rng.randrange(a[0], b[0]), *a[1:]) for a, b in pairs for _ in range(rng.randint(0, 5))]


@pytest.mark.parametrize("seed", SEEDS)
def test_logging_a_held_signal_more_often_changes_no_total(tmp_path, seed):
    plant = Plant(tmp_path, seed)
    rng, held = plant.rng, 'method = "step"\nmax_gap = "7d"\n'
    text = f'[tags.on]\n{held}[tags.x]\n{held}unit = "t/h"\nactive_when = "on > 0.5"\ncutoff = 5\n{METER}'
    tags = {
        "on": [(time, rng.random() < 0.7, GOOD) for time in plant.times(15)],
        "x": [(time, rng.uniform(0, 50), BAD * (rng.random() < 0.1)) for time in plant.times(80)],
    }
    denser = {name: logged_again(rng, samples) for name, samples in tags.items()}
    for period in ("hour", "day"):
        assert_same_rows(plant.rows(text, denser, period), totals(plant.rows(text, tags, period)))


@pytest.mark.parametrize("seed", SEEDS)
def test_logging_a_register_more_often_changes_no_total(tmp_path, seed):
    plant = Plant(tmp_path, seed)
    rng, refresh = plant.rng, plant.rng.choice([10, 15, 60]) * MINUTE
    text = f'[tags.x]\nmethod = "counter"\nunit = "t"\nmax_rate = 60\nrollover = 1000\n{METER}'
    refreshes, true, flow = [], 900.0, 0
    for time in range(plant.start, plant.end + 1, refresh):
        true += flow * refresh / HOUR
        refreshes.append((time, true % 1000, GOOD))
        flow = rng.choice([0, 60, rng.uniform(0, 60)]) if rng.random() < 0.2 else flow
    for samples in (refreshes, logged_again(rng, refreshes)):
        (row,) = plant.rows(text, {"x": samples}, "all")
        assert (row["total"], row["total_uncertainty"]) == approx((true - 900, (true - 900) / 100))
        assert row["quality"] == "good"


@pytest.mark.parametrize("seed", SEEDS)
def test_calendar_amounts_add_up_to_their_rows_and_lack_just_the_time_without_one(
    tmp_path, monkeypatch, seed
):
    plant = Plant(tmp_path, seed, ["1h"])
    interval = ["1d", "1month", "30d"][seed % 3]
    if interval == "1d":
        moments = [plant.first + timedelta(day) for day in range(-3, 6)]
    else:
        moments = [plant.first.replace(month=month, day=1) for month in range(1, 13)]
    bounds = [from_datetime(moment) for moment in moments]
    plant.start, plant.end = bounds[0], bounds[-1]
    spans = [span for span in pairwise(bounds) if plant.rng.random() < 0.8]
    rows = [(start, plant.rng.uniform(0, 50), GOOD) for start, _ in spans]
    plant.cut_at_random(monkeypatch, (plant.end - plant.start) // HOUR // 5)
    text = f'[tags.x]\nmethod = "amount"\nunit = "t"\ninterval = "{interval}"\n{METER}'
    (row,) = plant.rows(text, {"x": rows}, "all")
    assert row["total"] == approx(sum(quantity for _, quantity, _ in rows))
    assert row["missing_time"] * 1e9 == approx(plant.end - plant.start - sum(b - a for a, b in spans))


@pytest.mark.parametrize("seed", SEEDS)
def test_uneven_amounts_add_up_to_their_rows_unless_time_is_estimated(tmp_path, monkeypatch, seed):
    plant = Plant(tmp_path, seed)
    rows = [(time, plant.rng.uniform(0, 50), GOOD) for time in plant.times(100) if time < plant.end - HOUR]
    plant.text += "good_completeness = 1\n"
    plant.cut_at_random(monkeypatch, 30)
    text = (
        f'[tags.x]\nmethod = "amount"\nunit = "t"\ninterval = "{plant.rng.choice([7, 30, 55])}min"\n{METER}'
    )
    (row,) = plant.rows(text, {"x": rows}, "all")
    assert row["total"] == approx(sum(quantity for _, quantity, _ in rows))
    assert (row["estimated_time"], row["complete"]) == (0, False)


@pytest.mark.parametrize("seed", SEEDS)
def test_tickets_add_up_to_their_rows_on_every_day(tmp_path, monkeypatch, seed):
    plant = Plant(tmp_path, seed)
    days = [from_datetime(plant.first + timedelta(day)) for day in range(4)]
    times = plant.rng.choices(plant.times(20) + days + [day - 1 for day in days], k=50)
    tickets = [(time, plant.rng.choice([20, 25, -3.5]), GOOD) for time in times]
    plant.cut_at_random(monkeypatch, 30)
    rows = plant.rows(f'[tags.x]\nmethod = "ticket"\nunit = "t"\n{METER}', {"x": tickets}, "day")
    expected = [sum(weight for time, weight, _ in tickets if a <= time < b) for a, b in pairwise(days)]
    assert [(row["total"], row["complete"]) for row in rows] == [(approx(total), True) for total in expected]


@pytest.mark.parametrize("seed", SEEDS[:5])
def test_quantities_with_every_kind_of_effect_equal_a_brute_force_computation(tmp_path, seed):
    rng, start = random.Random(seed), at("00:00")
    common = 'unit = "t"\ntotal = "t"\ncalibrations = [2026-01-05T00:50:00Z, 2026-01-05T02:20:00Z]\n'
    common += """uncertainty = [
        { name = "noise", SIZE = 2, correlation = "random", dof = 5 },
        { name = "drift", percent = 2, per = "3h", correlation = "calibration" },
        { name = "span", bands = [{ below = 30, percent = 3 }, { percent = 1 }] },
        { name = "wander", SIZE = 1, correlation = "50min" },
    ]\n"""
    text = '[plant]\nunit_time = "30min"\n'
    text += '[tags.amount]\nmethod = "amount"\ninterval = "23min"\n' + common.replace("SIZE", "absolute")
    text += '[tags.ticket]\nmethod = "ticket"\n' + common.replace("SIZE", "absolute")
    text += '[tags.counter]\nmethod = "counter"\nmax_rate = 60\n' + common.replace("SIZE", "percent")
    times = sorted(rng.sample(range(start - HOUR, start + 5 * HOUR, MINUTE), 20))
    rows = [(time, rng.uniform(10, 50), BAD * (rng.random() < 0.08)) for time in rng.choices(times, k=30)]
    register = [(time, 500 + 7 * ((time - start) // (25 * MINUTE)), GOOD) for time in times]
    tags, end = {"amount": rows, "ticket": rows, "counter": register}, start + DAY // 6
    model, oracle = model_of(tmp_path, text), Oracle(text, tags, start, end)
    for period, intervals in (("unit", None), ("all", 8)):
        assert_same_rows(computed(model, tags, period, start, end), oracle.rows(intervals))
