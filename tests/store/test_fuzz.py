"""Damaged records in a store give the true rows or a clear error, in bounded time and memory."""

import random
import sqlite3
from collections import Counter
from contextlib import closing

from streamavg.errors import StreamavgError
from tests.opcua.source.test_fuzz import damaged
from tests.store.plant import steady
from tests.support.bounds import bounded_memory, bounded_time

MOST_MEMORY = 20_000_000


def stored_bytes(database):
    """Returns every cell of the store that holds bytes, by table and column."""
    found = {}
    for (table,) in database.execute(
        "SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name"
    ).fetchall():
        for _, column, *_ in database.execute(f'PRAGMA table_info("{table}")').fetchall():
            query = f"""SELECT "{column}" FROM "{table}" WHERE typeof("{column}") = 'blob'"""
            if cells := [cell for (cell,) in database.execute(query)]:
                found[table, column] = cells
    return found


def test_damaged_records(plant_of):
    plant = plant_of(FT1=steady(lambda at: 100 + at))
    plant.backfill()

    def totals():
        try:
            return [row["total"] for period in ("day", "all") for row in plant.rows(None, period, 5, 30)]
        finally:
            plant.close()

    true_totals, chance, outcomes = totals(), random.Random(16), Counter()
    (path,) = plant.folder.glob("*.db")
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA synchronous = OFF")
        cells = stored_bytes(database)
        for (table, column), stored in list(cells.items()) * 4:
            whole = chance.choice(stored)
            spoilt = damaged(whole, chance)
            update = f'UPDATE "{table}" SET "{column}" = ? WHERE "{column}" = ?'
            database.execute(update, [spoilt, whole])
            try:
                with bounded_time(10), bounded_memory(MOST_MEMORY):
                    assert totals() == true_totals, (table, column)
            except StreamavgError as error:
                assert "is damaged" in str(error)
                outcomes["refused"] += 1
            else:
                outcomes["read"] += 1
            database.execute(update, [whole, spoilt])
    assert min(outcomes["read"], outcomes["refused"]) > 1
    assert totals() == true_totals
