"""What a large plant costs our OPC UA server, beside an asyncua server that holds its nodes.

    python -m benchmarks.opcua_server [VARIABLES]

The peer has one node for each variable; ours has every field of every period. The client runs in the same
process, and its work is counted for both.
"""

import asyncio
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import structlog
from asyncua import Client, ua

from streamavg.model.checked_model import Model
from streamavg.model.loader import load_model
from streamavg.service.backfill.run import Backfill
from streamavg.service.health import Health
from streamavg.service.output import OutputContext
from streamavg.store.store import Store
from streamavg_adapters.opcua.server.read_only_server import listening_url, read_only_server

MODEL = """
plant = { unit_time = "1h" }
sources.export = { kind = "file", path = "samples.csv" }
outputs.scada = { kind = "opcua", url = "opc.tcp://127.0.0.1:0", security = "none" }
tags.flow = { uncertainty = [{ name = "meter", percent = 1 }] }
"""


@contextmanager
def timed(what: str) -> Iterator[None]:
    began = time.process_time()
    yield
    print(f"{what:32}{time.process_time() - began:6.2f} s of processor time", flush=True)


async def stored_plant(folder: Path, names: list[str]) -> Model:
    (folder / "samples.csv").write_text("time,flow\n2024-03-01T00:00:00Z,1\n")
    formulas = "".join(f'variables.{name}.formula = "flow"\n' for name in names)
    (folder / "plant.toml").write_text(MODEL + formulas)
    model = load_model(folder / "plant.toml")
    await Backfill(model, names, None, None).from_sources()
    return model


async def read_all(who: str, url: str, names: list[str]) -> None:
    async with Client(url, timeout=300, watchdog_intervall=300) as client:
        nodes = [client.get_node(f"ns=2;s={name}.hour.value") for name in names]
        with timed(f"{who}: read all"):
            for first in range(0, len(nodes), 1000):
                assert set(await client.read_values(nodes[first : first + 1000])) == {1.0}


async def ours(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder, Store(await stored_plant(Path(folder), names)) as store:
        output = cast(Any, store.model.outputs["scada"]).open(
            OutputContext("scada", store.model, store, Health())
        )
        with timed("streamavg: start"):
            await output.start()
        await read_all("streamavg", output.url, names)
        await output.close()


async def peer(names: list[str]) -> None:
    with timed("asyncua: start"):
        server = await read_only_server("peer", certificates=None)
        index = await server.register_namespace("urn:peer")
        # Adding to one folder takes quadratic time, so they go into many.
        for first in range(0, len(names), 100):
            folder = await server.nodes.objects.add_folder(index, str(first))
            for name in names[first : first + 100]:
                await folder.add_variable(ua.NodeId(f"{name}.hour.value", index), f"{index}:{name}", 1.0)
        await server.start()
    await read_all("asyncua", listening_url(server), names)
    await server.stop()


if __name__ == "__main__":
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))
    variables = [f"v{number}" for number in range(int(sys.argv[1]) if sys.argv[1:] else 10_000)]
    asyncio.run(ours(variables))
    asyncio.run(peer(variables))
