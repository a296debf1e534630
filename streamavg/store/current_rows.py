"""Rows as they are stored, for outputs: nothing is cut, joined or filled in."""

from collections.abc import Iterable, Sequence

from streamavg.core.calendar import Period
from streamavg.engine.rows import Row
from streamavg.store.reading.published import Published, spelt_rows
from streamavg.store.records.result_rows import first_rows, load_rows
from streamavg.store.store import Store

# A quantity and a period.
Series = tuple[str, Period]


def rows_in_time(
    store: Store, name: str, period: Period, start: int, end: int, limit: int, newest_first: bool
) -> list[Row]:
    """Returns the first `limit` rows of one quantity that start in a range, from the chosen side."""
    with store.reading() as session:
        quantity = session.id_of(name)
        return spelt_rows(session, first_rows(session, period, quantity, start, end, limit, newest_first))


def rows_of_period(store: Store, names: Sequence[str], period: Period, start: int) -> list[Row]:
    """Returns the rows of the one period that begins at `start`, in the order of `names`."""
    with store.reading() as session:
        rows = load_rows(session, period, session.ids(names), start, start + 1)
        by_name = {row["variable"]: row for row in spelt_rows(session, rows)}
    return [by_name[name] for name in names if name in by_name]


def latest_rows(store: Store, series: Iterable[Series]) -> dict[Series, Published]:
    """Returns the most recent row of each series that has one."""
    names: dict[Period, list[str]] = {}
    for name, period in set(series):
        names.setdefault(period, []).append(name)
    return {
        (name, period): one for period in names for name, one in store.latest(names[period], period).items()
    }
