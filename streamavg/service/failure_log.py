"""Keeps a source's failures in its health. A lasting failure is logged when it begins and when it ends."""

from collections.abc import Mapping, Sequence
from itertools import islice

import structlog

from streamavg.core.times import format_instant
from streamavg.engine.data_warnings import listed
from streamavg.engine.tag_block import TagBlock
from streamavg.model.checked_model import Model
from streamavg.service.health import SourceHealth

log = structlog.get_logger()

_MOST_LINES_AT_ONCE = 20


class FailureLog:
    """The failures of one source."""

    def __init__(self, model: Model, source: str, health: SourceHealth) -> None:
        self._model, self._source, self._health = model, source, health

    def note_first_reading(self, block: TagBlock) -> None:
        """Takes note of which tags could be read for the first time, and which could not."""
        failures = self._health.failures
        if recovered := [name for name in block.averages if failures.pop(name, None)]:
            log.info("reading works again", source=self._source, tags=listed(recovered))
        new = {
            name: str(error)
            for name, error in block.failures.items()
            if self._model.tags[name].source == self._source and failures.get(name) != str(error)
        }
        failures.update(new)
        self._warn("reading failed and will be tried again", new)

    def note_rereading(self, block: TagBlock, failing_since: Mapping[str, int | None]) -> None:
        """Takes note of a later reading. A tag fails for as long as any of its past time does."""
        failures, new, recovered = self._health.reread_failures, {}, []
        for name, since in failing_since.items():
            if since is None and name in failures:
                del failures[name]
                recovered.append(name)
            elif since is not None and name in block.failures:
                message = f"from {format_instant(since, self._model.calendar.zone)}: {block.failures[name]}"
                if name not in failures:
                    new[name] = message
                failures[name] = message
        if recovered:
            log.info("reading past time works again", source=self._source, tags=listed(recovered))
        self._warn("past time could not be read and will be tried again; the rest goes on", new)

    def note_faults(self, faults: Sequence[str]) -> None:
        """Takes note of the parts of the source that are left out, such as a file that is not understood."""
        for fault in [fault for fault in faults if fault not in self._health.faults][:_MOST_LINES_AT_ONCE]:
            log.warning(
                "a part of the source cannot be read and is left out", source=self._source, error=fault
            )
        if self._health.faults and not faults:
            log.info("all of the source can be read again", source=self._source)
        self._health.faults = list(faults)

    def _warn(self, event: str, failures: Mapping[str, str]) -> None:
        by_message: dict[str, list[str]] = {}
        for name, message in failures.items():
            by_message.setdefault(message, []).append(name)
        for message, names in islice(by_message.items(), _MOST_LINES_AT_ONCE):
            log.warning(event, source=self._source, tags=listed(names), error=message)
