import pytest

from streamavg.errors import InputError
from tests.tables.test_time_columns import series


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}"


def days(headings, counts, before="", after=""):
    """Rows of dates with so many values each, which count on from 0."""
    lines, n = [f"{before and 'MPAN,'}Date,{','.join(map(str, headings))}{after and ',Total'}"], 0
    for day, count in counts.items():
        cells = [*range(n, n + count), *[""] * (len(headings) - count)]
        lines.append(f"{before}{day},{','.join(map(str, cells))}{after}")
        n += count
    return "\n".join(lines) + "\n"


HALF_HOURS = {
    "starts": [clock(30 * n) for n in range(48)],
    "ends": [clock(30 * n) for n in range(1, 49)],
    "ends with 00:00": [clock(30 * n % 1440) for n in range(1, 49)],
    "ranges": [f"{clock(30 * n)}-{clock(30 * (n + 1) % 1440)}" for n in range(48)],
    "hhmm": [clock(30 * n).replace(":", "") for n in range(1, 49)],
    "twelve hours": [f"{(n // 2 + 11) % 12 + 1}:{n % 2 * 30:02} {'AP'[n // 24]}M" for n in range(48)],
    "numbers": range(1, 49),
    "room for a long day": [f"HH{n:02}" for n in range(1, 51)],
}


@pytest.mark.parametrize("headings", HALF_HOURS.values(), ids=HALF_HOURS)
def test_each_kind_of_heading(exports, headings):
    text = days(headings, {"13/02/2026": 48, "14/02/2026": 48}, before="1200012345678,", after=",999")
    assert exports.flow(f"{text},Total{',7' * 48}\n") == series("2026-02-13 00:00", 30, 96)


@pytest.mark.parametrize(
    ("counts", "first"),
    [
        ({"2025-10-26": 50, "2025-10-27": 48}, "2025-10-25 23:00"),
        ({"2025-03-30": 46, "2025-03-31": 48}, "2025-03-30 00:00"),
    ],
)
def test_days_on_which_the_clock_changes(exports, counts, first):
    found = exports.flow(days(range(1, 51), counts), timezone="Europe/London")
    assert found == series(first, 30, sum(counts.values()))


def test_several_meters_with_a_status_beside_each_value(exports):
    text = (
        "Date,Meter,00:00,St,08:00,St,16:00,St\n"
        "2026-02-13,a,1,Good,2,Bad,3,Estimated\n2026-02-13,b,4,Good,5,Good,6,Good\n"
    )
    found = exports.read(text, "ab")
    assert [[value for _, value in rows] for rows in found.values()] == [[1, "bad", "uncertain"], [4, 5, 6]]
    with pytest.raises(InputError, match="column 'Meter' divides the rows"):
        exports.flow(text + text.replace("-13", "-14").partition("\n")[2])


def test_a_year_in_each_row(exports):
    text = (
        "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec\n2025," + ",".join(map(str, range(12))) + "\n"
    )
    assert exports.flow(text) == [(f"2025-{n + 1:02}-01 00:00", n) for n in range(12)]


def test_columns_that_are_no_times_or_that_a_tag_names_stay_columns(exports):
    assert exports.read(days([f"CH{n}" for n in range(1, 25)], {"2026-02-13": 24}), ["column 3"]) == {
        "column 3": [("2026-02-13 00:00", 1)]
    }
    text = days(["06:00", "14:00", "22:00"], {"2026-02-13": 3})
    assert exports.read(text, ["14:00"]) == {"14:00": [("2026-02-13 00:00", 1)]}
    assert exports.flow(text) == series("2026-02-13 06:00", 480, 3)


def test_times_past_midnight_are_refused(exports):
    with pytest.raises(InputError, match="a day in each row"):
        exports.flow(days([clock(60 * (n % 24)) for n in range(6, 30)], {"2026-02-13": 24}))
