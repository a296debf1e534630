"""Prints what `analyze` found."""

import json
import sys
import textwrap

from streamavg.analysis.series.study import Study
from streamavg.analysis.series.verdict import as_data, grid_table, segment_table, verdict
from streamavg.cli.console import printable
from streamavg.cli.options import Format
from streamavg.cli.printing import print_table
from streamavg.engine.csv_rows import csv_lines

_WIDTH = 100


def print_study(study: Study, model_lines: list[str], form: Format) -> None:
    """As CSV, it is the correlogram."""
    if form == "json":
        print(json.dumps(as_data(study, model_lines), indent=2))
    elif form == "csv":
        data, fields = as_data(study, model_lines), ("lag", "autocorrelation", "partial_autocorrelation")
        pairs = enumerate(zip(data[fields[1]], data[fields[2]], strict=True))
        rows = (dict(zip(fields, (lag * (data["step"] or 0), *pair), strict=True)) for lag, pair in pairs)
        sys.stdout.writelines(csv_lines(rows, fields))
    else:
        for paragraph in verdict(study):
            print(textwrap.fill(printable(paragraph), _WIDTH, break_on_hyphens=False), end="\n\n")
        for table, numbers in ((segment_table(study), (1, 2, 3, 5, 6, 8)), (grid_table(study), (1, 2))):
            if table[1:]:
                print_table(table, numbers)
        print("\n".join(model_lines))
