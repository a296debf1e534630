"""Reads the historian's own averages (OPC 10000-13), with its PercentGood as their completeness.

Many historians are classic OPC HDA servers behind a wrapper, which passes two of HDA's habits on. An interval
that lacks some data is Uncertain_SubNormal, not Uncertain_DataSubNormal. And PercentGood is 1 for 100 %.
"""

import time
from collections.abc import Sequence

import numpy as np
from asyncua import ua

from streamavg.core.arrays import Floats
from streamavg.core.samples import BAD, GOOD, Samples
from streamavg.core.times import SECOND, to_datetime
from streamavg.engine.source import SourceContext, SourceTag
from streamavg.errors import SourceError
from streamavg.model.units import parse_unit
from streamavg_adapters.opcua.source.decoding import STATUS_NAME
from streamavg_adapters.opcua.source.history.paging import MILLISECOND, Answer
from streamavg_adapters.opcua.source.history.raw import History
from streamavg_adapters.opcua.source.session import codes

INTERVALS_PER_REQUEST = 500

_NOT_OFFERED = codes("BadAggregateNotSupported", "BadHistoryOperationUnsupported", "BadNotImplemented")
# These say only that some data was lacking, and PercentGood tells how much.
_SUB_NORMAL = list(codes("UncertainDataSubNormal", "UncertainSubNormal"))
# A wrapper's 100 % may be off by the rounding of a Float.
_FLOAT_ROUNDING = 1e-6


def divides_by_seconds(tag: SourceTag) -> bool:
    """Tells whether a tag reads a Total, which is a value times seconds, and yet is a flow or has a `total`."""
    if tag.aggregate not in ("Total", "Total2"):
        return False
    return tag.is_rate or (tag.unit is not None and parse_unit(tag.unit).is_flow)


class PercentGoodScale:
    """The scale that a server's PercentGood has shown: a percentage, or a fraction as in OPC HDA."""

    def __init__(self) -> None:
        self._is_percent = self._is_fraction = False

    @property
    def whole(self) -> float:
        """The PercentGood of an interval that is wholly good. Without evidence it is the standard's."""
        return 1 if self._is_fraction and not self._is_percent else 100

    def learn(self, value: Answer, percent: Answer) -> None:
        """Looks for evidence in one node's answers for an aggregate and for its PercentGood."""
        if not (value.pages and percent.pages):
            return
        values, percents = Samples.concatenate(value.pages), Samples.concatenate(percent.pages)
        percents = percents[percents.quality != BAD]
        self._is_percent |= bool((percents.values > 1 + _FLOAT_ROUNDING).any())
        # An interval of which only 1 % is good is not Good.
        ones = percents.times[abs(percents.values - 1) <= _FLOAT_ROUNDING]
        is_good_at_one = np.isin(values.times[values.quality == GOOD], ones).any()
        is_from_hda = (
            np.concatenate(value.statuses) & STATUS_NAME == ua.StatusCodes.UncertainSubNormal
        ).any()
        self._is_fraction |= bool(is_good_at_one or is_from_hda)


class AggregateHistory:
    """One aggregate of one session's history, on the grid of unit intervals."""

    def __init__(
        self, history: History, name: str, per_second: bool, context: SourceContext, scale: PercentGoodScale
    ) -> None:
        """With `per_second`, a Total is turned back into the time average."""
        self._history, self._name, self._per_second, self._scale = history, name, per_second, scale
        self._unit, self._origin = context.unit_time, context.grid_origin

    async def read(self, nodes: Sequence[ua.NodeId], start: int, end: int) -> list[Samples | SourceError]:
        """Returns for each node a sample for each interval that begins in [start, end) and has ended."""
        now = time.time_ns()
        start, end = self._round_up(start), min(self._round_up(end), now - (now - self._origin) % self._unit)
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
        for value, percent in zip(values, percents, strict=True):
            self._scale.learn(value, percent)
        for node, value, percent in zip(nodes, values, percents, strict=True):
            try:
                samples = self._on_grid(value, self._name, start, end)
                shares = self._good_shares(samples, self._on_grid(percent, "PercentGood", start, end))
                # A value without any good data under it is a line drawn across a gap.
                quality = np.where(shares > 0, samples.quality, np.uint8(BAD))
                found[node] = Samples(samples.times, samples.values / self._divisor(shares), quality, shares)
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
        partial = np.isin(np.concatenate(answer.statuses) & STATUS_NAME, _SUB_NORMAL)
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

    def _good_shares(self, values: Samples, percents: Samples) -> Floats:
        """Returns the part of each value's interval that has good data, from 0 to 1."""
        if not np.isin(values.times[values.quality == GOOD], percents.times).all():
            raise SourceError("the server gave no PercentGood for an interval that has a value")
        usable = percents[percents.quality != BAD]
        shares = np.zeros(len(values))
        _, here, there = np.intersect1d(values.times, usable.times, return_indices=True)
        shares[here] = np.clip(usable.values[there] / self._scale.whole, 0, 1)
        return shares

    def _divisor(self, shares: Floats) -> Floats | float:
        """Returns the seconds that the server has multiplied each time average by, or 1.

        Total takes the whole interval (OPC 10000-13, 5.4.3.8), and Total2 only its good time (5.4.3.9).
        """
        if not self._per_second:
            return 1.0
        seconds = self._unit / SECOND
        return seconds if self._name == "Total" else seconds * np.where(shares > 0, shares, 1)
