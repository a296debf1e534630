"""Writes the report's numbers for people."""

import math
from decimal import Decimal

from streamavg.core.uncertainty.rounding import rounded_pair


def number(value: float | None, decimals: int = 1) -> str:
    """Writes a number with no-break spaces between thousands, which no reader takes for a decimal sign."""
    return "–" if value is None else f"{round(value, decimals) + 0:,.{decimals}f}".replace(",", "\u00a0")


def digits(value: float | None, count: int = 6) -> str:
    """Writes a number with `count` significant digits."""
    return "–" if value is None else f"{Decimal(f'{value:.{count}g}'):,f}".replace(",", "\u00a0")


def percent(value: float | None, absent: str = "not stated") -> str:
    """Writes an uncertainty in %.

    It is rounded up, so that one beyond a limit never seems to be at the limit.
    """
    return absent if value is None else f"±\u00a0{math.ceil(value * 100 * (1 - 1e-9)) / 100:.2f}\u00a0%"


def supported(value: float | None, uncertainty_percent: float | None) -> str:
    """Writes a number to the digits that its expanded uncertainty supports (JCGM 100 7.2.6)."""
    if not value or not uncertainty_percent:
        return digits(value)
    shown, _ = rounded_pair(value, abs(value) * uncertainty_percent / 100)
    return f"{Decimal(shown):,f}".replace(",", "\u00a0")
