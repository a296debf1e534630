"""The command `streamavg check`."""

from typing import Annotated

import typer

from streamavg.cli import options


def check(
    model_file: options.ModelArgument,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also reach every source and resolve every address.")
    ] = False,
) -> None:
    """Validate a model, and report all of its mistakes."""
    from streamavg.engine.data_warnings import warn_of_model

    model = options.load(model_file)
    warn_of_model(model, list(model.tags))
    if connect:
        import asyncio

        from streamavg.engine.check_sources import check_sources

        asyncio.run(check_sources(model))
    counts = {"tag": model.tags, "variable": model.quantities.keys() - model.tags.keys()}
    contents = ", ".join(f"{len(found)} {noun}{'s' * (len(found) != 1)}" for noun, found in counts.items())
    reached = "; every source and address was reached" * connect
    print(f"{model_file} is valid: {contents}{reached}. Fingerprint {model.fingerprint}.")
