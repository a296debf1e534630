"""Reads the samples of a few tags, for the analyses that unit averages cannot serve."""

from collections.abc import Sequence
from typing import NamedTuple

from streamavg.core.arrays import Ints
from streamavg.core.averaging.active_time import ALWAYS_ACTIVE, inactive_times
from streamavg.core.averaging.segments import Segments, segments_of
from streamavg.core.samples import Samples
from streamavg.core.times import DAY
from streamavg.engine.open_sources import Sources
from streamavg.engine.sample_reader import SampleReader
from streamavg.errors import InputError
from streamavg.model.checked_model import Model

MOST_SAMPLES = 10_000_000


class TooManySamplesError(InputError):
    """A tag has more samples in the range than can be held in memory at once."""


class Sampled(NamedTuple):
    """The samples of one tag as segments, and the times in which it is inactive."""

    segments: Segments
    inactive: Ints


class TagReader:
    """Reads whole ranges of samples into memory."""

    def __init__(self, model: Model, sources: Sources, now: int) -> None:
        self._tags, self._now = model.tags, now
        self._readers = {name: SampleReader(source, model.tags) for name, source in sources.items()}

    async def read(self, names: Sequence[str], start: int, end: int) -> dict[str, Sampled]:
        """Returns the samples of each tag. The tags that their `active_when` names are read too."""
        conditions = {name: self._tags[name].rules.active_when for name in names}
        wanted = {*names, *(condition.tag for condition in conditions.values() if condition)}
        segments = {n: segments_of(await self._samples(n, start, end), self._tags[n].rules) for n in wanted}
        return {
            name: Sampled(segments[name], inactive_times(segments[when.tag], when) if when else ALWAYS_ACTIVE)
            for name, when in conditions.items()
        }

    async def _samples(self, name: str, start: int, end: int) -> Samples:
        """Returns the samples of a range with their neighbours.

        It reads a week at a time, so that too many samples are refused before they fill the memory.
        """
        parts: list[Samples] = []
        for first in range(start, end, 7 * DAY):
            last = min(first + 7 * DAY, end)
            read = await self._readers[self._tags[name].source].read([name], first, last, self._now)
            for failure in read.failures.values():
                raise failure
            parts.append(
                read.samples[name].between(first * (first > start), last if last < end else 2**63 - 1)
            )
            if sum(map(len, parts)) > MOST_SAMPLES:
                raise TooManySamplesError(
                    f"{name} has more than {MOST_SAMPLES:,} samples in that range; narrow it with --from and --to"
                )
        return Samples.concatenate(parts)
