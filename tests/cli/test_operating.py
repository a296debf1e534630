"""The commands that look after a store: status, a dry run, the lock's audit entries, and the full check."""

import struct
import time

import pytest

from streamavg.core.times import MINUTE
from streamavg.model.loader import load_model
from streamavg.service.health import Health, OutputHealth, SourceHealth
from streamavg.service.status import write_report
from streamavg.store.database.leases import Role
from streamavg.store.database.positions import OUTPUT, pass_kind
from streamavg.store.store import Store
from tests.cli.test_history import MODEL, succeeds
from tests.support.plants import at, model_file, write_samples
from tests.support.programs import streamavg, streamavg_json

EDITED = MODEL.replace("value = 2", "value = 3")


def backfilled(folder, text, gas=100):
    """Stores four hours."""
    hours = ("06:00", "07:00", "08:00", "09:00")
    write_samples(folder, gas=[(hour, gas) for hour in hours], purity=[(hour, 1) for hour in hours])
    path = model_file(folder, text)
    succeeds("backfill", path)
    return path


def test_a_dry_run_shows_each_total_before_and_after_and_stores_nothing(tmp_path, store_table):
    model = backfilled(tmp_path, MODEL + store_table)
    succeeds("lock", model, "--to", "2026-01-05T07:00")
    stored = streamavg_json("query", model, "--revisions"), streamavg_json("history", model)
    model_file(tmp_path, EDITED.replace("percent = 1", "percent = 2") + store_table)

    rows = {row["variable"]: row for row in streamavg_json("backfill", model, "--dry-run")}
    # The locked hour keeps 200 kg with 1 %. The other three get 300 kg with 2 %, of the same error.
    assert (rows["co2"]["total_before"], rows["co2"]["total_after"]) == pytest.approx((800, 1100))
    uncertainties = [rows["co2"][f"total_expanded_uncertainty_{when}"] for when in ("before", "after")]
    assert uncertainties == pytest.approx([2 * 8, 2 * (2 + 18)])
    assert [rows[name]["is_changed"] for name in ("gas", "purity", "co2")] == [True, False, True]
    table = succeeds("backfill", model, "--dry-run")
    assert "+300 (+37.5 %), uncertainty +24 (+150 %)" in table and "its total by +100 kg" in table

    model_file(tmp_path, MODEL + store_table)
    assert (streamavg_json("query", model, "--revisions"), streamavg_json("history", model)) == stored


def test_status_and_tables_show_the_lock_and_what_is_out_of_date(tmp_path, store_table):
    model = backfilled(tmp_path, MODEL + store_table)
    assert "No row is out of date" in succeeds("status", model)
    succeeds("lock", model, "--to", "2026-01-05T07:00")
    model_file(tmp_path, EDITED + store_table)
    assert "kg (incomplete, out of date)" in succeeds(
        "query", model, "--period", "day", "--from", "2026-01-05"
    )
    succeeds("backfill", model, "--from-store", "--to", "2026-01-05T09:00")
    status = streamavg_json("status", model)
    assert (status["locked_to"], status["withheld"]) == ("2026-01-05T07:00:00+00:00", {"co2": 1})
    assert {name: one["intervals"] for name, one in status["out_of_date"].items()} == {"co2": 2}
    assert status["daemons"][0]["state"] == "never started"


def test_status_shows_what_the_daemon_has_reported_until_it_falls_silent(tmp_path):
    path = backfilled(tmp_path, MODEL + '[outputs.reports]\nkind = "file"\npath = "reports"\n')
    source = SourceHealth(failures={"gas": "timed out"}, faults=["b.csv: line 2"])
    health = Health({"export": source}, {"reports": OutputHealth(failure="no space")})
    with Store(load_model(path)) as store:
        read = {(pass_kind(0), "gas"): at("08:00"), (pass_kind(0), "purity"): at("10:00")}
        store.set_positions(read | {(OUTPUT, "reports"): store.last_sequence() - 7})
        write_report(store, Role(), health, time.time_ns())
        status, table = streamavg_json("status", path), succeeds("status", path)
        write_report(store, Role(), health, time.time_ns() - MINUTE)
    assert status["sources"]["export"]["failures"] == ["b.csv: line 2", "gas: timed out"]
    assert status["sources"]["export"]["lag"] == pytest.approx(time.time() - at("08:00") / 1e9, abs=60)
    assert status["outputs"] == {"reports": {"backlog": 7, "failure": "no space"}}
    assert "running" in table and "output reports: no space" in table
    assert "silent since" in succeeds("status", path)


def test_locking_and_reopening_are_in_the_trail_and_a_refused_lock_is_not(tmp_path, store_table):
    model = backfilled(tmp_path, MODEL + store_table)
    succeeds("lock", model, "--to", "2026-01-05T09:00", "--reason", "sent")
    assert streamavg("lock", model, "--to", "2026-01-05T07:00").returncode == 2
    succeeds("lock", model, "--to", "2026-01-05T07:00", "--reopen")
    assert [(entry["action"], entry["details"]) for entry in streamavg_json("history", model)[1:]] == [
        ("locked", "up to 2026-01-05T09:00:00+00:00: sent"),
        ("reopened", "2026-01-05T07:00:00+00:00 to 2026-01-05T09:00:00+00:00"),
    ]


@pytest.mark.parametrize("stored", [struct.pack(">d", 100.125), b"from the sources", b"[tags.purity]"])
def test_one_changed_bit_fails_the_check_the_backup_and_a_restore(tmp_path, stored):
    model, file = backfilled(tmp_path, MODEL, gas=100.125), tmp_path / "model.db"
    assert "sound" in succeeds("check", model, "--store")
    succeeds("backup", model, tmp_path / "bad.db")
    for path in (file, tmp_path / "bad.db"):
        assert stored in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(stored, stored[:2] + bytes([stored[2] ^ 4]) + stored[3:]))
    damaged = file.read_bytes()
    for command, argument in (
        ("check", "--store"),
        ("backup", tmp_path / "copy.db"),
        ("restore", tmp_path / "bad.db"),
    ):
        done = streamavg(command, model, argument)
        assert done.returncode == 1 and "damaged" in done.stderr
    assert not list(tmp_path.glob("copy*")) and file.read_bytes() == damaged
