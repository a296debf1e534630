"""The dashboard's first panel: the active alarms, and the rows that are out of date."""

from typing import Any

from streamavg_adapters.http import alarms
from streamavg_adapters.http.site import Site

# A source that falls silent can raise thousands of alarms at once.
_MOST_OF_ONE_ALARM = 50
_MOST_NAMES = 50


def needing_attention(site: Site) -> dict[str, Any]:
    """Returns the panel's data. The alarms are grouped by their table, with the latest group first."""
    groups: dict[str, list[dict[str, Any]]] = {}
    for event in alarms.active(site):
        groups.setdefault(event["alarm"], []).append(event)
    out_of_date = site.store.out_of_date(site.names)
    return {
        "has_rules": bool(site.model.alarms),
        "alarms": [{"count": len(group), "events": group[:_MOST_OF_ONE_ALARM]} for group in groups.values()],
        "out_of_date": {
            "count": len(out_of_date),
            "names": list(out_of_date)[:_MOST_NAMES],
            "from": site.spelt(min(one.start for one in out_of_date.values())),
            "to": site.spelt(max(one.end for one in out_of_date.values())),
        }
        if out_of_date
        else None,
    }
