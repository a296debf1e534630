"""Our server as node-opcua sees it."""

import asyncio
import csv
import json
import re
import subprocess
from datetime import date, datetime, timedelta
from pathlib import Path

import pytest
from asyncua import Client

from streamavg_adapters.opcua.server.history import VALUES_PER_PAGE
from tests.outputs.plant import OPEN_SERVER, Plant, at
from tests.support.peers import peer_command, peer_historian, peer_read
from tests.support.programs import STREAMAVG, free_port

CASE = Path(__file__).parents[2] / "cases" / "2_irregular_samples"


async def test_2500_rows_are_read_across_pages_and_a_subscriber_sees_what_follows(tmp_path):
    command = peer_command("subscribe.js")
    plant = Plant(tmp_path)
    await plant.measure(range(2501))
    async with plant.publishing(**OPEN_SERVER) as output:
        node = (output.url, "urn:streamavg", "flow.unit.value")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        subscriber = await asyncio.create_subprocess_exec(*command, *node, **pipes)

        async def told():
            line = json.loads(await asyncio.wait_for(subscriber.stdout.readline(), 120))
            return datetime.fromisoformat(line["time"]), line["value"]

        try:
            rows = await asyncio.to_thread(peer_read, *node, f"{at(0):%FT%TZ}", f"{at(2500):%FT%TZ}")
            assert len(rows) > 2 * VALUES_PER_PAGE
            found = [(datetime.fromisoformat(row["time"]), row["value"], row["status"]) for row in rows]
            assert found == [(at(quarter), 10 * (quarter + 1), "Good") for quarter in range(2500)]

            assert await told() == (at(2500), 25010)
            await plant.measure([2501], [25010])
            output.wake()
            assert await told() == (at(2501), 25010)
            await plant.measure([7], [1])
            output.wake()
            assert [await told(), await told()] == [(at(7), 1), (at(2501), 25010)]
        finally:
            subscriber.stdin.close()
            await subscriber.wait()


async def test_samples_go_from_a_historian_through_the_daemon_to_a_client(tmp_path):
    def moved(name):
        """To last week, which leaves the daemon little to catch up with."""
        shift = date.today() - timedelta(7) - date(2026, 2, 3)
        return re.sub(
            r"[-0-9]{10}(?=T)", lambda day: str(date.fromisoformat(day[0]) + shift), (CASE / name).read_text()
        )

    (tmp_path / "samples.csv").write_text(moved("samples.csv"))
    expected = [
        row for row in csv.DictReader(moved("expected_hour.csv").splitlines()) if row["variable"] == "co2"
    ]
    start, end = (datetime.fromisoformat(time) for time in (expected[0]["start"], expected[-1]["end"]))
    url, model = f"opc.tcp://127.0.0.1:{free_port()}", (CASE / "model.toml").read_text().split("[sources")[0]
    for tag in ("flow", "density", "ncv"):
        model = model.replace(f"[tags.{tag}]", f'[tags.{tag}]\naddress = "ns=1;s={tag}"')
    with peer_historian(tmp_path / "samples.csv") as historian:
        (tmp_path / "plant.toml").write_text(
            model.replace("[plant]", f"[plant]\nstart = {start.isoformat()}")
            + f'[sources.historian]\nkind = "opcua"\nurl = "{historian.url}"\nsecurity = "none"\n'
            + f'[outputs.scada]\nkind = "opcua"\nurl = "{url}"\nsecurity = "none"\n'
        )
        daemon = subprocess.Popen(
            [*STREAMAVG, "run", tmp_path / "plant.toml"], stderr=subprocess.PIPE, text=True
        )
        try:
            assert any("serving OPC UA" in line for line in daemon.stderr)
            async with asyncio.timeout(120), Client(url, 60, 60) as client:
                latest = client.get_node("ns=2;s=co2.unit.start")
                while ((await latest.read_data_value(False)).SourceTimestamp or start) < end:
                    await asyncio.sleep(0.1)
                for field in ("value", "uncertainty", "total", "total_uncertainty"):
                    node = client.get_node(f"ns=2;s=co2.hour.{field}")
                    values = await node.read_raw_history(start, end, return_bounds=False)
                    assert [value.Value.Value for value in values] == pytest.approx(
                        [float(row[field]) if row[field] else None for row in expected], rel=1e-9
                    )
        finally:
            daemon.terminate()
            daemon.communicate(timeout=60)
