import time

import pytest
from asyncua import ua

from streamavg.core.samples import BAD, GOOD, UNCERTAIN
from streamavg.core.times import DAY, HOUR, MINUTE, from_datetime, to_datetime
from streamavg.engine.source import SourceTag
from streamavg.errors import SourceError
from tests.opcua.source.helpers import T0, ramp, read_one
from tests.support.historian import Faults, data_value
from tests.support.peers import NAMESPACE

QUARTER = 15 * MINUTE
CODES = ua.StatusCodes
# The flags for a calculated value.
CALCULATED = 0x401


def prepare(historian, intervals, start=T0, step=QUARTER, aggregate="TimeAverage"):
    """Each interval is a value, its status and its percent good."""
    historian.run(historian.add("x", ramp(len(intervals), step, start)))
    stamps = [to_datetime(start + index * step) for index in range(len(intervals))]
    rows = list(zip(stamps, intervals, strict=True))
    historian.aggregates = {
        ("x", aggregate): [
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


@pytest.mark.parametrize(
    ("aggregate", "unit", "is_rate", "expected"),
    [
        # 100 t/h for 900 s, of which the second interval has data for 40 %.
        ("Total", "t/h", True, [100, 40]),
        ("Total2", "t/h", True, [100, 100]),
        ("Total", "kW", False, [100, 40]),
        ("Total", None, True, [100, 40]),
        # The tag is the integral itself, such as the energy of a power in kW.
        ("Total", "kJ", False, [90_000, 36_000]),
        ("Total2", None, False, [90_000, 36_000]),
    ],
)
async def test_a_total_is_the_value_times_seconds(historian, open_source, aggregate, unit, is_rate, expected):
    intervals = [(90_000.0, CODES.Good, 100), (36_000.0, CODES.UncertainDataSubNormal, 40)]
    prepare(historian, intervals, aggregate=aggregate)
    tag = SourceTag("x", f"nsu={NAMESPACE};s=x", "step", QUARTER, None, aggregate, unit, is_rate)
    found = await read_one(await open_source(historian.url, tag), "x")
    assert found.values.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("intervals", "shares"),
    [
        ([(CODES.Good, 1), (CODES.UncertainDataSubNormal, 0.25)], [1, 0.25]),
        ([(CODES.UncertainSubNormal, 0.9)], [0.9]),
        ([(CODES.UncertainSubNormal, 90), (CODES.UncertainSubNormal, 1)], [0.9, 0.01]),
        ([(CODES.UncertainDataSubNormal, 1), (CODES.Good, 0.5)], [0.01, 0.005]),
        ([(CODES.Good, 1), (CODES.UncertainDataSubNormal, 1.5)], [0.01, 0.015]),
    ],
)
async def test_percent_good_is_a_fraction_only_on_evidence_of_opc_hda(
    historian, open_source, intervals, shares
):
    prepare(historian, [(100.0, status, percent) for status, percent in intervals])
    source = await open_source(historian.url, "x", aggregate="TimeAverage")
    found = await read_one(source, "x")
    assert found.good_share.tolist() == pytest.approx(shares)
    assert found.quality.tolist() == [GOOD] * len(shares)
    # The last interval alone may hold no evidence, and must read the same.
    alone = await read_one(source, "x", found.times[-1].item())
    assert alone.good_share.tolist() == pytest.approx(shares[-1:])


async def test_values_with_the_end_of_their_interval_as_time_stamp_are_refused(
    historian, open_source, monkeypatch
):
    prepare(historian, [(1.0, CODES.Good, 100)] * 4, start=T0 + QUARTER)
    monkeypatch.setattr(historian, "_select", lambda *_: historian.aggregates["x", "TimeAverage"])
    with pytest.raises(SourceError, match="not one value at the start"):
        await read_one(await open_source(historian.url, "x", aggregate="TimeAverage"), "x", T0, T0 + HOUR)
