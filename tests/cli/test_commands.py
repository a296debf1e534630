import csv
import io
import subprocess
import sys

import pytest

import streamavg as sa
from streamavg.cli import console
from streamavg.core.uncertainty.rounding import plus_minus
from tests.support.plants import model_file, write_samples
from tests.support.programs import streamavg, streamavg_json

MODEL = """
[tags.flow]
unit = "m3/h"
total = "m3"
uncertainty = [{ name = "meter", percent = 1 }]
[tags."=SUM(A1);+1"]
address = "bare"
"""


@pytest.fixture
def model(tmp_path):
    write_samples(tmp_path, flow=[("00:00", 1234.5678), ("01:30", -5)], bare=[("00:10", 3)])
    return model_file(tmp_path, MODEL)


def test_a_table_rounds_and_shows_what_is_missing_or_unstated(model):
    lines = [" ".join(line.split()) for line in streamavg("compute", model).stdout.splitlines()]
    assert lines[1] == "2026-01-05T00:00:00+00:00 flow 1235 ± 25 m3/h 1235 ± 25 m3 100.0% good"
    assert "3 ± ?" in lines[2] and lines[2].endswith("no uncertainty stated")
    assert lines[3].endswith("uncertain incomplete: 30min missing; only part of the hour: until 01:45")


def test_csv_has_full_precision_and_no_formulas(model):
    rows = list(csv.DictReader(io.StringIO(streamavg("compute", model, "--format", "csv").stdout)))
    assert [row["variable"] for row in rows[:2]] == ["flow", "'=SUM(A1);+1"]
    assert (rows[0]["value"], rows[1]["total"], rows[2]["value"], rows[2]["complete"]) == (
        "1234.5678",
        "",
        "-5.0",
        "false",
    )
    assert list(rows[0]) == list(streamavg_json("compute", model)[0])


def test_the_range_is_widened_to_the_grid_and_cuts_periods(model):
    rows = streamavg_json(
        "compute", model, "--from", "2026-01-05 0:20", "--to", "2026-01-05T01:01", "--variable", "flow"
    )
    assert [(row["start"][11:16], row["end"][11:16]) for row in rows] == [
        ("00:15", "01:00"),
        ("01:00", "01:15"),
    ]


def test_python_gives_the_same_rows(model):
    assert sa.compute(model, period="day") == streamavg_json("compute", model, "--period", "day")
    streamavg("backfill", model)
    assert sa.query(sa.load_model(model), "2026-01-05", "2026-01-05T01:00", variables="flow")[0][
        "total"
    ] == pytest.approx(1234.5678)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--variable", "flw"], "did you mean 'flow'"),
        (["--from", "yesterday-ish"], "--from: cannot read the time"),
        (["--from", "2026-02-01", "--to", "2026-01-01"], "must be before --to"),
        (["--from", "2100-01-01", "--to", "2100-01-02"], "has ended yet"),
        (["--period", "fortnight"], "fortnight"),
    ],
)
def test_a_wrong_call_has_status_2_and_prints_no_result(model, arguments, words):
    done = streamavg("compute", model, *arguments)
    assert (done.returncode, done.stdout) == (2, "") and words in done.stderr


def test_a_model_that_is_not_there(tmp_path):
    done = streamavg("check", tmp_path / "none.toml")
    assert done.returncode == 2 and "none.toml: cannot read the file" in done.stderr


@pytest.mark.parametrize("is_terminal", [False, True])
def test_long_work_shows_its_progress(monkeypatch, is_terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.setattr(console, "_SECONDS_BEFORE_BAR", -1)
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", -1)
    with console.progress_bar("computing") as progress:
        progress(0.5)
    assert "computing" in sys.stderr.getvalue() and "50%" in sys.stderr.getvalue()


def test_help_imports_nothing_heavy():
    code = "import sys; from streamavg.cli.main import build_app; build_app(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"numpy", "pydantic", "asyncua", "polars", "sqlalchemy"} & set(done.stdout.split())
    assert not done.stderr


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (43210.01424, 216.05, "43210 ± 220"),
        (0.7956535, 0.00202674, "0.7957 ± 0.0020"),
        (12.3456, 0.0996, "12.35 ± 0.10"),
        (-0.0004, 0.5, "0.00 ± 0.50"),
        (1e9 + 0.0123, 1e-3, "1000000000.0123 ± 0.0010"),
        (2.5, 0, "2.5 ± 0"),
    ],
)
def test_rounding_for_people(value, uncertainty, text):
    assert plus_minus(value, uncertainty) == text


@pytest.mark.parametrize(("unit", "is_doubted"), [("t/h", True), ("m3/h", True), ("kg/hr", False)])
def test_a_header_in_another_unit_than_the_tags_is_warned_of(tmp_path, unit, is_doubted):
    (tmp_path / "samples.csv").write_text("time,flow [kg/h]\n2026-01-05T00:00Z,1\n")
    done = streamavg("compute", model_file(tmp_path, f'[tags.flow]\nunit = "{unit}"'))
    assert done.returncode == 0 and ("is headed kg/h" in done.stderr) == is_doubted


def test_constants_need_no_range_and_a_late_start_is_told_where_the_samples_end(model):
    assert "the samples end at 2026-01-05T01:30:00" in streamavg("compute", model, "--from", "2026-02").stderr
    model.write_text(
        '[constants.k]\nvalue = 2\nuncertainty = [{ absolute = 0.1 }]\n[variables.v]\nformula = "3 * k"'
    )
    assert streamavg_json("budget", model, "v")["uncertainty"] == pytest.approx(0.3)
