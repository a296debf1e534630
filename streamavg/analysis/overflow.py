"""Refuses to analyse a row whose variance is too large for a floating-point number."""

from streamavg.engine.rows import Row
from streamavg.errors import InputError


def refuse_overflow(row: Row) -> None:
    """Raises InputError if the value or the total of the row exists but has no uncertainty."""
    for figure, uncertainty in (("value", "uncertainty"), ("total", "total_uncertainty")):
        if row[figure] is not None and row[uncertainty] is None:
            raise InputError(
                f"{row['variable']} has values so large that their variance overflows; "
                "leave them out with `valid_range`"
            )
