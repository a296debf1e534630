"""Takes newly read averages into the store, and recomputes all that they make stale, in one transaction."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import compress
from typing import NamedTuple

import numpy as np
import structlog

from streamavg.core.arrays import Bools, Ints
from streamavg.core.averages import Averages
from streamavg.core.times import format_instant
from streamavg.engine.data_warnings import listed, log_reasons
from streamavg.engine.evaluation import evaluate
from streamavg.engine.result_warnings import ResultWarnings
from streamavg.engine.tag_averager import TagBlock
from streamavg.engine.totalisation_days import spread_over_days, widened_to_days
from streamavg.model.checked_model import Model
from streamavg.store.connection import Transaction
from streamavg.store.result_rows import stored_spans
from streamavg.store.revisions import ResultWriter
from streamavg.store.rollup import roll_up
from streamavg.store.schema import positions
from streamavg.store.store import Store
from streamavg.store.stored_summaries import Span, unit_spans
from streamavg.store.tag_averages import TagInputs
from streamavg.store.yearly_substitutes import settle_substitutes, stored_substitutes

log = structlog.get_logger()


@dataclass(frozen=True)
class Update:
    block: TagBlock
    now: int
    cause: str
    # Quantities to compute again even where no tag of theirs has changed. A user's request has some.
    recompute: Collection[str] = ()
    # Whether a source that has lost samples may erase what is stored.
    force: bool = False
    # Positions that are reached with it, by (kind, name).
    positions: Mapping[tuple[str, str], int] = field(default_factory=dict)
    # Quantities that a worker has already evaluated on the block, by `spans_of`.
    prepared: Mapping[str, list[Span]] = field(default_factory=dict)


@dataclass
class Outcome:
    """Numbers of rows: unit rows written, rows of any period revised, changes listed under a lock."""

    written: int = 0
    revised: int = 0
    withheld: int = 0
    # Of tags' intervals that the source has lost, and of quantities' that lack a tag.
    kept: int = 0
    lacking: int = 0

    def add(self, other: "Outcome") -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)


class _Step(NamedTuple):
    update: Update
    inputs: TagInputs
    skipped: frozenset[str] = frozenset()
    # Whether a quantity counts as lacking a tag only if it was to be recomputed.
    only_asked: bool = False


def apply_update(store: Store, update: Update) -> Outcome:
    """Stores a block and all that follows from it, in one transaction."""
    with store.database.writing() as db:
        return _apply(db, store.model, update)


def _apply(db: Transaction, model: Model, update: Update) -> Outcome:
    db.put(positions, [(*key, position) for key, position in update.positions.items()])
    by_year, outcome = model.results_by_year, Outcome()
    if valid := model.substitutes_for(update.recompute).values():
        update = replace(update, recompute={*update.recompute, *valid})
    passes = _saved(db, model, update)
    for one in passes:
        outcome.add(_recompute(db, model, *one._replace(skipped=one.skipped | by_year)))
    if by_year:
        # What needs a yearly substitute comes after the valid intervals that give it.
        moved = settle_substitutes(db, model, update.block.edges, update.now)
        others = frozenset(model.quantities) - by_year
        for own, inputs, skipped, only_asked in passes:
            own, inputs = replace(own, prepared={}), replace(inputs, kept={})
            outcome.add(_recompute(db, model, own, inputs, skipped | others, only_asked))
        for inputs in moved:
            own = Update(TagBlock(inputs.edges), update.now, "the year's substitute moved")
            outcome.add(_recompute(db, model, own, inputs, others, only_asked=True))
    return outcome


def _saved(db: Transaction, model: Model, update: Update) -> list[_Step]:
    """Stores the tags, and says what is then to be recomputed."""

    def saved(block: TagBlock) -> TagInputs:
        inputs = TagInputs(block.edges)
        inputs.save(db, model, block, update.now, bool(update.recompute), update.force)
        return inputs

    block, by_day = update.block, model.results_by_day
    span = widened_to_days(model.calendar, block.start, block.end, update.now) if model.tags_by_day else None
    if span is None or span == (block.start, block.end):
        return [_Step(update, saved(block))]
    # What needs whole days is done on those, and the rest on the block. All tags go in first, to revise once.
    days = block.days or TagBlock(model.calendar.edges(*span))
    of_days = saved(days)
    of_block = saved(
        replace(block, averages={n: a for n, a in block.averages.items() if n not in days.averages})
    )
    of_block.take_part_of(of_days)
    for_days = replace(update, block=days, recompute=by_day.intersection(update.recompute), prepared={})
    return [_Step(for_days, of_days, only_asked=True), _Step(update, of_block, by_day)]


def _recompute(
    db: Transaction,
    model: Model,
    update: Update,
    inputs: TagInputs,
    skipped: Collection[str],
    only_asked: bool,
) -> Outcome:
    block, edges = update.block, update.block.edges
    stale = {
        name: spread_over_days(model.calendar, edges, where) if name in model.results_by_day else where
        for name, where in _stale(model, inputs.changed, set(update.recompute), len(edges) - 1).items()
        if name not in skipped
    }
    inputs.load(db, model, model.tags_for(stale))
    # A quantity waits for all of its tags: one that has not been read is not one without data.
    ready = {
        name: reduce(np.logical_and, (inputs.available[t] for t in model.tags_of[name]), where)
        for name, where in stale.items()
    }
    lacking = sum(
        int((stale[name] & ~where).sum())
        for name, where in ready.items()
        if not only_asked or name in update.recompute
    )
    # An hour whose unit rows are no longer kept is final.
    is_kept = edges[:-1] >= db.number("pruned_to")
    ready = {name: where & is_kept for name, where in ready.items() if (where & is_kept).any()}

    # What was prepared holds only where the store has taken the averages as they were read.
    as_read = {name for name, averages in block.averages.items() if inputs.averages[name] is averages}
    computed = {
        name: update.prepared[name]
        for name in ready
        if name in update.prepared and model.tags_of[name] <= as_read
    }
    rest = [name for name in ready if name not in computed]
    given = inputs.averages | stored_substitutes(db, model, rest, edges)
    computed |= spans_of(model, rest, given, edges, inputs.available)
    spans = [span for name, where in ready.items() for span in compress(computed[name], where)]
    log_reasons(model, ((span.variable, span.start, span.reason) for span in spans if span.reason))
    writer = ResultWriter(db, model, update.now, update.cause)
    old, locked_to = stored_spans(db, ready, "unit", block.start, block.end), db.number("locked_to")
    if locked := [span for span in spans if span.start < locked_to]:
        writer.withhold(locked, old)
    if changed := writer.write("unit", [span for span in spans if span.start >= locked_to], old):
        roll_up(writer, changed)

    outcome = Outcome(
        len(changed), writer.revised, writer.withheld, sum(map(len, inputs.kept.values())), lacking
    )
    _log(model, inputs, outcome)
    return outcome


def spans_of(
    model: Model,
    names: Collection[str],
    tags: Mapping[str, Averages],
    edges: Ints,
    available: Mapping[str, Bools] | None = None,
) -> dict[str, list[Span]]:
    known = evaluate(model, names, tags, edges, available)
    hours = model.calendar.boundaries("hour", int(edges[0]), int(edges[-1]))
    ResultWarnings(model).observe_formulas(known, edges, hours)
    return unit_spans(model, names, known, edges)


def _stale(model: Model, changed: Mapping[str, Bools], recompute: set[str], count: int) -> dict[str, Bools]:
    changed = {name: where for name, where in changed.items() if where.any()}
    stale = {}
    for name, tags in model.tags_of.items():
        if name in recompute:
            stale[name] = np.ones(count, bool)
        # One that is made of constants alone keeps step with the rest.
        elif causes := [changed[tag] for tag in tags or changed if tag in changed]:
            stale[name] = reduce(np.logical_or, causes)
    return stale


def _log(model: Model, inputs: TagInputs, outcome: Outcome) -> None:
    zone = model.calendar.zone
    if inputs.kept:
        log.warning(
            "the source no longer has all the samples that it had, so stored results stay; "
            "`backfill --force` replaces them",
            tags=listed(inputs.kept),
            first=format_instant(min(starts[0] for starts in inputs.kept.values()), zone),
            intervals=outcome.kept,
        )
    if outcome.withheld:
        log.warning(
            "changes to locked results were listed, not applied; see `streamavg lock`",
            start=format_instant(inputs.edges[0], zone),
            rows=outcome.withheld,
        )
