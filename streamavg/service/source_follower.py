"""Follows one source. Catching up, live data and late data are all the same: a range is read and stored."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import structlog

from streamavg.core.averaging.tag_rules import STEPWISE_METHODS
from streamavg.core.times import SECOND, format_instant
from streamavg.engine.data_warnings import DataWarnings, listed
from streamavg.engine.open_sources import Sources
from streamavg.engine.tag_averager import TagAverager, TagBlock
from streamavg.errors import SourceError, StreamavgError
from streamavg.recompute.update import Update, apply_update
from streamavg.service.health import SourceHealth
from streamavg.service.read_schedule import ReadPass
from streamavg.store.store import Store

log = structlog.get_logger()

_LONGEST_PAUSE = 5 * SECOND
_LATE = "late or corrected data"
_NOTHING_OWED = 2**63 - 1


@dataclass(frozen=True)
class FollowerContext:
    """What the followers of one daemon share."""

    store: Store
    sources: Sources
    passes: Sequence[ReadPass]
    # For each tag, the start of the first interval that is the daemon's to read.
    beginnings: Mapping[str, int]
    clock: Callable[[], int]
    # Called after each write, with what was read.
    on_stored: Callable[[TagBlock], None]


class _Lane:
    """A sequence of reads, in which a tag that fails waits longer each time and holds up no other."""

    def __init__(self, plant: FollowerContext, warnings: DataWarnings | None = None) -> None:
        self.averager = TagAverager(plant.store.model, plant.sources, warnings, for_store=True)
        # By tag: when to try again, and the pause before that.
        self._retries: dict[str, tuple[int, int]] = {}

    def groups(self, ranges: Mapping[str, tuple[int, int]], now: int) -> list[tuple[int, int, list[str]]]:
        """The tags to read together: those that work first, and the most recent of those first."""
        groups: dict[tuple[bool, int, int], list[str]] = {}
        for name, (start, end) in ranges.items():
            if start < end and (name not in self._retries or self._retries[name][0] <= now):
                groups.setdefault((name not in self._retries, start, end), []).append(name)
        return [(start, end, names) for (_, start, end), names in sorted(groups.items(), reverse=True)]

    def note(self, block: TagBlock, now: int) -> None:
        for name in block.averages:
            self._retries.pop(name, None)
        for name in block.failures:
            pause = min(2 * self._retries[name][1], _LONGEST_PAUSE) if name in self._retries else SECOND
            self._retries[name] = now + pause, pause


class SourceFollower:
    def __init__(self, plant: FollowerContext, source: str, health: SourceHealth) -> None:
        self._context, self._source, self._health = plant, source, health
        self._model = model = plant.store.model
        self._tags = [name for name, tag in model.tags.items() if tag.source == source]
        health.tags = len(self._tags)
        self._warnings = DataWarnings(model)
        self._lanes = [_Lane(plant, None if index else self._warnings) for index in range(len(plant.passes))]
        self._stale_lane = _Lane(plant)
        self._stale: dict[str, tuple[int, int]] = {}
        self._unsettled: dict[str, int] = {}
        # The two above outlive a restart as one position a tag, from which all is read again.
        self._owed_kind = f"owed {source}"
        self._owed = {
            name: since
            for name, since in plant.store.positions(self._owed_kind).items()
            if name in model.tags and since != _NOTHING_OWED
        }
        self._writing = asyncio.Lock()
        for name, since in self._owed.items():
            self._mark_stale_since(name, since, plant.passes[0].positions[name])
            if model.tags[name].source == source:
                self._unsettled[name] = since

    async def read_new(self) -> bool:
        """One block of what has become due. False if there was nothing to do."""
        live, lane, now = self._context.passes[0], self._lanes[0], self._context.clock()
        await self._follow_clock_back(now)
        due = live.due(self._model, now)
        groups = lane.groups({name: (live.positions[name], due) for name in self._tags}, now)
        for start, end, names in groups:
            live.begun.update(dict.fromkeys(names, lane.averager.block_end(start, end)))
            self._report(await self._read(lane, names, start, end, self._context.passes))
        if groups:
            self._warnings.advise(finished=False)
        working = [live.positions[name] for name in self._tags if name not in self._health.failures]
        if working:
            self._health.position, was_caught_up = min(working), self._health.caught_up
            self._health.caught_up = min(working) >= due
            if self._health.caught_up and not was_caught_up:
                log.info("caught up", source=self._source, position=self._time(min(working)))
        return bool(groups)

    async def read_again(self) -> bool:
        """One block of each later pass that is due, and of what is known to have changed."""
        await self._ask_for_changes()
        now, worked = self._context.clock(), False
        live, *later = self._context.passes
        asked = dict(self._stale)
        ready = {name: (start, min(end, live.positions[name])) for name, (start, end) in asked.items()}
        for start, end, names in self._stale_lane.groups(ready, now):
            block = await self._read(self._stale_lane, names, start, end, ())
            for name in block.averages:
                if self._stale[name] is asked[name]:
                    self._stale[name] = block.end, asked[name][1]
            worked = True
        self._stale = {name: stale for name, stale in self._stale.items() if stale[0] < stale[1]}
        for index, one in enumerate(later, 1):
            due = one.due(self._model, now)
            ranges = {name: (one.positions[name], min(due, live.positions[name])) for name in self._tags}
            for start, end, names in self._lanes[index].groups(ranges, now):
                await self._read(self._lanes[index], names, start, end, self._context.passes[index:])
                worked = True
        return worked

    async def _read(
        self, lane: _Lane, names: list[str], start: int, end: int, passes: Sequence[ReadPass]
    ) -> TagBlock:
        """Reads and stores the first block of a range. It counts for each of `passes` that is due to read it."""
        now = self._context.clock()
        end = lane.averager.block_end(start, end)
        try:
            block = await lane.averager.averages(names, start, end, now)
        except Exception as error:
            log.exception("reading failed unexpectedly", source=self._source)
            block = TagBlock(
                self._model.calendar.edges(start, end),
                failures=dict.fromkeys(names, SourceError(repr(error))),
            )
        lane.note(block, self._context.clock())
        if not block.averages:
            return block
        reached = {
            (one.kind, name): min(end, due)
            for one, due in ((one, one.due(self._model, now)) for one in passes)
            for name in block.averages
            if start <= one.positions[name] < min(end, due)
        }
        if lane is self._lanes[0]:
            self._settle(block)
        async with self._writing:
            update = Update(block, now, _LATE, positions=reached | self._newly_owed())
            outcome = await asyncio.to_thread(apply_update, self._context.store, update)
        by_kind = {one.kind: one.positions for one in passes}
        for (kind, name), position in reached.items():
            by_kind[kind][name] = max(position, by_kind[kind][name])
        if outcome.revised:
            log.info(
                "revised",
                source=self._source,
                start=self._time(start),
                end=self._time(end),
                rows=outcome.revised,
            )
        self._context.on_stored(block)
        return block

    async def _follow_clock_back(self, now: int) -> None:
        plant = self._context
        moved: dict[tuple[str, str], int] = {}
        reached = max(plant.passes[0].positions[name] for name in self._tags)
        for one in plant.passes:
            moved |= one.rewind(self._model, self._tags, plant.beginnings, now)
        if moved:
            if reached > now:
                log.warning("the clock has gone back; that time will be read again", was=self._time(reached))
            async with self._writing:
                await asyncio.to_thread(plant.store.set_positions, moved)

    def _newly_owed(self) -> dict[tuple[str, str], int]:
        """The positions that must be stored for a restart to forget nothing that is stale or unsettled."""
        before, self._owed = self._owed, dict(self._unsettled)
        for name, (start, end) in self._stale.items():
            if start < end:
                self._owed[name] = min(start, self._owed.get(name, start))
        return {
            (self._owed_kind, name): self._owed.get(name, _NOTHING_OWED)
            for name in before.keys() | self._owed.keys()
            if before.get(name) != self._owed.get(name)
        }

    def _report(self, block: TagBlock) -> None:
        failures = self._health.failures
        if recovered := [name for name in block.averages if failures.pop(name, None)]:
            log.info("reading works again", source=self._source, tags=listed(recovered))
        by_message: dict[str, list[str]] = {}
        for name, error in block.failures.items():
            if name in self._model.tags and self._model.tags[name].source == self._source:
                if failures.get(name) != str(error):
                    by_message.setdefault(str(error), []).append(name)
                failures[name] = str(error)
        for message, names in list(by_message.items())[:20]:
            log.warning(
                "reading failed and will be tried again",
                source=self._source,
                tags=listed(names),
                error=message,
            )

    def _settle(self, block: TagBlock) -> None:
        """A slope or a step is known only when its second sample comes, which revises the time since the first."""
        for name in block.averages:
            since, still = self._unsettled.pop(name, None), block.unsettled.get(name)
            if since is not None and since != still:
                self._mark_stale_since(name, since, block.start)
            if still is not None and self._model.tags[name].rules.method in ("linear", *STEPWISE_METHODS):
                self._unsettled[name] = still

    async def _ask_for_changes(self) -> None:
        try:
            changes = await self._context.sources[self._source].changes()
        except StreamavgError:
            # Reading reports the same failure.
            return
        if not changes:
            return
        calendar, tags = self._model.calendar, self._model.tags
        for change in changes:
            changed = set(change.tags)
            for name, tag in tags.items():
                switch = tag.rules.active_when
                if causes := changed & {name, switch.tag if switch else name}:
                    reach = max(tags[cause].rules.reach for cause in causes)
                    self._mark_stale(
                        name, calendar.floor(change.start - reach), calendar.ceiling(change.end + reach)
                    )
        async with self._writing:
            if owed := self._newly_owed():
                await asyncio.to_thread(self._context.store.set_positions, owed)

    def _mark_stale_since(self, name: str, since: int, end: int) -> None:
        unit = self._model.calendar.unit_time
        # A power of two, so that tags share their ranges.
        intervals = 2 ** max((end - since - 1) // unit, 0).bit_length()
        self._mark_stale(name, end - intervals * unit, end)

    def _mark_stale(self, name: str, start: int, end: int) -> None:
        live = self._context.passes[0]
        # A read that is under way may have the old samples, so the range must include it.
        end = min(end, max(live.positions[name], live.begun.get(name, 0)))
        if (start := max(start, self._context.beginnings[name])) < end:
            old_start, old_end = self._stale.get(name, (start, end))
            self._stale[name] = min(start, old_start), max(end, old_end)

    def _time(self, instant: int) -> str:
        return format_instant(instant, self._model.calendar.zone)
