"""A real daemon on a real historian, with faults thrown at both and at the link between them.

At the end the store is compared with `compute` on the historian's file, which is read without OPC UA.
"""

import json
import math
import random
import sqlite3
import subprocess
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from datetime import UTC, datetime

from streamavg.core.times import SECOND
from streamavg.model.loader import load_model
from streamavg.service.read_schedule import delays
from streamavg.store.store import Store
from tests.support.historian import unruly_historian
from tests.support.peers import NAMESPACE, peer_historian
from tests.support.plants import assert_same_rows
from tests.support.programs import STREAMAVG, free_port, streamavg_json, wait_until
from tests.support.proxy import Proxy

FAULTS = ("kill", "kill_in_write", "cut", "stall", "restart_historian", "correct")
STORED_PERIODS = ("unit", "hour", "day", "week", "month", "quarter", "year")
# The fields of a period that do not depend on where the range cuts it.
SUMS = ("value", "uncertainty", "total", "total_uncertainty", "count", "std", "minimum", "first", "last")
SPACING = 0.4

MODEL = """
[plant]
unit_time = "1s"
day_start = "{day_start}"
start = {start}
lateness = "1s"
revisit = "{revisit}s"
[sources.historian]
{source}
[tags.burner]
address = "{prefix}burner"
method = "step"
[tags.flow]
address = "{prefix}flow"
unit = "m3/h"
total = "m3"
max_gap = "2s"
active_when = "burner > 0.5"
uncertainty = [
  {{ name = "meter", percent = 1 }},
  {{ name = "noise", percent = 2, correlation = "random" }},
  {{ name = "ambient", absolute = 3, correlation = "20s" }},
]
[tags.ncv]
address = "{prefix}ncv"
unit = "MJ/m3"
method = "step"
weight = "flow"
uncertainty = [{{ name = "analysis", percent = 0.5, correlation = "random", dof = 9 }}]
[tags.air]
address = "{prefix}air"
method = "mean"
max_gap = "1s"
[tags.meter]
address = "{prefix}meter"
method = "counter"
unit = "MJ"
total = "MJ"
max_rate = 100000
uncertainty = [{{ name = "class", percent = 1 }}]
[variables.fuel]
formula = "flow * ncv"
unit = "MJ/h"
total = "MJ"
[variables.loss]
formula = "fuel - meter"
unit = "MJ/h"
total = "MJ"
"""


def spelt(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


class Ordeal:
    def __init__(self, folder, historian, seed, revisit, longest):
        """`historian` is "peer" or "unruly". `revisit` and `longest`, the most it may last, are seconds."""
        self.folder, self.is_peer, self.revisit = folder, historian == "peer", revisit
        self.chance, self.done = random.Random(seed), Counter()
        # The day, and so the hour, turns at the latest whole minute.
        self.turn = time.time() // 60 * 60
        self.start = self.turn - 20
        self.samples = self._plant(time.time() + longest)
        self._withheld = []
        self._historian, self._daemon, self._port = ExitStack(), None, free_port()
        self._log = folder / "daemon.log"

    def run(self, count):
        """Returns how many rows were compared, and how many of those had been revised."""
        with self._historian, Proxy(self._port) as self.proxy:
            url = f'kind = "opcua"\nurl = "{self.proxy.url}"\nsecurity = "none"\ntimeout = "1s"'
            self.model = self._model("live.toml", url, f"nsu={NAMESPACE};s=")
            self._plan = load_model(self.model)
            self._write_samples()
            self._start_daemon()
            try:
                self._start_historian()
                # However the faults fall, some rows are stored and then corrected.
                self._wait_for_log("caught up")
                wait_until(lambda: min(self._positions()[0]) > time.time() - 2.2, "fresh rows", 120)
                self.correct()
                for number in range(count):
                    if number % len(FAULTS) == 0:
                        order = self.chance.sample(FAULTS, len(FAULTS))
                    time.sleep(self.chance.random() * 0.7)
                    assert self._daemon.poll() is None, self._log.read_text()
                    getattr(self, fault := order.pop())()
                    self.done[fault] += 1
                self._let_settle()
            finally:
                self._daemon.kill()
                self._daemon.wait()
        return self._compare()

    def kill(self):
        self._daemon.kill()
        self._daemon.wait()
        self._start_daemon()
        # Some of the next faults strike while it starts.
        if self.chance.random() < 0.7:
            self._wait_for_log("started")

    def kill_in_write(self):
        self._wait_for_log("started")
        with closing(sqlite3.connect(self.model.with_suffix(".db"), timeout=0, isolation_level=None)) as db:
            deadline = time.monotonic() + 120
            while not _is_being_written(db):
                assert time.monotonic() < deadline, "the daemon has stopped writing"
                time.sleep(0.002)
        time.sleep(self.chance.random() * 0.01)
        self.kill()

    def cut(self):
        self.proxy.cut(stay_down=True)
        time.sleep(self.chance.random())
        self.proxy.restore()
        # And once more, in the middle of an answer.
        self.proxy.cut_at = self.proxy.downstream_bytes + self.chance.randrange(20_000)

    def stall(self):
        self.proxy.stall()
        time.sleep(self.chance.uniform(0.5, 2.5))
        self.proxy.restore()

    def restart_historian(self):
        self._kill_historian()
        self._start_historian()

    def correct(self):
        """Changes recent samples, hands in those that were withheld, and withholds some that are to come."""
        if self.is_peer:
            # It reads its file only when it starts.
            self._kill_historian()
        now = time.time()
        for tag, samples in self.samples.items():
            # A sample bears on the time back to the one before it, which must be within `revisit` too.
            recent = sorted(moment for moment in samples if now - self.revisit + 2 < moment < now)
            samples.update(
                {t: one for name, t, one in self._withheld if name == tag and recent and t > recent[0]}
            )
            for moment in recent[1 :: self.chance.randrange(2, 20)]:
                value, _ = samples[moment]
                is_bad = tag != "meter" and self.chance.random() < 0.3
                samples[moment] = 1 - value if tag == "burner" else value + 0.01, "bad" if is_bad else "good"
        tag = self.chance.choice(list(self.samples))
        coming = [moment for moment in self.samples[tag] if now + 1 < moment < now + 3.5]
        self._withheld = [(tag, moment, self.samples[tag].pop(moment)) for moment in coming]
        self._write_samples()
        self._corrected_at = now
        if self.is_peer:
            self._start_historian()

    def _plant(self, end):
        def moments():
            steps = range(int((end - self.start + 5) / SPACING))
            return [round(self.start - 5 + SPACING * (i + self.chance.random() / 2), 3) for i in steps]

        readings = {
            "burner": lambda t: float(t % 17 < 13),
            "flow": lambda t: 900 + 100 * math.sin(t / 5) + self.chance.random(),
            "ncv": lambda t: 36 + self.chance.random(),
            "air": lambda t: self.chance.gauss(20, 1),
            "meter": lambda t: 1000 + 8 * (t - self.start) + math.sin(t),
        }
        return {tag: {t: (reading(t), "good") for t in moments()} for tag, reading in readings.items()}

    def _model(self, name, source, prefix):
        times = {"day_start": spelt(self.turn)[11:16], "start": spelt(self.start), "revisit": self.revisit}
        (self.folder / name).write_text(MODEL.format(source=source, prefix=prefix, **times))
        return self.folder / name

    def _write_samples(self):
        lines = [
            f"{spelt(moment)},{tag},{value!r},{quality}\n"
            for tag, samples in self.samples.items()
            for moment, (value, quality) in sorted(samples.items())
        ]
        (self.folder / "next.csv").write_text("time,tag,value,quality\n" + "".join(lines))
        (self.folder / "next.csv").replace(self.folder / "samples.csv")

    def _start_historian(self):
        file, seed = self.folder / "samples.csv", self.chance.randrange(1, 1000)
        server = (
            peer_historian(file, self._port) if self.is_peer else unruly_historian(file, self._port, seed)
        )
        self._server = self._historian.enter_context(server)

    def _kill_historian(self):
        self._server.kill()
        self._historian.close()

    def _start_daemon(self):
        with self._log.open("a") as log:
            self._log_start = log.tell()
            self._daemon = subprocess.Popen([*STREAMAVG, "run", self.model], stderr=log)

    def _wait_for_log(self, event):
        def logged():
            assert self._daemon.poll() is None, self._log.read_text()
            return f'"event": {json.dumps(event)}'.encode() in self._log.read_bytes()[self._log_start :]

        wait_until(logged, f"{event!r} in the log", 120)

    def _positions(self):
        """For each pass, how far its tags have been read, in seconds."""
        with Store(self._plan) as store:
            passes = (store.positions(f"read {index}") for index in range(len(delays(self._plan))))
            return [[position / SECOND for position in one.values()] for one in passes]

    def _let_settle(self):
        """Until the last pass has read all that was corrected, and the first is past what was withheld."""
        self.proxy.cut_at = None
        self._wait_for_log("started")

        def is_settled():
            first, *_, last = self._positions()
            return min(last) > self._corrected_at + 1 and max(first) == min(first) > self._corrected_at + 6

        wait_until(is_settled, "the daemon to catch up", 120 + self.revisit)
        self._daemon.terminate()
        self._daemon.wait(60)
        assert "Traceback" not in self._log.read_text()

    def _compare(self):
        reference = self._model("reference.toml", 'kind = "file"\npath = "samples.csv"', "")
        end = streamavg_json("query", self.model, "--period", "unit")[-1]["end"]
        span, compared, revised = ["--from", spelt(self.start), "--to", end], 0, 0
        for period in (*STORED_PERIODS, "all"):
            expected = streamavg_json("compute", reference, *span, "--period", period)
            assert_same_rows(streamavg_json("query", self.model, *span, "--period", period), expected)
            compared += len(expected)
            if period in STORED_PERIODS:
                history = streamavg_json("query", self.model, "--period", period, "--revisions")
                revised += _check_history(history, expected)
        return compared, revised


def _is_being_written(db):
    try:
        db.execute("BEGIN IMMEDIATE").execute("ROLLBACK")
    except sqlite3.OperationalError:
        return True
    return False


def _check_history(history, expected):
    """The rows as they were published: one for each period, with revisions that count 1, 2, 3, …"""
    by_period = defaultdict(list)
    for row in history:
        by_period[row["variable"], row["start"]].append(row)
    cut = sorted(expected, key=lambda row: (row["variable"], row["start"]))
    for key, want in zip(sorted(by_period), cut, strict=True):
        rows = by_period[key]
        assert [row["revision"] for row in rows] == list(range(1, len(rows) + 1)), key
        assert [row["status"] for row in rows] == ["superseded"] * (len(rows) - 1) + ["current"], key
        bounds = {name: rows[-1][name] for name in ("variable", "start", "end")}
        assert_same_rows(rows[-1:], [bounds | {name: want[name] for name in SUMS}])
    return sum(len(rows) > 1 for rows in by_period.values())
