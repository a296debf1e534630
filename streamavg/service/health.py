"""How the daemon is doing, for outputs to show."""

from dataclasses import dataclass, field


@dataclass
class SourceHealth:
    """The state of one source."""

    # The end of the latest interval that all its working tags have been read for; None before the first read.
    position: int | None = None
    # It is true while those tags have been read for all the intervals that are due.
    caught_up: bool = False
    # For each tag whose new time cannot be read, the latest reason.
    failures: dict[str, str] = field(default_factory=dict)
    tags: int = 0
    # For each tag that has past time which cannot be read, where that begins and the latest reason.
    reread_failures: dict[str, str] = field(default_factory=dict)
    # One message for each part of the source that is left out, such as a file that is not understood.
    faults: list[str] = field(default_factory=list)

    @property
    def is_up(self) -> bool:
        """It is true while at least one tag can be read."""
        return self.position is not None and len(self.failures) < self.tags


@dataclass
class OutputHealth:
    """The state of one output."""

    # The sequence number of the last row that it has dealt with.
    position: int = 0
    failure: str | None = None
    # The number of rows and alarms that the receiver would not take, and that were set aside.
    refused: int = 0
    # Alarms are delivered apart from rows, so they fail apart.
    alarm_failure: str | None = None

    @property
    def any_failure(self) -> str | None:
        """The reason why rows or alarms cannot be delivered."""
        return self.failure or self.alarm_failure


@dataclass
class Health:
    """The state of a daemon's sources and outputs, by name."""

    sources: dict[str, SourceHealth] = field(default_factory=dict)
    outputs: dict[str, OutputHealth] = field(default_factory=dict)

    @property
    def is_ready(self) -> bool:
        """It is true while every source answers, the results are up to date, and every output delivers."""
        return not self.troubles

    @property
    def troubles(self) -> list[str]:
        """The reasons for not being ready. They hold no names, as anyone may ask for them."""
        sources, troubles = self.sources.values(), []
        if not all(source.is_up for source in sources):
            troubles.append("a source has not answered")
        elif not all(source.caught_up for source in sources):
            troubles.append("the results are catching up")
        if any(source.reread_failures or source.faults for source in sources):
            troubles.append("a part of a source's data cannot be read")
        if any(output.any_failure for output in self.outputs.values()):
            troubles.append("an output is down")
        return troubles
