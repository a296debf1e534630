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
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the audit trail.")] = "",
) -> None:
    """Freeze what has been reported, and list the changes that were kept out."""
    from streamavg.cli.printing import print_withheld
    from streamavg.core.times import format_instant
    from streamavg.service.audited_lock import move_lock
    from streamavg.store.upkeep.locking import locked_to, withheld_changes

    model = options.load(model_file)
    until = options.instant(model, end, "--to")
    with options.opened_store(model) as store:
        if until is not None:
            move_lock(store, model.calendar.ceiling(until), reopen, reason)
        locked, changes = locked_to(store), withheld_changes(store)
    if locked:
        print(f"Results before {format_instant(locked, model.calendar.zone)} are locked.")
    else:
        print("Nothing is locked.")
    print_withheld(model, changes)
    if changes:
        print("See each with `streamavg query --revisions --period unit`.")
