"""Finds the columns of quality, by their names and by their cells.

A column that is named as quality is taken for it, and its marks must then be understood. Under any other
name the cells must show it, since "Pump: Fault" says nothing about the other values of a row.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Container, Mapping, Sequence

from streamavg_adapters.tables.columns import Columns
from streamavg_adapters.tables.names import NameFinder, words_of
from streamavg_adapters.tables.quality import COLUMN_SCHEMES, VERDICT, code_of, is_estimate, is_quality_word
from streamavg_adapters.tables.table import normalised

# Names without spaces and signs, the most telling first.
QUALITY_KEYS = (
    "quality opcquality dataintegrity validity valid statuscode good isgood questionable qualität qualitycode "
    "dataquality"
)
STATUS_KEYS = "status q flag"
_SCHEME_BY_KEY = {
    **{"opcquality": "opc", "dataintegrity": "ignition", "statuscode": "ua", "questionable": "questionable"},
    **dict.fromkeys(("validity", "valid", "good", "isgood"), "validity"),
}
_QUALITY_SUFFIX = re.compile(r"(.+?)[\s._:(-]+(quality|status|statuscode|validity|q)\)?")
_MARK_WORD = re.compile(r"q?status|sts|quality|qual|flags?|flg|q[cf]?|validity")
_REMARK_KEY = re.compile(
    r"notes?|remarks?|comments?|bemerkung|(read|reading|value|data)(type|quality)|m[eé]todo(de)?obtenci[oó]n"
)
_ESTIMATED_KEY = re.compile(r"(is)?estimated?(read|reading|flag|indicator)?")
_VALID_KEY = re.compile(r"(is|data|value)(valid|ok)|validflag")
_FLAG = re.compile(r"[01*aeny]|yes|no|true|false")
# The usual codes of classic OPC, of which 192 is good.
_OPC_CODES = {str(code) for code in (*range(0, 33, 4), *range(64, 89, 4), 192, 216)}


def may_be_quality(name: str) -> bool:
    """Tells whether a name ends in a word such as status or flag."""
    return bool(_MARK_WORD.fullmatch("".join(words_of(name)[-1:])))


class QualityFinder:
    """Tells which columns give the quality of which values. `stated` is the key `quality_column`."""

    def __init__(self, columns: Columns, stated: str | None) -> None:
        self._columns, self._stated = columns, stated

    def shared(self, free: Sequence[int], lone_value: bool) -> tuple[int, ...]:
        """Returns the columns that give the quality of a whole row."""
        columns = self._columns
        if self._stated is not None:
            return (columns.stated(self._stated, "quality_column"),) if self._stated else ()
        found = columns.named(QUALITY_KEYS, free)
        if lone_value and all(columns.keys[column] == "questionable" for column in found):
            found += columns.named(STATUS_KEYS, free)[:1]
        if not columns.header.written:
            return tuple(column for column in free if columns.mostly(column, is_quality_word))
        others = [column for column in free if column not in found]
        if not found:
            found = [column for column in others if self._shows_quality(column, lone_value)]
        return (*found, *(c for c in others if c not in found and self._scheme_by_cells(c) in COLUMN_SCHEMES))

    def own(self, free: Sequence[int], unaddressed: Sequence[int]) -> dict[int, list[int]]:
        """Returns, for a column of values, the columns of quality that are named after it or follow it."""
        columns = self._columns
        own: dict[int, list[int]] = defaultdict(list)
        if self._stated is not None:
            return own
        repeated = columns.named(f"{QUALITY_KEYS} status", unaddressed)
        counts = Counter(columns.keys[column] for column in repeated)
        finder = NameFinder(columns.names[column] for column in free)
        by_stem = {columns.keys[column].removesuffix("value"): column for column in reversed(free)}
        shown = {column for column in unaddressed if self._shows_quality(column, lone_value=True)}
        for column in unaddressed:
            match = _QUALITY_SUFFIX.fullmatch(normalised(columns.names[column]))
            owners = [free[position] for position in finder.find(match[1])] if match else []
            if not owners and column in shown:
                owners = self._named_like(column, by_stem)
            is_repeated = counts[columns.keys[column]] > 1
            if not owners and (is_repeated or (column in shown and self._stands_in_pairs(column, shown))):
                owners = [column - 1]
            for owner in owners:
                own[owner].append(column)
        return own

    def scheme(self, column: int) -> str | None:
        """Returns the codes of a column of quality, where the names or cells show which system wrote it."""
        keys = self._columns.keys
        if _VALID_KEY.fullmatch(keys[column]):
            return "validity"
        if scheme := _SCHEME_BY_KEY.get(keys[column]) or self._scheme_by_cells(column):
            return scheme
        if {"qualitydetail", "vvalue", "wwtagkey", "opcquality"} & set(keys):
            return "aveva"
        if "realvalue" in keys:
            return "wincc"
        return "pi" if {"questionable", "substituted", "annotated"} & set(keys) else None

    def likely_scheme(self) -> str | None:
        """Returns the codes to assume unless a code shows others."""
        return "aveva" if {"DateTime", "TagName", "Value", "Quality"} <= set(self._columns.names) else None

    def _marks(self, column: int) -> set[str]:
        return {normalised(row[column]) for row in self._columns.header.body if row[column]}

    def _shows_quality(self, column: int, lone_value: bool) -> bool:
        columns = self._columns
        if self._scheme_by_cells(column) == "phd":
            return lone_value
        name = columns.names[column]
        if _VALID_KEY.fullmatch(columns.keys[column]):
            return bool(self._marks(column)) and self._marks(column) <= {
                "0",
                "1",
                "true",
                "false",
                "yes",
                "no",
            }
        if may_be_quality(name) and (lone_value or len(words_of(name)) == 1):
            marks = self._marks(column)
            if "192" in marks and marks <= _OPC_CODES:
                return True
            is_telling = len(words_of(name)) == 1 or any(map(VERDICT.fullmatch, marks))
            if is_telling and columns.mostly(column, is_quality_word):
                return True
        if not columns.is_text(column) or not all(map(is_quality_word, columns.first_cells(column))):
            return False
        marks = {normalised(cell) for cell in columns.sampled(column)}
        return all(map(is_quality_word, marks)) and any(
            VERDICT.fullmatch(m) or m in ("actual", "estimated") for m in marks
        )

    def _scheme_by_cells(self, column: int) -> str | None:
        """Recognises Honeywell's confidence, and columns that can only mark a row as estimated."""
        columns = self._columns
        name, key = columns.names[column], columns.keys[column]
        if words_of(name)[-1:] in (["confidence"], ["conf"]):
            codes = set(map(code_of, self._marks(column)))
            is_percent = columns.mostly(column, lambda cell: code_of(cell) in range(-1, 101))
            return "phd" if is_percent and codes & {100, -1} else None
        if key in ("percentgood", "pctgood"):
            return "percent good"
        if _ESTIMATED_KEY.fullmatch(key):
            return "estimated flag" if all(map(_FLAG.fullmatch, self._marks(column))) else None
        if columns.first_cells(column) and not columns.is_text(column):
            return None
        marks = self._marks(column)
        if _REMARK_KEY.fullmatch(key) and key not in QUALITY_KEYS.split():
            return None if any(map(VERDICT.fullmatch, marks)) else "estimates"
        if may_be_quality(name):
            # Other words are read as any quality is.
            return (
                "estimates"
                if "e" in marks and marks <= {"a", "r", "e"} and len(words_of(name)) == 1
                else None
            )
        is_marked = any(mark == "actual" or is_estimate(mark) for mark in marks if "substitut" not in mark)
        return "estimates" if is_marked and not any(map(VERDICT.fullmatch, marks)) else None

    def _named_like(self, column: int, by_stem: Mapping[str, int]) -> list[int]:
        """Returns the column whose name begins that of a column of quality, as Flow does for `Flow flag`."""
        key = self._columns.keys[column]
        stems = (key[:length] for length in range(len(key) - 1, 0, -1))
        return [by_stem[stem] for stem in stems if stem in by_stem][:1]

    @staticmethod
    def _stands_in_pairs(column: int, shown: Container[int]) -> bool:
        return column - 1 not in shown and (column - 2 in shown or column + 2 in shown)
