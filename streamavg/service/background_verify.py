"""Checks every Nth interval of chosen variables by Monte Carlo, in time that results do not need.

It only reads the store, from a thread of its own. It rests as long as it works, stands still while a
source is catching up, and passes over intervals rather than fall far behind.
"""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import structlog

from streamavg.analysis.montecarlo.experiment import Experiment
from streamavg.analysis.montecarlo.verification import MOST_WORK, VerifyOptions, verify
from streamavg.analysis.stored_blocks import stored_blocks
from streamavg.errors import StreamavgError
from streamavg.service.health import Health
from streamavg.store.store import Store

log = structlog.get_logger()

_PLAN = VerifyOptions(most_work=MOST_WORK // 10)
_LONGEST_BACKLOG = 10
_SECONDS_BETWEEN_LOOKS = 1.0


class _StoppedError(Exception):
    """The daemon is stopping."""

    pass


class Verifier:
    """Checks the variables that have `verify_every`."""

    def __init__(self, store: Store, health: Health) -> None:
        self._store, self._health = store, health
        self._every = {name: n for name, v in store.model.variables.items() if (n := v.verify_every)}
        # The start of each variable's latest interval that was dealt with, and the variables that last passed.
        self._reached: dict[str, int] = {}
        self._passing: set[str] = set()
        self._stop = threading.Event()
        self._working_since = time.monotonic()

    async def run(self) -> None:
        """Checks for ever, in a thread of its own."""
        if not self._every:
            await asyncio.Future()
        thread = ThreadPoolExecutor(1, "verification")
        try:
            while True:
                await asyncio.get_running_loop().run_in_executor(thread, self.verify_due)
                await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
        finally:
            self._stop.set()
            thread.shutdown(wait=False)

    def verify_due(self) -> None:
        """Checks the intervals that are due. A failure is logged, and never stops the daemon."""
        self._working_since = time.monotonic()
        for name in self._every:
            try:
                self._give_way()
                for start in self._due(name):
                    self._reached[name] = start
                    self._verify(name, start)
            except _StoppedError:
                return
            except Exception as error:
                failure = str(error) if isinstance(error, StreamavgError) else repr(error)
                log.warning("an interval could not be verified", variable=name, error=failure)

    def _due(self, name: str) -> list[int]:
        after = self._reached.get(name, -1)
        return self._store.latest_starts_with_value(name, after, self._every[name], _LONGEST_BACKLOG)

    def _verify(self, name: str, start: int) -> None:
        model = self._store.model
        with Experiment(model, name) as experiment:
            for block in stored_blocks(self._store, [name], start, start + model.calendar.unit_time):
                experiment.add(*block)
            found = verify(experiment, _PLAN, lambda _: self._give_way())
        if not (check := found.value or found.total):
            return
        facts = {
            "variable": name,
            "start": found.row["start"],
            "gum_uncertainty": f"{check.first_order.uncertainty:.3g}",
            "uncertainty": f"{check.statistics.uncertainty:.3g}",
            "draws": found.draws,
        }
        if check.first_order.validated is False:
            self._passing.discard(name)
            log.warning(
                "first order is not validated by Monte Carlo; `streamavg verify` shows by how much", **facts
            )
        elif check.first_order.validated and name not in self._passing:
            self._passing.add(name)
            log.info("first order is validated by Monte Carlo", **facts)

    def _give_way(self) -> None:
        """Rests as long as it has worked, and then until no source is catching up."""
        pause = time.monotonic() - self._working_since
        while not self._stop.wait(pause):
            if all(source.caught_up or not source.is_up for source in self._health.sources.values()):
                self._working_since = time.monotonic()
                return
            pause = _SECONDS_BETWEEN_LOOKS
        raise _StoppedError
