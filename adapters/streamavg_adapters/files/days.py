"""What an export holds for each day: how many samples, and a checksum of them. Days are those of UTC."""

import zlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from streamavg.core.times import DAY
from streamavg_adapters.tables.spool import Track, windows

# Samples are strays if they lie further than this from the rest, and are at most this part of all.
STRAY_GAP = 366 * DAY
_MOST_STRAYS = 0.1


class Day(NamedTuple):
    """The samples of one day."""

    samples: int
    checksum: int


def days_of(tracks: Iterable[tuple[str, Track]]) -> dict[int, Day]:
    """Returns the days of the tracks, by their start. Each track comes with its address."""
    days: dict[int, Day] = {}
    for address, track in tracks:
        counts: dict[int, int] = {}
        checksums: dict[int, int] = {}
        for window in windows(track):
            samples = track.read(*window)
            records = np.rec.fromarrays([samples.times, samples.values, samples.quality])
            starts, firsts = np.unique(samples.times // DAY * DAY, return_index=True)
            for day, own in zip(starts.tolist(), np.split(records, firsts[1:]), strict=False):
                counts[day] = counts.get(day, 0) + len(own)
                checksums[day] = zlib.crc32(own.tobytes(), checksums.get(day, zlib.crc32(address.encode())))
        for day, count in counts.items():
            before = days.get(day, Day(0, 0))
            # A sum does not depend on the order of the tags.
            days[day] = Day(before.samples + count, before.checksum + checksums[day])
    return days


def combined(files: Iterable[Mapping[int, Day]]) -> dict[int, Day]:
    """Returns the days of several files. Their order counts, as the later file is used where they overlap."""
    days: dict[int, Day] = {}
    for file in files:
        for day, own in file.items():
            before = days.get(day, Day(0, 0))
            checksum = zlib.crc32(own.checksum.to_bytes(8), before.checksum)
            days[day] = Day(before.samples + own.samples, checksum)
    return days


def without_strays(days: Mapping[int, Day]) -> list[int]:
    """Returns the days in order, without the few that lie years from the rest, as after a clock was reset."""
    groups: list[list[int]] = []
    for day in sorted(days):
        if not groups or day - groups[-1][-1] > STRAY_GAP:
            groups.append([])
        groups[-1].append(day)
    counts = [sum(days[day].samples for day in group) for group in groups]
    first, last, allowed = 0, len(groups) - 1, _MOST_STRAYS * sum(counts)
    while first < last and (fewer := min(counts[first], counts[last])) <= allowed:
        first, last = (first + 1, last) if counts[first] == fewer else (first, last - 1)
        allowed -= fewer
    start, end = groups[first][0], groups[last][-1]
    # Rare readings are far apart too, but they lie no further out than the rest is long.
    near = [group for group in groups if max(start - group[-1], group[0] - end) <= end - start]
    return [day for group in near for day in group]
