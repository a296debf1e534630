"""`if` and `ratio` on seeded random plants with stops and gaps, against the oracle."""

import random

import pytest

from streamavg.analysis.montecarlo.experiment import Experiment
from streamavg.analysis.montecarlo.verification import VerifyOptions, verify
from streamavg.core.times import HOUR
from streamavg.engine.computation import Computation
from streamavg.engine.tag_averager import TagAverager
from tests.support.oracle import Oracle
from tests.support.plants import MemorySource, assert_same_rows, computed, model_of
from tests.support.random_plant import random_plant, with_choices_and_ratios


@pytest.mark.parametrize("seed", range(5))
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


@pytest.mark.parametrize("name", ["w1", "w0", "c_per_a", "gated_per_b"])
async def test_the_draws_of_verify_spread_as_the_oracle_expects(tmp_path, name):
    plant = with_choices_and_ratios(random_plant(3), 3)
    model, oracle = model_of(tmp_path, plant.text), Oracle(plant.text, plant.samples, plant.start, plant.end)
    (expected,) = (row for row in oracle.rows(len(oracle.starts)) if row["variable"] == name)
    work = Computation(model, [name], {"export": MemorySource(plant.samples)}, plant.start, plant.end, 2**62)
    with Experiment(model, name) as experiment:
        async for edges, known in work.blocks():
            experiment.add(edges, known)
        drawn = verify(experiment, VerifyOptions(draws=4000)).value.statistics
    assert drawn.mean == pytest.approx(expected["value"], abs=0.15 * expected["uncertainty"])
    assert drawn.uncertainty == pytest.approx(expected["uncertainty"], rel=0.05)
