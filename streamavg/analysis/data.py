"""Gives an analysis its data: from the store where it holds them, and from the sources otherwise."""

import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Literal

import numpy as np
import structlog

from streamavg.analysis.corrections import (
    InForce,
    corrections_in,
    in_order,
    stored_corrections_in,
    warn_of_lag,
)
from streamavg.analysis.model_changes import warn_of_changed_model, warn_of_other_models
from streamavg.analysis.stored_blocks import Block, stored_blocks
from streamavg.core.arithmetic.formula import Formula
from streamavg.core.arithmetic.near_zero import has_steep_operator
from streamavg.core.balances.network_summary import NetworkSummary
from streamavg.core.calendar import Period
from streamavg.core.ets.continuous_measurement import YearlySubstitute
from streamavg.core.periods.summary import Summary
from streamavg.core.times import format_instant
from streamavg.engine.computation import Computation, Progress, no_progress
from streamavg.engine.data_warnings import warn_of_model
from streamavg.engine.evaluation import summarise
from streamavg.engine.network_results import PeriodResults
from streamavg.engine.network_summaries import PeriodJoiner, network_summary
from streamavg.engine.open_sources import Sources, opened_sources
from streamavg.engine.result_warnings import ResultWarnings
from streamavg.engine.time_range import none_ended, on_grid, resolved_range
from streamavg.errors import InputError
from streamavg.model.checked_model import Model
from streamavg.model.networks.checked import Network
from streamavg.store.database.connection import has_store
from streamavg.store.holdings import Gaps, Holdings
from streamavg.store.reading.network_spans import NetworkSpans
from streamavg.store.store import Store

log = structlog.get_logger()

Use = Literal["both", "store", "sources"]

# Stored results are evaluated again only for a warning, so the work is limited to about a year of quarter hours.
_MOST_INTERVALS_CHECKED = 40_000


class AnalysisData:
    """The averages of some quantities from `start` to `end`.

    Both bounds are edges of unit intervals, and lie in the past. Use `opened_data` to make one.
    """

    start: int
    end: int

    def __init__(self, model: Model, names: Sequence[str], use: Use, now: int, stack: AsyncExitStack) -> None:
        self.model, self.names = model, model.series_for(names)
        self._use, self._now, self._stack = use, now, stack
        self._tags = model.tags_for(names)
        self._store = None if use == "sources" else _store_of(model, use == "store")
        if self._store:
            stack.enter_context(self._store)
        self._sources: Sources | None = None
        self._said: set[str] = set()

    @property
    def store(self) -> Store | None:
        return self._store

    async def blocks(self, progress: Progress = no_progress) -> AsyncIterator[Block]:
        """Yields the unit averages of the whole range in order, by today's formulas and constants."""
        async for block in self._blocks(self.start, self.end):
            yield block
            progress((block.edges[-1] - self.start) / (self.end - self.start))

    async def summary(self, name: str, progress: Progress = no_progress) -> Summary:
        """Returns the whole range as one span. Stored results are taken as they were published."""
        if network := self.model.network_of.get(name):
            return (await self.network_results(network, progress)).summary_of(name)
        whole: list[Summary] = []

        def join(part: Summary) -> None:
            whole[:] = [Summary.concatenate([*whole, part]).joined()]
            progress((part.ends[-1] - self.start) / (self.end - self.start))

        for start, end, is_held in self._stretches(self.start, self.end, lambda held: held.results(name)):
            if not is_held:
                async for edges, known in self._blocks(start, end):
                    join(summarise(self.model, name, known, edges).joined())
            elif self._store:
                self._say("using the store", start, end)
                warn_of_other_models(self._store, name, start, end)
                join(self._store.summary(name, start, end, end + self.model.lateness))
        return whole[0]

    def warn_of_stored_results(self, summaries: Mapping[str, Summary]) -> None:
        """Gives the warnings for the whole range that computing it from the sources would give."""
        model, warnings = self.model, ResultWarnings(self.model)
        for name, summary in summaries.items():
            if summary.is_weighted:
                warnings.observe_weights(name, summary)
        variables = (model.variables[name] for name in model.needed_for(self.names) & model.variables.keys())
        definitions = (one.definition for own in variables for one in own.during(self.start, self.end))
        is_steep = any(isinstance(one, Formula) and has_steep_operator(one) for one in definitions)
        is_short = self.end - self.start <= _MOST_INTERVALS_CHECKED * model.calendar.unit_time
        if not (self._store and is_steep and is_short):
            return
        for start, end, is_held in self._stretches(
            self.start, self.end, lambda held: held.averages(self._tags)
        ):
            for edges, known in stored_blocks(self._store, self.names, start, end) if is_held else ():
                warnings.observe_formulas(known, edges, np.array([self.start, self.end]))

    def corrections(self, name: str) -> list[InForce]:
        """Returns the corrections that are in a quantity's figures."""
        found: list[InForce] = []
        for start, end, is_held in self._stretches(self.start, self.end, lambda held: held.results(name)):
            if self._store and is_held:
                found += stored_corrections_in(self._store, name, start, end)
            elif self._use != "store":
                timelines = self.model.correction_file.read().known_timelines()
                found += corrections_in(self.model, timelines, name, start, end)
        return in_order(found)

    async def network_results(self, network: Network, progress: Progress = no_progress) -> PeriodResults:
        """Reconciles the whole range."""
        settles = network.settles("all")
        spans = [span async for span in self.network_spans(network, "day" if settles else "all", progress)]
        return PeriodResults(network, NetworkSummary.whole(spans), spans if settles else ())

    async def network_spans(
        self, network: Network, period: Period, progress: Progress = no_progress
    ) -> AsyncIterator[NetworkSummary]:
        """Yields a network's summary of each hour, of each day, or of the whole range."""
        cuts, joiner = (
            self.model.calendar.boundaries(period, self.start, self.end).clip(self.start, self.end),
            PeriodJoiner(),
        )
        for start, end, is_held in self._stretches(self.start, self.end, lambda held: held.network(network)):
            if self._store and is_held:
                self._say("using the store", start, end)
                with self._store.reading() as session:
                    for record in NetworkSpans(session, network).each(period, start, end):
                        if record.is_mixed:
                            self._say(
                                "out of date, so use `--use sources` or backfill: the store", start, end
                            )
                        for span in joiner.add(record.summary, cuts):
                            yield span
            else:
                async for edges, known in self._blocks(start, end):
                    for span in joiner.add(network_summary(self.model, network, known, edges, cuts), cuts):
                        yield span
                    progress((edges[-1] - self.start) / (self.end - self.start))

    async def substitute(self, name: str, year: int) -> YearlySubstitute:
        """Returns a yearly substitute from the store, or from the sources if no store is used."""
        if self._store:
            return self._store.yearly_substitute(name, year)
        work = Computation(self.model, self.names, await self.sources(), self.start, self.end, self._now)
        return await work.substitute(self.model.substitutes_for([name])[name], year)

    async def _settle_range(self, start: int | None, end: int | None) -> None:
        """Sets `start` and `end`. A bound that is None is taken from the store or the sources."""
        calendar, latest = self.model.calendar, self._now
        if extent := self._store and self._store.extent([*self.names, *self._tags]):
            # The daemon still waits for samples of the latest intervals.
            latest -= self.model.lateness * (start is None or start < extent[1])
            if (start is None or start < extent[1]) and (end is None or end > extent[0]):
                start, end = extent[0] if start is None else start, extent[1] if end is None else end
        if start is None or end is None:
            if self._use == "store":
                raise InputError("the store holds nothing of that; give --from and --to, or backfill it")
            start, end = await resolved_range(self.model, await self.sources(), start, end, self._now)
        self.start, end = on_grid(calendar, start, end)
        self.end = min(end, calendar.floor(latest))
        if self.start >= self.end:
            raise none_ended(calendar, self.start)

    async def _blocks(self, start: int, end: int) -> AsyncIterator[Block]:
        for first, last, is_held in self._stretches(start, end, lambda held: held.averages(self._tags)):
            if self._store and (is_held or self._use == "store"):
                self._say("using the store" if is_held else "not in the store, so missing", first, last)
                warn_of_changed_model(self._store, self.names, first, last)
                for block in stored_blocks(self._store, self.names, first, last):
                    yield block
            else:
                self._say("using the sources", first, last)
                work = Computation(self.model, self.names, await self.sources(), first, last, self._now)
                async for edges, known in work.blocks():
                    yield Block(edges, known)

    def _stretches(
        self, start: int, end: int, gaps: Callable[[Holdings], Gaps]
    ) -> list[tuple[int, int, bool]]:
        """Cuts a range into stretches of (start, end, whether the store holds it)."""
        if not self._store:
            return [(start, end, False)]
        holdings = Holdings(self._store)
        return holdings.stretches(start, end, gaps(holdings))

    async def sources(self) -> Sources:
        """Returns the sources, which are opened when they are first needed."""
        if self._sources is None:
            self._sources = await self._stack.enter_async_context(opened_sources(self.model, self._tags))
        return self._sources

    def _say(self, what: str, start: int, end: int) -> None:
        """Logs where a stretch comes from, but only once."""
        first, last = (format_instant(instant, self.model.calendar.zone) for instant in (start, end))
        if (line := f"{what} from {first} to {last}") not in self._said:
            self._said.add(line)
            log.info(line)


@asynccontextmanager
async def opened_data(
    model: Model,
    names: Sequence[str],
    start: int | None = None,
    end: int | None = None,
    use: Use = "both",
    now: int | None = None,
) -> AsyncIterator[AnalysisData]:
    """Opens the data of some quantities, and closes the store and the sources afterwards.

    A bound that is not given is taken from what is stored, or else from the sources' data.
    """
    async with AsyncExitStack() as stack:
        data = AnalysisData(model, names, use, time.time_ns() if now is None else now, stack)
        await data._settle_range(start, end)
        warn_of_model(model, model.tags_for(names))
        if data.store:
            warn_of_lag(data.store)
        yield data


def _store_of(model: Model, is_required: bool) -> Store | None:
    """Opens the model's store. Returns None if it is absent or unusable, unless it is required."""
    if not is_required and not has_store(model):
        return None
    try:
        return Store(model)
    except InputError as error:
        if is_required:
            raise
        log.warning(f"the store is not used: {error}")
        return None
