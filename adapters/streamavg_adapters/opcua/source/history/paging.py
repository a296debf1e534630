"""One HistoryRead over many nodes, followed through all its continuation points."""

import asyncio
import contextlib
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from asyncua import ua

from streamavg.core.samples import Samples
from streamavg.core.times import SECOND, from_datetime, to_datetime
from streamavg_adapters.opcua.source.decoding import NO_TIME, STATUS_NAME, NodeResult, Values, decode_history
from streamavg_adapters.opcua.source.history.reply_size import ReplySize
from streamavg_adapters.opcua.source.session import RequestRefusedError, SourceSession, codes

# A server may send empty pages while it searches, but not for ever.
MOST_IDLE_PAGES = 100
MOST_ATTEMPTS = 5
# As `stop_at`: any value will do.
FIRST_PAGE = NO_TIME + 1

MICROSECOND, MILLISECOND = SECOND // 10**6, SECOND // 10**3
INTERRUPTED = codes("BadContinuationPointInvalid", "BadNoContinuationPoints")
TOO_LARGE = codes(
    "BadResponseTooLarge", "BadEncodingLimitsExceeded", "BadTcpMessageTooLarge", "BadOutOfMemory"
)
_STAMP_REFUSED = codes(
    "BadTimestampNotSupported", "BadTimestampsToReturnInvalid", "BadInvalidTimestampArgument"
)
_STAMP_CHOICES = (ua.TimestampsToReturn.Both, ua.TimestampsToReturn.Source, ua.TimestampsToReturn.Server)
_NO_BOUND = list(codes("BadBoundNotFound", "BadBoundNotSupported"))
# Refusals that a request for fewer nodes would meet just the same.
_WHOLE_SERVICE = _STAMP_REFUSED | codes("BadServiceUnsupported", "BadNotImplemented", "BadServerTooBusy")


def raw_details(start: int, end: int, count: int) -> ua.ReadRawModifiedDetails:
    """Returns the details of a request for raw values without bounds, `count` to a page."""
    # Some servers keep only milliseconds, and would take a shorter range for an instant.
    end += -end % MILLISECOND if start < end else 0
    return ua.ReadRawModifiedDetails(False, to_datetime(start), to_datetime(end), count, False)


def _values_per_node(details: Any) -> int:
    """Returns the most values that one page of one node can hold."""
    if isinstance(details, ua.ReadProcessedDetails):
        milliseconds = (from_datetime(details.EndTime) - from_datetime(details.StartTime)) / MILLISECOND
        return max(round(milliseconds / details.ProcessingInterval), 1)
    return int(details.NumValuesPerNode)


@dataclass(slots=True)
class Answer:
    """The pages that the server sent for one node, and how they ended."""

    node: ua.NodeId
    pages: list[Samples] = field(default_factory=list)
    # The status codes of those pages' values.
    statuses: list[Any] = field(default_factory=list)
    earliest: int = -(NO_TIME + 1)
    latest: int = NO_TIME
    last_page_size: int = 0
    # Of the last page, without its flags.
    status: int = 0
    # Why the values cannot be used, where the status does not say.
    fault: str | None = None
    # A value that the server calls good and that is no number, as words.
    not_a_number: str | None = None
    continuation: bytes = b""
    idle_pages: int = 0

    @property
    def failed(self) -> bool:
        # Bad_NoData is the one bad status that says the range was searched and is empty.
        bad = self.status >> 31 and self.status != ua.StatusCodes.BadNoData
        unsure_of_nothing = self.status >> 30 == 1 and not self.pages
        return bool(self.fault or bad or unsure_of_nothing)

    @property
    def reason(self) -> str:
        return self.fault or str(RequestRefusedError(self.status))


class Pager:
    """Sends HistoryRead requests on one session, and learns what the server accepts."""

    def __init__(self, session: SourceSession, reply_size: ReplySize) -> None:
        self.session, self.reply_size = session, reply_size
        self.largest_page = 0
        self._stamps = 0
        # Continuation points are few, so one request at a time holds any.
        self._turn = asyncio.Lock()

    @property
    def values_per_reply(self) -> int:
        return min(self.reply_size.values, self.session.values_per_message)

    def nodes_per_request(self, values_per_node: int) -> int:
        return min(self.session.nodes_per_history_read, max(self.values_per_reply // values_per_node, 1))

    async def ask(self, nodes: Sequence[ua.NodeId], details: Any, stop_at: int | None = None) -> list[Answer]:
        """Returns an answer for each node. Its paging ends early once a value at or after `stop_at` has come."""
        answers: list[Answer] = []
        while len(answers) < len(nodes):
            batch = nodes[len(answers) : len(answers) + self.nodes_per_request(_values_per_node(details))]
            answers += await self._ask_batch(batch, details, stop_at, self._stamps)
        return answers

    async def insist(
        self, nodes: Sequence[ua.NodeId], details: Any, stop_at: int | None = None
    ) -> list[Answer]:
        """Works as `ask`, but asks again, alone, for a node that loses its continuation point. It suits short
        answers.
        """
        answers = await self.ask(nodes, details, stop_at)
        for index, node in enumerate(nodes):
            for _ in range(MOST_ATTEMPTS):
                if answers[index].status in INTERRUPTED:
                    [answers[index]] = await self.ask([node], details, stop_at)
        return answers

    async def _ask_batch(
        self, nodes: Sequence[ua.NodeId], details: Any, stop_at: int | None, stamps: int
    ) -> list[Answer]:
        """Asks for nodes together. After a refusal it tries fewer nodes, or another choice of time stamps."""
        answers = [Answer(node) for node in nodes]
        try:
            async with self._turn:
                await self._follow(answers, details, stop_at, stamps)
        except RequestRefusedError as error:
            if error.code in TOO_LARGE:
                self.reply_size.halve(len(nodes) * _values_per_node(details))
            if len(nodes) > 1 and error.code not in _WHOLE_SERVICE:
                # Either the request was too large, or one node spoils it for the rest.
                half = len(nodes) // 2
                if error.code == ua.StatusCodes.BadTooManyOperations:
                    self.session.nodes_per_history_read = half
                return await self.ask(nodes[:half], details, stop_at) + await self.ask(
                    nodes[half:], details, stop_at
                )
            answers = [Answer(node, status=error.code, fault=str(error)) for node in nodes]
        refused = [index for index, answer in enumerate(answers) if answer.status in _STAMP_REFUSED]
        if refused:
            again = [nodes[index] for index in refused]
            if (stamps := (stamps + 1) % len(_STAMP_CHOICES)) != self._stamps:
                retried = await self._ask_batch(again, details, stop_at, stamps)
                for index, answer in zip(refused, retried, strict=True):
                    answers[index] = answer
        elif stamps != self._stamps:
            self._stamps = stamps
        return answers

    async def _follow(self, answers: list[Answer], details: Any, stop_at: int | None, stamps: int) -> None:
        waiting = answers
        try:
            while waiting:
                results, values = await self._request(waiting, details, stamps, release=False)
                self._hand_out(waiting, results, values)
                waiting = [
                    answer
                    for answer in waiting
                    if answer.continuation
                    and not answer.failed
                    and (stop_at is None or answer.latest < stop_at)
                ]
        except RequestRefusedError:
            await self._release(answers, details, stamps)
            raise
        await self._release(answers, details, stamps)

    async def _release(self, answers: list[Answer], details: Any, stamps: int) -> None:
        if unused := [answer for answer in answers if answer.continuation]:
            with contextlib.suppress(RequestRefusedError):
                await self._request(unused, details, stamps, release=True)

    async def _request(
        self, answers: list[Answer], details: Any, stamps: int, release: bool
    ) -> tuple[list[NodeResult], Values]:
        if isinstance(details, ua.ReadProcessedDetails):
            details.AggregateType = details.AggregateType[:1] * len(answers)
        encoding = ua.QualifiedName()
        wanted = [ua.HistoryReadValueId(a.node, None, encoding, a.continuation or None) for a in answers]
        request = ua.HistoryReadRequest()
        request.Parameters = ua.HistoryReadParameters(details, _STAMP_CHOICES[stamps], release, wanted)
        # If the session ends instead of a reply, this stays for the source to see.
        self.reply_size.awaited = len(answers) * _values_per_node(details)
        reply = await self.session.send(request)
        self.reply_size.awaited = 0
        try:
            results, values = decode_history(reply)
        except ua.UaStatusCodeError as error:
            raise RequestRefusedError(error.code) from None
        except ValueError:
            raise RequestRefusedError(ua.StatusCodes.BadDecodingError) from None
        if len(results) != len(answers):
            raise RequestRefusedError(ua.StatusCodes.BadUnknownResponse)
        return results, values

    def _hand_out(self, answers: list[Answer], results: list[NodeResult], values: Values) -> None:
        """Adds each node's part of a reply to its answer, without the placeholders for bounds."""
        firsts = [result.first for result in results]
        for position, what in values.not_numbers.items():
            answers[bisect_right(firsts, position) - 1].not_a_number = what
        samples, status = values.samples, values.status
        unstamped = samples.times == NO_TIME
        placeholder = np.isin(status & STATUS_NAME, _NO_BOUND) | (unstamped & (status >> 31 == 1))
        kept_before = np.arange(len(samples) + 1)
        if placeholder.any():
            samples, status = samples[~placeholder], status[~placeholder]
            kept_before = np.append(0, np.cumsum(~placeholder))
        offsets = kept_before[[*firsts, -1]]
        filled = offsets[:-1][offsets[:-1] < offsets[1:]]
        spans = zip(
            *(f.reduceat(samples.times, filled).tolist() for f in (np.minimum, np.maximum)), strict=True
        )
        bounds = offsets.tolist()
        for answer, result, first, last in zip(answers, results, bounds, bounds[1:], strict=False):
            answer.status, answer.continuation = result.status & STATUS_NAME, result.continuation
            answer.last_page_size = result.last - result.first
            self.largest_page = max(self.largest_page, answer.last_page_size)
            answer.idle_pages += 1
            if first < last:
                earliest, latest = next(spans)
                if earliest == NO_TIME:
                    answer.fault = "the server sent values without a time stamp"
                if latest > answer.latest or earliest < answer.earliest:
                    answer.idle_pages = 0
                answer.earliest, answer.latest = min(answer.earliest, earliest), max(answer.latest, latest)
                answer.pages.append(samples[first:last])
                answer.statuses.append(status[first:last])
            if answer.idle_pages > MOST_IDLE_PAGES:
                answer.fault = f"the server sent {MOST_IDLE_PAGES} pages in a row with nothing new"
