"""Workbooks and the wide layout. The workbooks are read back with calamine, and as XML."""

import csv
import io
import zipfile
from datetime import datetime

import fastexcel
import pytest

from streamavg.cli.row_output import RowOutput
from streamavg.engine import sheet_files
from streamavg.errors import InputError
from tests.support.plants import model_file, write_samples
from tests.support.programs import streamavg, streamavg_json

MODEL = """
[plant]
timezone = "Europe/Stockholm"
[tags.flow]
unit = "m3/h"
total = "m3"
method = "step"
uncertainty = [{ name = "meter", percent = 1 }]
[tags."=1+1"]
address = "bare"
method = "step"
[tags."<r><f>A1</f></r>"]
address = "bare"
method = "step"
"""
# The clock goes back at 01:00Z, so 02:00 comes twice.
RANGE = ("--from", "2025-10-26T00:00Z", "--to", "2025-10-26T02:00Z")


@pytest.fixture
def model(tmp_path):
    flow = [("2025-10-26T00:00Z", 100), ("2025-10-26T01:00Z", 200), ("2025-10-26T01:45Z", 0, "bad")]
    write_samples(tmp_path, flow=flow, bare=[("2025-10-26T00:00Z", 3)])
    return model_file(tmp_path, MODEL)


def saved(command, model, *options):
    path = model.with_name("rows.xlsx")
    done = streamavg(command, model, *RANGE, "--output", path, *options)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    with zipfile.ZipFile(path) as book:
        xml = book.read("xl/worksheets/sheet1.xml").decode()
    return fastexcel.read_excel(path).load_sheet(0).to_polars().to_dicts(), xml


def wide_csv(command, model):
    done = streamavg(command, model, *RANGE, "--format", "csv", "--layout", "wide")
    return list(csv.DictReader(io.StringIO(done.stdout)))


def test_a_workbook_has_dates_numbers_and_text(model):
    lines, xml = saved("compute", model)
    flows = [line for line in lines if line["variable"] == "flow"]
    assert [(line["start"], line["start_utc_offset"], line["total"], line["complete"]) for line in flows] == [
        (datetime(2025, 10, 26, 2), "UTC+02:00", 100, True),
        (datetime(2025, 10, 26, 2), "UTC+01:00", 150, False),
    ]
    rows = streamavg_json("compute", model, *RANGE)
    for field in ("variable", "value", "expanded_uncertainty", "quality"):
        assert [line[field] for line in lines] == pytest.approx([row[field] for row in rows])
    assert "<f>" not in xml and 'ySplit="1"' in xml and 'state="frozen"' in xml


def test_the_wide_layout_shows_each_doubt(model):
    first, second = wide_csv("compute", model)
    assert (first["start"], second["start"]) == ("2025-10-26T02:00:00+02:00", "2025-10-26T02:00:00+01:00")
    assert (float(first["flow total [m3]"]), first["flow notes"]) == (100, "")
    assert float(second["flow total_expanded_uncertainty [m3]"]) == pytest.approx(3)
    assert second["flow notes"] == "quality uncertain / incomplete: 15min missing"
    assert (first["'=1+1 expanded_uncertainty"], first["'=1+1 notes"]) == ("", "no uncertainty stated")
    assert second["'=1+1 value"] == "" and second["'=1+1 notes"].startswith("missing")

    lines, xml = saved("compute", model, "--layout", "wide")
    assert [line["flow value [m3/h]"] for line in lines] == [100, 200]
    assert lines[1]["flow notes"] == second["flow notes"]
    # Only the doubtful figure has a style, which is its colour.
    assert '<c r="E2"><v>100' in xml and '<c r="E3" s=' in xml


def test_a_shift_has_its_label_in_the_wide_layout(model):
    model.write_text(model.read_text() + '[periods.shift]\nstarts = { day = "06:00", night = "18:00" }\n')
    ((line,), _) = saved("compute", model, "--period", "shift", "--layout", "wide")
    assert (line["label"], line["flow total [m3]"]) == ("night", 250)
    assert "only part of the shift" in line["flow notes"]


def test_a_query_shows_what_is_out_of_date(model):
    assert streamavg("backfill", model, *RANGE).returncode == 0
    assert wide_csv("query", model) == wide_csv("compute", model)
    assert isinstance(saved("query", model, "--revisions")[0][0]["stored_at"], datetime)
    model.write_text(model.read_text().replace("percent = 1", "percent = 2"))
    assert wide_csv("query", model)[0]["flow notes"].startswith("out of date")


@pytest.mark.parametrize(
    ("limit", "needed", "options"), [("MOST_LINES", 7, ()), ("MOST_COLUMNS", 15, ("--layout", "wide"))]
)
def test_past_a_limit_of_excel_the_earlier_file_stays(model, monkeypatch, limit, needed, options):
    monkeypatch.setattr(sheet_files, limit, needed)
    saved("compute", model, *options)
    files = {path: path.read_bytes() for path in model.parent.glob("*rows*")}
    monkeypatch.setattr(sheet_files, limit, needed - 1)
    done = streamavg("compute", model, *RANGE, "--output", model.with_name("rows.xlsx"), *options)
    assert done.returncode == 2 and f"at most {needed - 1}" in done.stderr
    assert {path: path.read_bytes() for path in model.parent.glob("*rows*")} == files


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("compute", "--layout", "wide"), "for spreadsheets"),
        (("compute", "--output", "rows.txt"), ".xlsx"),
        (("compute", "--output", "rows.csv", "--format", "xlsx"), ".xlsx"),
        (("query", "--layout", "wide", "--format", "csv", "--revisions"), "leave out --revisions"),
    ],
)
def test_options_that_do_not_go_together_are_refused(model, options, words):
    done = streamavg(options[0], model, *options[1:])
    assert (done.returncode, done.stdout) == (2, "") and words in done.stderr


def test_a_workbook_never_goes_to_a_terminal(monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    with pytest.raises(InputError, match="add --output"):
        RowOutput("xlsx", "long", None)


def test_several_notes_do_not_put_the_numbers_of_a_line_in_quotes(model):
    text = streamavg("compute", model, *RANGE, "--format", "csv", "--layout", "wide").stdout
    assert "quality uncertain / incomplete" in text and ",200.0,4.0,150.0,3.0," in text
