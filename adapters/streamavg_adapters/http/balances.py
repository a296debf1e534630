"""The dashboard's panel of balances: each network over the last 30 days."""

import time
from typing import Any

from streamavg.analysis.balances.pictures import DARK, LIGHT, diagram_svg, history_svgs
from streamavg.analysis.balances.report import RangeReader
from streamavg.core.times import DAY, MINUTE
from streamavg.model.networks.checked import Network
from streamavg.store.reading.network_spans import NetworkSpans
from streamavg_adapters.http.site import Site

_DAYS_SHOWN = 30


class Balances:
    """The panel's data. It is made at most once a minute, as the networks change only once an hour."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._made: tuple[int, list[dict[str, Any]]] = (0, [])

    def data(self) -> list[dict[str, Any]]:
        """Returns an entry for each network that has readings, and whose results are all served."""
        if abs((now := time.time_ns()) - self._made[0]) >= MINUTE or not self._made[1]:
            served = (
                one for one in self._site.model.networks.values() if self._site.served >= one.results.keys()
            )
            self._made = now, [entry for network in served if (entry := self._entry(network))]
        return self._made[1]

    def _entry(self, network: Network) -> dict[str, Any] | None:
        site, calendar = self._site, self._site.model.calendar
        reader, is_out_of_date = RangeReader(site.model, network), False
        with site.store.reading() as session:
            spans = NetworkSpans(session, network)
            if not spans.extent:
                return None
            end = calendar.period_at("hour", spans.extent.end)[0]
            start = max(calendar.period_at("day", end - _DAYS_SHOWN * DAY)[0], spans.extent.start)
            if start >= end:
                return None
            for day in spans.each("day", start, end):
                reader.add(day.summary)
                is_out_of_date |= day.is_mixed
        report = reader.report()
        return {
            "name": network.name,
            "from": site.spelt(start),
            "to": site.spelt(end),
            "is_doubtful": bool(report.results.doubt),
            "out_of_date": is_out_of_date,
            "verdict": report.verdict(),
            "pictures": {
                theme: {"diagram": diagram_svg(report, palette), "charts": history_svgs(report, palette)}
                for theme, palette in (("light", LIGHT), ("dark", DARK))
            },
        }
