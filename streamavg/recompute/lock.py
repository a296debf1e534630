"""Moves the lock, which keeps reported results from changing."""

from streamavg.core.times import format_instant
from streamavg.errors import InputError
from streamavg.store.result_rows import c, frontiers
from streamavg.store.schema import WITHHELD, results
from streamavg.store.store import Store
from streamavg.store.tag_averages import withheld_key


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
