"""Finds the role of each column: times, tag names, values, quality or units.

A *long* table has a column of tag names and one of values. A *wide* table has a column for each tag.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from streamavg.errors import InputError
from streamavg_adapters.tables.columns import Columns
from streamavg_adapters.tables.header import Header
from streamavg_adapters.tables.names import NameFinder, is_time_name, name_key
from streamavg_adapters.tables.quality import is_quality_word
from streamavg_adapters.tables.quality_columns import QUALITY_KEYS, STATUS_KEYS, QualityFinder
from streamavg_adapters.tables.settings import TableSettings
from streamavg_adapters.tables.table import normalised
from streamavg_adapters.tables.time_columns import TimeColumns, TimeFinder
from streamavg_adapters.tables.values import is_value

# Usual names, without spaces and signs, the most telling first.
_TAG_KEYS = (
    "tag tagname varname tagpath tagid valuename valueid nodeid pointname pipoint point itemid item variable "
    "signal attribute parameter metric path channel sensor name address field"
)
_VALUE_KEYS = "value varvalue realvalue floatvalue val wert messwert waarde valeur valor värde reading vvalue"
_UNIT_KEYS = "unit units uom engunits unitsabbreviation unitofmeasure unitofmeasurement einheit"
# Under any name, such cells are units.
_UNIT_OF_QUANTITY = re.compile(r"[kMG]Wh?|KWH|Wh|[MG]J|N?m[3³]")


@dataclass(frozen=True)
class ValueColumn:
    """A column of values, with the columns of its times and its quality."""

    name: str
    unit: str
    time: TimeColumns
    # Of several, the first that is not empty is used.
    value: tuple[int, ...]
    quality: tuple[int, ...] = ()


@dataclass(frozen=True)
class TableLayout:
    """The roles of a table's columns."""

    header: Header
    value_columns: Sequence[ValueColumn]
    # The column of tag names in a long table, which has one column of values.
    tag: int | None = None
    # A column that may hold each row's unit.
    unit: int | None = None
    notes: Sequence[str] = field(default_factory=list)

    @property
    def is_anonymous(self) -> bool:
        """Tells whether there is one column of values, and nothing that says whose they are."""
        if self.tag is not None or len(self.value_columns) != 1:
            return False
        return not self.header.written or name_key(self.value_columns[0].name) in ("", *_VALUE_KEYS.split())

    @cached_property
    def finder(self) -> NameFinder:
        return NameFinder([value_column.name for value_column in self.value_columns])


def find_layout(columns: Columns, settings: TableSettings) -> TableLayout:
    """Returns the layout. The model's keys and addresses come before anything that is recognised."""
    return _LayoutFinder(columns, settings).layout()


class _LayoutFinder:
    def __init__(self, columns: Columns, settings: TableSettings) -> None:
        self._columns, self._settings = columns, settings
        self._notes: list[str] = []
        self._times = TimeFinder(columns, settings, self._notes)
        self._qualities = QualityFinder(columns, settings.quality_column)

    def layout(self) -> TableLayout:
        columns, times = self._columns, self._times.all_times()
        taken = {column for time in times for column in time.columns}
        others = [column for column in columns.all if column not in taken]
        # An unnamed column beside a lone time column holds its values, even if it begins empty.
        free = [c for c in others if columns.names[c] or columns.first_cells(c)] or others[:1]
        tag, values = self._long_columns(free)
        units = [c for c in columns.named(_UNIT_KEYS, free) if c != tag and not columns.mostly(c, is_value)]
        units = units or [c for c in free if c != tag and columns.mostly(c, _UNIT_OF_QUANTITY.fullmatch)]
        if tag is None:
            value_columns = self._wide_columns(times, free)
        else:
            quality = self._qualities.shared([c for c in free if c not in (tag, *values)], lone_value=True)
            name, unit = columns.names[values[0]], columns.unit(values[0])
            value_columns = [ValueColumn(name, unit, self._times.chosen(times), values, quality)]
        if not value_columns:
            raise InputError("no column of values was found beside the times; check `separator`")
        return TableLayout(columns.header, value_columns, tag, next(iter(units), None), self._notes)

    def _long_columns(self, free: Sequence[int]) -> tuple[int | None, tuple[int, ...]]:
        """Returns the column of tag names and the columns of values, or None for a wide table."""
        columns, settings = self._columns, self._settings
        values = columns.named(_VALUE_KEYS, free)[:1]
        if settings.value_column:
            values = [columns.stated(settings.value_column, "value_column")]
        elif values and columns.keys[values[0]] == "floatvalue":
            values += columns.named("intvalue", free)
        if settings.tag_column:
            tags = [columns.stated(settings.tag_column, "tag_column")]
        else:
            tags = self._tag_columns(free, has_value_column=bool(values))
        if tags and not values:
            marks = self._qualities.shared(free, lone_value=True)
            values = [c for c in free if c not in (*tags, *marks) and columns.mostly(c, is_value)]
            if len(values) != 1:
                if not settings.tag_column:
                    return None, ()
                raise InputError("name the column of values with `value_column`")
        return (tags[0], tuple(values)) if tags else (None, ())

    def _tag_columns(self, free: Sequence[int], has_value_column: bool) -> list[int]:
        """Returns the columns that may hold tag names, the likeliest first."""
        columns, wanted = self._columns, set(map(normalised, self._columns.addresses))
        texts = [column for column in free if columns.is_text(column)]
        holding = [
            column for column in texts if wanted.intersection(map(normalised, columns.first_cells(column)))
        ]
        named = columns.named(_TAG_KEYS, free)
        # In a long table, a tag may be called "status" as one of the columns is.
        marks = columns.named(f"{QUALITY_KEYS} {STATUS_KEYS}", free) if named and has_value_column else []
        if columns.addressed.intersection(free).difference(marks) and not (holding and has_value_column):
            return []
        if holding or named or columns.header.written:
            return [column for column in named if column in holding] or holding or named
        has_numbers = any(columns.mostly(column, is_value) for column in free)
        return [column for column in texts if has_numbers and not columns.mostly(column, is_quality_word)]

    def _wide_columns(self, times: Sequence[TimeColumns], free: Sequence[int]) -> list[ValueColumn]:
        columns, stated = self._columns, self._settings.value_column
        own = self._qualities.own(free, [column for column in free if column not in columns.addressed])
        owned = {column for marks in own.values() for column in marks}
        free = [column for column in free if column not in owned]
        unaddressed = [column for column in free if column not in columns.addressed]
        marks = columns.named(f"{QUALITY_KEYS} {STATUS_KEYS} confidence", unaddressed)
        generic = [columns.stated(stated, "value_column")] if stated else columns.named(_VALUE_KEYS, free)
        shared = self._qualities.shared(unaddressed, len(free) - len(marks) == 1 or len(generic) == 1)
        values = [column for column in free if column not in shared]
        if len(generic) == 1 and not columns.addressed.intersection(values) - set(generic):
            # Beside a column named "value", text such as its unit or a remark is no tag.
            values = [c for c in values if c in generic or (columns.mostly(c, is_value) and not stated)]
        value_columns = []
        for column, time in zip(values, self._times_of(values, times), strict=True):
            # In columns of times and values side by side, a tag's name may stand over its times.
            name = columns.names[column] or (columns.names[time.date[0]] if len(times) > 1 else "")
            quality = tuple(own.get(column, shared))
            if column not in time.columns:
                value_columns.append(ValueColumn(name, columns.unit(column), time, (column,), quality))
        return value_columns

    def _times_of(self, values: Sequence[int], times: Sequence[TimeColumns]) -> list[TimeColumns]:
        """Returns the time stamp of each column of values."""
        if len(times) > 1 and values:
            names = self._columns.names
            leading = times[0].date[0] < values[0]
            ordered = times[::-1] if leading else times
            own = [next((t for t in ordered if (t.date[0] < column) == leading), None) for column in values]
            time_names = [names[time.date[0]] for time in times]
            alike = (
                all(map(is_time_name, time_names)) or not any(time_names) or not any(names[c] for c in values)
            )
            if set(own) == set(times) and alike:
                self._notes.append("each tag has its own column of times")
                return [time for time in own if time]
        return [self._times.chosen(times)] * len(values)
