"""Reads tags from their sources and reduces them, a block of time after another, in bounded memory."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamavg.core.arrays import Floats, Ints
from streamavg.core.averages import Averages
from streamavg.core.averaging.active_time import ALWAYS_ACTIVE, Switch, inactive_times, lapses, switch_of
from streamavg.core.averaging.at_starts import held_from_starts
from streamavg.core.averaging.batching import TagWork, reduce_together
from streamavg.core.averaging.segments import Segments, segments_of
from streamavg.core.averaging.splicing import converted, out_of_service, slices_between, spliced
from streamavg.core.averaging.tag_rules import ActiveWhen
from streamavg.core.corrections.striking import corrected_switch, struck_segments
from streamavg.core.corrections.timeline import Timelines
from streamavg.core.samples import Samples
from streamavg.core.sampling.even_series import series_of_samples
from streamavg.core.sampling.totalisation import daily_component
from streamavg.core.times import DAY, HOUR, SECOND
from streamavg.engine.block_size import longest_block
from streamavg.engine.data_warnings import DataWarnings
from streamavg.engine.open_sources import Sources
from streamavg.engine.sample_presence import SamplePresence, origins_of, presence_of
from streamavg.engine.sample_reader import SampleReader
from streamavg.engine.stretches import cuts_of
from streamavg.engine.tag_corrections import needs_samples, with_corrections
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
    # The corrections that are in the averages, and the averages without them of each tag that they may change.
    corrections: Timelines = field(default_factory=dict)
    uncorrected: dict[str, Averages] = field(default_factory=dict)

    @property
    def start(self) -> int:
        return int(self.edges[0])

    @property
    def end(self) -> int:
        return int(self.edges[-1])

    def raise_any_failure(self) -> None:
        for failure in self.failures.values():
            raise failure

    def take_stretches(self, stretches: Sequence["TagBlock"]) -> None:
        """Adds the tags of blocks that follow one another and fill this one. A tag fails if it does in any of them."""
        for stretch in stretches:
            self.failures |= stretch.failures
            for name, starts in stretch.unsettled.items():
                self.unsettled.setdefault(name, []).extend(starts)
        if len(stretches) == 1:
            self.averages |= stretches[0].averages
            self.presence |= stretches[0].presence
            return
        for name in [
            name for name in stretches[0].averages if all(name in one.averages for one in stretches)
        ]:
            self.averages[name] = spliced([one.averages[name] for one in stretches])
            for tag in dict.fromkeys(tag for one in stretches for tag in one.presence.get(name, ())):
                self.presence.setdefault(name, {})[tag] = SamplePresence.concatenate(
                    [
                        one.presence[name].get(tag) or SamplePresence.not_read(len(one.edges) - 1)
                        for one in stretches
                    ]
                )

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
        self,
        model: Model,
        sources: Sources,
        warnings: DataWarnings | None = None,
        for_store: bool = False,
        corrections: Timelines | None = None,
    ) -> None:
        """Without `corrections`, it takes them from the model's file for each block."""
        self._model, self._warnings, self._for_store = model, warnings, for_store
        self._sources, self._corrections = sources, corrections
        self._reader = SampleReader(sources, model.tags)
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
        """Reads tags and corrects them. Those whose corrections need their samples are read a second time."""
        model, timelines = self._model, self._timelines()
        block = await self._reduced(names, start, end, now, {})
        if not timelines:
            return block
        block.corrections = {tag: timelines[tag] for tag in model.with_switches(names) & timelines.keys()}
        touched = [name for name in block.averages if model.with_switches([name]) & timelines.keys()]
        block.uncorrected = {name: block.averages[name] for name in touched}
        if again := [name for name in touched if needs_samples(model, name, timelines, start, end)]:
            struck = await self._reduced(again, start, end, now, timelines)
            block.averages |= struck.averages
            for name in set(again) - struck.averages.keys():
                block.failures[name] = struck.failures[name]
                del block.averages[name]
            for name, starts in struck.unsettled.items():
                block.unsettled[name] = sorted({*starts, *block.unsettled.get(name, ())})
        for name in block.averages.keys() & touched:
            block.averages[name] = with_corrections(
                model, name, block.averages[name], block.edges[:-1], timelines
            )
        return block

    def _timelines(self) -> Timelines:
        if self._corrections is not None:
            return self._corrections
        corrections = self._model.correction_file.read()
        # A store has a copy of the corrections, and applies that.
        return corrections.timelines if self._for_store else corrections.known_timelines()

    async def _reduced(
        self, names: Sequence[str], start: int, end: int, now: int, struck: Timelines
    ) -> TagBlock:
        """Reads the tags that have a change within the block stretch by stretch, and the others whole.

        `struck` are the corrections to apply to their samples and to those of their switches.
        """
        block = TagBlock(self._model.calendar.edges(start, end))
        by_cuts: dict[tuple[int, ...], list[str]] = {}
        for name in names:
            by_cuts.setdefault(cuts_of(self._model, name, start, end), []).append(name)
        density = 0.0
        for cuts, own in by_cuts.items():
            states = [
                await self._stretch(own, edges, now, bool(cuts), struck)
                for _, edges in slices_between(block.edges, cuts)
            ]
            density = max(density, *(state.density for state in states))
            block.take_stretches([state.block for state in states])
            for name in own:
                if cuts and name in block.averages and self._model.tags[name].rules.totalisation:
                    works = [(state.block.edges, state.to_totalise.get(name)) for state in states]
                    block.averages[name] = totalised(
                        self._model, name, block.averages[name], block.edges, works
                    )
        if not struck:
            self._density = max(density, self._density / _DENSITY_DECAY, _LEAST_DENSITY)
            self._tags_at_once = len(names)
        return block

    async def _stretch(
        self, names: Sequence[str], edges: Ints, now: int, is_cut: bool, struck: Timelines
    ) -> "_BlockState":
        """Reads and reduces tags on intervals in which neither they nor their switches have a change."""
        block = TagBlock(edges)
        start, end = block.start, block.end
        switches = {switch for name in names for switch in self._model.tags[name].at(start).rules.switches}
        # Switches come first, and each group is reduced before the next is read.
        groups = [
            *self._groups(sorted(switches), start, end),
            *self._groups([n for n in names if n not in switches], start, end),
        ]
        reader, warnings, with_presence = self._reader, self._warnings, self._for_store
        if struck:
            reader, warnings, with_presence = (
                SampleReader(self._sources, self._model.tags, struck),
                None,
                False,
            )
        state = _BlockState(self._model, block, warnings, with_presence, set(names), switches, is_cut, struck)
        for group in groups:
            read = await reader.read(group, start, end, now)
            block.failures.update(read.failures)
            block.unsettled.update(read.unsettled)
            await asyncio.to_thread(state.take, read.samples, now)
        await asyncio.to_thread(state.finish)
        state.share_unsettled()
        return state

    def _groups(self, names: Sequence[str], start: int, end: int) -> Iterator[list[str]]:
        """Yields the tags for each read. They have one source, and are few enough to fit in memory."""
        size = max(1, int(_MOST_SAMPLES * SECOND / ((end - start) * self._feared_density)))
        for source in self._model.sources:
            own = [name for name in names if self._model.tags[name].at(start).source == source]
            for first in range(0, len(own), size):
                yield own[first : first + size]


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
        is_cut: bool,
        struck: Timelines,
    ) -> None:
        """`is_cut` says that the block is only one stretch of a longer one, and so may cut a day."""
        self._model, self.block, self._warnings, self._is_cut = model, block, warnings, is_cut
        self._tags = {name: model.tags[name].at(block.start) for name in wanted | switches}
        self._struck = struck
        # The samples a second of the densest tag.
        self.density = 0.0
        # In a block that is cut, the tags whose totalisation has to wait for the other stretches.
        self.to_totalise: dict[str, TagWork] = {}
        self._with_presence, self._wanted, self._switch_names = with_presence, wanted, switches
        self._switches: dict[str, Switch] = {}
        # The segments of the switches that are to be reduced too.
        self._waiting: dict[str, Segments] = {}
        self._presence: dict[str, SamplePresence] = {}
        self._inactive: dict[ActiveWhen, Ints] = {}

    def take(self, samples: Mapping[str, Samples], now: int) -> None:
        """Reduces the tags of one read, apart from the switches."""
        segments = {name: segments_of(own, self._tags[name].rules) for name, own in samples.items()}
        for name in segments.keys() & self._struck.keys():
            segments[name] = struck_segments(
                segments[name], self._tags[name].rules, self._struck[name].excluded
            )
        most = max(map(len, samples.values()), default=0)
        self.density = max(self.density, most * SECOND / (self.block.end - self.block.start))
        if self._with_presence:
            rules = [self._tags[name].rules for name in samples]
            for name, presence in zip(
                samples, presence_of(list(samples.values()), rules, self.block.edges), strict=True
            ):
                origins = origins_of(self._model.tags[name], self.block.edges)
                self._presence[name] = presence._replace(origin=presence.origin + origins)
        for name, own in segments.items():
            if name in self._switch_names:
                self._switches[name] = self._as_switch(name, own)
            if delay := self._tags[name].rules.delay:
                # No reading can have described the latest time yet.
                segments[name] = own.until(now - delay)
        self._waiting |= {
            name: segments[name] for name in segments.keys() & self._switch_names & self._wanted
        }
        self._reduce({name: own for name, own in segments.items() if name not in self._switch_names})

    def finish(self) -> None:
        """Reduces the switches that were asked for. They come last, as one switch may switch another."""
        self._reduce(self._waiting)

    def share_unsettled(self) -> None:
        """Lets each tag wait also for those samples of its switches that can change the past."""
        unsettled = self.block.unsettled
        of_switches = {
            name: unsettled[name]
            for name in self._switch_names & unsettled.keys()
            if any(one.rules.switches_the_past for one in self._model.tags[name].versions)
        }
        for name in self._wanted if of_switches else ():
            for switch in of_switches.keys() & self._tags[name].rules.switches:
                unsettled[name] = sorted({*unsettled.get(name, ()), *of_switches[switch]})

    def _as_switch(self, name: str, segments: Segments) -> Switch:
        switch = switch_of(segments, self._tags[name].conversion)
        if timeline := self._struck.get(name):
            return corrected_switch(switch, timeline.during(self.block.start, self.block.end))
        return switch

    def _reduce(self, segments: Mapping[str, Segments]) -> None:
        block, works = self.block, []
        for name, own in segments.items():
            rules = self._tags[name].rules
            condition = rules.active_when
            if unread := [switch for switch in rules.switches if switch not in self._switches]:
                block.failures[name] = block.failures[unread[0]]
                continue
            if self._tags[name].in_service:
                averaged = held_from_starts(own, block.edges) if rules.at_starts else own
                works.append(
                    TagWork(
                        name, averaged, rules, self._inactive_times(condition) if condition else ALWAYS_ACTIVE
                    )
                )
            else:
                block.averages[name] = out_of_service(name, rules.is_rate, len(block.edges) - 1)
            if self._with_presence:
                block.presence[name] = {tag: self._presence[tag] for tag in (name, *rules.switches)}
            if self._warnings:
                self._warnings.observe(name, own, block.start, block.end)
        found = reduce_together(works, block.edges)
        for work in works:
            averages = converted(work.name, found[work.name], self._tags[work.name].conversion)
            if work.rules.totalisation and self._is_cut:
                self.to_totalise[work.name] = work
            elif work.rules.totalisation:
                averages = totalised(self._model, work.name, averages, block.edges, [(block.edges, work)])
            block.averages[work.name] = averages

    def _inactive_times(self, condition: ActiveWhen) -> Ints:
        if condition not in self._inactive:
            inactive = self._inactive[condition] = inactive_times(self._switches, condition)
            if self._warnings:
                for switch, times in lapses(self._switches, condition, inactive).items():
                    self._warnings.observe_switch(switch, times, self.block.start, self.block.end)
        return self._inactive[condition]


def totalised(
    model: Model, name: str, averages: Averages, edges: Ints, works: Sequence[tuple[Ints, TagWork | None]]
) -> Averages:
    """Adds a tag's totalisation errors for the whole days within the edges.

    `works` has the edges of each stretch, and what the tag was reduced from there if it was in service.
    """

    def series(day: slice) -> Floats:
        parts = []
        for own, work in works:
            start, end = int(max(edges[day.start], own[0])), int(min(edges[day.stop], own[-1]))
            if work and start < end:
                values = series_of_samples(work.segments, work.rules, work.inactive, start, end).values
                parts.append(model.tags[name].at(start).conversion.of(values))
        return np.concatenate(parts)

    days = whole_days(model.calendar, edges)
    return averages.with_effects(name, [daily_component(name, averages.attributes, edges, days, series)])
