"""Dated changes, on plants that are small enough to work out by hand."""

import math

import pytest

from streamavg.core.samples import GOOD
from streamavg.core.times import DAY, HOUR, MINUTE
from streamavg.engine.computation import Computation
from streamavg.errors import SourceError
from tests.support.plants import MemorySource, at, by_source_name, computed, model_of

START = at("2026-01-05T00:00")
PLANT = '[plant]\nunit_time = "1h"\n'
FLOW = PLANT + '[tags.gas]\nunit = "t/h"\ntotal = "t"\n'
COUNTER = PLANT + '[tags.gas]\nunit = "kWh"\ntotal = "kWh"\nmethod = "counter"\nmax_rate = 500\n'
AT_TWO = "[[tags.gas.changes]]\nfrom = 2026-01-05T02:00:00\n"


def samples(*pairs):
    """Samples from pairs of (hours after the start, value)."""
    return [(START + round(hours * HOUR), value, GOOD) for hours, value in pairs]


def steady(value, hours=48):
    return samples(*((hour, value) for hour in range(hours + 1)))


def rows(folder, text, period="unit", hours=4, name="gas", **by_address):
    model = model_of(folder, text)
    found = computed(model, by_source_name(model, by_address), period, START, START + hours * HOUR)
    return [row for row in found if row["variable"] == name]


def column(found, field="value"):
    return [row[field] for row in found]


@pytest.mark.parametrize(("replaced", "expected"), [("false", 24 + 48), ("true", math.hypot(24, 48))])
def test_a_kept_meter_keeps_its_error_and_a_replaced_one_has_a_new_error(tmp_path, replaced, expected):
    text = FLOW + 'uncertainty = [{ name = "meter", percent = 1 }]\n[[tags.gas.changes]]\nfrom = 2026-01-06\n'
    text += f'replaced = {replaced}\nuncertainty = [{{ name = "meter", percent = 2 }}]\n'
    (row,) = rows(tmp_path, text, "all", 48, gas=steady(100))
    assert (row["total"], row["total_uncertainty"]) == pytest.approx((4800, expected))
    assert round(expected, 2) in (72, 53.67)


def test_a_shared_error_outlasts_the_meter(tmp_path):
    text = FLOW + 'uncertainty = [{ percent = 1, shared = "rig" }]\n' + AT_TWO + "replaced = true\n"
    assert column(rows(tmp_path, text, "all", gas=steady(100)), "total_uncertainty") == pytest.approx([4])


def test_a_correlation_is_with_one_meter_only(tmp_path):
    text = FLOW + 'uncertainty = [{ name = "m", percent = 1 }]\n' + AT_TWO + "replaced = true\n"
    text += '[[correlations]]\nbetween = ["gas.m", "gas.m@2026-01-05T02:00"]\nr = 0.5\n'
    (row,) = rows(tmp_path, text, "all", gas=steady(100))
    assert row["total_uncertainty"] == pytest.approx(math.sqrt(4 + 4 + 2 * 0.5 * 4))


@pytest.mark.parametrize(
    ("replaced", "expected", "completeness"), [("false", [12.5, 17.5], 1), ("true", [10, 20], 0.5)]
)
def test_a_line_crosses_a_new_address_but_not_a_new_meter(tmp_path, replaced, expected, completeness):
    text = FLOW + 'max_gap = "3h"\n' + AT_TWO + f'address = "new"\nreplaced = {replaced}\n'
    first, second = (1, 3) if replaced == "false" else (1, 2.5)
    old, new = samples((first, 10), (2, 999)), samples((1.5, 999), (second, 20))
    found = rows(tmp_path, text, gas=old, new=new)
    assert column(found)[1:3] == pytest.approx(expected)
    assert found[2]["completeness"] == completeness


def test_a_change_between_two_edges_waits_for_the_next_interval(tmp_path):
    text = FLOW + 'method = "step"\n[[tags.gas.changes]]\nfrom = 2026-01-05T01:00:01\naddress = "new"\n'
    assert column(rows(tmp_path, text, gas=steady(1), new=steady(2))) == [1, 1, 2, 2]


def test_a_counter_steps_across_a_new_address_and_unit(tmp_path):
    text = COUNTER + AT_TWO + 'address = "new"\nunit = "MWh"\n'
    # The last step is 600 kWh an hour, which `max_rate` still refuses.
    old, new = samples((0, 1000), (1.5, 1150)), samples((2.5, 1.35), (3, 1.45), (4, 2.05))
    assert column(rows(tmp_path, text, gas=old, new=new), "total") == pytest.approx([100, 150, 200, None])


def test_a_counter_does_not_step_from_one_meter_to_the_next(tmp_path):
    text = COUNTER + AT_TWO + "replaced = true\n"
    readings = samples((0, 1000), (1, 1100), (3, 1500), (4, 1600))
    assert column(rows(tmp_path, text, gas=readings), "total") == [100, None, None, 100]


def test_the_closing_reading_of_an_old_address_is_used(tmp_path):
    text = COUNTER + AT_TWO + 'replaced = true\naddress = "new"\n'
    old, new = samples((0, 1000), (1, 1100), (2, 1200), (3, 1200)), samples((2, 0), (3, 50), (4, 100))
    assert column(rows(tmp_path, text, gas=old, new=new), "total") == [100, 100, 50, 50]


def test_a_rate_can_become_a_counter(tmp_path):
    text = FLOW + AT_TWO + 'method = "counter"\nunit = "kg"\nmax_rate = 1e6\naddress = "new"\n'
    found = rows(tmp_path, text, gas=steady(7), new=samples((2, 0), (3, 8000), (4, 17000)))
    assert column(found, "total") == pytest.approx([7, 7, 8, 9])


def test_earlier_limits_and_sizes_keep_their_meaning_in_a_new_unit(tmp_path):
    text = (
        PLANT
        + '[tags.gas]\nunit = "degC"\nmethod = "step"\nvalid_range = [0, 50]\nuncertainty = [{ absolute = 1 }]\n'
    )
    text += AT_TWO + 'unit = "degF"\n'
    found = rows(tmp_path, text, gas=samples((0, 20), (1, 20), (2, 104), (3, 140)))
    assert column(found) == pytest.approx([20, 20, 40, None])
    assert column(found, "uncertainty") == pytest.approx([1, 1, 1, None])


@pytest.mark.parametrize(
    ("first", "second", "read", "totals"),
    [
        ("3h", "1h", [(0, 30), (3, 7)], [10, 10, 10, 7]),
        ("1h", "3h", [(0, 5), (1, 6), (3, 30)], [5, 6, None, 10]),
    ],
)
def test_a_row_of_an_amount_keeps_its_own_interval(tmp_path, first, second, read, totals):
    text = PLANT + f'[tags.gas]\nunit = "t"\ntotal = "t"\nmethod = "amount"\ninterval = "{first}"\n'
    text += AT_TWO + f'interval = "{second}"\nreplaced = true\n'
    assert column(rows(tmp_path, text, gas=samples(*read)), "total") == pytest.approx(totals)


def test_a_level_goes_on_across_a_new_address(tmp_path):
    text = PLANT + '[tags.gas]\nunit = "m3"\ntotal = "m3"\nmethod = "level"\nmax_gap = "4h"\n'
    text += "uncertainty = [{ absolute = 1 }]\n" + AT_TWO + 'address = "new"\n'
    (row,) = rows(tmp_path, text, "all", gas=samples((0, 100), (1, 90)), new=samples((3, 70), (4, 65)))
    assert (row["total"], row["total_uncertainty"]) == pytest.approx((-35, 0))


def test_a_new_instrument_brings_its_own_effects(tmp_path):
    text = FLOW + 'instrument = "orifice"\n' + AT_TWO + 'instrument = "coriolis"\nreplaced = true\n'
    text += '[instruments.orifice]\nuncertainty = [{ name = "plate", percent = 2 }]\n'
    text += '[instruments.coriolis]\nunit = "kg/h"\nuncertainty = [{ name = "zero", absolute = 100 }]\n'
    assert column(rows(tmp_path, text, gas=steady(100)), "uncertainty") == pytest.approx([2, 2, 0.1, 0.1])


def test_a_new_meter_does_not_drift_from_the_calibration_of_the_old_one(tmp_path):
    text = (
        FLOW
        + 'method = "step"\ncalibrations = [2026-01-05]\nuncertainty = [{ absolute = 10, per = "10h" }]\n'
    )
    text += AT_TWO + "replaced = true\ncalibrations = [2026-01-05T03:00:00]\n"
    assert column(rows(tmp_path, text, hours=5, gas=steady(100)), "uncertainty") == pytest.approx(
        [0, 1, 10, 0, 1]
    )


def test_a_constant_and_a_formula_can_change_their_units(tmp_path):
    text = (
        FLOW + '[constants.k]\nvalue = 2\nunit = "t/t"\n[variables.co2]\nformula = "gas * k"\nunit = "t/h"\n'
    )
    text += '[[constants.k.changes]]\nfrom = 2026-01-05T01:00:00\nvalue = 3000\nunit = "kg/t"\n'
    text += '[[variables.co2.changes]]\nfrom = 2026-01-05T03:00:00\nunit = "kg/h"\nuncertainty = [{ absolute = 500 }]\n'
    found = rows(tmp_path, text, name="co2", gas=steady(10))
    assert column(found) == pytest.approx([20, 30, 30, 30])
    assert column(found, "uncertainty") == pytest.approx([0, 0, 0, 0.5])


def test_a_day_that_a_change_cuts_has_the_totalisation_of_the_whole_day(tmp_path):
    text = (
        FLOW
        + 'totalisation = true\n[variables.twice]\nformula = "2 * gas"\nunit = "t/h"\ntotalisation = true\n'
    )
    changes = (
        AT_TWO
        + 'max_gap = "2h"\n[[variables.twice.changes]]\nfrom = 2026-01-05T07:00:00\nformula = "gas + gas"\n'
    )
    wavy = samples(*((step / 4, 100 + 9 * math.sin(step**2)) for step in range(97)))
    plain, changed = (rows(tmp_path, one, "day", 24, "twice", gas=wavy)[0] for one in (text, text + changes))
    assert changed["uncertainty"] == pytest.approx(plain["uncertainty"]) and plain["uncertainty"] > 1


def test_a_second_meter_is_not_ignored_when_the_first_is_out_of_service(tmp_path):
    text = FLOW + AT_TWO + 'in_service = false\n[tags.spare]\nunit = "t/h"\n'
    text += '[variables.best]\nalternatives = ["gas", "spare"]\nunit = "t/h"\ntotal = "t"\n'
    found = rows(tmp_path, text, name="best", gas=steady(10), spare=steady(11))
    assert [(row["total"], row["quality"]) for row in found[1:3]] == [(10, "good"), (11, "uncertain")]
    assert "gas is out of service" in model_of(tmp_path, text).warnings[0]


def test_no_substitute_runs_on_for_a_meter_that_is_out_of_service(tmp_path):
    text = FLOW + AT_TWO + 'in_service = false\n[constants.usual]\nvalue = 9\nunit = "t/h"\n'
    text += '[variables.best]\nalternatives = ["gas", "usual"]\nunit = "t/h"\ntotal = "t"\n'
    assert column(rows(tmp_path, text, name="best", gas=steady(10)), "total") == [10, 10, 0, 0]


async def test_a_tag_that_is_out_of_service_is_inactive_and_is_not_read(tmp_path):
    model = model_of(tmp_path, FLOW + AT_TWO + "in_service = false\n")
    source = MemorySource({"gas": steady(10)})
    work = Computation(model, ["gas"], {"export": source}, START, START + 4 * HOUR, START + DAY)
    (row,) = [row async for batch in work.rows("all") for row in batch]
    assert (row["total"], row["active_time"], row["quality"]) == (20, 7200, "good")
    assert max(end for _, _, end in source.reads) == START + 2 * HOUR


async def test_an_old_address_that_has_gone_stops_only_the_work_on_its_own_time(tmp_path):
    model = model_of(tmp_path, COUNTER + AT_TWO + 'address = "new"\n')
    source = MemorySource(by_source_name(model, {"new": samples((3, 10), (4, 30))}))
    source.failing.add("gas")

    async def totals(start):
        work = Computation(
            model, ["gas"], {"export": source}, start, START + 4 * HOUR, START + 4 * HOUR + MINUTE
        )
        return [row["total"] async for batch in work.rows("unit") for row in batch]

    assert await totals(START + 2 * HOUR) == [None, 20]
    with pytest.raises(SourceError, match="gas is down"):
        await totals(START)


def test_a_yearly_substitute_has_the_errors_of_each_analyser_that_it_is_made_from(tmp_path):
    points = 'method = "mean"\nsample_interval = "1h"\n'
    text = PLANT + f'[tags.gas]\nunit = "g/Nm3"\n{points}uncertainty = [{{ percent = 1 }}]\n'
    text += AT_TWO + f'replaced = true\n[tags.flow]\nunit = "Nm3/h"\ntotal = "Nm3"\n{points}'
    text += '[emissions.streams.stack]\nmethod = "measurement"\nconcentration = "gas"\nflow = "flow"\n'
    valid = samples((0, 100), (2, 100), (3, 100), (4, 100))
    found = rows(tmp_path, text, hours=6, name="emissions.stack", gas=valid, flow=steady(1e4))
    # Each hour has 1 t. One of the four valid hours is the old analyser's.
    mixed = math.hypot(0.25, 0.75) / 100
    assert column(found, "total_uncertainty") == pytest.approx([0.01, mixed, 0.01, 0.01, 0.01, mixed])
