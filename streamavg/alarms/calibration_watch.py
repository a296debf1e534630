"""The alarm on an overdue calibration."""

from collections.abc import Iterator, Mapping
from typing import cast

from streamavg.alarms.watch import Change, Present, Watch
from streamavg.model.alarms.checked import AlarmRule
from streamavg.model.alarms.schema import CalibrationTable
from streamavg.model.parse_time import instant_of
from streamavg.model.schema import TagTable
from streamavg.store.alarm_log import AlarmEvent
from streamavg.store.store import Store

_DATE = "%Y-%m-%d"


class CalibrationWatch(Watch[CalibrationTable]):
    """Judges by the clock alone. A calibration that is planned for later does not count yet."""

    def __init__(self, rule: AlarmRule, store: Store) -> None:
        super().__init__(rule, store)
        calendar, tables = self.model.calendar, self.model.declarations.tables
        self._calibrations = {
            name: [instant_of(moment, calendar) for moment in cast(TagTable, tables[name]).calibrations]
            for name in rule.subjects
        }

    def changes(self, present: Present, active: Mapping[str, AlarmEvent]) -> Iterator[Change]:
        for name, calibrations in self._calibrations.items():
            last = max((one for one in calibrations if one <= present.now), default=None)
            if last is None or (present.now > last + self.table.every) == (name in active):
                continue
            due = last + self.table.every
            done_on, due_on = self.on_clock(last, _DATE), self.on_clock(due, _DATE)
            if name in active:
                yield Change(name, f"{name} was calibrated on {done_on}, and is next due on {due_on}")
            else:
                yield Change(
                    name, f"The calibration of {name} was due on {due_on}; the last was on {done_on}", due
                )
