"""Servers with a limit on the size of a message, each of which reacts in its own way."""

import pytest
from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_to_binary, uatcp_to_binary

from streamavg.core.times import DAY
from streamavg.errors import SourceError
from streamavg_adapters.opcua.source import session
from streamavg_adapters.opcua.source.history.reply_size import ReplySize
from tests.opcua.source.helpers import T0, ramp, read_one

# A value takes 22 bytes, so 3,000 of them are well over this.
LIMIT = 20_000
TOO_LARGE = ua.ErrorMessage(ua.StatusCode(ua.StatusCodes.BadResponseTooLarge), "")


def abort(processor, sequence):
    chunk = processor._connection.message_to_binary(
        struct_to_binary(TOO_LARGE), request_id=sequence.RequestId
    )
    processor._transport.write(chunk[:3] + b"A" + chunk[4:])


def close_with_error(processor, _):
    processor._transport.write(uatcp_to_binary(ua.MessageType.Error, TOO_LARGE))
    processor._transport.close()


def hang_up(processor, _):
    processor._transport.close()


def limit_replies(monkeypatch, react, limit=LIMIT):
    """Returns the list that collects the sizes of the replies that were refused."""
    send, refused = UaProcessor.send_response, []

    def send_if_small(processor, handle, sequence, response, *rest):
        if isinstance(response, ua.HistoryReadResponse) and (size := len(struct_to_binary(response))) > limit:
            refused.append(size)
            return react(processor, sequence)
        return send(processor, handle, sequence, response, *rest)

    monkeypatch.setattr(UaProcessor, "send_response", send_if_small)
    return refused


async def assert_all_is_read(source):
    found = await source.read(list("abc"), T0, T0 + DAY)
    assert [found[tag].values.tolist() for tag in "abc"] == [list(range(1000))] * 3


@pytest.fixture
async def source(historian, open_source):
    for tag in "abc":
        historian.run(historian.add(tag, ramp(1000)))
    return await open_source(historian.url, *"abc")


@pytest.mark.parametrize("react", [abort, close_with_error, hang_up])
async def test_replies_are_halved_until_they_come_and_stay_so(source, monkeypatch, react):
    refused = limit_replies(monkeypatch, react)
    await assert_all_is_read(source)
    assert refused
    refused.clear()
    await source.close()
    await assert_all_is_read(source)
    assert refused == []


async def test_the_first_reply_keeps_to_the_limit_in_the_acknowledge(source, historian, monkeypatch):
    monkeypatch.setattr(historian.server.bserver, "limits", TransportLimits(8192, 8192, 0, LIMIT))
    refused = limit_replies(monkeypatch, abort)
    await assert_all_is_read(source)
    assert refused == []


async def test_a_reply_over_the_limit_for_requests_is_taken(source, historian, monkeypatch):
    monkeypatch.setattr(historian.server.bserver, "limits", TransportLimits(8192, 8192, 3, LIMIT))
    monkeypatch.setattr(session, "_BYTES_PER_VALUE", 1)
    await assert_all_is_read(source)
    assert max(asked.NumValuesPerNode for asked in historian.requests) > 1000


async def test_a_server_that_always_hangs_up_is_a_failure_that_leaves_replies_large(
    source, historian, monkeypatch
):
    with monkeypatch.context() as patch:
        limit_replies(patch, hang_up, limit=0)
        with pytest.raises(SourceError, match="broke"):
            await read_one(source, "a")
    historian.requests.clear()
    assert len(await read_one(source, "a")) == 1000
    assert historian.requests[0].NumValuesPerNode > 1000


def test_halving_ends_at_the_smallest_page():
    size = ReplySize()
    assert (size.halve(1000), size.values) == (True, 500)
    assert (size.halve(4000), size.values) == (True, 500)
    assert (size.halve(101), size.values) == (True, 100)
    assert (size.halve(100), size.values) == (False, 100)
