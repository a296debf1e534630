import gzip
import random
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter
import xlwt

from streamavg.errors import InputError
from streamavg_adapters.files import text
from streamavg_adapters.files.formats import open_cells
from streamavg_adapters.files.settings import FileSourceSettings
from streamavg_adapters.tables import spool
from tests.files.reading import at, open_source

A, B = "2026-02-13 10:00", "2026-02-13 11:00"
FLOW = [(A, 1.5), (B, 2.5)]
TEXT = f"time,flöde €\n{A},1.5\n{B},2.5\n"


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")),
        *(TEXT.replace(",", separator).encode() for separator in ";\t|"),
        TEXT.rstrip().encode(),
        gzip.compress(TEXT.encode("utf-16"), mtime=0),
    ],
    ids=range(15),
)
def test_encodings_line_ends_and_separators(exports, content):
    assert exports.read(content, ["flöde €"]) == {"flöde €": FLOW}


CODE_PAGES = {
    "cp1251": "Время;Расход газа;Давление",
    "cp1250": "Czas;Przepływ wody;Ciśnienie",
    "cp1253": "Ώρα;Παροχή;Πίεση",
    "cp932": "日時;流量;温度",
    "gbk": "时间;流量;温度",
    "big5": "時間;流量;溫度",
    "cp949": "시간;유량;온도",
    "cp1252": "Zeit;Zähler m³/h;Größe °C",
}


@pytest.mark.parametrize(("page", "header"), CODE_PAGES.items(), ids=CODE_PAGES)
def test_a_code_page_is_guessed_and_said_to_be_a_guess(exports, page, header):
    content, name = f"{header}\n{A};1,5;2\n".encode(page), header.split(";")[1]
    assert exports.read(content, ["column 2"]) == {"column 2": FLOW[:1]}
    assert "is a guess; if names look wrong, state `encoding`" in exports.account
    settings = FileSourceSettings(kind="file", path=exports.save(content))
    assert open_cells(settings.path, settings, [], UTC).header.names == header.split(";")
    assert exports.read(content, [name], encoding=page) == {name: FLOW[:1]}
    assert "is a guess" not in exports.account


@pytest.mark.parametrize("address", ["расход", "ðàñõîä"])
def test_the_names_in_the_model_settle_the_code_page(exports, address):
    assert exports.read(f"time,расход\n{A},1.5\n".encode("cp1251"), [address]) == {address: FLOW[:1]}


def test_a_last_line_that_is_cut_short_is_left_out(exports):
    assert exports.flow(f"time,flow,temp\n{A},1.5,3\n{B},2") == FLOW[:1]
    assert "line 3 is the last and has no line end, and is left out" in exports.account


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                for column, cell in enumerate(row):
                    if cell == "#DIV/0!":
                        sheet.write_formula(number + 1, column + 1, "=1/0", None, cell)
                    else:
                        sheet.write(number + 1, column + 1, cell)
    return path


def test_a_workbook_keeps_every_digit_and_its_error_cells(exports):
    cells = [1.23456789012345e-10, 1.234, "12,5", True, "Bad Input", "#DIV/0!", None]
    rows = [["Report"], ["time", "flow"], *([datetime(2026, 2, 13, n), cell] for n, cell in enumerate(cells))]
    path = workbook(exports.folder / "a.xlsx", About=[["Made by", "us"]], Data=rows)
    values = [value for _, value in exports.flow(path, blank="zero")]
    assert values == [1.23456789012345e-10, 1.234, 12.5, 1, "bad", "bad", 0]
    assert "2 bad (first at line 8: 'Bad Input')" in exports.account


FORMATS = ["0.0%", "0%", '0.0"%"', "0.0\\%", "General"]


def formatted_workbook(path, rows):
    """Saves rows of (value, number format) as xlsx or xls, by the path's ending."""
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("Data")
        style = lambda code: xlwt.easyxf(num_format_str=code)  # noqa: E731
    else:
        book = xlsxwriter.Workbook(path)
        sheet = book.add_worksheet("Data")
        style = lambda code: book.add_format({"num_format": code})  # noqa: E731
    for number, row in enumerate(rows):
        for column, (value, code) in enumerate(row):
            sheet.write(number, column, value, style(code))
    book.save(path) if path.suffix == ".xls" else book.close()
    return path


@pytest.mark.parametrize("name", ["a.xlsx", "a.xls"])
@pytest.mark.parametrize(("unit", "expected"), [("%", 95.125), (None, 0.95125)])
def test_a_percent_format_shows_a_hundred_times_its_number(exports, name, unit, expected):
    rows = [[("time", "General"), ("flow", "General")]]
    rows += [
        [(datetime(2026, 2, 13, n), "yyyy-mm-dd hh:mm"), (0.95125, code)] for n, code in enumerate(FORMATS)
    ]
    found = exports.flow(formatted_workbook(exports.folder / name, rows), unit=unit)
    assert [value for _, value in found] == pytest.approx([expected] * 2 + [0.95125] * 3, rel=1e-14)


@pytest.mark.parametrize("name", ["a.xlsx", "a.xls"])
def test_a_sheet_with_a_day_in_each_row_and_times_as_headings(exports, name):
    headings = [("Date", "General"), *((hours / 24, "hh:mm") for hours in (6, 12, 18, 24))]
    day = [(date(2026, 2, 13), "yyyy-mm-dd"), *((value, "General") for value in (1.234, 2, 3, 4))]
    found = exports.flow(formatted_workbook(exports.folder / name, [headings, day]))
    assert found == [(f"2026-02-13 {6 * n:02}:00", value) for n, value in enumerate((1.234, 2, 3, 4))]


def test_an_old_workbook_with_its_errors_flags_and_sheets(exports):
    book, stamp = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    book.add_sheet("About").write(0, 0, "Made by us")
    sheet = book.add_sheet("Data")
    sheet.write(0, 0, "time")
    sheet.write(0, 1, "flow")
    for number, cell in enumerate([1.23456789012345e-10, True, "Bad Input", None], 1):
        sheet.write(number, 0, datetime(2026, 2, 13, number), stamp)
        sheet.row(number).set_cell_error(1, "#DIV/0!") if cell is None else sheet.write(number, 1, cell)
    book.save(exports.folder / "a.xls")
    assert [value for _, value in exports.flow(exports.folder)] == [1.23456789012345e-10, 1, "bad", "bad"]
    with pytest.raises(InputError, match="cut short"):
        exports.flow((exports.folder / "a.xls").read_bytes()[:2000])


def test_one_of_several_sheets_with_date_and_time_cells(exports):
    def rows(value):
        return [["Date", "Time", "flow"], [date(2026, 2, 13), time(10), value]]

    path = workbook(exports.folder / "a.xlsx", January=rows(9), February=rows(1.5))
    with pytest.raises(InputError, match=r"several sheets hold data.*`sheet`"):
        exports.flow(path)
    with pytest.raises(InputError, match="did you mean 'February'"):
        exports.flow(path, sheet="Febuary")
    assert exports.flow(path, sheet="february") == exports.flow(path, sheet=2) == FLOW[:1]


@pytest.mark.parametrize(
    "times",
    [
        [datetime(2026, 2, 13, 11), datetime(2026, 2, 13, 12)],
        pl.Series([datetime(2026, 2, 13, h, tzinfo=UTC) for h in (10, 11)]).dt.convert_time_zone(
            "Asia/Tokyo"
        ),
        [1770976800000, 1770980400000],
        [f"{A}:00Z", f"{B}:00Z"],
    ],
)
def test_parquet(exports, times):
    path = exports.folder / "a [1].parquet"
    pl.DataFrame({"flow": [1.5, 2.5], "on": [True, None], "x": [[1], [2]], "time": times}).write_parquet(path)
    assert exports.read(path, ["flow", "on"], plant_zone="Europe/Berlin") == {"flow": FLOW, "on": [(A, 1)]}
    tags = pl.Series(["flow"] * 2, dtype=pl.Categorical)
    pl.DataFrame({"time": times, "tag": tags, "value": [1.5, 2.5], "quality": [192, 0]}).write_parquet(path)
    assert exports.flow(path, plant_zone="Europe/Berlin") == [(A, 1.5), (B, "bad")]


def test_files_that_are_cut_short_are_refused(exports):
    pl.DataFrame({"time": [A], "flow": [1]}).write_parquet(exports.folder / "a.parquet")
    book = workbook(exports.folder / "a.xlsx", Data=[["time", "flow"], [A, 1]])
    for whole in (
        gzip.compress(TEXT.encode()),
        book.read_bytes(),
        (exports.folder / "a.parquet").read_bytes(),
    ):
        with pytest.raises(InputError, match="cut short"):
            exports.flow(whole[:-12])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: f"time,flow\n{A},{'1' * 2_000_001}\n", "line 2 is longer than the limit of 2,000,000"),
        (lambda: f"time{',x' * 16_384}\n{A},1\n", "16,385 columns; the limit is 16,384"),
        (
            lambda: gzip.compress(f"time,flow\n{A},1\n".encode() + (b" " * 9999 + b"\n") * 4000),
            "250 times its size",
        ),
        (lambda: "<html><table><tr><td>time</td></tr></table></html>\n", "XML or a web page"),
        (lambda: random.Random(1).randbytes(5000), "not text"),
    ],
)
def test_limits(exports, make, message):
    with pytest.raises(InputError, match=message):
        exports.flow(make())


def test_a_sheet_with_a_far_cell_is_refused(exports):
    with xlsxwriter.Workbook(exports.folder / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "time")
        sheet.write("XFD1048576", "x")
    with pytest.raises(InputError, match="reaches to cell XFD1048576"):
        exports.flow(exports.folder / "a.xlsx")


def test_the_end_of_a_file_settles_how_its_start_is_read(exports, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 100)
    lines = [f'01/02/2026 10:{minute:02};1.234;0;"two\nlines"\n' for minute in range(30)]
    rows = exports.flow("time;flow;quality;note\n" + "".join(lines) + "01/13/2026 10:00;0,5;0x80000000;\n")
    assert rows == [
        *((f"2026-01-02 10:{minute:02}", 1234) for minute in range(30)),
        ("2026-01-13 10:00", "bad"),
    ]
    assert "1 bad (first at line 62)" in exports.account


@pytest.mark.parametrize("shuffled", [False, True])
async def test_any_range_of_a_file_in_many_chunks(exports, monkeypatch, shuffled):
    monkeypatch.setattr(text, "BLOCK", 3000)
    monkeypatch.setattr(spool, "_STRIDE", 4)
    monkeypatch.setattr(spool, "_STRIDES_AT_ONCE", 8)
    draw = random.Random(2)
    rows = [(draw.randrange(400), draw.choice("ab"), value) for value in range(1000)]
    rows = rows if shuffled else sorted(rows)
    lines = [f"{datetime(2026, 2, 13) + timedelta(seconds=s)},{tag},{value}\n" for s, tag, value in rows]
    source = open_source(exports.save("time,tag,value\n" + "".join(lines)), "ab")
    latest, origin = {second: value for second, tag, value in rows if tag == "a"}, at("2026-02-13T00:00")
    for _ in range(40):
        start, end = sorted(draw.sample(range(-5, 405), 2))
        samples = (await source.read(["a"], origin + start * 10**9, origin + end * 10**9))["a"].in_order()
        found = list(zip((samples.times - origin) // 10**9, samples.values, strict=True))
        assert found == sorted(item for item in latest.items() if start <= item[0] < end)
    seconds = np.array([second for second, _, _ in rows])
    assert await source.extent() == (origin + seconds.min() * 10**9, origin + seconds.max() * 10**9)
    await source.close()
