import json
import sqlite3
from contextlib import closing
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

import streamavg as library
from streamavg.core.averaging.amounts import longest_row, row_ends, row_starts
from streamavg.core.samples import BAD
from streamavg.core.times import DAY, HOUR, from_datetime
from tests.support.one_tag import column, fields, rows_of_x, spaced
from tests.support.plants import model_file, write_samples
from tests.support.programs import streamavg, streamavg_json

AMOUNT = 'method = "amount"\nunit = "t"\ntotal = "t"\nuncertainty = [{{ percent = 1 }}]\ninterval = "{}"\n'
HOURLY = 'unit_time = "1h"\n'
BERLIN = HOURLY + 'timezone = "Europe/Berlin"\n'
TIMES = ("active_time", "missing_time", "estimated_time")


def instants(texts, zone):
    moments = (datetime.fromisoformat(text) for text in texts.split())
    return np.array([from_datetime(m if m.tzinfo else m.replace(tzinfo=zone)) for m in moments])


@pytest.mark.parametrize(
    ("zone", "days", "months", "bounds"),
    [
        ("Europe/Berlin", 1, 0, "2025-10-25 2025-10-26 2025-10-27"),
        ("Europe/Berlin", 1, 0, "2025-03-29T06:00 2025-03-30T06:00 2025-03-31T06:00"),
        # These rows keep steps of 24 hours.
        ("Europe/Berlin", 1, 0, "2025-03-29T00:00Z 2025-03-30T00:00Z 2025-03-31T00:00Z 2025-04-01T00:00Z"),
        ("Europe/Berlin", 1, 0, "2025-10-25T00:00Z 2025-10-26T00:00Z 2025-10-27T00:00Z 2025-10-28T00:00Z"),
        # Here the clock skips midnight.
        ("Africa/Cairo", 1, 0, "2024-04-24 2024-04-25 2024-04-26 2024-04-27 2024-04-28"),
        ("Europe/Berlin", 7, 0, "2025-10-13 2025-10-20 2025-10-27"),
        ("Europe/Berlin", 31, 1, "2024-01-01 2024-02-01 2024-03-01 2024-04-01"),
        ("Europe/Berlin", 31, 1, "2025-02-01T00:00Z 2025-03-01T00:00Z 2025-04-01T00:00Z 2025-05-01T00:00Z"),
        ("UTC", 31, 1, "2024-12-31 2025-01-31 2025-02-28 2025-03-31 2025-04-30"),
        ("UTC", 31, 1, "2025-01-28 2025-02-28 2025-03-28 2025-04-28"),
        ("UTC", 366, 12, "2023-01-01 2024-01-01 2025-01-01 2026-01-01"),
        ("UTC", 365, 0, "2023-01-01 2024-01-01 2025-01-01"),
        ("UTC", 28, 0, "2025-01-01 2025-02-01 2025-03-01 2025-04-01"),
        ("UTC", 30, 0, "2025-01-15 2025-02-15 2025-03-15 2025-04-15"),
        ("UTC", 31, 0, "2025-02-01 2025-03-01"),
        # These rows really are four weeks or 30 days apart.
        ("UTC", 28, 0, "2024-12-04 2025-01-01 2025-01-29 2025-02-26"),
        ("UTC", 30, 0, "2025-01-31 2025-03-02 2025-04-01 2025-05-01 2025-05-31 2025-06-30 2025-07-30"),
    ],
)
def test_rows_meet_without_a_gap_whichever_end_they_are_stamped_at(zone, days, months, bounds):
    zone = ZoneInfo(zone)
    bounds = instants(bounds, zone)
    assert np.diff(bounds).max() <= longest_row(days * DAY)
    assert row_ends(bounds[:-1], days * DAY, months, zone).tolist() == bounds[1:].tolist()
    assert row_starts(bounds[1:], days * DAY, months, zone).tolist() == bounds[:-1].tolist()


def test_a_row_that_is_an_hour_late_leaves_a_gap_unless_the_clock_has_changed():
    starts = instants("2025-06-01T00:00 2025-06-02T01:00", ZoneInfo("Europe/Berlin"))
    assert (row_ends(starts, DAY, 0, ZoneInfo("Europe/Berlin")) - starts).tolist() == [DAY, DAY]


def test_rows_stamped_at_their_end_never_get_one_start():
    zone = ZoneInfo("UTC")
    assert np.diff(row_starts(instants("2025-03-29 2025-03-30 2025-03-31", zone), 31 * DAY, 1, zone)).all()


@pytest.mark.parametrize("interval", ["1month", "28d", "30d", "31d"])
def test_each_month_has_its_row_and_a_month_without_one_is_missing(tmp_path, interval):
    samples = [("2025-01-01T00:00+01:00", 10), ("2025-02-01T00:00+01:00", 20), ("2025-04-01T00:00+02:00", 40)]
    samples.append(("2025-05-01T00:00+02:00", 50))
    keys = AMOUNT.format(interval)
    rows = rows_of_x(tmp_path, keys, samples, samples[0][0], "2025-06-01T00:00+02:00", "month", BERLIN)
    assert column(rows, "total") == approx([10, 20, None, 40, 50])
    assert column(rows, "complete") == [True, True, False, True, True]
    (last_hour,) = rows_of_x(tmp_path, keys, samples, "2025-05-31T21:00", "2025-05-31T22:00", plant=BERLIN)
    assert last_hour["total"] == approx(50 / 744)


def test_time_that_no_row_describes_is_missing_and_the_total_is_the_sum(tmp_path):
    samples = [("02:10", 20), ("10:40", 25), ("16:45", 15)]
    hours = rows_of_x(tmp_path, AMOUNT.format("30min"), samples, "00:00", "2026-01-06", "unit", HOURLY)
    assert fields(hours[2], "value", "total", "total_uncertainty", *TIMES) == approx(
        (40, 20, 0.2, 3600, 1800, 0)
    )
    assert fields(hours[2], "completeness", "complete", "quality") == (0.5, False, "uncertain")
    (day,) = rows_of_x(tmp_path, AMOUNT.format("30min"), samples, "00:00", "2026-01-06", "day", HOURLY)
    assert fields(day, "total", "total_uncertainty", *TIMES) == approx((60, 0.6, 86_400, 81_000, 0))


@pytest.mark.parametrize(
    ("lacking", "expected"), [(2, (10, 0, 720, True, "good")), (3, (7, 1080, 0, False, "uncertain"))]
)
def test_a_gap_is_filled_only_while_the_interval_is_good(tmp_path, lacking, expected):
    samples = [
        (time, 1, BAD * (index < lacking)) for index, (time, _) in enumerate(spaced(HOUR // 10, range(10)))
    ]
    (row,) = rows_of_x(tmp_path, AMOUNT.format("6min"), samples, "00:00", "01:00", plant=HOURLY)
    assert fields(row, "total", "missing_time", "estimated_time", "complete", "quality") == approx(expected)


@pytest.mark.parametrize(
    ("definition", "total", "missing_time"),
    [
        ('formula = "3 * x"', 60, 1800),
        ('formula = "x + x"', 40, 1800),
        # The substitute is used for the whole hour, so nothing is missing.
        ('alternatives = ["x", "usual"]', 36, 0),
    ],
)
def test_missing_time_goes_into_what_is_made_from_an_amount(tmp_path, definition, total, missing_time):
    keys = AMOUNT.format("30min") + '[constants.usual]\nvalue = 36\nunit = "t/h"\n'
    keys += f'[variables.y]\n{definition}\nunit = "t/h"\ntotal = "t"'
    (row,) = rows_of_x(tmp_path, keys, [("00:10", 20)], "00:00", "01:00", plant=HOURLY, name="y")
    assert fields(row, "total", "active_time", "missing_time") == approx((total, 3600, missing_time))
    assert row["complete"] == (not missing_time)


def test_rows_that_are_far_apart_draw_advice(tmp_path):
    model = model_file(tmp_path, f"[tags.x]\n{AMOUNT.format('30min')}")
    write_samples(tmp_path, x=[("02:10", 20), ("10:40", 25), ("16:45", 15)])
    assert 'method = "ticket"' in streamavg("compute", model).stderr
    write_samples(tmp_path, x=[("02:00", 20), ("02:30", 25), ("16:45", 15)])
    assert "ticket" not in streamavg("compute", model).stderr


def test_python_follows_the_calendar_and_keeps_the_sum():
    options = {"method": "amount", "unit_time": "1h", "timezone": "Europe/Berlin"}
    days = library.from_samples(["2025-10-25", "2025-10-26"], [240, 250], interval="1d", **options)
    assert days.total == approx([10] * 49)
    half = 2 * library.from_samples(["2025-01-06T02:10"], [20], interval="30min", **options)[0]
    assert (half.total, half.missing_time, half.estimated_time, half.complete) == (approx(40), 1800, 0, False)


@pytest.mark.parametrize("interval", ['"2month"', '"0s"', "30", '["1d"]'])
def test_another_interval_is_refused_with_examples(tmp_path, interval):
    done = streamavg("check", model_file(tmp_path, f'[tags.x]\nmethod = "amount"\ninterval = {interval}'))
    assert done.returncode == 2 and '"1month"' in done.stderr


def test_the_report_lists_time_without_a_row_as_missing_and_not_as_substituted(tmp_path):
    write_samples(tmp_path, x=[("00:00", 20), ("01:00", 5), ("01:30", 5)])
    text = f"[plant]\n{HOURLY}[tags.x]\n{AMOUNT.format('30min')}"
    text += '[emissions.streams.boiler]\namount = "x"\nfuel = "gas_diesel_oil"\n'
    range_ = "--from", "2026-01-05T00:00", "--to", "2026-01-05T02:00"
    done = streamavg("report", model_file(tmp_path, text), "--from-sources", *range_, "--format", "json")
    report = json.loads(done.stdout)
    assert (report["complete"], report["streams"][0]["amount"]) == (False, approx(30))
    assert [fields(gap, "kind", "substitute") for gap in report["gaps"]] == [("missing", None)]


@pytest.mark.parametrize(
    ("interval", "stamps", "start", "end", "hours"),
    [
        (
            "30d",
            ["2025-02-15T00:00+01:00", "2025-03-15T00:00+01:00"],
            "2025-04-14T21:00",
            "2025-04-14T22:00",
            743,
        ),
        ("1d", ["2025-10-26T00:00+02:00"], "2025-10-26T22:45", "2025-10-26T23:00", 25),
    ],
)
def test_the_very_end_of_the_last_row_is_found(tmp_path, interval, stamps, start, end, hours):
    samples, plant = [(stamp, hours) for stamp in stamps], 'timezone = "Europe/Berlin"'
    (row,) = rows_of_x(tmp_path, AMOUNT.format(interval), samples, start, end, plant=plant)
    # Each row is 1 t for each of its hours.
    assert row["value"] == approx(1)


def test_the_store_keeps_missing_time_and_a_changed_formula_finds_it_there(tmp_path):
    write_samples(tmp_path, x=[("00:10", 20), ("01:00", 5), ("01:30", 5)])
    text = f"[plant]\n{HOURLY}[tags.x]\n{AMOUNT.format('30min')}"
    text += '[variables.y]\nformula = "2 * x"\nunit = "t/h"\ntotal = "t"\n'
    assert streamavg("backfill", model_file(tmp_path, text)).returncode == 0
    model = model_file(tmp_path, text.replace("2 * x", "3 * x"))
    assert streamavg("backfill", model, "--from-store").returncode == 0
    for period, expected in (("unit", [(60, 1800), (30, 0)]), ("all", [(90, 1800)])):
        rows = streamavg_json("query", model, "--variable", "y", "--period", period)
        assert [fields(row, "total", "missing_time") for row in rows] == [approx(one) for one in expected]


def test_monthly_rows_that_are_stamped_at_their_end(tmp_path):
    write_samples(tmp_path, x=[("2025-02-01 00:00", 10), ("2025-03-01 00:00", 20), ("2025-04-01 00:00", 30)])
    text = f"[plant]\n{BERLIN}[tags.x]\n{AMOUNT.format('1month')}"
    text += '[sources.export]\nkind = "file"\npath = "samples.csv"\nstamp = "end"'
    rows = streamavg_json("compute", model_file(tmp_path, text), "--period", "month")
    assert [row["start"][:10] for row in rows] == ["2025-01-01", "2025-02-01", "2025-03-01"]
    assert column(rows, "total") == approx([10, 20, 30]) and all(column(rows, "complete"))


@pytest.mark.parametrize("interval", ["1month", "30d"])
def test_monthly_rows_from_a_database_that_are_stamped_at_their_end(tmp_path, interval):
    rows = [("2025-02-01 00:00:00", 10), ("2025-03-01 00:00:00", 20), ("2025-04-01 00:00:00", 743)]
    with closing(sqlite3.connect(tmp_path / "bills.db")) as database, database:
        database.execute("CREATE TABLE bills (time, x)")
        database.executemany("INSERT INTO bills VALUES (?, ?)", rows)
    text = (
        f'[plant]\n{BERLIN}[tags.x]\n{AMOUNT.format(interval)}[sources.bills]\nkind = "sql"\nstamp = "end"\n'
    )
    text += f'url = "sqlite:///{tmp_path / "bills.db"}"\n'
    model = model_file(
        tmp_path, text + 'query = "SELECT time, x FROM bills WHERE time >= :start AND time < :end"'
    )
    months = streamavg_json(
        "compute", model, "--from", "2025-01-01", "--to", "2025-04-01", "--period", "month"
    )
    assert column(months, "total") == approx([10, 20, 743]) and all(column(months, "complete"))
    for day in ("2025-03-01", "2025-03-31"):
        (hour,) = streamavg_json("compute", model, "--from", f"{day}T00:00", "--to", f"{day}T01:00")
        assert hour["total"] == approx(1)
