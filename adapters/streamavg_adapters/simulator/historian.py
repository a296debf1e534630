"""The boiler house as an OPC UA historian, whose history goes on as time passes."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple

import numpy as np
from asyncua import Server, ua

from streamavg.core.samples import GOOD
from streamavg.core.times import to_datetime
from streamavg_adapters.opcua.server.paged_history import PagedHistory, mark_historized
from streamavg_adapters.opcua.server.read_only_server import listening_url, read_only_server
from streamavg_adapters.simulator.boiler_house import INSTRUMENTS

NAMESPACE = "urn:streamavg:boiler-house"


class Misreading(NamedTuple):
    """A range of time in which an instrument reads wrong. The right value is `factor` times its reading."""

    instrument: str
    start: int
    end: int
    factor: float


@asynccontextmanager
async def boiler_house_historian(
    since: int, port: int = 0, wrong: Misreading | None = None
) -> AsyncIterator[str]:
    """Serves on loopback, without security, an archive that begins at `since`. Yields its URL."""

    async def archive(
        node: ua.NodeId, start: int, end: int, limit: int, newest_first: bool
    ) -> list[ua.DataValue]:
        start, end = max(start, since), min(end, time.time_ns())
        return _history(node.Identifier, start, end, limit, newest_first, wrong)

    server = await read_only_server(
        "Simulated boiler house", f"opc.tcp://127.0.0.1:{port}", certificates=None
    )
    server.iserver.history_manager = PagedHistory(server, archive)
    nodes = await _add_instruments(server)
    async with server:
        live = asyncio.create_task(_show_current_values(server, nodes))
        try:
            yield listening_url(server)
        finally:
            live.cancel()


def _history(
    name: str, start: int, end: int, limit: int, newest_first: bool, wrong: Misreading | None = None
) -> list[ua.DataValue]:
    instrument = INSTRUMENTS[name]
    steps = range(-(-start // instrument.interval), -(-end // instrument.interval))
    samples = instrument.readings(
        np.array(steps[:: -1 if newest_first else 1][:limit], np.int64) * instrument.interval
    )
    values = samples.values
    if wrong and wrong.instrument == name:
        is_wrong = (samples.times >= wrong.start) & (samples.times < wrong.end)
        values = np.where(is_wrong, values / wrong.factor, values)
    numbers = values.tolist() if instrument.unit else values.astype(bool).tolist()
    kind = ua.VariantType.Double if instrument.unit else ua.VariantType.Boolean
    failed = ua.StatusCode(ua.StatusCodes.BadSensorFailure)
    return [
        ua.DataValue(ua.Variant(number, kind), SourceTimestamp=to_datetime(instant))
        if quality == GOOD
        else ua.DataValue(None, failed, to_datetime(instant))
        for instant, number, quality in zip(
            samples.times.tolist(), numbers, samples.quality.tolist(), strict=True
        )
    ]


async def _add_instruments(server: Server) -> list[ua.NodeId]:
    namespace = await server.register_namespace(NAMESPACE)
    folder = await server.nodes.objects.add_folder(
        ua.NodeId("BoilerHouse", namespace), f"{namespace}:BoilerHouse"
    )
    nodes = [ua.NodeId(name, namespace) for name in INSTRUMENTS]
    for node, (name, instrument) in zip(nodes, INSTRUMENTS.items(), strict=True):
        variable = await folder.add_variable(node, f"{namespace}:{name}", 0.0 if instrument.unit else False)
        await variable.write_attribute(
            ua.AttributeIds.Description, ua.DataValue(ua.LocalizedText(instrument.description))
        )
        await mark_historized(variable)
        if instrument.unit:
            unit = ua.EUInformation(UnitId=-1, DisplayName=ua.LocalizedText(instrument.unit))
            await variable.add_property(
                ua.NodeId(f"{name}.EngineeringUnits", namespace), "0:EngineeringUnits", unit
            )
    return nodes


async def _show_current_values(server: Server, nodes: list[ua.NodeId]) -> None:
    while True:
        for node in nodes:
            [latest] = _history(node.Identifier, 0, time.time_ns(), 1, newest_first=True)
            await server.write_attribute_value(node, latest)
        await asyncio.sleep(1)
