"""Finds where the data begins, and the names and units above it."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile

from streamavg.errors import InputError
from streamavg_adapters.tables.dates import may_be_short_month, month_start
from streamavg_adapters.tables.names import is_time_name, place_name, split_unit
from streamavg_adapters.tables.settings import TableSettings
from streamavg_adapters.tables.table import Row, Table, normalised
from streamavg_adapters.tables.time_cells import is_numeric_time, is_written_time
from streamavg_adapters.tables.values import is_number, is_value

_UNIT = re.compile(
    r"[\[(].*[\])]|-|units?|%|°.*|deg ?[a-z]?|(yyyy|dd|mm|hh)\W.*"
    r"|([kmg]?(wh?|j|pa|g|v|a|hz)|[ns]?m[3³]?|m?bar[ag]?|psi[ag]?|[ltcfs]|ppm|rpm|gpm|lb|mmbtu)(/\w{1,3})?"
)
# The patterns that judge names and first cells would be slow on longer ones.
_LONGEST_JUDGED = 1000
_ANNOTATIONS = ("#group", "#datatype", "#default")
_NO_TIMES = "no column of times was found; name it with `time_column`, and give its form with `time_format`"
_NO_DATES = (
    'its times have no date; export the date too, or state time_format = "%H:%M:%S" to place them on '
    "1970-01-01 (and choose one of several tables with `lines`)"
)


@dataclass(frozen=True)
class Header:
    """The names and units of a table's columns, and the place where its data begins."""

    names: Sequence[str]
    units: Sequence[str]
    # The first rows of data.
    body: Sequence[Row]
    first_line: int
    # False where the table has no names, so that they are "column 1", "column 2" and so on.
    written: bool
    # The titles and details above the data.
    remarks: Sequence[Row] = ()


def find_header(table: Table, settings: TableSettings, addresses: Collection[str]) -> Header:
    """Returns the header. `addresses` are names that the model expects in it."""
    rows = [Row(row.line, [cell[:_LONGEST_JUDGED] for cell in row.cells]) for row in table.head]
    stated = [*settings.time_column, settings.tag_column, settings.value_column, *settings.where]
    known = {normalised(name) for name in (*addresses, *stated) if name}
    return _header_of_known_form(rows, table.named, known) or _likeliest_header(rows, settings, known)


def _names_in_model(choices: Sequence[Sequence[str]], known: Collection[str]) -> Sequence[str]:
    """Returns the first of several ways to name the columns, unless the model uses more names of another."""
    return max(choices, key=lambda names: len({name for name in map(normalised, names) if name in known}))


def _header_of_known_form(rows: Sequence[Row], is_named: bool, known: Collection[str]) -> Header | None:
    if is_named:
        return Header(rows[0].cells, [""] * len(rows[0].cells), rows[1:], 1, written=True)
    if len(rows) >= 4 and rows[0][0] == "TOA5":
        # Campbell loggers write the station, then names, units and kinds of processing.
        return _header(rows[1].cells, rows[2].cells, rows[4:], rows[3].line + 1)
    if len(rows) >= 5 and rows[0][0] == "#NAMES":
        # An Ignition dataset has its names, #TYPES, the types and #ROWS.
        return _header(rows[1].cells, [], rows[5:], rows[4].line + 1)
    if rows and rows[0][0] in _ANNOTATIONS:
        # InfluxDB's annotated CSV has its names after the annotations.
        for at, row in enumerate(rows):
            if row[0] not in _ANNOTATIONS:
                # A model may call the columns by their types, such as "double".
                names = _names_in_model([row.cells, *(above.cells for above in rows[:at])], known)
                return _header(names, [], rows[at + 1 :], row.line + 1)
    return None


def _likeliest_header(rows: Sequence[Row], settings: TableSettings, known: Collection[str]) -> Header:
    start, column = _first_data(rows, settings)
    if start == len(rows):
        if not rows or not any(map(is_time_name, rows[-1].cells)) or any(map(is_number, rows[-1].cells)):
            has_clocks = any(re.fullmatch(r"\d\d?:\d\d:\d\d", row[0]) for row in rows)
            raise InputError(_NO_DATES if has_clocks and not settings.time_format else _NO_TIMES)
        return _header(rows[-1].cells, [], [], rows[-1].line + 1)
    width = max(len(row.cells) for row in rows[start : start + 20])
    above = [at for at in range(start) if _may_name(rows[at], column)]
    if not above:
        width = len(rows[start].cells)
        numbered = [place_name(number) for number in range(width)]
        return Header(numbered, [""] * width, rows[start:], rows[start].line, written=False)
    above = _wide_enough(rows, above, rows[start : start + 20])
    best = max(reversed(above), key=lambda at: _likeness_to_names(rows[at], column, width, known))
    # No row of data may hide between the names and `start`, nor above a repetition of the names.
    at = next(at for at in above if rows[at].cells == rows[best].cells)
    start = next((i for i in range(at + 1, start) if _may_be_data(rows[i], column)), start)
    labelled = [row.cells for row in rows[:start] if _is_labelled_as_units(row)]
    below = [row.cells for row in rows[at + 1 : start] if _unit_share(row, column) > 0]
    units = next(
        iter(below or [cells for cells in labelled if cells != rows[at].cells and len(cells) > 2]), []
    )
    without_units = [row for row in rows[:at] if row.cells not in labelled]
    names = _names_in_model([_with_groups(rows[at], without_units), _with_groups(rows[at], rows[:at])], known)
    # Further rows of details below the names would mislead the judging of the columns.
    body = list(dropwhile(lambda row: not _has_time(row[column], settings), rows[start:])) or rows[start:]
    return replace(_header(names, units, body, rows[start].line), remarks=rows[:at])


def _has_time(cell: str, settings: TableSettings) -> bool:
    is_month = bool(month_start(cell)) or may_be_short_month(cell)
    return is_written_time(cell, settings.time_format) or is_number(cell) or is_month


def _is_labelled_as_units(row: Row) -> bool:
    return normalised(next(filter(None, row.cells))).rstrip(":") in ("unit", "units")


def _wide_enough(rows: Sequence[Row], above: list[int], data: Sequence[Row]) -> list[int]:
    """Leaves out settings such as "Time Correction, None", if another row names every column of the data."""

    def filled(row: Row) -> int:
        return max((column + 1 for column, cell in enumerate(row.cells) if cell), default=0)

    width = sorted(map(filled, data))[len(data) // 2]
    full = [at for at in above if filled(rows[at]) >= width and 2 * sum(map(bool, rows[at].cells)) > width]
    # A sheet's rows are all equally long, so there a header may leave its last columns without a name.
    fitting = [at for at in above if len(rows[at].cells) >= width and 2 * filled(rows[at]) > width]
    return fitting if full else above


def _header(names: Sequence[str], units: Sequence[str], body: Sequence[Row], first_line: int) -> Header:
    names = [name.lstrip("#").strip() if not column else name for column, name in enumerate(names)]
    bare = [re.sub(r"^[\[(](.*)[\])]$", r"\1", unit) for unit in units]
    return Header(names, [*bare, *[""] * len(names)][: len(names)], body, first_line, written=True)


def _first_data(rows: Sequence[Row], settings: TableSettings) -> tuple[int, int]:
    """Returns the index of the first row of data, and the column that shows it by its times."""
    timed = _rows_with_times(rows, settings)
    if not timed:
        return len(rows), 0

    def has_number(at: int, column: int) -> bool:
        return any(is_value(cell) for other, cell in enumerate(rows[at].cells) if other != column)

    # Details above the table have times too, but few, and no number beside them.
    column = max(timed, key=lambda column: sum(1 + 2 * has_number(at, column) for at in timed[column]))
    start = next((at for at in timed[column] if has_number(at, column)), timed[column][-1])
    while start and (start - 1 in timed[column] or _is_damaged_data(rows[start - 1], rows[start], column)):
        start -= 1
    return start, column


def _is_damaged_data(row: Row, below: Row, column: int) -> bool:
    return bool(re.match(r"\d{2}|\d\W", row[column])) and len(row.cells) == len(below.cells)


def _rows_with_times(rows: Sequence[Row], settings: TableSettings) -> dict[int, list[int]]:
    """Returns, for each column, the rows in which it seems to hold a time."""
    written: dict[int, list[int]] = {}
    numeric: dict[int, list[int]] = {}
    months: dict[int, list[int]] = {}
    stated = {normalised(name) for name in settings.time_column}
    named = set()
    for at, row in enumerate(rows):
        for column, cell in enumerate(row.cells[:20] if written and at > 30 else row.cells):
            if is_written_time(cell, settings.time_format):
                written.setdefault(column, []).append(at)
            elif month_start(cell) or may_be_short_month(cell):
                months.setdefault(column, []).append(at)
            elif not cell[:1].isdigit():
                if normalised(cell) in stated or is_time_name(cell):
                    named.add(column)
            elif is_numeric_time(cell, settings.time_format) or (
                column in named and (len(stated) > 1 or re.fullmatch(r"(19|20)\d\d", cell))
            ):
                numeric.setdefault(column, []).append(at)
    # A meter's reading may look like a spreadsheet's date, so a number needs a name or the first place.
    most_written = max(map(len, written.values()), default=0)
    likely = {c: found for c, found in numeric.items() if c in named and len(found) > most_written}
    if not likely and len(numeric.get(0, ())) > 2 * most_written:
        likely = {0: numeric[0]}
    if not likely:
        likely = {c: found for c, found in months.items() if len(found) > most_written and c not in written}
    return written | likely


def _may_name(row: Row, column: int) -> bool:
    """Tells whether a row above the data could hold the names. `column` is that of the times."""
    has_others = any(cell for other, cell in enumerate(row.cells) if other != column)
    # PI DataLink puts a count above a tag's values.
    is_count = normalised(row[column]) == "number of values:"
    return has_others and not is_count and not any(map(is_written_time, row.cells))


def _may_be_data(row: Row, column: int) -> bool:
    return row[column][:1].isdigit() or bool(row[column] and any(map(is_number, row.cells)))


def _unit_share(row: Row, column: int) -> float:
    """Returns the share of a row's cells that look like units."""
    cells = [cell for other, cell in enumerate(row.cells) if cell and other != column]
    return sum(bool(_UNIT.fullmatch(normalised(cell))) for cell in cells) / max(len(cells), 1)


def _likeness_to_names(row: Row, column: int, width: int, known: Collection[str]) -> float:
    """Scores a row as the row of names. The weights only rank the signs against each other."""
    cells = [normalised(cell) for cell in row.cells if cell]
    return (
        3 * any(cell in known or split_unit(cell)[0] in known for cell in cells)
        + 4 * is_time_name(row[column])
        + 4 * min(len(cells), width) / width
        - 2 * _unit_share(row, column)
        - sum(map(is_number, cells)) / len(cells)
        - 4 * any(cell.endswith(":") for cell in cells)
    )


def _with_groups(names: Row, above: Sequence[Row]) -> Sequence[str]:
    """Tells repeated names apart by the row above, which may name a group only at its first column."""
    counts = Counter(map(normalised, names.cells))
    if not above or sum(map(bool, above[-1].cells)) < 2:
        return names.cells
    group, full = "", []
    for column, name in enumerate(names.cells):
        group = above[-1][column] or group
        full.append(f"{group} {name}".strip() if name and counts[normalised(name)] > 1 else name)
    return full
