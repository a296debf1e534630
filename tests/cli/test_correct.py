"""`streamavg correct`, and the commands that show a correction."""

import json

import pytest

from tests.support.plants import model_file, write_samples
from tests.support.programs import streamavg

MODEL = """
[plant]
unit_time = "1h"
corrections = "fixes.csv"
[tags.gas]
unit = "t/h"
total = "t"
method = "step"
max_gap = "1d"
uncertainty = [{ name = "meter", percent = 1 }]
[constants.usual]
value = 10
unit = "t/h"
[variables.fuel]
alternatives = ["gas", "usual"]
unit = "t/h"
total = "t"
"""
DAY = "--from", "2026-01-05", "--to", "2026-01-06"
RANGE = (
    "--from",
    "2026-01-05T08:00",
    "--to",
    "2026-01-05T13:40",
    "--reason",
    "frozen line",
    "--author",
    "anna",
)


def run(*arguments):
    done = streamavg(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def model(tmp_path):
    write_samples(tmp_path, gas=[("00:00", 100), ("08:00", 60), ("14:00", 100)])
    return model_file(tmp_path, MODEL)


def test_a_correction_is_shown_by_every_command(model, tmp_path):
    run("backfill", model, *DAY)
    said = " ".join(run("correct", model, "gas", *RANGE, "--value", 100, "--percent", 5).split())
    assert "widened" in said and "fuel, total 360.0 ± 7.2 t 600 ± 60 t +240 t" in said
    for command in ("query", "compute"):
        rows = json.loads(run(command, model, *DAY, "--period", "all", "--format", "json"))
        assert [(row["total"], row["estimated_time"]) for row in rows] == [(2400, 6 * 3600)] * 2
    for use in ("store", "sources"):
        budget = json.loads(run("budget", model, "fuel", *DAY, "--use", use, "--format", "json"))
        (listed,) = budget["corrections"]
        assert (listed["author"], listed["reason"], listed["to"]) == (
            "anna",
            "frozen line",
            "2026-01-05T14:00:00+00:00",
        )
        sizes = {one["name"]: one["contribution"] for one in budget["total_components"]}
        assert sizes == pytest.approx({listed["effect"]: 30, "gas.meter": 18})
    assert "frozen line" in run("budget", model, "fuel", *DAY)
    assert "gas set to 100 t/h by anna: frozen line" in run("history", model)
    assert "by anna: frozen line" in run("history", model, "fuel", "--at", "2026-01-05", "--period", "day")
    drawn = json.loads(run("verify", model, "fuel", *RANGE[:4], "--draws", 20000, "--format", "json"))
    assert (drawn["total_gum_uncertainty"], drawn["total_uncertainty"]) == pytest.approx((30, 30), rel=0.03)
    run("backup", model, tmp_path / "copy")
    assert (tmp_path / "copy.corrections.csv").read_bytes() == (tmp_path / "fixes.csv").read_bytes()


def test_without_a_store_the_totals_come_from_the_sources(model, tmp_path):
    said = " ".join(run("correct", model, "gas", *RANGE, "--exclude").split())
    assert "missing -360 t" in said and "-300 t" in said and not (tmp_path / "model.db").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("gas", "exactly one of"),
        ("gas --exclude --undo", "exactly one of"),
        ("gas --value 1", "either --percent P or --absolute A"),
        ("gas --exclude --percent 1", "leave out --percent"),
        ("gas --value nan --percent 1", "not a number"),
        ("gas --undo", "nothing to undo"),
        ("gass --exclude", "did you mean 'gas'"),
        ("fuel --exclude", "fuel is no tag"),
        ("gas --exclude --reason=", "`reason` is empty"),
    ],
)
def test_a_wrong_call_appends_nothing(model, tmp_path, arguments, message):
    done = streamavg("correct", model, *RANGE, *arguments.split())
    assert done.returncode == 2 and message in done.stderr
    assert not (tmp_path / "fixes.csv").exists()


def test_the_file_is_no_export_where_a_pattern_matches_it(model, tmp_path):
    model_file(tmp_path, MODEL + '[sources.export]\nkind = "file"\npath = "*.csv"\n')
    run("correct", model, "gas", *RANGE, "--value", 100, "--percent", 5)
    done = streamavg("compute", model, *DAY, "--period", "all", "--format", "json")
    assert json.loads(done.stdout)[0]["total"] == 2400 and "fixes.csv" not in done.stderr
