"""Holds what one `http` output serves."""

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
    """The model, the store and the health that the routes read, limited to the served names and periods."""

    def __init__(self, settings: OutputSettings, context: OutputContext) -> None:
        self.model, self.store, self.health = context.model, context.store, context.health
        self.is_limited = bool(settings.variables)
        self.names = self.model.chosen(settings.variables)
        # From the shortest to the longest.
        self.periods: list[Period] = [p for p in get_args(StoredPeriod) if p in (settings.periods or [p])]
        self.served = set(self.names)
        # The site has its own threads, so that no number of requests takes those of the daemon.
        self._readers = ThreadPoolExecutor(_READERS, "http")

    async def read(self, work: Callable[[], T]) -> T:
        """Runs blocking work, such as a read of the store, on one of the site's threads."""
        return await asyncio.get_running_loop().run_in_executor(self._readers, work)

    async def close(self) -> None:
        await asyncio.to_thread(self._readers.shutdown, cancel_futures=True)

    def periods_in(self, period: Period, start: int, end: int) -> int:
        """Returns the number of periods in a range."""
        calendar = self.model.calendar
        if start >= end:
            return 0
        if period == "unit":
            return (end - start) // calendar.unit_time
        return len(calendar.boundaries(period, start, end)) - 1

    def without_effects(self, name: str) -> list[str]:
        """Returns the tags behind a quantity for which the model states no uncertainty."""
        return tags_without_effects(self.model, name)

    def spelt(self, instant: int) -> str:
        """Returns an instant as ISO 8601 text on the plant's clock."""
        return format_instant(instant, self.model.calendar.zone)
