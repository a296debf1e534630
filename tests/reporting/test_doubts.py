"""Conflicts, limits and corrections with their tonnes; the heading; and the digits that are shown."""

import pytest
from pytest import approx

from streamavg.reporting.numbers import supported
from streamavg.reporting.page import report_page
from tests.reporting.plants import backfill, constant, plant, reported, stream, tag

BURNT = constant("factor", 2, "t/t") + stream("s", amount="flow", emission_factor="factor")


def correct(folder, *rows):
    """Each row has the tag, its first hour, its last hour, and the cells from `action` to `percent`."""
    lines = [
        f"{name},2025-03-01T0{first}:00Z,2025-03-01T0{last}:00Z,{cells},metering,2025-04-01T00:00Z,tested"
        for name, first, last, cells in rows
    ]
    header = "tag,from,to,action,value,factor,percent,author,entered,reason"
    (folder / "model.corrections.csv").write_text("\n".join([header, *lines, ""]))


def test_a_conflict_is_listed_with_its_tonnes(tmp_path):
    both = '[variables.flow]\nalternatives = ["a", "b"]\ncombine = "mean"\nunit = "t/h"\ntotal = "t"\n'
    parts = tag("a", percent=1), tag("b", percent=2), both, BURNT
    report = reported(plant(tmp_path, *parts, a=[10, 10, 10], b=[10, 15, 15]), 3)
    (doubt,) = report["doubts"]
    assert (doubt["kind"], doubt["inputs"], doubt["hours"], doubt["tonnes"]) == (
        "conflict",
        ["flow"],
        2,
        approx(40),
    )
    assert "40.00 t of s" in report["warnings"][0] and "the alternatives disagree" in report_page(report)


@pytest.mark.parametrize("is_corrected", [False, True])
def test_a_flow_outside_the_limits_of_its_meter_is_listed(tmp_path, is_corrected):
    orifice = """[dp_meters.flow]
device = "orifice"
tappings = "corner"
phase = "liquid"
differential_pressure = "dp"
density = "1000 [kg/m3]"
viscosity = "0.01 [Pa*s]"
bore = { value = 50, unit = "mm" }
pipe = { value = 100, unit = "mm" }
unit = "t/h"
total = "t"
"""
    correct(tmp_path, *[("dp", 0, 2, "factor,,1.01,1")] * is_corrected)
    model = plant(tmp_path, tag("dp", "mbar", None), orifice, BURNT, dp=[2000, 5])
    (doubt,) = reported(model, 2)["doubts"]
    assert (doubt["kind"], doubt["tonnes"]) == (
        "outside_limits",
        approx(reported(model, 2, first=1)["total"]),
    )
    assert "Reynolds" in doubt["reason"] and "tested" not in doubt["reason"]


@pytest.mark.parametrize("from_sources", [True, False])
def test_corrections_are_listed_with_their_tonnes(tmp_path, monkeypatch, from_sources):
    monkeypatch.setattr("streamavg.engine.block_size._MOST_INTERVALS", 1)
    either = '[variables.flow]\nalternatives = ["a", "high"]\nunit = "t/h"\ntotal = "t"\n'
    correct(tmp_path, ("a", 0, 2, "factor,,1.1,1"), ("a", 2, 3, "value,12,,5"), ("a", 3, 4, "exclude,,,"))
    model = plant(tmp_path, tag("a", percent=1), constant("high", 50, "t/h", 5), either, BURNT, a=[10] * 5)
    backfill(model, 5)
    report = reported(model, 5, from_sources=from_sources)
    assert [(one["action"], one["tonnes"], one["added_tonnes"]) for one in report["corrections"]] == [
        ("factor", approx(44), approx(4)),
        ("value", approx(24), None),
        ("exclude", approx(100), None),
    ]
    assert [(gap["kind"], gap["tonnes"]) for gap in report["gaps"]] == [
        ("substituted", approx(24)),
        ("substituted", approx(100)),
    ]
    assert (report["filled_by_mean"], report["doubts"], report["warnings"]) == (0, [], [])


def test_a_corrected_concentration_is_not_replaced_by_the_substitute(tmp_path):
    hourly = 'sample_interval = "1h"'
    parts = tag("flue", "Nm3/h", "Nm3", more=hourly), tag("co2", "g/Nm3", None, more=hourly)
    correct(tmp_path, ("co2", 2, 3, "value,150,,5"))
    stack = stream("stack", method="measurement", concentration="co2", flow="flue")
    assert reported(plant(tmp_path, *parts, stack, flue=[1e6] * 3, co2=[100, 200, None]), 3)[
        "total"
    ] == approx(450)


def test_a_store_that_is_out_of_date_is_said_to_be(tmp_path):
    model = plant(tmp_path, tag("flow"), BURNT, flow=[1])
    backfill(model, 1)
    assert reported(model, from_sources=False)["out_of_date"] is False
    # The total stays the same, and only its uncertainty changes.
    edited = plant(
        tmp_path, tag("flow"), BURNT.replace('"t/t"', '"t/t"\nuncertainty = [{ percent = 1 }]'), flow=[1]
    )
    report = reported(edited, from_sources=False)
    assert report["out_of_date"] and "out of date" in report["warnings"][0]
    correct(tmp_path, ("flow", 0, 1, "value,2,,5"))
    assert any("do not follow" in one for one in reported(edited, from_sources=False)["warnings"])


def test_the_heading_has_the_plans_and_deviations_of_the_range(tmp_path):
    dates = ("2024-01-01", "2025-03-01T00:00:00", "2025-03-01T01:00:00", "2025-03-01T02:00:00")
    plans = "".join(
        f'[[emissions.plans]]\nreference = "MP"\nversion = "{number}"\nfrom = {date}\n'
        for number, date in enumerate(dates)
    )
    deviations = "".join(
        f'[[emissions.deviations]]\ndescription = "{name}"\nreason = "r"\n{times}\n'
        for name, times in (
            ("over", "from = 2025-01-01\nto = 2025-03-01"),
            ("going on", "from = 2025-01-02\nto = 2025-03-02"),
            ("old", "from = 2025-01-01"),
            ("new", "from = 2025-03-01"),
        )
    )
    heading = '[emissions]\npermit = "1"\noperator = "o"\naddress = "a"\nactivity = "b"\n'
    report = reported(plant(tmp_path, heading, plans, deviations, tag("flow"), BURNT, flow=[1, 1]), 2)
    assert [plan["version"] for plan in report["plans"]] == ["1", "2"]
    assert [one["description"] for one in report["deviations"]] == ["going on", "new"]
    assert report["heading_lacks"] == ["contact", "verifier"]


@pytest.mark.parametrize(
    ("value", "percent", "text"),
    [
        (949_213.7, 1.08, "949 000"),
        (224.6612, 0.41, "224.66"),
        (-1234.5, 2, "-1 234"),
        (1234.5678, None, "1 234.57"),
    ],
)
def test_an_amount_has_the_digits_that_its_uncertainty_supports(value, percent, text):
    assert supported(value, percent).replace("\u00a0", " ") == text
