"""Compresses a table of 8-byte numbers without loss.

Neighbours in time are alike, so each number is replaced by its difference from the one before, taken of the bits
as integers. The bytes are then grouped by column and by significance, which leaves long runs of zeros for Zstandard.
"""

import struct
import threading

import numpy as np
import zstandard

from streamavg.core.arrays import Ints

_CELL_BYTES = 8
_RECORD_COUNT = struct.Struct("<I")


class _Codec(threading.local):
    """The contexts of Zstandard are costly to make, and cannot be shared between threads."""

    def __init__(self) -> None:
        self.compress = zstandard.ZstdCompressor(level=1).compress
        self.decompress = zstandard.ZstdDecompressor().decompress


codec = _Codec()


def compressed(cells: Ints) -> bytes:
    """Returns the bytes of a table whose axes are (column, record)."""
    columns, records = cells.shape
    if records == 1:
        return compressed_singly(cells)[0]
    steps = cells.copy()
    steps[:, 1:] -= cells[:, :-1]
    # The sign goes to the lowest bit, so that a small step down has leading zeros too.
    steps = ((steps << 1) ^ (steps >> 63)).astype("<i8", copy=False)
    planes = steps.view(np.uint8).reshape(columns, records, _CELL_BYTES).transpose(0, 2, 1)
    return _RECORD_COUNT.pack(records) + codec.compress(planes.tobytes())


def compressed_singly(cells: Ints) -> list[bytes]:
    """Returns for each record of a table what `compressed` gives for it alone."""
    plain, size = cells.T.astype("<i8", copy=False).tobytes(), _CELL_BYTES * len(cells)
    head, compress = _RECORD_COUNT.pack(1), codec.compress
    return [head + compress(plain[first : first + size]) for first in range(0, len(plain), size)]


def decompressed(data: bytes) -> Ints:
    """Returns the table that `compressed` was given. It must not be changed in place."""
    (records,) = _RECORD_COUNT.unpack_from(data)
    plain = codec.decompress(data[_RECORD_COUNT.size :])
    if records == 1:
        return np.frombuffer(plain, "<i8").reshape(-1, 1)
    planes = np.frombuffer(plain, np.uint8).reshape(-1, _CELL_BYTES, records)
    steps = np.ascontiguousarray(planes.transpose(0, 2, 1)).view("<u8").reshape(-1, records)
    signed = (steps >> np.uint64(1)).view(np.int64) ^ -(steps & np.uint64(1)).view(np.int64)
    return np.cumsum(signed, axis=1)
