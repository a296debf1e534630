"""Each kind of alarm at its boundaries. An event at time n has seen the intervals 0 to n - 1."""

import pytest

from streamavg.core.times import DAY, SECOND
from streamavg.engine.source import Change
from streamavg.reporting.report import make_report
from tests.alarms.plant import PLANT, START, UNIT, alarm, samples, tag
from tests.support.plants import at

with_restarts = pytest.mark.parametrize("restarting", [False, True])
SWITCHED = tag("on") + tag("t", 'active_when = "on > 0.5"')
# The expanded uncertainty is 2 K.
THERMOMETER = tag("t", 'unit = "degC"\nuncertainty = [{ absolute = 1 }]')
METER = tag("f", 'unit = "t/h"\ntotal = "t"\nuncertainty = [{ percent = 1 }]')


@with_restarts
async def test_silent_after_the_stated_time_and_not_before(plant, restarting):
    values = [1, None, None, None, 1, None, "bad", None, None, None, 1, 1]
    plant.start(tag("t") + alarm("silent", 'after = "1h"'), t=values)
    assert await plant.run(12, restarting) == [("raised", "t", 9), ("cleared", "t", 11)]
    assert [one.since for one in plant.events] == [START + 5 * UNIT] * 2
    assert plant.events[0].message == "t is silent: it has had no usable sample for 1 hour or more"


async def test_inactive_time_is_no_silence_and_does_not_end_one(plant):
    on = [1, 1, 0, 0, 0, 0, 1, 0, 0, 1]
    plant.start(SWITCHED + alarm("silent", 'after = "30min"'), on=on, t=[1, *[None] * 8, 1])
    assert await plant.run(10) == [("raised", "t", 7), ("cleared", "t", 10)]


async def test_by_default_a_tag_may_be_silent_for_its_own_gap(plant):
    text = '[tags.lab]\nmax_gap = "30min"\n[tags.count]\nmethod = "counter"\nmax_rate = 99\nmax_gap = "2h"\n'
    plant.start(text + alarm("silent"), lab=[1], count=[1])
    assert await plant.run(8) == [("raised", "lab", 6), ("raised", "count", 8)]


async def test_one_sample_that_is_held_is_not_stuck(plant):
    plant.start(
        '[tags.lab]\nmethod = "step"\nmax_gap = "1h"\n' + alarm("stuck", 'after = "30min"'),
        lab=[1, None, None, None, 2, None, None, None, 2],
    )
    assert await plant.run(10) == [("raised", "lab", 10)]


async def test_data_that_always_comes_late_clears_a_silence_and_raises_a_limit(plant):
    limit = '[alarms.hot]\nkind = "limit"\nwatch = ["t"]\nabove = "100 degC"\n'
    plant.start(THERMOMETER + alarm("silent", 'after = "1h"') + limit, t=[1])
    assert await plant.run(7) == [("raised", "t", 5)]
    plant.source.tags["t"] = samples([1, None, None, None, None, 150])
    plant.source.pending_changes = [Change(["t"], START + 5 * UNIT, START + 6 * UNIT)]
    await plant.run(9)
    assert [(one.alarm, one.state) for one in plant.events[1:]] == [("it", "cleared"), ("hot", "raised")]


@with_restarts
async def test_stuck_after_the_stated_time_of_repeats(plant, restarting):
    values = [7, 7, 7, 7, 8, 8, 8, 8, 8, 8, None, 8, 8.000001]
    plant.start(tag("t", 'unit = "bar"') + alarm("stuck", 'after = "1h"'), t=values)
    assert await plant.run(13, restarting) == [("raised", "t", 9), ("cleared", "t", 13)]
    assert plant.events[0].message == "t is stuck: it has read exactly 8 bar for 1 hour or more"


@pytest.mark.parametrize(
    ("on", "value", "more", "story"),
    [
        (1, 0, "", []),
        (0, 5, "", []),
        (0, 0, "at_zero = true", []),
        (1, 0, "at_zero = true", [("raised", "t", 3)]),
    ],
)
async def test_zero_inactive_time_and_switches_are_not_stuck(plant, on, value, more, story):
    plant.start(SWITCHED + alarm("stuck", f'after = "30min"\n{more}'), on=[on] * 5, t=[value] * 5)
    assert await plant.run(5) == story


async def test_a_signal_that_moves_about_one_average_is_not_stuck(plant):
    plant.start(tag("t") + alarm("stuck", 'after = "30min"'), t=[4] * 5)
    plant.source.tags["t"] += [(time + UNIT // 2, 6, good) for time, _, good in plant.source.tags["t"]]
    assert await plant.run(5) == []


@with_restarts
async def test_completeness_below_the_limit_and_not_at_it(plant, restarting):
    values = [1, 1, 1, None, 1, 1, None, None, None, 1, None, 1, 1, 1, None, 1, 1]
    plant.start(tag("t") + alarm("completeness", 'below = 0.75\nperiod = "hour"\nwait = "15min"'), t=values)
    assert await plant.run(17, restarting) == [("raised", "t", 9), ("cleared", "t", 17)]
    assert (
        plant.events[0].message
        == "t was 50 % complete in the hour from 2026-01-05 01:00, which is below 75 %"
    )


@with_restarts
async def test_a_limit_is_raised_beyond_the_uncertainty_and_cleared_at_the_limit(plant, restarting):
    values = [101, 102, 102.01, 100, 101, 103, 100.01, 100, None, 100, 101]
    plant.start(THERMOMETER + alarm("limit", 'watch = ["t"]\nabove = "212 degF"'), t=values)
    assert await plant.run(11, restarting) == [("raised", "t", 3), ("cleared", "t", 10)]
    assert plant.events[0].message == (
        "t is above its limit of 100 degC: 102.0 ± 2.0 degC in the interval from 2026-01-05 00:30"
    )


async def test_a_lower_limit_must_be_passed_without_a_break_and_ends_with_a_stop(plant):
    text = tag("on") + THERMOMETER + 'active_when = "on > 0.5"\n'
    text += alarm("limit", 'watch = ["t"]\nbelow = "283.15 K"\nafter = "30min"')
    plant.start(text, on=[1] * 5 + [0] * 3, t=[7, 8, 7, 7.99, 7, 7, 7, 7])
    assert await plant.run(8) == [("raised", "t", 4), ("cleared", "t", 7)]
    assert plant.events[0].since == START + 2 * UNIT


async def test_the_average_of_a_longer_period_is_judged_when_that_has_ended(plant):
    values = [150, 50, 100, 100, 150, 100, 100, 100, 90, 90, 90, 90]
    plant.start(THERMOMETER + alarm("limit", 'watch = ["t"]\nabove = "100 degC"\nperiod = "hour"'), t=values)
    assert await plant.run(12) == [("raised", "t", 8), ("cleared", "t", 12)]


@with_restarts
async def test_a_total_is_above_its_limit_as_soon_as_it_has_grown_past_it(plant, restarting):
    # After two intervals the total is 51 t ± 1.02 t, and after three 52 t ± 1.04 t.
    values = [104, 100, 4, 0, 1, 1, 1, 1]
    plant.start(METER + alarm("limit", 'watch = ["f"]\nabove = "50000 kg"\nperiod = "hour"'), f=values)
    assert await plant.run(8, restarting) == [("raised", "f", 3), ("cleared", "f", 8)]
    assert plant.events[0].message.startswith("The total of f is above its limit of 50 t: 52.0 ± 1.0 t")


async def test_an_open_or_incomplete_total_is_not_below_its_limit(plant):
    values = [60, 60, 60, None, 40, 40, 40, 40, 40]
    plant.start(METER + alarm("limit", 'watch = ["f"]\nbelow = "50 t"\nperiod = "hour"'), f=values)
    assert await plant.run(9) == [("raised", "f", 8)]


async def test_each_of_several_short_intervals_that_are_read_at_once_is_judged(plant):
    text = THERMOMETER + alarm("limit", 'watch = ["t"]\nabove = "100 degC"\nclear_after = "0s"')
    plant.start(text, PLANT.replace('"15min"', '"10s"'), t=[20])
    await plant.daemon.run_until(START + 10 * SECOND)
    plant.source.tags["t"] += [(START + 20 * SECOND, 150, 0), (START + 30 * SECOND, 20, 0)]
    await plant.daemon.run_until(START + 50 * SECOND)
    assert [one.state for one in plant.events] == ["raised", "cleared"]


@with_restarts
async def test_a_conflict_must_last(plant, restarting):
    meters = "".join(tag(name, "uncertainty = [{ absolute = 1 }]") for name in "ab")
    text = meters + '[variables.v]\nalternatives = ["a", "b"]\ncombine = "optimal"\n'
    b = [120, 100, 120, 120, 100, 120, 100, 101]
    plant.start(text + alarm("conflict", 'after = "30min"'), a=[100] * 8, b=b)
    assert await plant.run(8, restarting) == [("raised", "v", 4), ("cleared", "v", 8)]
    assert plant.events[0].message.startswith("The alternatives of v (a, b) disagree")


async def test_a_calibration_is_overdue_until_the_next_has_been_made(plant):
    calibrations = "calibrations = [2025-12-06T00:30:00Z, 2026-01-05T01:30:00Z]"
    plant.start(tag("t", calibrations) + tag("never") + alarm("calibration", 'every = "30d"'))
    assert await plant.run(8, restarting=True) == [("raised", "t", 3), ("cleared", "t", 6)]
    assert plant.events[0].message == "The calibration of t was due on 2026-01-05; the last was on 2025-12-06"


def stream(uncertainty):
    """Tier 4 of a fuel's amount allows 1.5 %."""
    meter = f'[tags.f]\nunit = "t/h"\ntotal = "t"\nmethod = "step"\nmax_gap = "30d"\nuncertainty = [{uncertainty}]\n'
    factors = '[constants.ncv]\nvalue = 48\nunit = "GJ/t"\n[constants.ef]\nvalue = 56\nunit = "t/TJ"\n'
    table = '[emissions.streams.gas]\namount = "f"\nncv = "ncv"\nemission_factor = "ef"\ntier = 4\n'
    return meter + factors + table + alarm("tier", 'after = "1d"')


@pytest.mark.parametrize(
    ("effect", "cause"),
    [
        ("{ percent = 1.5, k = 2 }", None),
        ("{ percent = 1.51, k = 2 }", "its uncertainty is ±\u00a01.51\u00a0%, and the limit is 1.5 %"),
        ("{ percent = 9, k = 2 }", "its uncertainty is ±\u00a09.00\u00a0%, and the limit is 1.5 %"),
        ("", "no uncertainty is stated for f"),
    ],
)
async def test_a_tier_is_judged_as_the_report_judges_it(plant, effect, cause):
    plant.start(stream(effect), f=[10])
    assert await plant.jump(95) == []
    await plant.run(96)
    expected = [f"gas would miss tier 4 in the year so far: {cause}"] if cause else []
    assert [one.message for one in plant.events] == expected
    report = await make_report(plant.daemon.model, START, START + DAY, now=plant.daemon.now)
    assert report["streams"][0]["tier_met"] == (not cause)


async def test_a_tier_is_cleared_when_it_has_been_met_for_two_days(plant):
    # ± 0.2 t/h is 2 % of the first day, and 1 % of the first two.
    plant.start(stream("{ absolute = 0.2, k = 2 }"), f=[10, *[None] * 95, 30])
    for day in (1, 2, 3, 4):
        await plant.jump(96 * day)
    assert plant.story == [("raised", "gas", 96), ("cleared", "gas", 4 * 96)]


async def test_a_new_year_clears_a_tier(plant):
    plant.start(stream("{ percent = 2, k = 2 }"), PLANT.replace("2026-01-05", "2025-12-30"))
    plant.source.tags["f"] = [(at("2025-12-30T00:00"), 10, 0)]
    for time in ("2025-12-31T00:00", "2026-01-01T00:00", "2026-01-01T01:00", "2026-01-02T00:00"):
        plant.daemon.now = at(time)
        plant.restart()
        await plant.daemon.run_until(at(time))
    assert plant.story == [("raised", "gas", -480), ("cleared", "gas", -380), ("raised", "gas", -288)]
