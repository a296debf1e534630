"""The averages of some tags on one block of intervals, with what went wrong in reading them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from streamavg.core.arrays import Ints
from streamavg.core.averages import Averages
from streamavg.core.averaging.splicing import spliced
from streamavg.core.corrections.timeline import Timelines
from streamavg.engine.sample_presence import SamplePresence
from streamavg.engine.totalisation_days import intervals_of
from streamavg.errors import StreamavgError


@dataclass
class TagBlock:
    """The averages of some tags on the intervals between `edges`."""

    edges: Ints
    averages: dict[str, Averages] = field(default_factory=dict)
    # For each tag: its own, and then that of each switch, by their names.
    presence: dict[str, dict[str, SamplePresence]] = field(default_factory=dict)
    failures: dict[str, StreamavgError] = field(default_factory=dict)
    unsettled: dict[str, list[int]] = field(default_factory=dict)
    # If the edges cut a day that has ended, this holds the whole days of the tags that are read by day.
    days: "TagBlock | None" = None
    # The corrections that are in the averages, and the averages without them of each tag that they may change.
    corrections: Timelines = field(default_factory=dict)
    uncorrected: dict[str, Averages] = field(default_factory=dict)

    @property
    def start(self) -> int:
        return int(self.edges[0])

    @property
    def end(self) -> int:
        return int(self.edges[-1])

    def raise_any_failure(self) -> None:
        for failure in self.failures.values():
            raise failure

    def take_stretches(self, stretches: Sequence["TagBlock"]) -> None:
        """Adds the tags of blocks that follow one another and fill this one. A tag fails if it does in any of them."""
        for stretch in stretches:
            self.failures |= stretch.failures
            for name, starts in stretch.unsettled.items():
                self.unsettled.setdefault(name, []).extend(starts)
        if len(stretches) == 1:
            self.averages |= stretches[0].averages
            self.presence |= stretches[0].presence
            return
        for name in [
            name for name in stretches[0].averages if all(name in one.averages for one in stretches)
        ]:
            self.averages[name] = spliced([one.averages[name] for one in stretches])
            for tag in dict.fromkeys(tag for one in stretches for tag in one.presence.get(name, ())):
                self.presence.setdefault(name, {})[tag] = SamplePresence.concatenate(
                    [
                        one.presence[name].get(tag) or SamplePresence.not_read(len(one.edges) - 1)
                        for one in stretches
                    ]
                )

    def take_part_of(self, days: "TagBlock") -> None:
        """Adds the tags of a block of whole days, cut to this block's intervals."""
        self.days, part = days, intervals_of(self.edges, days.edges)
        self.averages |= {name: averages.sliced(part) for name, averages in days.averages.items()}
        self.presence |= {
            name: {tag: one.sliced(part) for tag, one in own.items()} for name, own in days.presence.items()
        }
        self.failures |= days.failures
        for name, starts in days.unsettled.items():
            self.unsettled[name] = [start for start in starts if start < self.end]
