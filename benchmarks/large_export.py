"""Time and peak memory to read a large export, beside polars reading the same file whole.

python -m benchmarks.large_export [MEGABYTES ...] [--kind long|local|wide|parquet] [--no-peer]

Each reading runs in a process of its own. Needs a POSIX system, and twice the size in temporary space.
"""

import argparse
import asyncio
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from streamavg.core.times import DAY, HOUR, SECOND
from streamavg.engine.source import SourceContext, SourceTag
from streamavg_adapters.files.settings import FileSourceSettings

START = 1_704_067_200 * SECOND
TAG_COUNTS = {"long": 20, "local": 20, "wide": 100, "parquet": 100}


def tag_names(kind: str) -> list[str]:
    return [f"FT{number:03}" for number in range(TAG_COUNTS[kind])]


def block(kind: str, number: int) -> pl.DataFrame:
    """Returns a million samples. Those of one tag are ten seconds apart."""
    names = tag_names(kind)
    rows = 1_000_000 // len(names)
    instants = START + (number * rows + np.arange(rows)) * 10 * SECOND
    times = pl.Series("time", instants).cast(pl.Datetime("ns", "UTC"))
    values = np.random.default_rng(number).normal(800, 50, (rows, len(names))).round(4)
    if kind == "local":
        times = times.dt.convert_time_zone("Europe/Berlin").dt.to_string("%d.%m.%Y %H:%M:%S")
    elif kind != "parquet":
        times = times.dt.to_string("%Y-%m-%dT%H:%M:%SZ")
    if kind in ("wide", "parquet"):
        return pl.DataFrame(values, names).insert_column(0, times)
    repeated = times.gather(np.arange(rows).repeat(len(names)))
    return pl.DataFrame({"time": repeated, "tag": names * rows, "value": values.ravel(), "quality": "good"})


def write(path: Path, kind: str, megabytes: int) -> None:
    """Writes an export of about this size, and prints the number of samples and their sum."""
    count, total, size, blocks = 0, 0.0, 0, []
    with path.open("wb") as stream:
        while size < megabytes * 1e6:
            frame = block(kind, count)
            total += frame.select(pl.selectors.float()).to_numpy().sum()
            if kind == "parquet":
                blocks.append(frame)
                size += 8_000_000
            else:
                german = kind == "local"
                frame.write_csv(
                    stream, include_header=not count, separator=",;"[german], decimal_comma=german
                )
                size = stream.tell()
            count += 1
        if blocks:
            pl.concat(blocks).write_parquet(stream)
    print(f"{kind}, {path.stat().st_size / 1e6:.0f} MB: {count * 1_000_000} samples, sum {total:.9e}")


async def read_by_days(path: Path, kind: str) -> str:
    names = tag_names(kind)
    tags = [SourceTag(name, name, "linear", HOUR) for name in names]
    context = SourceContext("export", tags, ZoneInfo("Europe/Berlin"), HOUR, 0, path.parent)
    source = FileSourceSettings(kind="file", path=path).open(context)
    first, last = await source.extent()
    count, total = 0, 0.0
    for start in range(first, last + 1, DAY):
        for samples in (await source.read(names, start, start + DAY)).values():
            count, total = count + len(samples.in_order()), total + samples.values.sum()
    await source.close()
    return f"{count} samples, sum {total:.9e}"


def read_whole(path: Path, kind: str) -> str:
    if kind == "parquet":
        frame = pl.read_parquet(path)
    else:
        german = kind == "local"
        frame = pl.read_csv(path, separator=",;"[german], decimal_comma=german)
        layout = "%d.%m.%Y %H:%M:%S" if german else "%Y-%m-%dT%H:%M:%SZ"
        frame = frame.with_columns(pl.col("time").str.to_datetime(layout))
    return f"sum {sum(frame.select(pl.selectors.float().sum()).row(0)):.9e}"


def measure(reader: str, path: Path, kind: str) -> None:
    began, busy = time.perf_counter(), time.process_time()
    found = asyncio.run(read_by_days(path, kind)) if reader == "streamavg" else read_whole(path, kind)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )
    seconds = f"{time.perf_counter() - began:5.1f} s, processor {time.process_time() - busy:5.1f} s"
    print(f"  {reader:<9} {seconds}, peak {peak:5.0f} MB, {found}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("megabytes", type=int, nargs="*", default=[100, 1000])
    parser.add_argument("--kind", choices=TAG_COUNTS, default="long")
    parser.add_argument("--no-peer", action="store_true")
    parser.add_argument("--step", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.step:
        step, path = options.step[0], Path(options.step[1])
        return (
            write(path, options.kind, *options.megabytes)
            if step == "write"
            else measure(step, path, options.kind)
        )
    for megabytes in options.megabytes:
        with tempfile.TemporaryDirectory() as folder:
            for step in ("write", "streamavg", "polars")[: 3 - options.no_peer]:
                command = [
                    __file__,
                    str(megabytes),
                    "--kind",
                    options.kind,
                    "--step",
                    step,
                    f"{folder}/export",
                ]
                subprocess.run([sys.executable, *command], check=True)
    return None


if __name__ == "__main__":
    main()
