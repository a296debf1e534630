"""A formula with the counts of Molin's M2, a systematic and a random effect on each input, and a year's total.

streamavg does a year of 15-minute intervals. GTC and uncertainties do the first day, and are scaled by the
number of intervals. Each interval's value and uncertainty are read, and so are the total's.
"""

import asyncio
import gc
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import m2
from benchmarks.measuring import STREAMAVG, best_of, process, show

YEAR, DAY = 365 * 96, 96
START, STEP = np.datetime64("2025-01-01", "ns"), np.timedelta64(15, "m")
EFFECTS = '[{ name = "meter", percent = 1 }, { name = "noise", percent = 2, correlation = "random" }]'
MODEL = "".join(f'[tags.{name}]\nmethod = "step"\nuncertainty = {EFFECTS}\n' for name in m2.INPUTS)
MODEL += f'[variables.y]\nformula = "{m2.formula()}"\ntotal = "h"\n'


def by_peer(library: str, readings: np.ndarray) -> tuple[list[float], float, float]:
    """Returns each interval's uncertainty, the total, and the total's uncertainty, as another library finds
    them.
    """
    if library == "GTC":
        from GTC import uncertainty, value
        from GTC import ureal as number
    else:
        from uncertainties import nominal_value as value
        from uncertainties import std_dev as uncertainty
        from uncertainties import ufloat as number
    formula, meters = compile(m2.formula(), "M2", "eval"), [number(0, 0.01) for _ in m2.INPUTS]
    results = [
        eval(
            formula,
            {
                name: x * (1 + meter + number(0, 0.02))
                for name, x, meter in zip(m2.INPUTS, row, meters, strict=True)
            },
        )
        for row in readings.tolist()
    ]
    each, total = [uncertainty(y) for y in results], sum(results) / 4
    return each, value(total), uncertainty(total)


def in_memory(readings: np.ndarray) -> None:
    from benchmarks.in_memory import model_in_memory, work_on
    from streamavg.core.samples import Samples

    times = (START + STEP * np.arange(YEAR + 1)).astype(np.int64)
    samples = {
        name: Samples.of(times[:-1], column.copy())
        for name, column in zip(m2.INPUTS, readings.T, strict=True)
    }
    model = model_in_memory(MODEL)

    async def rows(period: str, count: int) -> list[dict]:
        work = work_on(model, ["y"], samples, int(times[0]), int(times[count]))
        return [row async for batch in work.rows(period) for row in batch]

    # A total's summary holds each interval's uncertainty on its way, for the budget's shortcuts.
    seconds, _ = best_of(3, lambda: asyncio.run(rows("all", YEAR)))
    (day,) = asyncio.run(rows("all", DAY))
    each = [row["uncertainty"] for row in asyncio.run(rows("unit", DAY))]
    for library in ("GTC", "uncertainties"):
        peer_seconds, (peer_each, *total) = best_of(
            3, lambda library=library: by_peer(library, readings[:DAY])
        )
        np.testing.assert_allclose(
            [*each, day["total"], day["total_uncertainty"]], [*peer_each, *total], rtol=1e-9
        )
        ours, theirs = seconds / YEAR * 1e6, peer_seconds / DAY * 1e6
        measured = f"{ours:.1f} µs an interval against {library}'s {theirs:.0f} µs, {theirs / ours:.0f} times"
        if library == "GTC":
            show("M2 for a year, from samples in memory", measured)
        else:
            print(f"  and {measured}")


def as_processes(readings: np.ndarray, folder: Path) -> None:
    import polars as pl

    frame = pl.DataFrame(
        {"time": START + STEP * np.arange(YEAR), **dict(zip(m2.INPUTS, readings.T, strict=True))}
    )
    frame.write_parquet(folder / "samples.parquet")
    (model := folder / "m2.toml").write_text(
        MODEL + '[sources.export]\nkind = "file"\npath = "samples.parquet"\n'
    )
    compute = [*STREAMAVG, "compute", model, "--variable", "y", "--period", "all", "--format", "json"]
    ours = min(process(*compute) for _ in range(3))
    (day,) = json.loads(process(*compute, "--to", "2025-01-02").output)
    peer = [sys.executable, "-m", "benchmarks.formula", folder / "samples.parquet"]
    one, four = process(*peer, DAY), process(*peer, 4 * DAY)
    np.testing.assert_allclose([day["total"], day["total_uncertainty"]], json.loads(one.output), rtol=1e-9)
    # Its start-up counts once. Its sums slow down as they grow, so this flatters it.
    theirs = one.seconds + (four.seconds - one.seconds) / (3 * DAY) * (YEAR - DAY)
    measured = (
        f"{ours.seconds:.2f} s against GTC's {theirs:.0f} s (scaled), {theirs / ours.seconds:.0f} times"
    )
    show("M2 for a year, a whole process from Parquet", measured)


def main() -> None:
    readings = m2.readings(YEAR)
    in_memory(readings)
    with tempfile.TemporaryDirectory() as folder:
        as_processes(readings, Path(folder))


if __name__ == "__main__":
    # As in the streamavg command. The peers, which make far more objects, gain the most from it.
    gc.set_threshold(200_000, 20, 20)
    if sys.argv[1:]:
        import polars as pl

        path, intervals = sys.argv[1:]
        first_readings = pl.read_parquet(path).drop("time").head(int(intervals)).to_numpy()
        _, total, uncertainty = by_peer("GTC", first_readings)
        print(json.dumps([total, uncertainty]))
    else:
        main()
