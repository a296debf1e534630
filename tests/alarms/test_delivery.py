"""Alarms reach real receivers, also one that was down, and a restart repeats nothing."""

import asyncio
import json
from contextlib import asynccontextmanager

from streamavg.service.output import Output, OutputContext, OutputSettings
from streamavg.store import alarm_log
from tests.alarms.plant import alarm, tag
from tests.outputs.plant import until
from tests.outputs.receivers import Subscriber, WebServer
from tests.support.mosquitto import Mosquitto

MODEL = tag("a") + tag('"b/c"') + alarm("limit", 'watch = ["*"]\nabove = 100\nclear_after = "0s"')


def start(plant, **table):
    output = "[outputs.out]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
    plant.start(MODEL + output, **{"a": [150, 1, 150], "b/c": [1, 150, 150]})


@asynccontextmanager
async def publishing(plant):
    """Restarts the daemon with its output, and gives the output's health."""
    plant.restart()
    daemon, settings = plant.daemon, plant.daemon.model.outputs["out"]
    output = settings.open(OutputContext("out", daemon.model, daemon.store, daemon.service.health))
    daemon.service.add_output("out", settings, output)
    await output.start()
    tasks = [
        asyncio.create_task(one.run()) for one in daemon.service.deliveries + daemon.service.alarm_deliveries
    ]
    try:
        yield daemon.service.health.outputs["out"]
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        await output.close()


async def settled(plant):
    last = plant.events[-1].sequence
    await until(lambda: alarm_log.delivered_to(plant.daemon.store, "out") == last)


def posted(receiver):
    return [
        (one["state"], one["subject"]) for _, body, _ in receiver.requests for one in body.get("alarms", ())
    ]


async def test_a_webhook_gets_each_event_once_after_it_was_down_and_across_restarts(plant):
    receiver = WebServer()
    start(plant, **receiver.table, alarms="only")
    async with publishing(plant) as health:
        await plant.run(2)
        assert "cannot reach" in await until(lambda: health.any_failure)
        assert plant.daemon.service.health.troubles == ["an output is down"]
    with receiver:
        async with publishing(plant):
            await settled(plant)
        async with publishing(plant):
            await plant.run(3)
            await settled(plant)
    assert posted(receiver) == [("raised", "a"), ("cleared", "a"), ("raised", "b/c"), ("raised", "a")]
    assert receiver.rows() == []


async def test_a_webhook_that_has_not_asked_gets_only_rows(plant):
    with WebServer() as receiver:
        start(plant, **receiver.table)
        await plant.run(2)
        async with publishing(plant) as health:
            await until(lambda: health.position == plant.daemon.store.last_sequence())
    assert plant.events and {tuple(body) for _, body, _ in receiver.requests} == {("plant", "rows")}


async def test_alarms_follow_variables_and_do_not_wait_behind_rows(plant):
    with WebServer(answer=lambda rows: (503 if rows else 204, {})) as receiver:
        start(plant, **receiver.table, alarms=True, variables=["b/c"])
        await plant.run(2)
        async with publishing(plant) as health:
            await settled(plant)
            assert await until(lambda: health.failure)
    assert posted(receiver) == [("raised", "b/c")]


async def test_mqtt_retains_each_state_and_restores_it_to_a_broker_that_has_forgotten(plant, tmp_path):
    broker, topic = Mosquitto(tmp_path), "streamavg/model/alarms/it/"
    start(plant, kind="mqtt", url=broker.url, periods=["day"])
    async with publishing(plant) as health:
        await plant.run(2)
        await until(lambda: health.alarm_failure)
        with broker:
            await settled(plant)
            with Subscriber(broker.port) as late:
                assert (await until(lambda: late.last(topic + "a")))["state"] == "cleared"
                retained = await until(lambda: late.last(topic + "b%2Fc"))
                assert (retained["state"], retained["since"]) == ("raised", "2026-01-05T00:15:00+00:00")
        with broker, Subscriber(broker.port) as after_restart:
            assert await until(lambda: after_restart.last(topic + "b%2Fc")) == retained


async def test_an_output_that_knows_nothing_of_alarms_gets_none(plant):
    class OnlyRows(Output):
        async def deliver(self, rows):
            pass

    plant.start(MODEL)
    plant.daemon.service.add_output("out", OutputSettings(kind="own"), OnlyRows())
    assert plant.daemon.service.alarm_deliveries == []
