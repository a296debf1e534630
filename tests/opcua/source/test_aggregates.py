import time

import pytest
from asyncua import ua

from streamavg.core.samples import BAD, GOOD, UNCERTAIN
from streamavg.core.times import DAY, HOUR, MINUTE, from_datetime, to_datetime
from streamavg.errors import SourceError
from tests.opcua.source.helpers import T0, ramp, read_one
from tests.support.historian import Faults, data_value

QUARTER = 15 * MINUTE
CODES = ua.StatusCodes
# The flags for a calculated value.
CALCULATED = 0x401


def prepare(historian, intervals, start=T0, step=QUARTER):
    """Each interval is a value, its status and its percent good."""
    historian.run(historian.add("x", ramp(len(intervals), step, start)))
    stamps = [to_datetime(start + index * step) for index in range(len(intervals))]
    rows = list(zip(stamps, intervals, strict=True))
    historian.aggregates = {
        ("x", "TimeAverage"): [
            data_value(stamp, value, status | CALCULATED) for stamp, (value, status, _) in rows
        ],
        ("x", "PercentGood"): [data_value(stamp, float(percent)) for stamp, (_, _, percent) in rows],
    }


async def test_percent_good_is_the_share(historian, open_source):
    intervals = [
        (10.0, CODES.Good, 100),
        (20.0, CODES.UncertainDataSubNormal, 40),
        (None, CODES.BadNoData, 0),
    ]
    intervals += [(25.0, CODES.UncertainDataSubNormal, 0), (30.0, CODES.UncertainSensorNotAccurate, 90)]
    prepare(historian, intervals)
    found = await read_one(await open_source(historian.url, "x", aggregate="TimeAverage"), "x")
    assert found.times.tolist() == [T0 + index * QUARTER for index in range(5)]
    assert found.quality.tolist() == [GOOD, GOOD, BAD, BAD, UNCERTAIN]
    assert found.good_share.tolist() == [1, 0.4, 0, 0, 0.9]
    assert found.values[:2].tolist() == [10, 20]


@pytest.mark.parametrize("faults", [Faults(), Faults(page=70, reused_points=True, empty_before_archive=True)])
async def test_only_intervals_that_begin_in_the_range(faults, historian, open_source):
    prepare(historian, [(float(index), CODES.Good, 100) for index in range(700)])
    historian.faults = faults
    source = await open_source(historian.url, "x", aggregate="TimeAverage")
    assert (await read_one(source, "x", T0 + 1, T0 + HOUR + 1)).values.tolist() == [1, 2, 3, 4]
    assert (await read_one(source, "x", T0 - DAY, T0 + 30 * DAY)).values.tolist() == list(range(700))


async def test_an_interval_is_not_asked_for_until_it_has_ended(historian, open_source):
    start = time.time_ns() // QUARTER * QUARTER - HOUR
    prepare(historian, [(1.0, CODES.Good, 100)] * 8, start)
    found = await read_one(
        await open_source(historian.url, "x", aggregate="TimeAverage"), "x", start, start + DAY
    )
    now = time.time_ns()
    ends = [
        from_datetime(asked.EndTime)
        for asked in historian.requests
        if isinstance(asked, ua.ReadProcessedDetails)
    ]
    assert len(found) >= 4 and found.times[-1] + QUARTER == max(ends) <= now


async def test_a_server_without_the_aggregate_is_a_failure(historian, open_source):
    historian.run(historian.add("x", ramp(5)))
    [fault] = await (await open_source(historian.url, "x", aggregate="TimeAverage")).check()
    assert "BadAggregateNotSupported" in fault and "remove `aggregate`" in fault


async def test_values_that_are_not_one_an_interval_are_refused(historian, open_source):
    prepare(historian, [(1.0, CODES.Good, 100)] * 8, step=MINUTE)
    with pytest.raises(SourceError, match="not one value"):
        await read_one(await open_source(historian.url, "x", aggregate="TimeAverage"), "x")
