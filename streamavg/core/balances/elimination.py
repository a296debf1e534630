"""Eliminates the unmeasured streams from linear balances, by Gauss-Jordan elimination on sparse rows.

Each balance is (its measured part) + Σ coefficient × (unmeasured stream) = 0. Afterwards each row is a sum of
balances, and is one of three things:

- With no stream left, it is a *check*. These rows span the left null space of the coefficients.
- With one stream left, it gives that stream, which is *observable*.
- With several, it only ties them together. They are *unobservable*, as they lie in the right null space.
"""

from collections.abc import Mapping
from typing import NamedTuple

# A sum this small beside its terms has cancelled.
_CANCELLED = 1e-10


class Combination(NamedTuple):
    """The equation Σ factor × (measured part of a balance) + Σ coefficient × (unmeasured stream) = 0."""

    balances: dict[str, float]
    streams: dict[str, float]


def eliminated(coefficients: Mapping[str, Mapping[str, float]]) -> dict[str, Combination]:
    """Returns a row for each balance, from the coefficients of each balance's unmeasured streams."""
    rows = {
        name: Combination({name: 1.0}, {stream: factor for stream, factor in own.items() if factor})
        for name, own in coefficients.items()
    }
    with_streams = [row for row in rows.values() if row.streams]
    for pivot in with_streams:
        if not pivot.streams:
            continue
        stream = max(pivot.streams, key=lambda name: abs(pivot.streams[name]))
        for row in with_streams:
            if row is not pivot and stream in row.streams:
                factor = row.streams[stream] / pivot.streams[stream]
                _subtract(row.balances, pivot.balances, factor)
                _subtract(row.streams, pivot.streams, factor)
    return rows


def _subtract(row: dict[str, float], other: Mapping[str, float], factor: float) -> None:
    for name, coefficient in other.items():
        row[name] = row.get(name, 0.0) - factor * coefficient
        if abs(row[name]) <= _CANCELLED * abs(factor * coefficient):
            del row[name]
