import pytest

from streamavg.errors import InputError


def day(date, value, quality="A", count=48):
    return f"300,{date},{','.join([str(value)] * count)},{quality},,,20260215030000,\n"


def channel(suffix, minutes=30):
    return f"200,6001234567,E1B1,1,{suffix},N1,M77,kWh,{minutes},20260301\n"


HEADER = "100,NEM12,202602150400,SENDER,RETAILER\n"
EVENTS = "400,1,10,A,,\n400,11,12,S14,,\n400,13,13,N,,\n400,14,47,A,,\n"
FILE = (
    f"{HEADER}{channel('E1')}{day(20260213, 1.5)}{day(20260214, 2, 'V')}{EVENTS}500,O,S1,20260215030000,\n"
    f"{channel('B1', 5)}{day(20260213, 0.25, count=288)}{day(20260214, 1, 'E52', 288)}900\n"
)


@pytest.mark.parametrize("text", [FILE, FILE.removeprefix(HEADER), FILE.rstrip()], ids=range(3))
def test_channels_qualities_and_the_market_clock(exports, text):
    found = exports.read(text, ["6001234567 E1", "6001234567 B1"], plant_zone="Australia/Sydney")
    used, sent = found.values()
    assert (used[0], used[47], sent[1]) == (
        ("2026-02-12 14:00", 1.5),
        ("2026-02-13 13:30", 1.5),
        ("2026-02-12 14:05", 0.25),
    )
    assert [value for _, value in used[48:]] == [*[2] * 10, *["uncertain"] * 2, "bad", *[2] * 34, "uncertain"]
    assert [value for _, value in sent] == [0.25] * 288 + ["uncertain"] * 288


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + channel("E1") + day(20260213, 1, count=47), "line 3: a NEM12 300 record needs"),
        (HEADER + channel("E1") + day(20260231, 1), "line 3: a NEM12 300 record needs"),
        (HEADER + day(20260213, 1), "line 2: a NEM12 300 record needs a 200"),
        (HEADER + channel("E1", 7) + day(20260213, 1), "line 2: a NEM12 interval is 5, 15 or 30"),
        (HEADER + channel("E1") + day(20260213, 1, "V") + "400,1,49,A,,\n", "line 4: this NEM12 400 record"),
        (HEADER.replace("12", "13", 1) + "250,6001234567,11,1\n", "it is NEM13"),
    ],
    ids=range(6),
)
def test_damaged_records_are_refused(exports, text, message):
    with pytest.raises(InputError, match=message):
        exports.read(text, ["6001234567 E1"])
