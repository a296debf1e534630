"""Renews the yearly substitutes of measured concentrations, and finds the intervals that a new one makes stale."""

from collections.abc import Iterator

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.ets.continuous_measurement import YearlySubstitute, years_of
from streamavg.engine.block_size import longest_block
from streamavg.engine.totalisation_days import widened_to_days
from streamavg.engine.yearly_substitutes import SubstituteSearch
from streamavg.model.checked_model import Model
from streamavg.recompute.readings import Intake
from streamavg.store.reading.query import summary_of_range
from streamavg.store.records.result_rows import load_rows
from streamavg.store.records.tag_averages import TagInputs
from streamavg.store.records.yearly_substitutes import store_substitute, stored_substitute
from streamavg.store.session import Session


def renew_substitutes(session: Session, edges: Ints, now: int) -> Iterator[Intake]:
    """Renews those of the years that the edges touch. Returns blocks in which what they move has `changed`."""
    model = session.model
    stale: dict[str, list[int]] = {}
    for name, valid in model.substitutes_for(model.quantities).items():
        for year in years_of(model.calendar, edges):
            search = SubstituteSearch(model, valid, year, now)
            for start, end in search:
                search.take(summary_of_range(session, valid, start, end))
            old = stored_substitute(session, name, year)
            store_substitute(session, name, year, search.found)
            if not _are_alike(old, search.found):
                rows = load_rows(
                    session, "unit", session.ids([valid]), *model.calendar.period_at("year", year)
                )
                stale.setdefault(min(model.tags_of[valid]), []).extend(
                    rows["start"][rows["missing_time"] > 0].tolist()
                )
    return _blocks(model, stale, now)


def _are_alike(old: YearlySubstitute, new: YearlySubstitute) -> bool:
    if [effect for effect, _ in old.errors] != [effect for effect, _ in new.errors]:
        return False
    before, after = ([one.value, *(part for _, part in one.errors)] for one in (old, new))
    return np.allclose(before, after, rtol=1e-12, atol=1e-15, equal_nan=True)


def _blocks(model: Model, stale: dict[str, list[int]], now: int) -> Iterator[Intake]:
    calendar, length = model.calendar, longest_block(model, for_store=True)
    starts = np.unique(np.array([start for own in stale.values() for start in own], np.int64))
    while len(starts):
        span = int(starts[0]), int(starts[starts < starts[0] + length][-1]) + calendar.unit_time
        edges = calendar.edges(*(widened_to_days(calendar, *span, now) if model.tags_by_day else span))
        yield Intake(TagInputs(edges), {tag: np.isin(edges[:-1], own) for tag, own in stale.items()})
        starts = starts[starts >= edges[-1]]
