"""What each kind of alarm must do, and what it gets to know."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar, cast

from streamavg.core.times import MINUTE, to_datetime
from streamavg.model.alarms.checked import AlarmRule
from streamavg.model.alarms.schema import AlarmTable
from streamavg.store.alarm_log import AlarmEvent
from streamavg.store.store import Store

Table = TypeVar("Table", bound=AlarmTable)

# A tag whose reading is overdue by more than this is catching up, or its source is down.
LONGEST_DELAY = MINUTE


@dataclass(frozen=True)
class Present:
    """The moment at which the alarms are judged."""

    now: int
    # For each tag, the end of what the daemons have read.
    read_to: Mapping[str, int]
    # The same for each quantity that is up to date. No other is judged, so old time raises nothing.
    up_to_date: Mapping[str, int]
    # For each tag that this daemon cannot read, the reason.
    failures: Mapping[str, str]


class AlarmChange(NamedTuple):
    """The finding that an inactive alarm must be raised, or that an active one must be cleared."""

    subject: str
    message: str
    # When the trouble began. It is used only for a raising.
    since: int = 0


class Watch(ABC, Generic[Table]):
    """Judges one rule. What it remembers only saves work or delays a raising, so a restart may forget it."""

    def __init__(self, rule: AlarmRule, store: Store) -> None:
        self.rule, self.table = rule, cast(Table, rule.table)
        self.store, self.model = store, store.model

    @abstractmethod
    def changes(self, present: Present, active: Mapping[str, AlarmEvent]) -> Iterable[AlarmChange]:
        """Returns at most one change for each subject. `active` has the event of each subject that is raised."""

    def variable_of(self, subject: str) -> str | None:
        """Returns the quantity whose rows show a subject's trouble."""
        return subject

    def is_behind(self) -> bool:
        """Tells whether `changes` has more to judge at once."""
        return False

    def on_clock(self, instant: int, form: str = "%Y-%m-%d %H:%M") -> str:
        """Returns an instant on the plant's clock, for a message."""
        return to_datetime(instant, self.model.calendar.zone).strftime(form)
