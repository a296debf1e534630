"""The command `streamavg compute`."""

from streamavg.cli import options


def compute(
    model_file: options.ModelArgument,
    start: options.FromOption = None,
    end: options.ToOption = None,
    period: options.PeriodOption = "hour",
    variables: options.VariablesOption = None,
    form: options.RowFormatOption = None,
    layout: options.LayoutOption = "long",
    output: options.OutputOption = None,
) -> None:
    """Read the sources and print results. Nothing is stored."""
    import asyncio

    from streamavg.cli.console import progress_bar
    from streamavg.cli.row_output import RowOutput
    from streamavg.engine.computation import computation
    from streamavg.engine.rows import FIELDS

    row_output = RowOutput(form, layout, output)
    model = options.load(model_file)
    period = model.chosen_period(period)
    names, bounds = model.chosen(variables), options.bounds(model, start, end)

    async def write_rows() -> None:
        with row_output.opened(
            model, [model.reported[name] for name in names], period, list(FIELDS)
        ) as write:
            async with computation(model, names, *bounds, period=period) as work:
                with progress_bar("computing") as progress:
                    async for rows in work.rows(period, progress):
                        write(rows)

    asyncio.run(write_rows())
