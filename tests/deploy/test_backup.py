import os
import shutil
import time
from contextlib import closing

import numpy as np
import pytest

from streamavg.core.samples import GOOD
from streamavg.core.times import DAY
from streamavg_adapters.opcua.certificates import Certificates
from streamavg_adapters.opcua.source.subscribed.journal import RECORD, JournalWriter, read_journal
from tests.support.plants import model_file, write_samples
from tests.support.programs import streamavg


@pytest.fixture
def model(tmp_path):
    write_samples(tmp_path, x=[("06:00", 1), ("07:00", 2)])
    path = model_file(tmp_path, "[tags.x]\n")
    assert streamavg("backfill", path).returncode == 0
    return path


def test_journals_in_use_and_certificates_are_saved_and_restore(model, tmp_path):
    state, now = tmp_path / "model.state", time.time_ns()
    own, journal = Certificates(state).own().certificate, state / "journals" / "plant.sqlite"
    with closing(JournalWriter(journal, DAY)) as writer:
        node = writer.numbers(["x"])["x"]
        writer.set_subscribed(["x"], True)
        writer.append(np.array([(node, now, 7.0, GOOD)], RECORD), now)
        assert streamavg("backup", model, tmp_path / "copy.db").returncode == 0
    shutil.rmtree(state)
    (tmp_path / "copy.db.state").rename(state)
    assert [path.name for path in journal.parent.iterdir()] == ["plant.sqlite"]
    assert read_journal(journal, {"x": ("x", DAY)}, now, now + 1, DAY)["x"].values.tolist() == [7]
    assert Certificates(state).own().certificate == own
    assert os.name != "posix" or not (state / "certificates" / "own.pem").stat().st_mode & 0o077


def test_a_backup_that_fails_leaves_nothing(model, tmp_path):
    journals = tmp_path / "model.state" / "journals"
    journals.mkdir(parents=True)
    (journals / "plant.sqlite").write_bytes(b"no database" * 100)
    for target, words in (("copy.db", "plant.sqlite is damaged"), ("absent/copy.db", "check the folder")):
        done = streamavg("backup", model, tmp_path / target)
        assert done.returncode == 1 and words in done.stderr
    assert streamavg("backup", model, journals / "copy.db").returncode == 2
    assert not list(tmp_path.rglob("copy*"))


def test_beside_postgresql_only_the_state_is_saved_and_only_when_that_is_asked_for(tmp_path):
    model = model_file(tmp_path, '[tags.x]\n[store]\nurl = "postgresql://127.0.0.1/results"\n')
    Certificates(tmp_path / "model.state").own()
    assert "pg_dump" in streamavg("backup", model, tmp_path / "copy").stderr
    assert streamavg("backup", model, tmp_path / "copy", "--state-only").returncode == 0
    assert [path.name for path in tmp_path.glob("copy*")] == ["copy.state"]
