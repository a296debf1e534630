"""Times `verify` on a model with the counts of Molin's M2, beside plain numpy, and on a year's total.

python -m benchmarks.monte_carlo [--year]

Set OPENBLAS_NUM_THREADS=1 to time one core. `--year` needs a POSIX system.
"""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import m2
from streamavg.analysis.data import opened_data
from streamavg.analysis.montecarlo.experiment import Experiment
from streamavg.analysis.montecarlo.sampling import Method
from streamavg.analysis.montecarlo.verification import VerifyOptions, verify
from streamavg.analysis.stored_blocks import Block
from streamavg.cli.options import load
from streamavg.model.checked_model import Model

DRAWS = 100_000
YEAR_MODEL = """
[sources.export]
kind = "file"
path = "year.csv"

[tags.flow]
unit = "m3/h"
total = "m3"
uncertainty = [
  { name = "meter", percent = 0.25 },
  { name = "repeatability", percent = 0.1, correlation = "random" },
  { name = "ambient", percent = 0.3, correlation = "6h" },
]

[tags.ncv]
unit = "MJ/m3"
uncertainty = [{ name = "standard", percent = 0.1 }]

[variables.power]
formula = "flow * ncv"
unit = "MW"
total = "MWh"
"""


async def read(model: Model) -> list[Block]:
    async with opened_data(model, [m2.VARIABLE]) as data:
        return [block async for block in data.blocks()]


def by_streamavg(model: Model, blocks: list[Block], method: Method) -> float:
    with Experiment(model, m2.VARIABLE) as experiment:
        for block in blocks:
            experiment.add(*block)
        return verify(experiment, VerifyOptions(method, draws=DRAWS)).value.statistics.uncertainty


def by_numpy() -> float:
    """Returns the uncertainty by numpy code that is written for this one model."""
    (values,), count = m2.readings(), len(m2.INPUTS)
    correlations = np.eye(count) + 0.5 * (np.eye(count, k=1) + np.eye(count, k=-1))
    errors = np.linalg.cholesky(correlations) @ np.random.default_rng(0).standard_normal((count, DRAWS))
    draws = eval(m2.formula(), dict(zip(m2.INPUTS, values[:, None] * (1 + 0.01 * errors), strict=True)))
    np.quantile(draws, (0.025, 0.975))
    return draws.std(ddof=1)


def report(name: str, work: Callable[[], float]) -> None:
    times = []
    for _ in range(5):
        wall, processor = time.perf_counter(), time.process_time()
        uncertainty = work()
        times.append((time.process_time() - processor, time.perf_counter() - wall))
    processor, wall = np.median(times, axis=0)
    print(f"{name:16} {processor:.3f} s of processor time, {wall:.3f} s in all, u = {uncertainty:.4f}")


def year(folder: Path) -> None:
    import resource

    (folder / "year.toml").write_text(YEAR_MODEL)
    times = np.arange("2025-01-01", "2026-01-01", 5, "datetime64[m]")
    values = np.random.default_rng(0).normal((800, 36), (50, 0.2), (len(times), 2))
    lines = (f"{at}Z,{flow:.2f},{ncv:.3f}\n" for at, (flow, ncv) in zip(times, values, strict=True))
    (folder / "year.csv").write_text("time,flow,ncv\n" + "".join(lines))
    for end in ("2025-02-01", "2026-01-01"):
        command = [
            "verify",
            folder / "year.toml",
            "power",
            "--to",
            end,
            "--method",
            "qmc",
            "--format",
            "json",
        ]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        found = json.loads(subprocess.check_output([sys.executable, "-m", "streamavg", *command]))
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        print(
            f"to {end}: {found['draws']} draws, {sum(after[:2]) - sum(before[:2]):.1f} s of processor time, "
            f"{after.ru_maxrss / 1024:.0f} MB at most, u = {found['total_uncertainty']:.3f} "
            f"against {found['total_gum_uncertainty']:.3f}, validated: {found['total_validated']}"
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if "--year" in sys.argv:
            year(Path(folder))
            return
        model = load(m2.write_plant(Path(folder)))
        blocks = asyncio.run(read(model))
    print(f"M2, {DRAWS:,} draws, median of 5")
    for method in ("mc", "qmc"):
        report(f"streamavg {method}", partial(by_streamavg, model, blocks, method))
    report("plain numpy", by_numpy)


if __name__ == "__main__":
    main()
