import random

import pytest

from streamavg.core.times import HOUR
from streamavg.engine.tag_averager import TagAverager
from tests.support.oracle import Oracle
from tests.support.plants import assert_same_rows, computed, model_of
from tests.support.random_plant import random_plant

SEEDS = range(25)


@pytest.mark.parametrize("seed", SEEDS)
def test_rows_equal_a_brute_force_computation_with_gtc(tmp_path, seed):
    plant = random_plant(seed)
    model, oracle = model_of(tmp_path, plant.text), Oracle(plant.text, plant.samples, plant.start, plant.end)
    per_hour = HOUR // model.calendar.unit_time
    for period, intervals in {
        "unit": None,
        "hour": per_hour,
        "month": 2 * per_hour,
        "all": 4 * per_hour,
    }.items():
        assert_same_rows(
            computed(model, plant.samples, period, plant.start, plant.end), oracle.rows(intervals)
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_any_cutting_and_any_order_of_arrival_give_the_same_rows(tmp_path, monkeypatch, seed):
    plant, rng = random_plant(seed), random.Random(seed)
    model = model_of(tmp_path, plant.text)
    unit = model.calendar.unit_time
    whole = {
        p: computed(model, plant.samples, p, plant.start, plant.end) for p in ("unit", "hour", "day", "all")
    }
    shuffled = {name: rng.sample(samples, len(samples)) for name, samples in plant.samples.items()}
    monkeypatch.setattr(
        TagAverager, "block_end", lambda _, start, end: min(end, start + rng.randint(1, 5) * unit)
    )
    for period, expected in whole.items():
        assert_same_rows(computed(model, shuffled, period, plant.start, plant.end), expected)


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_a_result_does_not_depend_on_the_range_asked_for(tmp_path, seed):
    plant = random_plant(seed)
    model = model_of(tmp_path, plant.text)
    hours = range(plant.start, plant.end, HOUR)
    one_by_one = [
        row for start in hours for row in computed(model, plant.samples, "hour", start, start + HOUR)
    ]
    assert_same_rows(one_by_one, computed(model, plant.samples, "hour", plant.start, plant.end))
