"""A small plant whose results can be worked out by hand, and its `http` output on a thread of its own.

Minute by minute from `start`, `flow` is 100 m3/h with 1 % of systematic error, except that the burner is off in
the minutes 20 to 29 and the meter is bad in the minutes 40 to 44.
"""

import asyncio
import json
import threading
import time
from contextlib import ExitStack, contextmanager

import httpx

from streamavg.core.times import HOUR, MINUTE, format_instant
from streamavg.model.loader import load_model
from streamavg.service.alarm_delivery import AlarmDelivery
from streamavg.service.backfill.run import Backfill
from streamavg.service.delivery import Delivery
from streamavg.service.health import Health, OutputHealth, SourceHealth
from streamavg.service.output import OutputContext
from streamavg.store import alarm_log
from streamavg.store.store import Store
from tests.support.programs import free_port

MODEL = """
[plant]
name = {name}
unit_time = "1min"
timezone = "Europe/Stockholm"

[sources.historian]
kind = "file"
path = "samples.csv"

[tags.burner]
method = "step"
max_gap = "1min"

[tags.flow]
description = {description}
unit = "m3/h"
total = "m3"
method = "step"
max_gap = "1min"
active_when = "burner > 0.5"
uncertainty = [{{ name = {effect}, percent = 1.0 }}]

[constants.factor]
value = 2.0
unit = "kg/m3"
uncertainty = [{{ name = "table", percent = 2.0 }}]

[variables.{co2}]
formula = "flow * factor"
unit = "kg/h"
total = "kg"

[outputs.web]
kind = "http"
listen = "127.0.0.1:{port}"
{output}
"""
WORDS = {"name": "Test plant", "description": "Gas to the burner", "effect": "calibration", "co2": "co2"}


class Plant:
    def __init__(self, folder, start=None, minutes=120, output="", **words):
        self.start = (time.time_ns() // HOUR - 4) * HOUR if start is None else start
        self.port, self.path = free_port(), folder / "plant.toml"
        self.url = f"http://127.0.0.1:{self.port}"
        quoted = {key: json.dumps(text) for key, text in (WORDS | words).items()}
        self.path.write_text(MODEL.format(port=self.port, output=output, **quoted), "utf-8")
        self.model = load_model(self.path)
        self.health = Health({"historian": SourceHealth()}, {"web": OutputHealth()})
        self._samples = ["time,tag,value,quality"]
        self.record(0, minutes)

    def at(self, minute):
        return format_instant(self.start + minute * MINUTE, self.model.calendar.zone)

    def record(self, first, last, flow=100):
        """Adds or corrects the samples of some minutes, and stores their results."""
        for minute in range(first, last):
            self._samples.append(f"{self.at(minute)},burner,{int(not 20 <= minute < 30)},good")
            self._samples.append(f"{self.at(minute)},flow,{flow},{'bad' if 40 <= minute < 45 else 'good'}")
        self.path.with_name("samples.csv").write_text("\n".join(self._samples) + "\n")
        backfill = Backfill(
            self.model, list(self.model.quantities), self.start + first * MINUTE, self.start + last * MINUTE
        )
        with _loop_in_thread() as run:
            run(backfill.from_sources())

    def alarm(self, subject, state="raised", words="is silent"):
        """Writes an event to the log of alarms, as the daemon does."""
        message, now = f"{subject} {words}", time.time_ns()
        event = alarm_log.AlarmEvent(
            "quiet", "silent", subject, subject, state, message, None, self.start, now
        )
        alarm_log.record(self.store, [event])

    @contextmanager
    def served(self):
        """Yields a client."""
        settings = self.model.outputs["web"]
        with ExitStack() as stack:
            self.store, run = stack.enter_context(Store(self.model)), stack.enter_context(_loop_in_thread())
            output = settings.open(OutputContext("web", self.model, self.store, self.health))
            delivery = Delivery("web", settings, output, self.store, self.health.outputs["web"])
            alarms = AlarmDelivery("web", settings, output, self.store, self.health.outputs["web"])
            stack.callback(lambda: run(output.close()))
            run(output.start())
            stack.callback(run(delivery.run(), wait=False).cancel)
            stack.callback(run(alarms.run(), wait=False).cancel)
            yield stack.enter_context(
                httpx.Client(base_url=self.url, timeout=60, trust_env=False, verify=False)
            )


@contextmanager
def _loop_in_thread():
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        loop, stop = runner.get_loop(), asyncio.Event()

        def run(coroutine, wait=True):
            future = asyncio.run_coroutine_threadsafe(coroutine, loop)
            return future.result(120) if wait else future

        def serve():
            runner.run(stop.wait())
            runner.close()

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield run
        finally:
            loop.call_soon_threadsafe(stop.set)
            thread.join()
