"""The store as the rest of the program sees it. Calls block, and may come from any thread."""

import time
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import NamedTuple, Self

from sqlalchemy import func, select

from streamavg.core.arrays import Ints
from streamavg.core.averages import Averages
from streamavg.core.calendar import Period
from streamavg.core.ets.continuous_measurement import YearlySubstitute
from streamavg.core.periods.summary import Summary
from streamavg.core.times import format_instant
from streamavg.engine.rows import Row, with_spelt_times
from streamavg.engine.time_range import on_grid
from streamavg.errors import InputError
from streamavg.model.checked_model import Model
from streamavg.store import schema
from streamavg.store.connection import Database, Transaction
from streamavg.store.query import Query
from streamavg.store.result_rows import c, checked, frontiers, in_range, select_rows
from streamavg.store.schema import CURRENT, SUPERSEDED, WITHHELD
from streamavg.store.stored_summaries import decoded
from streamavg.store.tag_averages import TagInputs
from streamavg.store.yearly_substitutes import stored_substitute, stored_substitutes

HISTORY_FIELDS = ("status", "stored_at", "cause", "model")


class Published(NamedTuple):
    """A row as it was written, with its bounds as instants."""

    sequence: int
    start: int
    end: int
    row: Row


class StoredRange(NamedTuple):
    """What the store holds of a tag in some range."""

    intervals: int
    start: int
    end: int
    first_read_at: int
    last_read_at: int


class Store:
    def __init__(self, model: Model, create: bool = False, holder: str | None = None) -> None:
        self.model = model
        self.database = Database(model, create, holder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.database.close()

    def for_model(self, part: Model) -> Self:
        """The same store, as a part of its model sees it."""
        view = copy(self)
        view.model = part
        return view

    def rows(
        self,
        names: Sequence[str],
        period: Period,
        start: int | None = None,
        end: int | None = None,
        now: int | None = None,
    ) -> Iterator[Row]:
        """By time, then by variable. A bound that is not given is that of what is stored."""
        now = time.time_ns() if now is None else now
        with self.database.reading() as db:
            if bounds := self._bounds(db, names, period, start, end, now):
                yield from Query(db, self.model, names, *bounds, now).rows(period)

    def summary(self, name: str, start: int, end: int, now: int | None = None) -> Summary:
        """A range on the grid as one span, with all its effects."""
        with self.database.reading() as db:
            return decoded([Query(db, self.model, [name], start, end, now or time.time_ns()).span(name)])

    def revisions(
        self, names: Sequence[str], period: Period, start: int | None = None, end: int | None = None
    ) -> Iterator[Row]:
        """Every revision of the stored periods that touch a range, and the changes that a lock kept out."""
        if period == "all":
            raise InputError("only stored periods have revisions; choose another --period than all")
        calendar = self.model.calendar
        first = 0 if start is None else calendar.period_at(period, start)[0]
        query = in_range(
            select_rows(*HISTORY_FIELDS), period, first, end or 2**63 - 1, CURRENT, SUPERSEDED, WITHHELD
        )
        with self.database.reading() as db:
            for name in names:
                ordered = query.where(c.variable == name).order_by(c.start, c.revision, c.sequence)
                for found in db.connection.execute(ordered.execution_options(yield_per=1000)):
                    row = with_spelt_times(checked(found, *HISTORY_FIELDS), calendar.zone)
                    yield row | {"stored_at": format_instant(row["stored_at"], calendar.zone)}

    def latest(self, names: Sequence[str], period: Period) -> dict[str, Published]:
        """The most recent stored row of each quantity that has one."""
        latest = {}
        with self.database.reading() as db:
            by_frontier: dict[int, list[str]] = {}
            for name, frontier in frontiers(db, names).items():
                by_frontier.setdefault(frontier, []).append(name)
            for frontier, group in by_frontier.items():
                query = in_range(
                    select_rows("sequence"), period, *self.model.calendar.period_at(period, frontier - 1)
                )
                for found in db.select_among(query, c.variable, group):
                    latest[found.variable] = self._published(checked(found, "sequence"))
        return {name: latest[name] for name in names if name in latest}

    def written_after(self, sequence: int, limit: int) -> list[Published]:
        """Rows in the order of writing, every revision included. Of an open period only its latest growth is kept."""
        query = (
            select_rows("sequence").where(c.sequence > sequence, c.status != WITHHELD).order_by(c.sequence)
        )
        with self.database.reading() as db:
            return [
                self._published(checked(row, "sequence")) for row in db.connection.execute(query.limit(limit))
            ]

    def last_sequence(self) -> int:
        with self.database.reading() as db:
            return db.number("sequence")

    def extent(self, names: Sequence[str]) -> tuple[int, int] | None:
        """From the first stored interval of these quantities to the end of the last."""
        with self.database.reading() as db:
            return self._extent(db, names, "hour")

    def tag_inputs(self, tags: Sequence[str], start: int, end: int) -> TagInputs:
        """The stored averages of tags, which `engine.evaluation.evaluate` takes. Keep to `longest_block`."""
        inputs = TagInputs(self.model.calendar.edges(start, end))
        with self.database.reading() as db:
            inputs.load(db, self.model, tags)
        return inputs

    def stored_ranges(
        self, tags: Sequence[str], start: int = 0, end: int = 2**63 - 1
    ) -> dict[str, StoredRange]:
        t = schema.tag_averages.c
        last = func.max(t.start) + self.model.calendar.unit_time
        query = select(t.tag, func.count(), func.min(t.start), last, func.min(t.read_at), func.max(t.read_at))
        query = query.where(t.start >= start, t.start < end).group_by(t.tag)
        with self.database.reading() as db:
            return {name: StoredRange(*rest) for name, *rest in db.select_among(query, t.tag, tags)}

    def latest_starts_with_value(self, name: str, after: int, every: int, limit: int) -> list[int]:
        """Returns the starts of the latest unit intervals that have a value, of every `every`th on the grid."""
        query = in_range(select(c.start), "unit", after + 1, 2**63 - 1).where(
            c.variable == name,
            c.value.is_not(None),
            c.start // self.model.calendar.unit_time % min(every, 2**62) == 0,
        )
        with self.database.reading() as db:
            return sorted(db.connection.scalars(query.order_by(c.start.desc()).limit(limit)))

    def yearly_substitute(self, name: str, year: int) -> YearlySubstitute:
        """Returns the substitute that the stored rows of a year were made with."""
        with self.database.reading() as db:
            return stored_substitute(db, name, year)

    def substitutes(self, names: Sequence[str], edges: Ints) -> dict[str, Averages]:
        """Returns the yearly substitutes that these quantities need, as averages between the edges."""
        with self.database.reading() as db:
            return stored_substitutes(db, self.model, names, edges)

    def positions(self, kind: str) -> dict[str, int]:
        p = schema.positions.c
        with self.database.reading() as db:
            return {
                row.name: row.position
                for row in db.connection.execute(select(p.name, p.position).where(p.kind == kind))
            }

    def set_positions(self, reached: Mapping[tuple[str, str], int]) -> None:
        with self.database.writing() as db:
            db.put(schema.positions, [(*key, position) for key, position in reached.items()])

    def _published(self, row: Row) -> Published:
        return Published(
            row.pop("sequence"), row["start"], row["end"], with_spelt_times(row, self.model.calendar.zone)
        )

    def _extent(self, db: Transaction, names: Sequence[str], period: Period) -> tuple[int, int] | None:
        reached = frontiers(db, names)
        if not reached:
            return None
        pruned_to, firsts = db.number("pruned_to"), []
        for name in reached:
            query = select(func.min(c.start)).where(c.variable == name, c.status == CURRENT)
            first = db.connection.scalar(query.where(c.period == "hour"))
            if first >= pruned_to or period == "unit":
                first = db.connection.scalar(query.where(c.period == "unit")) or pruned_to
            firsts.append(first)
        return min(firsts), max(reached.values())

    def _bounds(
        self,
        db: Transaction,
        names: Sequence[str],
        period: Period,
        start: int | None,
        end: int | None,
        now: int,
    ) -> tuple[int, int] | None:
        calendar = self.model.calendar
        if start is None or end is None:
            extent = self._extent(db, names, period)
            if extent is None:
                return None
            start = extent[0] if start is None else start
            if end is None:
                end = extent[1]
                # A store that is up to date shows its open period whole, as it is published.
                if period != "all" and end >= calendar.floor(now - self.model.lateness) - calendar.unit_time:
                    end = calendar.period_at(period, end - 1)[1]
            if start >= end:
                return None
        return on_grid(calendar, start, end)
