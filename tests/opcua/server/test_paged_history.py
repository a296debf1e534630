"""The expected rows are those of the table of bounding values in OPC 10000-11, 4.4."""

import pytest
from asyncua import ua

from streamavg.core.times import HOUR, MINUTE, from_datetime, to_datetime
from streamavg_adapters.opcua.server.paged_history import PagedHistory
from tests.opcua.source.helpers import T0
from tests.support.historian import data_value

FIVE = T0 + 5 * HOUR
STORED = [data_value(to_datetime(FIVE + minute * MINUTE), float(minute)) for minute in (0, 2, 3, 5, 6)]
NONE = "no bound"


async def archive(node, start, end, limit, newest_first):
    inside = [value for value in STORED if start <= from_datetime(value.SourceTimestamp) < end]
    return inside[:: -1 if newest_first else 1][:limit]


async def ask(manager, node, start, end, count=0, bounds=False, point=None):
    times = [
        ua.get_win_epoch() if minute is None else to_datetime(FIVE + minute * MINUTE)
        for minute in (start, end)
    ]
    details = ua.ReadRawModifiedDetails(False, *times, count, bounds)
    wanted = [ua.HistoryReadValueId(node, ContinuationPoint=point)]
    [result] = await manager.read_history(
        ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, wanted)
    )
    return result


@pytest.fixture
def node(historian):
    historian.run(historian.add("x", []))
    return historian.node("x").nodeid


@pytest.mark.parametrize(
    ("start", "end", "without_bounds", "with_bounds"),
    [
        (0, 5, [0, 2, 3], [0, 2, 3, 5]),
        (1, 4, [2, 3], [0, 2, 3, 5]),
        (5, 0, [5, 3, 2], [5, 3, 2, 0]),
        (4, 1, [3, 2], [5, 3, 2, 0]),
        (-1, 5, [0, 2, 3], [NONE, 0, 2, 3, 5]),
        (1, 7, [2, 3, 5, 6], [0, 2, 3, 5, 6, NONE]),
        (0, 0, [0], [0, 2]),
        (1, 1, [], [0, 2]),
        (-12, -12, [], [NONE, 0]),
        (None, -12, [], [0, NONE]),
        (7, None, [], [6, NONE]),
        (0, None, [0, 2, 3, 5, 6], [0, 2, 3, 5, 6, NONE]),
        (None, 6, [6, 5, 3, 2, 0], [6, 5, 3, 2, 0, NONE]),
    ],
)
async def test_ranges_and_bounds_at_any_page_size(start, end, without_bounds, with_bounds, historian, node):
    for bounds, expected in ((False, without_bounds), (True, with_bounds)):
        for page_size, count in ((1, 9), (2, 9), (100, 3), (100, 9)):
            manager, found, point = PagedHistory(historian.server, archive, page_size), [], None
            while point or not found:
                result = await ask(manager, node, start, end, count, bounds, point)
                point = result.ContinuationPoint
                found.append(result.HistoryData.DataValues)
                assert len(found[-1]) <= min(page_size, count) and len(found) < 10
            shown = [
                NONE if value.StatusCode.is_bad() else value.Value.Value for page in found for value in page
            ]
            assert shown == expected


async def test_refusals(historian, node):
    historian.run(historian.add("plain"))
    manager = PagedHistory(historian.server, archive)
    results = [
        await ask(manager, historian.node("absent").nodeid, 0, 5),
        await ask(manager, historian.node("plain").nodeid, 0, 5),
        await ask(manager, node, 0, None),
        await ask(manager, node, 0, 5, point=b"?"),
        await ask(manager, node, 10, 20),
    ]
    assert [result.StatusCode.name for result in results] == [
        *("BadNodeIdUnknown", "BadHistoryOperationUnsupported", "BadHistoryOperationInvalid"),
        *("BadContinuationPointInvalid", "GoodNoData"),
    ]
