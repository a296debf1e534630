"""Short lives of a plant. benchmarks/life.py runs many more."""

import pytest

from tests.faults.life.databases import PostgresDatabase, SqliteFile
from tests.faults.life.run import live


@pytest.mark.parametrize(("kind", "seed"), [("sqlite", 0), ("sqlite", 1), ("postgresql", 3)])
async def test_after_each_step_the_rows_are_right_or_say_that_they_are_not(tmp_path, request, kind, seed):
    is_file = kind == "sqlite"
    database = SqliteFile(tmp_path) if is_file else PostgresDatabase(request.getfixturevalue("postgres"))
    counts = await live(seed, 32, tmp_path, database)
    assert counts["unlocked rows compared"] > 100 and counts["received rows compared"] > 100
