"""The dashboard's CO₂ panel: the year so far, from the stored rows, judged as the report judges."""

import time
from typing import Any

from streamavg.model.emissions.checked import TOTAL
from streamavg.model.unstated_uncertainty import unstated_inputs
from streamavg.reporting.numbers import percent
from streamavg.reporting.verdicts import tier_verdict
from streamavg_adapters.http.display_rows import shown_row
from streamavg_adapters.http.site import Site


def year_so_far(site: Site) -> dict[str, Any] | None:
    """Returns the panel's data, or None if the output does not serve the total or none is stored for this year."""
    model, now = site.model, time.time_ns()
    if not model.emissions or TOTAL not in site.names or not (extent := site.store.extent([TOTAL])):
        return None
    first, end = model.calendar.period_at("year", now)
    streams = [stream for stream in model.emissions.streams if stream.fossil in site.names]
    names = list(dict.fromkeys((TOTAL, *(name for one in streams for name in (one.fossil, one.judged)))))
    start = max(first, extent[0])
    rows = {row["variable"]: row for row in site.store.rows(names, "all", start, end, now)}
    if len(rows) < len(names):
        return None

    def shown(name: str) -> dict[str, Any]:
        return shown_row(rows[name], bool(unstated_inputs(model, name, start, end))) | {"variable": name}

    verdicts = [tier_verdict(model, stream, rows[stream.judged]) for stream in streams]
    return {
        "since": site.spelt(start),
        "is_whole_year": start == first,
        "total": shown(TOTAL),
        "no_stated_uncertainty": unstated_inputs(model, TOTAL, start, end),
        "streams": [
            {"name": stream.name, "row": shown(stream.fossil), **verdict}
            | {"tier_uncertainty": percent(verdict["tier_uncertainty_percent"], "")}
            for stream, verdict in zip(streams, verdicts, strict=True)
        ],
    }
