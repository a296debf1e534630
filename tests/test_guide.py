"""Follows docs/guide.md as a reader does, and checks its figures by hand."""

import math
import re
import runpy
import shlex
from contextlib import chdir, closing
from pathlib import Path

import pytest

from streamavg.core.times import HOUR
from streamavg.engine.open_sources import opened_sources
from streamavg.store import alarm_log
from tests.support.driven import DrivenDaemon
from tests.support.plants import at, model_of
from tests.support.programs import streamavg, streamavg_json

ROOT = Path(__file__).parents[1]
GUIDE = (ROOT / "docs" / "guide.md").read_text("utf-8")
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", GUIDE.partition("## If readings are missing")[0], re.DOTALL)


def texts(kind):
    return [text for own, text in BLOCKS if own == kind]


@pytest.fixture
def folder(tmp_path):
    with chdir(tmp_path):
        runpy.run_path(str(ROOT / "examples" / "boiler_year" / "generate.py"))
        yield tmp_path


def run_session(session):
    """Each shown line must be in the command's output, in that order. Only spaces may differ."""
    for part in session.replace("\\\n", "").split("$ streamavg ")[1:]:
        command, *shown = part.splitlines()
        done = streamavg(*shlex.split(command))
        assert done.returncode == 0, done.stderr
        printed = (" ".join(line.split()) for line in (done.stderr + done.stdout).splitlines())
        for line in shown:
            pattern = ".*".join(re.escape(" ".join(piece.split())) for piece in line.split("…"))
            assert any(re.fullmatch(pattern, one) for one in printed), f"{line}\n{done.stdout}"


def test_the_commands_print_what_the_guide_shows(folder):
    assert (folder / "export.csv").read_text().startswith(texts("csv")[0])
    model = ""
    for kind, text in BLOCKS:
        if kind == "toml":
            model += f"{text}\n"
            (folder / "plant.toml").write_text(model, encoding="utf-8")
        elif kind == "console":
            run_session(text)

    # The clocks go forward in the first half of the year, and back in the second.
    corrected, new = 7 * 24 * 1000, (184 * 24 + 1) * 1000
    old = (181 * 24 - 1) * 1000 - corrected
    gas = old + corrected + new
    u_gas = math.hypot(0.005 * old, 0.008 / math.sqrt(3) * old, 0.003 * new, 0.05 * corrected)
    tonnes = gas * 36.6e-6 * 56.1
    rows = streamavg_json("query", "plant.toml", "--period", "year")
    totals = {(row["variable"], row["start"][:4]): (row["total"], row["total_uncertainty"]) for row in rows}
    # Each half has an odd number of hours, so one reading of 990 or 1010 has no partner.
    assert totals["gas", "2025"] == pytest.approx((gas, u_gas), rel=1e-5)
    assert totals["emissions.total", "2025"] == pytest.approx(
        (tonnes, tonnes * math.hypot(u_gas / gas, 0.0025, 0.005)), rel=1e-5
    )
    assert totals["emissions.total", "2026"][0] == pytest.approx(31 * 24 * 1000 * 36.6e-6 * 56.3)


async def test_the_frozen_line_raises_the_alarm_that_the_guide_shows(folder):
    model, frozen = model_of(folder, "".join(texts("toml"))), at("2025-02-03T00:00+01:00")
    async with opened_sources(model, list(model.tags)) as sources:
        with closing(DrivenDaemon(model, sources["export"], frozen - HOUR)) as daemon:
            await daemon.run_until(frozen + 8 * HOUR, HOUR)
            events = alarm_log.events_after(daemon.store, 0, 10)
    assert [f"{event.message}\n" for event in events] == texts("text")
