import subprocess
import sys

import pytest

from streamavg.core.times import format_instant
from streamavg.model.partition import independent_parts
from tests.support.plants import assert_same_rows, model_file, model_of, write_samples
from tests.support.programs import STREAMAVG, streamavg, streamavg_json
from tests.support.random_plant import random_plant

SPAN = ["--from", "2026-01-31T22:00", "--to", "2026-02-01T02:00"]
DIES_ONCE = """
import os
from pathlib import Path


def dies_once(x):
    marker = Path(__file__).with_name("died")
    if x.size and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), 9)
    return x
"""


@pytest.fixture
def model(tmp_path, monkeypatch):
    """A plant of two parts, with a function that kills the first process to call it."""
    package = tmp_path / "dying-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: dying\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[streamavg.functions]\ndies_once = dying:dies_once\n")
    (tmp_path / "dying.py").write_text(DIES_ONCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.delitem(sys.modules, "dying", raising=False)
    plant = random_plant(4)
    words = ("good", "uncertain", "bad")
    tags = {
        name: [(format_instant(t), v, words[q]) for t, v, q in own] for name, own in plant.samples.items()
    }
    write_samples(tmp_path, **tags, apart=tags["a"])
    return model_file(tmp_path, plant.text + '[tags.apart]\n[variables.last]\nformula = "dies_once(apart)"\n')


def assert_store_equals_compute(model):
    assert (model.parent / "died").exists()
    for period in ("unit", "hour", "month"):
        rows = streamavg_json("query", model, *SPAN, "--period", period)
        assert_same_rows(rows, streamavg_json("compute", model, *SPAN, "--period", period))
        assert {row["revision"] for row in rows} == {1}


def test_processes_give_the_rows_of_one_even_if_one_is_killed(model):
    done = subprocess.run(
        [*STREAMAVG, "backfill", model, *SPAN, "--workers", "2"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "a worker died" in done.stderr, done.stderr
    assert_store_equals_compute(model)


def test_a_dask_cluster_gives_the_rows_of_one_process_even_if_a_worker_is_killed(model):
    from distributed import LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=str(model.parent), **options
    ) as cluster:
        done = streamavg("backfill", model, *SPAN, "--scheduler", cluster.scheduler_address)
    assert done.returncode == 0, done.stderr
    assert_store_equals_compute(model)


def test_parts_share_no_tag_weight_or_switch(tmp_path):
    text = '[tags.a]\n[tags.b]\nweight = "a"\n[tags.c]\nactive_when = "d > 0"\n[tags.d]\n[tags.e]\n[tags.f]\n'
    model = model_of(tmp_path, text + '[variables.v]\nformula = "e + d"\n')
    assert independent_parts(model, list(model.quantities), 9) == [["c", "d", "e", "v"], ["a", "b"], ["f"]]
    assert independent_parts(model, list(model.quantities), 2) == [["c", "d", "e", "v"], ["a", "b", "f"]]
