"""The daemon on 10,000 tags at one sample a second and 1,000 formulas, with a unit time of one minute.

    python -m benchmarks.live [TAGS] [MINUTES] [URL OF AN EMPTY POSTGRESQL STORE]

The historian is a real OPC UA server in another process, and sends every tag the same prepared samples. A
subscriber to the daemon's event stream notes how long after it was due each row arrives.
"""

import json
import math
import multiprocessing
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks import opcua_history
from benchmarks.measuring import STREAMAVG, show
from streamavg.core.times import SECOND, format_instant
from tests.support.programs import free_port

LATENESS = 5


def model_text(tags: int, connections: str, start: str) -> str:
    """Returns a model with a formula for every ten tags. Each tag has effects of its own sizes."""
    text = [f'[plant]\nunit_time = "1min"\nlateness = "{LATENESS}s"\nstart = {start}\n{connections}']
    for tag in range(tags):
        meter = f'{{ name = "meter", percent = {0.5 + tag / tags} }}'
        text.append(f'[tags.t{tag}]\nunit = "kg/h"\ntotal = "kg"\naddress = "ns=1;s=double.{tag}"')
        text.append(f'uncertainty = [{meter}, {{ name = "noise", percent = 1, correlation = "random" }}]')
    for first in range(0, tags, 10):
        a, b, c, d = (f"t{first + offset}" for offset in range(4))
        text.append(
            f'[variables.v{first}]\nformula = "0.9 * {a} + {b} * {c} / {d}"\nunit = "kg/h"\ntotal = "t"'
        )
    return "\n".join(text)


def arrivals(url: str, start: int, rows_a_minute: int, minutes: int, daemon: psutil.Process):
    """Returns (delay, row) for each row from the second minute on, and the daemon's cores and megabytes."""
    received, marks = [], []
    with httpx.stream("GET", f"{url}/api/v1/stream", timeout=180, trust_env=False) as stream:
        for line in stream.iter_lines():
            if line.startswith("data:"):
                received.append((time.time(), line))
                if len(received) % rows_a_minute == 0:
                    marks.append((time.time(), sum(daemon.cpu_times()[:2]), daemon.memory_info().rss))
                    if len(marks) > minutes:
                        break
    due = (start + 60 * (index // rows_a_minute + 1) + LATENESS for index in range(len(received)))
    late = [(arrival - at, json.loads(line[5:])) for (arrival, line), at in zip(received, due, strict=True)]
    cores = (marks[-1][1] - marks[0][1]) / (marks[-1][0] - marks[0][0])
    return late[rows_a_minute:], cores, max(memory for *_, memory in marks) / 2**20


def main(tags: int = 10_000, minutes: int = 4, store: str = "sqlite:///live.db") -> None:
    ours, theirs = multiprocessing.Pipe()
    historian = multiprocessing.Process(target=opcua_history.serve, args=(theirs,), daemon=True)
    historian.start()
    source = f'[sources.historian]\nkind = "opcua"\nurl = "{ours.recv()}"\nsecurity = "none"\n'
    address = f"127.0.0.1:{free_port()}"
    start = math.floor((time.time() + 30) / 60) * 60
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.toml")
        connections = (
            f'{source}[outputs.web]\nkind = "http"\nlisten = "{address}"\n[store]\nurl = "{store}"\n'
        )
        model.write_text(model_text(tags, connections, format_instant(start * SECOND)))
        daemon = subprocess.Popen([*STREAMAVG, "run", model], stderr=subprocess.PIPE, text=True)
        try:
            next(line for line in daemon.stderr if '"started"' in line)
            late, cores, megabytes = arrivals(
                f"http://{address}", start, 7 * (tags + tags // 10), minutes, psutil.Process(daemon.pid)
            )
        finally:
            daemon.terminate()
            daemon.wait()
            historian.terminate()
    units = [(delay, row) for delay, row in late if row["period"] == "unit"]
    for _, row in units:
        # Each sample is an eighth of its second's number, so a minute's mean is that of its middle.
        middle = datetime.fromisoformat(row["start"]).timestamp() + 30 - opcua_history.START / SECOND
        assert math.isclose(
            row["value"], middle / 8 * (1 if row["variable"][0] == "t" else 1.9), rel_tol=1e-12
        )
    work = f"live, {tags:,} tags, {minutes} minutes"
    show(work, f"{cores:.2f} of a core and {megabytes:.0f} MB")
    for what, rows in (("unit rows", units), ("all rows, the six open periods included", late)):
        delay = np.percentile([delay for delay, _ in rows], 99)
        show(work, f"99 % of {what} arrive within {delay:.1f} s of being due")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
