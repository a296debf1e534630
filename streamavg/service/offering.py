"""How an output is fed, whether with rows or with alarms."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Literal

import structlog

from streamavg.service.health import OutputHealth
from streamavg.service.output import OutputError

log = structlog.get_logger()

# A backfill writes from another process, which cannot wake us.
_SECONDS_BETWEEN_LOOKS = 1.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0
_FAILURE_OF = {"rows": "failure", "alarms": "alarm_failure"}


async def follow(deliver_next: Callable[[], Awaitable[bool]], wake: asyncio.Event) -> None:
    """Delivers for ever. While nothing is waiting, it sleeps until it is woken or a moment has passed."""
    while True:
        wake.clear()
        if not await deliver_next():
            with suppress(TimeoutError):
                async with asyncio.timeout(_SECONDS_BETWEEN_LOOKS):
                    await wake.wait()


async def offer(
    deliver: Callable[[], Awaitable[None]], output: str, what: Literal["rows", "alarms"], health: OutputHealth
) -> None:
    """Repeats a delivery until the output takes it, with a growing pause. The health shows why it fails."""
    pause, last_failure = _FIRST_PAUSE, None
    while True:
        try:
            await deliver()
            break
        except Exception as error:
            failure = str(error) if isinstance(error, OutputError) else repr(error)
            if failure != last_failure:
                log.warning(f"an output failed; its {what} wait in the store", output=output, error=failure)
            setattr(health, _FAILURE_OF[what], last_failure := failure)
        await asyncio.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
    if last_failure:
        log.info("an output works again", output=output)
        setattr(health, _FAILURE_OF[what], None)
