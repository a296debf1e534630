"""Damaged exports give samples or a clear error, in bounded time and memory."""

import random
from contextlib import suppress
from datetime import UTC
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from streamavg.core.times import HOUR
from streamavg.engine.source import SourceTag
from streamavg.errors import InputError
from streamavg_adapters.files.formats import open_cells
from streamavg_adapters.files.settings import FileSourceSettings
from streamavg_adapters.tables.reader import Reader
from streamavg_adapters.tables.settings import TableSettings
from streamavg_adapters.tables.spool import Spool
from streamavg_adapters.tables.time_cells import NO_TIME, TimeCellReader, is_written_time
from streamavg_adapters.tables.time_spellings import all_respelt, respelt
from streamavg_adapters.tables.values import ValueReader
from tests.files.reading import ALL_TIME, at
from tests.files.test_nem12 import EVENTS, HEADER, channel, day
from tests.support.bounds import bounded_memory, bounded_time
from tests.support.programs import streamavg
from tests.tables.test_column_roles import SECOND_IS
from tests.tables.test_day_per_row import HALF_HOURS, days
from tests.tables.test_layout import HISTORIANS, TWO_TAGS
from tests.tables.test_time_columns import FROM_TEN, table

MOST_MEMORY = 50_000_000
PIECES = [
    *'0123456789,;:.-+/ \t\n"%eETZ()[]#²٣',
    *(
        "24:00",
        "00:00",
        "60",
        "9999",
        "1e999",
        "1e-320",
        "9" * 30,
        "1970",
        "2150",
        " PM",
        "下午",
        "CET",
        " to ",
    ),
    *("Bad", "kW", " °C", "\x00", "\r", "Hour Ending", "Period", "${x}"),
]
TIMES = [
    *("2026-02-13T14:15:00+01:00", "13.02.26 14.15.00", "2/13/2026 2:15 PM", "1770988500", "46066.59375"),
    *("20260213T141500", "2026/2/13 下午 2:15", "Fri Feb 13 14:15:00 CET 2026", "2026-02-13 10:00 to 11:00"),
]
VALUES = ["1.234,5", "1,234.5", "(4.5)", "5.00E-06", "20.1 °C", "95%", "1 234", "true"]
EXPORTS = [
    *TWO_TAGS.values(),
    *HISTORIANS.values(),
    *FROM_TEN.values(),
    *(text for texts in SECOND_IS.values() for text in texts),
    *(days(headings, {"2025-10-26": 48}) for headings in HALF_HOURS.values()),
    *[HEADER + channel("E1") + day(20260213, 1, "V") + EVENTS] * 5,
    *[table("Date,Settlement Period", *(f"2025-10-26,{n}" for n in range(46, 51)))] * 5,
    *[table("Year,Month", "2025,11", "2025,12", "2026,1")] * 3,
]


def damaged(text, draw):
    for _ in range(draw.randint(1, 3)):
        start = draw.randrange(len(text) + 1)
        text = (
            text[:start] + draw.choice([*PIECES, "", text[start:][:12]]) + text[start + draw.randrange(4) :]
        )
    return text


@pytest.mark.parametrize("seed", range(2))
def test_time_cells(seed):
    draw = random.Random(seed)
    cells = [damaged(draw.choice(TIMES), draw).strip() or "-" for _ in range(150)]
    plain = [cell for cell in cells if "\n" not in cell]
    assert all_respelt(pl.Series(plain)).to_list() == [respelt(cell) for cell in plain]
    for cell in cells[:60]:
        is_written_time(cell)
        column = pl.Series([cell])
        reader = TimeCellReader(TableSettings(kind="file"), UTC, "", lambda column=column: iter([column]))
        try:
            with bounded_time(10):
                (time,) = reader.read(column).times
        except InputError as error:
            assert "state" in str(error) or "export" in str(error)
        else:
            assert time == NO_TIME or at("1969-12-31T00:00") <= time <= at("2151-01-02T00:00")


@pytest.mark.parametrize("decimal", [".", ","])
def test_value_cells(decimal):
    draw = random.Random(decimal)
    cells = [damaged(draw.choice(VALUES), draw) for _ in range(500)]
    reader = ValueReader(TableSettings(kind="file", decimal=decimal), ";", lambda: iter(()))
    together = reader.read_with_units(pl.Series(cells))[0]
    # A cell's number does not depend on its neighbours once the decimal mark is stated.
    alone = [reader.read_with_units(pl.Series([cell]))[0][0] for cell in cells[:100]]
    assert together[:100].tolist() == pytest.approx(alone, nan_ok=True)


@pytest.mark.parametrize("seed", range(3))
def test_layouts(tmp_path, seed):
    draw, path = random.Random(seed), tmp_path / "export.csv"
    for _ in range(50):
        text = damaged(draw.choice(EXPORTS), draw)
        path.write_text(text, encoding="utf-8", newline="")
        settings = FileSourceSettings(kind="file", path=path, stamp=draw.choice([None, None, "end"]))
        tags = [
            SourceTag("flow", draw.choice(["flow", "6001234567 E1"]), draw.choice(["step", "ticket"]), HOUR)
        ]
        try:
            with bounded_time(10), bounded_memory(MOST_MEMORY):
                cells = open_cells(path, settings, [tags[0].address], ZoneInfo("Europe/London"))
                tracks = Reader(cells, tags, Spool(None)).read().tracks
        except InputError as error:
            assert len(str(error)) < 1000, text
        else:
            assert all(len(track.read(*ALL_TIME)) <= len(text) for track in tracks.values()), text


@pytest.mark.parametrize("piece", ["1", "1:11 ", " to 1", "(", "1-", "a "])
@pytest.mark.parametrize("place", ["name", "time", "value", "remark"])
def test_a_huge_cell_takes_bounded_work(exports, piece, place):
    cell = {"name": "note", "time": "2026-02-13 11:00", "value": "2", "remark": "x", place: piece * 40_000}
    text = "time,flow,{name}\n2026-02-13 10:00,1,x\n{time},{value},{remark}\n".format(**cell)
    with bounded_time(10), bounded_memory(MOST_MEMORY), suppress(InputError):
        assert exports.flow(text)[0] == ("2026-02-13 10:00", 1)


def test_a_very_long_name_is_cut_before_it_is_judged(exports):
    assert exports.read(f"time,{'a ' * 300_000}\n2026-02-13 10:00,1\n", ["a " * 500]) == {
        "a " * 500: [("2026-02-13 10:00", 1)]
    }


@pytest.mark.parametrize("seed", range(2))
def test_init_writes_a_valid_model_or_says_why_not(tmp_path, seed):
    draw, path = random.Random(seed), tmp_path / "export.csv"
    for _ in range(8):
        path.write_text(text := damaged(draw.choice(EXPORTS), draw), encoding="utf-8", newline="")
        done = streamavg("init", path)
        assert done.returncode == 0 or f"error: {path}: " in done.stderr, text
