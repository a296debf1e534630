"""Warns when an analysis uses stored figures that another model has made."""

from collections.abc import Sequence

import structlog

from streamavg.store.holdings import Holdings
from streamavg.store.store import Store

log = structlog.get_logger()

_OTHER_MODEL = (
    "stored figures were made under another model than today's, and are used as they stand; "
    "`--use sources` computes afresh, and `backfill` restates those that the change bears on"
)


def warn_of_other_models(store: Store, name: str, start: int, end: int) -> None:
    """Warns if stored results of the quantity in this range were made by another model."""
    if others := Holdings(store).other_models(name, start, end):
        log.warning(_OTHER_MODEL, variable=name, stored=", ".join(others[:10]), today=store.model.fingerprint)


def warn_of_changed_model(store: Store, names: Sequence[str], start: int, end: int) -> None:
    """Warns if evaluating the stored tags today may not give the stored results."""
    holdings = Holdings(store)
    if changed := holdings.averaged_otherwise(store.model.tags_for(names), start, end):
        log.warning(_OTHER_MODEL, tags=", ".join(changed[:10]))
    elif any(holdings.other_models(name, start, end) for name in names):
        log.warning(
            "the stored results were made under another model, so `query` may differ: "
            "these figures come from the stored tags by today's formulas"
        )
