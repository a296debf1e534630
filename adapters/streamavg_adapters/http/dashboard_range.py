"""Turns the choices in the dashboard's pickers into a range and a period."""

import time
from typing import Literal, NamedTuple

from streamavg.core.calendar import Period
from streamavg.core.times import parse_duration
from streamavg.errors import InputError
from streamavg.store.upkeep.retention import pruned_to
from streamavg_adapters.http.request_checks import chosen_bounds, chosen_names, chosen_period, stored_range
from streamavg_adapters.http.site import Site

# A duration back from now, the open period so far, or all that is stored within `from` and `to`.
Range = Literal["1h", "8h", "24h", "7d", "30d", "day", "month", "year", "stored"]

_POINTS_BY_CHOICE = 1_500
_MOST_POINTS = 11_000


class View(NamedTuple):
    """The quantity, the period and the range that the dashboard shows."""

    name: str
    period: Period
    start: int
    end: int


def resolved_view(
    site: Site, name: str, period: str | None, span: Range, start: str | None, end: str | None
) -> View:
    """Returns the view for the pickers' choices. It reads the store, so it blocks.

    If no period is given, it takes the shortest one that has few enough points to draw well.
    """
    calendar, now = site.model.calendar, time.time_ns()
    names = chosen_names(site, [name])
    is_sliding = span[0].isdigit()
    if span == "stored":
        first, last = stored_range(site, names, *chosen_bounds(site, start, end))
    elif span in ("day", "month", "year"):
        first, last = calendar.period_at(span, now)
    else:
        first, last = calendar.floor(now - site.model.lateness - parse_duration(span)), now

    def points(period: Period) -> int:
        return site.periods_in(period, first, min(last, now))

    if period:
        chosen = chosen_period(site, period)
    else:
        kept = (one for one in site.usual_periods if one != "unit" or first >= pruned_to(site.store))
        if network := site.model.network_of.get(name):
            kept = (one for one in site.usual_periods if network.has_rows_for(one))
        chosen = next((one for one in kept if points(one) <= _POINTS_BY_CHOICE), site.usual_periods[-1])
    if (count := points(chosen)) > _MOST_POINTS:
        raise InputError(
            f"that is {count:,} points, too many to draw; choose a longer period or a shorter range"
        )
    if is_sliding:
        # The range is widened to whole periods. The store leaves out the intervals that are not due yet.
        first, last = site.store.period_at(chosen, first)[0], site.store.period_at(chosen, now)[1]
    return View(name, chosen, first, last)
