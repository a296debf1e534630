"""Calendar dates as exports write them, and whether the day or the month comes first.

This differs on purpose from `streamavg.model.parse_time`, which reads one date that a person typed and must
refuse it if it is unclear. Here a whole column settles the order, so each date keeps all of its readings.
Years of two digits and month names in other languages are read too, as nobody can retype an export.
"""

import re
from collections.abc import Iterable, Mapping
from datetime import date
from functools import lru_cache

from streamavg.core.times import FIRST_YEAR, LAST_YEAR

# The key of a date that can be read in one way only.
CERTAIN = "certain"

# English, German, Dutch, French, Spanish, Italian and Swedish. Three letters or more abbreviate a name.
_MONTHS = (
    "january januar januari jänner janvier enero gennaio",
    "february februar februari février fevrier febrero febbraio",
    "march märz maerz mrz mrt maart mars marzo",
    "april avril abril aprile",
    "may mai mei mayo maggio maj",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august augustus augusti août aout agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre decembre diciembre dicembre",
)
_YEAR, _MONTH = r"(?P<year>(?:19|20)\d\d)", r"(?P<month>\d\d?|[^\W\d_]{3,10}\.?)"
_YEAR_AND_MONTH = re.compile(rf"{_YEAR}[-/ M年]{_MONTH}月?")
_MONTH_AND_YEAR = re.compile(rf"{_MONTH}[-/ ]{_YEAR}")
_SHORT_MONTH = re.compile(
    r"20(?P<year>\d\d)(?P<month>0[1-9]|1[0-2])|(?P<name>[^\W\d_]{3,10})\.?[- ']{1,2}(?P<yy>\d\d)"
)
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|at|[年月日년월일]"
)


def _month(word: str) -> int | None:
    found = [i for i, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def month_number(cell: str) -> int | None:
    """Returns the month that a cell such as March or Mär. names."""
    return _month(cell.lower().rstrip("."))


def month_start(cell: str) -> str | None:
    """Returns the first day of a month that is written like 2026-03, 03/2026 or Mar 2026, as an ISO date."""
    match = _YEAR_AND_MONTH.fullmatch(cell) or _MONTH_AND_YEAR.fullmatch(cell)
    if not match:
        return None
    number = int(match["month"]) if match["month"].isdecimal() else month_number(match["month"])
    return f"{match['year']}-{number:02}-01" if number and number <= len(_MONTHS) else None


def short_month_start(cell: str) -> str | None:
    """Returns the first day of a month that is written like 202603 or Mar-26, as an ISO date."""
    if not (match := _SHORT_MONTH.fullmatch(cell)):
        return None
    number = int(match["month"]) if match["month"] else month_number(match["name"])
    return f"20{match['year'] or match['yy']}-{number:02}-01" if number else None


def may_be_short_month(cell: str) -> bool:
    return short_month_start(cell) is not None


def are_short_months(cells: Iterable[str]) -> bool:
    """Tells whether cells such as Mar-26 are months, and not days of March: most must follow each other."""
    starts = [date.fromisoformat(start) for start in map(short_month_start, cells) if start]
    months = {12 * start.year + start.month for start in starts}
    return len(months) > 1 and 2 * sum(month + 1 in months for month in months) >= len(months)


def order_named(label: str) -> str | None:
    """Returns the order that the name of a column states, as `Date (MM/DD/YYYY)` does."""
    patterns = {"year_first": r"yy\Wmm\Wdd", "day_first": r"dd\Wmm\Wyy", "month_first": r"mm\Wdd\Wyy"}
    return next((order for order, pattern in patterns.items() if re.search(pattern, label.lower())), None)


def _day_number(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full_year = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 70 else 1900)
    try:
        days = (date(full_year, int(month), int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return None
    return days if FIRST_YEAR <= full_year <= LAST_YEAR else None


def _orders(text: str) -> dict[str, tuple[str, str, str]]:
    """Returns the year, month and day under each order that the spelling allows."""
    tokens = [
        token for token in re.findall(r"[0-9]+|[^\W\d_]+", text.lower()) if not _FILLER.fullmatch(token)
    ]
    numbers = [token for token in tokens if token.isdecimal()]
    if len(tokens) != 3 or len(numbers) < 2 or re.search("[:;|\t]", text):
        return {}
    if len(numbers) == 2:
        month = _month(next(token for token in tokens if token not in numbers))
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return {CERTAIN: (year, str(month), day)} if month else {}
    if not re.search(r"\d([-/.]) ?\d+\1 ?\d|[年년]", text):
        return {}
    first, second, third = numbers
    if len(first) == 4:
        return {CERTAIN: (first, second, third)}
    return {
        "day_first": (third, second, first),
        "month_first": (third, first, second),
        "year_first": (first, second, third),
    }


@lru_cache(maxsize=20_000)
def readings(text: str) -> Mapping[str, int]:
    """Returns the days since 1970 under each order in which the text is a date."""
    days = {order: _day_number(*parts) for order, parts in _orders(text).items()} if len(text) < 50 else {}
    return {order: day for order, day in days.items() if day is not None}


def possible_orders(batches: Iterable[Iterable[str]]) -> list[str]:
    """Returns the orders that fit all the dates and give different days. It stops once there is one or none."""
    days: dict[str, list[int]] = {"day_first": [], "month_first": [], "year_first": []}
    dotted = True
    for batch in batches:
        for text in batch:
            found = readings(text)
            if found and CERTAIN not in found:
                dotted &= "." in text
                days = {order: days[order] for order in days if order in found}
                for order, so_far in days.items():
                    so_far.append(found[order])
        if len(days) < 2:
            break
    if dotted and "day_first" in days:
        # No country writes month.day.year.
        return ["day_first"]
    lengths = {order: max(found) - min(found) for order, found in days.items() if found}
    if lengths.get("year_first", 0) > max(360, min(lengths.values(), default=0)):
        # Days read as years: 13/02/26 and 14/02/26 would be a year apart.
        del days["year_first"]
    return list({tuple(found): order for order, found in reversed(days.items())}.values())[::-1]
