"""Loads the stored averages of tags onto a block of intervals, as today's model needs them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from streamavg.core.arrays import Bools, Ints
from streamavg.core.averages import Averages, Kind
from streamavg.core.times import SECOND
from streamavg.engine.totalisation_days import intervals_of
from streamavg.store.identity.rules import DIGESTS
from streamavg.store.layouts import RULES, START, Records
from streamavg.store.records import chunks
from streamavg.store.records.average_records import (
    IS_SUMMARY,
    average_layout,
    averages_of,
    floats,
    in_unit,
    input_arrays,
    with_marks,
)
from streamavg.store.session import Session


@dataclass
class TagInputs:
    """The averages of tags on one block of intervals. An interval that the store lacks is missing."""

    edges: Ints
    averages: dict[str, Averages] = field(default_factory=dict)
    # Where the store has each tag.
    available: dict[str, Bools] = field(default_factory=dict)
    # Only for tags with intervals that other rules made: by how much their digests differ from today's.
    other_rules: dict[str, Ints] = field(default_factory=dict)
    # The tags whose summaries follow from their stored averages throughout.
    are_summaries: set[str] = field(default_factory=set)

    def load(self, session: Session, names: Iterable[str], withheld_before: int = 0) -> None:
        """Adds the tags that are not here yet. Before a time, what a lock kept out is used if there is any."""
        wanted = [name for name in names if name not in self.averages]
        stored, withheld = stored_records(session, wanted, self.edges, withheld_before)
        for name in wanted:
            self.put(session, name, [*stored[name], *withheld[name]])

    def put(self, session: Session, name: str, parts: Sequence[Records]) -> None:
        """Adds a tag from its records, of which later ones replace earlier ones."""
        tag = session.model.tags[name]
        whole, available = on_block(session, name, parts, self.edges)
        # Correlations are applied to the stored averages, so today's count.
        today = {effect.key: effect.correlated for effect in tag.rules.effects(name)}
        effects = [
            one
            if today.get(one.key, ()) == one.correlated
            else replace(one, correlated=today.get(one.key, ()))
            for one in whole.layout.effects
        ]
        kind = Kind.RATE if tag.rules.is_rate else Kind.STATE
        self.averages[name] = with_marks(
            session, averages_of(name, kind, whole.layout, whole.cells, effects), whole
        )
        self.available[name] = available
        expected = session.catalogue.rules.of_averages(name).at(self.edges[1:])
        if (differences := (whole.cells[RULES] - expected) % DIGESTS * available).any():
            self.other_rules[name] = differences
        if whole.cells[whole.layout.places[IS_SUMMARY], available].all():
            self.are_summaries.add(name)

    def forget(self, name: str) -> None:
        """Takes a tag out, so that it is loaded again."""
        for by_tag in (self.averages, self.available, self.other_rules):
            by_tag.pop(name, None)
        self.are_summaries.discard(name)

    def take_part_of(self, longer: "TagInputs") -> None:
        """Adds the tags of a longer range, cut to these intervals."""
        part = intervals_of(self.edges, longer.edges)
        self.averages |= {name: averages.sliced(part) for name, averages in longer.averages.items()}
        self.available |= {name: where[part] for name, where in longer.available.items()}
        self.other_rules |= {name: differences[part] for name, differences in longer.other_rules.items()}
        self.are_summaries |= longer.are_summaries


def stored_records(
    session: Session, names: Sequence[str], edges: Ints, withheld_before: int
) -> tuple[dict[str, list[Records]], dict[str, list[Records]]]:
    """Returns the records of each tag on a block, and those before a time that a lock has kept out."""
    by_id, start, end = dict(zip(session.ids(names), names, strict=True)), int(edges[0]), int(edges[-1])

    def of_kind(kind: int, until: int) -> dict[str, list[Records]]:
        found: dict[str, list[Records]] = {name: [] for name in names}
        for records in chunks.load(session, kind, by_id, start, until) if names and start < until else ():
            found[by_id[records.quantity]].append(records)
        return found

    return of_kind(chunks.AVERAGES, end), of_kind(chunks.WITHHELD_AVERAGES, min(end, withheld_before))


def on_block(session: Session, name: str, parts: Sequence[Records], edges: Ints) -> tuple[Records, Bools]:
    """Returns a record for each interval in today's unit, and where one is stored in a unit that converts."""
    unit, count = session.model.tags[name].unit, len(edges) - 1
    conversions = (session.catalogue.conversion(part.layout.basis.unit, unit) for part in parts)
    usable = [in_unit(part, unit, how) for part, how in zip(parts, conversions, strict=True) if how]
    if len(usable) == 1 and usable[0].cells.shape[1] == count:
        return usable[0], np.ones(count, bool)
    effects = {effect.key: effect for part in usable for effect in part.layout.effects}
    of_input = dict.fromkeys(
        ("completeness", *(array for part in usable for array in input_arrays(part.layout)))
    )
    layout = average_layout(tuple(of_input), tuple(effects.values()), unit, ())
    cells, available = np.zeros((len(layout.columns), count), np.int64), np.zeros(count, bool)
    floats(layout, cells, "value")[:] = np.nan
    floats(layout, cells, "active_time")[:] = np.diff(edges) / SECOND
    for part in usable:
        places = edges.searchsorted(part.cells[START])
        cells[:, places], available[places] = part.in_layout(layout).cells, True
    return Records(session.id_of(name), layout, cells), available
