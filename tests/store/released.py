"""The store of the plant "Works" as commit 836c3d3 left it, with what that commit answered about it.

It has revisions, a lock with withheld changes, pruned time, a yearly substitute, alternatives, a weight, every
kind of correlation, and the positions of a daemon and of an output. format_1/works/make.py shows its history.
"""

import json
import lzma
from pathlib import Path

from streamavg.core.times import MINUTE
from streamavg.model.loader import load_model
from tests.support.plants import at

WORKS = Path(__file__).parent / "format_1" / "works"
START, PRUNED_TO, LOCKED_TO = at("2025-12-31T19:00"), at("2025-12-31T23:00"), at("2026-01-01T11:00")
END = at("2026-01-02T03:00")
NOW = END + MINUTE


def unpacked(name):
    return lzma.decompress((WORKS / f"{name}.xz").read_bytes())


def released_plant(folder, postgres_url=None):
    """Lays out the model, its samples, its state folder and its store, which is not opened yet."""
    text = (WORKS / "model.toml").read_text().replace("${STORE_URL}", postgres_url or "sqlite:///model.db")
    (folder / "model.toml").write_text(text)
    (folder / "samples.csv").write_bytes(unpacked("samples.csv"))
    (folder / "model.state" / "journals").mkdir(parents=True)
    (folder / "model.state" / "journals" / "plant.sqlite").write_bytes(unpacked("journal.sqlite"))
    if postgres_url:
        import psycopg

        with psycopg.connect(postgres_url) as connection:
            connection.execute(unpacked("postgresql.sql").decode())
    else:
        (folder / "model.db").write_bytes(unpacked("sqlite.db"))
    return load_model(folder / "model.toml")


def released_answers(kind):
    return json.loads(unpacked(f"{kind}_answers.json"))
