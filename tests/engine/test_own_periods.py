"""Shifts and batches on seeded random plants, against the oracle."""

import random

import pytest

from streamavg.core.times import HOUR, format_instant
from streamavg.engine.tag_averager import TagAverager
from tests.support.driven import DrivenDaemon
from tests.support.own_periods import PlantWithPeriods
from tests.support.plants import assert_same_rows, computed_async, model_of
from tests.support.random_plant import random_plant, with_choices_and_ratios


@pytest.mark.parametrize("seed", range(2, 5))
async def test_rows_equal_a_brute_force_computation_under_any_cutting(tmp_path, monkeypatch, seed):
    base, rng = random_plant(seed), random.Random(seed)
    plant = PlantWithPeriods(with_choices_and_ratios(base, seed) if seed % 2 else base, seed, tmp_path)
    text = plant.text.replace("[plant]\n", f"[plant]\nstart = {format_instant(base.start)}\n")
    model = model_of(tmp_path, text)
    unit = model.calendar.unit_time
    monkeypatch.setattr(
        TagAverager, "block_end", lambda _, start, end: min(end, start + rng.randint(1, 9) * unit)
    )
    daemon = DrivenDaemon(model, plant.samples, base.start)
    await daemon.run_until(base.end + 2 * HOUR)
    for period in model.periods:
        for start, end in ((base.start, base.end), (base.start + unit, base.end - unit)):
            expected = plant.expected_rows(period, start, end)
            from_sources = await computed_async(model, plant.samples, period, start, end, daemon.now)
            for rows in (from_sources, daemon.rows(period, start, end)):
                assert_same_rows([row for row in rows if row["variable"] != "number"], expected)
    daemon.close()
