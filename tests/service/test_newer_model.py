"""A daemon that has not been reloaded never undoes a restatement."""

import asyncio
from datetime import UTC, datetime, timedelta

from streamavg import query
from streamavg.core.times import MINUTE
from streamavg.model.loader import load_model
from streamavg.service.backfill.run import Backfill
from streamavg.service.daemon import Orders, run_daemon
from streamavg.service.output import OutputSettings
from streamavg.store.store import Store
from streamavg.store.upkeep import audit_trail
from tests.faults.life.life import Receiver
from tests.service.test_late_data import MODEL, START, days, export, running, write
from tests.support.plants import model_of
from tests.support.programs import streamavg_json

CO2 = '[variables.co2]\nformula = "gas * 2"\nunit = "m3/h"\ntotal = "m3"\n'


async def test_late_data_for_restated_time_waits_for_the_reload_and_new_time_goes_on(tmp_path):
    export(tmp_path, gas=100)
    export(tmp_path, "b.csv", day=3, gas=50)
    async with running(tmp_path, MODEL + CO2) as daemon:
        edited = model_of(tmp_path, MODEL + CO2.replace("* 2", "* 3"))
        Backfill(edited, ["co2"], START, None).from_store(daemon.now)
        export(tmp_path, gas=110)
        await daemon.run_until(daemon.now + 24 * 60 * MINUTE)
        assert days(daemon, 4, "co2") == [7200, None, None, 2400]
        assert "reload" in daemon.service.health.sources["export"].reread_failures["gas"]
        daemon.restart(edited)
        await daemon.run_until(daemon.now)
        assert days(daemon, 1, "co2") == [7920]


async def test_the_daemon_reloads_the_model_that_history_was_restated_with(tmp_path):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) - timedelta(hours=3)
    text = MODEL.replace("2026-01-05T00:00:00Z", hour.isoformat()) + CO2

    async def until_total_is(total):
        async with asyncio.timeout(60):
            while [row["total"] for row in query(model, hour, variables="co2")[:1]] != [total]:
                await asyncio.sleep(0.1)

    write(tmp_path / "a.csv", f"time,gas\n{hour.isoformat()},100\n")
    model, orders = model_of(tmp_path, text), Orders()
    Store(model, create=True).database.close()
    daemon = asyncio.create_task(run_daemon(model, orders))
    try:
        await until_total_is(200)
        edited = model_of(tmp_path, text.replace("* 2", "* 3"))
        await asyncio.to_thread(Backfill(edited, ["co2"], None, None).from_store)
        write(tmp_path / "a.csv", f"time,gas\n{hour.isoformat()},110\n")
        await until_total_is(330)
    finally:
        orders.stop.set()
        await daemon
    with Store(load_model(model.path)) as store:
        assert [entry.action for entry in audit_trail.entries(store)] == ["started", "backfilled", "reloaded"]
    assert streamavg_json("status", model.path)["daemons"][0]["state"] == "stopped"


async def test_a_file_that_changes_between_a_rename_and_the_reload_is_read_after_it(tmp_path):
    export(tmp_path, gas=100)
    renamed = MODEL.replace("[tags.gas]", '[tags.fuel]\nwas = "gas"\naddress = "gas"')
    async with running(tmp_path) as daemon:
        Backfill(model_of(tmp_path, renamed), ["fuel"], START, None).from_store(daemon.now)
        export(tmp_path, gas=110)
        await daemon.run_until(daemon.now)
    async with running(tmp_path, renamed) as daemon:
        assert days(daemon, 1, "fuel") == [2640]


async def test_an_output_does_not_pass_over_the_rows_of_a_variable_that_the_daemon_does_not_know(tmp_path):
    async def delivered():
        delivery = daemon.service.add_output("erp", OutputSettings(kind="test"), receiver)
        while await delivery.deliver_next():
            pass
        return {name for name, *_ in receiver.rows}

    export(tmp_path, gas=100)
    receiver = Receiver()
    async with running(tmp_path) as daemon:
        edited = model_of(tmp_path, MODEL + CO2)
        Backfill(edited, ["co2"], START, None).from_store(daemon.now)
        assert await delivered() == {"gas"}
        assert "reloaded" in daemon.service.health.outputs["erp"].failure
        daemon.restart(edited)
        assert await delivered() == {"gas", "co2"}
