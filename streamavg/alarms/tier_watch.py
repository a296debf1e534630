"""The alarm on a CO₂ tier that the year so far would miss. The verdict is the report's own."""

from collections.abc import Iterator, Mapping
from typing import Any

from streamavg.alarms.watch import AlarmChange, Present, Watch
from streamavg.core.times import DAY
from streamavg.model.alarms.checked import AlarmRule
from streamavg.model.alarms.schema import TierTable
from streamavg.model.emissions.checked import Stream
from streamavg.reporting.numbers import percent
from streamavg.reporting.verdicts import tier_verdict
from streamavg.store.alarm_log import AlarmEvent
from streamavg.store.store import Store

# To clear, the tier must also have been met a day and two days ago. A stream at its limit would chatter otherwise.
_EARLIER_CHECKS = (DAY, 2 * DAY)


class TierWatch(Watch[TierTable]):
    """Judges each stream once an hour, from the start of the year to the last full hour."""

    def __init__(self, rule: AlarmRule, store: Store) -> None:
        super().__init__(rule, store)
        assert self.model.emissions
        self._streams = {one.name: one for one in self.model.emissions.streams if one.name in rule.subjects}
        self._judged_to: dict[str, int] = {}

    def variable_of(self, subject: str) -> str:
        return self._streams[subject].judged

    def changes(self, present: Present, active: Mapping[str, AlarmEvent]) -> Iterator[AlarmChange]:
        for name, stream in self._streams.items():
            if stream.judged not in present.up_to_date:
                continue
            end = self.model.calendar.period_at("hour", present.up_to_date[stream.judged])[0]
            if end != self._judged_to.get(name):
                self._judged_to[name] = end
                if change := self._change(stream, end, active.get(name), present.now):
                    yield change

    def _change(self, stream: Stream, end: int, raised: AlarmEvent | None, now: int) -> AlarmChange | None:
        year = self.model.calendar.period_at("year", end - 1)[0]
        if raised and raised.since <= year:
            return AlarmChange(stream.name, f"A new year has begun for {stream.name}")
        extent = self.store.extent([stream.judged])
        start = max(year, extent[0]) if extent else end
        if end <= start or (not raised and end - start < self.table.after):
            return None
        verdict = self._verdict(stream, start, end, now)
        tier, reached = verdict["tier_required"], percent(verdict["tier_uncertainty_percent"], "")
        if not raised and verdict["tier_met"] is False:
            cause = verdict["tier_remark"]
            if verdict["tier_achieved"] or cause.startswith("beyond"):
                cause = f"its uncertainty is {reached}, and the limit is {verdict['tier_limit_percent']:g} %"
            return AlarmChange(
                stream.name, f"{stream.name} would miss tier {tier} in the year so far: {cause}", end
            )
        # A gap in the year keeps the report from confirming the tier, but the alarm is about the uncertainty.
        if raised and verdict["tier_met"] is not False and verdict["tier_achieved"]:
            earlier = (
                self._verdict(stream, start, end - ago, now) for ago in _EARLIER_CHECKS if end - ago > start
            )
            if all(one["tier_met"] is not False for one in earlier):
                return AlarmChange(
                    stream.name, f"{stream.name} meets tier {tier} again: its uncertainty is {reached}"
                )
        return None

    def _verdict(self, stream: Stream, start: int, end: int, now: int) -> dict[str, Any]:
        (row,) = self.store.rows([stream.judged], "all", start, end, now)
        return tier_verdict(self.model, stream, row)
