"""Moves the lock, and says in the audit trail who did."""

import time

from streamavg.core.times import format_instant
from streamavg.recompute.lock import lock
from streamavg.service.restoring import notice_restore
from streamavg.store.store import Store
from streamavg.store.upkeep import audit_trail
from streamavg.store.upkeep.audit_trail import Action
from streamavg.store.upkeep.locking import locked_to


def move_lock(store: Store, end: int, reopen: bool = False, reason: str = "", now: int | None = None) -> None:
    """Freezes the results before `end`. Only with `reopen` may that be earlier than the lock was."""
    now, zone = now or time.time_ns(), store.model.calendar.zone
    notice_restore(store, now)
    before = locked_to(store) or 0
    action: Action = "reopened" if end < before else "locked"
    details = f"{format_instant(end, zone)} to {format_instant(before, zone)}"
    if action == "locked":
        details = f"up to {format_instant(end, zone)}"
    details += f": {reason}" if reason else ""
    lock(store, end, reopen, also=lambda db: audit_trail.record(db, store.model, action, details, now))
