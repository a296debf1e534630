"""The stored averages of tags, from which every variable can be computed again."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from sqlalchemy import select

from streamavg.core.arrays import Bools, Ints
from streamavg.core.averages import Averages, Kind
from streamavg.core.averaging.tag_rules import TagRules
from streamavg.engine.tag_averager import TagBlock
from streamavg.engine.totalisation_days import intervals_of, spread_over_days
from streamavg.model.checked_model import Model
from streamavg.store.connection import Transaction
from streamavg.store.layouts import Layout, layout_of
from streamavg.store.record_format import PRESENCE_BYTES, sealed, tag_averages_of, tag_records, unsealed
from streamavg.store.rules_digest import rules_digest
from streamavg.store.schema import tag_averages

Interval = tuple[Layout, bytes]


@dataclass
class TagInputs:
    """Tags' averages on one block of intervals, with where each has any and where that has just changed."""

    edges: Ints
    averages: dict[str, Averages] = field(default_factory=dict)
    available: dict[str, Bools] = field(default_factory=dict)
    changed: dict[str, Bools] = field(default_factory=dict)
    # By tag, the starts of intervals that stay as stored because the source now has less of them.
    kept: dict[str, list[int]] = field(default_factory=dict)
    # Before this, what was read last takes the place of what stands, so that the changes can be listed.
    locked_to: int = 0

    def load(self, db: Transaction, model: Model, names: Iterable[str]) -> None:
        names = [name for name in names if name not in self.averages]
        for name, intervals in self._stored(db, model, names).items():
            self._decode(model, name, intervals)

    def save(
        self, db: Transaction, model: Model, block: TagBlock, now: int, on_request: bool, force: bool
    ) -> None:
        """Takes in what was read. Before a lock it is kept apart from what stands."""
        self.locked_to, pruned_to, starts = (
            db.number("locked_to"),
            db.number("pruned_to"),
            self.edges[:-1].tolist(),
        )
        written, confirmed, records = [], [], tag_records(block.averages, block.presence)
        for name, stored in self._stored(db, model, block.averages).items():
            layout, changed, is_whole = tag_layout(model, name), np.zeros(len(starts), bool), True
            read = [(layout, record) for record in records[name]]
            purged = [
                bool(old and not force and _is_purged(old, new))
                for old, new in zip(stored, read, strict=True)
            ]
            if model.tags[name].rules.totalisation:
                # What is left of a day would give all of it another estimate.
                purged = spread_over_days(model.calendar, self.edges, np.array(purged)).tolist()
            for index, (start, old, new) in enumerate(zip(starts, stored, read, strict=True)):
                has_same_rules = old is not None and old[0].id == layout.id
                if old and purged[index]:
                    self.kept.setdefault(name, []).append(start)
                    is_whole = False
                elif old and not (has_same_rules or on_request) and _same_samples(old, new):
                    # Only the model has changed, and history is restated only on request.
                    is_whole = False
                elif old and has_same_rules and old[1] == new[1]:
                    confirmed.append((now, name, start))
                else:
                    changed[index] = not (
                        old and has_same_rules and old[1][PRESENCE_BYTES:] == new[1][PRESENCE_BYTES:]
                    )
                    stored[index] = new
                    if start >= pruned_to:
                        key = withheld_key(name) if start < self.locked_to else name
                        written.append((key, start, now, db.layout_id(layout), sealed(new[1])))
            self.changed[name] = changed
            if is_whole:
                self.averages[name], self.available[name] = block.averages[name], np.ones(len(starts), bool)
            else:
                self._decode(model, name, stored)
        db.put(tag_averages, written)
        db.many("UPDATE tag_averages SET read_at = ? WHERE tag = ? AND start = ?", confirmed)

    def take_part_of(self, longer: "TagInputs") -> None:
        part = intervals_of(self.edges, longer.edges)
        for name, averages in longer.averages.items():
            self.averages[name], self.available[name] = averages.sliced(part), longer.available[name][part]

    def _decode(self, model: Model, name: str, intervals: list[Interval | None]) -> None:
        rules = model.tags[name].rules
        kind, effects = Kind.RATE if rules.is_rate else Kind.STATE, rules.effects(name)
        self.averages[name] = tag_averages_of(name, kind, intervals, effects, self.edges)
        self.available[name] = np.array([interval is not None for interval in intervals])

    def _stored(
        self, db: Transaction, model: Model, names: Iterable[str]
    ) -> dict[str, list[Interval | None]]:
        """What was stored in another unit than today's is of no use, and is left out."""
        found: dict[str, list[Interval | None]] = {name: [None] * (len(self.edges) - 1) for name in names}
        c, first, end = tag_averages.c, int(self.edges[0]), int(self.edges[-1])
        query = select(c.tag, c.start, c.layout, c.data).where(c.start >= first, c.start < end)
        for key_of in (str, withheld_key) if first < self.locked_to else (str,):
            tags = {key_of(name): name for name in found}
            for key, start, layout_id, data in db.select_among(query, c.tag, tags):
                if (layout := db.layout(layout_id)).basis == _basis(model, tags[key]):
                    found[tags[key]][(start - first) // model.calendar.unit_time] = layout, unsealed(data)
        return found


def withheld_key(name: str) -> str:
    """No tag's name has a back quote."""
    return f"`{name}"


def _basis(model: Model, name: str) -> str:
    return model.tags[name].unit or ""


def tag_layout(model: Model, name: str) -> Layout:
    rules = model.tags[name].rules
    switch = model.tags[rules.active_when.tag].rules if rules.active_when else None
    return _layout(name, _basis(model, name), rules, switch)


@lru_cache(maxsize=2**17)
def _layout(name: str, basis: str, rules: TagRules, switch: TagRules | None) -> Layout:
    return layout_of(rules.effects(name), 1, basis, rules_digest(rules, switch))


def _same_samples(old: Interval, new: Interval) -> bool:
    """By their count and checksum."""
    return struct.unpack_from("<d8xd", old[1]) == struct.unpack_from("<d8xd", new[1])


def _is_purged(old: Interval, new: Interval) -> bool:
    """Whether the source has lost samples of the interval, rather than corrected them."""
    old_count, old_heard, _, old_value = struct.unpack_from("<4d", old[1])
    count, heard, _, value = struct.unpack_from("<4d", new[1])
    if not heard and old_value == old_value and value != value:
        return True
    # The time heard depends on max_gap, so it cannot be compared across different rules.
    return bool(
        heard < old_heard if old[0].id == new[0].id else count < old_count or (old_heard and not heard)
    )
