"""The audit trail, and why a row has changed."""

import getpass
import sqlite3
from contextlib import closing

import pytest

from streamavg.store.upkeep.model_text import text_without_secrets
from tests.support.plants import model_file, model_of, write_samples
from tests.support.programs import streamavg, streamavg_json

MODEL = """
[plant]
unit_time = "1h"
[tags.gas]
unit = "m3/h"
total = "m3"
method = "step"
uncertainty = [{ name = "meter", percent = 1 }]
[tags.purity]
method = "step"
[constants.factor]
value = 2
unit = "kg/m3"
[variables.co2]
formula = "gas * purity * factor"
unit = "kg/h"
total = "kg"
"""


def succeeds(*arguments):
    done = streamavg(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def model(tmp_path, store_table):
    """A store in which a sample was corrected, and then a factor was changed."""
    path = model_file(tmp_path, MODEL + store_table)
    for gas, options in ((100, []), (110, ["--force"])):
        write_samples(tmp_path, gas=[("06:00", gas)], purity=[("06:00", 1)])
        succeeds("backfill", path, *options)
    model_file(tmp_path, MODEL.replace("value = 2", "value = 3") + store_table)
    succeeds("backfill", path, "--from-store")
    return path


def test_the_trail_says_who_did_what_and_keeps_each_model(model):
    trail = streamavg_json("history", model)
    assert [entry["action"] for entry in trail] == ["backfilled", "forced", "backfilled"]
    assert getpass.getuser() in trail[0]["actor"]
    assert (
        trail[2]["details"] == "all, 2026-01-05T06:00:00+00:00 to 2026-01-05T07:00:00+00:00, from the store"
    )
    assert trail[2]["model_changes"] == ["  [constants.factor]", "- value = 2", "+ value = 3"]
    assert "+ value = 3" in succeeds("history", model)
    assert succeeds("history", model, "--text", trail[0]["model"]).startswith(MODEL)
    assert "value = 3" in succeeds("history", model, "--text", "3")


def test_a_row_says_why_it_changed(model):
    asked = ("history", model, "co2", "--at", "2026-01-05T06:30")
    first, corrected, restated = streamavg_json(*asked)
    assert [row["total"] for row in (first, corrected, restated)] == pytest.approx([200, 220, 330])
    assert (corrected["changed_tags"], corrected["model_changes"]) == (["gas"], [])
    assert (restated["changed_tags"], restated["model_changes"][1:]) == ([], ["- value = 2", "+ value = 3"])
    assert [row["entry"]["number"] for row in (first, corrected, restated)] == [1, 2, 3]
    assert "total: 330.0 ± 6.6 kg (+110)" in succeeds(*asked)


def test_wrong_questions_are_refused_and_an_altered_trail_is_noticed(tmp_path):
    write_samples(tmp_path, gas=[("06:00", 100)], purity=[("06:00", 1)])
    model = model_file(tmp_path, MODEL)
    succeeds("backfill", model)
    for arguments, words in (
        (["co2"], "--at"),
        (["co2", "--at", "2020-01-01"], "no hour row of co2"),
        (["--text", "7"], "has no '7'"),
    ):
        done = streamavg("history", model, *arguments)
        assert done.returncode == 2 and words in done.stderr
    with closing(sqlite3.connect(tmp_path / "model.db")) as database, database:
        database.execute("UPDATE audit_entries SET actor = 'another'")
    assert "damaged" in streamavg("history", model).stderr


def test_the_kept_text_has_no_secret_however_it_is_written(tmp_path, monkeypatch):
    monkeypatch.setenv("BUS_PASSWORD", "hidden-0")
    text = r'''
[tags.a]
description = "the #1 meter's flow"  # it's "new"
[outputs.bus]
kind = "mqtt"
url = "mqtt://127.0.0.1"
user = "plant"
password = "${BUS_PASSWORD}"  # it was hidden-0
# password = "hidden-1"
[outputs]
web = { kind = "http", "token" = 'hidden-2-hidden-2-hidden-2' }
[outputs.erp]
kind = "webhook"
url = """
https://127.0.0.1/hidden\u002d3"""
[store]
url = "postgresql://me:hidden-4@127.0.0.1/results"  # or postgresql://me:hidden-5@127.0.0.1/test
'''
    kept = text_without_secrets(model_of(tmp_path, text))
    assert "hidden" not in kept and kept.count("(secret)") == 6
    assert kept.startswith(text[: text.index("  # it was")])
