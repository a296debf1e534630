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
from streamavg_adapters.tables.table import as_text, fold
from streamavg_adapters.tables.units import known_unit

MOST_TAGS = 5000

_NO_MEASUREMENT = re.compile(
    r"^(record|index|row|table|#|no\.?|number|ms|sec|mpan|mprn|nmi|(meter|account|.*serial) ?(no\.?|number)|\$rt_.*\$)$"
    r"|(^|[_ ])(id|code)$|[_ ]no$",
    re.IGNORECASE,
)
_UNIT_AT_END = re.compile(
    r"(?:^|[_ ])([kMG]Wh?|Wh|[MG]J|kg|N?m[3³]|m?barg?|kPa|degC|°[CF]|(?:N?m[3³]|kg|t)[_/]?h)$"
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


def measuring_channels(cells: Cells) -> list[ValueColumn]:
    """Returns the columns of values, without those that number or choose the rows."""
    channels = [channel for channel in cells.layout.channels if not _counts_rows(cells, channel)]
    return [c for c in channels if c.value[0] not in cells.where and not _NO_MEASUREMENT.search(c.name)]


def _counts_rows(cells: Cells, channel: ValueColumn) -> bool:
    """Tells whether the first column has no name and counts 0, 1, 2 or 1, 2, 3."""
    if channel.value != (0,) or channel.name or len(cells.layout.channels) == 1:
        return False
    first = cells.columns.first_cells(0)
    return any(first == [str(start + row) for row in range(len(first))] for start in (0, 1))


def _of_columns(cells: Cells) -> Iterator[Candidate]:
    channels = measuring_channels(cells)
    numeric = [channel for channel in channels if not cells.columns.is_text(channel.value[0])]
    # In "Voltage (A)", "Voltage (B)" and "Voltage (C)" the letters are phases.
    letters = Counter(fold(bare_name(c.name)) for c in channels if re.fullmatch("[ABCLNRST]", c.unit))
    for channel in channels:
        # The model would read ${...} from the environment.
        is_plain = (
            channel.name and "${" not in channel.name and len(cells.layout.finder.find(channel.name)) == 1
        )
        address = channel.name if is_plain else place_name(channel.value[0])
        is_phase = letters[fold(bare_name(channel.name))] > 1 or re.fullmatch(r"L\d", channel.unit)
        units: tuple[str, ...] = (channel.unit,) if channel.unit and not is_phase else ()
        if not units and numeric[:1] == [channel]:
            units = _units_by_tag(cells, None).get("", ())
        yield Candidate(address, channel.name or address, units)


def _of_tags(cells: Cells, tag: int) -> Iterator[Candidate]:
    headed = cells.layout.channels[0].unit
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
                units[row["unit"]] = None
        if len(found) > MOST_TAGS:
            break
    return {name: tuple(units) for name, units in found.items()}
