import fastexcel
import pytest

from streamavg.engine import sheet_files
from streamavg_adapters.http import results
from tests.support.programs import streamavg

RESULTS = "/api/v1/results"


def lines_of(answer):
    assert "results.xlsx" in answer.raise_for_status().headers["Content-Disposition"]
    return fastexcel.read_excel(answer.content).load_sheet(0).to_polars().to_dicts()


def test_a_wide_file_is_that_of_query_wherever_its_pages_end(plant, client, monkeypatch):
    monkeypatch.setattr(results, "ROWS_IN_A_PAGE", 2)
    printed = streamavg("query", plant.path, "--format", "csv", "--layout", "wide").stdout
    assert client.get(RESULTS, params={"format": "csv", "layout": "wide"}).text == printed
    first, second = lines_of(client.get(RESULTS, params={"format": "xlsx", "layout": "wide"}))
    assert (first["co2 total [kg]"], second["co2 total [kg]"]) == pytest.approx((150, 200))
    assert "incomplete: 5min missing" in first["co2 notes"]


def test_a_workbook_is_chosen_by_its_media_type(client):
    answer = client.get("/api/v1/latest", headers={"Accept": results.MEDIA_TYPES["xlsx"]})
    assert [line["variable"] for line in lines_of(answer)] == ["burner", "flow", "co2"]


def test_what_cannot_be_one_file_is_refused_before_anything_is_sent(client, monkeypatch):
    monkeypatch.setattr(results, "ROWS_IN_A_PAGE", 2)
    monkeypatch.setattr(sheet_files, "MOST_LINES", 6)
    for asked in ({"format": "xlsx"}, {"layout": "wide"}, {"layout": "wide", "format": "csv", "limit": 5}):
        assert client.get(RESULTS, params=asked).status_code == 400
