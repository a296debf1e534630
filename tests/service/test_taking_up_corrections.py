"""Corrections in the store, under a daemon whose clock the test moves."""

import pytest
from structlog.testing import capture_logs

from streamavg.analysis.budget import budget_from_store
from streamavg.analysis.corrections import lag_of
from streamavg.core.times import HOUR
from streamavg.recompute.lock import lock
from streamavg.store.upkeep import audit_trail
from streamavg.store.upkeep.locking import withheld_changes
from tests.store.plant import GAS, hour, steady
from tests.support.driven import DrivenDaemon
from tests.support.oracle_corrections import Row, file_text
from tests.support.plants import model_of

MODEL = GAS.replace('"1h"', '"1h"\nstart = 2026-01-05T00:00:00Z')
VALUE = Row("gas", hour(2), hour(4), "value", 50, 10)


class Plant(DrivenDaemon):
    def write(self, *rows):
        self.model.correction_file.path.write_text(file_text(rows))

    async def corrected(self, *rows):
        """Writes the file, and returns the gas of the first six hours after the daemon has looked at it."""
        self.write(*rows)
        return await self.gas()

    async def gas(self):
        await self.run_until(self.now)
        return self.field("total")

    def field(self, name):
        return [row[name] for row in self.rows("hour", hour(0), hour(6), list(self.model.tags)[:1])]

    def listed(self):
        return [one["what"] for one in budget_from_store(self.store, "mass", hour(0), hour(6)).corrections]


@pytest.fixture
async def plant(tmp_path):
    daemon = Plant(model_of(tmp_path, MODEL), {"gas": steady(100, last=12)}, hour(12))
    await daemon.run_until(hour(12))
    yield daemon
    daemon.close()


async def test_only_the_corrected_rows_are_revised_and_no_source_is_read(plant):
    plant.source.reads.clear()
    assert await plant.corrected(VALUE) == [100, 100, 50, 50, 100, 100]
    assert plant.field("revision") == [1, 1, 2, 2, 1, 1] and not plant.source.reads
    assert plant.listed() == ["set to 50 m3/h"] and not plant.store.out_of_date()
    assert await plant.corrected(VALUE, Row("gas", hour(3), hour(9), "undo")) == [100, 100, 50, 100, 100, 100]
    assert plant.field("revision") == [1, 1, 2, 3, 1, 1]


async def test_a_correction_made_while_the_daemon_is_stopped(plant):
    plant.write(VALUE)
    assert "do not follow" in lag_of(plant.store)
    plant.restart(plant.model)
    assert await plant.gas() == [100, 100, 50, 50, 100, 100] and lag_of(plant.store) is None


async def test_late_data_under_a_correction_is_what_an_undo_gives_after_a_purge(plant):
    await plant.corrected(VALUE)
    plant.source.tags["gas"] = steady(lambda at: 70 if 2 <= at < 3 else 100, last=12)
    await plant.run_until(plant.now + 48 * HOUR)
    assert plant.field("revision") == [1, 1, 2, 2, 1, 1]
    plant.source.tags["gas"] = []
    assert await plant.corrected(VALUE, Row("gas", hour(0), hour(6), "undo")) == [100, 100, 70, 100, 100, 100]


async def test_a_purge_does_not_hide_under_a_value(tmp_path):
    # Only the sample at hour 1 covers the corrected hours, so their corrected averages do not show its loss.
    text = MODEL.replace('"step"', '"step"\nmax_gap = "9h"')
    plant = Plant(model_of(tmp_path, text), {"gas": steady(100, 1, 9, minutes=480)}, hour(12))
    await plant.corrected(VALUE)
    del plant.source.tags["gas"][0]
    await plant.run_until(plant.now + 1000 * HOUR)
    assert await plant.corrected() == [None, 100, 100, 100, 100, 100]
    plant.close()


async def test_a_lock_keeps_it_out_until_it_is_reopened(plant):
    lock(plant.store, hour(3))
    assert await plant.corrected(VALUE) == [100, 100, 100, 50, 100, 100]
    changes = {one.variable: (one.intervals, one.total_change) for one in withheld_changes(plant.store)}
    assert changes == {"gas": (1, -50), "mass": (1, -100)}
    assert not budget_from_store(plant.store, "mass", hour(0), hour(3)).corrections
    lock(plant.store, hour(0), reopen=True)
    assert plant.field("total") == [100, 100, 50, 50, 100, 100]
    lock(plant.store, hour(6))
    assert await plant.corrected() == [100, 100, 50, 50, 100, 100] and plant.listed() == ["set to 50 m3/h"]


async def test_an_exclusion_is_applied_while_the_source_is_down_and_finished_later(tmp_path):
    plant = Plant(model_of(tmp_path, MODEL), {"gas": steady(100, 0.25, 12)}, hour(12))
    await plant.run_until(hour(12))
    plant.source.failing.add("gas")
    assert await plant.corrected(Row("gas", hour(2), hour(3), "exclude")) == [100, 100, None, 100, 100, 100]
    assert lag_of(plant.store) and plant.field("out_of_date") == [False, False, False, True, False, False]
    plant.source.failing.clear()
    await plant.run_until(plant.now + HOUR // 30)
    assert plant.field("completeness")[3] == 0.75 and lag_of(plant.store) is None
    assert not plant.store.out_of_date()
    plant.close()


async def test_a_file_that_is_gone_or_damaged_takes_nothing_back_but_a_deleted_row_does(plant):
    await plant.corrected(VALUE, Row("gas", hour(13), hour(14), "value", 5, 10))
    path = plant.model.correction_file.path
    for damage in (lambda: path.write_text("what?"), path.unlink):
        damage()
        with capture_logs() as logs:
            await plant.run_until(plant.now + 2 * HOUR)
        assert (
            plant.field("total")[2] == 50
            and sum("keeps the corrections" in one["event"] for one in logs) == 1
        )
    assert plant.rows("hour", hour(13), hour(14), ["gas"])[0]["total"] == 5
    assert await plant.corrected() == [100] * 6
    assert [entry.action for entry in audit_trail.entries(plant.store)] == 2 * ["corrected"] + 2 * [
        "removed a correction"
    ]
    assert "correction" not in str(budget_from_store(plant.store, "mass", hour(0), hour(6)).as_json())


async def test_a_rename_changes_nothing_and_an_edited_model_does_not_keep_a_correction_out(plant, tmp_path):
    await plant.corrected(VALUE)
    renamed = MODEL.replace("[tags.gas]", '[tags.fuel]\nwas = "gas"').replace('"gas *', '"fuel *')
    plant.source.tags["fuel"] = plant.source.tags["gas"]
    plant.restart(model_of(tmp_path, renamed))
    await plant.run_until(plant.now + 48 * HOUR)
    assert plant.field("revision") == [1, 1, 2, 2, 1, 1]
    plant.restart(model_of(tmp_path, renamed.replace('was = "gas"', "")))
    assert await plant.gas() == [100, 100, 50, 50, 100, 100]
    plant.restart(model_of(tmp_path, renamed.replace("percent = 1", "percent = 2")))
    assert await plant.corrected(VALUE, Row("fuel", hour(5), hour(6), "exclude")) == [
        100,
        100,
        50,
        50,
        100,
        None,
    ]
    assert plant.field("uncertainty")[0] == 1 and all(plant.field("out_of_date"))


async def test_batches_follow_the_corrected_tag_that_names_them(tmp_path):
    text = MODEL + '[tags.number]\nmethod = "step"\n[periods.batch]\ntag = "number"\n'
    samples = {"gas": steady(100, last=12), "number": steady(lambda at: 1 + (at >= 4) + (at >= 8), last=12)}
    plant = Plant(model_of(tmp_path, text), samples | {"periods.batch": samples["number"]}, hour(12))
    await plant.run_until(hour(12))
    assert [row["total"] for row in plant.rows("batch", hour(0), hour(8), ["gas"])] == [400, 400]
    await plant.corrected(Row("number", hour(4), hour(5), "value", 1, 0))
    assert [row["total"] for row in plant.rows("batch", hour(0), hour(8), ["gas"])] == [500, 300]
    assert len(audit_trail.entries(plant.store)) == 1
    plant.close()
