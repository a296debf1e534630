"""Which parts of a range the store holds, and under which model they were made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sqlalchemy import func, select

from streamavg.core.times import HOUR
from streamavg.store.result_rows import c, in_range
from streamavg.store.schema import models, tag_averages
from streamavg.store.store import Store
from streamavg.store.stored_summaries import summary_layout
from streamavg.store.tag_averages import tag_layout

# The part of [start, end) that is held, from 0 to 1.
Share = Callable[[int, int], float]


@dataclass(frozen=True)
class Holdings:
    """What was stored in another unit or weighting than today's is of no use, and does not count."""

    store: Store

    def stretches(self, start: int, end: int, share: Share) -> list[tuple[int, int, bool]]:
        """The range cut into (start, end, whether it is held)."""
        calendar = self.store.model.calendar
        found: list[tuple[int, int, bool]] = []
        pending = [(start, end)]
        while pending:
            first, last = pending.pop()
            if 0 < (held := share(first, last)) < 1:
                # Where only hours are kept, a cut inside one would lose it.
                middle = calendar.floor((first + last) // 2)
                hour = calendar.period_at("hour", middle)
                middle = next((cut for cut in hour if first < cut < last), middle)
                pending += [(middle, last), (first, middle)]
            else:
                is_held = held > 0
                found.append((found.pop()[0] if found and found[-1][2] == is_held else first, last, is_held))
        return found

    def results(self, name: str) -> Share:
        basis = summary_layout(self.store.model, name).basis

        def share(start: int, end: int) -> float:
            return sum(time for own, time in self._results(name, start, end) if own == basis) / (end - start)

        return share

    def other_models(self, name: str, start: int, end: int) -> list[str]:
        """The fingerprints, besides today's, of the unit rows and of the hours that outlive theirs."""
        found: set[str] = set()
        with self.store.database.reading() as db:
            pruned_to = db.number("pruned_to")
            others = select(models).where(models.c.fingerprint != self.store.model.fingerprint)
            for made, first, last in db.connection.execute(others).all():
                query = select(c.model).where(c.variable == name, c.model == made).limit(1)
                first, last = max(start, first - HOUR), min(end, last)
                for part in (("hour", first, min(pruned_to, last)), ("unit", max(pruned_to, first), last)):
                    found.update(db.connection.scalars(in_range(query, *part)))
        return sorted(found)

    def averages(self, tags: Sequence[str]) -> Share:
        def share(start: int, end: int) -> float:
            counts = dict.fromkeys(tags, 0)
            for tag, _, count in self._averages(tags, start, end):
                counts[tag] += count
            intervals = (end - start) // self.store.model.calendar.unit_time
            return min(counts.values(), default=intervals) / intervals

        return share

    def averaged_otherwise(self, tags: Sequence[str], start: int, end: int) -> list[str]:
        """The tags that have stored averages made by other rules than today's."""
        return sorted({tag for tag, is_current, _ in self._averages(tags, start, end) if not is_current})

    def _results(self, name: str, start: int, end: int) -> list[tuple[str, int]]:
        """(basis, time covered) of the unit rows, and of the hours that outlive theirs."""
        query = select(c.layout, func.sum(c.covered - c.start)).group_by(c.layout)
        query = query.where(c.variable == name, c.covered <= end)
        with self.store.database.reading() as db:
            pruned_to = db.number("pruned_to")
            parts = (("hour", start, min(pruned_to, end)), ("unit", max(pruned_to, start), end))
            return [
                (db.layout(layout).basis, int(time))
                for part in parts
                for layout, time in db.connection.execute(in_range(query, *part)).all()
            ]

    def _averages(self, tags: Sequence[str], start: int, end: int) -> list[tuple[str, bool, int]]:
        """(tag, whether by today's rules, intervals)"""
        t, today = tag_averages.c, {tag: tag_layout(self.store.model, tag) for tag in tags}
        query = select(t.tag, t.layout, func.count()).where(t.start >= start, t.start < end)
        with self.store.database.reading() as db:
            return [
                (tag, layout == today[tag].id, count)
                for tag, layout, count in db.select_among(query.group_by(t.tag, t.layout), t.tag, tags)
                if db.layout(layout).basis == today[tag].basis
            ]
