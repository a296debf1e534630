import asyncio
import json
from contextlib import closing, suppress
from urllib.parse import unquote

import msgpack
import pytest

from streamavg.errors import InputError
from tests.outputs.plant import Plant, at, until
from tests.outputs.receivers import Subscriber, self_signed
from tests.support.mosquitto import Mosquitto
from tests.support.proxy import Proxy

HOURS, STATUS = "streamavg/Works/flow/hour", "streamavg/Works/status"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
async def plant(tmp_path):
    plant = Plant(tmp_path)
    await plant.measure(range(8))
    return plant


async def retained(broker, name):
    with Subscriber(broker.port, name) as newcomer:
        return await until(lambda: newcomer.last(HOURS))


async def test_the_latest_period_stays_retained_through_a_revision_and_a_forgetful_broker(broker, plant):
    async with plant.publishing(kind="mqtt", url=broker.url) as output:
        await output.settled()
        await plant.measure([0], [50])
        await output.settled()
        latest = await retained(broker, "first")
        assert (latest["start"], latest["revision"]) == (at(4).isoformat(), 1)
        await plant.measure([4], [90])
        await output.settled()
        latest = await retained(broker, "second")
        assert (latest["total"], latest["revision"]) == (75, 2)
        broker.stop()
        broker.start()
        assert await retained(broker, "third") == latest


@pytest.mark.parametrize("version", ["3.1.1", 5])
async def test_the_status_follows_a_broken_line_and_a_stop(broker, plant, version):
    with Proxy(broker.port) as line, Subscriber(broker.port) as subscriber:

        async def status(expected):
            await until(lambda: subscriber.last(STATUS) == {"status": expected})

        async with plant.publishing(kind="mqtt", url=f"mqtt://127.0.0.1:{line.port}", version=version):
            await status("online")
            line.cut(stay_down=True)
            await status("offline")
            line.restore()
            await status("online")
        await status("offline")
        assert {message.qos for message in subscriber.messages} == {1}


async def test_rows_under_way_when_the_line_breaks_come_again(broker, plant):
    with Proxy(broker.port) as line, Subscriber(broker.port) as subscriber:
        async with plant.publishing(kind="mqtt", url=f"mqtt://127.0.0.1:{line.port}") as output:
            await output.settled()
            # It breaks at the first acknowledgement, with more rows to send than may be in flight.
            line.cut_at = line.downstream_bytes
            await plant.measure(range(8, 60))
            await output.settled()
            assert line.connections == 2

            def flows():
                return {
                    json.loads(m.payload)["value"] for m in subscriber.messages if m.topic.endswith("/unit")
                }

            await until(lambda: len(flows()) == 60)


async def test_it_closes_while_the_broker_is_silent(broker, plant):
    with Proxy(broker.port) as line:
        async with (
            asyncio.timeout(None) as limit,
            plant.publishing(kind="mqtt", url=f"mqtt://127.0.0.1:{line.port}") as output,
        ):
            await output.settled()
            line.stall()
            # Sooner than the keep-alive would end the wait.
            limit.reschedule(asyncio.get_running_loop().time() + 14)


async def test_a_name_is_one_level_of_a_topic(broker, tmp_path):
    plant = Plant(tmp_path, '[variables."a/+/# 5%"]\nformula = "flow"\nunit = "m3/h"', name="Väst/#\x00")
    await plant.measure(range(1))
    table = {"variables": ["a/+/# 5%"], "periods": ["unit"], "format": "msgpack", "topic_prefix": "site/1"}
    with Subscriber(broker.port) as subscriber:
        async with plant.publishing(kind="mqtt", url=broker.url, **table):
            [message] = await until(lambda: [m for m in subscriber.messages if m.topic.endswith("/unit")])
    assert [unquote(level) for level in message.topic.split("/")] == [
        "site",
        "1",
        "Väst/#\x00",
        "a/+/# 5%",
        "unit",
    ]
    assert msgpack.unpackb(message.payload)["value"] == 10


async def test_tls_and_a_password(plant, tmp_path, capfd):
    theirs, ours = self_signed(tmp_path / "broker.pem"), self_signed(tmp_path / "client.pem")
    options = [f"certfile {theirs}", f"keyfile {theirs}", f"cafile {ours}", "require_certificate true"]
    with Mosquitto(tmp_path, *options, users={"meter": "right-word"}) as broker:
        table = {"kind": "mqtt", "url": broker.url.replace("mqtt:", "mqtts:"), "user": "meter"}
        table |= {"password": "right-word", "ca_file": theirs, "certificate_file": ours}
        for wrong, mend in [({"password": "wrong-word"}, "`password`"), ({"ca_file": ours}, "`ca_file`")]:
            async with plant.publishing(**table | wrong) as output:
                assert mend in await until(lambda: output.health.failure)
                assert output.health.position == 0
        async with plant.publishing(**table) as output:
            await output.settled()
    assert "-word" not in "".join(capfd.readouterr())


async def test_rows_that_the_broker_does_not_allow_wait(plant, tmp_path):
    (tmp_path / "rights").write_text(f"topic write {STATUS}\n")
    with Mosquitto(tmp_path, f"acl_file {tmp_path / 'rights'}") as broker:
        async with plant.publishing(kind="mqtt", url=broker.url) as output:
            assert "Not authorized; let this client publish" in await until(lambda: output.health.failure)
            assert output.health.position == 0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"url": "mqtt://meter:s3cret@127.0.0.1"}, "does not belong in the URL"),
        ({"url": "http://127.0.0.1"}, "write the URL like"),
        ({"url": "mqtt://127.0.0.1/topic"}, "write the URL like"),
        ({"topic_prefix": "site/#"}, "no empty level"),
        ({"password": "s3cret"}, "needs `user`"),
        ({"ca_file": "ca.pem"}, "mqtts://"),
        ({"url": "mqtts://127.0.0.1:1", "ca_file": "absent.pem"}, "outputs.out.ca_file cannot be used"),
    ],
)
async def test_mistakes_in_the_table(tmp_path, table, message):
    with pytest.raises(InputError, match=message) as error:
        async with Plant(tmp_path).publishing(**{"kind": "mqtt", "url": "mqtt://127.0.0.1:1"} | table):
            pass
    assert "s3cret" not in str(error.value)


async def test_no_more_is_unacknowledged_than_the_broker_s_receive_maximum(plant):
    """Mosquitto acknowledges too quickly to show an excess, so this broker waits until the client falls silent."""
    await plant.measure(range(8, 30))
    groups = []

    async def broker(reader, writer):
        waiting = []
        with closing(writer), suppress(asyncio.IncompleteReadError):
            while True:
                try:
                    [kind] = await asyncio.wait_for(reader.readexactly(1), 0.02)
                except TimeoutError:
                    writer.writelines(b"\x40\x02" + number for number in waiting)
                    groups.append(len(waiting))
                    waiting = []
                    continue
                [low] = await reader.readexactly(1)
                size = low if low < 128 else low - 128 + 128 * (await reader.readexactly(1))[0]
                body = await reader.readexactly(size)
                if kind == 0x10:
                    # CONNACK with the property Receive Maximum = 10.
                    writer.write(bytes.fromhex("20 06 00 00 03 21 000a"))
                elif kind >> 4 == 3:
                    after_topic = 2 + int.from_bytes(body[:2])
                    waiting.append(body[after_topic : after_topic + 2])

    async with await asyncio.start_server(broker, "127.0.0.1", 0) as server:
        url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with plant.publishing(kind="mqtt", url=url, periods=["unit"]) as output:
            await output.settled()
    # The 30 rows, and the status.
    assert 1 < max(groups) <= 10 and sum(groups) == 31


async def test_a_broker_that_retains_nothing_still_gets_every_row(plant, tmp_path):
    with Mosquitto(tmp_path, "retain_available false") as broker, Subscriber(broker.port) as subscriber:
        async with plant.publishing(kind="mqtt", url=broker.url) as output:
            await output.settled()
            await until(lambda: (subscriber.last(HOURS) or {}).get("total") == 65)


@pytest.mark.parametrize(
    ("option", "version", "words"),
    [
        ("max_qos 0", "5", "QoS not supported; allow QoS 1"),
        ("max_qos 0", "3.1.1", "must allow QoS 1"),
        ("retain_available false", "3.1.1", "retained messages"),
        ("max_packet_size 300", "5", "Packet too large"),
    ],
)
async def test_a_limit_of_the_broker_is_named(plant, tmp_path, option, version, words, monkeypatch):
    monkeypatch.setattr("streamavg_adapters.mqtt.output._PATIENCE", 1 if version == "3.1.1" else 30)
    with Mosquitto(tmp_path, option) as broker:
        async with plant.publishing(kind="mqtt", url=broker.url, version=version) as output:
            failure = await until(lambda: output.health.failure)
    assert words in failure and "password" not in failure
