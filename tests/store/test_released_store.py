"""A store that commit 836c3d3 made opens whole, on both databases, and gives the answers that it gave then."""

import sqlite3
from contextlib import closing
from datetime import datetime
from types import SimpleNamespace

import pytest

from streamavg.core.times import DAY, MINUTE
from streamavg.errors import InputError
from streamavg.store.store import Store
from streamavg.store.upkeep import locking
from streamavg_adapters.opcua.source.subscribed.journal import read_journal
from tests.store.released import END, LOCKED_TO, NOW, PRUNED_TO, START, released_answers, released_plant


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def works(request, tmp_path_factory):
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None
    model = released_plant(tmp_path_factory.mktemp("works"), url)
    with Store(model) as store:
        answers = released_answers(request.param)
        yield SimpleNamespace(store=store, url=url, names=list(model.quantities), answers=answers)


def without_degrees_of_freedom(released, rows):
    """A row that is joined anew follows today's rule for correlated effects, and says that it is out of date."""
    corrected = ("degrees_of_freedom", "coverage_factor", "expanded_uncertainty")
    return [
        {field: x for field, x in was.items() if not (row["out_of_date"] and field.endswith(corrected))}
        for was, row in zip(released, rows, strict=True)
    ]


def assert_same(rows, released):
    """Compares the fields that the release had, as a later one may add others."""
    assert len(rows) == len(released) > 0
    for row, was in zip(rows, released, strict=True):
        close = {key: pytest.approx(x, rel=1e-9, abs=1e-12) for key, x in was.items() if isinstance(x, float)}
        assert {field: row[field] for field in was} == was | close


def rows_of_view(works, view):
    """Reads with a plain client, as a BI tool does."""
    if works.url:
        import psycopg

        connection = psycopg.connect(works.url)
    else:
        connection = sqlite3.connect(works.store.model.path.with_suffix(".db"))
    with closing(connection):
        cursor = connection.execute(f"SELECT * FROM {view}")
        columns = [column[0] for column in cursor.description]
        rows = [[cell.timestamp() if isinstance(cell, datetime) else cell for cell in row] for row in cursor]
    return [dict(zip(columns, row, strict=True)) for row in rows]


def test_every_period_has_its_rows(works):
    for period, released in works.answers["rows"].items():
        rows = list(works.store.rows(works.names, period, None, END, NOW))
        assert_same(rows, without_degrees_of_freedom(released, rows))


def test_a_cut_range_is_joined_from_the_stored_summaries(works):
    rows = list(works.store.rows(works.names, "all", PRUNED_TO + 90 * MINUTE, END - 90 * MINUTE, NOW))
    assert_same(rows, without_degrees_of_freedom(works.answers["cut"], rows))


def test_every_revision_is_kept_with_its_time_cause_and_model(works):
    for period, released in works.answers["revisions"].items():
        assert_same(list(works.store.revisions(works.names, period)), released)


@pytest.mark.parametrize("view", ["streamavg_results", "streamavg_revisions"])
def test_a_view_keeps_every_row_and_column(works, view):
    def identity(row):
        return row["variable"], row["period"], row["start"], row["revision"], row.get("status")

    rows, released = rows_of_view(works, view), works.answers[view]
    assert list(rows[0])[: len(released[0])] == list(released[0])
    assert_same(sorted(rows, key=identity), sorted(released, key=identity))


def test_the_lock_and_what_it_kept_out_are_kept(works):
    assert locking.locked_to(works.store) == LOCKED_TO
    changes = sorted(locking.withheld_changes(works.store))
    released = sorted(works.answers["withheld"], key=lambda change: change["variable"])
    assert_same([change._asdict() for change in changes], released)


def test_pruned_time_is_still_known_as_pruned(works):
    with pytest.raises(InputError, match="no longer kept"):
        list(works.store.rows(works.names, "unit", START, END, NOW))


def test_the_daemon_goes_on_where_it_stopped(works):
    kept = [one for one in works.answers["positions"] if one[0].startswith(("read", "beginning", "owed"))]
    assert kept
    for kind, name, position in kept:
        assert works.store.positions(kind)[name] == position


def test_an_output_gets_the_rows_that_it_had_not_got(works):
    waiting = works.store.written_after(works.store.positions("output")["reports"], 10**6)
    keys = ("variable", "period", "start", "revision")
    assert [[one.sequence, *map(one.row.get, keys)] for one in waiting] == works.answers["undelivered"]
    assert works.store.last_sequence() >= works.answers["last_sequence"]


def test_the_journal_of_subscribed_samples_is_read(tmp_path):
    journal = released_plant(tmp_path).state_folder / "journals" / "plant.sqlite"
    found = read_journal(journal, {"gas": ("ns=2;s=FT101", DAY)}, END, END + 3 * MINUTE, patience=2**62)
    assert found["gas"].values.tolist() == [7, 8, 9]
