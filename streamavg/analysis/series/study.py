"""Gathers all that `analyze` has to say of one quantity."""

import time
from dataclasses import dataclass

import numpy as np
import structlog

from streamavg.analysis.data import AnalysisData, Use, opened_data
from streamavg.analysis.series.changes import SHORTEST_SEGMENT
from streamavg.analysis.series.fitting import Criterion
from streamavg.analysis.series.grids import NEGLIGIBLE, Grid, is_nonlinear, on_grids
from streamavg.analysis.series.reading import (
    MOST_SAMPLES,
    TagReader,
    TooManySamplesError,
    averages_on,
    series_of_stretches,
)
from streamavg.analysis.series.serial import SerialCorrelation, serial_correlation
from streamavg.core.periods.row_fields import total_of
from streamavg.core.periods.summary import Summary
from streamavg.core.sampling.even_series import EvenSeries, series_of_averages
from streamavg.core.sampling.totalisation import FEWEST_POINTS, Totalisation, totalisation, widest_window
from streamavg.core.times import format_instant
from streamavg.engine.computation import Progress, no_progress
from streamavg.errors import InputError, StreamavgError
from streamavg.model.checked_model import Model
from streamavg.model.quantities import Quantity

log = structlog.get_logger()


@dataclass(frozen=True)
class StudyRequest:
    """The options that the user gives to `analyze`."""

    name: str
    start: int | None = None
    end: int | None = None
    criterion: Criterion = "bic"
    # The window of the smoothing, in points on either side.
    window: int | None = None
    use: Use = "both"


@dataclass(frozen=True)
class GridCheck:
    """The results of a nonlinear quantity at several unit times, finest first.

    There are no grids if the samples could not be read.
    """

    grids: list[Grid]
    # The standard uncertainty that the model gives Σ value × seconds.
    uncertainty: float

    def shift(self, grid: Grid) -> float:
        """Returns how far a grid's Σ value × seconds is from that of the finest grid."""
        return grid.amount - self.grids[0].amount

    def is_negligible(self, grid: Grid) -> bool:
        return abs(self.shift(grid)) <= NEGLIGIBLE * self.uncertainty + 1e-12 * abs(grid.amount)

    @property
    def longest(self) -> Grid:
        """Returns the longest grid such that its shift and those of all finer grids are negligible."""
        failing = [index for index, grid in enumerate(self.grids) if not self.is_negligible(grid)]
        return self.grids[min(failing, default=0) - 1]


@dataclass(frozen=True)
class Study:
    """Everything that `analyze` has found about one quantity."""

    model: Model
    quantity: Quantity
    start: int
    end: int
    # What is analysed: a tag's samples, or else the same as `averages`.
    series: EvenSeries
    averages: EvenSeries
    valued_time: float
    # None for a series that is too short.
    serial: SerialCorrelation | None
    totalisation: Totalisation
    criterion: Criterion
    # None for a linear formula.
    grid_check: GridCheck | None = None

    @property
    def is_of_samples(self) -> bool:
        return self.series is not self.averages

    @property
    def correlation_time(self) -> float | None:
        """Returns the correlation time in nanoseconds, or None if the series is too short."""
        return self.serial.correlation_steps * self.series.step if self.serial else None

    def time(self, instant: int) -> str:
        return format_instant(instant, self.model.calendar.zone)


async def study(
    model: Model, request: StudyRequest, progress: Progress = no_progress, now: int | None = None
) -> Study:
    """Reads the series of one quantity, and analyses it."""
    name, now = request.name, time.time_ns() if now is None else now
    if name in model.tags and all(one.rules.method == "ticket" for one in model.tags[name].versions):
        raise InputError(
            f"{name} has tickets, which are the whole quantity, so sampling adds no uncertainty to analyse; "
            "`budget` shows where its uncertainty comes from"
        )
    model.refuse_ratio(name)
    async with opened_data(model, model.chosen([name]), request.start, request.end, request.use, now) as data:
        if (data.end - data.start) // model.calendar.unit_time > MOST_SAMPLES:
            raise InputError(
                f"that range has more than {MOST_SAMPLES:,} intervals; narrow it with --from and --to"
            )
        for change in model.changes_for([name], data.start + 1, data.end):
            log.warning(
                "the range has a change, which can look like a trend or a jump; analyse each side by itself",
                of=change.name,
                at=format_instant(change.since, model.calendar.zone),
            )
        for corrected in data.corrections(name):
            log.warning(
                "the range has a correction, so the series there is not as it was measured",
                correction=corrected.correction.text,
                at=format_instant(corrected.start, model.calendar.zone),
            )
        check, may_read = None, request.use != "store"
        found = await _of_samples(data, name, now) if may_read and name in model.tags else None
        if found:
            series, averages, valued_time = found
        else:
            averages, whole = await _of_averages(data, name, progress)
            series, valued_time = averages, float(whole.aggregates.valued_time[0])
            if is_nonlinear(model, name):
                grids = await _grids(data, name, now, progress) if may_read else []
                check = GridCheck(
                    grids, float(whole.errors.covariance(total_of(whole, 1.0).mix).uncertainty[0])
                )
    if not len(series):
        first, last = (format_instant(instant, model.calendar.zone) for instant in (data.start, data.end))
        raise InputError(f"{name} has no good value from {first} to {last}; choose another --from and --to")
    if np.abs(series.values).max() > 1e100:
        raise InputError(f"{name} has values beyond 1e100; leave them out with `valid_range`")
    _check_window(request.window, len(series))
    serial = serial_correlation(series.values, request.criterion) if len(series) >= SHORTEST_SEGMENT else None
    sampling = totalisation(series.values, request.window)
    quantity, span = model.quantities[name], (data.start, data.end)
    return Study(
        model, quantity, *span, series, averages, valued_time, serial, sampling, request.criterion, check
    )


async def _of_samples(data: AnalysisData, name: str, now: int) -> tuple[EvenSeries, EvenSeries, float] | None:
    """Returns a tag's samples, its unit averages, and the seconds that have a value.

    Returns None if the source gives no samples, because the store may still have the averages.
    """
    try:
        reader = TagReader(data.model, await data.sources(), now)
        stretches = (await reader.read([name], data.start, data.end))[name]
    except TooManySamplesError:
        raise
    except StreamavgError as error:
        log.warning(f"the samples cannot be read, so stored unit averages are tried: {error}")
        return None
    edges = data.model.calendar.edges(data.start, data.end)
    series, found = series_of_stretches(stretches), averages_on(name, stretches, edges).attributes
    valued_time = float(found.active_time @ found.has_value)
    return (series, series_of_averages(found, edges), valued_time) if len(series) else None


async def _of_averages(data: AnalysisData, name: str, progress: Progress) -> tuple[EvenSeries, Summary]:
    """Returns a quantity's unit averages as a series, and their summary."""
    parts, summaries = [], []
    async for edges, known in data.blocks(progress):
        parts.append(series_of_averages(known[name].attributes, edges))
        summaries.append(Summary.of_intervals(known[name], edges).joined())
    series = EvenSeries(np.concatenate([p.times for p in parts]), np.concatenate([p.values for p in parts]))
    return series, Summary.concatenate(summaries).joined()


async def _grids(data: AnalysisData, name: str, now: int, progress: Progress) -> list[Grid]:
    try:
        reader = TagReader(data.model, await data.sources(), now)
        return await on_grids(data.model, name, reader, data.start, data.end, progress)
    except StreamavgError as error:
        log.warning(f"the samples cannot be read, so no other grid is tried: {error}")
        return []


def _check_window(window: int | None, count: int) -> None:
    if window is not None and not 2 <= window <= widest_window(count):
        allowed = f"give 2 to {widest_window(count)}" if count >= FEWEST_POINTS else "leave it out"
        raise InputError(f"--window: {window} does not suit a series of {count} points; {allowed}")
