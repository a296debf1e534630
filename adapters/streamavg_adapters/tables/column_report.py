"""Says what each column of a table was taken for, and names those that are left out."""

from collections import Counter, defaultdict
from collections.abc import Collection

from streamavg_adapters.tables.cells import Cells
from streamavg_adapters.tables.columns import Columns
from streamavg_adapters.tables.layout import ValueColumn
from streamavg_adapters.tables.names import is_identifier_name
from streamavg_adapters.tables.quality_columns import may_be_quality

_MOST_NAMED = 200
_USUAL_SHARE, _MOST_MARKS, _LONGEST_MARK = 0.7, 8, 30


def column_roles(cells: Cells, used: Collection[ValueColumn]) -> list[str]:
    """Returns a line for each role, with its columns. `used` are the columns of values that tags read."""
    roles = _used_columns(cells, used)
    columns, labels = cells.columns, defaultdict(list)
    for column, role in roles.items():
        labels[role].append(columns.label(column))
    for column in (column for column in columns.all if column not in roles):
        example = next((row[column] for row in cells.header.body if row[column]), "")
        if example or columns.names[column]:
            content = f"such as {example[:30]!r}" if example else "empty at first"
            labels["left out"].append(f"{columns.label(column)} ({content})")
    return [*cells.table.origin, *(f"{role}: {_listed(names)}" for role, names in labels.items())]


def unused_marks(cells: Cells, used: Collection[ValueColumn]) -> list[str]:
    """Returns the names of columns that are not read as quality, though their name or their cells suggest it."""
    if cells.settings.quality_column is not None:
        return []
    columns, roles = cells.columns, _used_columns(cells, used)
    return [
        columns.names[column]
        for column in columns.all
        if roles.get(column, "values") == "values"
        and (
            (may_be_quality(columns.names[column]) and len(columns.sampled(column)) > 1)
            or (column not in roles and _marks_few_rows(columns, column))
        )
    ]


def _marks_few_rows(columns: Columns, column: int) -> bool:
    """Tells whether most rows have one cell and the others a few short ones, as marks do in any language."""
    if is_identifier_name(columns.names[column]) or columns.keys[column].endswith("code"):
        return False
    counts = Counter(row[column] for row in columns.header.body)
    if not counts or max(counts.values()) < _USUAL_SHARE * counts.total():
        return False
    marks = columns.sampled(column) | ({""} & counts.keys())
    return 1 < len(marks) <= _MOST_MARKS and max(map(len, marks)) <= _LONGEST_MARK


def _used_columns(cells: Cells, used: Collection[ValueColumn]) -> dict[int, str]:
    roles: dict[int, str] = {}
    for time in dict.fromkeys(value_column.time for value_column in used):
        roles |= dict.fromkeys((*time.date, *time.clock), "times")
        if time.zone is not None:
            roles[time.zone] = "time zone"
    if cells.layout.tag is not None:
        roles[cells.layout.tag] = "tag names"
    roles |= {column: "values" for value_column in used for column in value_column.value}
    for column in (column for value_column in used for column in value_column.quality):
        marks_estimates = cells.qualities[column].scheme in ("estimates", "estimated flag")
        roles[column] = "marks of estimated rows" if marks_estimates else "quality"
    if cells.layout.unit is not None:
        roles.setdefault(cells.layout.unit, "units, which init copies into the model")
    return roles | {column: "rows are chosen by" for column in cells.where if column not in roles}


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
