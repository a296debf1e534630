"""Says why a row has changed, from its revisions and the audit trail."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from streamavg.core.calendar import Period
from streamavg.core.times import format_instant, from_datetime
from streamavg.engine.rows import Row
from streamavg.errors import InputError
from streamavg.store.store import Store
from streamavg.store.upkeep import audit_trail
from streamavg.store.upkeep.audit_trail import AuditEntry

# A row's time is cut to this when it is spelt out.
_MICROSECOND = 1000
# The entries that begin work which writes rows with each cause.
_ACTIONS_BY_CAUSE = {
    "late or corrected data": ("started", "reloaded"),
    "backfill": ("backfilled", "forced"),
    "changed model": ("backfilled",),
    "restored": ("restored",),
    "reopened": ("reopened",),
    "correction": ("corrected", "removed a correction"),
}


@dataclass(frozen=True)
class Revision:
    """One revision of a row, with what is known of its reason."""

    row: Row
    # The entry of the command or the daemon that wrote it.
    entry: AuditEntry | None
    # The tags behind the row whose own rows were revised at the same moment.
    changed_tags: list[str]
    # The lines in which its model differs from that of the revision before, as a unified diff.
    model_changes: list[str]


def row_history(store: Store, name: str, period: Period, instant: int) -> list[Revision]:
    """Returns every revision of the row whose period holds the instant, the oldest first."""
    rows = list(store.revisions([name], period, instant, instant + 1))
    if not rows:
        time = format_instant(instant, store.model.calendar.zone)
        raise InputError(f"the store has no {period} row of {name} at {time}; check --at and --period")
    tags = (
        [tag for tag in store.model.tags_for([name]) if tag != name] if name in store.model.reported else []
    )
    tag_rows = [row for row in store.revisions(tags, period, instant, instant + 1) if row["revision"] > 1]
    trail, history = audit_trail.entries(store), list[Revision]()
    for row in rows:
        entry = _entry_of(store, trail, row)
        changed_tags = [one["variable"] for one in tag_rows if one["stored_at"] == row["stored_at"]]
        before = history[-1] if history else None
        model_changes = []
        if before and before.entry and entry and before.row["model"] != row["model"]:
            model_changes = text_changes(store, before.entry, entry)
        history.append(Revision(row, entry, list(dict.fromkeys(changed_tags)), model_changes))
    return history


def text_changes(store: Store, before: AuditEntry, after: AuditEntry) -> list[str]:
    """Returns the changed lines of the model between two entries, each group under the heading of its table."""
    old, new = (audit_trail.model_text(store, entry.text_id).splitlines() for entry in (before, after))
    lines: list[str] = []
    last_heading = None
    for kind, old_start, old_end, new_start, new_end in difflib.SequenceMatcher(None, old, new).get_opcodes():
        if kind == "equal":
            continue
        changed = [f"- {line}" for line in old[old_start:old_end] if line.strip()]
        changed += [f"+ {line}" for line in new[new_start:new_end] if line.strip()]
        heading = next((line for line in reversed(new[:new_start]) if line.startswith("[")), None)
        if changed and heading != last_heading and not changed[0].startswith(("- [", "+ [")):
            lines.append(f"  {heading}")
            last_heading = heading
        lines += changed
    return lines


def _entry_of(store: Store, trail: Sequence[AuditEntry], row: Row) -> AuditEntry | None:
    """Returns the latest entry before the row was stored that has its model, and if possible fits its cause."""
    stored_at = from_datetime(datetime.fromisoformat(row["stored_at"]))
    earlier = [one for one in trail if one.model == row["model"] and one.time < stored_at + _MICROSECOND]
    writers = [entry for entry in earlier if entry.action != "locked"]
    kind, _, text = row["cause"].partition(": ")
    fitting = [entry for entry in writers if entry.action in _ACTIONS_BY_CAUSE.get(kind, ())]
    # The cause of a correction has its text, and so has its entry after the range.
    fitting = [entry for entry in fitting if text and entry.details.partition(", ")[2] in text] or fitting
    return (fitting or writers)[-1] if writers else None
