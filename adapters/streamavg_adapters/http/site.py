"""What one `http` output serves, and the checks of what a request asks for."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, get_args

from streamavg.core.calendar import Period
from streamavg.core.times import format_instant
from streamavg.model.unstated_uncertainty import tags_without_effects
from streamavg.service.output import OutputContext, OutputSettings, StoredPeriod

T = TypeVar("T")

_READERS = 3


class Site:
    def __init__(self, settings: OutputSettings, context: OutputContext) -> None:
        self.model, self.store, self.health = context.model, context.store, context.health
        self.names = self.model.chosen(settings.variables)
        # From the shortest to the longest.
        self.periods: list[Period] = [p for p in get_args(StoredPeriod) if p in (settings.periods or [p])]
        self.served = set(self.names)
        # Threads of its own, so that no number of requests takes those of the daemon.
        self._readers = ThreadPoolExecutor(_READERS, "http")

    async def read(self, work: Callable[[], T]) -> T:
        """Runs what blocks."""
        return await asyncio.get_running_loop().run_in_executor(self._readers, work)

    async def close(self) -> None:
        await asyncio.to_thread(self._readers.shutdown, cancel_futures=True)

    def periods_in(self, period: Period, start: int, end: int) -> int:
        calendar = self.model.calendar
        if start >= end:
            return 0
        if period == "unit":
            return (end - start) // calendar.unit_time
        return len(calendar.boundaries(period, start, end)) - 1

    def without_effects(self, name: str) -> list[str]:
        """The tags behind a quantity for which the model states no uncertainty."""
        return tags_without_effects(self.model, name)

    def spelt(self, instant: int) -> str:
        return format_instant(instant, self.model.calendar.zone)
