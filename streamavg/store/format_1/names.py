"""Gives lasting ids to the quantities and errors that a store of format 1 knows only by their names."""

from itertools import count
from typing import Any

from streamavg.model.checked_model import Model
from streamavg.store.format_1.reading import WITHHELD_MARK, OldStore
from streamavg.store.identity.renames import Entry


def old_entries(old: OldStore, model: Model) -> list[Entry]:
    """Returns an entry for each name. Nothing is known of their keys, so only `was` can say that one was renamed."""
    layouts = [old.layout(number) for (number,) in old.db.run("SELECT id FROM layouts")]
    errors = sorted({name for one in layouts for e in one.effects for name in (e.name, *dict(e.correlated))})
    reported = _distinct(old, "results", "variable")
    tags = {key.removeprefix(WITHHELD_MARK) for key in _distinct(old, "tag_averages", "tag")}
    stored = {*reported, *tags, *(one.weight for one in layouts if one.weight)}
    known = (
        stored | model.declarations.tables.keys() | {one.was for one in model.declarations.tables.values()}
    )
    owners = {error: owner for error in errors if (owner := _owner(error, known))}
    # Rows that are written together are numbered in the order of their ids, which should be the model's.
    places = {name: place for place, name in enumerate(model.quantities)}
    names = sorted({*stored, *owners.values()}, key=lambda name: (places.get(name, len(places)), name))
    numbers = count(1)
    ids = {name: next(numbers) for name in names}
    entries = [Entry(ids[name], "quantity", name, None, False, _facts(old, name, ids)) for name in names]
    for error in errors:
        uses = [[ids[owners[error]], error.removeprefix(f"{owners[error]}.")]] if error in owners else []
        entries.append(Entry(next(numbers), "error", error, None, False, {"uses": uses}))
    return entries


def _distinct(old: OldStore, table: str, column: str) -> list[str]:
    """Steps through an index from name to name, which is quick however many rows there are."""
    names = [""]
    while name := old.db.run(f"SELECT min({column}) FROM {table} WHERE {column} > ?", names[-1])[0][0]:
        names.append(name)
    return names[1:]


def _owner(error: str, known: set[Any]) -> str | None:
    """Returns the longest known name that an error's name begins with."""
    while "." in error:
        error, _, _ = error.rpartition(".")
        if error in known:
            return error
    return None


def _facts(old: OldStore, name: str, ids: dict[str, int]) -> dict[str, Any]:
    """Returns how a quantity's latest row was reported, for the case that it has left the model."""
    query = "SELECT layout FROM results WHERE variable = ? AND period = ? ORDER BY start DESC LIMIT 1"
    for period in ("year", "unit"):
        for (number,) in old.db.run(query, name, period):
            layout = old.layout(number)
            facts = {
                "unit": layout.unit,
                "total_unit": layout.making or None,
                "weight_unit": layout.weight_unit,
            }
            return facts | {"weight": ids.get(layout.weight or ""), "returns": 0}
    return {}
