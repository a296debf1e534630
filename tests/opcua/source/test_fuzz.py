"""Damaged replies and damaged journals give a result or a clear error, with work bounded by their size."""

import random
import sqlite3
import struct
from collections import Counter
from contextlib import closing

import numpy as np
import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_to_binary

from streamavg.core.samples import BAD, GOOD, KEEP_ALIVE
from streamavg.core.times import DAY, HOUR, MINUTE, to_datetime
from streamavg.errors import SourceError
from streamavg_adapters.opcua.source.decoding import decode_history, decode_publish
from streamavg_adapters.opcua.source.subscribed.journal import RECORD, read_journal
from tests.opcua.source.helpers import T0
from tests.opcua.source.test_decoding import history_reply, random_values
from tests.opcua.source.test_journal import FOR_EVER, writer_for_x
from tests.support.bounds import bounded_memory, bounded_time

MOST_MEMORY = 2_000_000
LENGTHS = [struct.pack("<i", length) for length in (-(2**31), -2, -1, 0, 1, 2**16, 2**31 - 1)]


def damaged(content, chance):
    """Returns the bytes with a few changed, cut out, repeated or replaced by an extreme length."""
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 8])):
        at = chance.randrange(len(content) + 1)
        size, new = chance.choice(
            [
                (1, chance.randbytes(1)),
                (1, chance.randbytes(1)),
                (4, chance.choice(LENGTHS)),
                (chance.randrange(30), b""),
                (0, content[at : at + 30]),
            ]
        )
        content[at : at + size] = new
    return bytes(content)


@pytest.fixture
def bounded_work():
    with bounded_memory(MOST_MEMORY), bounded_time(60):
        yield


def publish_reply(values):
    items = [ua.MonitoredItemNotification(number, value) for number, value in enumerate(values)]
    message = ua.NotificationMessage(1, to_datetime(T0), [ua.DataChangeNotification(items)])
    return struct_to_binary(ua.PublishResponse(Parameters=ua.PublishResult(1, [1], False, message)))


def history_of(values):
    return history_reply([ua.HistoryReadResult(HistoryData=ua.HistoryData(values))] * 2)


@pytest.mark.parametrize(
    ("encode", "decode"),
    [
        (history_of, lambda reply: decode_history(reply)[1]),
        (publish_reply, lambda reply: decode_publish(reply).values),
    ],
    ids=["history", "publish"],
)
def test_damaged_replies(encode, decode, request):
    chance, outcomes = random.Random(16), Counter()
    replies = [encode(random_values(chance)) for _ in range(60)]
    request.getfixturevalue("bounded_work")
    for _ in range(1500):
        reply = damaged(chance.choice(replies), chance)
        try:
            samples = decode(Buffer(reply)).samples
        except (ValueError, ua.UaStatusCodeError):
            outcomes["refused"] += 1
        else:
            outcomes["read"] += 1
            assert len(samples) <= len(reply) and np.isfinite(samples.values[samples.quality != BAD]).all()
    assert min(outcomes["read"], outcomes["refused"]) > 100


@pytest.mark.parametrize(
    ("variant", "words"),
    [
        (b"\x80" + struct.pack("<i", 2**31 - 1), "ends early"),
        (b"\x18" * 5000, "nested too deeply"),
        (b"\x17\x01" * 5000, "nested too deeply"),
        (b"\x19" + b"\x40" * 5000, "ends early|past the end"),
    ],
    ids=["two billion nulls", "variants in variants", "values in values", "diagnostics in diagnostics"],
)
def test_values_that_would_take_unbounded_work(variant, words, bounded_work):
    kind = ua.NodeId(ua.ObjectIds.HistoryData_Encoding_DefaultBinary)
    data = ua.ExtensionObject(kind, struct.pack("<iB", 1, 1) + variant)
    with pytest.raises(ValueError, match=words):
        decode_history(Buffer(history_reply([ua.HistoryReadResult(HistoryData=data)])))


def test_damaged_journal_records(tmp_path, bounded_work):
    path, chance, outcomes = tmp_path / "j.sqlite", random.Random(16), Counter()
    whole = np.array([(1, T0 + minute * MINUTE, minute, GOOD) for minute in range(6)], RECORD)
    with writer_for_x(path) as writer, closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA synchronous = OFF")
        for _ in range(400):
            cells = [whole[:3].tobytes(), whole[3:].tobytes(), T0 + HOUR]
            spoilt = chance.choice([0, 0, 0, 1, 1, 1, 2])
            is_bytes = spoilt < 2 and chance.random() < 0.9
            cells[spoilt] = (
                damaged(cells[spoilt], chance) if is_bytes else chance.choice(["x", -1, 0.5, 2**63 - 1])
            )
            block, inbox, alive = cells
            database.executescript("DELETE FROM blocks; DELETE FROM inbox")
            database.execute("INSERT INTO blocks VALUES (1, ?, ?)", [T0, block])
            database.execute("INSERT INTO inbox VALUES (?)", [inbox])
            database.execute("UPDATE link SET alive = ?", [alive])
            try:
                if chance.random() < 0.3:
                    writer.interrupt()
                samples = read_journal(
                    path, {"tag": ("x", HOUR)}, T0, T0 + DAY, chance.choice([0, FOR_EVER])
                )["tag"]
            except SourceError as error:
                assert f"cannot use the journal {path}" in str(error)
                outcomes["refused"] += 1
            else:
                outcomes["read"] += 1
                assert (np.diff(samples.times) >= 0).all() and (samples.quality <= KEEP_ALIVE).all()
                assert np.isfinite(samples.values[samples.quality != BAD]).all()
    assert min(outcomes["read"], outcomes["refused"]) > 30
