"""Many seeded lives of a tiny plant, with the store's invariants checked after each step.

    python -m benchmarks.life [sqlite|postgresql|both] [STEPS] [FIRST_SEED]

It needs the checkout, and PostgreSQL's programs. A life that fails prints its seed and its steps.
"""

import asyncio
import gc
import sys
import tempfile
import time
import traceback
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

import pytest

from tests.faults.life.databases import PostgresDatabase, SqliteFile
from tests.faults.life.run import live
from tests.support.postgres import Postgres

# Each step compares all of its life so far, so many short lives are cheaper than one long one.
STEPS_IN_A_LIFE = 50


def run_lives(kind: str, steps: int, first_seed: int) -> list[int]:
    """Prints what was done, and returns the seeds that failed."""
    counts: Counter[str] = Counter()
    failed = []
    began, seeds = time.process_time(), range(first_seed, first_seed + -(-steps // STEPS_IN_A_LIFE))
    with Postgres() if kind == "postgresql" else nullcontext() as server:
        for seed in seeds:
            with tempfile.TemporaryDirectory(prefix="streamavg-life-") as folder:
                database = PostgresDatabase(server) if server else SqliteFile(Path(folder))
                try:
                    counts += asyncio.run(live(seed, STEPS_IN_A_LIFE, Path(folder), database))
                except (Exception, pytest.fail.Exception):
                    traceback.print_exc()
                    failed.append(seed)
            print(f"{kind}: seed {seed} {'FAILED' if seed in failed else 'passed'}", file=sys.stderr)
    seconds = time.process_time() - began
    print(
        f"{kind}: {len(seeds) * STEPS_IN_A_LIFE} steps in {len(seeds)} lives, {seconds:.0f} s of processor time"
    )
    for name, count in counts.most_common():
        print(f"  {count:>9,}  {name.replace('_', ' ')}")
    return failed


def main(kind: str = "both", steps: str = "10000", first_seed: str = "0") -> None:
    # The command line collects as seldom.
    gc.set_threshold(200_000, 20, 20)
    kinds = ("sqlite", "postgresql") if kind == "both" else (kind,)
    failed = {one: run_lives(one, int(steps), int(first_seed)) for one in kinds}
    if any(failed.values()):
        sys.exit(f"these seeds failed: {failed}")


if __name__ == "__main__":
    main(*sys.argv[1:])
