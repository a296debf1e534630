"""Numbers and dates as spreadsheets write them in the tables that belong to a model."""

import re
from contextlib import suppress

from streamavg.errors import InputError

# Such a number is either a thousand times another reading of it, or a thousandth.
THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
YEAR_LAST = re.compile(r"^([0-9]{1,2})([-./])([0-9]{1,2})\2([0-9]{4})\b")
# A greater number in a date can only be the day.
MONTHS = 12


def number_in(written: str, decimal: str | None) -> int | float:
    """Returns the number in a cell. If no decimal sign is given, it is the last point or comma."""
    text = written.replace("−", "-")
    decimal = decimal or ("," if text.rfind(",") > text.rfind(".") else ".")
    between = r"[\s'’,]" if decimal == "." else r"[\s'’.]"
    whole = rf"[1-9][0-9]{{0,2}}(?:{between}[0-9]{{3}})+|[0-9]{{0,30}}"
    if re.fullmatch(rf"[-+]?(?:{whole})(?:\{decimal}[0-9]*)?(?:[eE][-+]?[0-9]+)?", text):
        plain = re.sub(between, "", text).replace(",", ".")
        with suppress(ValueError):
            return int(plain) if plain.lstrip("+-").isdigit() else float(plain)
    raise InputError(f"{written[:40]!r} is not a number; write it like 12{decimal}5, without a unit or %")


def with_year_first(text: str, day_first: bool) -> str:
    """Rewrites a date that ends with its year as year-month-day. Any other text is left as it is."""
    return YEAR_LAST.sub(r"\4-\3-\1" if day_first else r"\4-\1-\3", text)
