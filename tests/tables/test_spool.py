import pytest

from streamavg.core.samples import BAD, Samples
from streamavg_adapters.tables.spool import compare

TICKETS = Samples.of([1, 2, 2, 3], [5, 6, 7, float("nan")])


@pytest.mark.parametrize(
    ("new", "added", "altered", "gone"),
    [
        (TICKETS, [], [], []),
        (Samples.of([2, 2, 3, 4], [6, 7, float("nan"), 1]), [4], [], [1]),
        (Samples.of([1, 2, 2, 3], [5, 9, 7, float("nan")]), [], [2], []),
        (Samples.of([1, 2, 2, 3], [5, 7, 6, float("nan")]), [], [2], []),
        (Samples.of([1, 2, 3], [5, 7, float("nan")], [BAD, 0, 0]), [], [1, 2], []),
        (Samples.empty(), [], [], [1, 2, 3]),
    ],
)
def test_a_change_in_any_row_of_a_time_stamp_is_seen(new, added, altered, gone):
    assert [times.tolist() for times in compare(TICKETS, new)] == [added, altered, gone]
