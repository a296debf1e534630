"""The effects of sampling in the running system: the same rows however the work was cut."""

import math

import numpy as np
import pytest

from streamavg.core.samples import BAD, GOOD
from streamavg.core.sampling.totalisation import totalisation
from streamavg.core.times import DAY, HOUR, MINUTE
from streamavg.engine import block_size
from streamavg.engine.source import Change
from tests.analysis.series.made import arma_series, write_wide
from tests.support.driven import DrivenDaemon
from tests.support.plants import assert_same_rows, at, computed, computed_async, model_file, model_of
from tests.support.programs import streamavg, streamavg_json

MODEL = """
    [plant]
    unit_time = "1h"
    start = 2026-01-05T00:00:00Z
    revisit = "0s"
    [tags.flow]
    unit = "m3/h"
    total = "m3"
    totalisation = true
    clock_resolution = "1min"
    [tags.cv]
    unit = "MJ/m3"
    weight = "flow"
    uncertainty = [{ name = "gas", percent = 0.2, correlation = { ar = [1.2, -0.5], ma = [0.3], step = "1h" } }]
    [tags.share]
    method = "step"
    [tags.other]
    method = "step"
    [variables.energy]
    formula = "flow * cv"
    unit = "MJ/h"
    total = "MJ"
    totalisation = true
    uncertainty = [{ name = "scatter", absolute = 9, correlation = { ma = [0.6], step = "1h" } }]
    [variables.sold]
    formula = "energy * share"
    unit = "MJ/h"
    total = "MJ"
    [variables.mixed]
    formula = "flow * other"
    unit = "m3/h"
"""
START = at("00:00")
SECONDS = 600 * np.arange(3 * 144 + 1)
FLOW = 100 + 20 * np.sin(SECONDS / 30_000) + 2 * arma_series(1, len(SECONDS))
VALUES = {
    "flow": FLOW,
    "cv": 40 + 0.1 * arma_series(2, len(SECONDS)),
    "share": FLOW / 200,
    "other": FLOW / 50,
}


def samples():
    times = (START + SECONDS * 10**9).tolist()
    return {
        name: [(t, value, GOOD) for t, value in zip(times, own, strict=True)] for name, own in VALUES.items()
    }


@pytest.fixture
def model(tmp_path):
    write_wide(tmp_path, SECONDS, **VALUES)
    return model_file(tmp_path, MODEL)


def contributions(*arguments):
    return {line["name"]: line["contribution"] for line in streamavg_json("budget", *arguments)["components"]}


def test_each_has_its_line_and_days_are_independent(model, tmp_path):
    two_days = ("--to", "2026-01-07")
    of_samples = [totalisation(day).u_cal for day in FLOW[:288].reshape(2, -1)]
    assert contributions(model, "flow", *two_days)["flow.totalisation"] == pytest.approx(
        math.hypot(*of_samples) / 2
    )
    rows = streamavg_json("compute", model, "--variable", "energy", *two_days)
    of_averages = [totalisation(day).u_cal for day in np.reshape([row["value"] for row in rows], (2, -1))]
    found = contributions(model, "energy", *two_days)
    assert found["energy.totalisation"] == pytest.approx(math.hypot(*of_averages) / 2)
    names = {"flow.totalisation", "flow.clock", "cv.gas", "energy.totalisation", "energy.scatter"}
    assert {name for name, size in contributions(model, "sold").items() if size} == names


def test_an_open_day_has_no_estimate_yet(tmp_path):
    model = model_of(tmp_path, "[tags.flow]\ntotalisation = true")
    ended, still_open = computed(model, samples(), "day", START, START + 2 * DAY, START + 2 * DAY - 1)
    assert ended["uncertainty"] == pytest.approx(totalisation(FLOW[:144]).u_cal)
    assert still_open["uncertainty"] == 0


@pytest.mark.parametrize("others", [0, 8])
def test_neither_the_range_nor_the_blocks_matter(tmp_path, monkeypatch, others):
    """Among many other tags, those that need whole days are read apart."""
    model = model_of(tmp_path, MODEL + "".join(f"[tags.t{index}]\n" for index in range(others)))
    now = START + 58 * HOUR
    whole = computed(model, samples(), "unit", START, START + 3 * DAY, now)
    days = computed(model, samples(), "day", START, START + 3 * DAY, now)
    monkeypatch.setattr(block_size, "_MOST_INTERVALS", 7)
    count = len(model.quantities)
    part = computed(model, samples(), "unit", START + 5 * HOUR, START + 30 * HOUR, now)
    assert_same_rows(part, whole[5 * count : 30 * count])
    assert_same_rows(computed(model, samples(), "day", START, START + 3 * DAY, now), days)


async def test_the_daemon_gives_what_compute_gives(tmp_path):
    """Through a day's end, a restart, a tag that is down over midnight, and a correction."""
    model, tags = model_of(tmp_path, MODEL), samples()
    daemon = DrivenDaemon(model, tags, START)

    async def check():
        end = model.calendar.floor(daemon.now - model.lateness)
        for period in ("unit", "all"):
            expected = await computed_async(model, tags, period, START, end, daemon.now)
            assert_same_rows(daemon.rows(period, START, end), expected)

    await daemon.run_until(START + 20 * HOUR + MINUTE, 7 * HOUR)
    await check()
    await daemon.run_until(START + 26 * HOUR + MINUTE, 2 * HOUR)
    await check()
    revisions = [(row["variable"], row["revision"]) for row in daemon.rows("unit", START, START + HOUR)]
    assert dict(revisions) == {"flow": 2, "cv": 1, "share": 1, "other": 1, "energy": 2, "sold": 2, "mixed": 2}

    daemon.restart(model)
    await daemon.run_until(START + 45 * HOUR + MINUTE)
    daemon.source.failing.add("cv")
    await daemon.run_until(START + 50 * HOUR + MINUTE)
    assert daemon.rows("unit", START + 30 * HOUR, START + 31 * HOUR, ["sold"])[0]["revision"] == 2
    daemon.source.failing.clear()
    await daemon.run_until(START + 51 * HOUR + MINUTE)
    await check()

    for name, index in (("flow", 40), ("cv", 200), ("share", 70), ("other", 90)):
        time, value, _ = tags[name][index]
        tags[name][index] = time, 1.3 * value, GOOD
        daemon.source.pending_changes.append(Change([name], time, time + 1))
        await daemon.run_until(daemon.now + MINUTE)
    await check()
    daemon.close()


def test_backfills_in_pieces_give_what_compute_gives(model):
    cuts = ["2026-01-05", "2026-01-05T09:00", "2026-01-06T17:00", "2026-01-08"]
    for index in (1, 2, 0):
        assert streamavg("backfill", model, "--from", cuts[index], "--to", cuts[index + 1]).returncode == 0
    middle = ("--from", cuts[1], "--to", cuts[2])
    assert streamavg("backfill", model, "--from-store", *middle).returncode == 0
    whole = ("--from", cuts[0], "--to", cuts[-1], "--period", "day")
    rows = streamavg_json("query", model, *whole)
    assert_same_rows(rows, streamavg_json("compute", model, *whole))
    assert {row["revision"] for row in rows if row["variable"] == "sold"} == {1}
    expected = contributions(model, "sold", *middle, "--use", "sources")
    assert contributions(model, "sold", *middle, "--use", "store") == pytest.approx(expected)


def test_a_day_of_which_the_source_has_lost_a_part_stays_as_it_was(model, tmp_path):
    day = ("--from", "2026-01-05", "--to", "2026-01-06")
    streamavg("backfill", model, *day)
    before = streamavg_json("query", model, *day)
    write_wide(tmp_path, SECONDS[60:], **{name: own[60:] for name, own in VALUES.items()})
    assert "no longer has" in streamavg("backfill", model, "--from", "2026-01-05T20:00", *day[2:]).stderr
    assert streamavg_json("query", model, *day) == before


@pytest.mark.parametrize("use", ["sources", "store"])
def test_verify_draws_them(model, monkeypatch, use):
    """Over several blocks, which cut the days."""
    streamavg("backfill", model)
    monkeypatch.setattr(block_size, "_MOST_INTERVALS", 7)
    span = ("--from", "2026-01-05T09:00", "--to", "2026-01-06T17:00")
    (row,) = streamavg_json("compute", model, "--variable", "sold", "--period", "all", *span)
    found = streamavg_json("verify", model, "sold", *span, "--use", use, "--draws", 40_000)
    assert found["gum_uncertainty"] == pytest.approx(row["uncertainty"])
    assert found["uncertainty"] == pytest.approx(row["uncertainty"], rel=0.015)


@pytest.mark.parametrize(
    "keys",
    [
        'uncertainty = [{ name = "u", absolute = 1, correlation = { ar = [1.2, -0.5], ma = [0.3], step = "1h" } }]',
        'uncertainty = [{ name = "u", absolute = 1, correlation = { ma = [-0.9], step = "1h" } }]',
        'uncertainty = [{ name = "u", absolute = 1, follows = { tag = "cv", reference = 0, per = 9, fallback = 9 } }]',
        'clock_resolution = "1min"',
        "totalisation = true",
        '[variables.own]\nformula = "2 * flow"\ntotalisation = true',
        '[variables.own]\nalternatives = ["flow", "cv"]\nuncertainty = [{ name = "u", percent = 1 }]',
    ],
)
def test_verify_draws_each_alone_across_blocks(tmp_path, monkeypatch, keys):
    write_wide(tmp_path, SECONDS, **VALUES)
    model = model_file(tmp_path, f'[plant]\nunit_time = "1h"\n[tags.cv]\n[tags.flow]\n{keys}\n')
    name, span = (
        "own" if "own" in keys else "flow",
        ("--from", "2026-01-05T19:00", "--to", "2026-01-06T05:00"),
    )
    monkeypatch.setattr(block_size, "_MOST_INTERVALS", 3)
    found = streamavg_json("verify", model, name, *span, "--draws", 40_000)
    assert found["uncertainty"] == pytest.approx(found["gum_uncertainty"], rel=0.015)
    assert found["uncertainty"] > 0


ROUGH = """
    [plant]
    unit_time = "30min"
    timezone = "Europe/Stockholm"
    day_start = "06:00"
    start = 2026-03-28T05:00:00Z
    revisit = "0s"
    [tags.on]
    method = "step"
    [tags.meter]
    method = "counter"
    max_rate = 1000
    total = "1"
    totalisation = true
    clock_resolution = "10s"
    [tags.held]
    method = "step"
    max_gap = "20min"
    active_when = "on > 0.2"
    totalisation = true
    clock_resolution = "10s"
    [variables.y]
    formula = "meter * held"
    unit = "1/h"
    totalisation = true
"""


async def test_rough_samples_over_a_short_day(tmp_path):
    """Uneven, with bad ones and inactive time, while the clocks go forward."""
    model, rng = model_of(tmp_path, ROUGH), np.random.default_rng(3)
    tags = {}
    for name in model.tags:
        times = model.start + rng.exponential(12 * MINUTE, 300).cumsum().astype(int) - HOUR
        values = rng.random(300).cumsum() if name == "meter" else rng.random(300)
        tags[name] = list(
            zip(times.tolist(), values, rng.choice([GOOD, BAD], 300, p=[0.9, 0.1]), strict=True)
        )
    daemon, end = DrivenDaemon(model, tags, model.start), model.start + 50 * HOUR
    await daemon.run_until(model.start + 23 * HOUR + MINUTE, 97 * MINUTE * 7)
    await daemon.run_until(end + MINUTE, 97 * MINUTE * 3)
    for period in ("unit", "all"):
        expected = await computed_async(model, tags, period, model.start, end, daemon.now)
        assert_same_rows(daemon.rows(period, model.start, end), expected)
    daemon.close()
