"""The command `streamavg lock`."""

from typing import Annotated

import typer

from streamavg.cli import options


def lock(
    model_file: options.ModelArgument,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Freeze all results before this time.")
    ] = None,
    reopen: Annotated[bool, typer.Option("--reopen", help="Allow --to to move the lock back.")] = False,
) -> None:
    """Freeze what has been reported, and list the changes that were kept out."""
    from streamavg.cli.console import printable
    from streamavg.core.times import format_instant
    from streamavg.recompute.lock import lock as move_lock
    from streamavg.store import locking
    from streamavg.store.store import Store

    model = options.load(model_file)
    zone, until = model.calendar.zone, options.instant(model, end, "--to")
    with Store(model) as store:
        if until is not None:
            move_lock(store, model.calendar.ceiling(until), reopen)
        locked_to = locking.locked_to(store)
        print(
            f"Results before {format_instant(locked_to, zone)} are locked."
            if locked_to
            else "Nothing is locked."
        )
        changes = locking.withheld_changes(store)
    for change in changes:
        span = f"{format_instant(change.start, zone)} to {format_instant(change.end, zone)}"
        unit = model.quantities[change.variable].total_unit
        total = "" if change.total_change is None else f", and its total by {change.total_change:+.6g} {unit}"
        print(printable(f"{change.variable}: {change.intervals} interval(s) from {span} would change{total}"))
    if changes:
        print("See each with `streamavg query --revisions --period unit`.")
