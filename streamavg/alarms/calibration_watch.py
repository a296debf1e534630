"""The alarm on an overdue calibration."""

from collections.abc import Iterator, Mapping
from typing import cast

from streamavg.alarms.watch import AlarmChange, Present, Watch
from streamavg.model.alarms.checked import AlarmRule
from streamavg.model.alarms.schema import CalibrationDueTable
from streamavg.model.parse_time import instant_of
from streamavg.model.schema import TagTable
from streamavg.store.alarm_log import AlarmEvent
from streamavg.store.store import Store

_DATE = "%Y-%m-%d"


class CalibrationWatch(Watch[CalibrationDueTable]):
    """Judges by the clock alone. A calibration that is planned for later does not count yet."""

    def __init__(self, rule: AlarmRule, store: Store) -> None:
        super().__init__(rule, store)
        # By tag, and then by the start of each of its versions.
        self._calibrations = {name: self._dates_of(name) for name in rule.subjects}

    def _dates_of(self, name: str) -> dict[int, list[int]]:
        """Returns the calibrations of each version. A new meter is due as if it was calibrated when it was fitted."""
        dates: dict[int, list[int]] = {}
        fitted: list[int] = []
        for change in self.model.declarations.versions(name):
            fitted = [change.since] if change.replaced else fitted
            own = [instant_of(one, self.model.calendar) for one in cast(TagTable, change.table).calibrations]
            dates[change.since] = own if any(date <= change.since for date in own) else [*fitted, *own]
        return dates

    def changes(self, present: Present, active: Mapping[str, AlarmEvent]) -> Iterator[AlarmChange]:
        for name, calibrations in self._calibrations.items():
            version = self.model.tags[name].at(present.now)
            if not version.in_service:
                if name in active:
                    yield AlarmChange(name, f"{name} is out of service, so it needs no calibration")
                continue
            last = max((one for one in calibrations[version.since] if one <= present.now), default=None)
            if last is None or (present.now > last + self.table.every) == (name in active):
                continue
            due = last + self.table.every
            done_on, due_on = self.on_clock(last, _DATE), self.on_clock(due, _DATE)
            if name in active:
                yield AlarmChange(name, f"{name} was calibrated on {done_on}, and is next due on {due_on}")
            else:
                yield AlarmChange(
                    name, f"The calibration of {name} was due on {due_on}; the last was on {done_on}", due
                )
