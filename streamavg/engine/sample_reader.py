"""Reads a range of samples together with the neighbours that bear on it, and no more than that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import structlog

from streamavg.core.averaging.read_margins import counter_memory, needed_from, undecided
from streamavg.core.averaging.segments import in_order
from streamavg.core.averaging.tag_rules import TagRules
from streamavg.core.corrections.striking import struck_readings
from streamavg.core.corrections.timeline import Timelines
from streamavg.core.samples import Samples
from streamavg.core.times import SECOND
from streamavg.engine.open_sources import Sources
from streamavg.engine.stretches import Stretch, stretches_of
from streamavg.errors import StreamavgError
from streamavg.model.quantities import Tag

log = structlog.get_logger()

# Each further look for a neighbour goes this many times as far.
_WIDENING = 16
# The first read goes beyond the range by this part of its length, which mostly finds the neighbours.
_FIRST_MARGIN_DIVISOR = 64
_LEAST_MARGIN = 4 * SECOND


@dataclass
class Read:
    """The ordered samples of each tag that could be read, and the failure of each other tag."""

    # The start of the range, which decides the version of each tag.
    start: int
    samples: dict[str, Samples] = field(default_factory=dict)
    failures: dict[str, StreamavgError] = field(default_factory=dict)
    # The start of each stretch of a tag that waits for a sample that is still to come.
    unsettled: dict[str, list[int]] = field(default_factory=dict)


class SampleReader:
    """Reads tags. Ranges that follow one another are read faster, as it remembers counters' pasts."""

    def __init__(self, sources: Sources, tags: Mapping[str, Tag], struck: Timelines | None = None) -> None:
        """With `struck`, the excluded readings of levels are bad, so that it reads on to the next good one."""
        self._sources, self._tags, self._struck = sources, tags, struck or {}
        self._counter_pasts: dict[str, tuple[int, Samples]] = {}
        self._unreadable_pasts: set[str] = set()

    async def read(self, names: Sequence[str], start: int, end: int, now: int) -> Read:
        """Reads [start, end) and the neighbours that bear on it, but nothing after `now`.

        None of the tags may have a change within the range. Their samples are in the unit of their version.
        """
        read = Read(start, {name: Samples.empty() for name in names})
        counters = {name for name in names if self._rules(read, name).method == "counter"}
        for name in counters:
            await self._recall(read, name, start)
        margin = max(_LEAST_MARGIN, (end - start) // _FIRST_MARGIN_DIVISOR)
        await self._extend(read, list(read.samples), start - margin, min(end + margin, now + 1))
        await self._look_back(read, [name for name in read.samples if name not in counters], start, margin)
        await self._look_ahead(read, start, end, margin, now)
        for name in counters & read.samples.keys():
            self._counter_pasts[name] = end, counter_memory(read.samples[name], self._rules(read, name), end)
        return read

    def _rules(self, read: Read, name: str) -> TagRules:
        return self._tags[name].at(read.start).rules

    async def _recall(self, read: Read, name: str, start: int) -> None:
        """Gives a counter the samples before `start` that it needs, from memory if they are there."""
        until, past = self._counter_pasts.get(name, (None, Samples.empty()))
        if until == start and self._tags[name].at(start).since != start:
            read.samples[name] = past
            return
        rules = self._rules(read, name)
        await self._extend(read, [name], needed_from(past, rules, start), start)
        if name in read.samples:
            read.samples[name] = counter_memory(read.samples[name], rules, start)

    async def _look_back(self, read: Read, names: list[str], start: int, margin: int) -> None:
        """Reads further and further back, until each tag has the samples that it needs."""
        while True:
            needs = {
                n: needed_from(read.samples[n], self._rules(read, n), start)
                for n in names
                if n in read.samples
            }
            if not (names := [name for name, need in needs.items() if need < start - margin]):
                return
            earliest = max(start - _WIDENING * margin, min(needs.values()))
            await self._extend(read, names, earliest, start - margin)
            margin *= _WIDENING

    async def _look_ahead(self, read: Read, start: int, end: int, margin: int, now: int) -> None:
        """Reads further and further ahead, until nothing in the range is undecided or the present is reached."""
        names = list(read.samples)
        while names:
            needs = {}
            for name in names:
                if name not in read.samples:
                    continue
                if waiting := undecided(read.samples[name], self._rules(read, name), start, end):
                    if end + margin < min(waiting.until, now + 1):
                        needs[name] = min(waiting.until, now + 1)
                    elif waiting.until > now:
                        read.unsettled[name] = waiting.starts
            if names := list(needs):
                await self._extend(
                    read, names, end + margin, min(end + _WIDENING * margin, max(needs.values()))
                )
            margin *= _WIDENING

    async def _extend(self, read: Read, names: Sequence[str], start: int, end: int) -> None:
        """Adds the samples of [start, end), which no earlier read of these tags has touched."""
        if not names or max(start, 0) >= end:
            return
        start = max(start, 0)
        # For each call of a source: the tags, and their stretches. Tags without changes share one call.
        calls: dict[tuple[int, int, str], dict[str, Stretch]] = {}
        for name in names:
            for stretch in stretches_of(self._tags[name], read.start):
                first, last = max(start, stretch.start), min(end, stretch.end)
                if first < last:
                    calls.setdefault((first, last, stretch.source), {})[name] = stretch
        found: dict[str, list[Samples]] = {}
        for (first, last, source), stretches in sorted(calls.items()):
            results = await self._ask(source, [stretch.name for stretch in stretches.values()], first, last)
            for name, stretch in stretches.items():
                if isinstance(more := results[stretch.name], Samples):
                    found.setdefault(name, []).append(stretch.taken_from(more))
                elif stretch.end <= read.start:
                    self._warn_of_unreadable_past(name, stretch, more)
                else:
                    read.failures[name] = more
                    read.samples.pop(name, None)
        for name in found.keys() & read.samples.keys():
            known = read.samples[name]
            parts = (*found[name], known) if len(known) and known.times[0] >= end else (known, *found[name])
            read.samples[name] = in_order(Samples.concatenate(parts), self._rules(read, name))
            if name in self._struck and self._rules(read, name).method == "level":
                read.samples[name] = struck_readings(read.samples[name], self._struck[name].excluded)

    async def _ask(
        self, source: str, names: Sequence[str], start: int, end: int
    ) -> Mapping[str, Samples | StreamavgError]:
        try:
            return await self._sources[source].read(names, start, end)
        except StreamavgError as error:
            return dict.fromkeys(names, error)

    def _warn_of_unreadable_past(self, name: str, stretch: Stretch, failure: StreamavgError) -> None:
        """An address that is no longer in use holds nothing up. The time that needs its last sample is missing."""
        if stretch.name not in self._unreadable_pasts:
            self._unreadable_pasts.add(stretch.name)
            log.warning(
                "an earlier address cannot be read, so the time from its change to the next sample has no value",
                tag=name,
                error=str(failure),
            )
