"""Compresses a table of 8-byte numbers without loss.

Many columns are a multiple of another but for rounding, as the component of a percentage is of the value. Of such a
column only the difference from that product is kept. Neighbours in time are alike too, so each number is then
replaced by its difference from the one before. All differences are taken of the bits as integers, so they are exact.
The bytes are grouped by column and by significance, which leaves long runs of zeros for Zstandard.
"""

import struct
import threading
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from streamavg.core.arrays import Ints

_CELL_BYTES = 8
# The number of records, and that of the multiples which follow.
_HEAD = struct.Struct("<II")
_MULTIPLE = np.dtype([("column", "<u4"), ("base", "<u4"), ("factor", "<f8")])
# In a shorter table, to note the multiples would take more than it saves.
_FEWEST_RECORDS_FOR_MULTIPLES = 16
# A product of two numbers in this range is a normal float, which every processor rounds alike.
_LEAST, _MOST = 1e-150, 1e150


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
    varying = np.flatnonzero((cells != cells[:, :1]).any(axis=1))
    rest = cells[varying]
    if len(multiples := _multiples(rest)):
        rest[multiples["column"]] -= _products(rest, multiples)
        multiples["column"], multiples["base"] = varying[multiples["column"]], varying[multiples["base"]]
    steps = rest.copy()
    steps[:, 1:] -= rest[:, :-1]
    planes = np.zeros((columns, _CELL_BYTES, records), np.uint8)
    # Many columns are constant, and have only zeros after their first step.
    planes[:, :, :1] = _planes(cells[:, :1])
    planes[varying] = _planes(steps)
    return _HEAD.pack(records, len(multiples)) + codec.compress(multiples.tobytes() + planes.tobytes())


def compressed_singly(cells: Ints) -> list[bytes]:
    """Returns for each record of a table what `compressed` gives for it alone."""
    plain, size = cells.T.astype("<i8", copy=False).tobytes(), _CELL_BYTES * len(cells)
    head, compress = _HEAD.pack(1, 0), codec.compress
    return [head + compress(plain[first : first + size]) for first in range(0, len(plain), size)]


def decompressed(data: bytes) -> Ints:
    """Returns the table that `compressed` was given. It must not be changed in place."""
    records, count = _HEAD.unpack_from(data)
    plain = codec.decompress(data[_HEAD.size :])
    if records == 1:
        return np.frombuffer(plain, "<i8").reshape(-1, 1)
    multiples = np.frombuffer(plain, _MULTIPLE, count)
    planes = np.frombuffer(plain, np.uint8, offset=multiples.nbytes).reshape(-1, _CELL_BYTES, records)
    steps = np.ascontiguousarray(planes.transpose(0, 2, 1)).view("<u8").reshape(-1, records)
    signed = (steps >> np.uint64(1)).view(np.int64) ^ -(steps & np.uint64(1)).view(np.int64)
    cells = np.cumsum(signed, axis=1)
    if count:
        cells[multiples["column"]] += _products(cells, multiples)
    return cells


def _planes(steps: Ints) -> NDArray[np.uint8]:
    """Returns the bytes of steps by (column, significance, record)."""
    # The sign goes to the lowest bit, so that a small step down has leading zeros too.
    unsigned = np.ascontiguousarray((steps << 1) ^ (steps >> 63), "<i8")
    return unsigned.view(np.uint8).reshape(*steps.shape, _CELL_BYTES).transpose(0, 2, 1)


def _multiples(cells: Ints) -> NDArray[Any]:
    """Finds the columns that seem to be a multiple of an earlier one, by three records. A wrong guess costs room."""
    records, found = cells.shape[1], []
    if records >= _FEWEST_RECORDS_FOR_MULTIPLES:
        probes = np.ascontiguousarray(cells[:, [0, records // 2, -1]]).view(float)
        # With these bounds, the quotient of any two probes is in range too.
        sizes = np.abs(probes)
        is_in_range = ((sizes > _LEAST**0.25) & (sizes < _MOST**0.25)).all(axis=1)
        candidates = np.flatnonzero(is_in_range & (probes != probes[:, :1]).any(axis=1))
        if len(candidates) < 2:
            return np.zeros(0, _MULTIPLE)
        with np.errstate(all="ignore"):
            courses = (probes[candidates, 1:] / probes[candidates, :1]).astype(np.float32)
        firsts = probes[:, 0].tolist()
        bases: dict[tuple[float, ...], int] = {}
        for column, course in zip(candidates.tolist(), map(tuple, courses.tolist()), strict=True):
            if course != (1, 1) and (base := bases.setdefault(course, column)) != column:
                found.append((column, base, firsts[column] / firsts[base]))
    return np.array(found, _MULTIPLE)


def _products(cells: Ints, multiples: NDArray[Any]) -> Ints:
    """Returns the bits of each base column times its factor. No base column is a multiple itself."""
    bases = np.ascontiguousarray(cells[multiples["base"]]).view(float)
    is_in_range = (np.abs(bases) > _LEAST) & (np.abs(bases) < _MOST)
    products: Ints = (np.where(is_in_range, bases, 0.0) * multiples["factor"][:, None]).view(np.int64)
    return products
