"""The columns of a table, with the questions by which their roles are found."""

from collections.abc import Callable, Collection, Iterable
from functools import cache

from streamavg.errors import InputError, did_you_mean
from streamavg_adapters.tables.header import find_header
from streamavg_adapters.tables.names import NameFinder, name_key, place_name, split_unit
from streamavg_adapters.tables.settings import TableSettings
from streamavg_adapters.tables.table import Table, as_text
from streamavg_adapters.tables.values import is_value

_ROWS_JUDGED = 30
_MOST_DISTINCT = 5000
# Each column that is read whole costs a pass over the table.
_MOST_COLUMNS_READ_WHOLE = 30


class Columns:
    """The names and the cells of a table's columns. A column is known by its place, counted from 0."""

    def __init__(self, table: Table, settings: TableSettings, addresses: Collection[str]) -> None:
        """Finds the header. `addresses` are the names that the model's tags expect in the table."""
        header = find_header(table, settings, addresses)
        self.table, self.header, self.names, self.addresses = table, header, header.names, addresses
        self.all = range(len(header.names))
        self.keys = [name_key(name) for name in header.names]
        self._finder = NameFinder(header.names)
        # The columns that tags of the model name. They hold values, whatever they look like.
        self.addressed = {column for address in addresses for column in self._finder.find(address)}
        self.distinct = cache(self._distinct)

    def first_cells(self, column: int) -> list[str]:
        """Returns the cells of the first rows that are not empty."""
        return [row[column] for row in self.header.body[:_ROWS_JUDGED] if row[column]]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Tells whether at least half of the first cells pass a test."""
        cells = self.first_cells(column)
        return 2 * sum(bool(test(cell)) for cell in cells) >= max(len(cells), 1)

    def is_text(self, column: int) -> bool:
        return bool(self.first_cells(column)) and not self.mostly(column, is_value)

    def named(self, keys: str, among: Iterable[int]) -> list[int]:
        """Returns the columns that have one of some names, which are set apart by spaces, in their order."""
        ranks = {key: rank for rank, key in enumerate(keys.split())}
        return sorted((c for c in among if self.keys[c] in ranks), key=lambda c: ranks[self.keys[c]])

    def stated(self, name: str, key: str) -> int:
        """Returns the column that a key of the model names."""
        found = self._finder.find(name) or NameFinder(map(place_name, self.all)).find(name)
        if not found:
            raise InputError(f"`{key}`: there is no column {name!r}; {did_you_mean(name, self.names)}")
        if len(found) > 1:
            raise InputError(
                f'`{key}`: several columns are named {name!r}; write its place, like "{place_name(found[0])}"'
            )
        return found[0]

    def unit(self, column: int) -> str:
        """Returns what stands in the place of the column's unit, which may be no unit."""
        return split_unit(self.names[column])[1] or self.header.units[column]

    def label(self, column: int) -> str:
        """Returns the column's name for a message."""
        return (
            repr(self.names[column][:80])
            if self.names[column] and self.header.written
            else place_name(column)
        )

    def sampled(self, column: int) -> set[str]:
        """Returns the different cells of a column. In a table of many columns, it looks at the first rows only."""
        if len(self.names) <= _MOST_COLUMNS_READ_WHOLE:
            return self.distinct(column)
        return {row[column] for row in self.header.body if row[column]}

    def _distinct(self, column: int) -> set[str]:
        """Returns the different cells of a whole column, or some thousands of them. It reads the table."""
        found: set[str] = set()
        for chunk in self.table.chunks([column], self.header.first_line, len(self.names)):
            found.update(
                as_text(chunk.column(column).unique(maintain_order=True)).drop_nulls()[:_MOST_DISTINCT]
            )
            if len(found) >= _MOST_DISTINCT:
                break
        # Exports that were joined repeat the header.
        return found - {self.names[column]}
