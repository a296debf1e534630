"""The command `streamavg query`."""

from typing import Annotated

import typer

from streamavg.cli import options
from streamavg.errors import InputError


def query(
    model_file: options.ModelArgument,
    start: options.FromOption = None,
    end: options.ToOption = None,
    period: options.PeriodOption = "hour",
    variables: options.VariablesOption = None,
    form: options.RowFormatOption = None,
    layout: options.LayoutOption = "long",
    output: options.OutputOption = None,
    revisions: Annotated[
        bool, typer.Option("--revisions", help="Show every revision, with its time, cause and model.")
    ] = False,
) -> None:
    """Print results from the store, also while the daemon runs."""
    from streamavg.analysis.corrections import warn_of_lag
    from streamavg.cli.row_output import RowOutput
    from streamavg.engine.network_rows import require_rows
    from streamavg.store.database.row_format import REVISION_FIELDS, STORED_FIELDS

    if revisions and layout == "wide":
        raise InputError("the wide layout has one figure for each period; leave out --revisions or --layout")
    row_output = RowOutput(form, layout, output)
    model = options.load(model_file)
    period, bounds = model.chosen_period(period), options.bounds(model, start, end)
    fields = REVISION_FIELDS if revisions else STORED_FIELDS
    with options.opened_store(model) as store:
        names = store.chosen(variables)
        require_rows(model, names, period)
        warn_of_lag(store)
        quantities = [model.quantities.get(name) or store.quantity(name) for name in names]
        with row_output.opened(model, quantities, period, fields) as write:
            write((store.revisions if revisions else store.rows)(names, period, *bounds))
