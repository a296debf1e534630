"""Retention: removes unit rows that are older than `store.keep_unit_rows`."""

from itertools import islice

from sqlalchemy import select

from streamavg.core.times import DAY
from streamavg.store.result_rows import c
from streamavg.store.schema import CURRENT, WITHHELD
from streamavg.store.store import Store


def pruned_to(store: Store) -> int:
    with store.database.reading() as db:
        return db.number("pruned_to")


def end_of_values(store: Store) -> int:
    """The end of the latest hour in which any tag has a value."""
    query = select(c.covered).where(c.period == "hour", c.status == CURRENT, c.value.is_not(None))
    with store.database.reading() as db:
        latest = (
            query.where(c.variable == name).order_by(c.start.desc()).limit(1) for name in store.model.tags
        )
        # A few tags are enough to tell, and the answer can only be too early.
        return max(islice(filter(None, map(db.connection.scalar, latest)), 10), default=0)


def prune(store: Store, before: int, undelivered_after: int) -> bool:
    """Removes up to a day of unit rows, in whole hours before a time. False if there were none.

    Hours hold all that longer periods need. Rows that an output still owes stay until a later call.
    """
    model = store.model
    extent = store.extent(list(model.quantities))
    with store.database.writing() as db:
        done = db.number("pruned_to")
        end = model.calendar.period_at("hour", min(before, max(done, extent[0]) + DAY))[0] if extent else 0
        if not extent or end <= max(done, extent[0]):
            return False
        db.many("DELETE FROM tag_averages WHERE tag = ? AND start < ?", [(name, end) for name in model.tags])
        db.many(
            "DELETE FROM results WHERE variable = ? AND period = 'unit' AND status <> ? "
            "AND start < ? AND sequence <= ?",
            [(name, WITHHELD, end, undelivered_after) for name in model.quantities],
        )
        db.set_fact("pruned_to", end)
        return True
