"""What one `http` output serves, and the checks of what a request asks for."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, get_args

from streamavg.core.calendar import Period
from streamavg.core.times import format_instant
from streamavg.errors import InputError, did_you_mean
from streamavg.model.parse_time import instant_of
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
        self._served = set(self.names)
        # Threads of its own, so that no number of requests takes those of the daemon.
        self._readers = ThreadPoolExecutor(_READERS, "http")

    async def read(self, work: Callable[[], T]) -> T:
        """Runs what blocks."""
        return await asyncio.get_running_loop().run_in_executor(self._readers, work)

    async def close(self) -> None:
        await asyncio.to_thread(self._readers.shutdown, cancel_futures=True)

    def chosen(self, names: Sequence[str]) -> list[str]:
        """All that are served, if none is named."""
        for name in names:
            if name not in self._served:
                raise InputError(f"variable: there is no {name[:200]!r}; {did_you_mean(name, self.names)}")
        return list(dict.fromkeys(names or self.names))

    def period(self, name: str, or_all: bool = False) -> Period:
        known: list[Period] = [*self.periods, "all"] if or_all else self.periods
        for period in known:
            if period == name.lower():
                return period
        raise InputError(f"period: {name[:40]!r} is not served here; choose from {', '.join(known)}")

    def bounds(self, start: str | None, end: str | None) -> tuple[int | None, int | None]:
        first, last = self._instant(start, "from"), self._instant(end, "to")
        if first is not None and last is not None and first >= last:
            raise InputError(f"`from` ({self.spelt(first)}) must be before `to` ({self.spelt(last)})")
        return first, last

    def stored_range(self, names: Sequence[str], start: int | None, end: int | None) -> tuple[int, int]:
        """On the grid. A bound that is not given is that of what is stored. This blocks."""
        if start is None or end is None:
            extent = self.store.extent(names)
            if extent is None:
                raise InputError("nothing is stored for this variable yet")
            start, end = extent[0] if start is None else start, extent[1] if end is None else end
            if start >= end:
                first, last = map(self.spelt, extent)
                raise InputError(f"nothing is stored in that range; there are results from {first} to {last}")
        return self.model.calendar.floor(start), self.model.calendar.ceiling(end)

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

    def _instant(self, text: str | None, parameter: str) -> int | None:
        try:
            return None if text is None else instant_of(text, self.model.calendar)
        except InputError as error:
            raise InputError(f"{parameter}: {error}") from None
