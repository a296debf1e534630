"""The historian's own averages (OPC 10000-13), with percent good as their completeness."""

import time
from collections.abc import Sequence

import numpy as np
from asyncua import ua

from streamavg.core.samples import BAD, GOOD, Samples
from streamavg.core.times import to_datetime
from streamavg.errors import SourceError
from streamavg_adapters.opcua.source.decoding import STATUS_NAME
from streamavg_adapters.opcua.source.history.paging import MILLISECOND, Answer
from streamavg_adapters.opcua.source.history.raw import VALUES_PER_REPLY, History
from streamavg_adapters.opcua.source.session import codes

INTERVALS_PER_REQUEST = 500

_NOT_OFFERED = codes("BadAggregateNotSupported", "BadHistoryOperationUnsupported", "BadNotImplemented")


class AggregateHistory:
    """One aggregate of one session's history, on the grid of unit intervals."""

    def __init__(self, history: History, name: str, unit_time: int, grid_origin: int) -> None:
        self._history, self._name, self._unit, self._origin = history, name, unit_time, grid_origin

    async def read(self, nodes: Sequence[ua.NodeId], start: int, end: int) -> list[Samples | SourceError]:
        """Returns for each node a sample for each interval that begins in [start, end) and has ended."""
        now = time.time_ns()
        start, end = self._round_up(start), min(self._round_up(end), now - (now - self._origin) % self._unit)
        intervals = min(max((end - start) // self._unit, 1), INTERVALS_PER_REQUEST)
        found: list[Samples | SourceError] = []
        for first in range(0, len(nodes), size := VALUES_PER_REPLY // intervals):
            found += await self._read_nodes(nodes[first : first + size], start, end)
        return found

    async def _read_nodes(
        self, nodes: Sequence[ua.NodeId], start: int, end: int
    ) -> list[Samples | SourceError]:
        parts: dict[ua.NodeId, list[Samples]] = {node: [] for node in nodes}
        errors: dict[ua.NodeId, SourceError] = {}
        for first in range(start, end, step := INTERVALS_PER_REQUEST * self._unit):
            last = min(first + step, end)
            wanted = [node for node in parts if node not in errors]
            found = await self._read_block(wanted, first, last)
            empty = [node for node, part in found.items() if isinstance(part, Samples) and not len(part)]
            for node, begins in (await self._history.starts.hidden(empty, first, last)).items():
                if isinstance(begins, SourceError):
                    found[node] = begins
                elif self._round_up(begins) < last:
                    found |= await self._read_block([node], self._round_up(begins), last)
            for node, part in found.items():
                if isinstance(part, Samples):
                    parts[node].append(part)
                else:
                    errors[node] = part
        return [errors.get(node) or Samples.concatenate(parts[node]) for node in nodes]

    async def _read_block(
        self, nodes: list[ua.NodeId], start: int, end: int
    ) -> dict[ua.NodeId, Samples | SourceError]:
        values = await self._ask(nodes, self._name, start, end)
        percents = await self._ask(nodes, "PercentGood", start, end)
        found: dict[ua.NodeId, Samples | SourceError] = {}
        for node, value, percent in zip(nodes, values, percents, strict=True):
            try:
                found[node] = _with_shares(
                    self._on_grid(value, self._name, start, end),
                    self._on_grid(percent, "PercentGood", start, end),
                )
            except SourceError as error:
                found[node] = error
        return found

    async def _ask(self, nodes: list[ua.NodeId], name: str, start: int, end: int) -> list[Answer]:
        def details(own_rules: bool) -> ua.ReadProcessedDetails:
            # Uncertain data is not good, and an interval is bad only if all of it is.
            rules = ua.AggregateConfiguration(not own_rules, True, 100, 100, False)
            aggregate = ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}"))
            interval = self._unit / MILLISECOND
            return ua.ReadProcessedDetails(to_datetime(start), to_datetime(end), interval, [aggregate], rules)

        answers = await self._history.pager.insist(nodes, details(own_rules=True))
        for index, answer in enumerate(answers):
            if answer.status == ua.StatusCodes.BadAggregateConfigurationRejected:
                [answers[index]] = await self._history.pager.insist([answer.node], details(own_rules=False))
        return answers

    def _on_grid(self, answer: Answer, name: str, start: int, end: int) -> Samples:
        """Returns the values of an answer, each with the start of its interval as its time stamp."""
        if answer.failed:
            mend = "; remove `aggregate` to average raw samples" if answer.status in _NOT_OFFERED else ""
            raise SourceError(f"{answer.reason} for the aggregate {name}{mend}")
        if not answer.pages:
            return Samples.empty()
        samples = Samples.concatenate(answer.pages)
        # Sub-normal says only that some data was lacking, and the share tells how much.
        partial = np.concatenate(answer.statuses) & STATUS_NAME == ua.StatusCodes.UncertainDataSubNormal
        quality = np.where(partial & np.isfinite(samples.values), GOOD, samples.quality)
        placed = Samples.of(
            samples.times - (samples.times - self._origin) % self._unit, samples.values, quality
        )
        inside = placed[(placed.times >= start) & (placed.times < end)]
        stamped_at_end = answer.earliest == start + self._unit and answer.latest == end
        if stamped_at_end or len(np.unique(inside.times)) < len(inside):
            raise SourceError(
                f"the server's {name} is not one value at the start of each interval; "
                "remove `aggregate` to average raw samples"
            )
        return inside.in_order()

    def _round_up(self, instant: int) -> int:
        return instant + (self._origin - instant) % self._unit


def _with_shares(values: Samples, percents: Samples) -> Samples:
    usable = percents[percents.quality != BAD]
    shares = np.zeros(len(values))
    _, here, there = np.intersect1d(values.times, usable.times, return_indices=True)
    shares[here] = np.clip(usable.values[there] / 100, 0, 1)
    if not np.isin(values.times[values.quality == GOOD], percents.times).all():
        raise SourceError("the server gave no PercentGood for an interval that has a value")
    # A value without any good data under it is a line drawn across a gap.
    return Samples(values.times, values.values, np.where(shares > 0, values.quality, np.uint8(BAD)), shares)
