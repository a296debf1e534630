"""The limits of a signal's keys, each tried exactly at the limit."""

import pytest

from tests.support.one_tag import rows_of_x


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ('max_gap = "1h"', 15),
        ('max_gap = "3599s"', 10),
        ("cutoff = 10", 15),
        ("cutoff = 10.001", 10),
        ("valid_range = [10, 20]", 15),
        ("valid_range = [10, 19.999]", 10),
        ("valid_range = [10.001, 20]", None),
    ],
)
def test_a_line_from_10_to_20_in_an_hour(tmp_path, keys, value):
    (row,) = rows_of_x(tmp_path, keys, [("00:00", 10), ("01:00", 20)], "00:00", "01:00")
    assert row["value"] == pytest.approx(value)
