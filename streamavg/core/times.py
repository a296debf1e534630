"""Instants and durations as whole nanoseconds, instants counted from 1970 in UTC."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction

from streamavg.errors import InputError

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

# Any two instants in these years, and any duration up to the limit, add and subtract within 64 bits.
FIRST_YEAR, LAST_YEAR = 1970, 2150
LONGEST_DURATION = 36_500 * DAY

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {"d": DAY, "h": HOUR, "min": MINUTE, "s": SECOND, "ms": SECOND // 1000}
_DURATION = re.compile(r"\s*([0-9]{1,15}(?:\.[0-9]{1,15})?)\s*(ms|s|min|h|d)\s*")


def parse_duration(text: str) -> int:
    """Returns the nanoseconds of a text such as "15min"."""
    match = _DURATION.fullmatch(text)
    if not match:
        raise InputError(f"{text[:40]!r} is not a duration; write it like 250ms, 10s, 15min, 6h or 7d")
    duration = round(Fraction(match[1]) * _UNITS[match[2]])
    if duration > LONGEST_DURATION:
        raise InputError(f"{text!r} is too long; the limit is {format_duration(LONGEST_DURATION)}")
    return duration


def format_duration(duration: int) -> str:
    """Writes a duration in the largest unit that divides it."""
    for name, size in _UNITS.items():
        if duration and duration % size == 0:
            return f"{duration // size}{name}"
    return f"{duration / SECOND:g}s"


def from_datetime(moment: datetime) -> int:
    """Returns the instant of a datetime that has an offset."""
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(instant: int, zone: tzinfo = UTC) -> datetime:
    return (_EPOCH + timedelta(microseconds=int(instant) // 1000)).astimezone(zone)


def format_instant(instant: int, zone: tzinfo = UTC) -> str:
    """Writes an instant in ISO 8601, with the offset."""
    return to_datetime(instant, zone).isoformat()
