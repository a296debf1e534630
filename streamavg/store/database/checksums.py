"""Checksums. A database does not notice a changed bit inside a value, so all that is stored carries one."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arrays import Ints
from streamavg.errors import StreamavgError

_CRC_BYTES = 4
# 2**64 over the golden ratio. Multiplying by it spreads each bit over the higher ones.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


class DamagedError(StreamavgError):
    """The data that was read is not the data that was written. The message, if there is one, says where."""


def sealed(data: bytes, key: bytes = b"") -> bytes:
    """Returns the data with a CRC-32 of itself and of the key that it is stored under."""
    return data + zlib.crc32(data, zlib.crc32(key)).to_bytes(_CRC_BYTES, "little")


def unsealed(stored: Any, key: bytes = b"") -> bytes:
    """Returns the data that `sealed` was given, or raises DamagedError."""
    if not isinstance(stored, bytes) or sealed(data := stored[:-_CRC_BYTES], key) != stored:
        raise DamagedError
    return data


def row_checksums(columns: Mapping[str, NDArray[Any]], count: int) -> Ints:
    """Returns a signed 32-bit checksum for each row of some columns of integers and floats.

    A NaN counts as an absent cell, so a column that is added to a table changes no checksum.
    """
    mixed = np.empty((len(columns), count), np.uint64)
    for bits, column in zip(mixed, columns.values(), strict=True):
        bits[:] = column.view(np.uint64)
    is_absent = np.isnan(mixed.view(float))
    is_absent[[column.dtype != float for column in columns.values()]] = False
    mixed ^= np.array([zlib.crc32(name.encode()) for name in columns], np.uint64)[:, None]
    mixed *= _MIXER
    mixed ^= mixed >> _HALF
    mixed *= _MIXER
    mixed[is_absent] = 0
    checksums: Ints = mixed.sum(axis=0).view(np.int64) >> 32
    return checksums
