import math
import sqlite3
from contextlib import closing

import pytest
from pytest import approx

import streamavg as library
from streamavg.core.samples import BAD
from tests.support.one_tag import column, fields, rows_of_x
from tests.support.plants import model_file, write_samples
from tests.support.programs import streamavg, streamavg_json

TICKET = 'method = "ticket"\nunit = "t"\ntotal = "t"\n'
WEIGHED = TICKET + (
    'uncertainty = [{ name = "span", percent = 1 }, { name = "zero", absolute = 0.02 }, '
    '{ name = "display", absolute = 0.3, correlation = "random" }]\n'
)
# Two lorries bring the same weight, and all have only the date as their time stamp.
LORRIES = [("00:00", 20), ("00:00", 20), ("00:00", 25), ("00:00", 15)]
U_OF_LORRIES = math.hypot(0.01 * 80, 4 * 0.02, 0.3 * math.sqrt(4))


def test_each_ticket_is_booked_in_its_interval_and_other_time_is_zero(tmp_path):
    samples = [("01:00", 20), ("01:59", 25), ("03:10", -15)]
    rows = rows_of_x(tmp_path, TICKET, samples, "00:00", "05:00", "hour")
    assert column(rows, "total") == column(rows, "value") == approx([0, 45, 0, -15, 0])
    assert {fields(row, "complete", "completeness", "quality") for row in rows} == {(True, 1, "good")}


def test_a_range_without_any_ticket_is_zero(tmp_path):
    assert fields(rows_of_x(tmp_path, WEIGHED, [], "00:00", "05:00")[0], "total", "total_uncertainty") == (
        0,
        0,
    )


def test_tickets_with_one_time_stamp_add_up_and_each_has_its_errors(tmp_path):
    (row,) = rows_of_x(tmp_path, WEIGHED, LORRIES, "00:00", "05:00")
    assert fields(row, "total", "total_uncertainty") == approx((80, U_OF_LORRIES))


@pytest.mark.parametrize("spoilt", [("01:05", 20, BAD), ("01:05", math.nan), ("01:05", 999)])
def test_a_ticket_that_is_not_good_makes_its_interval_missing(tmp_path, spoilt):
    samples = [("00:10", 5), ("01:05", 7), spoilt]
    rows = rows_of_x(tmp_path, WEIGHED + "valid_range = [0, 60]", samples, "00:00", "02:00", "hour")
    assert [fields(row, "total", "missing_time") for row in rows] == [(approx(5), 0), (0, 900)]


def test_a_stated_max_gap_limits_the_silence_after_a_ticket_and_before_the_first(tmp_path):
    keys, samples = TICKET + 'max_gap = "2h"', [("03:00", 20), ("05:00", 25), ("10:30", 15)]
    expected = [None, 0, 0, 20, 0, 25, 0, None, None, None, 15, 0, None]
    rows = rows_of_x(tmp_path, keys, samples, "00:00", "13:00", "unit", 'unit_time = "1h"')
    assert column(rows, "total") == expected
    for hour, total in enumerate(expected):
        bounds = f"{hour:02}:00", f"{hour + 1:02}:00"
        assert rows_of_x(tmp_path, keys, samples, *bounds, plant='unit_time = "1h"')[0]["total"] == total


def test_tickets_from_a_database(tmp_path):
    with closing(sqlite3.connect(tmp_path / "scale.db")) as database, database:
        database.execute("CREATE TABLE weighings (time, x)")
        database.executemany(
            "INSERT INTO weighings VALUES ('2026-01-05 00:00:00', ?)", [(w,) for _, w in LORRIES]
        )
    text = f'[tags.x]\n{WEIGHED}[sources.scale]\nkind = "sql"\nurl = "sqlite:///{tmp_path / "scale.db"}"\n'
    text += 'query = "SELECT time, x FROM weighings WHERE time >= :start AND time < :end"'
    range_ = "--from", "2026-01-04", "--to", "2026-01-07", "--period", "all"
    (row,) = streamavg_json("compute", model_file(tmp_path, text), *range_)
    assert fields(row, "total", "total_uncertainty", "complete") == approx((80, U_OF_LORRIES, True))


def test_monte_carlo_agrees(tmp_path):
    write_samples(tmp_path, x=LORRIES)
    model = model_file(tmp_path, f"[tags.x]\n{WEIGHED}")
    found = streamavg_json("verify", model, "x", "--draws", 20_000, "--to", "2026-01-05T02:00")
    assert found["total_uncertainty"] == approx(U_OF_LORRIES, rel=0.03)


def test_python_gives_the_same():
    effects = [{"name": "span", "percent": 1}, {"name": "zero", "absolute": 0.02}]
    effects.append({"name": "display", "absolute": 0.3, "correlation": "random"})
    series = library.from_samples(
        ["2026-01-05"] * 4, [w for _, w in LORRIES], method="ticket", uncertainty=effects, end="2026-01-06"
    )
    day = library.join(series)
    assert (day.total, day.total_uncertainty, day.complete) == approx((80, U_OF_LORRIES, True))


@pytest.mark.parametrize("key", ['interval = "1h"', 'active_when = "x > 1"', "totalisation = true"])
def test_keys_that_mean_nothing_for_tickets_are_refused(tmp_path, key):
    done = streamavg("check", model_file(tmp_path, f"[tags.x]\n{TICKET}{key}"))
    assert done.returncode == 2 and f"`{key.split()[0]}`" in done.stderr


def test_analyze_says_that_tickets_have_no_sampling_error(tmp_path):
    write_samples(tmp_path, x=LORRIES)
    done = streamavg("analyze", model_file(tmp_path, f"[tags.x]\n{TICKET}"), "x")
    assert done.returncode == 2 and "whole quantity" in done.stderr


@pytest.mark.parametrize(("earlier", "total"), [("2025-01-04T01:00", None), ("2025-01-04T00:59", 0)])
def test_a_ticket_is_the_first_after_a_silence_of_more_than_a_year(tmp_path, earlier, total):
    samples = [(earlier, 20), ("03:00", 20)]
    assert rows_of_x(tmp_path, TICKET + 'max_gap = "2h"', samples, "02:00", "03:00")[0]["total"] == total


def test_a_later_file_replaces_all_tickets_of_a_time_stamp(tmp_path):
    (tmp_path / "a.csv").write_text(
        "time,x\n2026-01-05,20\n2026-01-05,20\n2026-01-05,25\n2026-01-06,9\n2026-01-06,9\n"
    )
    (tmp_path / "b.csv").write_text("time,x\n2026-01-05,20\n2026-01-05,26\n2026-01-07,4\n")
    text = f'[tags.x]\n{TICKET}[sources.export]\nkind = "file"\npath = "*.csv"\nstamp = "end"'
    rows = streamavg_json("compute", model_file(tmp_path, text), "--period", "day")
    assert column(rows, "total") == approx([46, 18, 4]) and rows[0]["start"].startswith("2026-01-05T00:00")
