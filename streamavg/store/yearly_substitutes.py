"""The substitutes of measured concentrations that the store's rows rest on, one for each year."""

import json
import math
from collections.abc import Iterable, Iterator

import numpy as np
from sqlalchemy import select

from streamavg.core.arrays import Ints
from streamavg.core.averages import Averages
from streamavg.core.ets.continuous_measurement import YearlySubstitute, basis_ends, yearly_averages, years_of
from streamavg.core.saved_effects import loaded_effect, saved_effect
from streamavg.engine.block_size import longest_block
from streamavg.engine.totalisation_days import widened_to_days
from streamavg.model.checked_model import Model
from streamavg.store.connection import Transaction
from streamavg.store.query import Query
from streamavg.store.result_rows import c, in_range
from streamavg.store.stored_summaries import decoded
from streamavg.store.tag_averages import TagInputs


def stored_substitute(db: Transaction, name: str, year: int) -> YearlySubstitute:
    if not (text := db.fact(_key(name, year))):
        return YearlySubstitute()
    until, intervals, mean, std, errors = json.loads(text)
    return YearlySubstitute(
        until, intervals, mean, std, tuple((loaded_effect(saved), part) for saved, part in errors)
    )


def stored_substitutes(
    db: Transaction, model: Model, names: Iterable[str], edges: Ints
) -> dict[str, Averages]:
    """Those that these quantities need, for `evaluate` to take with the tags."""
    return {
        name: yearly_averages(
            name,
            {year: stored_substitute(db, name, year) for year in years_of(model.calendar, edges)},
            model.constants[name].uncertainty,
            edges,
        )
        for name in model.substitutes_for(names)
    }


def settle_substitutes(db: Transaction, model: Model, edges: Ints, now: int) -> Iterator[TagInputs]:
    """Renews those of the years that the edges touch. Gives blocks in which what they move is `changed`."""
    stale: dict[str, list[int]] = {}
    for name, valid in model.substitutes_for(model.quantities).items():
        for year in years_of(model.calendar, edges):
            old, new = stored_substitute(db, name, year), _of_stored_intervals(db, model, valid, year, now)
            db.set_fact(_key(name, year), json.dumps(new, default=saved_effect))
            if not _are_alike(old, new):
                query = in_range(select(c.start), "unit", *model.calendar.period_at("year", year))
                starts = db.connection.scalars(query.where(c.variable == valid, c.missing_time > 0))
                stale.setdefault(min(model.tags_of[valid]), []).extend(starts)
    return _blocks(model, stale, now)


def _are_alike(old: YearlySubstitute, new: YearlySubstitute) -> bool:
    if [effect for effect, _ in old.errors] != [effect for effect, _ in new.errors]:
        return False
    before, after = ([one.value, *(part for _, part in one.errors)] for one in (old, new))
    return np.allclose(before, after, rtol=1e-12, atol=1e-15, equal_nan=True)


def _of_stored_intervals(db: Transaction, model: Model, valid: str, year: int, now: int) -> YearlySubstitute:
    found = YearlySubstitute()
    for end in basis_ends(model.calendar, year, now):
        if math.isnan(found.value):
            found = YearlySubstitute.of(
                decoded([Query(db, model, [valid], year, end, end + model.lateness).span(valid)])
            )
    return found


def _blocks(model: Model, stale: dict[str, list[int]], now: int) -> Iterator[TagInputs]:
    calendar, length = model.calendar, longest_block(model, for_store=True)
    starts = np.unique(np.array([start for own in stale.values() for start in own], np.int64))
    while len(starts):
        span = int(starts[0]), int(starts[starts < starts[0] + length][-1]) + calendar.unit_time
        edges = calendar.edges(*(widened_to_days(calendar, *span, now) if model.tags_by_day else span))
        yield TagInputs(edges, changed={tag: np.isin(edges[:-1], own) for tag, own in stale.items()})
        starts = starts[starts >= edges[-1]]


def _key(name: str, year: int) -> str:
    return f"{name} from {year}"
