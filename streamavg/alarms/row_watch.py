"""Judges an alarm from the latest stored rows.

A kind says of each row that it is WRONG, RIGHT or UNKNOWN. The alarm is raised when the latest rows have been WRONG
for long enough, and cleared when they have been RIGHT for long enough. UNKNOWN rows, such as those without a value,
neither count nor interrupt. So a tag whose samples come late is judged by the latest that is known of it.

The verdict depends only on the stored rows and on whether the alarm is active. So it is the same after a restart,
and it follows rows that late data has revised.

The usual cost is one row for each subject and interval. Earlier rows are read only for a subject whose latest row
does not confirm the alarm's state, and not again before they can give another verdict.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamavg.alarms.watch import LONGEST_DELAY, AlarmChange, Present, Table, Watch
from streamavg.core.arrays import Bools, Ints
from streamavg.core.calendar import Period
from streamavg.core.times import DAY
from streamavg.model.alarms.checked import AlarmRule
from streamavg.store.alarm_log import AlarmEvent
from streamavg.store.row_grid import RowGrid
from streamavg.store.store import Store

WRONG, UNKNOWN, RIGHT = 1, 0, -1

# Beyond the time that a verdict needs, rows are searched for a day, but for no more than this many intervals.
_MOST_EXTRA_INTERVALS = 1440
_ROWS_AT_ONCE = 50_000
# Each search goes this many times as far back as the one before it.
_GROWTH = 8


def verdicts_of(wrong: Bools, right: Bools) -> Ints:
    """Returns the verdict of each row. It is WRONG where both hold, and UNKNOWN where neither does."""
    return np.select([wrong, right], [WRONG, RIGHT], UNKNOWN)


class _Pause(NamedTuple):
    """The earlier rows of a subject need no search before a time, while its latest row keeps this verdict."""

    verdict: int
    until: int


class RowWatch(Watch[Table]):
    """A kind of alarm that judges each row of a quantity."""

    period: Period = "unit"
    # A period is judged this long after its end.
    wait = 0
    # The number of latest rows that are needed to judge the last one.
    latest_rows = 1

    def __init__(self, rule: AlarmRule, store: Store) -> None:
        super().__init__(rule, store)
        self._judged_to: dict[str, int] = {}
        self._pauses: dict[str, _Pause] = {}
        self._is_behind = False

    @abstractmethod
    def verdicts(self, rows: RowGrid, is_active: bool) -> Ints:
        """Returns the verdict of each row, for subjects whose alarm is active or is not."""

    @abstractmethod
    def message(self, rows: RowGrid, place: tuple[int, int], is_active: bool) -> str:
        """Returns the words for a change. `place` is that of the latest row that speaks for it."""

    def time_needed(self, subject: str, is_active: bool) -> int:
        """Returns how long the rows must speak for a change. With 0, one row is enough."""
        return 0

    def time_searched(self, subject: str, is_active: bool) -> int:
        """Returns how far back rows count."""
        extra = min(DAY, _MOST_EXTRA_INTERVALS * self.model.calendar.unit_time)
        return self.time_needed(subject, is_active) + extra

    def is_behind(self) -> bool:
        return self._is_behind

    def changes(self, present: Present, active: Mapping[str, AlarmEvent]) -> Iterator[AlarmChange]:
        unit_time, self._is_behind = self.model.calendar.unit_time, False
        groups: dict[tuple[int, bool], list[str]] = {}
        for subject in self.rule.subjects:
            end, last = present.up_to_date.get(subject), self._judged_to.get(subject, 0)
            if end is None or end == last:
                continue
            if unit_time < end - last <= LONGEST_DELAY + unit_time:
                # Several intervals have been read at once, and each gets its turn.
                end, self._is_behind = last + unit_time, True
            elif end < last:
                self._pauses.pop(subject, None)
            self._judged_to[subject] = end
            if self._is_out_of_service(subject, end - unit_time):
                # No later row could ever clear the alarm.
                if subject in active:
                    yield AlarmChange(subject, f"{subject} is out of service")
                continue
            groups.setdefault((end - self.wait, subject in active), []).append(subject)
        for (end, is_active), subjects in groups.items():
            doubted: dict[int, dict[str, int]] = {}
            for subject, verdict in self._doubted(subjects, end, is_active):
                doubted.setdefault(self.time_searched(subject, is_active), {})[subject] = verdict
            for reach, latest in doubted.items():
                yield from self._search(latest, end, reach, is_active)

    def edges(self, end: int, length: int) -> Ints:
        """Returns the bounds of the periods that have ended by `end`, for at least some time back."""
        calendar = self.model.calendar
        last = calendar.period_at(self.period, end)[0]
        return calendar.boundaries(self.period, last - length, last)

    def when(self, rows: RowGrid, place: tuple[int, int]) -> str:
        """Returns the period of a row, for a message."""
        period = "interval" if self.period == "unit" else self.period
        return f"in the {period} from {self.on_clock(int(rows.edges[place[1]]))}"

    def _is_out_of_service(self, subject: str, instant: int) -> bool:
        """Tells whether all the tags behind a quantity are out of service."""
        tags = self.model.tags_of.get(subject, ())
        return bool(tags) and not any(self.model.tags[tag].at(instant).in_service for tag in tags)

    def _doubted(self, subjects: Sequence[str], end: int, is_active: bool) -> Iterator[tuple[str, int]]:
        """Yields the subjects whose earlier rows must be searched, each with the verdict of its latest row."""
        edges = self.edges(end, self.latest_rows * self.model.calendar.unit_time)
        for rows in self._grids(subjects, edges):
            latest = self.verdicts(rows, is_active)[:, -1]
            # While the plant is stopped, nothing new will come to light.
            is_stopped = (latest == UNKNOWN) & (rows["active_time"][:, -1] == 0)
            for line in np.flatnonzero((latest != (WRONG if is_active else RIGHT)) & ~is_stopped).tolist():
                pause = self._pauses.get(subject := rows.names[line])
                if not pause or pause.verdict != latest[line] or end >= pause.until:
                    yield subject, int(latest[line])

    def _search(
        self, latest: Mapping[str, int], end: int, reach: int, is_active: bool
    ) -> Iterator[AlarmChange]:
        """Goes back through the rows of some subjects, until one confirms the alarm's state or `reach` is used up."""
        subjects, length = list(latest), self.model.calendar.unit_time
        confirming = WRONG if is_active else RIGHT
        while subjects:
            length = min(length * _GROWTH, reach)
            edges, undecided = self.edges(end, length), []
            lengths = np.diff(edges)
            for rows in self._grids(subjects, edges):
                verdicts = self.verdicts(rows, is_active)
                is_before = np.logical_or.accumulate(verdicts[:, ::-1] == confirming, axis=1)[:, ::-1]
                counted = (verdicts == -confirming) & ~is_before
                for line, subject in enumerate(rows.names):
                    if not is_before[line, 0] and length < reach:
                        undecided.append(subject)
                        continue
                    places = np.flatnonzero(counted[line])
                    lacking = self.time_needed(subject, is_active) - int(lengths[places].sum())
                    if len(places) and lacking <= 0:
                        self._pauses.pop(subject, None)
                        message = self.message(rows, (line, int(places[-1])), is_active)
                        yield AlarmChange(subject, message, int(edges[places[0]]))
                    elif latest[subject] == UNKNOWN:
                        # Late data can fill the unknown time. The longer that is, the less often it is searched.
                        unknown = int(lengths[~is_before[line] & ~counted[line]].sum())
                        self._pauses[subject] = _Pause(UNKNOWN, end + min(unknown, reach) // _GROWTH)
                    else:
                        self._pauses[subject] = _Pause(latest[subject], min(int(edges[-1]), end) + lacking)
            subjects = undecided

    def _grids(self, subjects: Sequence[str], edges: Ints) -> Iterator[RowGrid]:
        at_once = max(_ROWS_AT_ONCE // len(edges), 1)
        for first in range(0, len(subjects), at_once):
            yield RowGrid(self.store, subjects[first : first + at_once], self.period, edges)
