"""The daemon's verification of every Nth interval."""

import asyncio
import threading
from contextlib import asynccontextmanager

import pytest
from structlog.testing import capture_logs

from streamavg.core.samples import GOOD
from streamavg.core.times import MINUTE
from streamavg.service import background_verify as verification
from tests.support.driven import DrivenDaemon
from tests.support.plants import at, model_of

PLANT = """
[plant]
start = 2026-01-05T00:00:00Z
[tags.x]
method = "step"
uncertainty = [{ name = "zero", absolute = 1 }]
[variables.square]
formula = "x * x"
verify_every = 4
[variables.shifted]
formula = "x + 1"
verify_every = 4
[variables.cube]
formula = "x * x * x"
"""


@pytest.fixture
def daemon(tmp_path):
    samples = [(at("00:00") + 15 * MINUTE * index, 0.5, GOOD) for index in range(20)]
    daemon = DrivenDaemon(model_of(tmp_path, PLANT), {"x": samples}, at("02:05"))
    yield daemon
    daemon.close()


@asynccontextmanager
async def at_work(daemon):
    tasks = [asyncio.create_task(job) for job in daemon.service.jobs()]

    async def until(condition):
        async with asyncio.timeout(120):
            while not condition():
                assert not any(task.done() for task in tasks)
                await asyncio.sleep(0.02)

    try:
        yield until
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def verdicts(logs):
    return [(e["variable"], e["start"][11:16], e["log_level"]) for e in logs if "Monte Carlo" in e["event"]]


async def test_it_warns_of_every_nth_interval_where_first_order_fails(daemon):
    await daemon.run_until(daemon.now)
    with capture_logs() as logs:
        async with at_work(daemon) as until:
            await until(lambda: len(verdicts(logs)) == 3)
    assert verdicts(logs) == [
        ("square", "00:00", "warning"),
        ("square", "01:00", "warning"),
        ("shifted", "00:00", "info"),
    ]


async def test_results_go_on_while_a_verification_hangs_and_after_it_fails(daemon, monkeypatch):
    begun, released = threading.Event(), threading.Event()

    def hang(*_):
        begun.set()
        released.wait(120)
        raise ZeroDivisionError

    monkeypatch.setattr(verification, "verify", hang)
    await daemon.run_until(daemon.now)
    with capture_logs() as logs:
        async with at_work(daemon) as until:
            await until(begun.is_set)
            daemon.now = at("03:05")
            await until(lambda: daemon.store.extent(["square"])[1] == at("03:00"))
            released.set()
            await until(lambda: any("could not be verified" in entry["event"] for entry in logs))
