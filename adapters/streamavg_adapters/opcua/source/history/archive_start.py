"""Tells a range that is empty from one that a server calls empty because it begins before the archive.

On such a server, a range from s with no near end gives values just when s lies within the archive. So
one instant within it, the anchor, is enough to find its start by bisection.
"""

import time

from asyncua import ua

from streamavg.core.times import DAY, from_datetime
from streamavg.errors import SourceError
from streamavg_adapters.opcua.source.history.paging import FIRST_PAGE, MICROSECOND, Answer, Pager, raw_details

_PROBE_SIZE = 10


class ArchiveStarts:
    """The beginnings of the nodes' archives, as far as one session has learnt them."""

    def __init__(self, pager: Pager) -> None:
        self._pager = pager
        # For each node, the earliest start that is known to get an answer.
        self._safe: dict[ua.NodeId, int] = {}

    def note_answered(self, node: ua.NodeId, start: int) -> None:
        if start < self._safe.setdefault(node, start):
            self._safe[node] = start

    async def hidden(
        self, nodes: list[ua.NodeId], start: int, end: int
    ) -> dict[ua.NodeId, int | SourceError]:
        """Returns where the archive begins, for those nodes that gave nothing only because `start` is before it."""
        nodes = [node for node in nodes if self._safe.get(node, end) > start]
        if not nodes or start >= time.time_ns():
            return {}
        silent = [answer.node for answer in await self._probe(nodes, start) if answer.latest < start]
        return {node: await self._bisect(node, start) for node in await self.anchored(silent, start, end)}

    async def anchored(self, nodes: list[ua.NodeId], start: int, end: int) -> list[ua.NodeId]:
        """Returns the nodes for which the server is found to answer from some instant up to `end`."""

        def lacking() -> list[ua.NodeId]:
            return [node for node in nodes if self._safe.get(node, end + 1) > end]

        await self._probe(lacking(), end)
        # An archive that also ends before `end`: its last value shows backwards, or as the current value.
        rest = lacking()
        newest = await self._pager.insist(rest, raw_details(end, start, _PROBE_SIZE), stop_at=FIRST_PAGE)
        current = await self._pager.session.read(rest, ua.AttributeIds.Value)
        for answer, value in zip(newest, current, strict=True):
            for hint in {
                answer.latest,
                from_datetime(value.SourceTimestamp) if value.SourceTimestamp else start,
            }:
                if start < hint < end:
                    await self._probe([answer.node], hint)
        return [node for node in nodes if self._safe.get(node, end + 1) <= end]

    async def _probe(self, nodes: list[ua.NodeId], start: int) -> list[Answer]:
        start -= start % MICROSECOND
        details = raw_details(start, max(start, time.time_ns()) + DAY, _PROBE_SIZE)
        answers = await self._pager.insist(nodes, details, stop_at=start)
        for answer in answers:
            if answer.latest >= start:
                self.note_answered(answer.node, start)
        return answers

    async def _bisect(self, node: ua.NodeId, silent: int) -> int | SourceError:
        """Returns the earliest start that gets an answer. `silent` is a start that gets none."""
        # If the start has been found before, the first probe confirms it.
        trial = self._safe[node] - MICROSECOND
        while trial > silent:
            [answer] = await self._probe([node], trial)
            if self._safe[node] > trial:
                if answer.failed:
                    return SourceError(answer.reason)
                silent = trial
            trial = (silent + self._safe[node]) // 2
            trial -= trial % MICROSECOND
        return self._safe[node]
