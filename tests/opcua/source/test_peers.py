"""Against servers in other processes: node-opcua, and the unruly historian."""

import csv
import json
import shutil
import time
from datetime import datetime
from pathlib import Path

import pytest

from streamavg.core.samples import BAD
from streamavg.core.times import HOUR, MINUTE, from_datetime
from tests.opcua.source.helpers import eventually, read_one
from tests.support.historian import unruly_historian
from tests.support.peers import peer_historian
from tests.support.programs import streamavg, streamavg_json

CASE = Path(__file__).parents[2] / "cases" / "2_irregular_samples"
RANGE = ("--from", "2026-02-03T09:00Z", "--to", "2026-02-03T16:00Z", "--period", "unit")


@pytest.fixture(scope="module")
def peer():
    with peer_historian(CASE / "samples.csv") as process:
        yield process


def model_for(url, folder):
    """The case's model with another source. Its tags have no address, so they are found by name."""
    calculation = (CASE / "model.toml").read_text(encoding="utf-8").partition("[sources.")[0]
    source = f'[sources.historian]\nkind = "opcua"\nurl = "{url}"\nsecurity = "none"\n'
    (folder / "model.toml").write_text(calculation + source, encoding="utf-8")
    return folder / "model.toml"


def assert_same_rows(model, reference):
    rows, expected = (streamavg_json("compute", path, *RANGE) for path in (model, reference))
    assert sum(row["value"] is not None for row in expected) > 40
    assert rows == expected


def test_node_opcua_gives_the_rows_of_the_file(peer, tmp_path):
    assert_same_rows(model_for(peer.url, tmp_path), CASE / "model.toml")


def test_browsing_node_opcua(peer):
    rows = json.loads(streamavg("browse", peer.url, "--format", "json").stdout)
    assert [(row["path"], row["history"]) for row in rows] == [
        ("density", True),
        ("flow", True),
        ("ncv", True),
    ]


async def test_averages_made_by_node_opcua(peer, open_source):
    with (CASE / "samples.csv").open() as lines:
        rows = [row for row in csv.DictReader(lines) if row["tag"] == "density" and row["quality"] == "good"]
    samples = [(from_datetime(datetime.fromisoformat(row["time"])), float(row["value"])) for row in rows]
    start = samples[0][0] // HOUR * HOUR + HOUR
    found = await read_one(
        await open_source(peer.url, "density", aggregate="Average"), "density", start, start + HOUR
    )
    assert found.times.tolist() == list(range(start, start + HOUR, 15 * MINUTE))
    for begins, value in zip(found.times, found.values, strict=True):
        inside = [number for instant, number in samples if begins <= instant < begins + 15 * MINUTE]
        assert value == pytest.approx(sum(inside) / len(inside))
    assert (found.quality != BAD).all() and (found.good_share > 0).all()


async def test_subscribing_to_node_opcua(peer, open_source):
    with (CASE / "samples.csv").open() as lines:
        last = max((row for row in csv.DictReader(lines) if row["tag"] == "ncv"), key=lambda row: row["time"])
    source = await open_source(
        peer.url, "ncv", live=True, history=False, sampling_interval="100ms", max_gap=HOUR // 36_000
    )
    since = time.time_ns() - MINUTE

    async def kept_alive():
        samples = await read_one(source, "ncv", since, since + HOUR)
        return samples if len(samples) > 5 else None

    assert (await eventually(kept_alive)).values.tolist()[:6] == [float(last["value"])] * 6


def test_the_unruly_historian_gives_the_rows_of_its_file_as_corrected(tmp_path):
    reference = Path(shutil.copytree(CASE, tmp_path / "case", copy_function=shutil.copyfile))
    samples = reference / "samples.csv"
    with unruly_historian(samples) as historian:
        model = model_for(historian.url, tmp_path)
        assert_same_rows(model, reference / "model.toml")
        with samples.open("a") as file:
            file.write("2026-02-03T10:00:28.527Z,flow,4000,good\n")
        assert_same_rows(model, reference / "model.toml")
