"""Says where a report's figures come from, and whether they differ from the published rows."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from streamavg.analysis.corrections import lag_of
from streamavg.analysis.data import AnalysisData
from streamavg.core.ets.continuous_measurement import years_of
from streamavg.core.times import HOUR, format_instant, to_datetime
from streamavg.model.emissions.checked import TOTAL
from streamavg.store.holdings import Holdings
from streamavg.store.store import Store


def readings(data: AnalysisData, store: Store) -> list[dict[str, Any]]:
    """Returns, for each source and month, how much the store holds and when that was last read."""
    model, calendar, found = data.model, data.model.calendar, []
    months = calendar.boundaries("month", data.start, data.end).clip(data.start, data.end).tolist()
    needed = model.tags_for(data.names)
    for source in model.sources:
        for start, end in pairwise(months):
            tags = [
                tag
                for tag in needed
                if any(one.source == source for one in model.tags[tag].during(start, end))
            ]
            if not tags:
                continue
            ranges = store.stored_ranges(tags, start, end).values()
            stored = sum(stored_range.intervals for stored_range in ranges) * calendar.unit_time
            times = {
                "start": start,
                "end": end,
                "oldest_read": min((stored_range.first_read_at for stored_range in ranges), default=None),
                "newest_read": max((stored_range.last_read_at for stored_range in ranges), default=None),
            }
            found.append(
                {"source": source, "stored_percent": 100 * stored / (len(tags) * (end - start))}
                | {key: time and format_instant(time, calendar.zone) for key, time in times.items()}
            )
    return found


def outdated(data: AnalysisData, store: Store, total: float | None, now: int) -> list[str]:
    """Returns a warning for each way in which the store does not fit today's model.

    `total` is the total of `emissions.total` as the report has evaluated it.
    """
    found = []
    if tags := Holdings(store).averaged_otherwise(data.model.tags_for(data.names), data.start, data.end):
        found.append(
            f"The stored averages of {', '.join(tags)} are out of date, as another model made them. "
            "The report uses them. Restate them with `streamavg backfill`."
        )
    stored = next(store.rows([TOTAL], "all", data.start, data.end, now + data.model.lateness))["total"]
    if (stored is None) != (total is None) or not math.isclose(stored or 0, total or 0, abs_tol=1e-9):
        spelt = ["no total" if x is None else f"{x:.3f} t" for x in (stored, total)]
        found.append(
            f"The store's rows of {TOTAL} have {spelt[0]}, and its tags give {spelt[1]} by today's model. "
            "The rows are out of date, and the report uses the tags. "
            "Restate the rows with `backfill --from-store`, or see `lock`."
        )
    elif not found and any(Holdings(store).other_models(name, data.start, data.end) for name in data.names):
        found.append(
            "Stored rows of the emissions are out of date, as another model made them. The report uses the tags "
            "and today's model. Restate the rows with `backfill --from-store`."
        )
    if lag := lag_of(store):
        found.append(f"The store may be out of date: {lag}.")
    return found


def substitutes_of_part_years(data: AnalysisData, store: Store) -> Iterator[str]:
    """Yields a warning for each yearly substitute that is based on only a part of its year.

    A backfill reads the whole year for a substitute, but the daemon reads nothing from before it began.
    """
    model, calendar, beginnings = data.model, data.model.calendar, store.positions("beginning")
    for name, valid in model.substitutes_for(data.names).items():
        began = max(beginnings.get(tag, 0) for tag in model.tags_of[valid])
        year, extent = calendar.period_at("year", began), store.extent([valid])
        if year[0] < began and data.start < year[1] and extent and extent[0] > began - HOUR:
            yield (
                f"{name} is made only from the intervals from {format_instant(began, calendar.zone)} on, where the "
                "daemon began. If the sources have more of that year, read it with `streamavg backfill`."
            )


async def substitutes(data: AnalysisData, name: str) -> list[dict[str, Any]]:
    """Returns the yearly substitutes that a stream needs, for each year of the range."""
    calendar, found = data.model.calendar, []
    for constant in data.model.substitutes_for([name]):
        for year in years_of(calendar, np.array([data.start, data.end])):
            one = await data.substitute(constant, year)
            figures = {"value": one.value, "mean": one.mean, "std": one.std}
            found.append(
                {"name": constant, "year": to_datetime(year, calendar.zone).year}
                | {key: None if math.isnan(x) else x for key, x in figures.items()}
                | {
                    "unit": data.model.constants[constant].unit,
                    "valid_intervals": one.intervals,
                    "until": format_instant(one.until or year, calendar.zone),
                    "provisional": one.until < calendar.period_at("year", year)[1],
                }
            )
    return found
