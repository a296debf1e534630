"""Reads the arguments of the Python interface, by the rules of the model file where it has the same."""

from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamavg.core.arrays import Floats, Ints
from streamavg.core.calendar import Calendar
from streamavg.core.times import SECOND, parse_duration
from streamavg.errors import InputError
from streamavg.model.mistakes import Mistakes, Table
from streamavg.model.parse_time import instant_of
from streamavg.model.schema import PlantTable

Time = str | date | np.datetime64 | float
Length = str | timedelta | np.timedelta64 | float

_SECOND = np.timedelta64(1, "s")


def floats_of(given: ArrayLike) -> Floats:
    """Returns an array of floats, with NaN where the given one is masked."""
    return np.asarray(np.ma.filled(np.ma.asarray(given, float), np.nan))


def numbers_of(given: ArrayLike, name: str) -> Floats:
    """Returns an array of floats, and refuses any that is not finite."""
    try:
        if np.asarray(given).dtype.kind in "Mm":
            raise TypeError
        numbers = floats_of(given)
    except (TypeError, ValueError):
        raise InputError(f"`{name}` must be plain numbers") from None
    if len(wrong := np.flatnonzero(~np.isfinite(numbers))):
        place = f"{name}[{wrong[0]}]" if numbers.ndim == 1 else f"`{name}`"
        raise InputError(f"{place} is not a finite number; mend it, or leave that reading out")
    return numbers


def seconds_of(length: Length, name: str) -> float:
    """Reads a duration from text such as "15min" or "h", from a timedelta, or from seconds."""
    if isinstance(length, str):
        return parse_duration(length if length[:1].isdigit() else f"1{length}") / SECOND
    if isinstance(length, timedelta | np.timedelta64):
        length = float(np.timedelta64(length) / _SECOND)
    seconds = numbers_of(length, name)
    if seconds.ndim or not 0 <= seconds < 3e9:
        raise InputError(f"`{name}` must be one duration, and cannot be negative")
    return float(seconds)


def duration_of(length: Length, name: str) -> int:
    return round(seconds_of(length, name) * SECOND)


def instants_of(times: Any, calendar: Calendar) -> Ints:
    """Reads times. datetime64 is UTC, numbers are seconds since 1970, and others are on the plant's clock."""
    stamps = _stamps(times, calendar)
    if stamps.dtype.kind == "m":
        raise InputError("times must be instants, not durations; add them to a start")
    seconds = (stamps - np.datetime64(0, "s")) / _SECOND if stamps.dtype.kind == "M" else stamps
    if not ((seconds >= 0) & (seconds < 5.7e9)).all():
        raise InputError(
            "times must be from 1970 to 2150, and numbers must count seconds; none may be NaN or NaT"
        )
    if stamps.dtype.kind == "M":
        return stamps.astype("datetime64[ns]").astype(np.int64)
    # A float holds today's time only to a fraction of a microsecond.
    return np.asarray(np.round(stamps * 1e6), np.int64) * 1000


def instant_in(time: Time, name: str, calendar: Calendar) -> int:
    """Returns the instant of an argument that must be one time."""
    instants = instants_of(time, calendar)
    if len(instants) != 1:
        raise InputError(f"`{name}` must be one time")
    return int(instants[0])


def steps_between(times: Any) -> Floats:
    """Returns the seconds from each time to the next. Differences come first, so that dates cost no precision."""
    stamps = _stamps(times, Calendar(SECOND, ZoneInfo("UTC")))
    if len(stamps) < 2:
        raise InputError("a total needs a list of at least two times")
    steps: Floats = np.diff(stamps) / (_SECOND if stamps.dtype.kind in "Mm" else 1)
    if len(wrong := np.flatnonzero(~(steps > 0))):
        raise InputError(f"times[{wrong[0] + 1}] is not after the one before it; sort them, and drop repeats")
    return steps


def _stamps(times: Any, calendar: Calendar) -> NDArray[Any]:
    """Returns times as datetime64 in UTC, as timedelta64 or as seconds."""
    # pandas gives times that have a zone as objects, unless it is asked for datetime64.
    has_zone = getattr(getattr(times, "dtype", None), "tz", None) is not None
    try:
        stamps = np.atleast_1d(np.asarray(times, "datetime64[ns]" if has_zone else None))
    except ValueError:
        raise InputError("`times` must be one list of times") from None
    if stamps.ndim > 1:
        raise InputError("`times` must be one list of times")
    if stamps.dtype.kind in "Mm":
        return (
            stamps.astype("datetime64[D]") if stamps.dtype in ("datetime64[M]", "datetime64[Y]") else stamps
        )
    if stamps.dtype.kind not in "OU":
        return numbers_of(stamps, "times")
    each = stamps.tolist()
    if all(isinstance(one, timedelta) for one in each) and each:
        return np.array(each, "timedelta64[us]")
    if not all(isinstance(one, str | date) for one in each):
        raise InputError("`times` must be all datetimes, all timedeltas or all seconds")
    if len({one.tzinfo is None for one in each if isinstance(one, datetime)}) > 1:
        raise InputError("some times have a time zone and some have none; give all of them one")
    return np.array([instant_of(one, calendar) for one in each], "datetime64[ns]")


def argument_mistakes() -> Mistakes:
    """Returns a collector for the mistakes in a call, which has no file to name."""
    return Mistakes(Path("streamavg"))


def table_of(kind: type[Table], **keys: Any) -> Table:
    """Checks arguments as the keys of a table of the model file. An argument that is None is left out."""
    mistakes = argument_mistakes()
    table = mistakes.validated(
        kind, {key: _as_in_toml(given) for key, given in keys.items() if given is not None}
    )
    mistakes.raise_any()
    assert table is not None
    return table


def calendar_of(unit_time: Length, timezone: str, day_start: str) -> Calendar:
    """Returns the calendar for these arguments, after checking them."""
    plant = table_of(PlantTable, timezone=timezone, day_start=day_start)
    if not (length := duration_of(unit_time, "unit_time")):
        raise InputError("unit_time must be longer than 0")
    return Calendar(length, ZoneInfo(plant.timezone), plant.day_start)


def _as_in_toml(value: Any) -> Any:
    if isinstance(value, timedelta):
        return f"{value / timedelta(milliseconds=1):f}ms"
    if isinstance(value, dict):
        return {key: _as_in_toml(item) for key, item in value.items()}
    return [_as_in_toml(item) for item in value] if isinstance(value, list | tuple) else value
