"""The command `streamavg backup`."""

from pathlib import Path
from typing import Annotated

import typer

from streamavg.cli import options
from streamavg.errors import InputError


def backup(
    model_file: options.ModelArgument,
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The copy to make. It must not exist.")],
    state_only: Annotated[
        bool, typer.Option("--state-only", help="Make only FILE.state, as beside a PostgreSQL store.")
    ] = False,
) -> None:
    """Copy the store to FILE, and journals and certificates to FILE.state, also while the daemon runs."""
    from streamavg.store.backup import back_up
    from streamavg.store.connection import store_url
    from streamavg.store.store import Store

    model, store_file = options.load(model_file), None
    if not state_only:
        if store_url(model).get_backend_name() != "sqlite":
            raise InputError("back up a PostgreSQL store with pg_dump, and the rest with --state-only")
        with Store(model) as store:
            store_file = store.database.file
    state_copy = back_up(store_file, model.state_folder, target)
    if store_file:
        print(
            f"Backed up the store to {target}. To restore it, stop the daemon, move away {store_file.name} "
            "with its -wal and -shm files, and put the copy in its place."
        )
    if state_copy:
        print(
            f"Backed up {model.state_folder.name} to {state_copy}. "
            "Guard it: with journals and certificates, it holds any private key."
        )
    elif state_only:
        print(f"There is no {model.state_folder}, so there was nothing to back up.")
