"""Prints the audit trail, and the history of a row."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from streamavg.cli.console import printable
from streamavg.cli.printing import LEGEND, print_table
from streamavg.core.times import SECOND, format_instant
from streamavg.core.uncertainty.rounding import plus_minus
from streamavg.engine.rows import Row
from streamavg.model.checked_model import Model
from streamavg.service.row_history import Revision, text_changes
from streamavg.store.store import Store
from streamavg.store.upkeep import audit_trail
from streamavg.store.upkeep.audit_trail import AuditEntry

_MOST_CHANGED_LINES = 20
_STATUS_WORDS = {"current": "used now", "superseded": "replaced", "withheld": "kept out by the lock"}


def print_trail(store: Store, form: str) -> None:
    """Prints every entry, and each change of the model's text."""
    trail = audit_trail.entries(store)
    shown = [_entry_fields(store.model, entry) | {"model_changes": list[str]()} for entry in trail]
    for before, entry, fields in zip(trail, trail[1:], shown[1:], strict=False):
        if before.text_id != entry.text_id:
            fields["model_changes"] = text_changes(store, before, entry)
    if form == "json":
        print(json.dumps(shown, indent=2))
        return
    if not shown:
        print("The audit trail is empty.")
        return
    columns = ("number", "time", "actor", "action", "model", "details")
    lines = [[str(fields[column]) for column in columns] for fields in shown]
    print_table([["entry", "time", "who", "what", "model", "details"], *lines], right_aligned=[0])
    for fields in (fields for fields in shown if fields["model_changes"]):
        print(f"The model's text changed with entry {fields['number']}:")
        _print_lines(_shortened(fields["model_changes"]))


def print_row_history(model: Model, history: Sequence[Revision], form: str) -> None:
    """Prints each revision with its figures and its reason."""
    if form == "json":
        shown = [
            one.row
            | {
                "entry": one.entry and _entry_fields(model, one.entry),
                "changed_tags": one.changed_tags,
                "model_changes": one.model_changes,
            }
            for one in history
        ]
        print(json.dumps(shown, indent=2))
        return
    print(printable("{variable}, the {period} from {start} to {end}".format_map(history[0].row)))
    for before, revision, after in zip([None, *history], history, [*history[1:], None], strict=False):
        row = revision.row
        print(f"\nRevision {row['revision']} ({_STATUS_WORDS[row['status']]}), stored {row['stored_at']}")
        _print_lines([*_figures(row, before.row if before else None), *_reasons(model, revision)])
        if after and row["cause"] == "backfill" and after.row["stored_at"] == row["stored_at"]:
            _print_lines(["This was only a step on the way: the same backfill went on."])
    print(f"\n{LEGEND}")


def _figures(row: Row, before: Row | None) -> Iterator[str]:
    for figure, prefix in (("value", ""), ("total", "total_")):
        if row[figure] is not None:
            unit = row[f"{prefix}unit"] or ""
            words = (
                f"{figure}: {plus_minus(row[figure], row[f'{prefix}expanded_uncertainty'])} {unit}".rstrip()
            )
            if (
                before
                and before[figure] not in (None, row[figure])
                and (before[f"{prefix}unit"] or "") == unit
            ):
                words += f" ({row[figure] - before[figure]:+.6g})"
            yield words
    if not row["complete"]:
        yield "it is incomplete"


def _reasons(model: Model, revision: Revision) -> Iterator[str]:
    yield f"cause: {revision.row['cause']}"
    if revision.changed_tags:
        yield f"tags that changed with it: {', '.join(revision.changed_tags)}"
    if revision.entry:
        words = "written under entry {number}: {actor} {action} at {time}"
        yield words.format_map(_entry_fields(model, revision.entry))
    yield f"model: {revision.row['model']}{', with these changes:' if revision.model_changes else ''}"
    yield from (f"  {line}" for line in _shortened(revision.model_changes))


def _entry_fields(model: Model, entry: AuditEntry) -> dict[str, Any]:
    fields = entry._asdict() | {"time": format_instant(entry.time // SECOND * SECOND, model.calendar.zone)}
    del fields["text_id"]
    return fields


def _shortened(lines: Sequence[str]) -> list[str]:
    more = len(lines) - _MOST_CHANGED_LINES
    return [*lines[:_MOST_CHANGED_LINES], *([f"and {more} more lines; see --text"] if more > 0 else [])]


def _print_lines(lines: Sequence[str]) -> None:
    for line in lines:
        print(f"  {printable(line)}")
