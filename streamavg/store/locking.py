"""The lock, which keeps reported results from changing."""

from typing import NamedTuple

from sqlalchemy import and_, func, select

from streamavg.store.result_rows import c
from streamavg.store.schema import CURRENT, WITHHELD, results
from streamavg.store.store import Store


class WithheldChanges(NamedTuple):
    variable: str
    intervals: int
    start: int
    end: int
    total_change: float | None


def locked_to(store: Store) -> int | None:
    with store.database.reading() as db:
        return db.number("locked_to") or None


def withheld_changes(store: Store) -> list[WithheldChanges]:
    standing = results.alias().c
    same_interval = and_(
        standing.variable == c.variable,
        standing.period == "unit",
        standing.status == CURRENT,
        standing.start == c.start,
    )
    change = func.sum(func.coalesce(c.total, 0.0) - func.coalesce(standing.total, 0.0))
    query = select(
        c.variable, func.count(), func.min(c.start), func.max(c.end), change, func.max(c.total_unit)
    )
    query = query.select_from(results.outerjoin(standing.variable.table, same_interval))
    query = query.where(c.period == "unit", c.status == WITHHELD).group_by(c.variable)
    with store.database.reading() as db:
        return [
            WithheldChanges(name, count, start, end, change if total_unit else None)
            for name, count, start, end, change, total_unit in db.select_among(
                query, c.variable, store.model.quantities
            )
        ]
