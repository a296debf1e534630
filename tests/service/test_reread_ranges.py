"""The bookkeeping of stale and unsettled time. A unit interval is 10 long here."""

import random

from streamavg.service.reread_ranges import MOST_RANGES, RereadRanges, Stale


def ranges_of_a(position=1000):
    return RereadRanges(10, {"a": 100}, {"a": position})


def read_all(ranges, bad=(), tries=200):
    """Returns the starts of the intervals that were read. A reading fails if it holds a bad interval."""
    done = []
    for _ in range(tries):
        for start, end, _ in ranges.next_ranges().values():
            ranges.take("a", start, end)
            if any(start <= one < end for one in bad):
                ranges.fail("a")
            else:
                ranges.finish("a")
                done += range(start, end, 10)
    return sorted(done)


def test_only_time_from_the_beginning_to_the_position_is_stale():
    ranges = ranges_of_a()
    ranges.mark("a", 0, 100)
    ranges.mark("a", 1000, 1100)
    assert ranges.owed() == {}
    ranges.mark("a", 0, 2000)
    assert ranges.next_ranges() == {"a": Stale(100, 1000)}


def test_a_change_during_the_first_reading_is_read_again_after_it():
    positions = {"a": 1000}
    ranges = RereadRanges(10, {"a": 100}, positions)
    ranges.begin(["a"], 1020)
    ranges.mark("a", 1000, 2000)
    assert (ranges.next_ranges(), ranges.owed()) == ({}, {"a": 1000})
    positions["a"] = 1020
    assert read_all(ranges) == [1000, 1010]


def test_the_time_between_two_changes_is_not_read():
    ranges = ranges_of_a()
    for start, end in ((200, 220), (900, 910), (220, 230)):
        ranges.mark("a", start, end)
    assert ranges.next_ranges() == {"a": Stale(200, 230)}
    assert read_all(ranges) == [200, 210, 220, 900]


def test_time_is_owed_while_it_is_read_and_stays_stale_if_it_changes_meanwhile():
    ranges = ranges_of_a()
    ranges.mark("a", 200, 300)
    ranges.take("a", 200, 280)
    assert ranges.owed() == {"a": 200}
    ranges.mark("a", 250, 260)
    ranges.finish("a")
    assert read_all(ranges) == [250, 280, 290]
    assert ranges.owed() == {}


def test_an_unsettled_stretch_becomes_stale_when_its_next_sample_comes():
    ranges = ranges_of_a()
    ranges.settle("a", 980, unsettled=[965])
    ranges.settle("a", 990, unsettled=[965])
    assert (ranges.next_ranges(), ranges.owed()) == ({}, {"a": 965})
    ranges.settle("a", 1000, unsettled=[])
    assert read_all(ranges) == [960, 970, 980, 990]


def test_bad_intervals_end_up_alone_and_stay_owed():
    ranges = ranges_of_a()
    ranges.mark("a", 100, 1000)
    assert read_all(ranges, bad=[130, 770]) == [one for one in range(100, 1000, 10) if one not in (130, 770)]
    assert (ranges.failing_since("a"), ranges.owed()) == (130, {"a": 130})
    assert read_all(ranges) == [130, 770]
    assert ranges.failing_since("a") is None


def test_many_changes_and_a_long_outage_lose_no_time_and_take_bounded_work():
    rng, ranges = random.Random(0), ranges_of_a(position=100_000)
    marked = [rng.randrange(100, 100_000, 10) for _ in range(300)]
    for start in marked:
        ranges.mark("a", start, start + 10)
    assert read_all(ranges, bad=range(100, 100_000, 10), tries=300) == []
    assert set(marked) <= set(read_all(ranges, tries=MOST_RANGES))
    assert ranges.owed() == {}
