import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from streamavg.core.times import DAY, MINUTE
from streamavg.errors import InputError

BERLIN = "Europe/Berlin"


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2026-02-13T14:15:00",
            "2026-02-13 14:15",
            "2026/2/13 14:15:00",
            "20260213T141500",
            "20260213141500",
        ),
        *(
            "13/02/2026 14:15",
            "2/13/2026 2:15:00 PM",
            "02-13-2026 2:15 p.m.",
            "13.02.26 14.15.00",
            "2/13/26 14:15",
        ),
        *(
            "13-Feb-26 14:15:00",
            "February 13th, 2026 2:15 PM",
            "13. Februar 2026, 14:15",
            "13 févr. 2026 14:15",
        ),
        *(
            "2026-02-13T13:15:00Z",
            "2026-02-13 08:15:00-05:00",
            "2026-02-13T14:15+0100",
            "2026-02-13 13:15 UTC",
        ),
        *("Fri Feb 13 14:15:00 CET 2026", "13.02.2026 14:15 - 13.02.2026 14:30", "2026年2月13日 14:15"),
        *("1770988500", "1770988500000", "1770988500000000000", "1770988500.0", "1.7709885000E+09"),
        *("46066.59375", "46066,59375"),
        *(
            "2026/2/13 下午 02:15:00",
            "2026/2/13 下午2:15",
            "2026/2/13 2:15:00 下午",
            "2026. 2. 13. 오후 2:15:00",
        ),
        *("2026年2月13日 14时15分", "2026年2月13日 14時15分00秒", "2026-02-13 1415", "13.02.2026 141500"),
        *(
            "2026-02-13 14:15 to 2026-02-13 14:30",
            "2026-02-13T13:15Z/2026-02-13T13:30Z",
            "2/13/2026 2:15 PM - 2:30 PM",
        ),
        *(
            "13/02/2026 14:15:00 (CET) - 13/02/2026 14:30:00 (CET)",
            "2026-02-13 - 14:15",
            "2026-02-13 23:15 AEST",
        ),
    ],
)
def test_spellings_of_one_instant(exports, cell):
    assert exports.times(cell, plant_zone=BERLIN) == ["2026-02-13 13:15"]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2/13/2026 12:05 AM", "2026-02-13 00:05"),
        ("2/13/2026 12:05 PM", "2026-02-13 12:05"),
        ("2026-02-28 24:00:00", "2026-03-01 00:00"),
        ("2026/2/13 上午 12:05:00", "2026-02-13 00:05"),
        ("2026/2/13 下午 12:05:00", "2026-02-13 12:05"),
        ("2026-02-13", "2026-02-13 00:00"),
        ("13.02.2026 - 12.03.2026", "2026-02-13 00:00"),
        ("20260213", "2026-02-13 00:00"),
        ("13.02.2026 10:00:01,25", "2026-02-13 10:00:01.250000"),
        ("1770976801.25", "2026-02-13 10:00:01.250000"),
        ("46066.41667", "2026-02-13 10:00"),
    ],
)
def test_edges_of_the_clock(exports, cell, expected):
    assert exports.times(cell) == [expected]


@pytest.mark.parametrize(
    ("cell", "time_format"),
    [
        ("13|02|2026 00h00", "%d|%m|%Y %Hh%M"),
        ("2026 044 0000", "%Y %j %H%M"),
        ("12/02/26 24:00", "%d/%m/%y %H:%M"),
        ("13/02/2026 01:00 +0100", "%d/%m/%Y %H:%M %z"),
        ("1770940800", "%s"),
    ],
)
def test_a_stated_format(exports, cell, time_format):
    assert exports.times(cell, time_format=time_format) == ["2026-02-13 00:00"]


@pytest.mark.parametrize(
    ("cells", "keys", "first"),
    [
        (["01/02/2026", "13/02/2026"], {}, "2026-02-01"),
        (["01/02/2026", "01/13/2026"], {}, "2026-01-02"),
        (["13/02/26", "14/02/26"], {}, "2026-02-13"),
        (["01.02.2026", "02.02.2026"], {}, "2026-02-01"),
        (["31.12.70"], {}, "1970-12-31"),
        (["31.12.69"], {}, "2069-12-31"),
        (["11/11/2015"], {}, "2015-11-11"),
        (["01/02/2026"], {"date_order": "month_first"}, "2026-01-02"),
        (["26/02/03"], {"date_order": "year_first"}, "2026-02-03"),
    ],
)
def test_the_order_of_a_date(exports, cells, keys, first):
    assert exports.times(*cells, **keys)[0] == f"{first} 00:00"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2026", "01/02/2026", "02/02/2026"], 'line 3: .*date_order = "day_first" or "month_first"'),
        (["26/02/13", "26/02/14"], 'date_order = "day_first" or "year_first"'),
        (["13/02/2026", "02/14/2026"], "some dates have the day first and others the month"),
        (
            ["2026-02-13 10:00", "13 Foo 2026", "14 Foo 2026"],
            "line 3: '13 Foo 2026' cannot be read as a time",
        ),
        (["2026021310", "2026021311"], "line 2: 2026021310 is unclear; state time_format"),
        (["2026-02-13 10:00-11:00", "2026-02-13 11:00-11:30"], "seem to be ranges"),
        (["1.77E+12"], "no column of times"),
    ],
)
def test_unclear_times_are_refused(exports, cells, message):
    with pytest.raises(InputError, match=message):
        exports.times(*cells)


def test_three_damaged_times_are_skipped_and_four_are_refused(exports):
    good = [f"2026-02-13 10:{minute:02}" for minute in range(20)]
    assert exports.times(*good, *["2026-02-31 10:00"] * 3) == good
    with pytest.raises(InputError, match="4 such rows"):
        exports.times(*good, *["2026-02-31 10:00"] * 4)


def test_zone_of_the_source_then_of_the_column_then_of_the_plant(exports):
    text = "Time (UTC),flow\n2026-07-13 10:00,1\n"
    assert exports.flow(text, plant_zone=BERLIN) == [("2026-07-13 10:00", 1)]
    assert exports.flow(text, timezone="UTC+01:00") == [("2026-07-13 09:00", 1)]
    assert exports.times("2026-07-13 10:00", plant_zone=BERLIN) == ["2026-07-13 08:00"]


@pytest.mark.parametrize("order", ["oldest first", "newest first", "by tag", "by the clock"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        (BERLIN, "2024-10-26"),
        (BERLIN, "2024-03-30"),
        ("America/Chicago", "2024-11-03"),
        ("Africa/Cairo", "2024-04-25"),
    ],
)
def test_local_time_through_clock_changes(exports, zone, day, minutes, order):
    start = datetime.fromisoformat(day).replace(tzinfo=UTC)
    instants = [start + timedelta(minutes=n) for n in range(0, 36 * 60, minutes)]
    rows = [
        (f"{t.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}", tag, n)
        for n, t in enumerate(instants)
        for tag in "ab"
    ]
    rows = {
        "oldest first": rows,
        "newest first": rows[::-1],
        "by tag": rows[::2] + rows[1::2],
        "by the clock": sorted(rows),
    }[order]
    found = exports.read(
        "time,tag,value\n" + "".join("{},{},{}\n".format(*row) for row in rows), "ab", timezone=zone
    )
    assert found["a"] == found["b"] == [(f"{t:%Y-%m-%d %H:%M}", n) for n, t in enumerate(instants)]


def test_other_tags_show_the_pass_of_a_lone_sample(exports):
    rows = ["01:50,a,0", "02:10,a,0", "02:50,a,0", "02:10,a,0", "02:20,flow,7", "03:10,a,0"]
    text = "time,tag,value\n" + "".join(f"2024-10-27 {row}\n" for row in rows)
    assert exports.flow(text, timezone=BERLIN) == [("2024-10-27 01:20", 7)]


def test_a_pass_that_nothing_shows_is_warned_of(exports):
    cells = [f"2024-10-27 0{hour}:30" for hour in (1, 2, 3)]
    assert exports.times(*cells, timezone=BERLIN)[1] == "2024-10-27 00:30"
    assert "line 3 is in an hour that occurs twice" in exports.account
    assert exports.times(*cells[1:], timezone=BERLIN)[0] == "2024-10-27 01:30"


def test_a_shuffled_repeated_hour_is_refused(exports):
    cells = [f"2024-10-27 02:{minute:02}" for minute in range(0, 60, 5)] * 2
    random.Random(1).shuffle(cells)
    with pytest.raises(InputError, match="not in order of time"):
        exports.times(*cells, timezone=BERLIN)


def test_a_time_that_the_clock_jumped_over_is_refused(exports):
    with pytest.raises(InputError, match=r"line 3: this time does not exist in Europe/Berlin.*`timezone`"):
        exports.times("2024-03-31 01:00", "2024-03-31 02:00", "2024-03-31 03:00", timezone=BERLIN)


@pytest.mark.parametrize(
    ("ends", "keys", "starts"),
    [
        ("10:15 10:30 11:00 11:15", {}, "10:00 10:15 10:45 11:00"),
        ("10:00 10:50 11:41 12:33", {}, "09:09 09:59 10:50 11:42"),
        ("10:00 10:47 11:37 12:30", {}, "09:10 10:00 10:47 11:37"),
        ("10:15 11:00", {"interval": 5 * MINUTE}, "10:10 10:55"),
        ("10:10 10:20 10:45 11:25 14:00", {}, "09:45 10:10 10:20 10:45 13:00"),
    ],
)
def test_rows_stamped_at_the_end_move_to_their_start(exports, ends, keys, starts):
    found = exports.times(*(f"2026-02-13 {end}" for end in ends.split()), stamp="end", **keys)
    assert found == [f"2026-02-13 {start}" for start in starts.split()]


@pytest.mark.parametrize(
    ("day", "ends", "starts"),
    [
        ("2024-10-27", "01:00 02:00 03:00 03:00 04:00", [22, 23, 0, 1, 2]),
        ("2024-10-27", "01:00 02:00 02:00 03:00 04:00", [22, 23, 0, 1, 2]),
        ("2024-03-31", "01:00 02:00 04:00 05:00", [23, 0, 1, 2]),
        ("2024-03-31", "01:00 03:00 04:00 05:00", [23, 0, 1, 2]),
    ],
)
def test_ends_by_either_clock_at_a_change(exports, day, ends, starts):
    found = exports.times(*(f"{day} {end}" for end in ends.split()), stamp="end", timezone=BERLIN)
    assert [int(time[11:13]) for time in found] == starts


def test_a_day_that_ends_began_at_local_midnight(exports):
    assert exports.times("2024-10-28", stamp="end", timezone=BERLIN, interval=DAY) == ["2024-10-26 22:00"]


@pytest.mark.parametrize(
    "ends", ["01:30 02:00 02:00 02:30 02:30 03:00 03:30", "01:30 02:00 02:30 02:30 03:00 03:00 03:30"]
)
def test_a_repeated_hour_sorted_by_the_clock_with_rows_stamped_at_the_end(exports, ends):
    cells = [f"2025-10-26 {end}" for end in ends.split()]
    found = exports.times(*cells, stamp="end", timezone=BERLIN)
    assert sorted(time[11:] for time in found) == [
        "00:00",
        "00:30",
        "01:00",
        "01:30",
        "02:00",
        "23:00",
        "23:30",
    ]
