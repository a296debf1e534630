"""The store through the command line, on SQLite and on PostgreSQL."""

import pytest

from streamavg.model.loader import load_model
from streamavg.store.store import Store
from tests.support.plants import assert_same_rows, at, model_file, write_samples
from tests.support.programs import streamavg, streamavg_json

MODEL = """
[tags.flow]
unit = "m3/h"
total = "m3"
method = "step"
uncertainty = [{ name = "meter", percent = 1 }, { name = "noise", percent = 2, correlation = "random" }]
[tags.other]
method = "step"
max_gap = "2d"
[variables.twice]
formula = "2 * flow"
unit = "m3/h"
total = "m3"
"""
DAY = ["--from", "2026-01-05", "--to", "2026-01-06"]


def write_day(folder, hours=range(24), **changed):
    flow = [(f"{hour:02}:00", *changed.get(f"h{hour}", [10])) for hour in hours]
    write_samples(folder, flow=flow, other=[("00:00", 1)])


@pytest.fixture
def model(tmp_path, store_table):
    write_day(tmp_path)
    path = model_file(tmp_path, MODEL + store_table)
    backfill(path)
    return path


def backfill(model, *options):
    done = streamavg("backfill", model, *DAY, *options)
    assert done.returncode == 0, done.stderr
    return done.stderr


def day_row(model, variable="flow"):
    return streamavg_json("query", model, *DAY, "--period", "day", "--variable", variable)[0]


def edit(model, old, new):
    model.write_text(model.read_text().replace(old, new))


def history(model, period, variable="flow"):
    return streamavg_json("query", model, "--revisions", "--period", period, "--variable", variable)


def test_a_correction_revises_all_that_rests_on_it_and_nothing_else(model):
    write_day(model.parent, h6=[20])
    backfill(model)
    assert [
        (day_row(model, v)["total"], day_row(model, v)["revision"]) for v in ("flow", "twice", "other")
    ] == [
        (250, 2),
        (500, 2),
        (None, 1),
    ]
    for period in ("week", "month", "quarter", "year"):
        rows = history(model, period)
        assert [(r["total"], r["revision"], r["status"]) for r in rows] == [
            (240, 1, "superseded"),
            (250, 2, "current"),
        ]
    assert rows[1]["cause"] == "backfill" and rows[1]["stored_at"] > rows[0]["stored_at"]
    assert rows[1]["model"] in streamavg("check", model).stdout
    assert [row["start"][11:13] for row in history(model, "hour") if row["revision"] == 2] == ["06"]


def test_an_unchanged_recomputation_makes_no_revision(model):
    before = [history(model, period) for period in ("unit", "day")]
    assert (
        streamavg("backfill", model, "--from", "2026-01-05T03:15", "--to", "2026-01-05T09:45").returncode == 0
    )
    backfill(model, "--from-store")
    assert [history(model, period) for period in ("unit", "day")] == before


@pytest.mark.parametrize("hours", [range(12, 24), [*range(6), *range(18, 24)], range(12), [23]])
def test_a_purged_source_erases_nothing_unless_forced(model, hours):
    before = day_row(model)
    write_day(model.parent, hours)
    assert "backfill --force" in backfill(model)
    assert day_row(model) == before
    backfill(model, "--force")
    assert (day_row(model)["total"], day_row(model)["complete"]) == (10 * len(hours), False)


def test_marking_samples_as_bad_is_a_correction_not_a_purge(model):
    write_day(model.parent, h6=[10, "bad"])
    backfill(model)
    assert (day_row(model)["total"], day_row(model)["missing_time"]) == (230, 3600)


def test_a_changed_formula_needs_no_source_and_waits_to_be_asked(model):
    (model.parent / "samples.csv").unlink()
    edit(model, "2 * flow", "3 * flow")
    before = day_row(model, "twice")
    assert before["total"] == 480
    backfill(model, "--from-store")
    after = day_row(model, "twice")
    assert (after["total"], after["revision"], day_row(model)["revision"]) == (720, 2, 1)
    assert after["total_uncertainty"] == pytest.approx(1.5 * before["total_uncertainty"], rel=1e-12)


def test_a_period_joins_parts_that_were_stored_with_other_effects(model):
    edit(model, '{ name = "noise", percent = 2, correlation = "random" }', '{ name = "added", percent = 4 }')
    assert streamavg("backfill", model, "--from", "2026-01-05T16:00", "--to", "2026-01-06").returncode == 0
    assert day_row(model)["total_uncertainty"] == pytest.approx((2.4**2 + 16 * 0.2**2 + 3.2**2) ** 0.5)


def test_parts_in_another_unit_are_converted(model):
    edit(model, '"2 * flow"\nunit = "m3/h"', '"2 * flow"\nunit = "L/h"')
    assert streamavg("backfill", model, "--from", "2026-01-05T16:00", "--to", "2026-01-06").returncode == 0
    row = day_row(model, "twice")
    assert (row["value"], row["total"], row["complete"]) == (20_000, 480, True)


@pytest.mark.parametrize("period", ["unit", "hour", "day", "week", "month", "all"])
def test_cut_periods_and_time_that_the_store_lacks(model, period):
    write_samples(model.parent, flow=[(f"{hour:02}:00", 10) for hour in range(24)], other=[("00:00", 1)])
    span = ["--from", "2026-01-04T22:10", "--to", "2026-01-05T19:40", "--period", period]
    assert_same_rows(streamavg_json("query", model, *span), streamavg_json("compute", model, *span))


def test_a_month_that_is_partly_stored_is_incomplete(model):
    (row,) = streamavg_json(
        "query", model, "--from", "2026-01", "--to", "2026-02", "--period", "month", "--variable", "flow"
    )
    assert (row["total"], row["missing_time"], row["complete"], row["provisional"]) == (
        240,
        30 * 86400,
        False,
        False,
    )
    assert (
        "incomplete: 30d missing"
        in streamavg("query", model, "--from", "2026-01", "--to", "2026-02", "--period", "month").stdout
    )


def test_changes_to_what_is_locked_are_listed_not_applied(model):
    assert streamavg("lock", model, "--to", "2026-01-05T12:00").returncode == 0
    write_day(model.parent, h6=[20], h18=[15])
    assert "listed, not applied" in backfill(model, "--force")
    assert day_row(model)["total"] == 245
    assert "twice: 4 interval(s) from 2026-01-05T06:00:00+00:00" in (
        listing := streamavg("lock", model).stdout
    )
    assert "+20 m3" in listing
    assert [row["value"] for row in history(model, "unit") if row["status"] == "withheld"] == [20] * 4

    assert "--reopen" in streamavg("lock", model, "--to", "2026-01-05").stderr
    assert streamavg("lock", model, "--to", "2026-01-05", "--reopen").returncode == 0
    backfill(model)
    assert day_row(model)["total"] == 255 and "would change" not in streamavg("lock", model).stdout


def test_a_store_keeps_its_calendar(model):
    model.write_text('[plant]\nunit_time = "5min"\n' + model.read_text())
    done = streamavg("query", model)
    assert done.returncode == 2 and "was made with unit_time 15min" in done.stderr


def test_the_views_show_rows_with_real_times(model):
    write_day(model.parent, h6=[20])
    backfill(model)
    day = "WHERE variable = 'flow' AND period = 'day'"
    with Store(load_model(model)) as store, store.database.reading() as db:
        ((start, total),) = db.connection.exec_driver_sql(f"SELECT start, total FROM streamavg_results {day}")
        earlier = db.connection.exec_driver_sql(
            f"SELECT total, status FROM streamavg_revisions {day} ORDER BY revision"
        )
        assert earlier.all() == [(240, "superseded"), (250, "current")]
    assert (at(str(start)), total) == (at("00:00"), 250)


def test_the_list_of_locked_changes_follows_the_source(model):
    streamavg("lock", model, "--to", "2026-01-06")
    write_day(model.parent, h6=[20])
    backfill(model, "--variable", "flow")
    assert "twice: 4 interval(s)" in streamavg("lock", model).stdout
    write_day(model.parent)
    backfill(model, "--variable", "flow")
    assert "would change" not in streamavg("lock", model).stdout


def test_a_row_that_a_changed_model_confirms_bears_its_fingerprint(model):
    edit(model, "2 * flow", "3 * flow")
    backfill(model, "--from-store")
    (confirmed,) = {(row["revision"], row["model"]) for row in history(model, "unit")}
    assert confirmed[0] == 1 and confirmed[1] in streamavg("check", model).stdout


def test_the_lock_holds_its_last_interval_and_not_the_next(model):
    streamavg("lock", model, "--to", "2026-01-05T06:30")
    write_day(model.parent, h6=[20])
    backfill(model)
    hour = ["--from", "2026-01-05T06:00", "--to", "2026-01-05T07:00", "--period", "unit"]
    rows = streamavg_json("query", model, *hour, "--variable", "flow")
    assert [row["value"] for row in rows] == [10, 10, 20, 20]


def test_a_correction_in_the_tenth_digit_is_a_revision(model):
    write_day(model.parent, h6=[10.000000001])
    backfill(model)
    revised = [row for row in history(model, "unit") if row["revision"] == 2]
    assert [row["value"] for row in revised] == pytest.approx([10.000000001] * 4, rel=1e-14)
