"""Random plants with changes against GTC, from the sources and from the store."""

import asyncio
import random

import pytest

from streamavg.core.times import DAY, HOUR
from streamavg.engine.tag_averager import TagAverager
from streamavg.recompute.update import Update, apply_update
from streamavg.store.store import Store
from tests.support.oracle_changes import ChangingOracle
from tests.support.plants import MemorySource, assert_same_rows, by_source_name, computed, model_of
from tests.support.random_plant import random_plant, with_changes


@pytest.mark.parametrize("seed", [0, 1, 2, 101, 113, 115])
def test_rows_equal_a_brute_force_computation_under_any_cutting(tmp_path, monkeypatch, seed):
    plant, rng = with_changes(random_plant(seed), seed), random.Random(seed)
    model = model_of(tmp_path, plant.text)
    oracle = ChangingOracle(plant.text, plant.samples, plant.start, plant.end)
    samples, unit = by_source_name(model, plant.samples), model.calendar.unit_time
    expected = {
        "unit": oracle.rows(None),
        "hour": oracle.rows(HOUR // unit),
        "all": oracle.rows(4 * HOUR // unit),
    }
    for period in ("unit", "all"):
        assert_same_rows(computed(model, samples, period, plant.start, plant.end), expected[period])

    def any_end(_, start, end):
        return min(end, start + rng.randint(1, 7) * unit)

    monkeypatch.setattr(TagAverager, "block_end", any_end)
    assert_same_rows(computed(model, samples, "hour", plant.start, plant.end), expected["hour"])

    bounds, now = [plant.start], plant.end + 30 * DAY
    while bounds[-1] < plant.end:
        bounds.append(any_end(None, bounds[-1], plant.end))
    averager = TagAverager(model, {"export": MemorySource(samples)}, for_store=True)
    with Store(model, create=True) as store:
        for index in rng.sample(range(len(bounds) - 1), len(bounds) - 1):
            block = asyncio.run(averager.averages(list(model.tags), *bounds[index : index + 2], now))
            apply_update(store, Update(block, now, "test"))
        for period, rows in expected.items():
            assert_same_rows(
                list(store.rows(list(model.quantities), period, plant.start, plant.end, now)), rows
            )
        # Blocks that are cut in another way say nothing new.
        whole = asyncio.run(averager.averages(list(model.tags), plant.start, plant.end, now))
        assert apply_update(store, Update(whole, now, "again", list(model.quantities))).written == 0
        assert not store.out_of_date()
