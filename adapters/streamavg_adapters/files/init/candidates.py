"""The columns or tag names of an export that could become tags, each with its unit."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from streamavg.errors import InputError
from streamavg.model.units import standard_unit
from streamavg_adapters.tables.cells import Cells
from streamavg_adapters.tables.layout import ValueColumn
from streamavg_adapters.tables.names import bare_name, place_name
from streamavg_adapters.tables.table import as_text, normalised
from streamavg_adapters.tables.units import known_unit

MOST_TAGS = 5000

_NO_MEASUREMENT = re.compile(
    r"^(record|index|row|table|#|no\.?|number|ms|sec|mpan|mprn|nmi|(meter|account|.*serial) ?(no\.?|number)|\$rt_.*\$)$"
    r"|(^|[_ -])(id|code)$|[_ ]no$",
    re.IGNORECASE,
)
_UNIT_AT_END = re.compile(
    r"(?:^|[_ ]|(?<=[a-z])(?=[kMG]W))"
    r"([kMG]Wh?|kwh?|KWH?|Wh|[MG]J|kg|N?m[3³]|m?barg?|kPa|degC|°[CF]|(?:N?m[3³]|kg|t)[_/]?h)$"
)
# As in "Load [MW] - Area 1", "Temp, °C (logger 7)" and "Usage (energy in kilowatt-hours)".
_UNIT_WITHIN = (r"\[([^\[\]]+)\]", r", (\S+)(?: \(|$)", r" in ([^\s()]+)\)?$", r"\(([^()]{2,})\)")


@dataclass(frozen=True)
class Candidate:
    """A possible tag. `written_units` are what stands in the place of its unit; there should be one at most."""

    address: str
    label: str
    written_units: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """Returns the label without a unit. Brackets that hold something else, such as a phase, stay."""
        return bare_name(self.label) if self.written_units else re.sub(r"[()\[\]]", "", self.label)

    def unit(self) -> tuple[str | None, str]:
        """Returns the unit as the model writes it, or None and the reason."""
        if len(self.written_units) > 1:
            return None, f"its rows have several units: {', '.join(self.written_units[:5])}"
        found = [*self.written_units, *(m for p in _UNIT_WITHIN for m in re.findall(p, self.label[:200]))]
        if at_end := _UNIT_AT_END.search(bare_name(self.label)):
            found.append(re.sub(r"(?<=[3³gt])[_/]?h$", "/h", at_end[1]))
        if unit := next(filter(None, map(known_unit, found)), None):
            return unit, ""
        try:
            standard_unit(self.written_units[0] if self.written_units else "")
        except InputError as error:
            return None, str(error)
        return None, "the file states none"


def candidates_of(cells: Cells) -> Iterator[Candidate]:
    """Yields a candidate for each column of a wide table, or for each tag of a long one."""
    return _of_columns(cells) if cells.layout.tag is None else _of_tags(cells, cells.layout.tag)


def measuring_columns(cells: Cells) -> list[ValueColumn]:
    """Returns the columns of values, without those that number or choose the rows."""
    value_columns = [
        value_column
        for value_column in cells.layout.value_columns
        if not _counts_rows(cells, value_column) and not _holds_long_code(cells, value_column)
    ]
    return [c for c in value_columns if c.value[0] not in cells.where and not _NO_MEASUREMENT.search(c.name)]


def _holds_long_code(cells: Cells, value_column: ValueColumn) -> bool:
    """Tells whether the first cells are one long number, as the code of a metering point is."""
    first = set(cells.columns.first_cells(value_column.value[0]))
    return len(first) == 1 and bool(re.fullmatch(r"[0-9]{13,}", min(first)))


def _counts_rows(cells: Cells, value_column: ValueColumn) -> bool:
    """Tells whether the first column has no name and counts 0, 1, 2 or 1, 2, 3."""
    if value_column.value != (0,) or value_column.name or len(cells.layout.value_columns) == 1:
        return False
    first = cells.columns.first_cells(0)
    return any(first == [str(start + row) for row in range(len(first))] for start in (0, 1))


def _of_columns(cells: Cells) -> Iterator[Candidate]:
    value_columns = measuring_columns(cells)
    numeric = [
        value_column for value_column in value_columns if not cells.columns.is_text(value_column.value[0])
    ]
    # In "Voltage (A)", "Voltage (B)" and "Voltage (C)" the letters are phases.
    letters = Counter(
        normalised(bare_name(c.name)) for c in value_columns if re.fullmatch("[ABCLNRST]", c.unit)
    )
    for value_column in value_columns:
        # The model would read ${...} from the environment.
        is_plain = (
            value_column.name
            and "${" not in value_column.name
            and len(cells.layout.finder.find(value_column.name)) == 1
        )
        address = value_column.name if is_plain else place_name(value_column.value[0])
        is_phase = letters[normalised(bare_name(value_column.name))] > 1 or re.fullmatch(
            r"L\d", value_column.unit
        )
        units: tuple[str, ...] = (
            (value_column.unit,) if value_column.unit and value_column.unit != "-" and not is_phase else ()
        )
        if not units and numeric[:1] == [value_column]:
            units = _units_by_tag(cells, None).get("", ())
        yield Candidate(address, value_column.name or address, units)


def _of_tags(cells: Cells, tag: int) -> Iterator[Candidate]:
    headed = cells.layout.value_columns[0].unit
    for name, units in _units_by_tag(cells, tag).items():
        if name and "${" not in name and not name.startswith("$RT_") and name != cells.header.names[tag]:
            in_name = re.findall(r"[(\[]([^()\[\]]+)[)\]]$", name)
            yield Candidate(name, name, units or tuple(filter(None, in_name or [headed])))


def _units_by_tag(cells: Cells, tag: int | None) -> dict[str, tuple[str, ...]]:
    """Returns each tag's name with the cells that it has in the column of units. Without tags the name is empty."""
    columns = {"tag": tag, "unit": cells.layout.unit}
    present = {name: column for name, column in columns.items() if column is not None}
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for chunk in cells.chunks([*present.values(), *cells.where]) if present else ():
        frame = pl.DataFrame({name: as_text(chunk.column(column)) for name, column in present.items()})
        rows = frame.filter(cells.passing(chunk)).unique(maintain_order=True).head(2 * MOST_TAGS)
        for row in rows.iter_rows(named=True):
            units = found[row.get("tag") or ""]
            if row.get("unit") and row["unit"] != cells.header.names[present["unit"]]:
                units[known_unit(row["unit"]) or row["unit"]] = None
        if len(found) > MOST_TAGS:
            break
    return {name: tuple(units) for name, units in found.items()}
