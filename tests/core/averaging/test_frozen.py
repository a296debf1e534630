import pytest

from streamavg.core.samples import KEEP_ALIVE
from streamavg.core.times import MINUTE
from tests.support.one_tag import column, rows_of_x, spaced

KEYS = 'method = "step"\nmax_gap = "10min"\nfrozen_after = "30min"\ncutoff = 0.5'
PLANT = 'unit_time = "10min"'


@pytest.mark.parametrize(
    ("readings", "values"),
    [
        ([4, 5, 5, 5, 5, 6], [4, 5, 5, 5, 5, 6]),
        ([4, 5, 5, 5, 5, 5], [4, 5, None, None, None, None]),
        ([5, 5, 5, 5, 5, 6], [5, None, None, None, None, 6]),
        ([0, 0, 0, 0, 0, 0], [0] * 6),
        ([0.1] * 6, [0] * 6),
    ],
)
def test_repeats_for_longer_than_frozen_after_are_not_good_in_any_range(tmp_path, readings, values):
    samples = spaced(10 * MINUTE, readings)
    assert column(rows_of_x(tmp_path, KEYS, samples, "00:00", "01:00", "unit", PLANT), "value") == values
    for index, value in enumerate(values):
        (row,) = rows_of_x(
            tmp_path, KEYS, samples, f"00:{index}0", f"00:{index}9", "unit", 'unit_time = "1min"'
        )[:1]
        assert row["value"] == value


@pytest.mark.parametrize(("reading", "values"), [(5, [5, 5, 5, 5, None, None]), (0, [0] * 6)])
def test_keep_alives_hold_a_reading_only_for_frozen_after(tmp_path, reading, values):
    samples = [
        ("00:00", reading),
        *((time, 0, KEEP_ALIVE) for time, _ in spaced(5 * MINUTE, range(12), "00:05")),
    ]
    assert column(rows_of_x(tmp_path, KEYS, samples, "00:00", "01:00", "unit", PLANT), "value") == values


@pytest.mark.parametrize("method", ['"counter"\nmax_rate = 60', '"level"'])
def test_a_register_that_hangs_and_catches_up_loses_nothing_and_is_uncertain_meanwhile(tmp_path, method):
    keys = f'method = {method}\nunit = "t"\ntotal = "t"\nfrozen_after = "30min"'
    samples = spaced(MINUTE, [500 + 0.8 * (60 if 60 < minute < 240 else minute) for minute in range(301)])
    rows = [rows_of_x(tmp_path, keys, samples, f"0{hour}:00", f"0{hour + 1}:00")[0] for hour in range(5)]
    assert column(rows, "total") == pytest.approx([48] * 5)
    assert column(rows, "quality") == ["good", "uncertain", "uncertain", "uncertain", "good"]


def test_equal_readings_on_both_sides_of_a_gap_are_not_one_frozen_series(tmp_path):
    samples = [("00:00", 5), ("00:10", 5), ("00:30", 5), ("00:40", 5)]
    rows = rows_of_x(tmp_path, KEYS, samples, "00:00", "00:50", "unit", PLANT)
    assert column(rows, "value") == [5, 5, None, 5, 5]
