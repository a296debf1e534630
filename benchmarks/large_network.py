"""Stores a month of a network of 1,000 meters and 400 balances, and reconciles it from the store.

A network of a quarter of that size shows how the store grows. All meters share one rig, so all are correlated.
"""

import asyncio
import sqlite3
import tempfile
import time
from pathlib import Path

import numpy as np
import structlog

from benchmarks.in_memory import LONG_AFTER, ArraySource
from benchmarks.measuring import STREAMAVG, process, show
from streamavg.analysis.balances.reading import read_report
from streamavg.core.samples import GOOD, Samples
from streamavg.core.times import DAY, HOUR
from streamavg.engine.tag_averager import TagAverager
from streamavg.model.loader import load_model
from streamavg.recompute.update import Update, apply_update
from streamavg.store.store import Store

START = int(np.datetime64("2026-01-01", "ns").astype(int))
END = START + 31 * DAY
HEAD = """
[plant]
unit_time = "1h"
[sources.memory]
kind = "file"
path = "none"
[store]
url = "sqlite:///results.db"
[instruments.meter]
uncertainty = [
  { name = "rig", percent = 0.4, shared = "rig" },
  { name = "calibration", percent = 0.4, correlation = "calibration" },
  { name = "noise", percent = 0.5, correlation = "random" },
]
[networks.net]
periods = ["day", "month"]
"""


def network(random, meters, balances):
    """Returns the model's text and each meter's mean flow. The nodes form a tree, and each has users of its own."""
    parents = [(node - 1) // 3 for node in range(1, balances)]
    parents += [user % balances for user in range(meters - balances)]
    flows, outflows = (
        random.uniform(5, 50, meters) * (np.arange(meters) >= balances),
        [[] for _ in range(balances)],
    )
    for meter in reversed(range(1, meters)):
        flows[parents[meter - 1]] += flows[meter]
        outflows[parents[meter - 1]].append(f"m{meter}")
    text = HEAD + "[networks.net.balances]\n"
    text += "".join(f'n{node} = "m{node} = {" + ".join(own)}"\n' for node, own in enumerate(outflows))
    keys = '{ instrument = "meter", method = "step", unit = "t/h", total = "t" }'
    return text + "[tags]\n" + "".join(f"m{meter} = {keys}\n" for meter in range(meters)), flows


async def fill(model, samples):
    averager, start = TagAverager(model, {"memory": ArraySource(samples)}, for_store=True), START
    with Store(model, create=True) as store:
        while start < END:
            block = await averager.averages(
                list(model.tags), start, averager.block_end(start, END), LONG_AFTER
            )
            apply_update(store, Update(block, time.time_ns(), "backfill", list(model.quantities)))
            start = block.end


def stored(folder, meters, balances):
    """Returns the path of a model whose month has been stored."""
    random, path, times = np.random.default_rng(1), Path(folder, "model.toml"), np.arange(START, END, HOUR)
    text, flows = network(random, meters, balances)
    path.write_text(text)
    load, samples = 1 + 0.1 * random.normal(size=len(times)), {}
    for meter, flow in enumerate(flows):
        errors = random.normal(0, 0.004) + random.normal(0, 0.005, len(times))
        samples[f"m{meter}"] = Samples.of(times, flow * load * (1 + errors), np.full(len(times), GOOD))
    began = time.process_time()
    asyncio.run(fill(load_model(path), samples))
    with sqlite3.connect(Path(folder, "results.db")) as db:
        ((whole,),) = db.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
        ((joint,),) = db.execute("SELECT sum(length(data)) FROM notes")
    print(
        f"{meters} meters, {balances} balances: stored in {time.process_time() - began:.0f} s of processor time; "
        f"{whole / meters / 1000:.1f} kB a meter, of which the network's summaries are {joint / meters / 1000:.1f} kB"
    )
    return path


def main():
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        stored(small, 250, 100)
        model = load_model(path := stored(large, 1000, 400))
        began = time.process_time()
        found = asyncio.run(read_report(model, model.networks["net"], START, END, "store")).as_json()
        seconds = time.process_time() - began
        print(f"χ² is {found['chi_square']:.0f} with {found['dof']} degrees of freedom")
        show("opening the store and reconciling the month", f"{seconds:.2f} s of processor time")
        whole = process(*STREAMAVG, "reconcile", path, "net", "--format", "json")
        print(f"the whole command: {whole.processor_seconds:.1f} s, {whole.megabytes:.0f} MB")


if __name__ == "__main__":
    main()
