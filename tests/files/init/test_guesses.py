"""From an export to its totals, with nothing but init and compute."""

import tomllib
from datetime import datetime, timedelta

import pytest

from tests.files.test_nem12 import HEADER, channel, day
from tests.support.programs import streamavg, streamavg_json
from tests.tables.test_column_roles import sensors


def rows(header, values, minutes=60, first="2026-02-13"):
    times = (datetime.fromisoformat(first) + timedelta(minutes=minutes * n) for n in range(len(values)))
    return f"{header}\n" + "".join(
        f"{time:%Y-%m-%d %H:%M},{v}\n" for time, v in zip(times, values, strict=True)
    )


class Start:
    def __init__(self, exports, text, *options):
        self.path = exports.folder / "plant.toml"
        done = streamavg("init", exports.save(text), "--output", self.path, *options)
        assert done.returncode == 0, done.stderr
        self.said, self.model = done.stderr, tomllib.loads(self.path.read_text("utf-8"))

    def figures(self, period, field="total"):
        found = streamavg_json("compute", self.path, "--period", period)
        return [row[field] and round(row[field], 9) for row in found]


VARYING = [10, 11, 12] * 8
MONTHS = [550, 600, 500, 550]


def dated(header, dates):
    return f"{header},Energy (MWh)\n" + "".join(
        f"{d},{v}\n" for d, v in zip(dates.split(), MONTHS, strict=True)
    )


TOTALS = {
    "hour ending": (rows("Hour Ending,Load (MWh)", VARYING * 2, first="2026-02-13 01:00"), "day", [264, 264]),
    "whole days by their ends": (
        rows("Time,Gas (m3)", VARYING * 2, first="2026-02-13 01:00"),
        "day",
        [264, 264],
    ),
    "whole days by their starts": (rows("Time,Avg load (kW)", VARYING), "day", [264]),
    "power by the hour that ends": (rows("Interval end,Load (kW)", [100, 300, 200]), "hour", [100, 300, 200]),
    "daily averages": (rows("Date,Flow (m3/d)", [2400, 2401, 2402], 1440), "day", [2400, 2401, 2402]),
    "idle totaliser": (rows("Time,Gas meter reading (m3)", [48211.5] * 24), "all", [0]),
    "nearly idle totaliser": (rows("Time,Gas meter (m3)", [500] * 20 + [502] * 4), "all", [2]),
    "six rises": (rows("Time,Gas (m3)", range(110, 180, 10)), "all", [60]),
    "twelve rises from zero": (rows("Time,Gas (m3)", range(0, 130, 10)), "all", [120]),
    "a changed meter": (
        rows("Time,Gas meter (m3)", [*range(100, 130, 5), *range(90000, 90030, 5)]),
        "all",
        [50],
    ),
    "a full register": (rows("Time,Usage (kWh)", [*VARYING, 65535, 10]), "all", [274]),
    "a counter passes 9999": (rows("Time,Gas meter (m3)", range(9997, 10003)), "all", [5]),
    "steady usage": (rows("Time,Usage (kWh)", [10] * 24), "all", [240]),
    "mostly zero": (rows("Time,Gas (m3)", [0] * 10 + [3] + [0] * 13), "all", [3]),
    "units in cells": (rows("Time,Heat", ["500 Wh", "1.5 kWh", "700 Wh"]), "all", [2700]),
    "column of units": (rows("Time,USAGE,UNITS,COST", [f"{v},KWH,$1" for v in VARYING]), "all", [264]),
    "a price is no series": (rows("Time,USAGE (kWh),COST", [f"{v},$0.{v}" for v in VARYING]), "all", [264]),
    "import and export": (
        rows("End Time,Read Type,Value (kW)", ["Import,1", "Import,2"])
        + rows("", ["Export,5", "Export,7"])[1:],
        "all",
        [3, 12],
    ),
    "bills": (dated("Start date", "2025-01-05 2025-02-04 2025-03-09 2025-04-06"), "all", [sum(MONTHS)]),
    "unit in words": (rows("Time,Usage(Real energy in kilowatt-hours)", VARYING), "all", [264]),
    "stand-in": (rows("Time,Gas meter (m3)", [100, 101, 1e29, 103, -9999, 105, 106]), "all", [6]),
    "months": (dated("Month", "2025-01 2025-02 2025-03 2025-04"), "month", MONTHS),
    "month ends": (dated("Date", "2025-01-31 2025-02-28 2025-03-31 2025-04-30"), "month", MONTHS),
    "years": (dated("Year", "2021 2022 2023 2024"), "year", MONTHS),
    "nem12": (HEADER + channel("E1") + day(20260213, 1.5) + day(20260214, 2) + "900\n", "day", [72, 96]),
    "day per row": (
        "Usage (kWh)\nDate,00:00,08:00,16:00\n13/02/2026,1,2,3\n14/02/2026,4,5,6\n",
        "day",
        [6, 15],
    ),
    "unit in small letters": (rows("time,energy_kwh", VARYING), "all", [264]),
    "unit joined to the name": (rows("Time,ConsumptionkWh", VARYING), "all", [264]),
    "units under any name, and a code": (
        rows("Alkuaika,Tunnus,Yksikkö,Määrä", [f"643000000000000001,kWh,{v}" for v in VARYING]),
        "all",
        [264],
    ),
    "registers from and to": (
        "Van (datum),Van (tijd),Tot (datum),Tot (tijd),EAN-code,Register,Volume,Eenheid,Omschrijving\n"
        + "".join(
            f"2026-02-13,{hour}:00,2026-02-13,{hour + 1}:00,54,{register},{factor * VARYING[hour]},kWh,\n"
            for hour in range(6)
            for register, factor in (("Afname", 1), ("Injectie", 2))
        ),
        "all",
        [66, 132],
    ),
    "tickets": (
        "Date,Truck,Net (t)\n2026-02-13,a,20\n2026-02-13,b,20\n2026-02-13,a,21\n2026-02-14,b,5\n",
        "day",
        [61, 5],
    ),
}


@pytest.mark.parametrize(("text", "period", "totals"), TOTALS.values(), ids=TOTALS)
def test_totals_where_the_file_shows_how_to_add_up(exports, text, period, totals):
    assert Start(exports, text).figures(period) == totals


@pytest.mark.parametrize(
    "values",
    [
        [48211.5] * 24,
        [48211.5, 48211.4] * 12,
        [5000] * 12 + [0] + [5000] * 11,
        range(110, 170, 10),
        range(10, 130, 10),
        [7],
        range(90, 60, -1),
    ],
    ids=["still", "flickering", "false zero", "five rises", "a morning", "one row", "falling"],
)
def test_without_evidence_there_is_a_question_and_no_total(exports, values):
    start = Start(exports, rows("Time,Gas (m3)", values))
    assert start.figures("all") == [None]
    assert "warning: Gas: the file does not show how to add it up" in start.said
    assert '"counter" with `max_rate`' in start.said


def test_monthly_amounts_read_on_the_first_of_the_next_month(exports):
    text = dated("Read on", "2025-02-01 2025-03-01 2025-04-01 2025-05-01")
    start = Start(exports, text, "--set", "stamp=end", "--timezone", "Europe/Berlin")
    assert start.figures("month") == MONTHS
    assert "The first month, from 2025-01-01 00:00 to 2025-02-01 00:00" in start.said


def test_a_daily_amount_fills_a_day_of_25_hours(exports):
    start = Start(
        exports, dated("Date", "2025-10-25 2025-10-26 2025-10-27 2025-10-28"), "--timezone", "Europe/Berlin"
    )
    assert (start.figures("day"), start.figures("day", "value")[1]) == (MONTHS, 24)


@pytest.mark.parametrize("phases", [("L1", "L2"), ("A", "B")])
def test_a_phase_is_no_unit(exports, phases):
    header = "Time," + ",".join(f"Voltage ({phase})" for phase in phases)
    start = Start(exports, rows(header, ["229,229", "230,230", "231,231"]))
    assert {name: "unit" in tag for name, tag in start.model["tags"].items()} == {
        f"Voltage_{p}": False for p in phases
    }


def test_each_entity_becomes_a_tag(exports):
    lines = [
        f"sensor.{name},{value},2026-02-13T10:0{n}:0{k}Z\n"
        for k, (name, value) in enumerate([("a", 2000), ("b", 20)])
        for n in range(5)
    ]
    assert Start(exports, "entity_id,state,last_changed\n" + "".join(lines)).figures("all", "value") == [
        2000,
        20,
    ]


def test_init_ends_with_the_columns_the_first_day_and_its_questions(exports):
    cells = [f"{value},x,{'Estimated' if n == 1 else 'Actual'},{n}" for n, value in enumerate(VARYING)]
    start = Start(exports, rows("Time,Energy (kWh),Site,Kind,Row", cells, first="2026-02-13 20:00"))
    assert "  times: 'Time'\n  values: 'Energy (kWh)'\n  marks of estimated rows: 'Kind'\n" in start.said
    assert "  left out: 'Site' (such as 'x'), 'Row' (such as '0')\n" in start.said
    assert "The first day, from 2026-02-13 20:00 to 2026-02-14 00:00 in UTC" in start.said
    assert "32 kWh  75.0%" in start.said
    assert "warning: Energy: 1 of its samples are marked as uncertain or estimated" in start.said
    assert "whether a row begins or ends at its time stamp" in start.said
    checked = streamavg("check", start.path, "--connect").stderr
    assert "export.csv: left out: 'Site' (such as 'x'), 'Row' (such as '0')" in checked


def test_a_period_that_the_data_cuts_says_so(exports):
    start = Start(exports, rows("Time,Flow (m3/h)", VARYING * 2, first="2026-02-13 20:00"))
    first, whole, last = streamavg("compute", start.path, "--period", "day").stdout.splitlines()[1:4]
    assert "only part of the day: from 20:00;" in first and "only part of the day: until 19:15;" in last
    assert "part" not in whole
    month = streamavg("compute", start.path, "--period", "month").stdout
    assert "only part of the month: from 2026-02-13T20:00 until 2026-02-15T19:15" in month


@pytest.mark.parametrize(("lowest", "is_stand_in"), [(-499, True), (-500, False)])
def test_minus_999_is_a_stand_in_only_far_from_the_other_values(exports, lowest, is_stand_in):
    start = Start(exports, rows("Time,Load (kW)", [5, -999, lowest, 7]))
    assert ("valid_range" in start.model["tags"]["Load"]) == is_stand_in


def test_a_status_that_is_not_understood_is_named(exports):
    start = Start(exports, rows("Time,a,b,Status", ["1,2,0", "1,2,0", "0,0,4"]))
    assert "warning: column 'Status' is not read as quality" in start.said


def test_a_guessed_encoding_goes_into_the_model(exports):
    start = Start(exports, rows("Время,Расход газа", [1, 2, 3]).encode("cp1251"))
    assert (start.model["sources"]["export"]["encoding"], list(start.model["tags"])) == (
        "cp1251",
        ["Расход_газа"],
    )
    assert "warning: the encoding cp1251 is a guess" in start.said


def test_a_file_without_numbers_shows_one_of_its_cells(exports):
    assert "line 2: '3 widgets'" in streamavg("init", exports.save(rows("Time,a", ["3 widgets"]))).stderr


@pytest.mark.parametrize(("limits", "warns"), [("", True), ("valid_range = [0, 100]", False)])
def test_a_huge_reading_draws_a_hint(exports, limits, warns):
    exports.save(rows("Time,a", [1, 1e29, 3]))
    model = exports.save(
        f'[sources.x]\nkind = "file"\npath = "export.csv"\n[tags.a]\n{limits}\n', "model.toml"
    )
    assert (
        "keep it out with `valid_range` (tag=a, reading=1e+29)" in streamavg("compute", model).stderr
    ) == warns


def refusal(exports, text, *options):
    done = streamavg("init", exports.save(text), *options)
    assert done.returncode == 2
    return done.stderr


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(("jumps", "zone"), [(True, "Europe/Berlin"), (False, "UTC+01:00")])
def test_the_rows_show_whether_cet_includes_summer_time(exports, minutes, jumps, zone):
    lines = rows("Time (CET),Gas (m3)", VARYING * 2, minutes, "2026-03-28 22:00").splitlines(keepends=True)
    kept = [line for line in lines if not (jumps and line.startswith("2026-03-29 02"))]
    start = Start(exports, "".join(kept), "--timezone", "Europe/Berlin")
    assert start.model["sources"]["export"]["timezone"] == zone
    assert start.figures("all") == [sum(int(line.split(",")[1]) for line in kept[1:])]


@pytest.mark.parametrize(("first", "minutes"), [("2026-07-13", 60), ("2026-03-20", 1440)])
def test_cet_in_summer_is_asked_about(exports, first, minutes):
    said = refusal(exports, rows("Time (CET),Gas (m3)", VARYING, minutes, first))
    assert 'timezone = "Europe/Berlin" if it does, or timezone = "UTC+01:00"' in said


def test_a_column_that_may_divide_the_rows_is_asked_about(exports):
    text = sensors("what", "ab", (20, 20), sort=True)
    assert "column 'what' may divide the rows" in refusal(exports, text)
    assert list(Start(exports, text, "--set", "tag_column=").model["tags"]) == ["flow"]


def test_a_column_that_marks_a_few_rows_is_asked_about(exports):
    start = Start(
        exports,
        rows("Time,Gas (m3),Laatu", [f"{v},{'Puuttuva' if v > 12 else 'OK'}" for v in [*VARYING, 99]]),
    )
    assert "column 'Laatu' is not read as quality" in start.said


def test_usage_without_a_unit_is_asked_about(exports):
    assert "Usage: it has no unit, so it has no total" in Start(exports, rows("Time,Usage", VARYING)).said


def test_whole_days_of_the_plant_show_the_end_in_a_file_in_utc(exports):
    start = Start(
        exports,
        rows("Time (UTC),Gas (m3)", VARYING, first="2026-02-13 06:00"),
        "--timezone",
        "America/New_York",
    )
    assert start.figures("day") == [264]


def test_months_that_rise_through_an_autumn_are_no_counter(exports):
    text = "Month,Heat (MWh)\n" + "".join(f"2025-{month:02},{100 + 10 * month}\n" for month in range(5, 13))
    assert Start(exports, text).figures("all") == [None]


def test_a_standard_time_is_taken_at_its_word_unless_it_names_the_plant_s_clock(exports):
    text = rows("Time (MST),Gas (m3)", VARYING, first="2026-07-13 17:00")
    assert Start(exports, text).figures("day") == [264]
    assert "whether MST includes summer time" in refusal(exports, text, "--timezone", "America/Denver")
