"""Batches in every output, also after their table has been edited."""

import asyncio
import os

import httpx
import pytest
from asyncua import Client

from streamavg.recompute.own_periods import bring_in_step
from streamavg.service import batch_tables
from streamavg.store.store import Store
from tests.outputs.plant import OPEN_SERVER, Plant, at, until
from tests.outputs.receivers import Broker, Folder, Subscriber, WebServer
from tests.support.programs import free_port

LABEL = "=../<b>#+/ö"


def write_table(folder, *batches):
    rows = (f"{label},{at(start).isoformat()},{at(end).isoformat()}\n" for label, start, end in batches)
    (folder / "batches.csv").write_text("label,start,end\n" + "".join(rows), encoding="utf-8")


@pytest.fixture
async def plant(tmp_path):
    write_table(tmp_path, (LABEL, 0, 2), ("second", 3, 5))
    plant = Plant(tmp_path, '[periods.batch]\nfile = "batches.csv"\n')
    await plant.measure(range(8))
    return plant


def merge_batches(plant):
    write_table(plant.folder, (LABEL, 0, 5))
    with Store(plant.model()) as store:
        bring_in_step(store)


@pytest.mark.parametrize("kind", [Folder, WebServer, lambda folder: Broker(folder, "5")])
async def test_a_receiver_counts_no_time_twice_after_two_batches_become_one(plant, kind):
    def totals():
        latest = {row["start"]: row for row in sorted(receiver.rows(), key=lambda row: row["revision"])}
        # A CSV file has a quote before what a spreadsheet would run.
        return {row["label"].lstrip("'"): round(row["total"], 9) for row in latest.values() if row["total"]}

    with kind(plant.folder) as receiver:
        async with plant.publishing(**receiver.table, periods=["batch"]) as output:
            await until(lambda: totals() == {LABEL: 7.5, "second": 22.5})
            merge_batches(plant)
            await output.settled()
            await until(lambda: totals() == {LABEL: 37.5})
        if isinstance(receiver, Broker):
            with Subscriber(receiver.port, "late") as late:
                retained = await until(lambda: late.last("streamavg/Works/flow/batch"))
            assert retained["label"] == LABEL


@pytest.fixture
async def plant_with_ratio(tmp_path):
    """The flows are 10, 20 and 30 m3/h in the shift and in the batch, and 60 kW is used throughout."""
    write_table(tmp_path, ("x", 0, 3))
    text = """
        [periods.batch]
        file = "batches.csv"
        [periods.shift]
        starts = { x = "00:00", y = "00:45" }
        [variables.power]
        formula = "60 [kW] + 0 [kWh/m3] * flow"
        unit = "kW"
        [variables.specific]
        ratio = ["power", "flow"]
        unit = "kWh/m3"
    """
    plant = Plant(tmp_path, text)
    await plant.measure(range(3))
    return plant


@pytest.mark.parametrize("kind", [Folder, WebServer, lambda folder: Broker(folder, "5")])
async def test_a_receiver_gets_a_ratio_by_shift_and_by_batch(plant_with_ratio, kind):
    def figures():
        rows = (row for row in receiver.rows() if row["variable"] == "specific")
        return {
            row["period"]: (round(float(row["value"]), 9), round(float(row["uncertainty"]), 9))
            for row in rows
        }

    with kind(plant_with_ratio.folder) as receiver:
        async with plant_with_ratio.publishing(**receiver.table, periods=["batch", "shift"]):
            await until(lambda: len(figures()) == 2)
            assert figures() == {"batch": (3, 0.03), "shift": (3, 0.03)}


async def test_opc_ua_has_a_ratio_by_shift_and_by_batch(plant_with_ratio):
    async with plant_with_ratio.publishing(**OPEN_SERVER) as output, Client(output.url, timeout=60) as client:
        await output.settled()
        index = await client.get_namespace_index("urn:streamavg")
        for period in ("batch", "shift"):
            nodes = [
                client.get_node(f"ns={index};s=specific.{period}.{one}") for one in ("value", "uncertainty")
            ]
            assert await client.read_values(nodes) == pytest.approx([3, 0.03])


async def test_an_output_that_names_no_periods_gets_no_own_period(plant):
    with WebServer() as receiver:
        async with plant.publishing(**receiver.table) as output:
            await output.settled()
        assert {row["period"] for row in receiver.rows()} == {"unit", "hour"}


async def test_opc_ua_has_nodes_history_and_subscriptions(plant):
    class Handler(list):
        def datachange_notification(self, node, value, data):
            self.append(value)

    async with plant.publishing(**OPEN_SERVER) as output, Client(output.url, timeout=60) as client:
        index, told = await client.get_namespace_index("urn:streamavg"), Handler()
        label, total = (client.get_node(f"ns={index};s=flow.batch.{field}") for field in ("label", "total"))
        await (await client.create_subscription(10, told)).subscribe_data_change(label, queuesize=10)
        await until(lambda: told == ["second"])
        history = await total.read_raw_history(at(0), at(8), return_bounds=False)
        assert [one.Value.Value for one in history] == pytest.approx([7.5, 22.5])
        merge_batches(plant)
        await output.settled()
        await until(lambda: told[-1] == LABEL)
        assert await total.read_value() == pytest.approx(37.5)


async def test_http_serves_batches_page_by_page_and_to_the_dashboard(plant):
    address = f"127.0.0.1:{free_port()}"
    async with (
        plant.publishing(kind="http", listen=address),
        httpx.AsyncClient(base_url=f"http://{address}", timeout=60, trust_env=False) as client,
    ):
        first = await client.get("/api/v1/results?period=batch&limit=1")
        second = await client.get(first.links["next"]["url"])
        assert [page.json()[0]["label"] for page in (first, second)] == [LABEL, "second"]
        trend = await client.get("/dashboard/trend?variable=flow&range=stored&period=batch")
        assert [point["total"]["number"] for point in trend.json()["points"]] == pytest.approx([7.5, 22.5])
        assert (await client.get("/api/v1/latest?period=batch")).json()[0]["label"] == "second"


@pytest.mark.parametrize(("edit", "is_reloaded"), [("", True), ("# edited\n", False)])
async def test_a_saved_table_reloads_the_daemon_unless_the_model_has_changed_too(
    tmp_path, monkeypatch, edit, is_reloaded
):
    write_table(tmp_path, ("a", 0, 2))
    plant = Plant(tmp_path, '[periods.batch]\nfile = "batches.csv"\n')
    model, reload, answers, decide = plant.model(), asyncio.Event(), [], batch_tables._has_other_batches
    monkeypatch.setattr(batch_tables, "SECONDS_BETWEEN_LOOKS", 0.01)
    monkeypatch.setattr(
        batch_tables, "_has_other_batches", lambda one: answers.append(decide(one)) or answers[-1]
    )
    plant.path.write_text(edit + plant.path.read_text())
    write_table(tmp_path, ("a", 0, 3))
    os.utime(tmp_path / "batches.csv", (1, 1))
    following = asyncio.create_task(batch_tables.follow_batch_tables(model, reload))
    await until(lambda: answers == [is_reloaded] and reload.is_set() == is_reloaded)
    following.cancel()
