"""Lays rows out for a spreadsheet: long, with a line for each row, or wide, with a line for each period."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from streamavg.core.calendar import PERIODS
from streamavg.core.periods.absence import absence_label
from streamavg.engine.row_notes import RowNotes
from streamavg.engine.rows import TIME_FIELDS, Row
from streamavg.model.checked_model import Model
from streamavg.model.quantities import Quantity


class Column(NamedTuple):
    """One column of a sheet."""

    heading: str
    # Its cells are times, as ISO 8601 text.
    is_time: bool = False


class SheetLine(NamedTuple):
    """One line of a sheet, with a cell for each column. An empty cell is None."""

    cells: list[Any]
    # The places of the figures that must not be taken as they are.
    doubtful: frozenset[int] = frozenset()


class SheetLayout(Protocol):
    """Turns rows into lines. The rows come in batches, in order of time."""

    columns: list[Column]
    # This many columns at the left say what a line is about.
    leading: int

    def lines(self, rows: Iterable[Row]) -> Iterator[SheetLine]:
        """Yields the lines that these rows finish."""

    def last_lines(self) -> Iterator[SheetLine]:
        """Yields the lines that were waiting for more rows."""


class LongLayout:
    """A line for each row, and a column for each field."""

    def __init__(self, model: Model, fields: Sequence[str]) -> None:
        self._fields, self._notes = fields, RowNotes(model)
        self._figures = frozenset(fields.index(name) for name in ("value", "total"))
        self.columns = [Column(name, name in (*TIME_FIELDS, "stored_at")) for name in fields]
        self.leading = fields.index("start") + 1

    def lines(self, rows: Iterable[Row]) -> Iterator[SheetLine]:
        for row in rows:
            cells = [row[name] for name in self._fields]
            yield SheetLine(cells, self._figures) if _is_doubtful(row, self._notes) else SheetLine(cells)

    def last_lines(self) -> Iterator[SheetLine]:
        yield from ()


class WideLayout:
    """A line for each period. Each quantity has its figures with their uncertainties, and then its notes."""

    def __init__(self, model: Model, quantities: Sequence[Quantity], period: str) -> None:
        self._quantities, self._notes = quantities, RowNotes(model)
        self._period_fields = ("start", "end") if period in PERIODS else ("start", "end", "label")
        self.columns = [Column(name, name in TIME_FIELDS) for name in self._period_fields]
        self.leading = 1
        for quantity in quantities:
            for figure in _figures_of(quantity):
                unit = f" [{figure.unit}]" if figure.unit else ""
                self.columns += [
                    Column(f"{quantity.name} {field}{unit}")
                    for field in (figure.field, figure.uncertainty_field)
                ]
            self.columns.append(Column(f"{quantity.name} notes"))
        # The rows with the latest start, by their period and then by their variable.
        self._start: str | None = None
        self._waiting: dict[tuple[Any, ...], dict[str, Row]] = {}

    def lines(self, rows: Iterable[Row]) -> Iterator[SheetLine]:
        """Yields the lines that these rows complete. Those of the latest start wait for more rows."""
        for row in rows:
            if row["start"] != self._start:
                yield from self.last_lines()
                self._start = row["start"]
            period = tuple(row[name] for name in self._period_fields)
            self._waiting.setdefault(period, {})[row["variable"]] = row

    def last_lines(self) -> Iterator[SheetLine]:
        """Yields the lines that are still waiting, and forgets them."""
        waiting, self._waiting = self._waiting, {}
        for period, rows in waiting.items():
            cells, doubtful = list(period), set[int]()
            for quantity in self._quantities:
                row = rows.get(quantity.name)
                for figure in _figures_of(quantity):
                    if row is None or _is_doubtful(row, self._notes):
                        doubtful.add(len(cells))
                    cells += self._figure_cells(row, figure) if row else [None, None]
                cells.append(self._notes_cell(row) if row else "no result")
            yield SheetLine(cells, frozenset(doubtful))

    def _figure_cells(self, row: Row, figure: "_Figure") -> list[Any]:
        number, uncertainty = row[figure.field], row[figure.uncertainty_field]
        if not uncertainty and self._notes.is_unstated(row) and row["active_time"] > 0:
            uncertainty = None
        if (unit := row[figure.unit_field]) != figure.unit:
            # A row of an earlier model can have another unit than its column. As text, it is in no sum.
            return [None if one is None else f"{one} {unit or ''}".strip() for one in (number, uncertainty)]
        return [number, uncertainty]

    def _notes_cell(self, row: Row) -> str | None:
        notes = list(self._notes.notes(row))
        if row["value"] is None:
            notes.insert(0, absence_label(row["active_time"], row["complete"], otherwise="no value"))
        elif row["quality"] != "good":
            notes.insert(0, f"quality {row['quality']}")
        # With a semicolon, CSV would quote the whole line, and some programs then take its numbers for text.
        return " / ".join(notes).replace("; ", " / ") or None


class _Figure(NamedTuple):
    """The fields of a row for its value or its total, and the unit that the column has."""

    field: str
    uncertainty_field: str
    unit_field: str
    unit: str | None


def _figures_of(quantity: Quantity) -> Iterator[_Figure]:
    yield _Figure("value", "expanded_uncertainty", "unit", quantity.unit)
    if quantity.total_unit:
        yield _Figure("total", "total_expanded_uncertainty", "total_unit", quantity.total_unit)


def _is_doubtful(row: Row, notes: RowNotes) -> bool:
    return row["quality"] != "good" or any(notes.doubts(row))
