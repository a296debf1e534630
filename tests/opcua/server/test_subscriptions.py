import asyncio
from collections import defaultdict

from asyncua import Client, ua

from tests.outputs.plant import OPEN_SERVER, Plant, at, until

OVERFLOW = 0x480


class Inbox(defaultdict):
    """The values that each node has sent."""

    def datachange_notification(self, node, _, data):
        self[node.nodeid.Identifier].append(data.monitored_item.Value)

    async def taken(self, name, count):
        await until(lambda: len(self[name]) >= count)
        return [(value.SourceTimestamp, value.Value.Value) for value in self.pop(name)]


async def test_subscribers_are_told_of_every_row_as_they_have_asked(tmp_path):
    plant, every, coarse, short = Plant(tmp_path), Inbox(list), Inbox(list), Inbox(list)
    async with plant.publishing(**OPEN_SERVER) as output, Client(output.url, 60, 60) as client:
        value, hours = (client.get_node(f"ns=2;s=flow.{name}") for name in ("unit.value", "hour.unit"))
        subscription = await client.create_subscription(20, every)
        handle, _, _, unknown = await subscription.subscribe_data_change(
            [
                value,
                hours,
                await value.get_child("0:EngineeringUnits"),
                client.get_node("ns=2;s=x.unit.value"),
            ]
        )
        assert unknown.value == ua.StatusCodes.BadNodeIdUnknown
        assert await every.taken("flow.unit.value", 1) == [(None, None)]
        [(_, unit)] = await every.taken("flow.unit.value/EngineeringUnits", 1)
        assert unit.DisplayName.Text == "m3/h"
        await (await client.create_subscription(20, coarse)).deadband_monitor(value, 5, queuesize=10)
        await (await client.create_subscription(20, short)).subscribe_data_change(value, queuesize=3)
        await asyncio.gather(coarse.taken("flow.unit.value", 1), short.taken("flow.unit.value", 1))

        await plant.measure(range(5), [10, 10, 13, 16, 16])
        await output.settled()
        assert await every.taken("flow.unit.value", 5) == [
            (at(q), x) for q, x in enumerate([10, 10, 13, 16, 16])
        ]
        assert await coarse.taken("flow.unit.value", 2) == [(at(0), 10), (at(3), 16)]
        queued = await until(lambda: short["flow.unit.value"][2:] and short["flow.unit.value"])
        assert [one.StatusCode.value for one in queued] == [OVERFLOW, 0, 0]

        # A revision is told even where the field stays the same, and the latest period comes last.
        await every.taken("flow.hour.unit", 3)
        await plant.measure([1], [11])
        await output.settled()
        assert await every.taken("flow.unit.value", 2) == [(at(1), 11), (at(4), 16)]
        assert await every.taken("flow.hour.unit", 2) == [(at(0), "m3/h"), (at(4), "m3/h")]
        assert (await value.read_data_value()).SourceTimestamp == at(4)

        await subscription.set_monitoring_mode(ua.MonitoringMode.Disabled)
        await plant.measure([5, 6], [1, 2])
        await output.settled()
        await subscription.set_monitoring_mode(ua.MonitoringMode.Reporting)
        assert await every.taken("flow.unit.value", 1) == [(at(6), 2)]

        await subscription.unsubscribe(handle)
        await plant.measure([8])
        await output.settled()
        await until(lambda: any(one.SourceTimestamp == at(8) for one in every["flow.hour.unit"]))
        assert not every["flow.unit.value"]
