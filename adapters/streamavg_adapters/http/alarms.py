"""The alarms that one `http` output serves, as plain data and as metrics."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client.core import GaugeMetricFamily, Metric

from streamavg.core.times import SECOND
from streamavg.store import alarm_log
from streamavg.store.alarm_log import AlarmEvent
from streamavg_adapters.http.site import Site

_EVENTS_AT_ONCE = 1000


def served(site: Site, events: Iterable[AlarmEvent]) -> list[dict[str, Any]]:
    """Returns the events that the output may show, as plain data."""
    return [alarm_log.as_published(site.store, event) for event in events if _is_served(site, event)]


def active(site: Site) -> list[dict[str, Any]]:
    """Returns the active alarms, the latest first."""
    return served(site, alarm_log.active_alarms(site.store))


def history(site: Site, after: int, limit: int) -> list[dict[str, Any]]:
    """Returns the next events that are served. There are fewer than `limit` only at the end of the log."""
    found: list[dict[str, Any]] = []
    while len(found) < limit and (events := alarm_log.events_after(site.store, after, _EVENTS_AT_ONCE)):
        found += served(site, events)
        after = events[-1].sequence
    return found[:limit]


def metrics(site: Site) -> Iterator[Metric]:
    """Yields a count for each table of the model, and a series for each alarm while it is active."""
    events = [event for event in alarm_log.active_alarms(site.store) if _is_served(site, event)]
    counts = Counter(event.alarm for event in events)
    count = GaugeMetricFamily(
        "streamavg_alarms_active", "Subjects for which the alarm is active.", labels=["alarm", "kind"]
    )
    for name, rule in site.model.alarms.items():
        count.add_metric([name, rule.table.kind], counts[name])
    since = GaugeMetricFamily(
        "streamavg_alarm_since_timestamp_seconds",
        "When the trouble of an active alarm began.",
        labels=["alarm", "kind", "subject"],
    )
    for event in events:
        since.add_metric([event.alarm, event.kind, event.subject], event.since / SECOND)
    yield from (count, since)


def _is_served(site: Site, event: AlarmEvent) -> bool:
    return event.is_among(site.served if site.is_limited else None)
