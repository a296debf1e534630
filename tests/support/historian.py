"""An OPC UA historian with the faults that are reported of servers in the field.

    python -m tests.support.historian SAMPLES.csv PORT [SEED]

serves a file with the header time,tag,value,quality, prints `ready`, and reads the file again whenever it
changes (replace it in one step). A tag is `nsu=urn:test:historian;s=<tag>`; the namespace's index depends on
the seed. All the faults of `UNRULY` are on, and none of them excuses a lost or doubled sample.
"""

import asyncio
import csv
import itertools
import random
import sys
import time
from bisect import bisect_left
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from asyncua import ua
from asyncua.server.history import HistoryManager

from streamavg_adapters.opcua.server.paged_history import mark_historized
from streamavg_adapters.opcua.server.read_only_server import listening_url, read_only_server
from tests.support.peers import NAMESPACE, serving
from tests.support.programs import free_port

STATUS = {"good": ua.StatusCodes.Good, "uncertain": ua.StatusCodes.Uncertain, "bad": ua.StatusCodes.Bad}


@dataclass(frozen=True)
class Faults:
    # Pages are capped at this, whatever is asked for.
    page: int = 10**9
    # A continuation point has the same bytes on every page.
    reused_points: bool = False
    # A capped answer has no continuation point.
    no_points: bool = False
    most_points: int = 10**9
    # Every nth continuation point has been forgotten when it is used.
    evict_every: int = 0
    # Every nth page is empty, with more to come. At 1 they never end, as they do for a count of 0.
    blank_every: int = 0
    # The values next to the range come with it.
    strays: bool = False
    empty_before_archive: bool = False
    no_backward_reads: bool = False
    bad_no_data: bool = False
    # A placeholder for a missing bound leads each answer, unasked.
    bound_placeholders: bool = False
    server_stamp_offset: timedelta | None = None
    source_stamps_only: bool = False
    most_nodes: int = 10**9
    most_values: int = 10**9
    # Tags that get null data and a bad status; and tags for which the whole request fails.
    failing: tuple = ()
    poisonous: tuple = ()
    # Tags for which a request is never answered.
    hanging: tuple = ()
    unknown_until: float = 0


UNRULY = Faults(
    page=97,
    reused_points=True,
    most_points=3,
    evict_every=11,
    blank_every=7,
    strays=True,
    empty_before_archive=True,
    bound_placeholders=True,
    server_stamp_offset=timedelta(hours=10),
    most_nodes=4,
)


def data_value(moment, value, status=ua.StatusCodes.Good):
    return ua.DataValue(value, ua.StatusCode(status), SourceTimestamp=moment)


def unruly_historian(samples, port=None, seed=0):
    """This module as a process; see `tests.support.peers.serving`."""
    port = port or free_port()
    return serving([sys.executable, "-m", __name__, str(Path(samples).resolve()), str(port), str(seed)], port)


class Historian(HistoryManager):
    @classmethod
    async def start(cls, port=0, spare_namespaces=0, certificates=None, users=None):
        url = f"opc.tcp://127.0.0.1:{port}"
        server = await read_only_server("Test historian", url, certificates=certificates, users=users)
        self = server.iserver.history_manager = cls(server.iserver)
        for spare in range(spare_namespaces):
            await server.register_namespace(f"urn:test:spare{spare}")
        self.server, self.namespace = server, await server.register_namespace(NAMESPACE)
        self.faults, self.archive, self.file, self._file_state = Faults(), {}, None, None
        # Prepared answers to ReadProcessed, by tag and aggregate; and the details of every request.
        self.aggregates, self.requests = {}, []
        self.points, self._numbers, self._uses, self._pages = {}, *(itertools.count(1) for _ in range(3))
        server.disable_clock()
        return self

    async def listen(self):
        await self.server.start()
        self.url, self.port = listening_url(self.server), self.server.bserver.port

    def node(self, tag):
        return self.server.get_node(ua.NodeId(tag, self.namespace))

    async def add(self, tag, values=None, flagged=True, initial=0.0):
        """A variable, with these values as its history, or with none."""
        if self.node(tag).nodeid not in self.iserver.aspace:
            node = await self.server.nodes.objects.add_variable(
                self.node(tag).nodeid, f"{self.namespace}:{tag}", initial
            )
            if values is not None and flagged:
                await mark_historized(node)
        if values is not None:
            self.archive[tag] = sorted(
                values, key=lambda value: value.SourceTimestamp or value.ServerTimestamp
            )

    async def remove(self, tag):
        await self.server.delete_nodes([self.node(tag)])
        self.archive.pop(tag, None)

    async def write(self, tag, value, moment=None, status=ua.StatusCodes.Good):
        """Set the current value, which subscribers see."""
        await self.server.write_attribute_value(
            self.node(tag).nodeid, data_value(moment or datetime.now(UTC), value, status)
        )

    async def follow_file(self):
        state = self.file.stat()
        if self._file_state != (state := (state.st_ino, state.st_mtime_ns, state.st_size)):
            self._file_state, by_tag = state, {tag: [] for tag in self.archive}
            with self.file.open(newline="", encoding="utf-8-sig") as lines:
                for row in csv.DictReader(lines):
                    number = float(row["value"]) if row["value"] else None
                    value = data_value(
                        datetime.fromisoformat(row["time"]), number, STATUS[row.get("quality") or "good"]
                    )
                    by_tag.setdefault(row["tag"], []).append(value)
            for tag, values in by_tag.items():
                await self.add(tag, values)

    async def read_history(self, params):
        faults, details = self.faults, params.HistoryReadDetails
        self.requests.append(details)
        if self.file:
            await self.follow_file()
        if len(params.NodesToRead) > faults.most_nodes:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadTooManyOperations)
        if any(wanted.NodeId.Identifier in faults.poisonous for wanted in params.NodesToRead):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadInternalError)
        while any(wanted.NodeId.Identifier in self.faults.hanging for wanted in params.NodesToRead):
            await asyncio.sleep(0.05)
        if faults.source_stamps_only and params.TimestampsToReturn != ua.TimestampsToReturn.Source:
            return [refusal("BadTimestampNotSupported") for _ in params.NodesToRead]
        if params.ReleaseContinuationPoints:
            for wanted in params.NodesToRead:
                self.points.pop(wanted.ContinuationPoint, None)
            return [ua.HistoryReadResult() for _ in params.NodesToRead]
        if not any(wanted.ContinuationPoint for wanted in params.NodesToRead):
            # The standard has the points of earlier requests give way to a new one.
            while self.points and len(self.points) >= faults.most_points:
                del self.points[next(iter(self.points))]
        results = [self._page(details, wanted) for wanted in params.NodesToRead]
        if sum(len(getattr(result.HistoryData, "DataValues", ())) for result in results) > faults.most_values:
            for result in results:
                self.points.pop(result.ContinuationPoint, None)
            raise ua.UaStatusCodeError(ua.StatusCodes.BadResponseTooLarge)
        return results

    def _page(self, details, wanted):
        faults, tag, point = self.faults, wanted.NodeId.Identifier, wanted.ContinuationPoint
        if tag in faults.failing or time.monotonic() < faults.unknown_until:
            return refusal("BadResourceUnavailable" if tag in faults.failing else "BadNodeIdUnknown")
        if point:
            values = self.points.pop(point, None)
            if values is None or (faults.evict_every and next(self._uses) % faults.evict_every == 0):
                return refusal("BadContinuationPointInvalid")
        elif isinstance(values := self._select(details, tag), str):
            return refusal(values)
        count = getattr(details, "NumValuesPerNode", faults.page)
        blank = faults.blank_every and next(self._pages) % faults.blank_every == 0
        size = 0 if blank else min(count, faults.page)
        result = ua.HistoryReadResult(HistoryData=ua.HistoryData([self._stamped(v) for v in values[:size]]))
        if values[size:] and not faults.no_points:
            if len(self.points) >= faults.most_points:
                return refusal("BadNoContinuationPoints")
            result.ContinuationPoint = (
                point if point and faults.reused_points else b"%d" % next(self._numbers)
            )
            self.points[result.ContinuationPoint] = values[size:]
        return result

    def _select(self, details, tag):
        """The values of a whole answer, or the name of a status. An unknown node has an empty history."""
        faults, values = self.faults, self.archive.get(tag, [])
        start, end = details.StartTime, details.EndTime
        stamps = [value.SourceTimestamp or value.ServerTimestamp for value in values]
        if faults.empty_before_archive and values and start < stamps[0]:
            return []
        if isinstance(details, ua.ReadProcessedDetails):
            name = ua.ObjectIdNames[details.AggregateType[0].Identifier].removeprefix("AggregateFunction_")
            prepared = self.aggregates.get((tag, name))
            return (
                [v for v in prepared if start <= v.SourceTimestamp < end]
                if prepared
                else "BadAggregateNotSupported"
            )
        if start > end:
            backwards = [value for value, stamp in zip(values, stamps, strict=True) if end < stamp <= start]
            return "BadHistoryOperationInvalid" if faults.no_backward_reads else backwards[::-1]
        first, last = bisect_left(stamps, start), bisect_left(stamps, end)
        values = values[max(first - faults.strays, 0) : last + faults.strays]
        if faults.bound_placeholders:
            values = [data_value(start, None, ua.StatusCodes.BadBoundNotFound), *values]
        return "BadNoData" if faults.bad_no_data and not values else values

    def _stamped(self, value):
        offset = self.faults.server_stamp_offset
        return value if offset is None else replace(value, ServerTimestamp=value.SourceTimestamp + offset)


def refusal(status):
    return ua.HistoryReadResult(ua.StatusCode(getattr(ua.StatusCodes, status)))


async def main(file, port, seed="0"):
    chance = random.Random(int(seed))
    historian = await Historian.start(int(port), spare_namespaces=chance.randrange(4))
    historian.file = Path(file)
    historian.server.iserver.max_session_timeout_ms = 30_000
    await historian.follow_file()
    await historian.listen()
    # As after a restart, the nodes are unknown for a while; seed 0 spares the wait.
    historian.faults = replace(UNRULY, unknown_until=time.monotonic() + (chance.random() if int(seed) else 0))
    print("ready", flush=True)
    while True:
        await asyncio.sleep(10)
        historian.requests.clear()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
