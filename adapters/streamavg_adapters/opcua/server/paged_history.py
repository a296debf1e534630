"""Serves raw history as OPC 10000-11 lays down, from any archive that can be read by time.

    server.iserver.history_manager = PagedHistory(server, archive)

A range includes its start and excludes its end, in either direction. A continuation point is the time
stamp to go on from, so the server keeps nothing between requests and has nothing to release.
"""

import struct
from datetime import datetime
from typing import Any, Protocol

from asyncua import Node, Server, ua
from asyncua.server.history import HistoryManager

from streamavg.core.times import from_datetime, to_datetime

EARLIEST, LATEST = -(2**62), 2**63 - 2
_UNSPECIFIED = from_datetime(ua.get_win_epoch())
_POINT = struct.Struct("<q")


class Archive(Protocol):
    """Any store of values that can be read by time."""

    async def __call__(
        self, node: ua.NodeId, start: int, end: int, limit: int, newest_first: bool
    ) -> list[ua.DataValue]:
        """Returns the first `limit` values, from the chosen side, whose source time stamps are in [start,
        end).

        Time stamps are distinct and whole microseconds. The range may reach from EARLIEST to LATEST. A
        ua.UaStatusCodeError becomes the node's status.
        """


async def mark_historized(node: Node) -> None:
    """Marks a variable as having history. `PagedHistory` serves no other."""
    level = ua.Variant(ua.AccessLevel.CurrentRead.mask | ua.AccessLevel.HistoryRead.mask, ua.VariantType.Byte)
    await node.write_attribute(ua.AttributeIds.AccessLevel, ua.DataValue(level))
    await node.write_attribute(ua.AttributeIds.UserAccessLevel, ua.DataValue(level))
    await node.write_attribute(ua.AttributeIds.Historizing, ua.DataValue(True))


class PagedHistory(HistoryManager):  # type: ignore[misc]
    """The HistoryRead service for raw values. `page_size` limits one node's values, and `response_size` those
    of all.
    """

    def __init__(
        self, server: Server, archive: Archive, page_size: int = 10_000, response_size: int = 100_000
    ) -> None:
        super().__init__(server.iserver)
        self._archive, self._page_size, self._response_size = archive, page_size, response_size

    async def read_history(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        if not params.NodesToRead:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadNothingToDo)
        page_size = max(1, min(self._page_size, self._response_size // len(params.NodesToRead)))
        results = []
        for wanted in params.NodesToRead:
            try:
                # Some clients set the release flag on a first request, where it has no meaning.
                if params.ReleaseContinuationPoints and wanted.ContinuationPoint:
                    results.append(ua.HistoryReadResult())
                else:
                    results.append(await self.read_node(params.HistoryReadDetails, wanted, page_size))
            except ua.UaStatusCodeError as error:
                results.append(ua.HistoryReadResult(ua.StatusCode(error.code)))
        return results

    async def read_node(
        self, details: Any, wanted: ua.HistoryReadValueId, page_size: int
    ) -> ua.HistoryReadResult:
        """Returns one page of one node. Override this to serve other details, such as aggregates."""
        level = self.iserver.read_attribute_value(wanted.NodeId, ua.AttributeIds.AccessLevel)
        if level.StatusCode.value == ua.StatusCodes.BadNodeIdUnknown:
            level.StatusCode.check()
        raw = isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified
        if not raw or not (level.Value.Value or 0) & ua.AccessLevel.HistoryRead.mask:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadHistoryOperationUnsupported)
        if wanted.ContinuationPoint and len(wanted.ContinuationPoint) != _POINT.size:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadContinuationPointInvalid)

        walk = _Walk(self._archive, wanted.NodeId, details)
        limit = min(details.NumValuesPerNode or page_size, page_size)
        resume = _POINT.unpack(wanted.ContinuationPoint)[0] if wanted.ContinuationPoint else None
        values, resume = await walk.page(resume, limit)
        return ua.HistoryReadResult(
            ua.StatusCode(ua.StatusCodes.Good if values else ua.StatusCodes.GoodNoData),
            None if resume is None else _POINT.pack(resume),
            ua.HistoryData(values),
        )


def _instant(moment: datetime | None) -> int | None:
    if moment is None or from_datetime(moment) <= _UNSPECIFIED:
        return None
    return min(max(from_datetime(moment), EARLIEST + 1), LATEST - 1)


class _Walk:
    """A request as a walk from `origin`, which is included, to `goal`, which is not."""

    def __init__(self, archive: Archive, node: ua.NodeId, details: ua.ReadRawModifiedDetails) -> None:
        start, end = _instant(details.StartTime), _instant(details.EndTime)
        origin = end if start is None else start
        self._open_ended = start is None or end is None
        if origin is None or (self._open_ended and not details.NumValuesPerNode):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadHistoryOperationInvalid)
        self._archive, self._node, self._bounds, self._origin = archive, node, details.ReturnBounds, origin
        if start is None or end is None:
            self._goal = EARLIEST if start is None else LATEST
        else:
            # Equal times ask for the value at that instant.
            self._goal = end + (start == end)
        self._backwards = self._goal < origin

    async def page(self, resume: int | None, limit: int) -> tuple[list[ua.DataValue], int | None]:
        """Returns at most `limit` values, and where to go on if there are more."""
        position = self._origin if resume is None else self._within(resume)
        values = await self._read(position, self._goal, limit + 1)
        places = [from_datetime(value.SourceTimestamp) for value in values]
        if self._bounds and len(values) <= limit:
            beyond = await self._read(self._goal, EARLIEST if self._backwards else LATEST, 1)
            values += beyond or [_no_bound(self._missing_end(places))]
            places.append(self._goal)
        if self._bounds and resume is None and places[0] != self._origin:
            before = await self._read(self._origin, LATEST if self._backwards else EARLIEST, 1)
            values = (before or [_no_bound(self._origin)]) + values
            places.insert(0, self._origin)
        return values[:limit], places[limit] if len(values) > limit else None

    def _within(self, instant: int) -> int:
        return sorted((self._origin, instant, self._goal))[1]

    def _missing_end(self, places: list[int]) -> int:
        """Returns the time stamp of a missing end bound. With no end time, it is a second past the last value."""
        if not self._open_ended:
            return self._goal
        return (places[-1] if places else self._origin) + (-1 if self._backwards else 1) * 10**9

    async def _read(self, origin: int, goal: int, limit: int) -> list[ua.DataValue]:
        if origin == goal:
            return []
        if origin < goal:
            return list(await self._archive(self._node, origin, goal, limit, False))
        return list(await self._archive(self._node, goal + 1, origin + 1, limit, True))


def _no_bound(instant: int) -> ua.DataValue:
    status = ua.StatusCode(ua.StatusCodes.BadBoundNotFound)
    return ua.DataValue(StatusCode=status, SourceTimestamp=to_datetime(instant))
