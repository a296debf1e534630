"""Serves history from the store: the current rows, their earlier revisions, values at times, and aggregates."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import TypeVar

from asyncua import Server, ua

from streamavg.core.times import LAST_YEAR, from_datetime
from streamavg.store.current_rows import rows_in_time
from streamavg.store.store import Store
from streamavg_adapters.opcua.server.aggregates import NodeAggregate
from streamavg_adapters.opcua.server.paged_history import PagedHistory, origin_and_goal, page_of, position_in
from streamavg_adapters.opcua.server.replaced_rows import replacements
from streamavg_adapters.opcua.server.tree import FieldAddress, Tree
from streamavg_adapters.opcua.server.values import INTERPOLATED, data_value, moment

T = TypeVar("T")

# Small enough that a reply is encoded without holding the daemon up, and computed within a client's patience.
VALUES_PER_PAGE = 1000
_VALUES_PER_REPLY = 10_000
# Each aggregate, and each value at a time, needs a query of its own.
_QUERIES_PER_REPLY = 200
# In milliseconds, as a request states it. It is longer than any range.
_LONGEST_INTERVAL = 1e15
# A position in ReadModified is the number of a period's first unit interval times this, plus its revisions
# that have been given.
_REVISIONS_PER_PERIOD = 2**20


class StoredHistory(PagedHistory):
    """The HistoryRead service for the nodes of the results."""

    def __init__(self, server: Server, tree: Tree, store: Store) -> None:
        super().__init__(server, self._stored_values, VALUES_PER_PAGE, _VALUES_PER_REPLY)
        self._tree, self._store = tree, store

    async def read_node(
        self, params: ua.HistoryReadParameters, index: int, page_size: int
    ) -> ua.HistoryReadResult:
        details, wanted = params.HistoryReadDetails, params.NodesToRead[index]
        address, position = self._address(wanted.NodeId), position_in(wanted.ContinuationPoint)
        queries = max(1, _QUERIES_PER_REPLY // len(params.NodesToRead))
        if isinstance(details, ua.ReadProcessedDetails):
            if len(details.AggregateType or ()) != len(params.NodesToRead):
                raise ua.UaStatusCodeError(ua.StatusCodes.BadAggregateListMismatch)
            aggregate = NodeAggregate(self._store, address, details.AggregateType[index])
            return await asyncio.to_thread(_processed, aggregate, details, position, queries)
        if isinstance(details, ua.ReadAtTimeDetails):
            times, resume = _part(details.ReqTimes or [], position, queries)
            values = await asyncio.to_thread(lambda: [self._value_at(address, time) for time in times])
            return page_of(ua.HistoryData(values), resume)
        if isinstance(details, ua.ReadRawModifiedDetails) and details.IsReadModified:
            limit = min(details.NumValuesPerNode or page_size, page_size)
            return await asyncio.to_thread(self._modified, address, details, position, limit)
        return await super().read_node(params, index, page_size)

    def _address(self, node: ua.NodeId) -> FieldAddress:
        if (address := self._tree.address(node)) is None:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadHistoryOperationUnsupported)
        return address

    async def _stored_values(
        self, node: ua.NodeId, start: int, end: int, limit: int, newest_first: bool
    ) -> list[ua.DataValue]:
        address = self._address(node)
        rows = await asyncio.to_thread(
            rows_in_time, self._store, *address.series, start, end, limit, newest_first
        )
        return [data_value(row, address.field) for row in rows]

    def _value_at(self, address: FieldAddress, time: datetime) -> ua.DataValue:
        """Returns the field of the period that holds a time. A row describes its whole period, and no other."""
        if _is_storable(time):
            instant = from_datetime(time)
            start, _ = self._store.period_at(address.period, instant)
            for row in rows_in_time(self._store, *address.series, start, start + 1, 1, False):
                value = data_value(row, address.field)
                status = value.StatusCode.value | (0 if instant == start else INTERPOLATED)
                return replace(value, StatusCode=ua.StatusCode(status), SourceTimestamp=time)
        return ua.DataValue(None, ua.StatusCode(ua.StatusCodes.BadNoData), time)

    def _modified(
        self, address: FieldAddress, details: ua.ReadRawModifiedDetails, position: int | None, limit: int
    ) -> ua.HistoryReadResult:
        """Returns a page of the values that revisions have replaced."""
        if details.ReturnBounds:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadInvalidArgument)
        origin, goal = origin_and_goal(details)
        calendar, skipped = self._store.model.calendar, 0
        if position is not None:
            interval, skipped = divmod(position, _REVISIONS_PER_PERIOD)
            origin = sorted((origin, calendar.origin + interval * calendar.unit_time, goal))[1]
        found = list(islice(replacements(self._store, address, origin, goal), skipped + limit + 1))
        page, resume = found[skipped : skipped + limit], None
        if len(found) > skipped + limit:
            *given, following = found
            given_of_period = sum(one.start == following.start for one in given)
            interval = (following.start - calendar.origin) // calendar.unit_time
            resume = interval * _REVISIONS_PER_PERIOD + given_of_period
        values = [data_value(one.old, address.field) for one in page]
        changes = [
            ua.ModificationInfo(moment(one.new["stored_at"]), ua.HistoryUpdateType.Replace, "streamavg")
            for one in page
        ]
        return page_of(ua.HistoryModifiedData(values, changes), resume)


def _processed(
    aggregate: NodeAggregate, details: ua.ReadProcessedDetails, position: int | None, limit: int
) -> ua.HistoryReadResult:
    """Returns a page of an aggregate, one value for each processing interval."""
    if not (_is_storable(details.StartTime) and _is_storable(details.EndTime)):
        raise ua.UaStatusCodeError(ua.StatusCodes.BadInvalidTimestampArgument)
    start, end = from_datetime(details.StartTime), from_datetime(details.EndTime)
    if start == end or not 0 <= details.ProcessingInterval < math.inf:
        raise ua.UaStatusCodeError(ua.StatusCodes.BadInvalidArgument)
    # The interval is rounded up to whole microseconds, and 0 stands for the whole range.
    length = 1000 * math.ceil(1000 * min(details.ProcessingInterval, _LONGEST_INTERVAL)) or abs(end - start)
    step = length if start < end else -length
    origins, resume = _part(range(start, end, step), position, limit)
    values = [
        aggregate.over(origin, end, is_cut_short=True)
        if abs(end - origin) < length
        else aggregate.over(origin, origin + step, is_cut_short=False)
        for origin in origins
    ]
    return page_of(ua.HistoryData(values), resume)


def _part(whole: Sequence[T], position: int | None, limit: int) -> tuple[Sequence[T], int | None]:
    """Returns `limit` items from a position, and the position of the next if there are more."""
    if position is not None and not 0 <= position < len(whole):
        raise ua.UaStatusCodeError(ua.StatusCodes.BadContinuationPointInvalid)
    first = position or 0
    return whole[first : first + limit], first + limit if first + limit < len(whole) else None


def _is_storable(time: datetime | None) -> bool:
    return time is not None and time.year <= LAST_YEAR and from_datetime(time) >= 0
