"""The file of corrections as people and spreadsheets write it, and appending to it."""

import codecs
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamavg.core.times import HOUR, MINUTE, SECOND
from streamavg.errors import InputError, StreamavgError
from streamavg.service.corrections.appending import append
from tests.support.plants import at, model_of

MODEL = '[plant]\nunit_time = "1h"\n[tags.gas]\nunit = "t/h"\n[tags.air]\n'
HEADER = "tag,from,to,action,value,unit,factor,percent,absolute,author,entered,reason"
ROW = "gas,2026-01-25T08:00,2026-01-25T10:00,value,12.5,t/h,,1.5,,Åsa,2026-02-01T12:00,frozen"
GERMAN = "gas;25.01.2026 08:00;25.01.2026 10:00;value;12,5;t/h;;1,5;;Åsa;01.02.2026 12:00;frozen"
AMERICAN = "gas,1/25/2026 8:00,1/25/2026 10:00 AM,Value,12.5,,,1.5%,,Åsa,2/1/2026 12:00,frozen"
START, NOW = at("2026-01-25T08:00"), at("2026-03-01T00:00")
NEW = {
    "tag": "air",
    "from": "2026-01-05T00:00:00+00:00",
    "to": "2026-01-05T02:00:00+00:00",
    "action": "factor",
    "factor": 1.025,
    "percent": 0.5,
    "author": "Jörg",
    "reason": '=cmd|"x"; a, b',
}
FORMS = {
    "plain": f"{HEADER}\n{ROW}\n".encode(),
    "no last line end": f"{HEADER}\r\n{ROW}".encode(),
    "German Excel": f"{HEADER.replace(',', ';')}\r\n{GERMAN}\r\n".encode("cp1252"),
    "mark and sep": f"sep=;\n{HEADER.replace(',', ';')}\n{GERMAN}\n;;;;\n".encode("utf-8-sig"),
    "UTF-16": f"{HEADER.replace(',', ';')}\r\n{GERMAN}".replace(";", "\t").encode("utf-16"),
    "big-endian": codecs.BOM_UTF16_BE + f"{HEADER}\n{ROW}\n".encode("utf-16-be"),
    "American": f"{HEADER.title()}\n{AMERICAN}\n".encode(),
    "moved": f"seen,reason,{HEADER.removesuffix(',reason')}\nyes,frozen,{ROW.removesuffix(',frozen')}\n".encode(),
}


@pytest.fixture
def file(tmp_path):
    return model_of(tmp_path, MODEL).correction_file


def read(file, *rows):
    file.path.write_text("\n".join([HEADER, *rows]), encoding="utf-8")
    return file.read()


def in_force(corrections, tag="gas"):
    return [
        ((piece.start - START) / HOUR, (piece.end - START) / HOUR, [one.action for one in piece.corrections])
        for piece in corrections.timelines[tag].pieces
    ]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_read_alike_and_is_appended_to_in_its_own_way(file, form):
    (plain,) = read(file, ROW).timelines["gas"].rows
    assert (plain.start, plain.number, plain.fraction, plain.author) == (START, 12.5, 0.015, "Åsa")
    file.path.write_bytes(FORMS[form])
    append(file, NEW, NOW)
    corrections, data = file.read(), file.path.read_bytes()
    assert data.startswith(FORMS[form]) and corrections.mistakes == ()
    assert corrections.timelines["gas"].rows == (plain,)
    (new,) = corrections.timelines["air"].rows
    assert (new.number, new.author, new.reason, new.entered) == (1.025, "Jörg", NEW["reason"], NOW)
    if form == "German Excel":
        assert data.endswith(
            ';1,0250;0,5;;Jörg;2026-03-01T00:00:00+00:00;"\'=cmd|""x""; a, b"\r\n'.encode("cp1252")
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12.5", "l2", "`value`: 'l2' is not a number"),
        ("12.5", '"1,250"', "can be read in two ways"),
        ("12.5", "12,5", "more cells than the header"),
        ("12.5", "1e999", "too large"),
        ("12.5", "", "`value` is empty"),
        ("1.5,,", "1.5,2,", "either `percent` or `absolute`"),
        ("1.5", "-1.5", "cannot be negative"),
        (",value,", ",exclude,", "`value` does not go with"),
        (",value,", ",replace,", "write one of"),
        ("t/h", "m3/h", "the results of gas are in t/h"),
        ("gas", "GAS", "the model has no tag 'GAS'"),
        (",frozen", "", "`reason` is empty"),
        ("frozen", '"frozen', "quotes do not match"),
        ("T08:00,2026-01-25T10:00", "T10:00,2026-01-25T08:00", "must be before"),
    ],
)
def test_a_wrong_row_gets_one_message_and_casts_doubt_on_its_range(file, old, new, message):
    corrections = read(
        file, "", ROW.replace(old, new, 1), 'air,2026-01-01,2026-01-02,exclude,,,,,,a,2026-01-03,6"'
    )
    (mistake,) = corrections.mistakes
    assert mistake.startswith(f"{file.path}:3: ") and message in mistake
    assert in_force(corrections) == [(0, 2, ["doubt"])]
    assert [row.action for row in corrections.timelines["air"].rows] == ["exclude"]


def test_a_row_that_was_cut_short_never_passes_for_another_correction(file):
    (whole,) = read(file, ROW).timelines["gas"].rows
    for length in range(1, len(ROW)):
        corrections = read(file, ROW[:length])
        assert corrections.mistakes or corrections.timelines["gas"].rows[0]._replace(reason="frozen") == whole


def test_the_later_entry_is_used_however_the_file_is_sorted(file):
    undo = "gas,2026-01-25T09:10,2026-01-25T09:20,undo,,,,,,bo,2026-02-02,mended"
    assert in_force(read(file, ROW, undo)) == in_force(read(file, undo, ROW)) == [(0, 1, ["value"])]
    wrong = undo.replace("undo", "unod")
    assert in_force(read(file, wrong, ROW)) == [(0, 1, ["value"]), (1, 2, ["value", "doubt"])]
    assert in_force(read(file, wrong, ROW.replace("02-01", "02-03"))) == [(0, 2, ["value"])]


def test_a_new_row_is_later_than_all_that_it_overlaps(file):
    assert [append(file, NEW, NOW).entered for _ in range(2)] == [NOW, NOW + SECOND]
    with pytest.raises(InputError, match="in the future"):
        append(file, NEW, NOW - 2 * MINUTE)


def test_a_value_follows_the_unit_and_its_error_a_rename(file, tmp_path):
    (before,) = read(file, ROW.replace("1.5,,", ",2,")).timelines["gas"].rows
    text = MODEL.replace("[tags.gas]", '[tags.fuel]\nwas = "gas"').replace("t/h", "kg/h")
    (after,) = model_of(tmp_path, text).correction_file.read().timelines["fuel"].rows
    assert (after.number, after.absolute, after.error) == (12500, 2000, before.error)

    reused = model_of(tmp_path, text + "[tags.gas]\n").correction_file
    assert "also the former name of fuel" in reused.read().mistakes[0]
    append(reused, NEW | {"tag": reused.reader.written_name("gas")}, NOW)
    assert [row.action for row in reused.read().timelines["gas"].rows] == ["doubt", "factor"]


def test_writers_at_one_moment_lose_nothing(file):
    with ThreadPoolExecutor(6) as threads:
        list(threads.map(lambda number: append(file, NEW | {"reason": f"r{number}"}, NOW), range(12)))
    assert sorted(row.reason for row in file.read().timelines["air"].rows) == sorted(
        f"r{n}" for n in range(12)
    )
    assert file.path.read_text("utf-8-sig").count("tag,") == 1


def test_a_row_that_cannot_be_appended_leaves_the_file_as_it_was(file, monkeypatch):
    file.path.write_bytes(FORMS["German Excel"])
    with pytest.raises(InputError, match="cp1252, which has no '₂'"):
        append(file, NEW | {"reason": "CO₂"}, NOW)
    (sign := file.path.with_name(f".~lock.{file.path.name}#")).touch()
    with pytest.raises(StreamavgError, match="open in a spreadsheet"):
        append(file, NEW, NOW)
    sign.unlink()

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StreamavgError, match="No space left"):
        append(file, NEW, NOW)
    assert file.path.read_bytes() == FORMS["German Excel"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (ROW.encode(), "no header"),
        (HEADER.replace("author", "who").encode(), "no `author`"),
        (b"x" * 5_000_000, "limit"),
    ],
    ids=["no header", "no column", "too large"],
)
def test_a_file_that_cannot_be_read_is_not_taken_for_an_empty_one(file, data, message):
    file.path.write_bytes(data)
    with pytest.raises(InputError, match=message):
        file.read().known_timelines()
