"""Shows what a backfill would do, by doing it where it leaves no trace."""

import asyncio
import math
from dataclasses import dataclass, replace

from streamavg.core.calendar import Period
from streamavg.engine.rows import Row
from streamavg.service.backfill.run import Backfill
from streamavg.store.store import Store
from streamavg.store.upkeep.backup import store_file, trial_store
from streamavg.store.upkeep.locking import WithheldChanges, withheld_changes

_FIGURES = ("value", "expanded_uncertainty", "total", "total_expanded_uncertainty")
_SHOWN = (*_FIGURES, "unit", "total_unit", "complete", "out_of_date")
COMPARISON_FIELDS = (
    "variable", "start", "end", "is_changed", *(f"{field}_{when}" for when in ("before", "after") for field in _SHOWN)
)  # fmt: skip


@dataclass(frozen=True)
class DryRun:
    """The rows of a range as they are, and as a backfill would leave them."""

    # Each has the fields of `COMPARISON_FIELDS`.
    comparisons: list[Row]
    # These changes would be listed under the lock, and not applied.
    withheld: list[WithheldChanges]


def trial_of(work: Backfill, from_store: bool, period: Period) -> DryRun:
    """Does the backfill on a trial of the store, so that the lock and purged samples count as they would."""
    with trial_store(work.model) as trial:
        on_trial = replace(work, store=trial)
        start, end, _ = on_trial.from_store() if from_store else asyncio.run(on_trial.from_sources())
        # The backfill of a tag also changes what uses that tag.
        tags = set(work.model.tags_for(work.names))
        names = [name for name, own in work.model.tags_of.items() if name in work.names or own & tags]
        for network in work.model.networks.values():
            if not set(network.series).isdisjoint(names):
                names += network.results
        after, withheld = list(trial.rows(names, period, start, end)), withheld_changes(trial)
    # Opened as a file, a store in an older format is left as it is.
    with Store(work.model, file=store_file(work.model)) as store:
        before = {(row["variable"], row["start"]): row for row in store.rows(names, period, start, end)}
    return DryRun(
        [_compared(before.get((row["variable"], row["start"]), {}), row) for row in after], withheld
    )


def _compared(before: Row, after: Row) -> Row:
    # A row's revision rises only if it changes by more than rounding.
    is_changed = before.get("revision") != after["revision"] or before.get("complete") != after["complete"]
    if after["revision"] is None:
        is_changed = is_changed or any(_differ(before.get(field), after[field]) for field in _FIGURES)
    compared = {key: after[key] for key in ("variable", "start", "end")} | {"is_changed": is_changed}
    for when, row in (("before", before), ("after", after)):
        compared |= {f"{field}_{when}": row.get(field) for field in _SHOWN}
    return compared


def _differ(before: float | None, after: float | None) -> bool:
    """Compares a figure of a row that has no revision, such as a network's result for a whole range."""
    if before is None or after is None:
        return before != after
    return not math.isclose(before, after)
