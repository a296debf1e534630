"""Browse in pages, time stamps, ReadAtTime, ReadModified and the capabilities, with asyncua and node-opcua."""

import asyncio
import json
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
import pytest_asyncio
from asyncua import Client, ua

from streamavg_adapters.opcua.server import replaced_rows
from tests.outputs.plant import OPEN_SERVER, Plant, at
from tests.support.peers import peer_command

pytestmark = pytest.mark.asyncio(loop_scope="module")

CODES, STAMPS = ua.StatusCodes, ua.TimestampsToReturn
INTERPOLATED = 0x402
FLOW, UNSPECIFIED = ua.NodeId("flow.unit.value", 2), ua.get_win_epoch()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def client(tmp_path_factory):
    """The flows were 10, 20, … 80. Then the 20 became 21, 22 and 23, and the 60 became 61."""
    plant = Plant(tmp_path_factory.mktemp("plant"))
    await plant.measure(range(8))
    began = datetime.now(UTC).replace(microsecond=0)
    for quarter, flow in ((1, 21), (1, 22), (1, 23), (5, 61)):
        await plant.measure([quarter], [flow])
    async with plant.publishing(**OPEN_SERVER) as output, Client(output.url, 60, 60) as client:
        client.revisions_began = began
        yield client


async def history(client, details, node=FLOW, stamps=STAMPS.Source):
    """Returns the data of each page."""
    pages, point = [], None
    while point or not pages:
        wanted = ua.HistoryReadValueId(node, None, ua.QualifiedName(), point)
        [result] = await client.uaclient.history_read(
            ua.HistoryReadParameters(details, stamps, False, [wanted])
        )
        result.StatusCode.check()
        pages.append(result.HistoryData)
        point = result.ContinuationPoint
    return pages


def values_of(pages):
    return [value for page in pages for value in page.DataValues]


async def browse(client, names, limit):
    children = ua.NodeId(ua.ObjectIds.Organizes)
    wanted = [
        ua.BrowseDescription(ua.NodeId(name, 2), ua.BrowseDirection.Forward, children) for name in names
    ]
    return await client.uaclient.browse(ua.BrowseParameters(ua.ViewDescription(), limit, wanted))


async def browse_next(client, result, release=False):
    [following] = await client.uaclient.browse_next(
        ua.BrowseNextParameters(release, [result.ContinuationPoint])
    )
    return following


@pytest.mark.parametrize(("limit", "sizes"), [(0, [7]), (7, [7]), (6, [6, 1]), (3, [3, 3, 1]), (1, [1] * 7)])
async def test_browse_keeps_to_its_limit_and_browse_next_gives_the_rest(client, limit, sizes):
    pages = await browse(client, ["flow.*.*"], limit)
    while pages[-1].ContinuationPoint:
        pages.append(await browse_next(client, pages[-1]))
    assert [len(page.References) for page in pages] == sizes
    names = [one.BrowseName.Name for page in pages for one in page.References]
    assert names == ["unit", "hour", "day", "week", "month", "quarter", "year"]


async def test_a_continuation_point_serves_once_and_only_its_own_session(client):
    used, released, foreign, unknown = await browse(client, [*["flow.*.*"] * 3, "absent"], 1)
    assert unknown.StatusCode.value == CODES.BadNodeIdUnknown
    await browse_next(client, used)
    assert not (await browse_next(client, released, release=True)).References
    async with Client(client.server_url.geturl(), 60, 60) as other:
        answers = [
            await browse_next(*pair) for pair in ((client, used), (client, released), (other, foreign))
        ]
    assert {answer.StatusCode.value for answer in answers} == {CODES.BadContinuationPointInvalid}


async def test_continuation_points_are_limited_as_stated(client):
    most = await client.get_node(
        ua.ObjectIds.Server_ServerCapabilities_MaxBrowseContinuationPoints
    ).read_value()
    [earlier] = await browse(client, ["flow.*.*"], 1)
    *granted, refused = await browse(client, ["flow.*.*"] * (most + 1), 1)
    assert refused.StatusCode.value == CODES.BadNoContinuationPoints
    assert (await browse_next(client, earlier)).StatusCode.value == CODES.BadContinuationPointInvalid
    assert (await browse_next(client, granted[0])).References[0].BrowseName.Name == "hour"


async def test_browse_next_needs_a_session(client):
    stranger = Client(client.server_url.geturl(), 60)
    await stranger.connect_sessionless()
    try:
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await stranger.uaclient.browse_next(ua.BrowseNextParameters(False, [b"point"]))
    finally:
        await stranger.disconnect_sessionless()


@pytest.mark.parametrize(
    ("stamps", "source", "server"),
    [
        (STAMPS.Source, True, False),
        (STAMPS.Server, False, True),
        (STAMPS.Both, True, True),
        (STAMPS.Neither, False, False),
    ],
)
async def test_only_the_time_stamps_that_are_asked_for_come(client, stamps, source, server):
    [value] = await client.uaclient.read(
        ua.ReadParameters(0, stamps, [ua.ReadValueId(FLOW, ua.AttributeIds.Value)])
    )
    assert (value.SourceTimestamp, bool(value.ServerTimestamp)) == (at(7) if source else None, server)
    average = [ua.NodeId(ua.ObjectIds.AggregateFunction_TimeAverage)]
    for details in (
        ua.ReadRawModifiedDetails(False, at(1), at(2), 0, False),
        ua.ReadRawModifiedDetails(True, at(1), at(2), 0, False),
        ua.ReadProcessedDetails(at(1), at(2), 0, average, ua.AggregateConfiguration()),
        ua.ReadAtTimeDetails([at(1)]),
    ):
        if stamps == STAMPS.Neither:
            with pytest.raises(ua.uaerrors.BadTimestampsToReturnInvalid):
                await history(client, details, stamps=stamps)
        else:
            value = values_of(await history(client, details, stamps=stamps))[0]
            assert [value.SourceTimestamp, value.ServerTimestamp] == [
                at(1) if has else None for has in (source, server)
            ]


async def test_a_value_at_a_time_is_that_of_the_period_that_holds_it(client):
    tick = timedelta(microseconds=1)
    times = [at(2), at(2) - tick, at(8) - tick, at(8), at(0) - tick, UNSPECIFIED]
    values = values_of(await history(client, ua.ReadAtTimeDetails(times)))
    assert [(value.Value.Value, value.StatusCode.value) for value in values] == [
        *((30, CODES.Good), (23, INTERPOLATED), (80, INTERPOLATED)),
        *[(None, CODES.BadNoData)] * 3,
    ]
    assert [value.SourceTimestamp for value in values[:5]] == times[:5]
    [total] = values_of(await history(client, ua.ReadAtTimeDetails([at(6)]), ua.NodeId("flow.hour.total", 2)))
    assert total.Value.Value == pytest.approx((50 + 61 + 70 + 80) / 4)


@pytest.mark.parametrize(("count", "sizes"), [(200, [200]), (201, [200, 1])])
async def test_many_times_come_in_pages(client, count, sizes):
    times = [at(0) + timedelta(seconds=30 * n) for n in range(count)]
    pages = await history(client, ua.ReadAtTimeDetails(times))
    assert [len(page.DataValues) for page in pages] == sizes
    assert [value.SourceTimestamp for value in values_of(pages)] == times


@pytest.mark.parametrize("count", [1, 2, 9])
@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        (at(0), at(8), [22, 21, 20, 60]),
        (at(8), at(0), [60, 20, 21, 22]),
        (at(1), at(5), [22, 21, 20]),
        (at(5), at(1), [60]),
        (at(1) + timedelta(seconds=1), UNSPECIFIED, [60]),
        (UNSPECIFIED, at(4), [20, 21, 22]),
        (at(2), at(4), []),
    ],
)
async def test_read_modified_gives_the_values_that_were_replaced(
    client, start, end, expected, count, monkeypatch
):
    monkeypatch.setattr(replaced_rows, "_PERIODS_AT_ONCE", 3)
    pages = await history(client, ua.ReadRawModifiedDetails(True, start, end, count, False))
    assert [value.Value.Value for value in values_of(pages)] == expected
    for page in pages:
        assert len(page.DataValues) == len(page.ModificationInfos) <= count
        for change in page.ModificationInfos:
            assert change.UpdateType == ua.HistoryUpdateType.Replace
            assert client.revisions_began <= change.ModificationTime <= datetime.now(UTC)


async def test_read_modified_has_no_bounds(client):
    with pytest.raises(ua.uaerrors.BadInvalidArgument):
        await history(client, ua.ReadRawModifiedDetails(True, at(0), at(8), 0, True))


async def test_node_opcua_gets_the_same_answers(client):
    times = [f"{time:%FT%TZ}" for time in (at(0), at(8), at(2) + timedelta(minutes=5))]
    command = peer_command("services.js", client.server_url.geturl(), "flow.*.*", "flow.unit.value", *times)
    done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert "http://opcfoundation.org/UA-Profile/Server/HistoricalRawData" in found.pop("profiles")
    assert found == {
        "locales": ["en"],
        "servers": ["urn:streamavg:server"],
        "continuationPoints": {"browse": 100, "history": 0},
        "pages": [["unit", "hour", "day"], ["week", "month", "quarter"], ["year"]],
        "unknownNode": "BadNodeIdUnknown",
        "readByServer": {"source": False, "server": True},
        "toldBySource": {"source": True, "server": False},
        "toldAfterModify": {"source": False, "server": True},
        "firstByServer": {"value": 10, "source": None, "server": "2024-03-01T00:00:00.000Z"},
        "atTime": {"value": 30, "source": "2024-03-01T00:35:00.000Z", "server": None},
        "modified": [[22, "Replace"], [21, "Replace"], [20, "Replace"], [60, "Replace"]],
    }
