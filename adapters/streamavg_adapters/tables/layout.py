"""Which columns hold times, tag names, values and quality."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from streamavg.errors import InputError, did_you_mean
from streamavg_adapters.tables.header import Header, is_number, is_time_name, split_unit
from streamavg_adapters.tables.quality import is_quality_word
from streamavg_adapters.tables.settings import TableSettings
from streamavg_adapters.tables.table import fold
from streamavg_adapters.tables.time_cells import is_numeric_time, is_written_time

# Usual names, without spaces and signs, the most telling first.
_TAG_NAMES = (
    "tag tagname varname tagpath tagid valuename valueid nodeid pointname pipoint point itemid item variable "
)
_TAG_NAMES += "signal attribute parameter metric path channel sensor name address"
_VALUE_NAMES = (
    "value varvalue realvalue floatvalue val wert messwert waarde valeur valor värde reading vvalue"
)
_QUALITY_NAMES = (
    "quality opcquality dataintegrity validity valid statuscode good isgood questionable qualität"
)
_QUALITY_NAMES += " qualitycode dataquality"
_STATUS_NAMES = "status q flag"
_HOUR_NAME = re.compile(
    r"(op)?(hour|hr|he|stunde|uur|timme|heure|hora|time|(uhr)?zeit|tij?d)(ending|beginning|ofday)?"
)
_DATE_PARTS = ("year jahr", "month monat", "day tag", "hour stunde", "minute min", "second sec sekunde")
_CLOCK = re.compile(r"(1899-12-3\d |1900-01-01 )?\d\d?(:\d\d|\.\d\d\.\d\d).{0,20}")
_DATE_ONLY = re.compile(r"[^:]*|.*[T ](0?0:00(:00[.0]*)?|12:00(:00)? AM)")
_VALUE_SUFFIX = re.compile(r"[\s._:-]+(valuey?|y value|wert)$")
_QUALITY_SUFFIX = re.compile(r"(.+?)[\s._:(-]+(quality|status|statuscode|validity|q)\)?")


@dataclass(frozen=True)
class ValueColumn:
    """A column of values with its times and qualities."""

    name: str
    unit: str
    time: tuple[int, ...]
    # Of several, the first that is not empty counts.
    value: tuple[int, ...]
    quality: tuple[int, ...] = ()


@dataclass(frozen=True)
class TableLayout:
    header: Header
    channels: Sequence[ValueColumn]
    # The column of tag names in a long table, which has one channel.
    tag: int | None = None
    notes: Sequence[str] = field(default_factory=list)

    @property
    def is_anonymous(self) -> bool:
        """Whether there is one column of values, and nothing that says whose they are."""
        if self.tag is not None or len(self.channels) != 1:
            return False
        return not self.header.written or _key(self.channels[0].name) in ("", *_VALUE_NAMES.split())

    @cached_property
    def finder(self) -> "NameFinder":
        return NameFinder([channel.name for channel in self.channels])

    def lacks_time_of_day(self) -> bool:
        """Whether the first stamps are bare dates, although other columns could hold more."""
        time = self.channels[0].time
        cells = [row[time[0]] for row in self.header.body if row[time[0]]]
        are_dates = all(is_written_time(cell) and _DATE_ONLY.fullmatch(cell) for cell in cells)
        return are_dates and len(time) == 1 and len(self.header.names) > 2

    def likely_quality_scheme(self) -> str | None:
        return "aveva" if {"DateTime", "TagName", "Value", "Quality"} <= set(self.header.names) else None

    def quality_scheme(self, column: int) -> str | None:
        """The codes in a quality column, where the names show which historian wrote it."""
        keys = [_key(name) for name in self.header.names]
        by_name = {
            "opcquality": "opc",
            "dataintegrity": "ignition",
            "statuscode": "ua",
            "questionable": "questionable",
        }
        by_name |= dict.fromkeys(("validity", "valid", "good", "isgood"), "validity")
        if keys[column] in by_name:
            return by_name[keys[column]]
        if {"qualitydetail", "vvalue", "wwtagkey", "opcquality"} & set(keys):
            return "aveva"
        if "realvalue" in keys:
            return "wincc"
        return "pi" if {"questionable", "substituted", "annotated"} & set(keys) else None


class NameFinder:
    """Finds a name as written; failing that in any letter case; failing that without its unit."""

    def __init__(self, names: Iterable[str]) -> None:
        self._spellings: list[dict[str, list[int]]] = [{}, {}, {}]
        for position, name in enumerate(names):
            for index, spelling in zip(
                self._spellings, (name, fold(name), bare_name(fold(name))), strict=True
            ):
                index.setdefault(spelling, []).append(position)

    def find(self, name: str) -> list[int]:
        exact, folded, bare = self._spellings
        return exact.get(name) or folded.get(fold(name)) or bare.get(fold(name)) or []


def bare_name(name: str) -> str:
    return split_unit(re.sub(_VALUE_SUFFIX.pattern, "", name, flags=re.IGNORECASE))[0]


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", fold(split_unit(name)[0]))


def column_named(header: Header, name: str, key: str) -> int:
    numbered = [f"column {number + 1}" for number in range(len(header.names))]
    found = NameFinder(header.names).find(name) or NameFinder(numbered).find(name)
    if not found:
        raise InputError(f"`{key}`: there is no column {name!r}; {did_you_mean(name, header.names)}")
    if len(found) > 1:
        raise InputError(
            f'`{key}`: several columns are named {name!r}; write its place, like "column {found[0] + 1}"'
        )
    return found[0]


def find_layout(header: Header, settings: TableSettings, addresses: Collection[str]) -> TableLayout:
    return _Roles(header, settings, addresses).layout()


class _Roles:
    def __init__(self, header: Header, settings: TableSettings, addresses: Collection[str]) -> None:
        self._header, self._settings, self._addresses = header, settings, addresses
        self._names = header.names
        self._keys = [_key(name) for name in header.names]
        finder = NameFinder(header.names)
        self._addressed = {column for address in addresses for column in finder.find(address)}
        self._notes: list[str] = []

    def layout(self) -> TableLayout:
        times = self._times()
        taken = {column for time in times for column in time}
        free = [c for c in range(len(self._names)) if c not in taken and (self._names[c] or self._cells(c))]
        # An unnamed column beside a lone time column holds its values, even if it begins empty.
        free = free or [c for c in range(len(self._names)) if c not in taken][:1]
        tag, values = self._long_columns(free)
        if tag is not None:
            quality = self._shared_quality([c for c in free if c != tag], lone_value=True)
            unit = self._unit(values[0])
            channel = ValueColumn(self._names[values[0]], unit, self._one_of(times), values, quality)
            return TableLayout(self._header, [channel], tag, self._notes)
        if not (channels := self._wide_channels(times, free)):
            raise InputError("no column of values was found beside the times; check `separator`")
        return TableLayout(self._header, channels, None, self._notes)

    def _cells(self, column: int) -> list[str]:
        return [row[column] for row in self._header.body[:30] if row[column]]

    def _mostly(self, column: int, test: Callable[[str], object]) -> bool:
        cells = self._cells(column)
        return 2 * sum(bool(test(cell)) for cell in cells) >= max(len(cells), 1)

    def _named(self, names: str, among: Iterable[int]) -> list[int]:
        ranks = {name: rank for rank, name in enumerate(names.split())}
        return sorted((c for c in among if self._keys[c] in ranks), key=lambda c: ranks[self._keys[c]])

    def _unit(self, column: int) -> str:
        return split_unit(self._names[column])[1] or self._header.units[column]

    def _times(self) -> list[tuple[int, ...]]:
        """Each time stamp of a row, as the columns that together give it."""
        settings, columns = self._settings, range(len(self._names))
        if settings.time_column:
            stated = [column_named(self._header, name, "time_column") for name in settings.time_column]
            if not settings.time_format:
                stated.sort(key=lambda column: not self._mostly(column, is_written_time))
            return [tuple(stated)]
        written = [
            c for c in columns if self._mostly(c, lambda cell: is_written_time(cell, settings.time_format))
        ]
        written = [c for c in written if not re.search(r"_TM[xn]$", self._names[c])]
        if not written and (parts := self._date_parts()):
            return [parts]
        if not written:
            numeric = [
                c for c in columns if self._mostly(c, lambda x: is_numeric_time(x, settings.time_format))
            ]
            named = [c for c in columns if is_time_name(self._names[c]) and c not in self._addressed]
            written = [c for c in numeric if c in named] or [c for c in numeric if c == 0] or named[:1]
        if not written:
            raise InputError("no column of times was found; name it with `time_column`")
        return [self._with_clock(column, written) for column in written]

    def _date_parts(self) -> tuple[int, ...]:
        parts: list[int] = []
        for names in _DATE_PARTS:
            if not (found := self._named(names, range(len(self._names)))):
                break
            parts.append(found[0])
        return tuple(parts) if len(parts) >= 3 else ()

    def _with_clock(self, date: int, dates: Collection[int]) -> tuple[int, ...]:
        if not all(map(_DATE_ONLY.fullmatch, self._cells(date))):
            return (date,)
        others = [c for c in range(len(self._names)) if c not in dates and c not in self._addressed]
        others.sort(key=lambda column: abs(column - date - 0.1))
        others = others if len(dates) == 1 else others[:1]
        clocks = [c for c in others if self._mostly(c, _CLOCK.fullmatch)]
        hours = [c for c in others if _HOUR_NAME.fullmatch(self._keys[c])]
        if not clocks and not hours:
            return (date,)
        parts = [date, clocks[0]] if clocks else [date, hours[0], *self._named(_DATE_PARTS[4], others)[:1]]
        if self._keys[parts[1]] in ("he", "hourending") and self._settings.stamp is None:
            raise InputError(
                f'column {self._names[parts[1]]!r} names the hour that ends; state stamp = "end"'
            )
        self._notes.append(f"the time of day is that of column {self._names[parts[1]]!r}")
        return tuple(parts)

    def _one_of(self, times: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
        """Of several stamps in one row, that of its values."""
        if len(times) == 1:
            return times[0]
        bound = "end|^to|^bis" if self._settings.stamp == "end" else "start|begin|^from|^von"
        for pattern in (f"({bound}).*utc", bound, "utc", "source", "^(time|timestamp|datetime)$"):
            found = [time for time in times if re.search(pattern, fold(self._names[time[0]]))]
            if len(found) == 1:
                self._notes.append(f"times are those of column {self._names[found[0][0]]!r}")
                return found[0]
        names = ", ".join(repr(self._names[time[0]]) for time in times[:5])
        raise InputError(f"several columns hold times ({names}); name the right one with `time_column`")

    def _long_columns(self, free: Sequence[int]) -> tuple[int | None, tuple[int, ...]]:
        settings = self._settings
        values = self._named(_VALUE_NAMES, free)[:1]
        if settings.value_column:
            values = [column_named(self._header, settings.value_column, "value_column")]
        elif values and self._keys[values[0]] == "floatvalue":
            values += self._named("intvalue", free)
        if settings.tag_column:
            tags = [column_named(self._header, settings.tag_column, "tag_column")]
        else:
            tags = self._tag_columns(free, has_value_column=bool(values))
        if tags and not values:
            marks = self._shared_quality(free, lone_value=True)
            values = [c for c in free if c not in (*tags, *marks) and self._mostly(c, is_number)]
            if len(values) != 1:
                if not settings.tag_column:
                    return None, ()
                raise InputError("name the column of values with `value_column`")
        return (tags[0], tuple(values)) if tags else (None, ())

    def _tag_columns(self, free: Sequence[int], has_value_column: bool) -> list[int]:
        wanted = set(map(fold, self._addresses))
        texts = [column for column in free if self._is_text(column)]
        holding = [column for column in texts if wanted.intersection(map(fold, self._cells(column)))]
        named = self._named(_TAG_NAMES, free)
        # In a long table, a tag may be called "status" as one of the columns is.
        marks = self._named(f"{_QUALITY_NAMES} {_STATUS_NAMES}", free) if named and has_value_column else []
        if self._addressed.intersection(free).difference(marks) and not (holding and has_value_column):
            return []
        if holding or named or self._header.written:
            return [column for column in named if column in holding] or holding or named
        has_numbers = any(self._mostly(column, is_number) for column in free)
        return [column for column in texts if has_numbers and not self._mostly(column, is_quality_word)]

    def _is_text(self, column: int) -> bool:
        return bool(self._cells(column)) and not self._mostly(column, is_number)

    def _shared_quality(self, free: Sequence[int], lone_value: bool) -> tuple[int, ...]:
        """The columns that give the quality of a whole row."""
        stated = self._settings.quality_column
        if stated is not None:
            return (column_named(self._header, stated, "quality_column"),) if stated else ()
        found = self._named(_QUALITY_NAMES, free)
        if lone_value and all(self._keys[column] == "questionable" for column in found):
            found += self._named(_STATUS_NAMES, free)[:1]
        return tuple(
            found or (c for c in free if not self._header.written and self._mostly(c, is_quality_word))
        )

    def _wide_channels(self, times: Sequence[tuple[int, ...]], free: Sequence[int]) -> list[ValueColumn]:
        unaddressed = [column for column in free if column not in self._addressed]
        own = self._own_qualities(free, unaddressed)
        free = [column for column in free if column not in own.values()]
        unaddressed = [column for column in unaddressed if column not in own.values()]
        marks = self._named(f"{_QUALITY_NAMES} {_STATUS_NAMES}", unaddressed)
        generic = self._named(_VALUE_NAMES, free)
        if self._settings.value_column:
            generic = [column_named(self._header, self._settings.value_column, "value_column")]
        shared = self._shared_quality(
            unaddressed, lone_value=len(free) - len(marks) == 1 or len(generic) == 1
        )
        values = [column for column in free if column not in shared]
        if len(generic) == 1 and not self._addressed.intersection(values) - set(generic):
            # Beside a column named "value", text such as its unit or a remark is no tag.
            values = [
                c
                for c in values
                if c in generic or (self._mostly(c, is_number) and not self._settings.value_column)
            ]
        channels = []
        for column, time in zip(values, self._times_of(values, times), strict=True):
            # In columns of times and values side by side, a tag's name may stand over its times.
            name = self._names[column] or (self._names[time[0]] if len(times) > 1 else "")
            quality = (own[column],) if column in own else shared
            channels.append(ValueColumn(name, self._unit(column), time, (column,), quality))
        return channels

    def _own_qualities(self, free: Sequence[int], unaddressed: Sequence[int]) -> dict[int, int]:
        """For a column of values, the column of quality that is named after it or follows it."""
        if self._settings.quality_column is not None:
            return {}
        repeated = self._named(f"{_QUALITY_NAMES} status", unaddressed)
        keys = [self._keys[column] for column in repeated]
        own = {column - 1: column for column in repeated if keys.count(self._keys[column]) > 1}
        finder = NameFinder(self._names[column] for column in free)
        for column in unaddressed:
            if match := _QUALITY_SUFFIX.fullmatch(fold(self._names[column])):
                own |= {free[position]: column for position in finder.find(match[1])}
        return own

    def _times_of(self, values: Sequence[int], times: Sequence[tuple[int, ...]]) -> list[tuple[int, ...]]:
        """The time column of each column of values."""
        if len(times) > 1 and values:
            leading = times[0][0] < values[0]
            ordered = times[::-1] if leading else times
            own = [next((t for t in ordered if (t[0] < column) == leading), None) for column in values]
            names = [self._names[time[0]] for time in times]
            alike = all(map(is_time_name, names)) or not any(names) or not any(self._names[c] for c in values)
            if set(own) == set(times) and alike:
                self._notes.append("each tag has its own column of times")
                return [time for time in own if time]
        return [self._one_of(times)] * len(values)
