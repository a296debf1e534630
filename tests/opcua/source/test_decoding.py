import math
import random
import struct
import uuid

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

from streamavg.core.samples import BAD, GOOD, UNCERTAIN
from streamavg.core.times import DAY, from_datetime, to_datetime
from streamavg_adapters.opcua.source.decoding import NO_TIME, decode_history, decode_publish
from tests.opcua.source.helpers import T0, ramp

KIND = ua.VariantType
VARIANTS = [
    *(ua.Variant(value, KIND.Boolean) for value in (False, True)),
    *(ua.Variant(-(2 ** (bits - 1)), getattr(KIND, f"Int{bits}")) for bits in (16, 32, 64)),
    *(ua.Variant(2**bits - 1, getattr(KIND, f"UInt{bits}")) for bits in (16, 32, 64)),
    ua.Variant(-128, KIND.SByte),
    ua.Variant(255, KIND.Byte),
    ua.Variant(0.1, KIND.Float),
    *(ua.Variant(value, KIND.Double) for value in (-1.5e300, math.nan, math.inf)),
    ua.Variant(None),
    ua.Variant("I/O Timeout"),
    ua.Variant([1.0, 2.0], KIND.Double),
    ua.Variant(ua.Range(0, 1)),
    ua.Variant(to_datetime(T0)),
    ua.Variant([[1, 2], [3, 4]], KIND.Int16),
    ua.Variant(["a", None], KIND.String),
    ua.Variant([ua.Variant(1.0), ua.Variant("b")], KIND.Variant),
    *(ua.Variant(ua.NodeId(one, 300)) for one in (70_000, "name", b"bytes", uuid.UUID(int=1))),
    ua.Variant(ua.ExpandedNodeId(5, 1, NamespaceUri="urn:x", ServerIndex=2), KIND.ExpandedNodeId),
    ua.Variant(ua.QualifiedName("name", 1)),
    ua.Variant(ua.LocalizedText("text", "en")),
    ua.Variant(ua.DataValue(1.0, SourceTimestamp=to_datetime(T0)), KIND.DataValue),
    ua.Variant(ua.DiagnosticInfo(1, 2, 3, 4, "more", ua.StatusCode()), KIND.DiagnosticInfo),
]
STATUSES = [
    None,
    0,
    ua.StatusCodes.GoodClamped,
    ua.StatusCodes.UncertainLastUsableValue,
    ua.StatusCodes.BadSensorFailure,
]


def random_values(chance):
    """Runs of one encoding, or a new encoding for every value."""

    def layout():
        return chance.choice(VARIANTS), chance.choice(STATUSES), chance.random() < 0.8, chance.random() < 0.5

    def stamp():
        return to_datetime(T0 + chance.randrange(DAY))

    usual, variety = layout(), chance.choice([0, 0.05, 1])
    layouts = [layout() if chance.random() < variety else usual for _ in range(chance.choice([0, 1, 2, 30]))]
    return [
        ua.DataValue(
            variant,
            None if status is None else ua.StatusCode(status),
            stamp() if source else None,
            stamp() if server else None,
        )
        for variant, status, source, server in layouts
    ]


def expected(value):
    """Time, number and quality, from what the stock decoder made."""
    stamp, number, status = (
        value.SourceTimestamp or value.ServerTimestamp,
        value.Value.Value,
        value.StatusCode,
    )
    number = float(number) if isinstance(number, int | float) else math.nan
    quality = BAD if not math.isfinite(number) or (status and status.is_bad()) else GOOD
    if quality == GOOD and status and status.is_uncertain():
        quality = UNCERTAIN
    return from_datetime(stamp) if stamp else NO_TIME, repr(number), quality


def rows(samples):
    return list(
        zip(samples.times.tolist(), map(repr, samples.values.tolist()), samples.quality.tolist(), strict=True)
    )


def history_reply(results):
    return struct_to_binary(ua.HistoryReadResponse(Results=results))


def test_history_equals_the_stock_decoder():
    chance = random.Random(1)
    for _ in range(150):
        failed = ua.HistoryReadResult(ua.StatusCode(ua.StatusCodes.BadNodeIdUnknown))
        reply = history_reply(
            [
                ua.HistoryReadResult(
                    ua.StatusCode(), chance.choice([None, b"more"]), ua.HistoryData(random_values(chance))
                )
                if chance.random() < 0.85
                else failed
                for _ in range(chance.randrange(5))
            ]
        )
        results, values = decode_history(Buffer(reply))
        for ours, stock in zip(
            results, struct_from_binary(ua.HistoryReadResponse, Buffer(reply)).Results, strict=True
        ):
            assert (ours.status, ours.continuation) == (
                stock.StatusCode.value,
                stock.ContinuationPoint or b"",
            )
            stock_values = getattr(stock.HistoryData, "DataValues", [])
            assert rows(values.samples[ours.first : ours.last]) == [expected(value) for value in stock_values]


def test_notifications_equal_the_stock_decoder():
    chance = random.Random(2)
    for _ in range(100):
        response = ua.PublishResponse()
        items = [
            ua.MonitoredItemNotification(chance.randrange(2**32), value) for value in random_values(chance)
        ]
        message = ua.NotificationMessage(2**32 - 2, to_datetime(T0), [ua.DataChangeNotification(items)])
        response.Parameters = ua.PublishResult(2**31 + 5, [1, 2], True, message)
        reply = struct_to_binary(response)
        [stock] = struct_from_binary(
            ua.PublishResponse, Buffer(reply)
        ).Parameters.NotificationMessage.NotificationData
        ours = decode_publish(Buffer(reply))
        assert (ours.subscription, ours.sequence_number, ours.more_waiting) == (2**31 + 5, 2**32 - 2, True)
        assert ours.handles.tolist() == [item.ClientHandle for item in stock.MonitoredItems]
        assert rows(ours.values.samples) == [expected(item.Value) for item in stock.MonitoredItems]


def test_picoseconds_come_before_the_server_stamp():
    # The order of OPC 10000-6, 5.2.2.17, which asyncua gets wrong.
    ticks = 116_444_736_000_000_000 + T0 // 100 + 7
    value = struct.pack("<BBdqHqH", 0x3D, 11, 2.5, ticks, 4200, ticks + 10**9, 1)
    body = struct.pack("<i", 2) + value * 2
    data = ua.ExtensionObject(ua.NodeId(ua.ObjectIds.HistoryData_Encoding_DefaultBinary), body)
    _, values = decode_history(Buffer(history_reply([ua.HistoryReadResult(HistoryData=data)])))
    assert rows(values.samples) == [(T0 + 742, "2.5", GOOD)] * 2


def test_a_reply_cut_short_is_never_read_as_fewer_values():
    reply = history_reply([ua.HistoryReadResult(HistoryData=ua.HistoryData(ramp(3)))])
    # The last four bytes are the empty list of diagnostics.
    for size in range(len(reply) - 4):
        with pytest.raises(ValueError):
            decode_history(Buffer(reply[:size]))
