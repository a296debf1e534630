"""A plant on the driven daemon. Time is counted in unit intervals of 15 minutes, from 2026-01-05T00:00Z."""

from streamavg.core.samples import BAD, GOOD
from streamavg.core.times import MINUTE
from streamavg.store import alarm_log
from tests.support.driven import DrivenDaemon
from tests.support.plants import at, model_of

START, UNIT = at("00:00"), 15 * MINUTE
PLANT = '[plant]\nunit_time = "15min"\nstart = 2026-01-05T00:00:00Z\nlateness = "0s"\nrevisit = "0s"\n'


def tag(name, more=""):
    return f'[tags.{name}]\nmethod = "step"\nmax_gap = "15min"\n{more}\n'


def alarm(kind, more=""):
    return f'[alarms.it]\nkind = "{kind}"\n{more}\n'


def samples(values):
    """One sample at the start of each interval. None is no sample, and "bad" a bad one."""
    return [
        (START + index * UNIT, 0 if value == "bad" else value, BAD if value == "bad" else GOOD)
        for index, value in enumerate(values)
        if value is not None
    ]


class Plant:
    def __init__(self, folder):
        self.folder, self.daemon = folder, None

    def start(self, text, head=PLANT, **tags):
        self._head = head
        by_tag = {name: samples(values) for name, values in tags.items()}
        self.daemon = DrivenDaemon(model_of(self.folder, head + text), by_tag, START)
        self.source = self.daemon.source

    def restart(self, text=None):
        self.daemon.restart(self.daemon.model if text is None else model_of(self.folder, self._head + text))

    async def run(self, until, restarting=False):
        """Runs interval by interval, and returns the whole story."""
        while self.daemon.now < START + until * UNIT:
            await self.daemon.run_until(self.daemon.now + UNIT)
            if restarting:
                self.restart()
        return self.story

    async def jump(self, to):
        """Goes on as a daemon that was stopped until then."""
        self.restart()
        await self.daemon.run_until(START + int(to * UNIT))
        return self.story

    @property
    def events(self):
        return alarm_log.events_after(self.daemon.store, 0, 1000)

    @property
    def story(self):
        return [(one.state, one.subject, (one.time - START) / UNIT) for one in self.events]

    def close(self):
        if self.daemon:
            self.daemon.close()
