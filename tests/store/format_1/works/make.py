"""How the stores in this folder were made. It runs only under commit 836c3d3, with that checkout on the path.

    python make.py sqlite EMPTY_FOLDER
    python make.py postgresql EMPTY_FOLDER

The stores are a record of what users have, so never make them again with later code.
"""

import asyncio
import json
import lzma
import os
import random
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
from sqlalchemy import text
from streamavg.engine.connections import opened_sources
from streamavg.service.service import Service
from streamavg_adapters.opcua.journal import RECORD, JournalWriter

from streamavg.core.samples import GOOD
from streamavg.core.times import DAY, HOUR, MINUTE, format_instant
from streamavg.model.loader import load_model
from streamavg.service.backfill import Backfill
from streamavg.store import upkeep
from streamavg.store.store import Store
from tests.support.plants import at
from tests.support.postgres import Postgres

HERE = Path(__file__).resolve().parent
START, PRUNED_TO, LOCKED_TO = at("2025-12-31T19:00"), at("2025-12-31T23:00"), at("2026-01-01T11:00")
END = at("2026-01-02T03:00")
NOW = END + MINUTE
PERIODS = ("unit", "hour", "day", "week", "month", "quarter", "year")


def first_samples():
    """Returns the value of each (tag, instant). The burner stops once, and the concentration has an outage."""
    rng, samples, reading = random.Random(1), {}, 5000.0
    stop = range(at("2026-01-01T16:10"), at("2026-01-01T17:40"))
    outage = range(at("2026-01-01T19:00"), at("2026-01-01T20:00"))
    samples |= {("burner", START - HOUR): 1, ("burner", stop.start): 0, ("burner", stop.stop): 1}
    for instant in range(START - HOUR, END, 10 * MINUTE):
        flow = 0 if instant in stop else round(rng.gauss(100, 2), 1)
        samples |= {("gas", instant): flow, ("register", instant): round(reading, 1)}
        samples["flue", instant] = round(rng.gauss(1000, 20))
        if instant not in outage:
            samples["concentration", instant] = round(rng.gauss(200, 5))
        if (instant - START + HOUR) % (5 * HOUR) == 0:
            samples["ncv", instant] = round(rng.gauss(36, 0.3), 2)
        reading += flow / 6
    return samples


def write_samples(folder, samples, zone):
    lines = [f"{format_instant(instant, zone)},{tag},{value}\n" for (tag, instant), value in samples.items()]
    (folder / "samples.csv").write_text("".join(["time,tag,value\n", *lines]))


async def follow(model, now):
    async with opened_sources(model, model.tags) as sources:
        with Store(model, create=True) as store:
            service = Service(store, sources, lambda: now)
            steps = [step for one in service.followers for step in (one.read_new, one.read_again)]
            while any([await step() for step in steps]):
                pass


async def fill(folder):
    path, samples = folder / "model.toml", first_samples()
    path.write_text((HERE / "model.toml").read_text().replace("56.1", "55.0"))
    model = load_model(path)
    zone, names = model.calendar.zone, list(model.quantities)
    write_samples(folder, samples, zone)
    await follow(model, at("2026-01-01T06:01"))

    # A factor is changed, and history is restated.
    shutil.copy(HERE / "model.toml", path)
    model = load_model(path)
    Backfill(model, names, None, None).from_store(at("2026-01-01T06:02"))

    # A sample is corrected, and a later pass finds it. The output delivers all up to here.
    samples["gas", at("2026-01-01T05:20")] += 3
    write_samples(folder, samples, zone)
    await follow(model, at("2026-01-01T14:01"))
    with Store(model) as store:
        delivered = store.last_sequence()
        store.set_positions({("output", "reports"): delivered})
        upkeep.lock(store, LOCKED_TO)

    # One correction is kept out by the lock, and one is taken.
    samples["gas", at("2026-01-01T09:40")] += 6
    samples["gas", at("2026-01-01T12:40")] -= 3
    write_samples(folder, samples, zone)
    await follow(model, NOW)
    await Backfill(model, names, PRUNED_TO, END).from_sources(NOW)

    # Retention is called directly, as a store that is 400 days old would be too large to keep here.
    with Store(model) as store:
        assert upkeep.prune(store, PRUNED_TO, delivered)
    return model


def answers(model):
    names = list(model.quantities)
    with Store(model) as store:
        found = {
            "rows": {p: list(store.rows(names, p, None, END, NOW)) for p in (*PERIODS, "all")},
            "cut": list(store.rows(names, "all", PRUNED_TO + 90 * MINUTE, END - 90 * MINUTE, NOW)),
            "revisions": {p: list(store.revisions(names, p)) for p in PERIODS},
            "withheld": [one._asdict() for one in upkeep.withheld_changes(store)],
            "undelivered": [
                [one.sequence, *(one.row[key] for key in ("variable", "period", "start", "revision"))]
                for one in store.written_after(store.positions("output")["reports"], 10**6)
            ],
            "last_sequence": store.last_sequence(),
        }
        with store.database.reading() as db:
            for view in ("streamavg_results", "streamavg_revisions"):
                found[view] = [
                    dict(row) for row in db.connection.execute(text(f"SELECT * FROM {view}")).mappings()
                ]
            found["positions"] = [list(row) for row in db.connection.execute(text("SELECT * FROM positions"))]
    return found


def save(name, content):
    (HERE / f"{name}.xz").write_bytes(lzma.compress(content.encode(), preset=9))


def save_state(folder):
    with closing(JournalWriter(folder / "journal.sqlite", DAY)) as writer:
        node = writer.numbers(["ns=2;s=FT101"])["ns=2;s=FT101"]
        writer.set_subscribed(["ns=2;s=FT101"], True)
        writer.append(
            np.array([(node, END + i * MINUTE, 7.0 + i, GOOD) for i in range(3)], RECORD), END + HOUR
        )
    (HERE / "journal.sqlite.xz").write_bytes(lzma.compress((folder / "journal.sqlite").read_bytes()))


def main(kind, folder):
    if kind == "sqlite":
        os.environ["STORE_URL"] = "sqlite:///model.db"
        found = answers(asyncio.run(fill(folder)))
        # The file itself, as a text dump by SQLite may round a number's last digit.
        (HERE / "sqlite.db.xz").write_bytes(lzma.compress((folder / "model.db").read_bytes(), preset=9))
        save("samples.csv", (folder / "samples.csv").read_text())
        save_state(folder)
    else:
        with Postgres() as server:
            url = os.environ["STORE_URL"] = server.new_database()
            found = answers(asyncio.run(fill(folder)))
            dump = subprocess.check_output(["pg_dump", "--no-owner", "--rows-per-insert=500", url], text=True)
        save(
            "postgresql.sql",
            "\n".join(line for line in dump.splitlines() if not line.startswith(("\\", "--"))),
        )
    save(f"{kind}_answers.json", json.dumps(found, default=lambda moment: moment.timestamp()))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
