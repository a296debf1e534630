"""The alarms on the soundness of data: silent, stuck, completeness and conflict."""

import math

import numpy as np

from streamavg.alarms.row_watch import RowWatch, verdicts_of
from streamavg.alarms.wording import in_words, with_unit
from streamavg.core.arithmetic.alternatives import CONFLICT
from streamavg.core.arrays import Ints
from streamavg.core.averages import COMPLETENESS_TOLERANCE
from streamavg.core.times import HOUR
from streamavg.model.alarms.checked import AlarmRule
from streamavg.model.alarms.schema import CompletenessTable, ConflictTable, SilentTable, StuckTable
from streamavg.store.row_grid import RowGrid
from streamavg.store.store import Store


class SilentWatch(RowWatch[SilentTable]):
    """Raises when a tag has had no value for `after` of its active time, and clears at a value within that time."""

    def verdicts(self, rows: RowGrid, is_active: bool) -> Ints:
        has_value = np.isfinite(rows["value"])
        # Where data always comes late, the latest rows are always missing. They must not keep the alarm active.
        return verdicts_of(~has_value & (rows["active_time"] > 0) & (not is_active), has_value)

    def time_needed(self, subject: str, is_active: bool) -> int:
        return 0 if is_active else self._after(subject)

    def time_searched(self, subject: str, is_active: bool) -> int:
        return self._after(subject) if is_active else super().time_searched(subject, is_active)

    def message(self, rows: RowGrid, place: tuple[int, int], is_active: bool) -> str:
        name = rows.names[place[0]]
        if is_active:
            return f"{name} has values again"
        return f"{name} is silent: it has had no usable sample for {in_words(self._after(name))} or more"

    def _after(self, name: str) -> int:
        if self.table.after:
            return self.table.after
        rules = self.model.tags[name].rules
        # The rows of the other methods have no value until the next sample has come.
        is_held = rules.method in ("linear", "step", "ticket") and not rules.is_held_backwards
        return rules.delay + (HOUR if is_held else max(rules.max_gap, HOUR) + (rules.interval or 0))


class StuckWatch(RowWatch[StuckTable]):
    """Raises when a tag has repeated one value for `after`, and clears when it moves."""

    latest_rows = 2

    def verdicts(self, rows: RowGrid, is_active: bool) -> Ints:
        value = rows["value"]
        has_value = np.isfinite(value)
        latest_with_value = np.maximum.accumulate(has_value * np.arange(value.shape[1]), axis=1)
        previous = np.full(value.shape, np.nan)
        previous[:, 1:] = np.take_along_axis(value, latest_with_value, axis=1)[:, :-1]
        is_right = (rows["std"] > 0) | (has_value & np.isfinite(previous) & (value != previous))
        if not self.table.at_zero:
            is_right |= value == 0
        return verdicts_of((value == previous) & ~is_right, is_right)

    def time_needed(self, subject: str, is_active: bool) -> int:
        if is_active:
            return 0
        if "max_gap" not in self.model.declarations.tables[subject].model_fields_set:
            return self.table.after
        # One sample of a slow tag is held for its `max_gap`, and that is no repeat.
        return max(self.table.after, self.model.tags[subject].rules.max_gap + self.model.calendar.unit_time)

    def message(self, rows: RowGrid, place: tuple[int, int], is_active: bool) -> str:
        name = rows.names[place[0]]
        if is_active:
            return f"{name} changes again"
        reading = with_unit(rows["value"][place], self.model.quantities[name].unit)
        return f"{name} is stuck: it has read exactly {reading} for {in_words(self.table.after)} or more"


class CompletenessWatch(RowWatch[CompletenessTable]):
    """Raises when the latest period has too little data, and clears when later ones have enough."""

    def __init__(self, rule: AlarmRule, store: Store) -> None:
        super().__init__(rule, store)
        self.period, self.wait = self.table.period, self.table.wait
        self._least = self.table.below or self.model.declarations.plant.good_completeness

    def verdicts(self, rows: RowGrid, is_active: bool) -> Ints:
        completeness, least = rows["completeness"], self._least - COMPLETENESS_TOLERANCE
        has_run = rows["active_time"] > 0
        return verdicts_of(has_run & (completeness < least), has_run & (completeness >= least))

    def time_needed(self, subject: str, is_active: bool) -> int:
        return self.table.clear_after if is_active else 0

    def message(self, rows: RowGrid, place: tuple[int, int], is_active: bool) -> str:
        # It is rounded down, so that a share below the limit never reads as the limit.
        percent = math.floor(round(1000 * rows["completeness"][place], 6)) / 10
        found = f"{rows.names[place[0]]} was {percent:g} % complete {self.when(rows, place)}"
        return found if is_active else f"{found}, which is below {100 * self._least:g} %"


class ConflictWatch(RowWatch[ConflictTable]):
    """Raises when a variable's alternatives have disagreed for `after`, and clears when they no longer do."""

    def verdicts(self, rows: RowGrid, is_active: bool) -> Ints:
        return verdicts_of(
            rows["reason"] == CONFLICT, np.isfinite(rows["value"]) & (rows["quality"] == "good")
        )

    def time_needed(self, subject: str, is_active: bool) -> int:
        return self.table.clear_after if is_active else self.table.after

    def message(self, rows: RowGrid, place: tuple[int, int], is_active: bool) -> str:
        name = rows.names[place[0]]
        if is_active:
            return f"The alternatives of {name} no longer disagree"
        alternatives = ", ".join(self.model.variables[name].operands)
        used = rows["alternatives"][place] or "none"
        return f"The alternatives of {name} ({alternatives}) disagree by more than their uncertainty; in use: {used}"
