"""`if` and `ratio` on seeded random plants with stops and gaps, against the oracle."""

import random

import pytest

from streamavg.core.times import HOUR
from streamavg.engine.tag_averager import TagAverager
from tests.support.oracle import Oracle
from tests.support.plants import assert_same_rows, computed, model_of
from tests.support.random_plant import random_plant, with_choices_and_ratios


@pytest.mark.parametrize("seed", range(6))
def test_rows_equal_a_brute_force_computation_under_any_cutting(tmp_path, monkeypatch, seed):
    plant, rng = with_choices_and_ratios(random_plant(seed), seed), random.Random(seed)
    model, oracle = model_of(tmp_path, plant.text), Oracle(plant.text, plant.samples, plant.start, plant.end)
    unit = model.calendar.unit_time
    monkeypatch.setattr(
        TagAverager, "block_end", lambda _, start, end: min(end, start + rng.randint(1, 9) * unit)
    )
    for period, intervals in {"unit": None, "hour": HOUR // unit, "all": 4 * HOUR // unit}.items():
        rows = computed(model, plant.samples, period, plant.start, plant.end)
        assert_same_rows(rows, oracle.rows(intervals))
