"""What holds for every alarm: restarts, reloads, catching up, backfills, sources that are down, and parts."""

from structlog.testing import capture_logs

from streamavg.alarms.judge import Judge
from streamavg.cli.status_printing import print_status
from streamavg.core.times import MINUTE
from streamavg.engine.source import Change
from streamavg.service.backfill.run import Backfill
from streamavg.service.running_model import RunningModel
from streamavg.service.status import status_of
from streamavg.store import alarm_log, row_grid
from streamavg.store.database.leases import Role
from tests.alarms.plant import PLANT, START, UNIT, alarm, samples, tag
from tests.support.plants import model_of, write_samples

HIGH = alarm("limit", 'watch = ["*"]\nabove = 100\nclear_after = "0s"\ndescription = "Call the shift."')


async def test_catching_up_skips_old_alarms_and_shows_what_is_true_now(plant):
    plant.start(tag("a") + tag("b") + HIGH, a=[150, 1] * 20, b=[1] * 10 + [150] * 30)
    assert await plant.jump(40) == [("raised", "b", 40)]
    assert plant.events[0].since == START + 10 * UNIT


async def test_nothing_is_judged_between_the_blocks_of_catching_up(plant):
    plant.start(tag("a") + HIGH, a=[150] * 4 + [1] * 4)
    plant.daemon.now = START + 4 * UNIT
    await plant.daemon.service.followers[0].read_new()
    plant.daemon.now = START + 5 * UNIT + MINUTE
    await plant.daemon.service.judge_alarms()
    assert plant.story == []
    assert await plant.jump(8) == []


async def test_a_backfill_and_late_data_raise_nothing_for_old_time(plant):
    plant.start(tag("a") + HIGH, a=[1] * 9)
    await plant.run(6)
    write_samples(plant.folder, a=[("00:00", 150), ("00:15", 150)])
    await Backfill(plant.daemon.model, ["a"], START, START + 2 * UNIT, force=True).from_sources()
    plant.source.tags["a"] = samples([150, 150, 1, 150, 1, 1, 1, 1, 1])
    plant.source.pending_changes = [Change(["a"], START + 3 * UNIT, START + 4 * UNIT)]
    assert await plant.run(9) == []
    assert [row["value"] for row in plant.daemon.rows("unit")][:5] == [150, 150, 1, 150, 1]


async def test_a_reload_keeps_an_alarm_and_clears_one_that_has_left_the_model(plant):
    tags = tag("a") + tag("b")
    plant.start(tags + HIGH, a=[150] * 9, b=[150] * 9)
    await plant.run(1)
    plant.restart(tags + HIGH + 'except = ["a"]\n')
    await plant.run(3)
    plant.restart(tags)
    story = await plant.run(5, restarting=True)
    assert story == [("raised", "a", 1), ("raised", "b", 1), ("cleared", "a", 2), ("cleared", "b", 4)]
    assert alarm_log.active_alarms(plant.daemon.store) == []


async def test_a_source_that_is_down_raises_one_alarm_until_it_has_caught_up(plant):
    plant.start(tag("a") + tag("b") + alarm("silent", 'after = "15min"'), a=[1] * 9, b=[1] * 9)
    await plant.run(1)
    plant.source.failing = {"a", "b"}
    await plant.run(2)
    await plant.daemon.run_until(START + 2 * UNIT + 5 * MINUTE - 1)
    assert plant.story == []
    await plant.daemon.run_until(START + 2 * UNIT + 6 * MINUTE)
    await plant.jump(4)
    await plant.jump(5)
    plant.source.failing = set()
    assert await plant.jump(6) == [("raised", "export", 2.4), ("cleared", "export", 6)]
    raised = plant.events[0]
    assert (raised.alarm, raised.since) == ("source_down", START + UNIT)
    assert raised.message == "The source export is down, so its tags get no rows and no alarms: a is down"


async def test_one_tag_that_cannot_be_read_is_named_and_the_others_are_still_judged(plant):
    plant.start(tag("a") + tag("b") + HIGH, a=[1] * 3, b=[1, 1, 150])
    plant.source.failing = {"a"}
    assert await plant.run(3) == [("raised", "export", 2), ("raised", "b", 3)]
    assert plant.events[0].message == "The source export cannot be read for a: a is down"


async def test_the_first_part_judges_for_all_and_notices_a_part_that_has_stopped(plant, store_table):
    plant.start(tag("a") + tag("b") + HIGH + store_table, a=[150] * 9, b=[150] * 9)
    daemon = plant.daemon
    sources = {"export": plant.source}
    parts = [RunningModel(daemon.store, sources, lambda: daemon.now, Role(part, 2)) for part in (1, 2)]
    for interval, running in ((1, parts), (2, parts[:1]), (3, parts[:1])):
        daemon.now = START + interval * UNIT
        for part in running:
            await part.followers[0].read_new()
        for part in running:
            await part.judge_alarms()
    assert plant.story == [("raised", "a", 1), ("raised", "b", 1), ("raised", "export", 3)]


async def test_alarms_change_no_fingerprint_and_no_row(plant):
    plant.start(tag("a"), a=[150] * 4)
    await plant.run(2)
    before, sequence = plant.daemon.model.fingerprint, plant.daemon.store.last_sequence()
    plant.restart(tag("a") + HIGH)
    assert await plant.jump(2) == [("raised", "a", 2)]
    assert model_of(plant.folder, PLANT + tag("a") + HIGH).fingerprint == before
    assert (plant.daemon.store.last_sequence(), plant.daemon.store.out_of_date()) == (sequence, {})


async def test_the_status_and_the_log_show_an_alarm(plant, capsys):
    plant.start(tag("a") + HIGH, a=[150])
    with capture_logs() as lines:
        await plant.run(1)
    message = "a is above its limit of 100: 150 in the interval from 2026-01-05 00:00"
    assert [line["message"] for line in lines if line["event"] == "alarm raised"] == [message]
    status = status_of(plant.daemon.store, plant.daemon.now)
    assert [(one["since"], one["message"]) for one in status["alarms"]] == [
        ("2026-01-05T00:00:00+00:00", message)
    ]
    print_status(status)
    assert f"{message}. Call the shift." in capsys.readouterr().out


async def test_a_long_wait_for_an_alarm_reads_few_rows(plant, monkeypatch):
    counts, load_rows = [], row_grid.load_rows
    monkeypatch.setattr(
        row_grid, "load_rows", lambda *given: counts.append(len(rows := load_rows(*given))) or rows
    )
    plant.start(tag("a") + alarm("silent", 'after = "10h"'), a=[1])
    assert await plant.run(45) == [("raised", "a", 41)]
    # To read the whole silence at each interval would take about a thousand.
    assert sum(counts) < 150


async def test_a_look_that_outlasts_a_reload_doubles_nothing(plant):
    plant.start(tag("a") + HIGH, a=[150, 1])
    daemon, former = plant.daemon, Judge(plant.daemon.store)
    await daemon.run_until(START)
    former.look(START, {})
    await plant.run(1)
    assert alarm_log.record(daemon.store, plant.events) == []
    assert former.look(daemon.now, {}) == []
    assert await plant.run(2) == [("raised", "a", 1), ("cleared", "a", 2)]


async def test_the_check_of_a_store_finds_a_damaged_event(plant):
    plant.start(tag("a") + HIGH, a=[150])
    await plant.run(1)
    assert alarm_log.problems(plant.daemon.store) == []
    with plant.daemon.store.database.writing() as db:
        ((data,),) = db.run("SELECT data FROM alarm_events")
        db.run("UPDATE alarm_events SET data = ?", data.replace(b"150", b"151"))
    assert alarm_log.problems(plant.daemon.store) == ["the log of alarms is damaged"]
