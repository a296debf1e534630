"""The command `streamavg correct`."""

from typing import Annotated

import typer

from streamavg.cli import options
from streamavg.errors import InputError


def correct(
    model_file: options.ModelArgument,
    tag: Annotated[str, typer.Argument(metavar="TAG", help="The tag to correct.", show_default=False)],
    start: Annotated[
        str, typer.Option("--from", metavar="TIME", help="The start. Plant time if it has no offset.")
    ],
    end: Annotated[str, typer.Option("--to", metavar="TIME", help="The end, which is not included.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why. It is shown wherever the correction is.")],
    exclude: Annotated[
        bool, typer.Option("--exclude", help="Use no sample, so that substitutes apply.")
    ] = False,
    value: Annotated[
        float | None, typer.Option(metavar="V", help="Use this average, in the unit of the tag's results.")
    ] = None,
    factor: Annotated[float | None, typer.Option(metavar="F", help="Multiply the readings by this.")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Use the tag as the source has it again.")] = False,
    percent: Annotated[
        float | None,
        typer.Option(metavar="P", help="The standard uncertainty of --value or --factor, in percent."),
    ] = None,
    absolute: Annotated[
        float | None, typer.Option(metavar="A", help="That uncertainty in the unit of the tag's results.")
    ] = None,
    author: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who says so. Default: the login name.")
    ] = None,
) -> None:
    """Exclude, replace or scale a tag's readings in a range of time, with a reason."""
    import asyncio
    import time

    from streamavg.cli.correction_printing import print_correction
    from streamavg.core.times import format_instant
    from streamavg.engine.time_range import on_grid
    from streamavg.service.corrections.correcting import correct_tag
    from streamavg.store.upkeep.audit_trail import login_name

    numbers = {"value": value, "factor": factor, "percent": percent, "absolute": absolute}
    stated = {name: number for name, number in numbers.items() if number is not None}
    action = _action(exclude, undo, stated)
    model = options.load(model_file)
    first, last = options.bounds(model, start, end)
    assert first is not None and last is not None
    span = on_grid(model.calendar, first, last)
    row: dict[str, str | float] = {
        "from": format_instant(span[0], model.calendar.zone),
        "to": format_instant(span[1], model.calendar.zone),
        "action": action,
        "author": login_name() if author is None else author,
        "reason": reason,
        **stated,
    }
    done = asyncio.run(correct_tag(model, tag, row, time.time_ns()))
    print_correction(model, done, was_widened=span != (first, last))


def _action(exclude: bool, undo: bool, stated: dict[str, float]) -> str:
    """Returns the one action that the options name, and checks that it has an uncertainty if it needs one."""
    given = {"exclude": exclude, "value": "value" in stated, "factor": "factor" in stated, "undo": undo}
    if len(actions := [action for action, is_given in given.items() if is_given]) != 1:
        raise InputError("give exactly one of --exclude, --value, --factor and --undo")
    sizes = stated.keys() & {"percent", "absolute"}
    if len(sizes) != int(not exclude and not undo):
        raise InputError(
            f"--{actions[0]} has no uncertainty; leave out --percent and --absolute"
            if exclude or undo
            else f"give the standard uncertainty of --{actions[0]}, as either --percent P or --absolute A"
        )
    return actions[0]
