"""A year of the example against GTC: one uncertain number for each elementary error, and formulas written out here."""

import asyncio
import csv
import runpy
import shutil
from datetime import datetime
from functools import cache
from pathlib import Path

import fastexcel
import pytest
from GTC import uncertainty, ureal, value
from pytest import approx

from streamavg.model.loader import load_model
from streamavg.reporting.page import report_page
from streamavg.reporting.report import make_report
from streamavg.reporting.text import report_lines
from streamavg.reporting.workbook import report_workbook
from tests.support.plants import at

EXAMPLE = Path(__file__).parents[2] / "examples" / "cement"
NEW_YEAR = datetime.fromisoformat("2025-01-01T00:00:00Z")
# The standard uncertainty of each analysis: systematic in %, random in %, and random as an absolute size.
ANALYSES = {
    **dict.fromkeys(("cao", "mgo"), (0.25, 0, 0.1)),
    **dict.fromkeys(("coal_ncv", "coal_factor"), (0.3, 0.7, 0)),
    **dict.fromkeys(("organic_carbon", "waste_ncv", "waste_factor", "waste_biomass"), (1, 4, 0)),
}


@cache
def error(*name):
    return ureal(0, 1)


def constant(name, x, percent):
    return x * (1 + percent / 200 * error(name))


def month_by_gtc(month, hours, tickets, monthly):
    """The amount, all the tonnes and the fossil share of each stream in one month."""

    def analysis(name):
        x, (systematic, random, absolute) = float(monthly[month][name]), ANALYSES[name]
        return x + x * systematic / 100 * error(name) + (x * random / 100 + absolute) * error(name, month)

    def weighed(name):
        weights = [(row["time"], float(row["value"])) for row in tickets if row["tag"] == name]
        if name == "coal_by_ship":
            return sum(x * (1 + 0.0025 * error(name) + 0.005 * error(name, time)) for time, x in weights)
        return sum(x * (1 + 0.002 * error("bridge")) + 0.02 / 3**0.5 * error(name, t) for t, x in weights)

    def stock(index):
        return float(monthly[index]["coal_stock"]) + 150 * error("survey", index)

    low = sum(float(row["clinker"]) for row in hours if "2025-06-10" <= row["time"] < "2025-07-01")
    read = sum(float(row["clinker"]) for row in hours) + 0.03 * low
    weigher = 0.01 * error("old weigher") if month < 6 else 0.005 * error("new weigher")
    clinker = read * (1 + weigher) + 1.03 * low * 0.005 * error("correction")

    fed = [(datetime.fromisoformat(r["time"]), float(r["waste_feeder"])) for r in hours if r["waste_feeder"]]
    drifted = sum(x * (time - NEW_YEAR).total_seconds() / (365 * 86400) for time, x in fed)
    waste = constant("test weights", sum(x for _, x in fed), 1) + drifted * 0.0175 * error("drift")
    waste += (len(hours) - len(fed)) * constant("full load", 11, 20)

    oxides = (0.785 * analysis("cao") + 1.092 * analysis("mgo")) / 100
    coal = weighed("coal_by_ship") + weighed("coal_by_rail") - stock(month + 1) + stock(month)
    meal = constant("meal", sum(float(row["raw_meal"]) for row in hours), 3)
    return {
        "calcination": (clinker, oxides * constant("conversion", 0.985, 0.6), 1),
        "bypass_dust": (weighed("bypass_dust"), constant("dust", 0.31, 10), 1),
        "organic_carbon": (meal, analysis("organic_carbon") / 100 * 3.664, 1),
        "coal": (coal, analysis("coal_ncv") * analysis("coal_factor") / 1000, 1),
        "waste_fuel": (
            waste,
            analysis("waste_ncv") * analysis("waste_factor") / 1000,
            1 - analysis("waste_biomass") / 100,
        ),
        "tyres": (
            weighed("tyres"),
            constant("tyre ncv", 28, 6) * constant("tyre factor", 88, 4) / 1000,
            1 - constant("tyre biomass", 0.27, 15),
        ),
        "start_up_oil": (weighed("gas_oil"), constant("oil ncv", 42.8, 1) * constant("oil", 0.074, 1), 1),
    }


def by_gtc(folder):
    """The amount, the fossil tonnes and the biomass tonnes of each stream."""
    hours, tickets, monthly = (
        list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))
        for name in ("kiln", "weighbridge", "monthly")
    )
    found = {}
    for month in range(12):
        own = ([row for row in rows if int(row["time"][5:7]) == month + 1] for rows in (hours, tickets))
        for name, (amount, factor, fossil) in month_by_gtc(month, *own, monthly).items():
            parts = amount, amount * factor * fossil, amount * factor * (1 - fossil)
            found[name] = [a + b for a, b in zip(found.get(name, (0, 0, 0)), parts, strict=True)]
    return found


def figures(number):
    return approx((value(number), 200 * uncertainty(number) / abs(value(number))), rel=1e-9)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cement")
    runpy.run_path(EXAMPLE / "generate.py")["write"](folder)
    for name in ("model.toml", "model.corrections.csv"):
        shutil.copy(EXAMPLE / name, folder)
    return folder


@pytest.fixture(scope="module")
def report(folder):
    year = at("2025-01-01T00:00"), at("2026-01-01T00:00")
    return asyncio.run(make_report(load_model(folder / "model.toml"), *year, True, at("2026-03-01T00:00")))


def test_the_year_agrees_with_gtc(folder, report):
    expected = by_gtc(folder)
    for shown, (name, (amount, fossil, biomass)) in zip(report["streams"], expected.items(), strict=True):
        assert (shown["amount"], shown["amount_uncertainty_percent"]) == figures(amount), name
        assert (shown["emissions"], shown["emissions_uncertainty_percent"]) == figures(fossil), name
        assert (shown["biomass"] or 0) == approx(value(biomass), rel=1e-9), name
    total = sum(fossil for _, fossil, _ in expected.values())
    assert (report["total"], report["expanded_uncertainty_percent"]) == figures(total)
    (product,) = report["products"]
    per_tonne = total / expected["calcination"][0]
    assert (product["emissions_per_unit"], product["uncertainty_percent"]) == figures(per_tonne)


def test_only_the_drifting_feeder_keeps_it_from_being_filed(report):
    assert [s["name"] for s in report["streams"] if s["tier_met"] is False] == ["waste_fuel"]
    assert (report["complete"], report["warnings"], report["heading_lacks"]) == (True, [], [])
    assert [(gap["stream"], gap["hours"]) for gap in report["gaps"]] == [("waste_fuel", 30)]
    (correction,) = report["corrections"]
    assert correction["added_tonnes"] == approx(correction["tonnes"] * 0.03 / 1.03)
    assert [change["name"] for change in report["changes"]] == ["clinker"]


def test_every_format_has_the_lists(folder, report):
    page, text = report_page(report), "\n".join(report_lines(report))
    for words in ("calibrate waste_feeder every", "load cell", "weigher was replaced"):
        assert words in page and words in text
    assert all(words in page for words in ("Example Verification", "19 12 10", "Example Mining", "version 7"))
    (folder / "report.xlsx").write_bytes(report_workbook(report))
    book = fastexcel.read_excel(folder / "report.xlsx")
    exact = book.load_sheet("Streams").to_polars()["amount"][0]
    assert exact == approx(report["streams"][0]["amount"], rel=1e-14)
    assert [book.load_sheet(name).height for name in ("Corrections", "Suppliers", "Products")] == [1, 2, 1]
