"""Writes the table of results, and decides what is a revision."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import select

from streamavg.engine.rows import FIELDS
from streamavg.model.checked_model import Model
from streamavg.store.connection import Transaction
from streamavg.store.record_format import sealed
from streamavg.store.result_rows import (
    Key,
    Stored,
    c,
    checked,
    row_checksum,
    select_rows,
    stored_spans,
)
from streamavg.store.schema import CURRENT, SUPERSEDED, WITHHELD, models, results
from streamavg.store.stored_summaries import Span, field_values

# The same figures, reached by joining in another order, differ by less than this.
_ROUNDING = 1e-11
_VALUE = list(FIELDS).index("value")


@dataclass
class ResultWriter:
    db: Transaction
    model: Model
    now: int
    # Why rows that were there have changed.
    cause: str
    revised: int = 0
    withheld: int = 0

    def write(
        self, period: str, spans: Sequence[Span], old: Mapping[Key, Stored], grown: Iterable[Key] = ()
    ) -> list[Span]:
        """Stores and returns those that differ. A period that has only `grown` keeps its revision."""
        fingerprint, grown = self.model.fingerprint, set(grown)
        # A row that today's model gives again is today's model's, though that is no revision.
        before = (old.get(span[:2]) for span in spans)
        of_other_models = {was.sequence for was in before if was and was.model != fingerprint}
        if period == "unit" and spans:
            self._note_model(min(span.start for span in spans), max(span.end for span in spans))
        spans = _differing(spans, old)
        rivals = self._rows_of([old[span[:2]] for span in spans if span[:2] in old and span[:2] not in grown])
        new, replaced, superseded, refreshed = [], [], [], []
        for span, fields in zip(spans, field_values(self.model, period, spans), strict=True):
            was = old.get(span[:2])
            if was is None:
                new.append((span, fields, 1, "first computed"))
            elif span[:2] in grown:
                replaced.append((was.sequence,))
                new.append(
                    (span, fields, was.revision, "first computed" if was.revision == 1 else "continued")
                )
            elif was.span.covered == span.covered and _same_fields(rivals[was.sequence], fields):
                refreshed.append((self.db.layout_id(span.layout), sealed(span.record), was.sequence))
            else:
                superseded.append((SUPERSEDED, was.sequence))
                new.append((span, fields, was.revision + 1, self.cause))
        self.db.many("DELETE FROM results WHERE sequence = ?", replaced)
        self.db.many("UPDATE results SET status = ?, summary = NULL WHERE sequence = ?", superseded)
        self.db.many("UPDATE results SET layout = ?, summary = ? WHERE sequence = ?", refreshed)
        confirmed = of_other_models - {sequence for _, sequence in superseded}
        self.db.many("UPDATE results SET model = ? WHERE sequence = ?", [(fingerprint, s) for s in confirmed])
        self._insert(new, CURRENT)
        self.revised += len(superseded)
        return spans

    def withhold(self, spans: Sequence[Span], old: Mapping[Key, Stored]) -> None:
        """Lists the unit intervals that would change, in place of what was listed for them before."""
        start, end = min(span.start for span in spans), max(span.end for span in spans)
        listed = stored_spans(self.db, {span.variable for span in spans}, "unit", start, end, WITHHELD)
        spans = _differing(spans, listed)
        self.db.many(
            "DELETE FROM results WHERE sequence = ?",
            [(listed[s[:2]].sequence,) for s in spans if s[:2] in listed],
        )
        spans = _differing(spans, old)
        rivals = self._rows_of([old[span[:2]] for span in spans if span[:2] in old])
        new = [
            (span, fields, was.revision + 1 if was else 1, self.cause)
            for span, fields in zip(spans, field_values(self.model, "unit", spans), strict=True)
            if not (was := old.get(span[:2])) or not _same_fields(rivals[was.sequence], fields)
        ]
        self._insert(new, WITHHELD)
        self.withheld += len(new)

    def _note_model(self, start: int, end: int) -> None:
        known = select(models.c.start, models.c.end).where(models.c.fingerprint == self.model.fingerprint)
        first, last = self.db.connection.execute(known).first() or (start, end)
        self.db.put(models, [(self.model.fingerprint, min(start, first), max(end, last))])

    def _rows_of(self, stored: Sequence[Stored]) -> dict[int, Iterable[Any]]:
        found = self.db.select_among(select_rows("sequence"), c.sequence, [one.sequence for one in stored])
        return {row[-1]: list(checked(row, "sequence").values())[: len(FIELDS)] for row in found}

    def _insert(self, new: Sequence[tuple[Span, tuple[Any, ...], int, str]], status: str) -> None:
        if not new:
            return
        last = self.db.number("sequence")

        def rows() -> Iterator[tuple[Any, ...]]:
            in_time = sorted(new, key=lambda item: item[0].start)
            for sequence, (span, fields, revision, cause) in enumerate(in_time, last + 1):
                row = (*fields, revision, span.covered < span.end)
                origin = (status, self.now, cause, self.model.fingerprint)
                yield (
                    sequence,
                    *row,
                    row_checksum(row),
                    *origin,
                    span.covered,
                    self.db.layout_id(span.layout),
                    sealed(span.record),
                )

        self.db.put(results, list(rows()), replace=False)
        self.db.set_fact("sequence", last + len(new))


def _differing(spans: Sequence[Span], old: Mapping[Key, Stored]) -> list[Span]:
    return [span for span in spans if (was := old.get(span[:2])) is None or not _same_span(was.span, span)]


def _same_span(a: Span, b: Span) -> bool:
    return a.record == b.record and a.layout.id == b.layout.id and a._replace(layout=b.layout) == b


def _same_fields(old: Iterable[Any], new: Sequence[Any]) -> bool:
    floor = 1e-3 * _ROUNDING * abs(new[_VALUE] or 0)
    return all(
        a == b
        or (
            isinstance(a, float)
            and isinstance(b, float)
            and math.isclose(a, b, rel_tol=_ROUNDING, abs_tol=floor)
        )
        for a, b in zip(old, new, strict=True)
    )
