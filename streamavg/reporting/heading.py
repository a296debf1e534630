"""The heading of the report: who reports, who verifies, and by which monitoring plan (Annex X 1(1) to (5))."""

from typing import Any

from streamavg.core.times import format_instant, to_datetime
from streamavg.model.checked_model import Model
from streamavg.model.emissions.checked import Emissions

_TEXTS = ("permit", "operator", "address", "activity", "contact", "verifier")


def heading(model: Model, emissions: Emissions, start: int, end: int) -> dict[str, Any]:
    """Returns the heading's fields for a range. `heading_lacks` names the keys that the model has yet to state."""
    zone, texts = model.calendar.zone, {key: getattr(emissions.table, key) for key in _TEXTS}
    first = max((plan.since for plan in emissions.plans if plan.since <= start), default=None)
    in_force = [
        plan for plan in emissions.plans if (first is None or plan.since >= first) and plan.since < end
    ]
    is_year = model.calendar.period_at("year", start) == (start, end)
    return {
        **texts,
        "year": to_datetime(start, zone).year if is_year else None,
        "heading_lacks": [key for key, text in texts.items() if not text] + ["plans"] * (first is None),
        "plans": [
            {"reference": plan.reference, "version": plan.version, "from": format_instant(since, zone)}
            for since, plan in in_force
        ],
        "deviations": [
            {
                "from": format_instant(since, zone),
                "to": None if until is None else format_instant(until, zone),
                "description": one.description,
                "reason": one.reason,
            }
            for since, until, one in emissions.deviations
            # A lasting change belongs to the report of the time in which it began.
            if since < end and (since >= start if until is None else until > start)
        ],
    }
