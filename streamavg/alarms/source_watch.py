"""The alarm on a source that cannot be read.

It is judged by the read positions in the store. So it also finds a reading that hangs, and the daemon of another
part that has stopped.
"""

from collections.abc import Iterator, Mapping

from streamavg.alarms.watch import AlarmChange, Present, Watch
from streamavg.engine.data_warnings import listed
from streamavg.model.alarms.checked import AlarmRule
from streamavg.model.alarms.schema import SourceTable
from streamavg.store.alarm_log import AlarmEvent
from streamavg.store.store import Store

_NO_REASON = "it does not answer, or the daemon that reads it has stopped"


class SourceWatch(Watch[SourceTable]):
    """Raises when a tag is due and has not moved on for `after`, and clears when all have caught up."""

    def __init__(self, rule: AlarmRule, store: Store) -> None:
        super().__init__(rule, store)
        self._tags = {
            source: [name for name, tag in self.model.tags.items() if tag.source == source]
            for source in rule.subjects
        }
        # For each tag that is overdue: its position, and when that was first seen to be overdue.
        self._waiting: dict[str, tuple[int, int]] = {}

    def variable_of(self, subject: str) -> None:
        return None

    def changes(self, present: Present, active: Mapping[str, AlarmEvent]) -> Iterator[AlarmChange]:
        due, now = self.model.calendar.floor(present.now - self.model.lateness), present.now
        waited, self._waiting = self._waiting, {}
        for source, tags in self._tags.items():
            overdue = [name for name in tags if present.read_to.get(name, 0) < due]
            for name in overdue:
                position, before = present.read_to.get(name, 0), waited.get(name)
                self._waiting[name] = before if before and before[0] == position else (position, now)
            stalled = [name for name in overdue if now - self._waiting[name][1] >= self.table.after]
            if source not in active and stalled:
                since = min(present.read_to.get(name, self._waiting[name][1]) for name in stalled)
                yield AlarmChange(source, self._message(source, stalled, present), since)
            elif source in active and not stalled and _are_read(tags, present):
                yield AlarmChange(source, f"The source {source} is read again, and has caught up")

    def _message(self, source: str, stalled: list[str], present: Present) -> str:
        reason = next((present.failures[name] for name in stalled if name in present.failures), _NO_REASON)
        if len(stalled) == len(self._tags[source]):
            return f"The source {source} is down, so its tags get no rows and no alarms: {reason}"
        return f"The source {source} cannot be read for {listed(stalled)}: {reason}"


def _are_read(tags: list[str], present: Present) -> bool:
    return all(name in present.up_to_date and name not in present.failures for name in tags)
