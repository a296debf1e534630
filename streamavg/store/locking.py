"""The lock, which keeps reported results from changing."""

from typing import NamedTuple

from sqlalchemy import and_, func, select

from streamavg.core.times import format_instant
from streamavg.errors import InputError
from streamavg.store.result_rows import c, frontiers
from streamavg.store.schema import CURRENT, WITHHELD, results
from streamavg.store.store import Store
from streamavg.store.tag_averages import withheld_key


class WithheldChanges(NamedTuple):
    variable: str
    intervals: int
    start: int
    end: int
    total_change: float | None


def locked_to(store: Store) -> int | None:
    with store.database.reading() as db:
        return db.number("locked_to") or None


def lock(store: Store, end: int, reopen: bool = False) -> None:
    zone = store.model.calendar.zone
    with store.database.writing() as db:
        reached = max(frontiers(db, store.model.quantities).values(), default=0)
        if end > reached:
            holds = f"reaches only to {format_instant(reached, zone)}" if reached else "is empty"
            raise InputError(f"the store {holds}; backfill first, or give an earlier --to")
        if end < (locked := db.number("locked_to")) and not reopen:
            raise InputError(
                f"results are locked up to {format_instant(locked, zone)}; add --reopen to move that back"
            )
        db.set_fact("locked_to", end)
        db.connection.execute(results.delete().where(c.status == WITHHELD, c.start >= end))
        db.many(
            "DELETE FROM tag_averages WHERE tag = ? AND start >= ?",
            [(withheld_key(name), end) for name in store.model.tags],
        )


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
