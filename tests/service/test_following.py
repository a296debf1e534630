"""The daemon's schedule, on a clock that the tests move."""

import random

import pytest

from streamavg.core.samples import GOOD
from streamavg.core.times import DAY, HOUR, MINUTE, SECOND
from streamavg.engine.source import Change
from streamavg.errors import InputError
from tests.support.driven import DrivenDaemon
from tests.support.plants import assert_same_rows, at, computed_async, model_of
from tests.support.random_plant import random_plant

MODEL = """
[plant]
start = 2026-01-05T06:00:00Z
lateness = "1min"
[tags.a]
unit = "m3/h"
total = "m3"
method = "step"
uncertainty = [{ name = "meter", percent = 1 }]
[tags.b]
[variables.ab]
formula = "a * b"
unit = "m3/h"
total = "m3"
"""


def steady(value, start="06:00", days=3):
    return [(at(start) + i * HOUR, value, GOOD) for i in range(24 * days)]


@pytest.fixture
def start_daemon(tmp_path):
    started = []

    def start(text=MODEL, tags=None, now="06:00"):
        tags = {"a": steady(10), "b": steady(2)} if tags is None else tags
        started.append(DrivenDaemon(model_of(tmp_path, text), tags, at(now) if isinstance(now, str) else now))
        return started[-1]

    yield start
    for daemon in started:
        daemon.close()


def totals(daemon, period="day", name="a"):
    return [(row["total"], row["revision"], row["provisional"]) for row in daemon.rows(period, names=[name])]


@pytest.mark.parametrize("seed", range(2))
async def test_whatever_happens_the_store_ends_up_with_the_rows_of_compute(start_daemon, store_table, seed):
    plant, rng = random_plant(seed), random.Random(seed)
    text = (
        plant.text.replace("[plant]", '[plant]\nstart = 2026-01-31T22:00:00Z\nrevisit = "9h"') + store_table
    )
    arrivals = [
        (time + rng.choice([0, 0, 0, rng.randrange(2 * HOUR)]), name, (time, value, quality))
        for name, samples in plant.samples.items()
        for time, value, quality in samples
    ]
    tags = {name: [] for name in plant.samples}
    daemon = start_daemon(text, tags, plant.start)
    while daemon.now < plant.end + 3 * HOUR:
        now = daemon.now + rng.randrange(100 * MINUTE)
        for name in tags:
            tags[name] = [sample for arrival, tag, sample in arrivals if tag == name and arrival <= now]
        daemon.source.failing = {name for name in tags if rng.random() < 0.15}
        if rng.random() < 0.3:
            daemon.restart(daemon.model)
        await daemon.run_until(now)
    daemon.source.failing = set()
    tags.update(plant.samples)
    await daemon.run_until(plant.end + 11 * HOUR)
    for period in ("unit", "hour", "day", "month", "all"):
        expected = await computed_async(daemon.model, plant.samples, period, plant.start, plant.end)
        assert_same_rows(daemon.rows(period, plant.start, plant.end), expected)
    for period in ("week", "quarter", "year"):
        stored = [one.row for one in daemon.store.latest(list(daemon.model.quantities), period).values()]
        joined = daemon.rows("all", at(stored[0]["start"]), daemon.store.extent(["a"])[1])
        assert_same_rows(
            stored, [row | {k: stored[0][k] for k in ("end", "period")} for row in without_state(joined)]
        )


def without_state(rows):
    return [
        {key: value for key, value in row.items() if key not in ("revision", "provisional")} for row in rows
    ]


async def test_an_interval_comes_when_it_is_due_and_an_open_day_grows_without_revisions(start_daemon):
    daemon = start_daemon()
    await daemon.run_until(at("08:00:59"), step=10 * MINUTE)
    assert totals(daemon) == [(17.5, 1, True)]
    await daemon.run_until(at("08:01"))
    assert totals(daemon) == [(20, 1, True)]
    assert totals(daemon, "hour") == [(10, 1, False), (10, 1, False)]
    await daemon.run_until(at("2026-01-06T00:16"))
    assert totals(daemon) == [(180, 1, False), (2.5, 1, True)]


async def test_a_dead_tag_holds_up_only_what_needs_it_and_is_never_stored_as_no_data(start_daemon):
    daemon = start_daemon()
    daemon.source.failing = {"b"}
    await daemon.run_until(at("09:01"), step=HOUR)
    assert {one.row["variable"] for one in daemon.store.written_after(0, 1000)} == {"a"}
    assert daemon.service.health.sources["export"].failures == {"b": "b is down"}
    assert not daemon.rows("all", at("06:00"), at("09:00"), ["ab"])[0]["complete"]
    daemon.source.failing = set()
    await daemon.run_until(at("09:02"))
    assert totals(daemon, name="ab") == [(60, 1, True)] and daemon.service.health.is_ready


async def test_time_that_the_daemon_has_still_to_read_is_provisional(start_daemon):
    daemon = start_daemon()
    await daemon.run_until(at("07:31"))
    daemon.source.failing = {"a"}
    await daemon.run_until(at("12:00"))

    def hours():
        return [(r["total"], r["provisional"]) for r in daemon.rows("hour", at("05:00"), at("09:00"), ["a"])]

    assert hours() == [(None, False), (10, False), (5, True), (None, True)]
    daemon.source.failing = set()
    await daemon.run_until(at("12:01"))
    assert hours() == [(None, False), (10, False), (10, False), (10, False)]


@pytest.mark.parametrize(("age", "total"), [(HOUR, 190), (30 * DAY, 190), (42 * DAY, 180)])
async def test_corrections_are_picked_up_until_revisit(start_daemon, age, total):
    daemon = start_daemon(MODEL.replace("[plant]", '[plant]\nunit_time = "1h"'))
    await daemon.run_until(at("07:00") + age)
    daemon.source.tags["a"].append((at("06:00"), 20, GOOD))
    await daemon.run_until(at("06:00") + 44 * DAY)
    assert daemon.rows("day", at("00:00"), at("2026-01-06"), ["a"])[0]["total"] == total


async def test_a_change_that_the_source_reports_is_read_at_once(start_daemon):
    daemon = start_daemon(MODEL.replace("[plant]", '[plant]\nrevisit = "0s"'))
    await daemon.run_until(at("12:01"))
    daemon.source.tags["a"].append((at("06:00"), 20, GOOD))
    daemon.source.pending_changes = [Change(["a"], at("06:00"), at("06:00") + 1)]
    await daemon.run_until(at("12:01:01"))
    assert totals(daemon, name="ab") == [(140, 2, True)]
    assert daemon.rows("unit")[0]["start"] == "2026-01-05T06:00:00+00:00"


async def test_a_reported_change_that_cannot_be_read_yet_outlives_a_restart(start_daemon):
    daemon = start_daemon(MODEL.replace("[plant]", '[plant]\nrevisit = "0s"'))
    await daemon.run_until(at("12:01"))
    daemon.source.tags["a"].append((at("06:00"), 20, GOOD))
    daemon.source.pending_changes = [Change(["a"], at("06:00"), at("06:00") + 1)]
    daemon.source.failing = {"a"}
    await daemon.run_until(at("12:01:01"))
    daemon.source.failing = set()
    daemon.restart(daemon.model)
    await daemon.run_until(at("12:01:02"))
    assert totals(daemon) == [(70, 2, True)]


async def test_a_clock_that_was_ahead_skips_nothing(start_daemon):
    daemon = start_daemon(MODEL.replace("[plant]", '[plant]\nrevisit = "1h"'), {"a": steady(10)[:2]})
    await daemon.run_until(at("15:00"))
    assert totals(daemon) == [(20, 1, True)]
    await daemon.run_until(at("08:00"))
    daemon.source.tags["a"] = steady(10)
    await daemon.run_until(at("16:01"))
    assert daemon.rows("day", names=["a"])[0]["total"] == 100


async def test_a_longer_revisit_reaches_what_was_final_before(start_daemon):
    daemon = start_daemon(MODEL.replace("[plant]", '[plant]\nrevisit = "0s"'))
    await daemon.run_until(at("12:01"))
    daemon.source.tags["a"].append((at("06:00"), 20, GOOD))
    daemon.restart(model_of(daemon.model.path.parent, MODEL.replace("[plant]", '[plant]\nrevisit = "8h"')))
    await daemon.run_until(at("17:01"))
    assert totals(daemon, "hour")[0] == (20, 2, False)


async def test_a_tag_that_is_pointed_at_another_meter_keeps_its_past(start_daemon, tmp_path):
    daemon = start_daemon()
    await daemon.run_until(at("08:01"))
    daemon.source.tags["a"] = steady(30)
    for _ in range(2):
        daemon.restart(model_of(tmp_path, MODEL.replace("[tags.a]", '[tags.a]\naddress = "FT2"')))
    await daemon.run_until(at("2026-01-06T09:01"))
    assert totals(daemon, "hour")[:3] == [(10, 1, False), (10, 1, False), (30, 1, False)]


async def test_a_tag_that_returns_to_the_model_fills_its_gap(start_daemon, tmp_path):
    daemon = start_daemon()
    await daemon.run_until(at("07:01"))
    daemon.restart(model_of(tmp_path, MODEL[: MODEL.index("[tags.b]")]))
    await daemon.run_until(at("09:01"))
    daemon.restart(model_of(tmp_path, MODEL))
    await daemon.run_until(at("10:01"))
    assert totals(daemon, "hour", "ab") == [(20, 1, False)] * 4


@pytest.mark.parametrize("restarts", [False, True])
async def test_a_counters_rise_across_an_outage_is_booked_when_it_returns(start_daemon, restarts):
    text = '[plant]\nrevisit = "0s"\n[tags.a]\nmethod = "counter"\nunit = "m3"\ntotal = "m3"\nmax_rate = 50\n'
    daemon = start_daemon(text, {"a": [(at("06:00"), 100, GOOD), (at("11:00"), 150, GOOD)]})
    await daemon.run_until(at("10:31"), step=HOUR)
    assert totals(daemon) == [(None, 1, True)]
    if restarts:
        daemon.restart(daemon.model)
        await daemon.run_until(at("10:32"))
    await daemon.run_until(at("11:01"))
    assert totals(daemon, "hour") == [(10, 2, False)] * 5


async def test_a_changed_model_leaves_history_alone_but_late_data_still_counts(start_daemon, tmp_path):
    daemon = start_daemon()
    await daemon.run_until(at("09:01"))
    daemon.restart(
        model_of(tmp_path, MODEL.replace("percent = 1", "percent = 5").replace("a * b", "a * b * 3"))
    )
    daemon.source.tags["a"].append((at("08:00"), 20, GOOD))
    await daemon.run_until(at("2026-01-06T09:01"))
    rows = daemon.rows("unit", at("07:00"), at("09:15"), ["ab"])[::4]
    assert [(row["value"], row["revision"]) for row in rows] == [(20, 1), (120, 2), (60, 1)]
    assert [row["uncertainty"] for row in rows] == pytest.approx([0.2, 6, 3])


async def test_a_restart_reads_nothing_twice_and_skips_nothing(start_daemon):
    daemon = start_daemon(MODEL.replace("start = 2026-01-05T06:00:00Z", 'revisit = "0s"'), now="07:10")
    daemon.now = at("08:01")
    daemon.restart(daemon.model)
    await daemon.run_until(at("08:01"))
    daemon.source.reads.clear()
    daemon.restart(daemon.model)
    await daemon.run_until(at("10:01"))
    assert totals(daemon, "hour") == [(10, 1, False)] * 3
    assert max(end - start for _, start, end in daemon.source.reads) < 2 * HOUR + 5 * MINUTE


async def test_retention_drops_unit_rows_and_keeps_longer_periods_exact(start_daemon, store_table):
    plant = random_plant(3)
    text = plant.text.replace("[plant]", '[plant]\nstart = 2026-01-31T22:00:00Z\nrevisit = "1h"')
    daemon = start_daemon(text + store_table + 'keep_unit_rows = "150min"\n', plant.samples, plant.start)
    await daemon.run_until(plant.end + 40 * MINUTE + SECOND)
    with pytest.raises(InputError, match="no longer kept"):
        daemon.rows("unit", plant.start, plant.end)
    assert daemon.rows("unit")[0]["start"] == "2026-02-01T00:00:00+00:00"
    assert not daemon.store.stored_ranges(["a"], plant.start, plant.start + 2 * HOUR)
    for period in ("hour", "month", "all"):
        expected = await computed_async(
            daemon.model, plant.samples, period, plant.start, plant.end, daemon.now
        )
        assert_same_rows(daemon.rows(period, plant.start, plant.end), expected)
