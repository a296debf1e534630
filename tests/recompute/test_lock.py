"""The lock, and retention beside it."""

import pytest

from streamavg.core.times import DAY
from streamavg.errors import InputError
from streamavg.store.spans import FOR_EVER
from streamavg.store.upkeep.locking import withheld_changes
from streamavg.store.upkeep.retention import lost_averages_to, prune
from streamavg.store.upkeep.verification import verify
from tests.store.plant import GAS, hour, steady


def prune_to(plant, last, delivered=FOR_EVER):
    while prune(plant.opened(), hour(last), delivered):
        pass


def test_time_that_one_tag_has_not_been_read_for_cannot_be_locked(plant_of):
    plant = plant_of(GAS + "[tags.steam]\n", FT1=steady(100), steam=steady(10))
    plant.read(0, 24)
    plant.read(24, 48, ["gas"])
    with pytest.raises(InputError, match="has steam only up to 2026-01-06T00"):
        plant.lock(25)
    plant.lock(24)


def test_reopening_applies_what_was_kept_out_even_if_the_source_has_lost_it(plant_of):
    plant = plant_of()
    plant.backfill()
    plant.lock(48)
    plant.samples["FT1"] = steady(120)
    plant.read(0, 48)
    plant.samples["FT1"] = []
    plant.lock(24, reopen=True)
    assert [row["total"] for row in plant.rows("mass", "day")] == [4800, 5760]
    assert [(one.intervals, one.total_change) for one in withheld_changes(plant.store)] == [
        (24, 480),
        (24, 960),
    ]
    assert verify(plant.store) == []


def test_a_withheld_change_keeps_its_size_after_retention(plant_of):
    plant = plant_of()
    plant.backfill()
    plant.lock(24)
    plant.samples["FT1"] = steady(120)
    plant.read(0, 24)
    prune_to(plant, 48)
    assert [one.total_change for one in withheld_changes(plant.store)] == [480, 960]


@pytest.mark.parametrize("unit_time", ["1h", "30min", "10min"])
def test_pruned_hours_still_join_and_only_undelivered_unit_rows_stay(plant_of, unit_time):
    plant = plant_of(GAS.replace('"1h"', f'"{unit_time}"'), FT1=steady(lambda at: 100 + at % 2))
    plant.backfill(0, 20)
    delivered = plant.opened().last_sequence()
    plant.backfill(20, 48)
    before = plant.rows(None, "hour"), plant.row("mass", 3, 40)
    prune_to(plant, 30, delivered)
    assert plant.rows(None, "hour") == before[0]
    assert plant.row("mass", 3, 40)["total_uncertainty"] == pytest.approx(
        before[1]["total_uncertainty"], rel=1e-14
    )
    assert plant.sql("SELECT min(start) FROM streamavg_results WHERE period = 'unit'") == [
        ("2026-01-05T20:00:00.000Z",)
    ]
    assert plant.store.stored_ranges(["gas"])["gas"].start == hour(30) and verify(plant.store) == []


def test_retention_keeps_the_averages_that_the_report_needs(plant_of):
    stream = '[emissions.streams.stack]\nmethod = "fall_back"\nemissions = "mass"\n[tags.other]\n'
    plant = plant_of(GAS + stream, FT1=steady(100), other=steady(1))
    plant.backfill()
    prune_to(plant, 48)
    assert lost_averages_to(plant.store, ["gas"], hour(0) - DAY, hour(48)) is None
    assert lost_averages_to(plant.store, ["other"], hour(0), hour(24)) == hour(48)
    assert plant.stored_averages(["gas"], hour(0), hour(48)).available["gas"].all()


@pytest.mark.parametrize("is_pruned", [False, True])
def test_the_first_interval_after_locked_or_pruned_time_takes_a_correction(plant_of, is_pruned):
    plant = plant_of()
    plant.backfill()
    prune_to(plant, 24) if is_pruned else plant.lock(24)
    plant.samples["FT1"] = steady(120)
    plant.read(20, 28)
    assert plant.stored_averages(["gas"], hour(24), hour(26)).averages["gas"].attributes.value.tolist() == [
        120,
        120,
    ]
    assert plant.row("gas", 23, 25)["total"] == 220
