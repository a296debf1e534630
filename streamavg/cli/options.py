"""The arguments and options that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from streamavg.errors import InputError

if TYPE_CHECKING:
    from streamavg.model.checked_model import Model
    from streamavg.store.store import Store

Format = Literal["table", "csv", "json"]
RowFormat = Literal[Format, "xlsx"]

ModelArgument = Annotated[Path, typer.Argument(metavar="MODEL", help="The model file.", show_default=False)]
FromOption = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="TIME",
        help="The start, such as 2026-01-31 or 2026-01-31T06:00. Plant time if it has no offset.",
    ),
]
ToOption = Annotated[str | None, typer.Option("--to", metavar="TIME", help="The end, which is not included.")]
PeriodOption = Annotated[
    str,
    typer.Option(
        "--period",
        metavar="NAME",
        parser=str.lower,
        help="The time that each row covers: unit, hour, day, week, month, quarter, year, all, or an own period "
        "of the model, such as shift.",
    ),
]
VariablesOption = Annotated[
    list[str] | None,
    typer.Option("--variable", metavar="NAME", help="A tag or variable; may be repeated. Default: all."),
]
FormatOption = Annotated[
    Format, typer.Option("--format", case_sensitive=False, help="How to print the result.")
]
RowFormatOption = Annotated[
    RowFormat | None,
    typer.Option("--format", case_sensitive=False, help="Default: as the file's name ends, or a table."),
]
LayoutOption = Annotated[
    Literal["long", "wide"],
    typer.Option(
        "--layout", case_sensitive=False, help="`wide` puts the variables side by side, in CSV or xlsx."
    ),
]
OutputOption = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the rows as .xlsx, .csv or .json.")
]
TableOrJsonOption = Annotated[
    Literal["table", "json"], typer.Option("--format", case_sensitive=False, help="How to print the result.")
]


def load(path: Path) -> "Model":
    """Loads the model, and sets up logs for a person to read."""
    from streamavg.cli.console import log_for_people
    from streamavg.model.loader import load_model

    log_for_people()
    return load_model(path)


def opened_store(model: "Model", create: bool = False) -> "Store":
    """Opens the model's store. If that must be brought to a new format first, the progress is shown."""
    from streamavg.cli.console import progress_bar
    from streamavg.store.store import Store

    with progress_bar("upgrading the store") as progress:
        return Store(model, create, progress=progress)


def instant(model: "Model", text: str | None, option: str) -> int | None:
    """Returns the instant that an option's text means on the plant's clock."""
    from streamavg.model.parse_time import instant_of

    try:
        return None if text is None else instant_of(text, model.calendar)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def bounds(model: "Model", start: str | None, end: str | None) -> tuple[int | None, int | None]:
    """Returns the instants of --from and --to."""
    return instant(model, start, "--from"), instant(model, end, "--to")
