"""Finds a column that divides a table into several series, such as two sensors or four stacks.

Series that are read as one give a figure that belongs to none of them. There are two signs of a divider:

- Time stamps repeat, and no longer do within each of the column's groups.
- The groups run side by side in time. A shift or a mode does that too, but its rows make one even series, or
  long stretches of one group. Separate series take turns row by row, or follow each other in the file.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import polars as pl

from streamavg.core.arrays import Floats, Ints
from streamavg_adapters.tables.cells import Cells, naming_line
from streamavg_adapters.tables.columns import Columns
from streamavg_adapters.tables.layout import ValueColumn
from streamavg_adapters.tables.names import is_identifier_name
from streamavg_adapters.tables.quality import is_estimate, is_quality_word
from streamavg_adapters.tables.table import Chunk, as_text, normalised
from streamavg_adapters.tables.time_cells import NO_TIME
from streamavg_adapters.tables.values import is_state

# Rows that are judged: from the first chunk, and from each of some later ones.
_FIRST_ROWS, _LATER_ROWS, _MOST_CHUNKS = 100_000, 1000, 300
_MOST_SHOWN = 12
_SWITCH_WORD = re.compile(r"start(ed)?|stop(ped)?|run(ning)?|open(ed)?|closed?|shut", re.IGNORECASE)


@dataclass(frozen=True)
class Divider:
    """A column that divides the rows, and its first groups. If it is not certain, `init` asks, and a source warns."""

    name: str
    groups: Sequence[str]
    is_certain: bool

    def __str__(self) -> str:
        return (
            f"column {self.name!r} {'divides' if self.is_certain else 'may divide'} the rows "
            f'({", ".join(self.groups)}); choose with where = {{ "{self.name}" = "{self.groups[0]}" }}, or name '
            'the column in `tag_column` or `time_column`. If the rows are one series, state tag_column = ""'
        )


def find_divider(cells: Cells, value_column: ValueColumn, by_repeats: bool, whole: bool) -> Divider | None:
    """Returns the divider of one column of values, if there is one.

    `by_repeats` lets repeated time stamps count as a sign. `whole` looks beyond the first chunk.
    """
    columns = cells.columns
    marks = [column for column in cells.qualities if not _holds_other_remarks(cells, column)]
    used = {*value_column.time.columns, *value_column.value, *marks, cells.layout.tag}
    spare = [column for column in columns.all if column not in used and column not in columns.addressed]
    labels = [column for column in spare if column not in cells.where and _holds_labels(columns, column)]
    numbered = [c for c in spare if c not in (*labels, *cells.where) and _goes_round(columns.first_cells(c))]
    candidates = [*labels, *(c for c in spare if (by_repeats or c in numbered) and c not in labels)]
    if not candidates or cells.settings.tag_column == "":
        return None
    rows = _some_rows(cells, value_column, candidates, whole)
    candidates = [column for column in candidates if _has_few_groups(rows[str(column)])]

    def divider(column: int, is_certain: bool) -> Divider:
        groups = rows[str(column)].drop_nulls().unique(maintain_order=True).head(_MOST_SHOWN)
        return Divider(columns.names[column], [group[:60] for group in groups], is_certain)

    if by_repeats and (found := _divider_of_repeats(rows, candidates, labels)) is not None:
        return divider(found, True)
    for column in (column for column in candidates if column in labels):
        is_identifier = is_identifier_name(columns.names[column])
        if (is_certain := _runs_side_by_side(rows, str(column), is_identifier)) is not None:
            return divider(column, is_certain)
    for column in (column for column in candidates if column in numbered):
        # Measured values may go round too, so the rows must also fail to make one even series.
        times = rows["time"].unique().sort().to_numpy()
        if (
            len(times) > 1
            and not _is_even(times)
            and _runs_side_by_side(rows, str(column), False) is not None
        ):
            return divider(column, False)
    return None


def _goes_round(cells: Sequence[str]) -> bool:
    """Tells whether cells repeat in a fixed round, as the numbers of channels do. A switch's 0 and 1 do not count."""
    kinds = set(cells)
    is_round = 1 < len(kinds) <= len(cells) / 3 and cells[len(kinds) :] == cells[: -len(kinds)]
    return is_round and kinds != {"0", "1"} and all(map(str.isdecimal, kinds))


def _holds_labels(columns: Columns, column: int) -> bool:
    """Tells whether a column is named as an identifier, or holds words. A price such as $0.10 is no word."""
    has_words = columns.is_text(column) and columns.mostly(column, re.compile(r"[^\W\d_]").search)
    return has_words or is_identifier_name(columns.names[column])


def _holds_other_remarks(cells: Cells, column: int) -> bool:
    """Tells whether a column such as `Read type` says Import and Export, and not Actual and Estimated."""
    marks = set(map(normalised, cells.columns.first_cells(column)))
    are_marks = any(is_quality_word(mark) or is_estimate(mark) or mark in ("a", "e") for mark in marks)
    return cells.qualities[column].scheme == "estimates" and bool(marks) and not are_marks


def _some_rows(
    cells: Cells, value_column: ValueColumn, candidates: Sequence[int], whole: bool
) -> pl.DataFrame:
    """Returns the time, tag, value and candidate cells of some rows, in the order of the file."""
    tag = cells.layout.tag
    named = {str(column): column for column in candidates} | ({} if tag is None else {"tag": tag})
    needed = [*named.values(), *value_column.time.columns, value_column.value[0], *cells.where]
    frames = [
        pl.DataFrame(
            schema={"time": pl.Int64, "value": pl.Float64, "tag": pl.String} | dict.fromkeys(named, pl.String)
        )
    ]
    for number, chunk in enumerate(islice(cells.chunks(needed), _MOST_CHUNKS if whole else 1)):
        part = _head(chunk, _LATER_ROWS if number else _FIRST_ROWS)
        with naming_line(part.lines):
            times = cells.times[value_column.time].read(part).times
            values, _, _ = cells.values.read_with_units(part.column(value_column.value[0]))
        frame = pl.DataFrame({"time": times, "value": values}).with_columns(tag=pl.lit(""))
        frame = frame.with_columns(**{name: as_text(part.column(column)) for name, column in named.items()})
        frames.append(frame.filter(cells.passing(part) & (times != NO_TIME)))
    return pl.concat(frames)


def _head(chunk: Chunk, rows: int) -> Chunk:
    return Chunk(chunk.lines[:rows], lambda column: chunk.column(column).head(rows))


def _has_few_groups(cells: pl.Series) -> bool:
    return 1 < cells.n_unique() <= len(cells) / 2 and cells.null_count() <= len(cells) / 10


def _divider_of_repeats(rows: pl.DataFrame, candidates: Sequence[int], labels: Sequence[int]) -> int | None:
    """Returns the column that ends nearly all repeats, or else the first of the labels that together do."""

    def repeats(*columns: int) -> int:
        return rows.height - rows.n_unique(["time", "tag", *map(str, columns)])

    if (before := repeats()) <= rows.height / 5:
        return None
    alone = next((column for column in candidates if repeats(column) <= before / 10), None)
    helping = [column for column in candidates if column in labels and repeats(column) < before]
    return helping[0] if alone is None and helping and repeats(*helping) <= before / 10 else alone


def _runs_side_by_side(rows: pl.DataFrame, column: str, is_identifier: bool) -> bool | None:
    """Returns True if a column's groups are separate series, False if they may be, and None if they are not."""
    rows = rows.filter(pl.col("tag") == pl.col("tag").mode().min()).drop_nulls(column)
    names = rows[column].unique()
    if len(names) < 2 or rows.height < 3 * len(names):
        return None
    if all(is_state(name) or _SWITCH_WORD.fullmatch(name) for name in names):
        return None
    times, groups = rows["time"].to_numpy(), rows[column].rank("dense").to_numpy().astype(np.int64)
    order = np.argsort(times, kind="stable")
    turns = np.diff(groups[order]) != 0
    lengths = rows.group_by(column).agg(length=pl.col("time").max() - pl.col("time").min())["length"]
    overlap = lengths.cast(pl.Float64).sum() >= 1.3 * np.ptp(times) > 0
    if not overlap or (_is_even(times[order]) and turns.mean() < 0.9):
        return None
    if np.count_nonzero(np.diff(groups)) < min(2 * len(names), turns.sum()):
        # The file has one group after the other, so its time goes back.
        return True
    # Each row of a smaller group makes two turns if it stands alone among the others.
    if turns.sum() < len(groups) - np.bincount(groups).max():
        return None
    return is_identifier or _values_jump(rows["value"].to_numpy(), groups, order)


def _is_even(times: Ints) -> bool:
    steps = np.diff(times)
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(abs(steps - usual) <= usual / 10) >= 0.9)


def _values_jump(values: Floats, groups: Ints, order: Ints) -> bool:
    """Tells whether values differ far more between the groups than from row to row within one."""
    known = order[np.isfinite(values[order])]
    by_group = known[np.argsort(groups[known], kind="stable")]
    between = abs(np.diff(values[known]))[np.diff(groups[known]) != 0]
    within = abs(np.diff(values[by_group]))[np.diff(groups[by_group]) == 0]
    return bool(len(between) and len(within) and between.mean() > 3 * within.mean())
