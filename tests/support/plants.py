"""Small plants for tests: a model from text, and samples that are held in memory."""

import asyncio
import math
from datetime import datetime

import pytest

from streamavg.core.samples import BAD, GOOD, UNCERTAIN, Samples
from streamavg.core.times import from_datetime
from streamavg.engine.computation import Computation
from streamavg.engine.source import Source
from streamavg.errors import SourceError
from streamavg.model.loader import load_model

SOURCE = '\n[sources.export]\nkind = "file"\npath = "samples.csv"\n'
QUALITIES = {"good": GOOD, "uncertain": UNCERTAIN, "bad": BAD}


def at(text):
    """The instant of a time, which is in UTC and on 2026-01-05 unless it says otherwise."""
    moment = datetime.fromisoformat(text if "-" in text else f"2026-01-05T{text}")
    return from_datetime(moment if moment.tzinfo else datetime.fromisoformat(f"{moment.isoformat()}Z"))


def model_file(folder, text):
    path = folder / "model.toml"
    path.write_text(text + SOURCE * ("[sources" not in text), encoding="utf-8")
    return path


def model_of(folder, text, **options):
    return load_model(model_file(folder, text), **options)


def write_samples(folder, **tags):
    """A plain sample file from lists of (time, value) or (time, value, quality)."""
    lines = ["time,tag,value,quality"]
    for tag, samples in tags.items():
        for time, value, *quality in samples:
            stamp = time if "-" in time else f"2026-01-05T{time}:00Z"
            lines.append(f"{stamp},{tag},{value},{quality[0] if quality else 'good'}")
    (folder / "samples.csv").write_text("\n".join(lines) + "\n")


class MemorySource(Source):
    """`tags` has lists of (instant, value, quality) in order of arrival, and may be changed at any time."""

    def __init__(self, tags):
        self.tags = tags
        self.failing = set()
        self.reads = []
        self.pending_changes = []

    async def read(self, tags, start, end):
        self.reads.append((tuple(tags), start, end))
        return {tag: self._read(tag, start, end) for tag in tags}

    def _read(self, tag, start, end):
        if tag in self.failing:
            return SourceError(f"{tag} is down")
        inside = [sample for sample in self.tags.get(tag, ()) if start <= sample[0] < end]
        return Samples.of(*zip(*inside, strict=True)) if inside else Samples.empty()

    async def check(self):
        return []

    async def changes(self):
        changes, self.pending_changes = self.pending_changes, []
        return changes


def by_source_name(model, by_address):
    """The samples of each address, under every name by which a model's sources are asked for them."""
    in_source = (version.in_source for tag in model.tags.values() for version in tag.versions)
    return {tag.name: by_address.get(tag.address, []) for tag in in_source}


async def computed_async(model, tags, period, start, end, now=2**62):
    sources = dict.fromkeys(model.sources, MemorySource(tags))
    work = Computation(model, list(model.quantities), sources, start, end, now)
    return [row async for batch in work.rows(period) for row in batch]


def computed(*arguments, **options):
    return asyncio.run(computed_async(*arguments, **options))


def assert_same_rows(rows, expected, tolerance=1e-9):
    """On the fields that `expected` has. A figure near 0 is judged against the size of its row's others."""

    def key(row):
        return row["variable"], row["start"], row["end"]

    assert sorted(map(key, rows)) == sorted(map(key, expected))
    by_key = {key(row): row for row in rows}
    for want in expected:
        row = by_key[key(want)]
        size = max(abs(want.get(name) or 0) for name in ("value", "minimum", "maximum", "std"))
        for field, value in want.items():
            if isinstance(value, float) and row[field] is not None:
                scale = abs(want["total"] or 0) if field.startswith("total") else size
                floor = 1e-12 + tolerance * 1e-2 * (scale**2 if field == "variance" else scale)
                same = math.isclose(row[field], value, rel_tol=tolerance, abs_tol=floor)
            else:
                same = row[field] == value
            if not same:
                pytest.fail(f"{key(want)} {field}: {row[field]}, expected {value}")
