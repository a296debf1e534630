"""The dashboard's first panel: the active alarms, and the rows that are out of date."""

import time
from typing import Any

from streamavg_adapters.http import alarms
from streamavg_adapters.http.site import Site

# A source that falls silent can raise thousands of alarms at once.
_MOST_OF_ONE_ALARM = 50
_MOST_NAMES = 50
# The search for rows that are out of date reads every month of every quantity, so its answer is kept this long.
_SECONDS_KEPT = 30.0


class Attention:
    """Gives the panel's data. Its calls block."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._out_of_date: dict[str, Any] | None = None
        self._next_search = 0.0

    def data(self) -> dict[str, Any]:
        """Returns the panel's data. The alarms are grouped by their table, with the latest group first."""
        groups: dict[str, list[dict[str, Any]]] = {}
        for event in alarms.active(self._site):
            groups.setdefault(event["alarm"], []).append(event)
        if time.monotonic() >= self._next_search:
            self._out_of_date = self._search()
            self._next_search = time.monotonic() + _SECONDS_KEPT
        return {
            "has_rules": bool(self._site.model.alarms),
            "alarms": [
                {"count": len(group), "events": group[:_MOST_OF_ONE_ALARM]} for group in groups.values()
            ],
            "out_of_date": self._out_of_date,
        }

    def _search(self) -> dict[str, Any] | None:
        site = self._site
        if not (found := site.store.out_of_date(site.names)):
            return None
        return {
            "count": len(found),
            "names": list(found)[:_MOST_NAMES],
            "from": site.spelt(min(one.start for one in found.values())),
            "to": site.spelt(max(one.end for one in found.values())),
        }
