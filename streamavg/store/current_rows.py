"""Rows exactly as they stand in the store, for outputs: nothing is cut, joined or filled in."""

from collections.abc import Iterable, Sequence

from streamavg.core.calendar import Period
from streamavg.engine.rows import Row, with_spelt_times
from streamavg.store.result_rows import c, checked, in_range, select_rows
from streamavg.store.store import Published, Store

# A quantity and a period.
Series = tuple[str, Period]


def rows_in_time(
    store: Store, name: str, period: Period, start: int, end: int, limit: int, newest_first: bool
) -> list[Row]:
    """The first `limit` rows of one quantity, from the chosen side, that begin in [start, end)."""
    query = in_range(select_rows(), period, start, end).where(c.variable == name)
    query = query.order_by(c.start.desc() if newest_first else c.start).limit(limit)
    with store.database.reading() as db:
        zone = store.model.calendar.zone
        return [with_spelt_times(checked(found), zone) for found in db.connection.execute(query)]


def rows_of_period(store: Store, names: Sequence[str], period: Period, start: int) -> list[Row]:
    """The rows of the one period that begins at `start`, in the order of `names`."""
    query = in_range(select_rows(), period, start, start + 1)
    with store.database.reading() as db:
        rows = {found.variable: checked(found) for found in db.select_among(query, c.variable, names)}
    return [with_spelt_times(rows[name], store.model.calendar.zone) for name in names if name in rows]


def latest_rows(store: Store, series: Iterable[Series]) -> dict[Series, Published]:
    """The most recent row of each series that has one."""
    names: dict[Period, list[str]] = {}
    for name, period in set(series):
        names.setdefault(period, []).append(name)
    return {
        (name, period): one for period in names for name, one in store.latest(names[period], period).items()
    }
