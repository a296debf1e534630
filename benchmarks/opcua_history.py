"""Client processor time for reading OPC UA history: streamavg's source against stock asyncua.

    python -m benchmarks.opcua_history

The server is another process on loopback, and sends the same prepared bytes to both. Both clients connect
and resolve their nodes before the clock starts, must return the same samples, and are timed at their best
of three runs. Stock asyncua gets its quickest use: many nodes a request, and no conversion to arrays.
"""

import asyncio
import functools
import multiprocessing
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from asyncua import Client, ua
from asyncua.server.history import HistoryManager
from asyncua.ua.ua_binary import struct_to_binary

from streamavg.core.samples import GOOD
from streamavg.core.times import DAY, HOUR, MINUTE, SECOND, from_datetime, to_datetime
from streamavg.engine.source import SourceContext, SourceTag
from streamavg_adapters.opcua.server.paged_history import mark_historized
from streamavg_adapters.opcua.server.read_only_server import listening_url, read_only_server
from streamavg_adapters.opcua.source.settings import OpcUaSourceSettings

START = 20_000 * DAY
PAGE, NODES_PER_REQUEST, RUNS = 10_000, 1000, 3
# The kind of value, the number of tags, and the seconds read of each at one sample a second.
CASES = [("double", 1, 200_000), ("mixed", 1, 200_000), ("double", 10_000, 60)]


def value_at(kind: str, second: int) -> ua.DataValue:
    """In a mixed history, one value in ten is bad and null, and one in seven is an Int32."""
    time_stamp = to_datetime(START + second * SECOND)
    if kind == "mixed" and second % 10 == 3:
        return ua.DataValue(None, ua.StatusCode(ua.StatusCodes.BadSensorFailure), time_stamp)
    if kind == "mixed" and second % 7 == 0:
        return ua.DataValue(ua.Variant(second, ua.VariantType.Int32), None, time_stamp)
    return ua.DataValue(second / 8, None, time_stamp)


@functools.cache
def encoded(kind: str, first: int, last: int) -> ua.ExtensionObject:
    body = struct_to_binary(ua.HistoryData([value_at(kind, second) for second in range(first, last)]))
    return ua.ExtensionObject(ua.NodeId(ua.ObjectIds.HistoryData_Encoding_DefaultBinary), body)


class PreparedHistory(HistoryManager):
    async def _read_history(self, details, wanted):
        first, end = (-((START - from_datetime(t)) // SECOND) for t in (details.StartTime, details.EndTime))
        first = int(wanted.ContinuationPoint or first)
        last = min(end, first + min(details.NumValuesPerNode or PAGE, PAGE))
        data = encoded(wanted.NodeId.Identifier.partition(".")[0], first, last)
        return ua.HistoryReadResult(ua.StatusCode(), b"%d" % last if last < end else None, data)


def serve(parent: Connection) -> None:
    async def run() -> None:
        server = await read_only_server("Benchmark", certificates=None)
        server.iserver.history_manager = PreparedHistory(server.iserver)
        names = sorted({f"{kind}.{index}" for kind, tags, _ in CASES for index in range(tags)})
        for index, name in enumerate(names):
            if index % 100 == 0:
                folder = await server.nodes.objects.add_folder(1, str(index))
            await mark_historized(await folder.add_variable(ua.NodeId(name, 1), name, 0.0))
        async with server:
            parent.send(listening_url(server))
            await asyncio.Event().wait()

    asyncio.run(run())


async def read_stock(client: Client, names: list[str], end: int) -> dict[str, list[ua.DataValue]]:
    details = ua.ReadRawModifiedDetails(False, to_datetime(START), to_datetime(end), PAGE, False)
    found = {name: [] for name in names}
    waiting = [ua.HistoryReadValueId(ua.NodeId(name, 1)) for name in names]
    while waiting:
        batch, waiting = waiting[:NODES_PER_REQUEST], waiting[NODES_PER_REQUEST:]
        request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, batch)
        for wanted, result in zip(batch, await client.uaclient.history_read(request), strict=True):
            found[wanted.NodeId.Identifier] += result.HistoryData.DataValues
            if result.ContinuationPoint:
                waiting.append(
                    ua.HistoryReadValueId(wanted.NodeId, ContinuationPoint=result.ContinuationPoint)
                )
    return found


async def best_time(read):
    seconds = []
    for _ in range(RUNS):
        result, before = None, time.process_time()
        result = await read()
        seconds.append(time.process_time() - before)
    return min(seconds), result


async def compare(url: str, folder: Path, kind: str, count: int, seconds: int) -> None:
    names, end = [f"{kind}.{index}" for index in range(count)], START + seconds * SECOND
    tags = [SourceTag(name, f"ns=1;s={name}", "linear", HOUR) for name in names]
    settings = OpcUaSourceSettings(kind="opcua", url=url, security="none", timeout="10min")
    source = settings.open(SourceContext("benchmark", tags, ZoneInfo("UTC"), MINUTE, 0, folder))
    await source.read(names, START, START + SECOND)
    our_time, ours = await best_time(lambda: source.read(names, START, end))
    await source.close()
    async with Client(url, timeout=600, watchdog_intervall=600) as client:
        stock_time, stock = await best_time(lambda: read_stock(client, names, end))

    for name, values in stock.items():
        assert len(values) == seconds
        assert ours[name].times.tolist() == [from_datetime(value.SourceTimestamp) for value in values]
        numbers = np.array([value.Value.Value for value in values], float)
        assert np.array_equal(ours[name].values, numbers, equal_nan=True)
        assert np.array_equal(ours[name].quality == GOOD, ~np.isnan(numbers))
    case = f"{count:,} × {seconds:,} {kind}"
    print(f"{case:<24}{our_time:>10.3f} s{stock_time:>10.3f} s{stock_time / our_time:>8.0f}")


def main() -> None:
    ours, theirs = multiprocessing.Pipe()
    server = multiprocessing.Process(target=serve, args=[theirs], daemon=True)
    server.start()
    theirs.close()
    try:
        url = ours.recv()
        print(f"{'tags × samples':<24}{'streamavg':>12}{'asyncua':>12}{'ratio':>8}")
        with tempfile.TemporaryDirectory() as folder:
            for case in CASES:
                asyncio.run(compare(url, Path(folder), *case))
    finally:
        server.terminate()


if __name__ == "__main__":
    main()
