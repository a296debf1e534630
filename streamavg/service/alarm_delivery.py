"""Feeds one output from the log of alarms. It runs beside the rows, so no alarm waits behind a backfill."""

import asyncio

from streamavg.service.health import OutputHealth
from streamavg.service.offering import follow, offer
from streamavg.service.output import Output, OutputSettings
from streamavg.store import alarm_log
from streamavg.store.store import Store

_EVENTS_AT_ONCE = 1000


class AlarmDelivery:
    """Sends each raising and clearing to one output, in order."""

    def __init__(
        self, name: str, settings: OutputSettings, output: Output, store: Store, health: OutputHealth
    ) -> None:
        self._name, self._output, self._store, self._health = name, output, store, health
        self._variables = set(settings.variables) if settings.variables else None
        self._position = (
            alarm_log.delivered_to(store, name) if output.is_durable else alarm_log.last_sequence(store)
        )
        self.wake = asyncio.Event()

    async def run(self) -> None:
        """Delivers for ever."""
        await follow(self.deliver_next, self.wake)

    async def deliver_next(self) -> bool:
        """Delivers some events, and only then stores the position. Returns False if none were waiting."""
        events = await asyncio.to_thread(alarm_log.events_after, self._store, self._position, _EVENTS_AT_ONCE)
        if not events:
            return False
        if wanted := [event for event in events if event.is_among(self._variables)]:
            await offer(lambda: self._output.deliver_alarms(wanted), self._name, "alarms", self._health)
        self._position = events[-1].sequence
        if self._output.is_durable:
            await asyncio.to_thread(alarm_log.set_delivered_to, self._store, self._name, self._position)
        return True
