"""A row says whether today's rules have made it."""

import pytest

from streamavg.store.identity.catalogue import NewerModelError
from streamavg.store.store import OutOfDate
from tests.store.plant import GAS, Plant, hour, steady

VIEW = "SELECT variable, max(out_of_date) FROM streamavg_results GROUP BY 1 ORDER BY 1"


@pytest.fixture
def plant(plant_of):
    plant = plant_of()
    plant.backfill()
    return plant


def test_only_what_an_edit_bears_on_is_out_of_date(plant):
    for changes, of_gas, of_mass in [
        (("gas * density", " gas*`density` "), False, False),
        (('method = "step"', 'method = "step"\nmax_gap = "60min"\ndescription = "Gas"'), False, False),
        (("[constants", "[tags.more]\n[constants"), False, False),
        (("value = 2", "value = 3"), False, True),
        (("gas * density", "2 * gas * density"), False, True),
        (
            ("[constants", '[[correlations]]\nbetween = ["gas.meter", "density.table"]\nr = 0.5\n[constants'),
            True,
            True,
        ),
        (("percent = 1", "percent = 2"), True, True),
        (('"FT1"', '"FT2"'), True, True),
        (("[plant]", "[plant]\ngood_completeness = 0.9"), True, True),
    ]:
        plant.load(GAS.replace(*changes))
        for period in ("unit", "day", "all"):
            assert (set(plant.flags("gas", period)), set(plant.flags("mass", period))) == (
                {of_gas},
                {of_mass},
            ), changes


def test_a_period_is_out_of_date_until_all_its_parts_are_restated(plant):
    plant.edit("value = 2", "value = 3")
    plant.from_store(0, 30)
    assert plant.flags("mass") == [False, True] and plant.sql(VIEW) == [("gas", 0), ("mass", 1)]
    assert plant.opened().out_of_date() == {"mass": OutOfDate(18, hour(30), hour(48))}
    assert plant.opened().latest(["mass"], "year")["mass"].row["out_of_date"]
    plant.from_store(30, 48)
    assert plant.opened().out_of_date() == {} and plant.sql(VIEW) == [("gas", 0), ("mass", 0)]


def test_from_store_cannot_pass_old_averages_for_new_and_undoing_the_edit_is_enough(plant):
    plant.edit("percent = 1", "percent = 2", "value = 2", "value = 4")
    assert plant.from_store().out_of_date == {"gas"}
    assert (plant.row("mass")["total"], plant.flags("gas"), plant.flags("mass")) == (
        19200,
        [True] * 2,
        [True] * 2,
    )
    plant.edit("percent = 2", "percent = 1")
    assert (plant.flags("gas"), plant.flags("mass")) == ([False] * 2, [False] * 2)


def test_a_new_calibration_leaves_the_time_before_it_up_to_date(plant_of):
    plant = plant_of(GAS.replace("percent = 1", 'percent = 1, correlation = "calibration"'))
    plant.backfill()
    plant.edit('method = "step"', 'method = "step"\ncalibrations = [2026-01-06T12:00:00Z]')
    plant.opened(create=True)
    assert plant.flags("mass") == [False, True]
    assert plant.sql(
        "SELECT out_of_date FROM streamavg_results WHERE variable = 'mass' AND period = 'day' ORDER BY start"
    ) == [(0,), (1,)]
    # A line to the first sample after the calibration may begin `max_gap` before it.
    assert plant.flags("gas", "unit", 34, 36) == [False, True]
    plant.backfill(35, 48)
    assert plant.opened().out_of_date() == {} and not plant.row("mass")["out_of_date"]


def test_a_locked_row_that_new_rules_confirm_is_up_to_date_again(plant):
    plant.lock(48)
    plant.edit('method = "step"', 'method = "step"\nvalid_range = [0, 500]')
    outcome = plant.backfill()
    assert (outcome.withheld, outcome.revised, plant.sql(VIEW)) == (0, 0, [("gas", 0), ("mass", 0)])


def test_rows_that_missed_a_correction_while_their_variable_was_away_are_out_of_date(plant):
    plant.load(GAS.partition("[constants")[0])
    plant.samples["FT1"] = steady(120)
    plant.read(0, 48)
    plant.load(GAS)
    assert plant.flags("mass") == [True, True]
    plant.from_store()
    assert (plant.row("mass")["total"], plant.flags("mass")) == (11520, [False, False])


def test_an_older_model_appends_but_replaces_nothing(plant):
    newer = Plant(plant.folder, GAS.replace("value = 2", "value = 3"))
    newer.from_store()
    plant.samples["FT1"] = steady(110, last=72)
    with pytest.raises(NewerModelError, match="reload"):
        plant.read(0, 24, positions={("read 1", "gas"): 1})
    plant.read(48, 72)
    assert plant.store.has_newer_model() and plant.store.positions("read 1") == {}
    days = [(row["total"], row["out_of_date"]) for row in newer.rows("mass", "day", 0, 72)]
    assert days == [(7200, False), (7200, False), (5280, True)]
    newer.close()


def test_rows_that_were_written_without_a_total_are_out_of_date_when_it_is_back(plant_of):
    plant = plant_of()
    plant.backfill()
    first = plant.text
    plant.edit('total = "m3"\n', "")
    for _ in range(2):
        plant.from_store()
    plant.load(first)
    for period in ("unit", "day"):
        assert all(row["out_of_date"] or row["total"] for row in plant.rows("gas", period))
    plant.backfill()
    assert [(row["total"], row["out_of_date"]) for row in plant.rows("gas", "day")] == [(2400, False)] * 2
