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
    from streamavg.cli.printing import print_withheld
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
    print_withheld(model, changes)
    if changes:
        print("See each with `streamavg query --revisions --period unit`.")
