"""The alarms on networks: balances that fail the global test, and a meter that drifts."""

from collections.abc import Iterator, Mapping

from streamavg.alarms.row_watch import RowWatch, verdicts_of
from streamavg.alarms.watch import AlarmChange, Present, Watch
from streamavg.core.arrays import Ints
from streamavg.core.balances.drift import DAYS_SEARCHED
from streamavg.core.times import DAY
from streamavg.engine.network_drift import DriftSearch
from streamavg.model.alarms.checked import AlarmRule
from streamavg.model.alarms.schema import BalanceTable, DriftTable
from streamavg.store.alarm_log import AlarmEvent
from streamavg.store.reading.network_spans import NetworkSpans
from streamavg.store.row_grid import RowGrid
from streamavg.store.store import Store

# A drift near its floor comes and goes. So the alarm clears only when none has been found for so many days.
_QUIET_DAYS = 7


class BalanceWatch(RowWatch[BalanceTable]):
    """Judges the global test of each period that has ended."""

    def __init__(self, rule: AlarmRule, store: Store) -> None:
        super().__init__(rule, store)
        self.period, self.wait = self.table.period, self.table.wait

    def verdicts(self, rows: RowGrid, is_active: bool) -> Ints:
        return verdicts_of(rows["balance_status"] == "failed", rows["balance_status"] == "passed")

    def time_needed(self, subject: str, is_active: bool) -> int:
        return self.table.clear_after if is_active else self.table.after

    def message(self, rows: RowGrid, place: tuple[int, int], is_active: bool) -> str:
        name, when = rows.names[place[0]], self.when(rows, place)
        if is_active:
            return f"The balances of {name} hold again {when}"
        return f"{name} {when}: {rows['reason'][place]}"


class DriftWatch(Watch[DriftTable]):
    """Searches the last year of each network once a day. So a restart and late data need no care."""

    def __init__(self, rule: AlarmRule, store: Store) -> None:
        super().__init__(rule, store)
        self._judged_to: dict[str, int] = {}

    def changes(self, present: Present, active: Mapping[str, AlarmEvent]) -> Iterator[AlarmChange]:
        for name in self.rule.subjects:
            if name not in present.up_to_date:
                continue
            end = self.model.calendar.period_at("day", present.up_to_date[name] - self.table.wait)[0]
            if end != self._judged_to.get(name):
                self._judged_to[name] = end
                if change := self._change(name, end, name in active):
                    yield change

    def _change(self, name: str, end: int, is_active: bool) -> AlarmChange | None:
        network = self.model.networks[name]
        search, quiet_days = DriftSearch(self.model, network), 0
        with self.store.reading() as session:
            spans = NetworkSpans(session, network)
            first = max(end - DAYS_SEARCHED * DAY, spans.extent.start if spans.extent else end)
            start = self.model.calendar.period_at("day", first)[0]
            for day in spans.each("day", start, end) if start < end else ():
                quiet_days = 0 if search.add(day.summary) else quiet_days + 1
        if not is_active and (drift := search.test.found):
            return AlarmChange(name, f"In {name}, {search.described(drift)}", drift.onset)
        if is_active and quiet_days >= _QUIET_DAYS:
            return AlarmChange(name, f"No meter of {name} has shown a drift for {_QUIET_DAYS} days")
        return None
