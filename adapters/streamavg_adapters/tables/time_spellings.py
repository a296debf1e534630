"""Rewrites ranges and unusual clocks in the forms that `time_cells` reads.

Each rule is written once, in patterns that Python and polars read alike. Python tries single cells to find
the columns of times, and polars then rewrites whole columns.
"""

import re
from collections.abc import Sequence

import polars as pl

# The end of a range of times of day, as in 10:00-11:00.
CLOCK_RANGE = r"(\d:\d\d(?: ?[AaPp][Mm])?)\s*(?:[-–~]|to|bis)\s*\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?$"
# A range of whole hours in a column of its own, as in 10 - 11.
HOUR_RANGE = r"^([0-9]{1,2})\s*[-–]\s*[0-9]{1,2}$"

_TO = r"\s+(?:[-–—~]|to|until|bis|tot|till|à)\s+"
# An end holds no separator, or a whole line would pass for a range.
_WITHIN_END = r'(?:[^,;|\t"]|, )*'
# Of a range, only the start is kept.
_RANGES = (
    (rf"^(.*?\d:\d\d.*?){_TO}{_WITHIN_END}\d{_WITHIN_END}$", "${1}"),
    (rf'^([^:]{{6,}}?){_TO}[^:,;|\t"]{{6,}}$', "${1}"),
    (rf"^(\d{{4}}-\d\d-\d\dT[^/]+)/[\dP]{_WITHIN_END}$", "${1}"),
)
_CLOCKS = (
    (r"(\d)[时時시] ?(\d\d)[分분](?: ?(\d\d)[秒초])?", "${1}:${2}:${3}"),
    (r"(\d:\d\d):$", "${1}"),
    (r"\s*(?:上午|午前|오전)\s*(\d[\d:.]*)$", " ${1} AM"),
    (r"\s*(?:下午|午後|오후)\s*(\d[\d:.]*)$", " ${1} PM"),
    (r"(?:上午|午前|오전)$", "AM"),
    (r"(?:下午|午後|오후)$", "PM"),
    (r"^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T]([0-2]\d)([0-5]\d)([0-5]\d)$", "${1} ${2}:${3}:${4}"),
    (r"^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T]([0-2]\d)([0-5]\d)$", "${1} ${2}:${3}"),
    (r"\s*\(([A-Z]{3,4})\)$", " ${1}"),
    # This marks an hour that occurs twice, which the order of the rows shows too.
    (r"(\d)(?: DST|\*)$", "${1}"),
)
_RULES = (*_RANGES, *_CLOCKS)
# A cell without any of these is left as it is, which keeps plain columns quick.
_SIGNS = r"[^\x00-\x7f]| [-~a-z]+ |T.*/|[(*]|DST|[ T][0-9]{4,6}$"
_TIGHT_RANGE = re.compile(r"[ T](\d\d?):(\d\d)(?::00)?-(\d\d?):(\d\d)(?::00)?$")
_MINUTES_A_DAY = 24 * 60


def respelt(cell: str) -> str:
    """Returns one cell in the usual form."""
    if re.search(_SIGNS, cell):
        for pattern, replacement in _RULES:
            cell = re.sub(pattern, re.sub(r"\$\{(\d)\}", r"\\g<\1>", replacement), cell, count=1)
    return cell


def all_respelt(cells: pl.Series) -> pl.Series:
    """Returns a column of text in the usual form."""
    if cells.str.contains(_SIGNS).any():
        for pattern, replacement in _RULES:
            cells = cells.str.replace(pattern, replacement)
    return cells


def are_ranges(cells: Sequence[str]) -> bool:
    """Tells whether most cells are ranges of time.

    The end of 10:00-11:00 looks like an offset. It is taken for an end where it moves on with the start.
    """
    spaced = [cell for cell in cells if len(cell) < 100 and any(re.match(rule, cell) for rule, _ in _RANGES)]
    tight = [list(map(int, match.groups())) for match in map(_TIGHT_RANGE.search, cells) if match]
    ends = {60 * hour + minute for _, _, hour, minute in tight}
    lengths = {(60 * (h2 - h1) + m2 - m1) % _MINUTES_A_DAY for h1, m1, h2, m2 in tight}
    return 2 * len(spaced) > len(cells) or (len(ends) > 1 and len(lengths) <= len(ends) // 2)
