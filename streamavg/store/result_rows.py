"""Reads the table of results."""

import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import msgpack
from sqlalchemy import func, select

from streamavg.engine.rows import FIELDS, Row
from streamavg.store.connection import AnySelect, Transaction
from streamavg.store.record_format import DamagedError, unsealed
from streamavg.store.schema import CURRENT, results
from streamavg.store.stored_summaries import Span

STORED_FIELDS = (*FIELDS, "revision", "provisional")

Key = tuple[str, int]

c = results.c


class Stored(NamedTuple):
    span: Span
    sequence: int
    revision: int
    model: str


def in_range(query: AnySelect, period: str, start: int, end: int, *statuses: str) -> AnySelect:
    """Of the rows of a period that begin in [start, end)."""
    return query.where(
        c.period == period, c.status.in_(statuses or (CURRENT,)), c.start >= start, c.start < end
    )


def stored_spans(
    db: Transaction, names: Iterable[str], period: str, start: int, end: int, status: str = CURRENT
) -> dict[Key, Stored]:
    """By variable and start, and in that order."""
    of_span = (c.variable, c.start, c.end, c.covered, c.layout, c.summary, c.alternatives, c.reason)
    query = in_range(select(*of_span, c.sequence, c.revision, c.model), period, start, end, status)
    return {
        row[:2]: Stored(Span._make((*row[:4], db.layout(row[4]), unsealed(row[5]), *row[6:8])), *row[8:])
        for row in db.select_among(query.order_by(c.variable, c.start), c.variable, names)
    }


def frontiers(db: Transaction, names: Iterable[str]) -> dict[str, int]:
    """The end of the latest interval of each quantity that has any."""
    query = (
        select(c.variable, func.max(c.covered))
        .where(c.period == "year", c.status == CURRENT)
        .group_by(c.variable)
    )
    return {name: covered for name, covered in db.select_among(query, c.variable, names)}  # noqa: C416


def select_rows(*more: str) -> AnySelect:
    return select(*(c[name] for name in (*STORED_FIELDS, "checksum", *more)))


def checked(found: Sequence[Any], *more: str) -> Row:
    """A row of `select_rows`, with times as instants."""
    count = len(STORED_FIELDS)
    if row_checksum(tuple(found[:count])) != found[count]:
        raise DamagedError
    return dict(zip((*STORED_FIELDS, *more), (*found[:count], *found[count + 1 :]), strict=True))


def row_checksum(row: tuple[Any, ...]) -> int:
    return zlib.crc32(msgpack.packb(row))
