import sqlite3
import struct
import subprocess
import sys
from contextlib import closing

import pytest

from streamavg.store.database import schema
from tests.support.plants import model_file, write_samples
from tests.support.programs import STREAMAVG, streamavg, streamavg_json

MODEL = '[tags.flow]\nunit = "m3/h"\ntotal = "m3"\nmax_gap = "400d"\nuncertainty = [{ name = "meter", percent = 1 }]\n'
ZSTANDARD_FRAME = bytes.fromhex("28b52ffd")
DAY = ["--from", "2026-01-05", "--to", "2026-01-06"]


@pytest.fixture
def model(tmp_path):
    write_samples(tmp_path, flow=[("00:00", 123.456)])
    path = model_file(tmp_path, MODEL)
    assert streamavg("backfill", path, *DAY).returncode == 0
    return path


def test_a_backup_restores(model, tmp_path):
    before = streamavg_json("query", model)
    assert streamavg("backup", model, tmp_path / "copy.db").returncode == 0
    assert "never overwrites" in streamavg("backup", model, tmp_path / "copy.db").stderr
    (tmp_path / "copy.db").replace(tmp_path / "model.db")
    assert streamavg_json("query", model) == before and len(before) == 24


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data.replace(struct.pack(">d", 123.456), struct.pack(">d", 123.457)),
        lambda data: data.replace(ZSTANDARD_FRAME, ZSTANDARD_FRAME[:-1] + b"\xfc"),
        lambda data: data[: len(data) // 2],
        lambda data: bytes(100) + data[100:],
        lambda data: data[:4096] + b"\xff" * (len(data) - 4096),
    ],
    ids=["a field", "a summary", "cut short", "the header", "the pages"],
)
def test_a_damaged_file_stops_and_gives_no_wrong_row(model, damage):
    store = model.with_suffix(".db")
    store.write_bytes(damage(store.read_bytes()))
    done = streamavg("query", model, "--from", "2026-01-05T00:30", "--to", "2026-01-06", "--format", "csv")
    assert (done.returncode, done.stdout.count("123.457")) == (1, 0)
    assert "is damaged; restore a backup" in done.stderr


def test_a_full_disk_stops_and_loses_nothing(model):
    if sys.platform == "win32":
        pytest.skip("Windows has no limit on file size to stand in for a full disk")
    import resource

    before = streamavg_json("query", model, *DAY)
    done = subprocess.run(
        [*STREAMAVG, "backfill", model, "--from", "2026-01-05", "--to", "2026-12-01"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "the disk may be full" in done.stderr and "Traceback" not in done.stderr
    assert streamavg_json("query", model, *DAY) == before


def test_there_is_no_store_yet(tmp_path):
    done = streamavg("query", model_file(tmp_path, MODEL))
    assert done.returncode == 2 and "streamavg backfill" in done.stderr
    assert not list(tmp_path.glob("*.db"))


def test_another_programs_database_is_left_alone(tmp_path):
    write_samples(tmp_path, flow=[("00:00", 1)])
    with closing(sqlite3.connect(tmp_path / "model.db")) as other:
        other.execute("CREATE TABLE invoices (amount)")
    assert "other data" in streamavg("backfill", model_file(tmp_path, MODEL)).stderr


def test_a_newer_format_is_refused(model):
    with closing(sqlite3.connect(model.with_suffix(".db"))) as database, database:
        database.execute("UPDATE facts SET value = ? WHERE name = 'format'", (schema.FORMAT_VERSION + 1,))
    assert "upgrade streamavg" in streamavg("query", model).stderr
