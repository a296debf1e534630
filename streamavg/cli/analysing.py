"""What the commands that take a figure apart have in common."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from streamavg.errors import InputError

if TYPE_CHECKING:
    from streamavg.analysis.data import Use
    from streamavg.model.checked_model import Model

VariableArgument = Annotated[str, typer.Argument(metavar="VARIABLE", help="A tag or variable.")]
UseOption = Annotated[
    Literal["both", "store", "sources"],
    typer.Option(
        "--use", help="Where to read. `both` takes what the store holds, and the rest from the sources."
    ),
]
OwnPeriodOption = Annotated[
    str | None,
    typer.Option(
        "--period",
        metavar="NAME",
        help="Take the one shift or batch of this own period that starts in the range.",
    ),
]
LabelOption = Annotated[
    str | None, typer.Option("--label", metavar="TEXT", help="The label of that shift or batch.")
]


def narrowed(
    model: "Model",
    names: Sequence[str],
    bounds: tuple[int | None, int | None],
    period: str | None,
    label: str | None,
    use: "Use",
) -> tuple[int | None, int | None]:
    """Returns the bounds of the shift or batch that --period and --label choose, or else the given ones."""
    import asyncio

    from streamavg.analysis.labelled_range import labelled_range

    if period is None and label is None:
        return bounds
    if period is None and len(model.periods) != 1:
        raise InputError("--label needs --period, with the name of a table [periods.NAME] of the model")
    return asyncio.run(
        labelled_range(model, names, (period or next(iter(model.periods))).lower(), label, *bounds, use)
    )
