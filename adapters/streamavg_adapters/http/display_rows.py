"""Rows as the dashboard shows them. Figures are rounded here, so that the page and the tables agree."""

from typing import Any

from streamavg.core.periods.absence import absence_label
from streamavg.core.uncertainty.rounding import rounded_pair
from streamavg.engine.rows import Row

_AS_THEY_ARE = (
    "start", "end", "quality", "complete", "completeness", "missing_time", "estimated_time", "active_time",
    "provisional", "out_of_date", "revision", "alternatives", "reason", "label",
)  # fmt: skip


def shown_row(row: Row, is_unstated: bool) -> dict[str, Any]:
    """Returns a row with its value and total rounded for display.

    `is_unstated` says that some tag behind the row has no effects. An uncertainty of 0 then means "not
    known".
    """
    is_active = row["active_time"] > 0
    return {name: row[name] for name in _AS_THEY_ARE} | {
        "value": shown_figure(row["value"], row["expanded_uncertainty"], is_unstated),
        "total": shown_figure(row["total"], row["total_expanded_uncertainty"], is_unstated and is_active),
        # Why there is no value, if there is none.
        "absent": absence_label(row["active_time"], row["complete"], otherwise="no value"),
    }


def shown_figure(number: float | None, uncertainty: float | None, is_unstated: bool) -> dict[str, Any] | None:
    """Returns a number and its uncertainty, both exact and as rounded text, or None if there is no number."""
    if number is None:
        return None
    text, uncertainty_text = rounded_pair(number, uncertainty)
    is_known = bool(uncertainty) or not is_unstated
    return {
        "number": number,
        "text": text,
        "uncertainty": uncertainty if is_known else None,
        "uncertainty_text": uncertainty_text if is_known else None,
    }
