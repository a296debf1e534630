"""Reads a range of samples together with the neighbours that bear on it, and no more than that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from streamavg.core.averaging.read_margins import counter_memory, left_open, needed_from
from streamavg.core.samples import Samples
from streamavg.core.times import SECOND
from streamavg.engine.source import Source
from streamavg.errors import StreamavgError
from streamavg.model.quantities import Tag

# Each further look for a neighbour goes this many times as far.
_WIDENING = 16


@dataclass
class Read:
    samples: dict[str, Samples] = field(default_factory=dict)
    failures: dict[str, StreamavgError] = field(default_factory=dict)
    # For tags whose last stretch waits on a sample that is still to come: where that stretch begins.
    unsettled: dict[str, int] = field(default_factory=dict)


class SampleReader:
    """Of one source. Ranges that follow one another are read faster, as counters' pasts are remembered."""

    def __init__(self, source: Source, tags: Mapping[str, Tag]) -> None:
        self._source, self._tags = source, tags
        self._counter_pasts: dict[str, tuple[int, Samples]] = {}

    async def read(self, names: Sequence[str], start: int, end: int, now: int) -> Read:
        read = Read({name: Samples.empty() for name in names})
        counters = {name for name in names if self._tags[name].rules.method == "counter"}
        for name in counters:
            await self._recall(read, name, start)
        margin = max(4 * SECOND, (end - start) // 64)
        await self._extend(read, list(read.samples), start - margin, min(end + margin, now + 1))
        await self._look_back(read, [name for name in read.samples if name not in counters], start, margin)
        await self._look_ahead(read, start, end, margin, now)
        for name in counters & read.samples.keys():
            self._counter_pasts[name] = end, counter_memory(read.samples[name], self._tags[name].rules, end)
        return read

    async def _recall(self, read: Read, name: str, start: int) -> None:
        until, past = self._counter_pasts.get(name, (None, Samples.empty()))
        if until == start:
            read.samples[name] = past
            return
        rules = self._tags[name].rules
        await self._extend(read, [name], needed_from(past, rules, start), start)
        if name in read.samples:
            read.samples[name] = counter_memory(read.samples[name], rules, start)

    async def _look_back(self, read: Read, names: list[str], start: int, margin: int) -> None:
        while True:
            needs = {
                n: needed_from(read.samples[n], self._tags[n].rules, start)
                for n in names
                if n in read.samples
            }
            if not (names := [name for name, need in needs.items() if need < start - margin]):
                return
            earliest = max(start - _WIDENING * margin, min(needs.values()))
            await self._extend(read, names, earliest, start - margin)
            margin *= _WIDENING

    async def _look_ahead(self, read: Read, start: int, end: int, margin: int, now: int) -> None:
        names = list(read.samples)
        while names:
            needs = {}
            for name in names:
                if name in read.samples and (
                    open_ := left_open(read.samples[name], self._tags[name].rules, start, end)
                ):
                    if end + margin < min(open_.until, now + 1):
                        needs[name] = min(open_.until, now + 1)
                    elif open_.until > now:
                        read.unsettled[name] = open_.since
            if names := list(needs):
                await self._extend(
                    read, names, end + margin, min(end + _WIDENING * margin, max(needs.values()))
                )
            margin *= _WIDENING

    async def _extend(self, read: Read, names: Sequence[str], start: int, end: int) -> None:
        if not names or max(start, 0) >= end:
            return
        try:
            found: Mapping[str, Samples | StreamavgError] = await self._source.read(names, max(start, 0), end)
        except StreamavgError as error:
            found = dict.fromkeys(names, error)
        for name in names:
            if isinstance(more := found[name], Samples):
                known = read.samples[name]
                parts = (more, known) if len(known) and known.times[0] >= end else (known, more)
                read.samples[name] = Samples.concatenate(parts).in_order()
            else:
                read.failures[name] = more
                del read.samples[name]
