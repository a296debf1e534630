"""Late data that a daemon could miss, and readings that fail."""

import os
from contextlib import asynccontextmanager

import pytest
from structlog.testing import capture_logs

from streamavg.core.samples import GOOD
from streamavg.core.times import DAY, HOUR, MINUTE, SECOND, format_instant
from streamavg.engine.open_sources import opened_sources
from streamavg.errors import InputError
from streamavg.service.backfill.run import Backfill
from tests.support.driven import DrivenDaemon
from tests.support.plants import MemorySource, at, model_of

START = at("00:00")
MODEL = """
[plant]
unit_time = "1h"
start = 2026-01-05T00:00:00Z
revisit = "0s"
[sources.export]
kind = "file"
path = "*.csv"
[tags.gas]
unit = "m3/h"
total = "m3"
method = "step"
"""


def export(folder, name="a.csv", day=0, **columns):
    """Writes a day of steady values, in a file that has long been left alone."""
    times = (format_instant(START + day * DAY + hour * HOUR) for hour in range(24))
    lines = [["time", *columns], *([time, *map(str, columns.values())] for time in times)]
    write(folder / name, "".join(",".join(line) + "\n" for line in lines))


def write(path, text):
    path.write_text(text)
    os.utime(path, (0, 0))


@asynccontextmanager
async def running(folder, text=MODEL, now=START + 3 * DAY + MINUTE, source=None):
    model = model_of(folder, text)
    async with opened_sources(model, model.tags, live=True) as sources:
        daemon = DrivenDaemon(model, source or sources["export"], now)
        try:
            await daemon.run_until(now)
            yield daemon
        finally:
            daemon.close()


def days(daemon, count=2, name="gas"):
    return [row["total"] for row in daemon.rows("day", START, START + count * DAY, [name])]


async def test_an_export_that_is_corrected_while_the_daemon_is_stopped_is_read_at_the_next_start(tmp_path):
    export(tmp_path, gas=100)
    async with running(tmp_path) as daemon:
        assert days(daemon) == [2400, None]
    export(tmp_path, gas=120)
    export(tmp_path, "b.csv", day=1, gas=50)
    async with running(tmp_path) as daemon:
        assert days(daemon) == [2880, 1200]


async def test_an_overriding_export_that_is_removed_while_the_daemon_is_stopped_counts_no_more(tmp_path):
    export(tmp_path, gas=100)
    export(tmp_path, "b.csv", gas=120)
    async with running(tmp_path) as daemon:
        assert days(daemon, 1) == [2880]
    (tmp_path / "b.csv").unlink()
    async with running(tmp_path) as daemon:
        assert days(daemon, 1) == [2400]


async def test_a_restart_reads_no_day_again_that_is_unchanged_or_tidied_away(tmp_path):
    export(tmp_path, gas=100)
    export(tmp_path, "b.csv", day=1, gas=50)
    async with running(tmp_path) as daemon:
        read_at = daemon.store.stored_ranges(["gas"])["gas"].last_read_at
    (tmp_path / "a.csv").unlink()
    (tmp_path / "b.csv").rename(tmp_path / "c.csv")
    async with running(tmp_path, now=daemon.now + MINUTE) as daemon:
        assert days(daemon) == [2400, 1200]
        assert daemon.store.stored_ranges(["gas"])["gas"].last_read_at == read_at


async def test_after_an_address_change_and_a_backfill_the_past_is_followed_again(tmp_path):
    export(tmp_path, gas=90, new=100)
    async with running(tmp_path):
        pass
    async with running(tmp_path, MODEL + 'address = "new"\n') as daemon:
        assert days(daemon, 1) == [2160]
        await Backfill(daemon.model, ["gas"], START, daemon.now).from_sources(daemon.now)
        export(tmp_path, gas=90, new=120)
        await daemon.run_until(daemon.now + SECOND)
        assert days(daemon, 1) == [2880]


async def test_an_earlier_start_is_read_once(tmp_path):
    source = MemorySource({"gas": [(START + hour * HOUR, 100, GOOD) for hour in range(72)]})
    async with running(tmp_path, MODEL.replace("start = 2026-01-05T00:00:00Z", ""), source=source) as daemon:
        assert days(daemon) == [None, None]
    async with running(tmp_path, source=source) as daemon:
        assert days(daemon) == [2400, 2400]
    source.reads.clear()
    async with running(tmp_path, source=source):
        assert source.reads == []


async def test_a_file_that_is_not_understood_holds_up_no_other_and_is_shown_until_it_is_mended(tmp_path):
    export(tmp_path, gas=100)
    write(tmp_path / "b.csv", "time,gas\n01/02/2026,1\n")
    with capture_logs() as logs:
        async with running(tmp_path) as daemon:
            health = daemon.service.health
            assert days(daemon) == [2400, None]
            assert "b.csv" in health.sources["export"].faults[0] and not health.is_ready
            export(tmp_path, "b.csv", day=1, gas=50)
            await daemon.run_until(daemon.now + SECOND)
            assert days(daemon) == [2400, 1200] and health.is_ready
    assert sum("b.csv" in entry.get("error", "") for entry in logs) == 1


class SourceWithBadRow(MemorySource):
    """One row of `gas` fails every reading that holds it, for all tags, as in a database."""

    bad = None

    async def read(self, tags, start, end):
        if self.bad is not None and start <= self.bad < end and "gas" in tags:
            raise InputError("the quality 'Zq' is not understood")
        return await super().read(tags, start, end)


def two_tags():
    samples = [(START + hour * HOUR, 100, GOOD) for hour in range(96)]
    return SourceWithBadRow({"gas": samples, "oil": list(samples)})


TWO_TAGS = MODEL + '[tags.oil]\nunit = "t/h"\ntotal = "t"\nmethod = "step"\n'


@pytest.mark.parametrize("restarts", [False, True])
async def test_a_bad_row_in_a_later_pass_is_logged_and_holds_up_no_other_time_or_tag(tmp_path, restarts):
    source, text = two_tags(), TWO_TAGS.replace('"0s"', '"2d"')
    async with running(tmp_path, text, START + DAY + MINUTE, source) as daemon:
        source.bad = START + 5 * HOUR + 30 * MINUTE
        source.tags["gas"] += [(START + hour * HOUR, 200, GOOD) for hour in (1, 5, 9)]
        source.tags["oil"].append((START + 5 * HOUR, 200, GOOD))
        with capture_logs() as logs:
            await daemon.run_until(START + 3 * DAY + 7 * HOUR)
            await daemon.run_until(daemon.now + 2 * MINUTE, step=5 * SECOND)
        assert (days(daemon, 1), days(daemon, 1, "oil")) == ([2600], [2500])
        (failure,) = daemon.service.health.sources["export"].reread_failures.values()
        assert failure.startswith("from 2026-01-05T05:00") and "Zq" in failure
        assert not daemon.service.health.is_ready
        assert sum(entry["event"].startswith("past time could not") for entry in logs) == 1

        source.bad = None
        if restarts:
            daemon.restart(daemon.model)
        await daemon.run_until(daemon.now + MINUTE)
        assert days(daemon, 1) == [2700] and daemon.service.health.is_ready


async def test_a_bad_row_in_new_time_leaves_only_the_intervals_that_need_it_missing(tmp_path):
    source = two_tags()
    source.bad = START + 5 * HOUR + 30 * MINUTE
    async with running(tmp_path, TWO_TAGS, source=source) as daemon:
        await daemon.run_until(daemon.now + 2 * MINUTE, step=5 * SECOND)
        # The hour after the row looks back for the sample that comes before it.
        assert (days(daemon), days(daemon, name="oil")) == ([2200, 2400], [2400, 2400])
        assert not daemon.rows("day", names=["gas"])[0]["complete"]
        source.bad = None
        await daemon.run_until(daemon.now + MINUTE)
        assert days(daemon) == [2400, 2400]


@pytest.mark.parametrize("edit", ['address = "FT2"\n', 'max_gap = "2h"\n'])
async def test_late_data_that_came_while_a_tag_was_edited_counts_once_the_edit_is_undone(tmp_path, edit):
    text = MODEL.replace('"0s"', '"2d"').replace('"step"', '"linear"')
    steady = [(START + hour * HOUR, 100, GOOD) for hour in range(120)]
    source = MemorySource({"gas": steady})
    async with running(tmp_path, text, START + DAY + MINUTE, source):
        pass
    # The line up to this sample adds 50 m3 to the hour before it, and the line after it as much.
    corrected = [*steady, (START + 5 * HOUR, 200, GOOD)]
    source.tags["gas"] = steady if "address" in edit else corrected
    async with running(tmp_path, text + edit, START + 4 * DAY, source):
        pass
    source.tags["gas"] = corrected
    async with running(tmp_path, text, START + 4 * DAY, source) as daemon:
        (day,) = daemon.rows("day", START, START + DAY)
        assert day["total"] == pytest.approx(2500)
