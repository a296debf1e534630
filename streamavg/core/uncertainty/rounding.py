"""Figures for people: the uncertainty to two digits, and the value to match (JCGM 100 7.2.6)."""

import math
from decimal import Decimal


def rounded_pair(value: float, uncertainty: float | None) -> tuple[str, str]:
    """Returns the value and its uncertainty as text. An unknown uncertainty is a question mark."""
    if not uncertainty or not math.isfinite(uncertainty):
        return _plain(Decimal(f"{value:.8g}")), "0" if uncertainty == 0 else "?"
    rounded = Decimal(f"{uncertainty:.1e}")
    # A float has no more than 16 digits to show.
    digits = min(Decimal(value).adjusted() - rounded.adjusted() + 1, 15)
    matched = Decimal(value).quantize(rounded) if digits < 15 else Decimal(f"{value:.15e}")
    return _plain(matched), _plain(rounded)


def plus_minus(value: float, uncertainty: float | None) -> str:
    """Returns text such as 12.30 ± 0.45."""
    return " ± ".join(rounded_pair(value, uncertainty))


def _plain(number: Decimal) -> str:
    number = number if number else abs(number)
    return f"{number:f}" if not number or -9 < number.adjusted() < 15 else f"{number:e}"
