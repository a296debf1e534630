"""What an OPC UA client finds, reads and is told of history. One server serves all these tests."""

import asyncio
import socket
import statistics
from datetime import timedelta

import pytest
import pytest_asyncio
from asyncua import Client, ua

from streamavg.errors import InputError, StreamavgError
from tests.outputs.plant import OPEN_SERVER, Plant, at, until

pytestmark = pytest.mark.asyncio(loop_scope="module")

CODES = ua.StatusCodes
CALCULATED, PARTIAL = 0x401, 0x404
MORE = """
[variables."flow.hour"]
formula = "2 * flow"
unit = "m3/h"
description = "Twice the flow"

[variables.weighted]
formula = "flow / flow"
weight = "flow"
"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def client(tmp_path_factory):
    """Hours 0 and 1 are whole, hour 2 is missing, and hour 3 lacks its second quarter."""
    plant = Plant(tmp_path_factory.mktemp("plant"), MORE, timezone="Europe/Stockholm")
    await plant.measure(range(16), [10, 20, 30, 40, 50, 60, 70, 80, None, None, None, None, 8, None, 4, 6])
    async with plant.publishing(**OPEN_SERVER) as output, Client(output.url, 60, 60) as client:
        assert await client.get_namespace_index("urn:streamavg") == 2
        yield client


def node(client, name):
    return client.get_node(ua.NodeId(name, 2))


async def read(client, name):
    return await node(client, name).read_data_value(raise_on_bad_status=False)


async def pages(client, name, details):
    found, point = [], None
    while point or not found:
        wanted = ua.HistoryReadValueId(ua.NodeId(name, 2), None, ua.QualifiedName(), point)
        request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, [wanted])
        [result] = await client.uaclient.history_read(request)
        result.StatusCode.check()
        found.append(result.HistoryData.DataValues)
        point = result.ContinuationPoint
    return found


async def raw(client, name, start, end, count=0, bounds=False):
    found = await pages(client, name, ua.ReadRawModifiedDetails(False, start, end, count, bounds))
    return [value for page in found for value in page]


async def processed(client, name, aggregate, start, end, minutes=0):
    function = ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{aggregate}"))
    details = ua.ReadProcessedDetails(start, end, minutes * 60_000, [function], ua.AggregateConfiguration())
    return [value for page in await pages(client, name, details) for value in page]


def numbers(values):
    return [value.Value.Value for value in values]


async def test_browsing_leads_from_the_plant_to_a_field_and_its_unit(client):
    plant = await client.nodes.objects.get_child("2:Works")
    names = [one.DisplayName.Text for one in await plant.get_children_descriptions()]
    assert names == ["flow", "flow.hour", "weighted"]
    total = await plant.get_child(["2:flow", "2:hour", "2:total"])
    assert total.nodeid == ua.NodeId("flow.hour.total", 2)
    assert await total.get_path(as_string=True) == [
        *("0:Root", "0:Objects", "2:Works", "2:flow", "2:hour", "2:total")
    ]
    unit = await (await total.get_child("0:EngineeringUnits")).read_value()
    # The cubic metre's id in the OPC Foundation's table of UN/ECE codes.
    assert (unit.DisplayName.Text, unit.UnitId) == ("m3", 5067857)
    assert (
        await (await plant.get_child(ua.QualifiedName("flow.hour", 2))).read_description()
    ).Text == "Twice the flow"


async def test_every_field_has_the_type_that_it_declares(client):
    periods = await node(client, "flow.*.*").get_children()
    assert len(periods) == 7
    fields = await periods[1].get_children()
    values = await client.read_attributes(fields)
    types = await client.read_attributes(fields, ua.AttributeIds.DataType)
    pairs = [
        (v.Value, t.Value.Value) for v, t in zip(values, types, strict=True) if v.Value.Value is not None
    ]
    assert len(pairs) > 35
    assert all(value.VariantType.value == declared.Identifier for value, declared in pairs)


async def test_a_read_gives_the_latest_period_with_its_start_and_status(client):
    value = await read(client, "flow.unit.value")
    assert (value.Value.Value, value.SourceTimestamp, value.StatusCode.value) == (6, at(15), CODES.Good)
    assert (await read(client, "flow.unit.uncertainty")).Value.Value == pytest.approx(0.06)
    total = await read(client, "flow.hour.total")
    assert (total.Value.Value, total.SourceTimestamp) == (pytest.approx(4.5), at(12))
    assert total.StatusCode.value == CODES.UncertainDataSubNormal | PARTIAL
    assert (await read(client, "flow.hour.end")).Value.Value == at(16)
    assert (await read(client, "flow.year.provisional")).Value.Value is True


async def test_a_name_may_hold_dots(client):
    assert (await read(client, "flow.hour.unit.value")).Value.Value == 12


async def test_what_is_not_defined_is_null_and_never_plain_good(client):
    total = await read(client, "flow.hour.unit.total")
    assert (total.Value.Value, total.StatusCode.value) == (None, CODES.GoodNoData)


@pytest.mark.parametrize(
    "name",
    ["flow", "flow.all.value", "flow.hour.x", "x.hour.value", "flow.*.value", "..", 7, b"flow.hour.value"],
)
async def test_other_ids_are_unknown(client, name):
    assert (await read(client, name)).StatusCode.value == CODES.BadNodeIdUnknown
    with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
        await raw(client, name, at(0), at(4))
    with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
        await processed(client, name, "Total", at(0), at(4))


async def test_a_request_past_the_stated_limit_is_refused(client):
    limit = client.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        await client.read_values([node(client, "flow.unit.value")] * (await limit.read_value() + 1))


async def test_a_missing_period_is_bad_and_still_says_why(client):
    [value] = await raw(client, "flow.hour.value", at(8), at(12))
    assert (value.Value.Value, value.StatusCode.value) == (None, CODES.BadNoData | PARTIAL)
    [seconds] = await raw(client, "flow.hour.missing_time", at(8), at(12))
    assert (seconds.Value.Value, seconds.StatusCode.value) == (3600, CODES.UncertainDataSubNormal | PARTIAL)


async def test_history_excludes_its_end_in_both_directions_and_across_pages(client):
    assert numbers(await raw(client, "flow.unit.value", at(1), at(6), count=2)) == [20, 30, 40, 50, 60]
    assert numbers(await raw(client, "flow.unit.value", at(6), at(1), count=2)) == [70, 60, 50, 40, 30]
    assert numbers(await raw(client, "flow.unit.value", at(2), at(2))) == [30]
    assert await raw(client, "flow.unit.value", at(100), at(200)) == []


async def test_history_gives_bounds_and_open_ends(client):
    minute, unspecified = timedelta(minutes=1), ua.get_win_epoch()
    assert numbers(await raw(client, "flow.unit.value", at(1) + minute, at(3) - minute, bounds=True)) == [
        20,
        30,
        40,
    ]
    before, first, *_ = await raw(client, "flow.unit.value", at(-1), at(1), bounds=True)
    assert (before.StatusCode.value, first.Value.Value) == (CODES.BadBoundNotFound, 10)
    assert numbers(await raw(client, "flow.unit.value", at(14), unspecified, count=5)) == [4, 6]
    assert numbers(await raw(client, "flow.unit.value", unspecified, at(1), count=5)) == [20, 10]


# Of 8, missing, 4 and 6.
EXPECTED = {
    **dict.fromkeys(("TimeAverage", "TimeAverage2", "Average"), 6),
    **dict.fromkeys(("Total", "Total2"), 18 * 900),
    **dict.fromkeys(("Minimum", "MinimumActualTime", "Range"), 4),
    **dict.fromkeys(("Maximum", "MaximumActualTime", "Start"), 8),
    **{"End": 6, "Delta": -2, "Count": 3, "WorstQuality": ua.StatusCode(CODES.BadNoData)},
    "StandardDeviationSample": statistics.stdev([8, 4, 6]),
    "VarianceSample": statistics.variance([8, 4, 6]),
    **{"DurationGood": 2_700_000, "DurationBad": 900_000, "PercentGood": 75, "PercentBad": 25},
}


async def test_the_aggregates_that_are_advertised_are_served(client):
    ids = ua.ObjectIds
    assert (
        await client.get_node(ids.HistoryServerCapabilities_AccessHistoryDataCapability).read_value() is True
    )
    for folder in (
        ids.HistoryServerCapabilities_AggregateFunctions,
        ids.Server_ServerCapabilities_AggregateFunctions,
    ):
        listed = await client.get_node(folder).get_children_descriptions()
        assert {one.BrowseName.Name for one in listed} == set(EXPECTED)
    found = {name: (await processed(client, "flow.unit.value", name, at(12), at(16)))[0] for name in EXPECTED}
    assert {name: value.Value.Value for name, value in found.items()} == pytest.approx(EXPECTED)
    assert found["MinimumActualTime"].SourceTimestamp == at(14)
    assert found["Minimum"].SourceTimestamp == at(12)
    assert found["Total"].StatusCode.value == CODES.UncertainDataSubNormal | PARTIAL | CALCULATED
    assert found["PercentGood"].StatusCode.value == CALCULATED


async def test_aggregates_over_intervals_that_are_no_period(client):
    values = await processed(client, "flow.hour.value", "TimeAverage", at(0), at(8), minutes=45)
    assert numbers(values) == pytest.approx([20, 50, 75])
    assert [value.StatusCode.value for value in values] == [CALCULATED, CALCULATED, CALCULATED | PARTIAL]
    backwards = await processed(client, "flow.hour.value", "TimeAverage", at(8), at(0), minutes=60)
    assert [(value.SourceTimestamp, value.Value.Value) for value in backwards] == [(at(8), 65), (at(4), 25)]
    assert numbers(await processed(client, "flow.day.total", "Total", at(0), at(8))) == pytest.approx([90])
    assert numbers(await processed(client, "flow.hour.unit.value", "Total", at(12), at(16))) == [36 * 900]


async def test_an_interval_off_the_grid_is_never_good(client):
    values = await processed(client, "flow.unit.value", "Total", at(0), at(200), minutes=5)
    assert [value.SourceTimestamp for value in values] == [
        at(0) + timedelta(minutes=5 * n) for n in range(600)
    ]
    assert values[0].StatusCode.value == CODES.UncertainDataSubNormal | PARTIAL | CALCULATED
    assert values[1].StatusCode.value == CODES.BadNoData
    assert not any(value.StatusCode.is_good() for value in values)


@pytest.mark.parametrize(
    ("name", "aggregate", "end", "refusal"),
    [
        ("flow.unit.value", "Interpolative", at(4), "BadAggregateNotSupported"),
        ("flow.hour.value", "Maximum", at(4), "BadAggregateNotSupported"),
        ("flow.unit.uncertainty", "TimeAverage", at(4), "BadAggregateNotSupported"),
        ("weighted.unit.value", "Total", at(4), "BadAggregateNotSupported"),
        ("flow.*.*", "Total", at(4), "BadHistoryOperationUnsupported"),
        ("flow.unit.value", "Total", at(0), "BadInvalidArgument"),
        ("flow.unit.value", "Total", ua.get_win_epoch(), "BadInvalidTimestampArgument"),
    ],
)
async def test_an_aggregate_that_would_mislead_is_refused(client, name, aggregate, end, refusal):
    with pytest.raises(getattr(ua.uaerrors, refusal)):
        await processed(client, name, aggregate, at(0), end)


async def test_only_what_is_selected_has_nodes_and_the_port_is_free_after_closing(tmp_path):
    plant, tasks = Plant(tmp_path, MORE), asyncio.all_tasks()
    chosen = {"variables": ["flow"], "periods": ["day"], "fields": ["total"]}
    async with plant.publishing(**OPEN_SERVER, **chosen) as output, Client(output.url, 60, 60) as client:
        [period] = await node(client, "flow.*.*").get_children()
        assert await period.get_children() == [node(client, "flow.day.total")]
        assert (await read(client, "flow.day.total")).StatusCode.value == CODES.BadWaitingForInitialData
        for name in ("flow.day.value", "flow.hour.total", "weighted.day.total"):
            assert (await read(client, name)).StatusCode.value == CODES.BadNodeIdUnknown
    socket.create_server(("127.0.0.1", client.server_url.port)).close()
    await until(lambda: asyncio.all_tasks() <= tasks)


async def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        url = f"opc.tcp://127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(StreamavgError, match=f"outputs.out: cannot serve at {url}.*free port"):
            async with Plant(tmp_path).publishing(**OPEN_SERVER | {"url": url}):
                pass


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"fields": ["totl"]}, "did you mean 'total'"),
        ({"user": "scada"}, "both `user` and a `password`"),
        ({"user": "scada", "password": ""}, "not empty"),
        ({"password": ""}, "both `user`"),
    ],
)
async def test_mistakes_in_the_table(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        Plant(tmp_path).model(kind="opcua", **table)
