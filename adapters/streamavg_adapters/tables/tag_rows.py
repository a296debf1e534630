"""The rows of one address in one table, from the first chunk to the finished track."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import polars as pl

from streamavg.core.arrays import Bools, Ints
from streamavg.core.samples import BAD, Samples
from streamavg.engine.source import SourceTag
from streamavg.errors import InputError
from streamavg_adapters.tables.closing_midnight import with_closing_midnights
from streamavg_adapters.tables.layout import ValueColumn
from streamavg_adapters.tables.local_time import JUMPED_OVER, ORDINARY, LocalClock
from streamavg_adapters.tables.read_report import ReadReport
from streamavg_adapters.tables.row_bounds import Spacing, end_of_last_row, moved_to_start, spacing_of
from streamavg_adapters.tables.settings import Stamp, describes_intervals
from streamavg_adapters.tables.spool import Index, Spool, Track, differ, windows, write_index
from streamavg_adapters.tables.units import CellUnits


@dataclass
class TimedRows:
    """The rows of a chunk that have a time, by one time stamp of the table."""

    # Their places in the chunk, and their lines in the file.
    positions: Ints
    lines: Ints
    times: Ints
    # Each is ORDINARY, JUMPED_OVER, or the instant of the clock change whose repeated hour the row is in.
    marks: Ints
    # The tags of a wide table share one index.
    index: tuple[Index, Ints | slice] | None = None

    def of(self, cells: pl.Series) -> pl.Series:
        """Returns these rows' cells of a column."""
        return cells if len(cells) == len(self.positions) else cells.gather(self.positions)

    def __getitem__(self, chosen: Bools | Ints) -> "TimedRows":
        return TimedRows(self.positions[chosen], self.lines[chosen], self.times[chosen], self.marks[chosen])


class TagRows:
    """Collects the samples of one address. Several tags of the model may read it."""

    def __init__(
        self, tags: Sequence[SourceTag], value_column: ValueColumn, clock: LocalClock, spool: Spool
    ) -> None:
        self.tags, self.value_column, self._clock = tags, value_column, clock
        self.track = Track(spool)
        self.units = CellUnits(tags[0].unit, value_column.unit)
        self.has_number = False
        # Days that run up to 24:00 show that an amount's rows end at their time stamps.
        self.has_closing_midnights = False
        self.are_tickets = all(tag.method == "ticket" for tag in tags)
        # Rows in a repeated hour wait, by clock change, until the order of the whole table is known.
        self._waiting: dict[int, list[tuple[Samples, Ints]]] = defaultdict(list)

    def add(self, rows: TimedRows, samples: Samples) -> None:
        self.has_number = self.has_number or bool(np.isfinite(samples.values).any())
        if rows.marks.any():
            if (impossible := (rows.marks == JUMPED_OVER) & (samples.quality != BAD)).any():
                raise InputError(
                    f"line {rows.lines[impossible][0]}: this time does not exist in {self._clock.zone}, "
                    'whose clock jumped over it; state the file\'s `timezone`, such as "UTC" or "UTC+01:00"'
                    ', or stamp = "end" if the rows end at their time stamps'
                )
            for change in np.unique(rows.marks[rows.marks > ORDINARY]).tolist():
                self._waiting[change].append(
                    (samples[rows.marks == change], rows.lines[rows.marks == change])
                )
            rows, samples = rows[rows.marks == ORDINARY], samples[rows.marks == ORDINARY]
        if len(samples):
            rows.index = rows.index or write_index(self.track.spool, rows.times, rows.lines)
            self.track.add(rows.index, samples.values, samples.quality)

    def finish(self, report: ReadReport) -> None:
        """Places the rows whose time depends on the order of the whole table."""
        zone = self._clock.zone
        for change, parts in self._waiting.items():
            samples = Samples.concatenate([samples for samples, _ in parts])
            lines = np.concatenate([lines for _, lines in parts])
            times, is_certain = self._clock.settle(change, samples.times, lines)
            self.track.add(write_index(self.track.spool, times, lines), samples.values, samples.quality)
            if not is_certain and not any("occurs twice" in doubt for doubt in report.doubts):
                report.doubts.append(
                    f"line {lines[0]} is in an hour that occurs twice in {zone}, and the rows do not show "
                    "which it is: the first is taken; if the file's clock never changes, state its `timezone`"
                )
        if not self.are_tickets and (mended := with_closing_midnights(self.track, zone)):
            self.track, self.has_closing_midnights = mended, True
            report.notes.append("a row at 00:00 after the other rows of its date is taken for 24:00")

    def conflicting_lines(self) -> Ints:
        """Returns the lines that give another value or quality for a time that the address already has."""
        found = [np.empty(0, np.int64)]
        for window in windows(self.track) if self.track.may_repeat() and not self.are_tickets else ():
            samples, lines = self.track.read_with_lines(*window)
            repeats = samples.times[1:] == samples.times[:-1]
            found.append(lines[1:][repeats & differ(samples[1:], samples[:-1])])
        return np.concatenate(found)

    def spacing(self) -> Spacing | None:
        """Returns the spacing of the first rows, if there are two."""
        return spacing_of(self.track, self.tags[0], self._clock.zone) if self.track.segments else None

    def track_for(
        self, tag: SourceTag, stamp: Stamp | None, plant_zone: tzinfo, usual: Spacing | None
    ) -> tuple[Track, int | None]:
        """Returns a tag's track, with each row at its start, and the last instant that the rows describe.

        `usual` is the table's spacing, which is used for a tag that has only one row.
        """
        track, time, zone = self.track, self.value_column.time, self._clock.zone
        if not (extent := track.extent()):
            return track, None
        if stamp == "end" and describes_intervals(tag):
            spacing = Spacing(time.periods.length) if time.periods else spacing_of(track, tag, zone)
            track, end = moved_to_start(track, tag, spacing or usual, zone)
            return track, end - 1
        if tag.method == "amount" and tag.interval:
            return track, end_of_last_row(track, Spacing(tag.interval, tag.interval_months), plant_zone) - 1
        is_held = tag.method == "step" and not tag.is_held_backwards
        spacing = spacing_of(track, tag, zone) if is_held and (stamp or time.are_dates) else None
        if spacing and spacing.is_even and tag.max_gap >= spacing.length:
            # The last row is held through its interval, as the others are.
            return track, min(end_of_last_row(track, spacing, zone), extent[1] + tag.max_gap) - 1
        return track, extent[1]
