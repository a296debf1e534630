"""Ratios of totals as a user meets them, with figures that are worked by hand."""

import math
import random

import pytest
from pytest import approx

from streamavg.core.times import HOUR
from streamavg.engine import block_size
from streamavg.errors import InputError
from tests.analysis.helpers import run, run_json
from tests.support.driven import DrivenDaemon
from tests.support.oracle import Oracle
from tests.support.plants import assert_same_rows, model_file, model_of, write_samples
from tests.support.random_plant import random_plant, with_choices_and_ratios

BOILER = """
[plant]
unit_time = "1h"
[tags.fuel]
unit = "GJ/h"
total = "GJ"
method = "step"
uncertainty = [{ name = "meter", percent = 1 }, { name = "rig", percent = 5, shared = "rig" }]
[tags.heat]
unit = "MW"
total = "MWh"
method = "step"
uncertainty = [{ name = "meter", percent = 2 }, { name = "rig", percent = 5, shared = "rig" }]
[variables.efficiency]
ratio = ["heat", "fuel"]
unit = "%"
[variables.heat_rate]
ratio = ["fuel", "heat"]
unit = "GJ/MWh"
"""
QUOTIENT = '[variables.quotient]\nformula = "heat / fuel"\nunit = "%"\n'
RANGE = "--from", "2026-01-05T00:00Z", "--to", "2026-01-05T03:00Z"
# The shared error cancels, and those of the two meters remain.
RELATIVE_U = math.hypot(0.01, 0.02)


def boiler(folder, more="", fuel=(36, 3.6, 0), heat=(9, 0, 0)):
    """An hour at load, an hour on standby, and an hour switched off. None is a bad reading."""

    def hourly(values):
        return [(f"{hour:02}:00", x or 0, "bad" if x is None else "good") for hour, x in enumerate(values)]

    write_samples(folder, fuel=hourly(fuel), heat=hourly(heat))
    return model_file(folder, BOILER + more)


def rows(command, model, name, period="all"):
    return run_json(command, model, *RANGE, "--variable", name, "--period", period)


def test_the_efficiency_is_that_of_the_totals_and_not_the_mean_of_the_quotients(tmp_path):
    model = boiler(tmp_path, QUOTIENT)
    (row,), (quotient,) = rows("compute", model, "efficiency"), rows("compute", model, "quotient")
    assert (row["value"], quotient["value"]) == approx((100 * 9 / 11, 45))
    assert row["uncertainty"] == approx(100 * 9 / 11 * RELATIVE_U)
    assert (row["complete"], row["quality"], row["total"]) == (True, "good", None)
    assert (row["count"], row["average"], row["minimum"], row["maximum"]) == approx((2, 45, 0, 90))


def test_an_interval_whose_divisor_is_zero_counts_but_has_no_value_of_its_own(tmp_path):
    model = boiler(tmp_path)
    assert rows("compute", model, "heat_rate")[0]["value"] == approx(39.6 / 9)
    units = rows("compute", model, "heat_rate", "unit")
    assert [row["value"] for row in units] == [approx(4), None, None]
    assert {(row["complete"], row["quality"], row["active_time"]) for row in units} == {(True, "good", 3600)}


@pytest.mark.parametrize("gap", [{"fuel": (36, None, 72)}, {"heat": (9, None, 18)}])
def test_an_interval_in_which_either_is_missing_is_left_out_of_both(tmp_path, gap):
    model = boiler(tmp_path, **{"fuel": (36, 500, 72), "heat": (9, 500, 18)} | gap)
    (row,) = rows("compute", model, "efficiency")
    assert (row["value"], row["missing_time"]) == approx((90, 3600))
    assert (row["complete"], row["quality"]) == (False, "uncertain")


def test_an_interval_that_an_amount_covers_only_in_part_is_left_out_of_both(tmp_path):
    amount = '[tags.made]\nmethod = "amount"\ninterval = "30min"\nunit = "t"\ntotal = "t"\n'
    write_samples(
        tmp_path, fuel=[("00:00", 36), ("01:00", 36)], made=[("00:00", 6), ("00:30", 6), ("01:00", 6)]
    )
    model = model_file(
        tmp_path, BOILER + amount + '[variables.use]\nratio = ["fuel", "made"]\nunit = "MJ/kg"\n'
    )
    (row,) = rows("compute", model, "use")
    assert (row["value"], row["missing_time"]) == approx((3, 7200))


def test_the_confidence_includes_the_scatter_of_fuel_that_made_no_heat(tmp_path):
    samples = [("00:00", 36), ("00:30", 36), ("01:00", 2), ("01:30", 4)]
    write_samples(tmp_path, fuel=samples, heat=[("00:00", 9), ("01:00", 0)])
    model = model_file(tmp_path, BOILER.replace("[plant]", "[plant]\nconfidence_factor = 2"))
    # The second hour has 2 s / √n = 2 GJ, and a quotient doubles that.
    assert rows("compute", model, "heat_rate")[0]["confidence"] == approx(2 * 2 / 9)


def test_budget_and_verify_agree_from_the_sources_and_from_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(block_size, "_MOST_INTERVALS", 1)
    model, value = boiler(tmp_path), 39.6 / 9
    for _ in ("sources", "store"):
        budget = run_json("budget", model, "heat_rate", *RANGE)
        parts = {line["name"]: line["contribution"] for line in budget["components"]}
        assert parts == approx({"heat.meter": 0.02 * value, "fuel.meter": 0.01 * value, "rig": 0}, abs=1e-7)
        found = run_json("verify", model, "heat_rate", *RANGE, "--draws", 10_000)
        assert found["mean"] == approx(value, rel=0.002)
        assert found["uncertainty"] == approx(value * RELATIVE_U, rel=0.03)
        run("backfill", model, *RANGE)


def test_stored_rows_follow_a_correction_and_changes_of_unit_and_name(tmp_path):
    run("backfill", boiler(tmp_path), *RANGE)
    model = boiler(tmp_path, fuel=(36, 9, 0))
    run("backfill", model, *RANGE)
    text = model.read_text().replace("GJ/MWh", "MJ/MWh").replace('"heat"', '"steam"')
    model.write_text(text.replace("[tags.heat]", '[tags.steam]\nwas = "heat"\naddress = "heat"'))
    run("backfill", model, "--from", "2026-01-05T02:00Z", "--to", "2026-01-05T03:00Z")
    (row,) = rows("query", model, "heat_rate")
    assert (row["value"], row["uncertainty"]) == approx((5000, 5000 * RELATIVE_U))
    assert not row["out_of_date"]


async def test_the_daemon_stores_the_rows_of_the_oracle_though_samples_come_late(tmp_path):
    seed = 1
    plant, rng = with_choices_and_ratios(random_plant(seed), seed), random.Random(seed)
    text = plant.text.replace("[plant]", '[plant]\nstart = 2026-01-31T22:00:00Z\nrevisit = "2d"')
    early = {name: rng.sample(own, len(own) * 2 // 3) for name, own in plant.samples.items()}
    model, oracle = model_of(tmp_path, text), Oracle(plant.text, plant.samples, plant.start, plant.end)
    daemon = DrivenDaemon(model, early, plant.end + HOUR)
    await daemon.run_until(plant.end + HOUR)
    early.update(plant.samples)
    await daemon.run_until(plant.end + 30 * HOUR, 15 * HOUR)
    per_hour = HOUR // model.calendar.unit_time
    for period, intervals in {"unit": None, "hour": per_hour, "all": 4 * per_hour}.items():
        assert_same_rows(daemon.rows(period, plant.start, plant.end), oracle.rows(intervals))
    daemon.close()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('formula = "2 * efficiency"', "efficiency is a ratio, .* use the two quantities"),
        ('formula = "if(efficiency > 80 [%], 1, 0)"', "efficiency is a ratio"),
        ('alternatives = ["efficiency"]', "efficiency is a ratio"),
        ('ratio = ["efficiency", "fuel"]', "efficiency is a ratio"),
        ('formula = "2"\nweight = "efficiency"', "efficiency is a ratio"),
        ('ratio = ["heat", "fule"]', "unknown name 'fule'"),
        ('ratio = ["heat"]', "ratio"),
        ('ratio = ["heat", "fuel"]\nunit = "t"', "does not fit its `unit`"),
        ('ratio = ["heat", "fuel"]\nformula = "heat"', "give either"),
        ('ratio = ["heat", "fuel"]\ntotal = "h"', "does not add up; remove `total`"),
        ('ratio = ["heat", "fuel"]\nweight = "fuel"', "remove `weight`"),
        ('ratio = ["heat", "fuel"]\nuncertainty = [{ percent = 1 }]', "remove `uncertainty`"),
        ('ratio = ["heat", "fuel"]\ncombine = "mean"', "not with `ratio`"),
        ('ratio = ["heat", "t"]\nunit = "MW/K"\n[tags.t]\nunit = "degC"', "t has no total"),
    ],
)
def test_a_misused_ratio_is_refused_with_the_mend(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        model_of(tmp_path, f"{BOILER}[variables.wrong]\n{keys}\n")


@pytest.mark.parametrize("command", [("analyze", "efficiency"), ("energy", "fuel", "efficiency")])
def test_commands_for_a_series_of_averages_refuse_a_ratio(tmp_path, command):
    with pytest.raises(InputError, match="is a ratio of totals"):
        run(command[0], boiler(tmp_path), *command[1:])


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ('formula = "heat / fuel"', 'write ratio = ["heat", "fuel"]'),
        ('formula = "1 - 0.98 * heat / (fuel + heat)"', "name the two in `ratio`"),
        ('formula = "heat / fuel"\nweight = "fuel"', None),
        ('formula = "heat / 10 [MW]"', None),
        ('formula = "heat * heat / fuel"\nunit = "MW"', None),
        ('formula = "if(heat / fuel > 0.5, 1, 0)"', None),
    ],
)
def test_a_quotient_of_rates_without_a_weight_draws_a_hint(tmp_path, keys, hint):
    warnings = model_of(tmp_path, f"{BOILER}[variables.v]\n{keys}\n").warnings
    assert [hint in warning for warning in warnings] == [True] if hint else not warnings


def test_a_constant_flow_can_be_the_divisor(tmp_path):
    rating = '[constants.rating]\nvalue = 12\nunit = "MW"\n[variables.load]\nratio = ["heat", "rating"]\nunit = "%"\n'
    model = boiler(tmp_path, rating)
    run("backfill", model, *RANGE)
    assert rows("query", model, "load")[0]["value"] == approx(25)


def test_a_divisor_of_both_signs_is_called_so(tmp_path):
    model = boiler(tmp_path, fuel=(36, -18, 0), heat=(9, 0, 0))
    run("backfill", model, *RANGE)
    for command, period in (("compute", "all"), ("query", "all"), ("query", "day")):
        (row,) = rows(command, model, "efficiency", period)
        assert (row["value"], row["quality"]) == (approx(180), "uncertain")
        assert row["reason"].startswith("the divisor has both signs")
