"""Random plants with conditions, transforms, spans, delays and values held backwards, against GTC."""

import random
from contextlib import closing

import pytest

from streamavg.core.times import HOUR, MINUTE
from streamavg.engine.tag_averager import TagAverager
from tests.support.driven import DrivenDaemon
from tests.support.oracle_changes import ChangingOracle
from tests.support.plants import assert_same_rows, by_source_name, computed_async, model_of
from tests.support.random_plant import random_plant
from tests.support.random_signals import with_signal_keys

# Without later passes, the daemon reads again only what it knows to be unsettled.
LIVE = '[plant]\nstart = 2026-01-31T22:00:00Z\nlateness = "0s"\nrevisit = "0s"\n'


@pytest.mark.parametrize("seed", range(4))
async def test_rows_equal_a_brute_force_computation(tmp_path, monkeypatch, seed):
    plant, rng = with_signal_keys(random_plant(seed), seed, has_changes=seed % 2), random.Random(seed)
    model = model_of(tmp_path, plant.text.replace("[plant]\n", LIVE))
    oracle = ChangingOracle(plant.text, plant.samples, plant.start, plant.end)
    samples, unit, bounds = (
        by_source_name(model, plant.samples),
        model.calendar.unit_time,
        (plant.start, plant.end),
    )
    expected = {"unit": oracle.rows(None), "all": oracle.rows(4 * HOUR // unit)}
    assert_same_rows(await computed_async(model, samples, "unit", *bounds), expected["unit"])

    with closing(DrivenDaemon(model, samples, plant.start)) as daemon:
        await daemon.run_until(plant.start + 2 * HOUR, 50 * MINUTE)
        if seed % 3 == 0:
            daemon.restart(model)
        await daemon.run_until(plant.end, HOUR)
        await daemon.run_until(plant.end + 12 * HOUR)
        for period, rows in expected.items():
            assert_same_rows(daemon.rows(period, *bounds), rows)
        assert not daemon.store.out_of_date()

    monkeypatch.setattr(
        TagAverager, "block_end", lambda _, start, end: min(end, start + rng.randint(1, 3) * unit)
    )
    assert_same_rows(await computed_async(model, samples, "all", *bounds), expected["all"])
