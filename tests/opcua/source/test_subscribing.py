import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from asyncua import ua
from asyncua.server.monitored_item_service import MonitoredItemService

from streamavg.core.samples import BAD, GOOD, KEEP_ALIVE
from streamavg.core.times import DAY, SECOND
from streamavg.engine.source import SourceTag
from streamavg.errors import SourceError
from streamavg_adapters.opcua.source.settings import OpcUaSourceSettings
from streamavg_adapters.opcua.source.subscribed import recorder, subscriptions
from tests.opcua.source.helpers import T0, eventually, ramp, read_one
from tests.support.peers import NAMESPACE

LIVE = {"live": True, "sampling_interval": "20ms", "max_gap": SECOND // 10}


async def journalled(source, tag="x"):
    return await read_one(source, tag, time.time_ns() - 600 * SECOND, time.time_ns() + 60 * SECOND)


def story(samples):
    """The real samples, with None for a bad one."""
    real = samples[samples.quality != KEEP_ALIVE]
    return [
        None if quality == BAD else value for value, quality in zip(real.values, real.quality, strict=True)
    ]


async def wait_for(source, wanted, tag="x"):
    async def ends_so():
        return story(await journalled(source, tag))[-len(wanted) :] == wanted

    await eventually(ends_so)
    return await journalled(source, tag)


async def test_samples_are_journalled_and_a_quiet_tag_is_kept_alive(historian, open_source):
    historian.run(historian.add("x", initial=5.0))
    historian.run(historian.add("archived", ramp(3)))
    source = await open_source(historian.url, "x", "archived", **LIVE)
    await wait_for(source, [5])
    for value in (6.0, 6.0, 7.0):
        historian.run(historian.write("x", value))
    await wait_for(source, [5, 6, 6, 7])
    assert len(await read_one(source, "archived")) == 3

    # As `compute` does, beside the daemon, and well past max_gap.
    reader, since = await open_source("opc.tcp://127.0.0.1:1", "x", max_gap=LIVE["max_gap"]), time.time_ns()
    later = await eventually(lambda: read_one(reader, "x", since + SECOND // 4, since + DAY))
    assert later.quality[0] == GOOD and later.values[0] == 7 and later.times[0] < since
    assert (later.quality[1:] == KEEP_ALIVE).all() and len(later) > 1


async def test_a_broken_connection_is_a_gap(historian, proxy, open_source):
    historian.run(historian.add("x", initial=5.0))
    source = await open_source(proxy.url, "x", **LIVE)
    await wait_for(source, [5])
    await source.changes()
    proxy.cut(stay_down=True)
    cut = time.time_ns()
    await wait_for(source, [5, None])
    historian.run(historian.write("x", 8.0))
    restored = time.time_ns()
    proxy.restore()
    samples = await wait_for(source, [5, None, 8])
    [mark] = np.flatnonzero(samples.quality == BAD)
    assert samples.times[mark] <= cut
    assert samples.quality[mark + 1] == GOOD and samples.times[mark + 1] >= restored
    assert any(
        change.tags == ["x"] and change.start <= samples.times[mark] for change in await source.changes()
    )


async def test_a_stall_is_a_gap_from_its_start_not_from_its_discovery(historian, proxy, open_source):
    historian.run(historian.add("x", initial=5.0))
    source = await open_source(proxy.url, "x", timeout="500ms", **LIVE)
    await wait_for(source, [5])
    proxy.stall()
    stalled = time.time_ns()
    samples = await wait_for(source, [5, None])
    assert samples.times[-1] < stalled + SECOND // 2


async def test_a_restart_is_a_gap_and_keeps_what_was_received(historian, open_source):
    historian.run(historian.add("x", initial=5.0))
    first = await open_source(historian.url, "x", **LIVE)
    await wait_for(first, [5])
    await first.close()
    assert story(await wait_for(await open_source(historian.url, "x", **LIVE), [None, 5])) == [5, None, 5]


async def test_an_overflowed_queue_is_a_gap(historian, open_source, monkeypatch):
    monkeypatch.setattr(subscriptions, "QUEUE_SIZE", 3)
    historian.run(historian.add("x", initial=0.0))
    source = await open_source(historian.url, "x", **LIVE)
    await wait_for(source, [0])

    async def burst():
        for value in range(1, 10):
            await historian.write("x", float(value))

    historian.run(burst())
    assert story(await wait_for(source, [9])) == [0, None, 7, 8, 9]
    historian.run(historian.write("x", 20.0, status=0x480))
    await wait_for(source, [9, None, 20])


@pytest.mark.parametrize("hours", [-10, 10])
async def test_stamps_from_a_wrong_clock_give_way_to_the_time_of_arrival(hours, historian, open_source):
    historian.run(historian.add("x", initial=5.0))
    source = await open_source(historian.url, "x", **LIVE)
    await wait_for(source, [5])
    historian.run(historian.write("x", 6.0, datetime.now(UTC) + timedelta(hours=hours)))
    await wait_for(source, [5, 6])


async def test_a_node_that_comes_late_is_picked_up(historian, open_source, monkeypatch):
    monkeypatch.setattr(recorder, "RETRY_PAUSE", 0.05)
    historian.run(historian.add("x", initial=5.0))
    source = await open_source(historian.url, "x", "late", history=False, **LIVE)
    await wait_for(source, [5])
    with pytest.raises(SourceError, match="no such node"):
        await journalled(source, "late")
    historian.run(historian.add("late", initial=1.0))
    await wait_for(source, [1], "late")
    assert story(await journalled(source)) == [5]


async def test_a_limit_on_monitored_items_opens_more_subscriptions(historian, open_source, monkeypatch):
    create = MonitoredItemService._create_data_change_monitored_item

    async def at_most_three(service, request):
        if len(service._monitored_items) >= 3:
            return ua.MonitoredItemCreateResult(ua.StatusCode(ua.StatusCodes.BadTooManyMonitoredItems))
        return await create(service, request)

    monkeypatch.setattr(MonitoredItemService, "_create_data_change_monitored_item", at_most_three)
    tags = [f"t{index}" for index in range(8)]
    for index, tag in enumerate(tags):
        historian.run(historian.add(tag, initial=float(index)))
    source = await open_source(historian.url, *tags, **LIVE)
    for index, tag in enumerate(tags):
        await wait_for(source, [index], tag)


async def test_a_historian_gets_no_journal(historian, open_source, tmp_path):
    historian.run(historian.add("x", ramp(3)))
    assert len(await read_one(await open_source(historian.url, "x", **LIVE), "x", T0)) == 3
    assert not list(tmp_path.iterdir())


async def test_a_full_queue_that_the_server_shortened_is_no_gap(historian, open_source, monkeypatch):
    monkeypatch.setattr(MonitoredItemService, "_revise_queue_size", lambda *_: 2)
    historian.run(historian.add("x", initial=0.0))
    source = await open_source(historian.url, "x", **LIVE)
    await wait_for(source, [0])

    async def two_at_once():
        await historian.write("x", 1.0)
        await historian.write("x", 2.0)

    historian.run(two_at_once())
    assert story(await wait_for(source, [2])) == [0, 1, 2]


def test_a_short_queue_counts_as_overflowed_in_a_late_message():
    items = subscriptions.Subscriptions(None, SECOND)
    items.queue_sizes = {1: 1, 2: 2, 3: 3, 4: 1000}
    message = SimpleNamespace(handles=np.array([1, 2, 2, 3, 3, *[4] * 1000]))
    assert items.full_queues(message, is_late=False) == {4}
    assert items.full_queues(message, is_late=True) == {1, 2, 4}


async def test_tickets_are_never_subscribed(historian, open_source):
    historian.run(historian.add("x", initial=5.0))
    ticket = SourceTag("x", f"nsu={NAMESPACE};s=x", "ticket", DAY)
    [fault] = await (await open_source(historian.url, ticket, live=True)).check()
    assert '"ticket" needs history' in fault
    settings = OpcUaSourceSettings(kind="opcua", url=historian.url, history=False)
    assert '"ticket" needs history' in settings.tag_mistake(ticket)
