"""Stores as released versions wrote them, dumped as SQL. Never make these again; add a folder for a new format.

Each is a backfill of the case of its name, whose expected rows come from GTC.
"""

import lzma
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from streamavg.model.loader import load_model
from streamavg.service.backfill.run import Backfill
from streamavg.store.store import Store
from tests.engine.test_cases import expected_rows
from tests.support.plants import assert_same_rows, at

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    ("case", "period", "start", "end"),
    [
        ("4_errors_over_time", "hour", "2026-06-01T00:00Z", "2026-06-01T12:00Z"),
        ("4_errors_over_time", "all", "2026-06-01T00:00Z", "2026-06-01T12:00Z"),
        ("5_gas_days", "day", "2026-03-28T05:00Z", "2026-03-29T04:00Z"),
    ],
)
async def test_format_1_is_read_joined_and_recomputed_unchanged(tmp_path, case, period, start, end):
    folder = shutil.copytree(HERE.parent / "cases" / case, tmp_path / "case")
    with closing(sqlite3.connect(folder / "model.db")) as database:
        database.executescript(lzma.decompress((HERE / "format_1" / f"{case}.sql.xz").read_bytes()).decode())
    model, span = load_model(folder / "model.toml"), (at(start), at(end))
    names = list(model.quantities)
    expected = [row for row in expected_rows(folder / f"expected_{period}.csv") if at(row["end"]) <= span[1]]

    with Store(model) as store:
        assert_same_rows(list(store.rows(names, period, *span)), expected, tolerance=1e-7)
        # This is joined from the stored summaries, where a whole period is read as it stands.
        last = [row for row in expected if row["end"] == expected[-1]["end"]]
        assert_same_rows(list(store.rows(names, "all", at(last[0]["start"]), span[1])), last, tolerance=1e-7)
    work = Backfill(model, names, *span)
    for *_, outcome in (work.from_store(), await work.from_sources()):
        assert (outcome.revised, outcome.lacking, outcome.kept) == (0, 0, 0)
