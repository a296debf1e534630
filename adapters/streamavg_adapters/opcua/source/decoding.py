"""Reads the DataValues of a binary reply straight into columns (OPC 10000-6, 5.2.2.17).

A DataValue is a mask byte and the fields that it names: a variant (a type byte, then the value), a status,
the source stamp and its picoseconds, the server stamp and its picoseconds. So for numbers the first two
bytes fix the size. One light loop finds where each value begins; numpy then gathers each field of the
whole reply at once, however the encodings are mixed.
"""

import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary, variant_from_binary
from numpy.typing import NDArray

from streamavg.core.arrays import Bools, Ints
from streamavg.core.samples import BAD, Samples

NO_TIME = np.iinfo(np.int64).min
# The part of a status code that names it; the rest are flags.
STATUS_NAME = 0xFFFF0000

_VALUE, _STATUS, _SOURCE_TIME, _SERVER_TIME, _SOURCE_PICO, _SERVER_PICO = 1, 2, 4, 8, 16, 32
_FIELD_SIZES = {_STATUS: 4, _SOURCE_TIME: 8, _SOURCE_PICO: 2, _SERVER_TIME: 8, _SERVER_PICO: 2}
# By variant type: Boolean, the eight integers, Float and Double.
_NUMBERS = dict(enumerate(["u1", "i1", "u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<u8", "<f4", "<f8"], 1))
_VARIANT_SIZES = {0: 1} | {kind: 1 + np.dtype(dtype).itemsize for kind, dtype in _NUMBERS.items()}
_TAIL_SIZES = [sum(size for bit, size in _FIELD_SIZES.items() if mask & bit) for mask in range(64)]
# By mask and the byte after it; 0 where the variant is no single number, and must be parsed to be skipped.
_SIZES = [
    [1 + tail + _VARIANT_SIZES[kind] if kind in _VARIANT_SIZES else 0 for kind in range(256)]
    if mask & _VALUE
    else [1 + tail] * 256
    for mask, tail in enumerate(_TAIL_SIZES)
]
# DateTime counts 100 ns ticks from 1601.
_TICKS_AT_1970 = 116_444_736_000_000_000
_MOST_TICKS = 2**63 // 100 - 1_000_000
_HISTORY_DATA = bytes(ua.FourByteNodeId(ua.ObjectIds.HistoryData_Encoding_DefaultBinary).to_binary())
_INT, _TWO_INTS = struct.Struct("<i"), struct.Struct("<Ii")


@dataclass(frozen=True)
class Values:
    """Samples in the order of the reply. One with no stamp has NO_TIME, and one with no number is bad."""

    samples: Samples
    status: NDArray[np.uint32]


class NodeResult(NamedTuple):
    """The result for one node in a reply to HistoryRead."""

    status: int
    continuation: bytes
    # Its part of the reply's values.
    first: int
    last: int


@dataclass(frozen=True)
class Notifications:
    """One message of a subscription. `handles` tells which item each value belongs to."""

    subscription: int
    sequence_number: int
    more_waiting: bool
    # A keep-alive uses up no sequence number.
    is_keep_alive: bool
    # A status change, which ends the subscription.
    ended: bool
    handles: Ints
    values: Values


def status_name(code: int) -> str:
    """Returns the name of a status code, whatever flags it has."""
    return str(ua.StatusCode(code & STATUS_NAME).name)


def decode_history(reply: Buffer) -> tuple[list[NodeResult], Values]:
    """Decodes a HistoryReadResponse into a result for each node, and the values of all."""
    reader = _Reader(reply)
    results = []
    for _ in range(reader.integer()):
        status, continuation = reader.status_and_bytes()
        first = len(reader.starts)
        kind, end = reader.extension_object()
        if end is not None:
            if kind != ua.ObjectIds.HistoryData_Encoding_DefaultBinary and not status >> 31:
                raise ValueError("the reply holds something else than history data")
            if not status >> 31:
                reader.walk(reader.integer(), prefix=0)
            reader.leave(end)
        results.append(NodeResult(status, continuation, first, len(reader.starts)))
    return results, reader.values()


def decode_publish(reply: Buffer) -> Notifications:
    """Decodes a PublishResponse."""
    reader = _Reader(reply)
    subscription = reader.integer() % 2**32
    reader.take(4 * max(reader.integer(), 0))
    more_waiting = reader.take(1) != b"\0"
    sequence_number = reader.integer() % 2**32
    reader.take(8)
    count, ended = reader.integer(), False
    for _ in range(count):
        kind, end = reader.extension_object()
        ended |= kind == ua.ObjectIds.StatusChangeNotification_Encoding_DefaultBinary
        if end is not None:
            if kind == ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary:
                reader.walk(reader.integer(), prefix=4)
            reader.leave(end)
    handles = reader.gather("<u4", np.array(reader.starts, np.int64) - 4).astype(np.int64)
    return Notifications(
        subscription, sequence_number, more_waiting, count <= 0, ended, handles, reader.values()
    )


class _Reader:
    """A position in a reply, and the places of the values that have been passed."""

    def __init__(self, reply: Buffer) -> None:
        nodeid_from_binary(reply)
        struct_from_binary(ua.ResponseHeader, reply).ServiceResult.check()
        self._size = len(reply)
        # The padding lets any field be gathered for any value, and be masked afterwards.
        self._data: bytes = bytes(reply.read(self._size)) + bytes(16)
        self._at = 0
        self.starts: list[int] = []
        self._other_sizes: dict[int, int] = {}

    def take(self, size: int) -> bytes:
        start, self._at = self._at, self._at + size
        if self._at > self._size:
            raise ValueError("the reply ends early")
        return self._data[start : self._at]

    def integer(self) -> int:
        return int(_INT.unpack(self.take(4))[0])

    def status_and_bytes(self) -> tuple[int, bytes]:
        status, length = _TWO_INTS.unpack(self.take(8))
        return status, self.take(length) if length > 0 else b""

    def extension_object(self) -> tuple[int, int | None]:
        """Returns the object's type, and where its body ends: None if it has none, and -1 if no length is given."""
        if self._data.startswith(_HISTORY_DATA, self._at):
            kind = ua.ObjectIds.HistoryData_Encoding_DefaultBinary
            self._at += len(_HISTORY_DATA)
        else:
            rest = Buffer(self._data, self._at)
            kind = nodeid_from_binary(rest).Identifier
            self._at = rest.cur_pos
        length = self.integer() if self.take(1) != b"\0" else 0
        return kind, None if length == 0 else -1 if length < 0 else self._at + length

    def leave(self, end: int) -> None:
        """Moves to the end of an extension object, and checks that nothing was read beyond it."""
        if self._at > (self._size if end < 0 else min(end, self._size)) or end > self._size:
            raise ValueError("a value runs past the end of its part of the reply")
        self._at = max(self._at, end)

    def walk(self, count: int, prefix: int) -> None:
        """Notes where each of the next `count` values begins. Each has `prefix` bytes before it."""
        data, at, note = self._data, self._at + prefix, self.starts.append
        size = _SIZES[data[at]][data[at + 1]] if count > 0 else 0
        if size:
            # Most often all are alike, which two strided slices show.
            step, stop = size + prefix, at + count * (size + prefix)
            if data[at:stop:step].count(data[at]) == data[at + 1 : stop : step].count(data[at + 1]) == count:
                self.starts.extend(range(at, stop, step))
                self._at = stop - prefix
                return
        for _ in range(count):
            note(at)
            at += (_SIZES[data[at]][data[at + 1]] or self._other_size(at)) + prefix
        self._at = at - prefix

    def _other_size(self, at: int) -> int:
        rest = Buffer(self._data, at + 1)
        variant_from_binary(rest)
        self._other_sizes[len(self.starts) - 1] = size = int(rest.cur_pos - at - 1)
        return 1 + size + _TAIL_SIZES[self._data[at]]

    def gather(self, dtype: str, places: Ints) -> NDArray[np.generic]:
        """Returns the numbers of one type that begin at these bytes."""
        count = len(self._data) - np.dtype(dtype).itemsize + 1
        at_every_byte: NDArray[np.generic] = np.ndarray((count,), dtype, self._data, strides=(1,))
        return at_every_byte[places]

    def values(self) -> Values:
        """Returns all the values that were noted, as columns."""
        starts = np.array(self.starts, np.int64)
        masks = self.gather("u1", starts).astype(np.uint8)
        has = {bit: masks & bit != 0 for bit in (_VALUE, *_FIELD_SIZES)}
        kinds = np.where(has[_VALUE], self.gather("u1", starts + 1), 0)
        numbers = np.full(len(starts), np.nan)
        sizes = has[_VALUE].astype(np.int64)
        for kind in _NUMBERS.keys() & np.flatnonzero(np.bincount(kinds)).tolist():
            these = kinds == kind
            found = self.gather(_NUMBERS[kind], starts[these] + 2)
            with np.errstate(invalid="ignore"):
                numbers[these] = found != 0 if kind == 1 else found
            sizes[these] = _VARIANT_SIZES[kind]
        sizes[list(self._other_sizes)] = list(self._other_sizes.values())

        at = starts + 1 + sizes
        status = self._field("<u4", at, has[_STATUS])
        source = self._field("<i8", at, has[_SOURCE_TIME]), self._field("<u2", at, has[_SOURCE_PICO])
        server = self._field("<i8", at, has[_SERVER_TIME]), self._field("<u2", at, has[_SERVER_PICO])
        ticks, picoseconds = (np.where(source[0] > 0, *pair) for pair in zip(source, server, strict=True))
        # The picoseconds field counts tens of them.
        times = np.clip(ticks - _TICKS_AT_1970, -_MOST_TICKS, _MOST_TICKS) * 100 + picoseconds // 100
        # The top two bits of a status are 0 for good, 1 for uncertain, and 2 or 3 for bad.
        quality = np.where(np.isfinite(numbers), np.minimum(status >> 30, BAD), BAD).astype(np.uint8)
        return Values(
            Samples(np.where(ticks > 0, times, NO_TIME), numbers, quality), status.astype(np.uint32)
        )

    def _field(self, dtype: str, at: Ints, present: Bools) -> Ints:
        """Returns an optional field of each value, 0 where it is absent, and moves `at` past it."""
        if not present.any():
            return np.zeros(len(at), np.int64)
        found = self.gather(dtype, at).astype(np.int64) * present
        at += present * np.dtype(dtype).itemsize
        return found
