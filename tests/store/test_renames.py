"""A renamed thing keeps its history and its errors. 100 m3/h for 48 h with 1 % is 4800 ± 48 m3 (GUM 5.2.2)."""

import math

import pytest

from streamavg.errors import InputError
from streamavg.store.database.positions import OUTPUT, pass_kind
from tests.store.plant import GAS, steady

# The meter's 1 % and the density's 3 %, of 9600 kg.
ONE_METER = 96 * math.sqrt(10)
TWO_METERS = math.hypot(48, 48, 288)

RENAMES = {
    "a tag, by its address": ("gas", "flow"),
    "a tag, with was": ("gas", "flow", '"FT1"', '"FT2"\nwas = "gas"'),
    "a constant, by its keys": ("density", "rho"),
    "a constant, with was": ("density", "rho", "value = 2", 'value = 2\nwas = "density"'),
    "an effect, by its keys": ('"meter"', '"calibration"'),
    "an effect, with was": ('"meter", percent = 1', '"calibration", was = "meter", percent = 2, k = 2'),
    "an effect that becomes shared": ('"meter",', '"meter", shared = "rig",'),
    "all at once": ("gas", "flow", "density", "rho", '"meter"', '"calibration"'),
    "the source": ("[plant]", '[sources.other]\nkind = "file"\npath = "x.csv"\n[plant]'),
}


@pytest.mark.parametrize("change", RENAMES)
def test_errors_stay_correlated_across_a_rename(plant_of, change):
    plant = plant_of(FT1=steady(100), FT2=steady(100))
    plant.backfill(0, 24)
    plant.edit(*RENAMES[change])
    plant.backfill(24, 48)
    row = plant.row("mass")
    assert (row["total"], row["total_uncertainty"]) == pytest.approx((9600, ONE_METER))
    # Only where more than a name has changed are the earlier rows out of date.
    assert row["out_of_date"] == (change in ("a tag, with was", "an effect, with was"))


def test_a_renamed_variable_keeps_its_rows_in_queries_and_views_and_the_rename_can_be_undone(plant_of):
    plant = plant_of()
    plant.backfill(0, 24)
    plant.edit("variables.mass]", 'variables.weight]\nwas = "mass"')
    assert plant.row("weight", 0, 24)["total"] == 4800
    plant.backfill(24, 48)
    assert plant.sql("SELECT DISTINCT variable FROM streamavg_results ORDER BY 1") == [("gas",), ("weight",)]
    plant.load(GAS)
    assert plant.backfill().revised == 0
    assert plant.row("mass")["total_uncertainty"] == pytest.approx(ONE_METER)


def test_two_tags_can_swap_names(plant_of):
    text = '[tags.a]\naddress = "A"\n[tags.b]\naddress = "B"\n'
    plant = plant_of(text, A=steady(1), B=steady(2))
    plant.backfill(0, 2)
    for _ in range(2):
        plant.load('[tags.b]\naddress = "A"\nwas = "a"\n[tags.a]\naddress = "B"\nwas = "b"\n')
        plant.backfill(2, 4)
        assert [(row["value"], row["out_of_date"]) for row in plant.rows(None, "all", 0, 4)] == [
            (1, False),
            (2, False),
        ]


@pytest.mark.parametrize(
    ("changes", "asked"),
    [
        (("gas", "flow", '"FT1"', '"FT2"#'), 'was = "gas"'),
        (('"meter", percent = 1', '"calibration", percent = 2, k = 2, dof = inf'), 'was = "meter"'),
    ],
)
def test_an_unclear_rename_is_refused_until_the_model_says_what_it_is(plant_of, changes, asked):
    plant = plant_of(FT1=steady(100), FT2=steady(100))
    plant.backfill(0, 24)
    plant.edit(*changes)
    with pytest.raises(InputError, match=asked):
        plant.backfill(24, 48)
    assert plant.row("mass", 0, 24)["total"] == 4800
    plant.load(plant.text.replace("#", '\nwas = ""').replace("dof = inf", 'was = ""'))
    plant.backfill(24, 48)
    assert plant.row("mass")["total_uncertainty"] == pytest.approx(TWO_METERS)


def test_was_cannot_merge_two_histories(plant_of):
    plant = plant_of("[tags.a]\n[tags.b]\n", a=steady(1), b=steady(2))
    plant.backfill(0, 2)
    plant.load('[tags.b]\nwas = "a"\n')
    with pytest.raises(InputError, match="a history under both a and b"):
        plant.backfill(2, 4)


def test_positions_follow_a_renamed_tag(plant_of):
    plant = plant_of()
    plant.read(0, 2, positions={(pass_kind(0), "gas"): 7, (OUTPUT, "gas"): 9})
    plant.edit("gas", "flow")
    store = plant.opened(create=True)
    assert (store.positions(pass_kind(0)), store.positions(OUTPUT)) == ({"flow": 7}, {"gas": 9})


def test_a_removed_quantity_can_still_be_queried(plant_of):
    plant = plant_of(FT1=steady(100), other=steady(1))
    plant.backfill(0, 24)
    plant.load('[plant]\nunit_time = "1h"\n[tags.other]\n')
    plant.backfill(24, 48)
    assert plant.opened().chosen(["mass", "other"]) == ["mass", "other"]
    row = plant.row("mass", 2, 12)
    assert (row["total"], row["total_unit"], row["out_of_date"]) == (2000, "kg", True)
    with pytest.raises(InputError, match="reports no variable"):
        plant.opened().chosen(["never"])
