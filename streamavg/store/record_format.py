"""Summaries and tag averages as bytes: a record of little-endian 8-byte numbers for each span."""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arrays import Floats, Ints
from streamavg.core.averages import Attributes, Averages, Input, Kind
from streamavg.core.effects import Component, Effect
from streamavg.core.periods.aggregates import Aggregates
from streamavg.core.periods.summary import Summary
from streamavg.core.times import SECOND
from streamavg.core.uncertainty.propagation import SUMS_BY_CORRELATION, Errors
from streamavg.core.uncertainty.time_correlation import IndependentSums
from streamavg.engine.sample_presence import SamplePresence
from streamavg.errors import StreamavgError
from streamavg.store.layouts import Layout

PRESENCE_BYTES = 8 * len(SamplePresence._fields)


class DamagedError(StreamavgError):
    """What was read is not what was written."""


def sealed(record: bytes) -> bytes:
    """With a checksum, as a database does not notice a changed bit inside a value."""
    return record + zlib.crc32(record).to_bytes(4, "little")


def unsealed(data: bytes | None) -> bytes:
    if not isinstance(data, bytes) or zlib.crc32(data[:-4]).to_bytes(4, "little") != data[-4:]:
        raise DamagedError
    return data[:-4]


def summary_records(summary: Summary) -> list[bytes]:
    return _records(
        [summary.table, *(array for sums in summary.errors.error_sums for array in sums.arrays.values())]
    )


def summary_of(records: Sequence[bytes], layout: Layout, starts: Ints, ends: Ints) -> Summary:
    cells = _Cells(records)
    table = cells.take((len(Aggregates._fields),))
    empty = Errors.zeros(layout.effects, layout.channels, 0)
    return Summary(
        starts, ends, table, empty.rearranged(len(starts), lambda a: cells.take(a.shape[:-1], a.dtype))
    )


def tag_records(
    averages: Mapping[str, Averages], presence: Mapping[str, SamplePresence]
) -> dict[str, list[bytes]]:
    """Tags with the same arrays are packed together."""
    groups: dict[tuple[int, ...], dict[str, list[NDArray[Any]]]] = {}
    for name, own in averages.items():
        source = own.dependences[name].input
        assert source.completeness is not None
        arrays: list[NDArray[Any]] = [*presence[name], *own.attributes[1:], source.completeness]
        for component in source.components:
            arrays += [
                a for a in (component.size, component.edge_names, component.edge_sizes) if a is not None
            ]
        groups.setdefault(tuple(array.ndim for array in arrays), {})[name] = arrays
    records: dict[str, list[bytes]] = {}
    for group in groups.values():
        columns = (np.concatenate(column, axis=-1) for column in zip(*group.values(), strict=True))
        whole = _records([column * 1.0 if column.dtype == bool else column for column in columns])
        count = len(whole) // len(group)
        records |= {name: whole[index * count : (index + 1) * count] for index, name in enumerate(group)}
    return records


def tag_averages_of(
    name: str,
    kind: Kind,
    intervals: Sequence[tuple[Layout, bytes] | None],
    effects: Sequence[Effect],
    edges: Ints,
) -> Averages:
    """An interval without a record is missing. `effects` are today's, which replace their stored descriptions."""
    count = len(intervals)
    table = np.zeros((6, count))
    table[0], table[1] = np.nan, np.diff(edges) / SECOND
    by_layout: dict[Layout, dict[int, bytes]] = {}
    for index, interval in enumerate(intervals):
        if interval:
            by_layout.setdefault(interval[0], {})[index] = interval[1]
    today = {effect.key: effect for effect in effects}
    components: dict[object, Component] = {}
    for layout, records in by_layout.items():
        where, cells = list(records), _Cells(list(records.values()))
        cells.take((len(SamplePresence._fields),))
        table[:, where] = cells.take((len(table),))
        for effect in layout.effects:
            if effect.key not in components:
                components[effect.key] = _zero_component(today.get(effect.key, effect), count)
            component = components[effect.key]
            for array in (component.size, component.edge_names, component.edge_sizes):
                if array is not None:
                    array[..., where] = cells.take(array.shape[:-1], array.dtype)
    value, active_time, variance, confidence_squared, good, completeness = table
    attributes = Attributes(kind, value, active_time, variance, confidence_squared, good > 0)
    return Averages.of_input(attributes, Input(name, tuple(components.values()), completeness))


def _zero_component(effect: Effect, count: int) -> Component:
    if SUMS_BY_CORRELATION[effect.correlation] is IndependentSums:
        return Component(effect, np.zeros(count), np.zeros((4, count), np.int64), np.zeros((4, count)))
    return Component(effect, np.zeros(count))


def _records(arrays: Sequence[NDArray[Any]]) -> list[bytes]:
    """Arrays whose last axis is the span. Equal numbers give equal bytes: one NaN, and no -0."""
    count = arrays[0].shape[-1]
    canonical = (np.where(a == a, a + 0.0, np.nan).view(np.int64) if a.dtype == float else a for a in arrays)
    cells = np.concatenate([array.reshape(-1, count) for array in canonical])
    data, size = cells.T.astype("<i8", copy=False).tobytes(), 8 * len(cells)
    return [data[start : start + size] for start in range(0, len(data), size)]


class _Cells:
    """Hands out the arrays of some records, in the order in which they were written."""

    def __init__(self, records: Sequence[bytes]) -> None:
        cells = np.frombuffer(b"".join(records), "<i8").reshape(len(records), -1)
        self._cells, self._taken = np.array(cells.T, np.int64, order="C"), 0

    def take(self, shape: tuple[int, ...], dtype: Any = float) -> Floats:
        first, self._taken = self._taken, self._taken + math.prod(shape)
        array: Floats = self._cells[first : self._taken].view(dtype).reshape(*shape, self._cells.shape[1])
        return array
