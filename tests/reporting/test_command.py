import asyncio
import json
import re
import zipfile
from pathlib import Path

import fastexcel
import pytest

from streamavg.core.times import HOUR
from streamavg.reporting.page import report_page
from streamavg.reporting.report import make_report
from streamavg.reporting.wording import percent
from streamavg.reporting.workbook import report_workbook
from tests.reporting.plants import plant, reported, stream, tag
from tests.support.plants import at, model_of
from tests.support.programs import streamavg

HOSTILE = '=1+1<script>alert("x")</script>'


def gas_plant(folder):
    return plant(
        folder,
        tag("flow", percent=1),
        stream("gas", amount="flow", fuel="natural_gas", description=HOSTILE),
        flow=[1000],
    )


def test_an_incomplete_year_is_written_in_every_format_and_fails(tmp_path):
    files = [word for ending in ("html", "xlsx", "json") for word in ("--output", tmp_path / f"r.{ending}")]
    done = streamavg("report", gas_plant(tmp_path).path, "--year", "2025", "--from-sources", *files)
    assert (
        done.returncode == 1
        and "2 693 t ± 1.00 %, INCOMPLETE" in done.stdout
        and "Traceback" not in done.stderr
    )
    report = json.loads((tmp_path / "r.json").read_text())
    assert [(gap["start"][:13], gap["end"][:13]) for gap in report["gaps"]] == [
        ("2025-01-01T00", "2025-03-01T00"),
        ("2025-03-01T01", "2026-01-01T00"),
    ]
    assert [month["total"] for month in report["months"]] == [None, None, pytest.approx(2692.8), *[None] * 9]
    book = fastexcel.read_excel(tmp_path / "r.xlsx")
    assert book.load_sheet("Streams").to_polars()["emissions"].to_list() == [
        pytest.approx(report["total"], rel=1e-14)
    ]
    summary, page = (
        str(book.load_sheet("Summary").to_polars().rows()),
        (tmp_path / "r.html").read_text("utf-8"),
    )
    for key in ("model_fingerprint", "software_version", "data_revision", "edition"):
        assert report[key] in page and report[key] in summary
    assert "INCOMPLETE" in page and "INCOMPLETE" in summary


def test_a_complete_range_succeeds(tmp_path):
    done = streamavg("report", gas_plant(tmp_path).path, "--from-sources", "--format", "json")
    assert (done.returncode, json.loads(done.stdout)["total_rounded"]) == (0, 2693)


def test_users_text_stays_text(tmp_path):
    report = reported(gas_plant(tmp_path))
    page = report_page(report)
    assert "&lt;script&gt;" in page and "<script" not in page and "http" not in page.replace("http-equiv", "")
    (tmp_path / "r.xlsx").write_bytes(report_workbook(report))
    with zipfile.ZipFile(tmp_path / "r.xlsx") as book:
        assert not any(b"<f>" in book.read(name) for name in book.namelist())
    assert (
        fastexcel.read_excel(tmp_path / "r.xlsx").load_sheet("Streams").to_polars()["description"][0]
        == HOSTILE
    )


def test_the_guide_gives_the_figures_that_it_states(tmp_path):
    guide = (Path(__file__).parents[2] / "docs" / "guide.md").read_text("utf-8")
    export, *tables = re.findall(r"```(?:csv|toml)\n(.*?)```", guide, re.DOTALL)
    (tmp_path / "export.csv").write_text(export + "2025-01-01 02:00,,36.6\n")
    start, text = at("2024-12-31T23:00"), "".join(tables)

    def report(text):
        return asyncio.run(make_report(model_of(tmp_path, text), start, start + 3 * HOUR, from_sources=True))

    first, closed = report(text), report(text.replace('amount = "gas"', 'amount = "gas_or_substitute"'))
    assert percent(first["streams"][0]["amount_uncertainty_percent"]).replace("\u00a0", " ") in guide
    assert (first["complete"], first["streams"][0]["tier_achieved"], closed["complete"]) == (False, 4, True)
    assert closed["gaps"][0]["tonnes"] == pytest.approx(1400 * 36.6 * 56.1e-6)


@pytest.mark.parametrize("text", ["{=1+1}", "<r><t>a & b</t></r>", "https://example.org/"])
def test_no_text_of_a_user_is_markup_in_the_workbook(tmp_path, text):
    burnt = stream("gas", amount="flow", fuel="natural_gas", description=text)
    book = report_workbook(reported(plant(tmp_path, tag("flow"), burnt, flow=[1])))
    assert fastexcel.read_excel(book).load_sheet("Streams").to_polars()["description"][0] == text
