"""Times as people write them in a model or on the command line.

A typed date stands alone, so it needs a year of four digits and an order that is certain. The dates of an
export have a reader of their own, in the adapters, because there the whole column settles the order.
"""

import re
from datetime import UTC, date, datetime, timedelta

from streamavg.core.calendar import Calendar
from streamavg.core.times import FIRST_YEAR, LAST_YEAR, from_datetime
from streamavg.errors import InputError

_LONGEST = 100
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = re.compile(
    r"(?P<day>.+?)(?:t|,?\s+|_)(?P<hour>\d\d?)(?P<rest>(?::\d\d){1,2}(?:[.,]\d+)?|(?= ?[ap]m))"
    r" ?(?P<half>[ap]m)? ?(?P<offset>z|utc|gmt|[-+ ]\d\d(?::?\d\d)?)?"
)


def instant_of(moment: str | date, calendar: Calendar) -> int:
    """Reads a time. Without an offset it is on the plant's clock, and a date alone is when that day begins."""
    parsed = parse_moment(moment) if isinstance(moment, str) else moment
    if not FIRST_YEAR <= parsed.year <= LAST_YEAR:
        raise InputError(f"{moment} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
    if not isinstance(parsed, datetime):
        return calendar.start_of_day(parsed)
    if parsed.tzinfo:
        return from_datetime(parsed)
    early, late = (parsed.replace(tzinfo=calendar.zone, fold=fold) for fold in (0, 1))
    if early.utcoffset() != late.utcoffset() and parsed - calendar.day_start != _midnight(parsed):
        happens = "twice" if from_datetime(early) < from_datetime(late) else "never"
        raise InputError(
            f"the clock in {calendar.zone.key} shows {parsed} {happens}; add the offset, as in {early.isoformat()}"
        )
    return from_datetime(early)


def parse_moment(text: str) -> date:
    """Reads a date, or a date with a time, as people write them."""
    if len(text) > _LONGEST:
        raise InputError(f"cannot read the time {text[:40]!r}…; a time has at most {_LONGEST} characters")
    spelt = " ".join(text.split())
    for read in (date.fromisoformat, datetime.fromisoformat, _day, _day_and_clock):
        try:
            return read(spelt.upper() if read == datetime.fromisoformat else spelt.lower())
        except InputError:
            raise
        except (ValueError, OverflowError):
            continue
    raise InputError(f"cannot read the time {text!r}; write it like 2026-01-31 or 2026-01-31T06:00+01:00")


def _day_and_clock(text: str) -> datetime:
    match = _CLOCK.fullmatch(text)
    if not match or (match["half"] and not 1 <= int(match["hour"]) <= 12):
        raise ValueError
    hour = int(match["hour"]) % 12 + 12 * (match["half"] == "pm") if match["half"] else int(match["hour"])
    # In an address, the plus sign of an offset arrives as a space.
    offset = re.sub(r"^(utc|gmt|z)$", "Z", match["offset"] or "").replace(" ", "+")
    clock = datetime.fromisoformat(f"{_day(match['day'])}T00{match['rest']}{offset}")
    if hour > 24 or (hour == 24 and clock.replace(tzinfo=UTC) != _midnight(clock).replace(tzinfo=UTC)):
        raise ValueError
    return clock + timedelta(hours=hour)


def _day(text: str) -> date:
    if match := re.fullmatch(r"(\d{4})(?:[-/.](\d\d?)(?:[-/.](\d\d?))?)?", text):
        return date(*(int(part or 1) for part in match.groups()))
    if match := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})", text):
        day, month = int(match[1]), int(match[3])
        if match[2] != "." and day != month and max(day, month) <= 12:
            raise InputError(f"{text!r} could have the day or the month first; write it as year-month-day")
        return date(int(match[4]), *((day, month) if month > 12 and match[2] != "." else (month, day)))
    match = re.fullmatch(
        r"(?:(?P<a>\d\d?)[-. ]*)?(?P<month>[a-z]{3,})[-. ]*(?:(?P<b>\d\d?),? )?(?P<year>\d{4})", text
    )
    months = [number for number, name in enumerate(_MONTHS, 1) if match and name.startswith(match["month"])]
    if not match or not months:
        raise ValueError
    return date(int(match["year"]), months[0], int(match["a"] or match["b"] or 1))


def _midnight(moment: datetime) -> datetime:
    return datetime(moment.year, moment.month, moment.day)
