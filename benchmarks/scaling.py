"""Time and memory at ten times the range and at ten times the tags, and the size of the store."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import STREAMAVG, process

START = np.datetime64("2025-01-01", "ms")
EFFECTS = '[{ name = "meter", percent = 1 }, { name = "noise", percent = 2, correlation = "random" }]'


def model_text(tags: int, source: str) -> str:
    """Returns a model whose tags have a systematic and a random effect, with a sum of every ten tags."""
    text = [f"[sources.history]\n{source}"]
    text += [f'[tags.t{tag}]\nunit = "kg/h"\ntotal = "kg"\nuncertainty = {EFFECTS}' for tag in range(tags)]
    for first in range(0, tags, 10):
        formula = " + ".join(f"t{tag}" for tag in range(first, min(first + 10, tags)))
        text.append(f'[variables.all{first}]\nformula = "{formula}"\nunit = "kg/h"\ntotal = "t"')
    return "\n".join(text)


def samples(tags: int, days: int, seconds_between_samples: int) -> pl.DataFrame:
    # A range that is too long to have ended by now begins earlier.
    first = START - np.timedelta64(days if days > 700 else 0, "D")
    times = first + np.arange(0, days * 86400, seconds_between_samples).astype("timedelta64[s]")
    rng = np.random.default_rng(0)
    return pl.DataFrame({"time": times, **{f"t{tag}": rng.normal(100, 5, len(times)) for tag in range(tags)}})


def write_plant(folder: Path, tags: int, days: int, seconds_between_samples: int = 60) -> Path:
    samples(tags, days, seconds_between_samples).write_parquet(
        folder / "samples.parquet", row_group_size=50_000
    )
    (model := folder / "model.toml").write_text(model_text(tags, 'kind = "file"\npath = "samples.parquet"'))
    return model


def main() -> None:
    print("A sample a minute from Parquet, 15-minute intervals")
    print("command   tags  days  seconds    MB  store, MB a quantity and year")
    for command, options, sizes in (
        ("compute", ["--period=month"], [(20, 70), (20, 700), (20, 7000), (200, 70)]),
        ("backfill", [], [(10, 70), (10, 700), (100, 70)]),
    ):
        for tags, days in sizes:
            with tempfile.TemporaryDirectory() as folder:
                model = write_plant(Path(folder), tags, days)
                done, store = process(*STREAMAVG, command, model, *options), model.with_suffix(".db")
                size = (
                    f"{store.stat().st_size / 1e6 / (1.1 * tags) / (days / 365):5.1f}"
                    if store.exists()
                    else ""
                )
            print(f"{command:9}{tags:5}{days:6}{done.seconds:9.1f}{done.megabytes:6.0f}  {size}", flush=True)


if __name__ == "__main__":
    main()
