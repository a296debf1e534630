"""The command `streamavg compute`."""

from streamavg.cli import options


def compute(
    model_file: options.ModelArgument,
    start: options.FromOption = None,
    end: options.ToOption = None,
    period: options.PeriodOption = "hour",
    variables: options.VariablesOption = None,
    form: options.FormatOption = "table",
) -> None:
    """Read the sources and print results. Nothing is stored."""
    import asyncio

    from streamavg.cli.console import progress_bar
    from streamavg.cli.printing import RowPrinter
    from streamavg.engine.computation import computation
    from streamavg.engine.rows import FIELDS

    model = options.load(model_file)
    printer = RowPrinter(model, form, list(FIELDS))

    async def print_rows() -> None:
        async with computation(model, model.chosen(variables), *options.bounds(model, start, end)) as work:
            with progress_bar("computing") as progress:
                async for rows in work.rows(period, progress):
                    printer.print(rows)

    asyncio.run(print_rows())
    printer.finish()
