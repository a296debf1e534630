"""The command `streamavg backup`."""

from pathlib import Path
from typing import Annotated

import typer

from streamavg.cli import options


def backup(
    model_file: options.ModelArgument,
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The copy to make. It must not exist.")],
    state_only: Annotated[
        bool, typer.Option("--state-only", help="Make only FILE.state, as beside a PostgreSQL store.")
    ] = False,
) -> None:
    """Copy the store to FILE, and journals and certificates to FILE.state, also while the daemon runs."""
    from streamavg.cli.console import progress_bar
    from streamavg.store.upkeep.backup import back_up, corrections_copy

    model = options.load(model_file)
    with progress_bar("checking the copy") as progress:
        state_copy = back_up(model, target, state_only, progress)
    if not state_only:
        print(f"Backed up the store to {target}, and checked the copy. `streamavg restore` puts it back.")
    if corrections_copy(target).exists():
        print(f"Backed up {model.correction_file.path.name} to {corrections_copy(target)}.")
    if state_copy:
        print(
            f"Backed up {model.state_folder.name} to {state_copy}. "
            "Guard it: with journals and certificates, it holds any private key."
        )
    elif state_only:
        print(f"There is no {model.state_folder}, so there was no state to back up.")
