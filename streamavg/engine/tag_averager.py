"""Reads tags from their sources and reduces them, a block of time after another, in bounded memory."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from streamavg.core.arrays import Floats, Ints
from streamavg.core.averages import Averages
from streamavg.core.averaging.active_time import ALWAYS_ACTIVE, inactive_times
from streamavg.core.averaging.batching import TagWork, reduce_together
from streamavg.core.averaging.segments import Segments, segments_of
from streamavg.core.averaging.tag_rules import Condition
from streamavg.core.samples import Samples
from streamavg.core.sampling.even_series import series_of_samples
from streamavg.core.sampling.totalisation import daily_component
from streamavg.core.times import DAY, HOUR, SECOND
from streamavg.engine.block_size import longest_block
from streamavg.engine.data_warnings import DataWarnings
from streamavg.engine.open_sources import Sources
from streamavg.engine.sample_presence import SamplePresence, presence_of
from streamavg.engine.sample_reader import SampleReader
from streamavg.engine.totalisation_days import intervals_of, whole_days, widened_to_days
from streamavg.errors import StreamavgError
from streamavg.model.checked_model import Model

# About this many samples are in memory at once.
_MOST_SAMPLES = 1_000_000
# A density is in samples a second. The estimate falls by at most this factor from one block to the next.
_DENSITY_DECAY = 16
_LEAST_DENSITY = 1e-4
_LEAST_FEARED_DENSITY = 0.05


@dataclass
class TagBlock:
    """The averages of some tags on the intervals between `edges`."""

    edges: Ints
    averages: dict[str, Averages] = field(default_factory=dict)
    # For each tag: its own, and then that of each switch, by their names.
    presence: dict[str, dict[str, SamplePresence]] = field(default_factory=dict)
    failures: dict[str, StreamavgError] = field(default_factory=dict)
    unsettled: dict[str, list[int]] = field(default_factory=dict)
    # If the edges cut a day that has ended, this holds the whole days of the tags that are read by day.
    days: "TagBlock | None" = None

    @property
    def start(self) -> int:
        return int(self.edges[0])

    @property
    def end(self) -> int:
        return int(self.edges[-1])

    def raise_any_failure(self) -> None:
        for failure in self.failures.values():
            raise failure

    def take_part_of(self, days: "TagBlock") -> None:
        """Adds the tags of a block of whole days, cut to this block's intervals."""
        self.days, part = days, intervals_of(self.edges, days.edges)
        self.averages |= {name: averages.sliced(part) for name, averages in days.averages.items()}
        self.presence |= {
            name: {tag: one.sliced(part) for tag, one in own.items()} for name, own in days.presence.items()
        }
        self.failures |= days.failures
        for name, starts in days.unsettled.items():
            self.unsettled[name] = [start for start in starts if start < self.end]


class TagAverager:
    """Makes the averages of tags from their sources. It sizes each block by the samples of the block before."""

    def __init__(
        self, model: Model, sources: Sources, warnings: DataWarnings | None = None, for_store: bool = False
    ) -> None:
        self._model, self._warnings, self._for_store = model, warnings, for_store
        self._readers = {name: SampleReader(source, model.tags) for name, source in sources.items()}
        self._longest = longest_block(model, for_store)
        # This is the density of the densest tag. It is a guess until one has been read.
        self._density = 1.0
        self._tags_at_once = 1

    @property
    def _feared_density(self) -> float:
        """The density to plan memory for. An empty stretch says little about the next, which may be dense."""
        return max(self._density, _LEAST_FEARED_DENSITY)

    def block_end(self, start: int, end: int) -> int:
        """Returns where the next block from `start` should end. A long one ends with a day, to revise it once."""
        calendar = self._model.calendar
        # Long enough for all tags in one read if they are few or sparse, but no shorter than a day for that.
        for_all = int(_MOST_SAMPLES / (self._density * max(self._tags_at_once, 1))) * SECOND
        length = min(self._longest, max(for_all, DAY), int(_MOST_SAMPLES / self._feared_density) * SECOND)
        if start + length >= end:
            return end
        stop = (
            calendar.period_at("day", start + length)[0]
            if length >= DAY + HOUR
            else calendar.floor(start + length)
        )
        stop = max(stop, start + calendar.unit_time)
        if 2 * len(self._model.tags_by_day) > len(self._model.tags):
            # Most of the day is in memory anyway, and every block that cuts it would read it again.
            return min(calendar.period_at("day", stop - 1)[1], end)
        return stop

    async def averages(self, names: Sequence[str], start: int, end: int, now: int) -> TagBlock:
        """Reads and reduces one block. A tag that cannot be read, or whose switch cannot, is among its failures."""
        by_day = [name for name in names if name in self._model.tags_by_day]
        if not by_day or (days := widened_to_days(self._model.calendar, start, end, now)) == (start, end):
            return await self._averages(names, start, end, now)
        block = await self._averages([n for n in names if n not in self._model.tags_by_day], start, end, now)
        block.take_part_of(await self._averages(by_day, *days, now))
        return block

    async def _averages(self, names: Sequence[str], start: int, end: int, now: int) -> TagBlock:
        tags, block = self._model.tags, TagBlock(self._model.calendar.edges(start, end))
        conditions = {condition for name in names if (condition := tags[name].rules.active_when)}
        switches = {condition.tag for condition in conditions}
        # Switches come first, and each group is reduced before the next is read.
        groups = [
            *self._groups(sorted(switches), end - start),
            *self._groups([n for n in names if n not in switches], end - start),
        ]
        state = _BlockState(self._model, block, self._warnings, self._for_store, set(names), switches)
        most = 0
        for source, group in groups:
            read = await self._readers[source].read(group, start, end, now)
            block.failures.update(read.failures)
            block.unsettled.update(read.unsettled)
            most = max(most, *map(len, read.samples.values()), 0)
            await asyncio.to_thread(state.take, read.samples)
        await asyncio.to_thread(state.finish)
        self._density = max(most * SECOND / (end - start), self._density / _DENSITY_DECAY, _LEAST_DENSITY)
        self._tags_at_once = len(names)
        return block

    def _groups(self, names: Sequence[str], length: int) -> Iterator[tuple[str, list[str]]]:
        """Yields (source, tags) for each read, with few enough tags for their samples to fit in memory."""
        size = max(1, int(_MOST_SAMPLES * SECOND / (length * self._feared_density)))
        for source in self._readers:
            own = [name for name in names if self._model.tags[name].source == source]
            for first in range(0, len(own), size):
                yield source, own[first : first + size]


class _BlockState:
    """Reduces samples as they come, and keeps those of the switches for the tags that follow."""

    def __init__(
        self,
        model: Model,
        block: TagBlock,
        warnings: DataWarnings | None,
        with_presence: bool,
        wanted: set[str],
        switches: set[str],
    ) -> None:
        self._tags, self._calendar, self._block, self._warnings = model.tags, model.calendar, block, warnings
        self._with_presence, self._wanted, self._switch_names = with_presence, wanted, switches
        self._switches: dict[str, Segments] = {}
        self._presence: dict[str, SamplePresence] = {}
        self._inactive: dict[Condition, Ints] = {}

    def take(self, samples: Mapping[str, Samples]) -> None:
        """Reduces the tags of one read, apart from the switches."""
        segments = {name: segments_of(own, self._tags[name].rules) for name, own in samples.items()}
        if self._with_presence:
            reaches = [self._tags[name].rules.reach for name in samples]
            self._presence.update(
                zip(samples, presence_of(list(samples.values()), reaches, self._block.edges), strict=True)
            )
        self._switches |= {name: own for name, own in segments.items() if name in self._switch_names}
        self._reduce({name: own for name, own in segments.items() if name not in self._switch_names})

    def finish(self) -> None:
        """Reduces the switches that were asked for. They come last, as one switch may switch another."""
        self._reduce({name: own for name, own in self._switches.items() if name in self._wanted})

    def _reduce(self, segments: Mapping[str, Segments]) -> None:
        block, works = self._block, []
        for name, own in segments.items():
            rules = self._tags[name].rules
            if (condition := rules.active_when) and condition.tag not in self._switches:
                block.failures[name] = block.failures[condition.tag]
                continue
            works.append(
                TagWork(name, own, rules, self._inactive_times(condition) if condition else ALWAYS_ACTIVE)
            )
            if self._with_presence:
                read = (name, condition.tag) if condition else (name,)
                block.presence[name] = {tag: self._presence[tag] for tag in read}
            if self._warnings:
                self._warnings.observe(name, own, block.start, block.end)
        block.averages |= reduce_together(works, block.edges)
        for work in works:
            if work.rules.totalisation:
                block.averages[work.name] = self._totalised(work, block.averages[work.name])

    def _inactive_times(self, condition: Condition) -> Ints:
        if condition not in self._inactive:
            switch = self._switches[condition.tag]
            self._inactive[condition] = inactive_times(switch, condition)
            if self._warnings:
                self._warnings.observe_switch(switch, condition, self._block.start, self._block.end)
        return self._inactive[condition]

    def _totalised(self, work: TagWork, averages: Averages) -> Averages:
        """Adds the totalisation errors of the block's whole days."""
        edges = self._block.edges

        def series(day: slice) -> Floats:
            return series_of_samples(
                work.segments, work.rules, work.inactive, edges[day.start], edges[day.stop]
            ).values

        days = whole_days(self._calendar, edges)
        return averages.with_effects(
            work.name, [daily_component(work.name, averages.attributes, edges, days, series)]
        )
