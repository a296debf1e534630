"""The store where it holds what is needed, and the sources otherwise."""

import pytest
from pytest import approx

from streamavg.errors import InputError
from streamavg.model.loader import load_model
from streamavg.store.store import Store
from streamavg.store.upkeep.retention import prune
from tests.analysis.helpers import run, run_json
from tests.support.plants import at, model_file, write_samples

PLANT = """
[tags.flow]
unit = "m3/h"
total = "m3"
method = "step"
max_gap = "6h"
uncertainty = [{ name = "noise", percent = 2, correlation = "random" }]
[variables.twice]
formula = "2 * flow"
unit = "m3/h"
total = "m3"
"""


def span(start, end):
    return "--from", f"2026-01-05T{start}", "--to", f"2026-01-05T{end}"


@pytest.fixture
def plant(tmp_path):
    """One sample, held for six hours."""
    write_samples(tmp_path, flow=[("00:00", 100)])
    return model_file(tmp_path, PLANT)


def edit(model, old, new):
    model.write_text(model.read_text().replace(old, new))


def test_without_a_store_it_reads_the_sources_and_makes_none(plant):
    assert "using the sources" in run("budget", plant, "twice").stderr
    assert not plant.with_suffix(".db").exists()
    with pytest.raises(InputError, match="no store"):
        run("budget", plant, "twice", "--use", "store")


@pytest.mark.parametrize("command", ["budget", "verify"])
def test_a_full_store_needs_no_source(plant, command):
    run("backfill", plant, *span("00:00", "06:00"))
    (plant.parent / "samples.csv").unlink()
    few = ["--draws", 1000] * (command == "verify")
    assert run_json(command, plant, "twice", *few)["total"] == approx(1200)
    said = run(command, plant, "twice", *few).stderr
    assert said == "using the store from 2026-01-05T00:00:00+00:00 to 2026-01-05T06:00:00+00:00\n"


def test_the_sources_fill_what_the_store_lacks_and_one_error_stays_one(plant, store_table):
    plant.write_text(plant.read_text() + store_table)
    run("backfill", plant, *span("00:45", "02:15"))
    run("backfill", plant, *span("04:00", "04:30"))
    write_samples(plant.parent, flow=[("00:00", 50)])
    whole = span("00:00", "06:00")
    found = run_json("budget", plant, "twice", *whole)
    assert (found["total"], found["total_uncertainty"]) == approx((800, 16))
    drawn = run_json("verify", plant, "twice", *whole, "--draws", 20_000)
    assert (drawn["total_mean"], drawn["total_uncertainty"]) == approx((800, 16), abs=0.5)
    said = run("budget", plant, "twice", *whole).stderr
    assert (said.count("using the store"), said.count("using the sources")) == (2, 3)
    assert run_json("budget", plant, "twice", *whole, "--use", "sources")["total"] == approx(600)
    stored = run_json("budget", plant, "twice", *whole, "--use", "store")
    assert (stored["total"], stored["missing_time"]) == approx((400, 4 * 3600))


def test_figures_of_another_model_do_not_pass_in_silence(plant):
    run("backfill", plant, *span("00:00", "06:00"))
    edit(plant, "2 * flow", "3 * flow")
    assert run_json("budget", plant, "twice")["total"] == approx(1200)
    assert "another model" in run("budget", plant, "twice").stderr
    assert "another model" in run("verify", plant, "twice", "--draws", 1000).stderr
    edit(plant, "percent = 2", "percent = 1")
    assert "tags=flow" in run("verify", plant, "twice", "--draws", 1000).stderr
    run("backfill", plant, *span("00:00", "06:00"))
    assert "another model" not in run("budget", plant, "twice").stderr


def test_a_new_variable_or_unit_comes_from_the_stored_tags(plant):
    run("backfill", plant, *span("00:00", "06:00"))
    (plant.parent / "samples.csv").unlink()
    edit(plant, '"2 * flow"\nunit = "m3/h"', '"2 * flow"\nunit = "m3/min"')
    assert run_json("budget", plant, "twice")["value"] == approx(200 / 60)
    edit(plant, "twice", "double")
    assert run_json("budget", plant, "double")["total"] == approx(1200)


def test_hours_serve_a_budget_after_their_unit_rows_are_gone(plant):
    run("backfill", plant, *span("00:00", "06:00"))
    with Store(load_model(plant)) as store:
        assert prune(store, at("04:00"), 2**62)
    write_samples(plant.parent, flow=[("00:00", 50)])
    assert run_json("budget", plant, "twice")["total"] == approx(1200)
    assert run_json("budget", plant, "twice", *span("00:30", "03:15"))["total"] == approx(50 + 400 + 25)


def test_a_range_in_the_future_is_refused(plant):
    with pytest.raises(InputError, match="has ended yet"):
        run("budget", plant, "twice", "--from", "2140-01-01", "--to", "2140-01-02")
