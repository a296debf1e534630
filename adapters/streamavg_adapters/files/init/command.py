"""`streamavg init`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from streamavg.errors import InputError


def init(
    file: Annotated[
        Path, typer.Argument(help="An export (text, xlsx or Parquet), or a pattern for several.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Where to save the model. Default: standard output.")
    ] = None,
    timezone: Annotated[str, typer.Option(help="The plant's time zone, such as Europe/Berlin.")] = "UTC",
    keys: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key of the source, such as date_order=day_first."),
    ] = None,
) -> None:
    """Write a first model for an exported file."""
    from streamavg_adapters.files.init.first_model import starter_model

    if output and output.exists():
        raise InputError(f"{output} already exists; give --output another name")
    model = starter_model(file, output, timezone, keys or [])
    if output:
        with output.open("x", encoding="utf-8") as stream:
            stream.write(model)
        print(
            f"Wrote {output}. Check its units and methods, then: streamavg compute {output}", file=sys.stderr
        )
    else:
        print(model, end="")
        print("Save this with --output model.toml, then: streamavg compute model.toml", file=sys.stderr)
