"""Dated changes through the commands that explain a figure, and in the tables that declare their own variables."""

import json
import math

import pytest

from streamavg.analysis.budget import budget_in_model
from streamavg.analysis.data import opened_data
from streamavg.analysis.series.reading import TagReader, averages_on, series_of_stretches
from streamavg.core.samples import GOOD
from streamavg.core.times import DAY, HOUR, MINUTE
from streamavg.engine.check_sources import check_sources
from streamavg.reporting.report import make_report
from tests.support.plants import (
    MemorySource,
    assert_same_rows,
    at,
    by_source_name,
    computed,
    model_file,
    model_of,
    write_samples,
)
from tests.support.programs import streamavg, streamavg_json

START = at("2025-12-31T00:00")
MODEL = """
[plant]
unit_time = "1h"
[tags.gas]
unit = "t/h"
total = "t"
max_gap = "2d"
uncertainty = [{ name = "meter", percent = 1 }]
[[tags.gas.changes]]
from = 2026-01-01
reason = "meter replaced"
replaced = true
address = "new"
unit = "kg/h"
uncertainty = [{ name = "meter", percent = 2 }]
[tags.ncv]
unit = "GJ/t"
method = "step"
max_gap = "3d"
[constants.ef]
value = 50
unit = "t/TJ"
[[constants.ef.changes]]
from = 2026-01-01
value = 60
[emissions.streams.boiler]
amount = "gas"
ncv = "ncv"
emission_factor = "ef"
"""
OLD = {"gas": [("2025-12-31T00:00Z", 100)]}
NEW = {"new": [("2026-01-01T00:00Z", 1e5), ("2026-01-02T00:00Z", 1e5)], "ncv": [("2025-12-31T00:00Z", 40)]}


async def budget(model, name, start, end):
    async with opened_data(model, [name], start, end) as data:
        return budget_in_model(model, name, await data.summary(name))


async def test_a_budget_names_both_meters_and_lists_the_change(tmp_path):
    write_samples(tmp_path, **OLD, **NEW)
    model = model_of(tmp_path, MODEL)
    both = await budget(model, "gas", START, START + 2 * DAY)
    parts = {line.name: line.contribution for line in both.total.components}
    assert parts == pytest.approx({"gas.meter": 24, "gas.meter@2026-01-01": 48})
    assert json.loads(json.dumps(both.as_json()))["changes"] == [
        {
            "from": "2026-01-01T00:00:00+00:00",
            "name": "gas",
            "change": "replaced; address: new; new uncertainty; unit: t/h → kg/h",
            "replaced": True,
            "reason": "meter replaced",
        }
    ]
    assert not (await budget(model, "gas", START, START + DAY)).changes


async def test_the_report_uses_the_factor_of_each_year_and_lists_the_changes(tmp_path):
    write_samples(tmp_path, **OLD, **NEW)
    report = await make_report(model_of(tmp_path, MODEL), START, START + 2 * DAY, from_sources=True)
    # Each day has 2400 t, which are 96 TJ.
    assert report["total"] == pytest.approx(96 * 50 + 96 * 60)
    assert report["expanded_uncertainty"] == pytest.approx(2 * math.hypot(48, 115.2))
    assert [(one["name"], one["reason"]) for one in report["changes"]] == [
        ("ef", None),
        ("gas", "meter replaced"),
    ]


async def test_a_file_need_not_have_an_old_address(tmp_path):
    write_samples(
        tmp_path,
        **NEW
        | {
            "ncv": [("2025-12-31T12:00Z", 40)],
            "new": [("2026-01-01T00:00Z", 1e5), ("2026-01-05T00:00Z", 1e5)],
        },
    )
    model = model_of(tmp_path, MODEL.replace("replaced = true", ""))
    await check_sources(model)
    found = await budget(model, "emissions.boiler", START + DAY + HOUR, START + 2 * DAY)
    assert found.row["total"] == pytest.approx(23 * 100 * 0.040 * 60)


async def test_an_old_address_that_has_gone_takes_no_other_tag_with_it(tmp_path):
    write_samples(
        tmp_path, new=[("2026-01-01T00:30Z", 1), ("2026-01-01T02:00Z", 1)], other=[("2025-12-31T23:30Z", 2)]
    )
    text = '[tags.gas]\n[[tags.gas.changes]]\nfrom = 2026-01-01\naddress = "new"\n'
    text += '[tags.other]\nmax_gap = "3h"\n[variables.both]\nformula = "gas + other"\n'
    model = model_of(tmp_path, text)
    assert (await budget(model, "both", START + DAY, START + DAY + HOUR)).row["value"] == 3


async def test_samples_are_analysed_in_the_first_unit(tmp_path):
    model = model_of(tmp_path, MODEL)
    samples = {
        name: [(START + hour * HOUR, value, GOOD) for hour in range(49)]
        for name, value in (("gas", 100), ("new", 2e5))
    }
    reader = TagReader(model, {"export": MemorySource(by_source_name(model, samples))}, START + 9 * DAY)
    stretches = (await reader.read(["gas"], START, START + 2 * DAY))["gas"]
    averages = averages_on("gas", stretches, model.calendar.edges(START, START + 2 * DAY))
    assert (
        series_of_stretches(stretches).values.tolist()
        == averages.attributes.value.tolist()
        == [100] * 24 + [200] * 24
    )


PROCESS = """
[plant]
unit_time = "1h"
[tags.dp]
unit = "mbar"
active_when = "dp > 1"
[tags.p]
unit = "bar"
[tags.c1]
unit = "%"
[tags.c2]
unit = "%"
[gases.line]
composition = { methane = "c1", ethane = "c2" }
combustion_temperature = 15
metering_temperature = 15
base_volume = "Sm3"
[dp_meters.water]
device = "orifice"
tappings = "flange"
phase = "water"
bore = { value = 90.0, unit = "mm" }
pipe = { value = 154.1, unit = "mm" }
bore_expansion = 16e-6
pipe_expansion = 12e-6
differential_pressure = "dp"
pressure = "p"
temperature = "t"
unit = "t/h"
[oils.diesel]
commodity = "refined"
base = "15 degC"
base_density = "density"
temperature = "t"
[variables.ctl]
formula = "diesel.ctl"
[constants.density]
unit = "kg/m3"
value = 835
[tags.t]
unit = "degC"
uncertainty = [{ absolute = 1 }]
"""


def test_gases_meters_and_oils_follow_the_changes_of_what_they_name(tmp_path):
    readings = {"dp": 100, "dp2": 150, "p": 9, "c1": 90, "c2": 10, "c3": 9.5, "t": 30}
    samples = {
        name: [(START + step * 30 * MINUTE, value, GOOD) for step in range(5)]
        for name, value in readings.items()
    }
    changes = {
        "tags.dp": 'address = "dp2"\nmethod = "step"',
        "tags.c2": 'address = "c3"',
        "tags.t": "uncertainty = [{ absolute = 3 }]",
        "constants.density": "value = 850",
    }
    dated = "".join(
        f"[[{name}.changes]]\nfrom = 2025-12-31T01:00:00\nreplaced = true\n{keys}\n"
        for name, keys in changes.items()
    )
    later = PROCESS.replace("= 835", "= 850").replace("absolute = 1", "absolute = 3")
    for name in ("tags.dp", "tags.c2"):
        later = later.replace(f"[{name}]", f"[{name}]\n{changes[name]}")

    def rows(text, first, last):
        model = model_of(tmp_path, text)
        return computed(
            model, by_source_name(model, samples), "unit", START + first * HOUR, START + last * HOUR
        )

    before, after = rows(PROCESS, 0, 1), rows(later, 1, 2)
    assert_same_rows(rows(PROCESS + dated, 0, 2), before + after)
    moved = {old["variable"] for old, new in zip(before, after, strict=True) if old["value"] != new["value"]}
    assert {"water", "line.gross_cv", "ctl"} <= moved


@pytest.mark.parametrize(("replaced", "expected"), [("false", 24 + 48), ("true", math.hypot(24, 48))])
def test_verify_draws_the_errors_of_each_meter(tmp_path, replaced, expected):
    write_samples(tmp_path, **OLD, **NEW)
    model = model_file(tmp_path, MODEL.replace("replaced = true", f"replaced = {replaced}"))
    bounds = ("--from", "2025-12-31", "--to", "2026-01-02")
    found = streamavg_json("verify", model, "gas", *bounds, "--draws", 5000, "--seed", 1)
    # The limit is four times the scatter of that many draws.
    assert found["total_uncertainty"] == pytest.approx(expected, rel=0.04)


def test_a_meter_without_effects_counts_as_unstated_only_in_its_own_time(tmp_path):
    write_samples(tmp_path, **OLD, **NEW)
    model = model_file(tmp_path, MODEL.replace('uncertainty = [{ name = "meter", percent = 1 }]', ""))

    def unstated(start, end):
        bounds = ("--from", start, "--to", end)
        done = streamavg("compute", model, "--variable", "gas", "--period", "all", *bounds)
        report = streamavg_json("report", model, "--from-sources", *bounds)
        in_report = "gas" in report["no_stated_uncertainty"]
        return "no uncertainty stated" in done.stdout, "no effects are stated" in done.stderr, in_report

    assert unstated("2025-12-31", "2026-01-02") == (True, True, True)
    assert unstated("2026-01-01", "2026-01-02") == (False, False, False)


@pytest.mark.parametrize(("address", "is_warned"), [("new", False), ("nwe", True)])
def test_a_misspelt_new_address_does_not_end_the_range_unseen(tmp_path, address, is_warned):
    write_samples(tmp_path, **OLD, **NEW)
    done = streamavg(
        "compute", model_file(tmp_path, MODEL.replace('"new"', f'"{address}"')), "--period", "all"
    )
    assert ("the samples end before a new address" in done.stderr) == is_warned
