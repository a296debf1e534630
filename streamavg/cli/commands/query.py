"""The command `streamavg query`."""

from typing import Annotated

import typer

from streamavg.cli import options


def query(
    model_file: options.ModelArgument,
    start: options.FromOption = None,
    end: options.ToOption = None,
    period: options.PeriodOption = "hour",
    variables: options.VariablesOption = None,
    form: options.FormatOption = "table",
    revisions: Annotated[
        bool, typer.Option("--revisions", help="Show every revision, with its time, cause and model.")
    ] = False,
) -> None:
    """Print results from the store, also while the daemon runs."""
    from streamavg.cli.printing import RowPrinter
    from streamavg.store.result_rows import STORED_FIELDS
    from streamavg.store.store import HISTORY_FIELDS

    model = options.load(model_file)
    bounds = options.bounds(model, start, end)
    printer = RowPrinter(model, form, (*STORED_FIELDS, *HISTORY_FIELDS) if revisions else STORED_FIELDS)
    with options.opened_store(model) as store:
        printer.print(
            (store.revisions if revisions else store.rows)(store.chosen(variables), period, *bounds)
        )
    printer.finish()
