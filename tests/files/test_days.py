"""Samples that lie far from the rest, and the temporary folder of a process that was killed."""

import subprocess
import sys
import tempfile

import pytest
from structlog.testing import capture_logs

from streamavg_adapters.files.spool_folder import SpoolFolder
from tests.files.reading import at, open_source

ONE_DAY = [f"2026-03-01 {hour:02}:30" for hour in range(24)]


async def extent_of(exports, times):
    source = open_source(exports.save("time,x\n" + "".join(f"{time},1\n" for time in times)), ["x"])
    with capture_logs() as logs:
        extent = await source.extent()
    await source.close()
    return extent, [entry["event"] for entry in logs if "years from the rest" in entry["event"]]


@pytest.mark.parametrize(
    "strays",
    [
        ["1970-01-01 00:05"],
        ["2000-01-01 00:00", "2106-02-07 06:28"],
        ["1970-01-01 00:05", "1980-01-06 00:00"],
    ],
)
async def test_strays_are_named_and_left_out_of_the_range(exports, strays):
    extent, (warning,) = await extent_of(exports, ONE_DAY + strays)
    assert extent == (at(ONE_DAY[0]), at(ONE_DAY[-1]))
    assert f"{len(strays)} sample(s)" in warning and strays[0][:10] in warning


@pytest.mark.parametrize(
    "times",
    [
        [f"{year}-01-01 00:00" for year in range(1990, 2026, 2)],
        [time.replace("2026", "2016") for time in ONE_DAY[:3]] + ONE_DAY,
        ["2025-02-28 00:00", *ONE_DAY],
    ],
    ids=["rare readings", "too many to be strays", "a year apart"],
)
async def test_samples_that_may_be_meant_stay_in_the_range(exports, times):
    assert await extent_of(exports, times) == ((at(times[0]), at(times[-1])), [])


def test_the_folder_of_a_killed_process_is_removed_and_one_in_use_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    in_use = SpoolFolder()
    (own,) = tmp_path.iterdir()
    dies = (
        f"import os, tempfile; tempfile.tempdir = {str(tmp_path)!r}\n"
        "from streamavg_adapters.files.spool_folder import SpoolFolder\n"
        "folder = SpoolFolder(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", dies], check=True)
    assert len(list(tmp_path.iterdir())) == 2
    SpoolFolder().remove()
    assert list(tmp_path.iterdir()) == [own]
    in_use.remove()


async def test_a_tenth_of_the_samples_may_be_strays(exports):
    extent, _ = await extent_of(exports, ["1970-01-01 00:05", *ONE_DAY[:9]])
    assert extent[0] == at(ONE_DAY[0])
