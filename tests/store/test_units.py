"""History in another unit is converted. The expected rows are those of `compute` in the new unit."""

import pytest

from streamavg.core.samples import GOOD
from tests.store.plant import hour, steady
from tests.support.plants import assert_same_rows

MODEL = """
[plant]
unit_time = "30min"
[tags.flow]
unit = "kg/h"
total = "kg"
uncertainty = [{ name = "meter", percent = 1 }, { name = "noise", percent = 2, correlation = "random" }]
[tags.heat]
unit = "K"
uncertainty = [{ absolute = 1, correlation = "3h" }, { name = "noise", absolute = 2, correlation = "random" }]
[variables.fuel]
formula = "flow"
unit = "kg/h"
total = "kg"
[variables.temperature]
formula = "heat"
unit = "K" # of the result
weight = "fuel"
"""
SAMPLES = {
    "flow": steady(lambda at: 100 + at % 7, minutes=20),
    "heat": steady(lambda at: 300 + at % 5, minutes=20),
}


def test_stored_rows_and_summaries_are_converted_with_their_offset_and_their_weight(plant_of):
    plant = plant_of(MODEL, **SAMPLES)
    plant.backfill(0, 30)
    plant.edit(
        '"flow"\nunit = "kg/h"\ntotal = "kg"', '"flow"\nunit = "t/d"\ntotal = "t"', '"K" #', '"degF" #'
    )
    plant.backfill(30, 48)
    for period in ("unit", "day", "all"):
        rows = plant.rows(None, period)
        assert_same_rows(rows, plant.computed(period))
        assert not any(row["out_of_date"] for row in rows)
    assert plant.backfill().revised == 0


def test_a_respelt_unit_changes_nothing_under_a_lock(plant_of):
    plant = plant_of()
    plant.backfill(0, 24)
    plant.lock(24)
    plant.edit("m3/h", "m³/h")
    outcome = plant.backfill()
    row = plant.row("gas")
    assert (outcome.withheld, row["total"], row["unit"], row["out_of_date"]) == (0, 4800, "m³/h", False)


def test_formulas_are_restated_from_averages_in_a_tags_former_unit(plant_of):
    plant = plant_of()
    plant.backfill()
    plant.edit('"m3/h"', '"L/h"', "value = 2", "value = 3")
    plant.from_store()
    row = plant.row("mass")
    assert (row["total"], row["total_uncertainty"], row["out_of_date"]) == pytest.approx(
        (14400, 144 * 10**0.5, True)
    )


def test_a_unit_of_another_kind_for_an_hour_loses_no_other_hour(plant_of):
    right = '[plant]\nunit_time = "1h"\n[tags.a]\nunit = "m3/h"\ntotal = "m3"\n'
    plant = plant_of(right, a=steady(100, last=72))
    plant.backfill(0, 47)
    plant.edit("m3", "kg")
    plant.backfill(47, 48)
    assert (plant.row("a")["total"], plant.row("a")["out_of_date"]) == (100, True)
    plant.load(right)
    plant.backfill(48, 72)
    month = plant.opened().latest(["a"], "month")["a"].row
    assert (month["total"], month["out_of_date"]) == (7100, True)
    plant.backfill(47, 48)
    month = plant.opened().latest(["a"], "month")["a"].row
    assert (month["total"], month["out_of_date"]) == (7200, False)


def test_a_total_outlives_a_change_of_weight(plant_of):
    text = '[tags.a]\nunit = "kg/h"\ntotal = "kg"\nmethod = "step"\nuncertainty = [{ percent = 1 }]\n#\n[tags.w]\n'
    plant = plant_of(text, a=[(hour(at), 10 * (1 + at // 2), GOOD) for at in range(7)], w=steady(3))
    plant.backfill(0, 2)
    plant.edit("#", 'weight = "w"')
    plant.backfill(2, 4)
    row = plant.row("a", 0, 4)
    assert (row["value"], row["total"], row["total_uncertainty"], row["out_of_date"]) == pytest.approx(
        (20, 60, 0.6, True)
    )
    plant.load(text)
    row = plant.row("a", 0, 4)
    assert (row["value"], row["total"], row["total_uncertainty"]) == pytest.approx((15, 60, 0.6))
