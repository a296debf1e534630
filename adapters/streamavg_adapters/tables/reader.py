"""Turns a table into a track for each tag, a chunk at a time, and accounts for every row."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamavg.core.arrays import Bools, Ints
from streamavg.core.samples import BAD, GOOD, UNCERTAIN, Samples
from streamavg.engine.source import SourceTag
from streamavg.errors import InputError
from streamavg.model.units import parse_unit
from streamavg_adapters.tables.cells import Cells, naming_line
from streamavg_adapters.tables.layout import NameFinder, ValueColumn
from streamavg_adapters.tables.local_time import JUMPED_OVER, ORDINARY, LocalClock
from streamavg_adapters.tables.read_report import ReadReport, RowCount
from streamavg_adapters.tables.rows_without_time import UntimedRows
from streamavg_adapters.tables.spool import Index, Spool, Track, differ, span, windows, write_index
from streamavg_adapters.tables.stamped_at_end import moved_to_start
from streamavg_adapters.tables.table import Chunk, as_text, fold, is_true
from streamavg_adapters.tables.time_cells import NO_TIME

_MOST_NAMES_KEPT = 20_000


@dataclass(frozen=True)
class Export:
    """A table that has been read."""

    # By tag name, for the tags that the table has.
    tracks: Mapping[str, Track]
    # The names of its columns or tags.
    addresses: Sequence[str]
    account: ReadReport
    # The first stamp, and the last instant that a row describes.
    extent: tuple[int, int] | None


@dataclass
class _Rows:
    """The rows of a chunk that have a time, by one column of times."""

    positions: Ints
    lines: Ints
    times: Ints
    marks: Ints
    whole_index: tuple[Index, Ints | slice] | None = None

    def of(self, cells: pl.Series) -> pl.Series:
        return cells if len(cells) == len(self.positions) else cells.gather(self.positions)

    def __getitem__(self, chosen: Bools | Ints) -> "_Rows":
        return _Rows(self.positions[chosen], self.lines[chosen], self.times[chosen], self.marks[chosen])


@dataclass
class _TagRows:
    """What has been found of one address."""

    track: Track
    clock: LocalClock
    has_number: bool = False
    # Rows in a repeated hour wait, by clock change, until the order of the whole table is known.
    waiting: dict[int, list[tuple[Samples, Ints]]] = field(default_factory=lambda: defaultdict(list))


class Reader:
    def __init__(self, cells: Cells, tags: Sequence[SourceTag], spool: Spool, file_stem: str = "") -> None:
        self._cells, self._settings, self._layout = cells, cells.settings, cells.layout
        self._tags, self._spool = tags, spool
        self._addresses = list(dict.fromkeys(tag.address for tag in tags))
        self._finder = NameFinder(self._addresses)
        self._is_long = self._layout.tag is not None
        self._account = ReadReport(notes=list(self._layout.notes))
        self._series: dict[str, _TagRows] = {}
        self._last_line = 0
        self._names: dict[str, None] = {}
        self._channels = {} if self._is_long else self._wide_channels(file_stem)
        used = self._layout.channels if self._is_long else self._channels.values()
        self._by_time: dict[tuple[int, ...], list[ValueColumn]] = defaultdict(list)
        for channel in dict.fromkeys(used):
            self._by_time[channel.time].append(channel)
        at_end = self._settings.stamp == "end"
        self._clocks = {
            time: LocalClock(cells.zone(time), at_end, not self._is_long) for time in self._by_time
        }
        self._columns = {column for c in used for column in (*c.time, *c.value, *c.quality)} | set(
            cells.where
        )
        self._columns |= set() if self._layout.tag is None else {self._layout.tag}
        self._untimed = UntimedRows(cells.header.names, self._columns)
        self._served: dict[ValueColumn, list[_TagRows]] = defaultdict(list)
        for address, channel in self._channels.items():
            self._series[address] = _TagRows(Track(spool), self._clocks[channel.time])
            self._served[channel].append(self._series[address])

    def read(self, check_wanted: Callable[[], None] = lambda: None) -> Export:
        """`check_wanted` raises if the result is no longer awaited."""
        for chunk in self._cells.chunks(sorted(self._columns)) if self._by_time else ():
            check_wanted()
            self._read_chunk(Chunk(chunk.lines, lru_cache(8)(chunk.column), chunk.too_long))
            if self._untimed.damaged.count > max(1000, self._account.read):
                break
        self._untimed.refuse_damage(self._account.read)
        for address, series in self._series.items():
            self._settle_repeated_hours(series)
            if series.track.segments and not series.has_number:
                self._account.doubts.append(f"{address!r} has no number; give words theirs with `states`")
        self._count_conflicts()
        self._account.doubts += self._other_units()
        self._account.notes += [note for reader in self._cells.stamps.values() for note in reader.notes]
        self._account.notes += [f"times are in {c.zone}" for c in self._clocks.values() if c.is_used]
        schemes = {reader.scheme for reader in self._cells.qualities.values()} - {None, "questionable"}
        self._account.notes += [
            f"quality codes are read as {scheme!r}" for scheme in sorted(map(str, schemes))
        ]
        self._account.notes += self._cells.values.notes + self._cells.table.notes
        names = list(self._names) if self._is_long else [channel.name for channel in self._layout.channels]
        tracks = dict(self._tracks())
        return Export(tracks, names, self._account, span(self._described(tracks)))

    def _other_units(self) -> Iterator[str]:
        """A header may be wrong or unusual, so only two units that are both known and differ are worth a word."""
        for tag in self._tags:
            if tag.unit and (channel := self._channels.get(tag.address)) and channel.unit:
                with suppress(InputError):
                    stated, headed = parse_unit(tag.unit), parse_unit(channel.unit)
                    if replace(stated, scale=headed.scale) != headed or stated.factor_to(headed) != 1:
                        yield f"{channel.name!r} is headed {channel.unit}, but is read as {tag.unit}; check `unit`"

    def _wide_channels(self, file_stem: str) -> dict[str, ValueColumn]:
        channels, found = self._layout.channels, {}
        for address in self._addresses:
            positions = self._layout.finder.find(address)
            if len(positions) > 1:
                names = " and ".join(
                    f"column {channels[p].value[0] + 1} ({channels[p].name!r})" for p in positions[:2]
                )
                raise InputError(
                    f'{address!r} fits both {names}; state the tag\'s `address`, like "column 2"'
                )
            numbered = [c for c in channels if not positions and fold(address) == f"column {c.value[0] + 1}"]
            if positions or numbered:
                found[address] = channels[positions[0]] if positions else numbered[0]
            elif self._layout.is_anonymous and (
                len(self._addresses) == 1 or fold(address) == fold(file_stem)
            ):
                found[address] = channels[0]
        return found

    def _read_chunk(self, chunk: Chunk) -> None:
        self._last_line = int(chunk.lines.max(initial=self._last_line))
        passing = self._cells.passing(chunk)
        self._account.filtered += int((~passing).sum())
        # By row: whether it was read or skipped, its worst quality, and whether a cell was empty.
        read, skipped, empty = np.zeros((3, len(passing)), bool)
        worst = np.zeros(len(passing), np.uint8)
        for time, channels in self._by_time.items():
            rows = self._timed_rows(chunk, time, passing, skipped)
            read[rows.positions] = True
            if self._layout.tag is not None:
                self._read_long(chunk, rows, chunk.column(self._layout.tag), worst, skipped)
                continue
            for channel in channels:
                samples, absent = self._samples(chunk, channel, rows)
                present = rows[~absent] if absent.any() else rows
                samples = samples[~absent] if absent.any() else samples
                empty[rows.positions[absent]] = True
                if samples.quality.any():
                    worst[present.positions] = np.maximum(worst[present.positions], samples.quality)
                for series in self._served[channel]:
                    self._keep(series, present, samples)
        account = self._account
        account.read += int(read.sum())
        account.bad.add(chunk.lines[worst == BAD], self._first_word(chunk, worst == BAD))
        account.uncertain.add(chunk.lines[worst == UNCERTAIN])
        account.empty.add(chunk.lines[empty])
        account.skipped.add(chunk.lines[skipped])

    def _first_word(self, chunk: Chunk, bad: Bools) -> str | None:
        """What stands in place of a number in the first bad row."""
        if self._account.bad.count or not bad.any():
            return None
        for channel in (channel for channels in self._by_time.values() for channel in channels):
            cell = as_text(chunk.column(channel.value[0])[int(bad.argmax()) :][:1])
            if cell[0] and not np.isfinite(self._cells.values.read(cell)[0][0]):
                return str(cell[0])
        return None

    def _timed_rows(self, chunk: Chunk, time: tuple[int, ...], passing: Bools, skipped: Bools) -> _Rows:
        with naming_line(chunk.lines):
            text = self._cells.time_cells(chunk, time)
            stamps = self._cells.stamps[time].read(text)
        timed = stamps.times != NO_TIME
        if chunk.too_long is not None and (slipped := chunk.too_long & timed).any():
            raise InputError(
                f"line {chunk.lines[slipped][0]} has more cells than the header; put quotes round a cell "
                "that holds the separator, such as a number with a decimal comma, or export with semicolons"
            )
        if len(untimed := np.flatnonzero(~timed)):
            self._untimed.refuse_other_header(chunk, untimed, time[0])
            untimed = untimed[passing[untimed]]
            values = [column for channel in self._by_time[time] for column in channel.value]
            skipped[untimed] |= self._untimed.note(chunk, untimed, time, values)
        positions = np.flatnonzero(timed & passing)
        lines = chunk.lines[positions]
        return _Rows(
            positions,
            lines,
            *self._clocks[time].place(stamps.times[positions], stamps.local[positions], lines),
        )

    def _samples(self, chunk: Chunk, channel: ValueColumn, rows: _Rows) -> tuple[Samples, Bools]:
        """A sample for each row, and which rows have none after all."""
        with naming_line(rows.lines):
            values, empty = self._cells.values.read(rows.of(chunk.column(channel.value[0])))
            for column in channel.value[1:]:
                other, also_empty = self._cells.values.read(rows.of(chunk.column(column)))
                values, empty = np.where(empty, other, values), empty & also_empty
            if self._settings.blank == "zero":
                values, empty = np.where(empty, 0.0, values), np.zeros_like(empty)
            has_number = np.isfinite(values)
            quality = np.where(has_number, np.uint8(GOOD), np.uint8(BAD))
            for column in channel.quality:
                marks = rows.of(chunk.column(column))
                quality = np.maximum(quality, self._cells.qualities[column].read(marks, has_number))
                if empty.any():
                    empty = empty & ~self._cells.qualities[column].says_bad(marks)
        # In a wide table an empty cell only means that other tags had a sample then.
        absent = empty & (not self._is_long and self._settings.blank is None)
        return Samples(rows.times, values, quality), absent

    def _read_long(
        self, chunk: Chunk, rows: _Rows, tags: pl.Series, worst: NDArray[np.uint8], skipped: Bools
    ) -> None:
        names = (rows.of(tags) if tags.dtype == pl.String else as_text(rows.of(tags))).fill_null("")
        distinct = names.unique(maintain_order=True).to_list()
        if len(self._names) < _MOST_NAMES_KEPT:
            self._names |= dict.fromkeys(name.strip() for name in distinct if name.strip())
        skipped[rows.positions[is_true(names.is_in([name for name in distinct if not name.strip()]))]] = True
        owners = {name: tuple(self._finder.find(name.strip())) for name in distinct}
        groups = {found: number for number, found in enumerate(dict.fromkeys(filter(None, owners.values())))}
        numbers = {name: groups[found] for name, found in owners.items() if found}
        group = names.replace_strict(numbers | {"": -2}, default=-1, return_dtype=pl.Int32).to_numpy()
        if (others := group == -1).any():
            self._account.of_other_tags.add(rows.lines[others], names[int(others.argmax())])
        if not numbers:
            return
        rows, group = (
            (rows, group) if len(numbers) == len(distinct) else (rows[group >= 0], group[group >= 0])
        )
        channel = self._layout.channels[0]
        samples, _ = self._samples(chunk, channel, rows)
        worst[rows.positions] = samples.quality
        order = np.argsort(group.astype(np.min_scalar_type(len(groups))), kind="stable")
        for found, own in zip(groups, np.split(order, np.cumsum(np.bincount(group))[:-1]), strict=True):
            for address in (self._addresses[position] for position in found):
                new = _TagRows(Track(self._spool), self._clocks[channel.time])
                self._keep(self._series.setdefault(address, new), rows[own], samples[own])

    def _keep(self, series: _TagRows, rows: _Rows, samples: Samples) -> None:
        series.has_number = series.has_number or bool(np.isfinite(samples.values).any())
        if rows.marks.any():
            if (impossible := (rows.marks == JUMPED_OVER) & (samples.quality != BAD)).any():
                raise InputError(
                    f"line {rows.lines[impossible][0]}: this time does not exist in {series.clock.zone}, "
                    'whose clock jumped over it; state the file\'s `timezone`, such as "UTC" or "UTC+01:00"'
                )
            for change in np.unique(rows.marks[rows.marks > ORDINARY]).tolist():
                series.waiting[change].append(
                    (samples[rows.marks == change], rows.lines[rows.marks == change])
                )
            rows, samples = rows[rows.marks == ORDINARY], samples[rows.marks == ORDINARY]
        if len(samples):
            rows.whole_index = rows.whole_index or write_index(self._spool, rows.times, rows.lines)
            series.track.add(rows.whole_index, samples.values, samples.quality)

    def _settle_repeated_hours(self, series: _TagRows) -> None:
        for change, parts in series.waiting.items():
            samples = Samples.concatenate([samples for samples, _ in parts])
            lines = np.concatenate([lines for _, lines in parts])
            times, is_certain = series.clock.settle(change, samples.times, lines)
            series.track.add(write_index(self._spool, times, lines), samples.values, samples.quality)
            if not is_certain and not any("occurs twice" in doubt for doubt in self._account.doubts):
                self._account.doubts.append(
                    f"line {lines[0]} is in an hour that occurs twice in {series.clock.zone}, and the rows "
                    "do not show which it is: the first is taken; if the file's clock never changes, state "
                    "its `timezone`"
                )

    def _count_conflicts(self) -> None:
        """Rows that give a tag another value or quality for a time that it already has."""
        clashes = np.zeros(self._last_line + 1, bool)
        for track in (series.track for series in self._series.values() if series.track.may_repeat()):
            for window in windows(track):
                samples, lines = track.read_with_lines(*window)
                repeats = samples.times[1:] == samples.times[:-1]
                clashes[lines[1:][repeats & differ(samples[1:], samples[:-1])]] = True
        rows = self._account.conflicting = RowCount(int(clashes.sum()), int(clashes.argmax()))
        if rows.count > self._account.read / 5 and (divider := self._cells.dividing_column()):
            name, values = divider
            raise InputError(
                f"line {rows.first_line} repeats a time with another value, as column {name!r} divides the "
                f'rows ({", ".join(values)}); choose with where = {{ "{name}" = "{values[0]}" }}, or name '
                "the column in `tag_column` or `time_column`"
            )
        if rows.count >= self._account.read / 2 > 1 and self._layout.lacks_time_of_day():
            raise InputError(
                f"line {rows.first_line} repeats a date with another value, and no time of day was found; "
                'name its column too, like time_column = ["Date", "Hour"]'
            )
        if rows.count:
            self._account.doubts.append("of conflicting rows, which share a time stamp, the later stands")

    def _described(self, tracks: Mapping[str, Track]) -> Iterator[tuple[int, int]]:
        """A row that stands for a length of time reaches to its end."""
        for tag in self._tags:
            if tag.name in tracks and (extent := tracks[tag.name].extent()):
                first, last = extent
                if self._settings.moves(tag):
                    last = (self._series[tag.address].track.extent() or extent)[1] - 1
                elif tag.method == "amount" and tag.interval:
                    last += tag.interval - 1
                yield first, last

    def _tracks(self) -> Iterator[tuple[str, Track]]:
        for tag in self._tags:
            if series := self._series.get(tag.address):
                at_end = self._settings.moves(tag) and series.track.segments
                yield (
                    tag.name,
                    moved_to_start(series.track, tag, series.clock.zone) if at_end else series.track,
                )
