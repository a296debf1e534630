"""The alarm on a value or a total that is beyond a limit by more than its expanded uncertainty.

The uncertainty is a guard band. The alarm is raised outside the band, and cleared only at the limit itself, so a
figure that wanders about either edge does not make it chatter.
"""

import numpy as np

from streamavg.alarms.row_watch import RowWatch, verdicts_of
from streamavg.alarms.wording import with_unit
from streamavg.core.arrays import Ints
from streamavg.core.uncertainty.rounding import plus_minus
from streamavg.model.alarms.checked import AlarmRule
from streamavg.model.alarms.schema import LimitTable
from streamavg.store.database.row_format import TO_COME
from streamavg.store.row_grid import RowGrid
from streamavg.store.store import Store

_UNCERTAINTY_OF = {"value": "expanded_uncertainty", "total": "total_expanded_uncertainty"}
# A figure that is exactly at an edge must not pass it by floating-point rounding.
_ROUNDING = 1e-12


class LimitWatch(RowWatch[LimitTable]):
    """Judges periods that have ended. A total is also judged while it grows, as it can pass `above` early."""

    def __init__(self, rule: AlarmRule, store: Store) -> None:
        super().__init__(rule, store)
        self.period, self.wait = self.table.period, self.table.wait
        self._has_totals = any(limits.figure == "total" for limits in rule.limits.values())

    def edges(self, end: int, length: int) -> Ints:
        closed = super().edges(end, length)
        if self._has_totals and self.period != "unit" and closed[-1] < end:
            return np.append(closed, self.model.calendar.period_at(self.period, end)[1])
        return closed

    def verdicts(self, rows: RowGrid, is_active: bool) -> Ints:
        limits = [self.rule.limits[name] for name in rows.names]
        is_total = np.array([[one.figure == "total"] for one in limits])
        below, above = np.array([[one.below] for one in limits]), np.array([[one.above] for one in limits])
        figure = np.where(is_total, rows["total"], rows["value"])
        band = _ROUNDING * np.abs(figure)
        if not is_active:
            band += np.where(is_total, rows[_UNCERTAINTY_OF["total"]], rows[_UNCERTAINTY_OF["value"]])
        is_closed = rows[TO_COME] == 0
        # A total that lacks some time is too low for that reason alone.
        is_whole = is_closed & ~(is_total & (rows["missing_time"] > 0))
        is_above, is_below = figure - band > above, figure + band < below
        is_stopped = is_closed & (rows["active_time"] == 0)
        wrong = (is_above & (is_closed | is_total)) | (is_below & is_whole)
        return verdicts_of(wrong & ~is_stopped, is_stopped | (is_closed & np.isfinite(figure) & ~is_below))

    def time_needed(self, subject: str, is_active: bool) -> int:
        return self.table.clear_after if is_active else self.table.after

    def message(self, rows: RowGrid, place: tuple[int, int], is_active: bool) -> str:
        name = rows.names[place[0]]
        limits, quantity = self.rule.limits[name], self.model.quantities[name]
        what, unit = (
            (name, quantity.unit)
            if limits.figure == "value"
            else (f"The total of {name}", quantity.total_unit)
        )
        if rows["active_time"][place] == 0:
            return f"{name} is inactive, so its limit does not apply"
        figure, uncertainty = (rows[key][place] for key in (limits.figure, _UNCERTAINTY_OF[limits.figure]))
        shown = with_unit(plus_minus(figure, uncertainty) if uncertainty else figure, unit)
        found = f"{shown} {self.when(rows, place)}"
        if is_active:
            return f"{what} is within its limit again: {found}"
        side, limit = ("above", limits.above) if figure > limits.above else ("below", limits.below)
        return f"{what} is {side} its limit of {with_unit(limit, unit)}: {found}"
