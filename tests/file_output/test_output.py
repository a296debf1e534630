import errno
import os
from datetime import UTC, datetime, timedelta

from streamavg.core.times import from_datetime
from streamavg.store.store import Store
from streamavg.store.upkeep.retention import prune
from tests.outputs.plant import START, Plant, at, until
from tests.outputs.receivers import Folder
from tests.support.programs import streamavg

FIXED = '[variables."=../../x"]\nformula = "flow / flow"\n'


def names(folder):
    return sorted(
        path.relative_to(folder.path).as_posix() for path in folder.path.rglob("*") if path.is_file()
    )


async def test_only_closed_periods_have_files_and_a_repeated_hour_has_two(tmp_path):
    plant = Plant(tmp_path, timezone="Europe/Stockholm")
    first = (datetime(2024, 10, 27, tzinfo=UTC) - START) // timedelta(minutes=15)
    await plant.measure(range(first, first + 9))
    with Folder(tmp_path) as folder:
        async with plant.publishing(**folder.table) as output:
            await output.settled()
        assert names(folder) == ["hour/2024-10-27T020000+0100.csv", "hour/2024-10-27T020000+0200.csv"]
        hour = ["--from", at(first).isoformat(), "--to", at(first + 4).isoformat()]
        printed = streamavg("query", plant.path, *hour, "--format", "csv").stdout
        assert (folder.path / names(folder)[1]).read_text() == printed


async def test_a_revised_file_keeps_the_other_variables_and_names_stay_text(tmp_path):
    plant = Plant(tmp_path, FIXED)
    await plant.measure(range(4))
    with Folder(tmp_path) as folder:
        async with plant.publishing(**folder.table) as output:
            await output.settled()
            await plant.measure([0], [40])
            await output.settled()
        assert [(row["variable"], row["revision"]) for row in folder.rows()] == [
            ("flow", 2),
            ("'=../../x", 1),
        ]
        assert names(folder) == ["hour/2024-03-01T000000+0000.csv"]


async def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    plant = Plant(tmp_path)
    await plant.measure(range(4))
    with Folder(tmp_path) as folder:
        async with plant.publishing(**folder.table) as output:
            await output.settled()
        before = names(folder), folder.rows()
        await plant.measure([0], [40])
        monkeypatch.setattr(os, "fsync", full)
        async with plant.publishing(**folder.table) as output:
            assert "No space left" in await until(lambda: output.health.failure)
            assert (names(folder), folder.rows()) == before


async def test_retention_takes_no_row_out_of_a_file(tmp_path):
    plant = Plant(tmp_path, FIXED)
    await plant.measure(range(5))
    with Folder(tmp_path) as folder:
        async with plant.publishing(**folder.table, periods=["unit"]) as output:
            await output.settled()
        await plant.measure([0], [40])
        with Store(plant.model()) as store:
            assert prune(store, from_datetime(at(4)), output.health.position)
        async with plant.publishing(**folder.table, periods=["unit"]) as output:
            await output.settled()
        first = [
            (row["variable"], row["revision"]) for row in folder.rows() if row["start"] == at(0).isoformat()
        ]
        assert first == [("flow", 1), ("'=../../x", 1), ("flow", 2)]
