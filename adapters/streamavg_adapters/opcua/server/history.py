"""Serves history from the store: the current rows, and aggregates over any intervals."""

import asyncio
import math
import struct
from datetime import datetime

from asyncua import Server, ua

from streamavg.core.times import LAST_YEAR, from_datetime
from streamavg.store.current_rows import rows_in_time
from streamavg.store.store import Store
from streamavg_adapters.opcua.server.aggregates import AGGREGATES, NodeAggregate
from streamavg_adapters.opcua.server.paged_history import PagedHistory
from streamavg_adapters.opcua.server.tree import Tree, require_few_enough
from streamavg_adapters.opcua.server.values import data_value

# Small enough that a reply is encoded without holding the daemon up, and computed within a client's patience.
VALUES_PER_PAGE = 1000
_VALUES_PER_REPLY = 10_000
_INTERVALS_PER_REPLY = 200
# A continuation point is the number of the next interval.
_POINT = struct.Struct("<Q")


class StoredHistory(PagedHistory):
    """The HistoryRead service for the nodes of the results."""

    def __init__(self, server: Server, tree: Tree, store: Store) -> None:
        super().__init__(server, self._stored_values, VALUES_PER_PAGE, _VALUES_PER_REPLY)
        self._tree, self._store = tree, store

    async def read_history(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        details, nodes = params.HistoryReadDetails, params.NodesToRead or []
        require_few_enough(nodes)
        if not isinstance(details, ua.ReadProcessedDetails) or not nodes:
            return await super().read_history(params)
        if len(details.AggregateType or ()) != len(nodes):
            return [_failed(ua.StatusCodes.BadAggregateListMismatch) for _ in nodes]
        results, limit = [], max(1, _INTERVALS_PER_REPLY // len(nodes))
        for wanted, function in zip(nodes, details.AggregateType, strict=True):
            try:
                if params.ReleaseContinuationPoints and wanted.ContinuationPoint:
                    results.append(ua.HistoryReadResult())
                else:
                    results.append(await asyncio.to_thread(self._processed, details, wanted, function, limit))
            except ua.UaStatusCodeError as error:
                results.append(_failed(error.code))
        return results

    async def _stored_values(
        self, node: ua.NodeId, start: int, end: int, limit: int, newest_first: bool
    ) -> list[ua.DataValue]:
        address = self._tree.address(node)
        if address is None:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadHistoryOperationUnsupported)
        rows = await asyncio.to_thread(
            rows_in_time, self._store, address.variable, address.period, start, end, limit, newest_first
        )
        return [data_value(row, address.field) for row in rows]

    def _processed(
        self, details: ua.ReadProcessedDetails, wanted: ua.HistoryReadValueId, function: ua.NodeId, limit: int
    ) -> ua.HistoryReadResult:
        address = self._tree.address(wanted.NodeId)
        if address is None:
            is_known = wanted.NodeId in self.iserver.aspace
            return _failed(
                ua.StatusCodes.BadHistoryOperationUnsupported if is_known else ua.StatusCodes.BadNodeIdUnknown
            )
        aggregate = NodeAggregate(self._store, address, function)
        start, end = _instant(details.StartTime), _instant(details.EndTime)
        if start == end or not 0 <= details.ProcessingInterval < math.inf:
            return _failed(ua.StatusCodes.BadInvalidArgument)
        # The interval is in milliseconds, and 0 stands for the whole range.
        length = 1000 * math.ceil(1000 * min(details.ProcessingInterval, 1e15)) or abs(end - start)
        origins = range(start, end, length if start < end else -length)
        point = wanted.ContinuationPoint or _POINT.pack(0)
        if len(point) != _POINT.size or not origins[(first := _POINT.unpack(point)[0]) :]:
            return _failed(ua.StatusCodes.BadContinuationPointInvalid)
        values = [
            aggregate.over(origin, end, True)
            if abs(end - origin) < length
            else aggregate.over(origin, origin + origins.step, False)
            for origin in origins[first : first + limit]
        ]
        more = _POINT.pack(first + limit) if origins[first + limit :] else None
        return ua.HistoryReadResult(ua.StatusCode(), more, ua.HistoryData(values))


async def advertise_history(server: Server) -> None:
    """States in the server's capabilities which history services and aggregates it has."""
    ids = ua.ObjectIds
    offered = {"AccessHistoryData": True} | dict.fromkeys(
        (
            *("AccessHistoryEvents", "InsertData", "ReplaceData", "UpdateData", "DeleteRaw", "DeleteAtTime"),
            *("InsertEvent", "ReplaceEvent", "UpdateEvent", "DeleteEvent", "InsertAnnotation"),
        ),
        False,
    )
    for name, answer in offered.items():
        await server.get_node(getattr(ids, f"HistoryServerCapabilities_{name}Capability")).write_value(answer)
    most = server.get_node(ids.HistoryServerCapabilities_MaxReturnDataValues)
    await most.write_value(VALUES_PER_PAGE, ua.VariantType.UInt32)
    for folder in (
        ids.HistoryServerCapabilities_AggregateFunctions,
        ids.Server_ServerCapabilities_AggregateFunctions,
    ):
        for function in AGGREGATES:
            await server.get_node(folder).add_reference(function, ids.Organizes)


def _instant(time: datetime | None) -> int:
    if time is None or time.year > LAST_YEAR or from_datetime(time) < 0:
        raise ua.UaStatusCodeError(ua.StatusCodes.BadInvalidTimestampArgument)
    return from_datetime(time)


def _failed(status: int) -> ua.HistoryReadResult:
    return ua.HistoryReadResult(ua.StatusCode(status))
