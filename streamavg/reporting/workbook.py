"""Writes the report as a workbook, in full precision. Its columns have the names of the JSON fields."""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import xlsxwriter

from streamavg.reporting.report import Report
from streamavg.reporting.wording import factors_of, findings

# The widths of columns, in characters. Longer text is wrapped.
_NARROWEST, _WIDEST, _WIDEST_OF_SUMMARY = 10, 50, 90
_WIDTH_OF_A_NUMBER = 16
_POINTS_PER_LINE = 15
# These lists of the report have a sheet each, after the sheets of version 0.1.0.
_LATER_SHEETS = {
    "Doubts": "doubts",
    "Corrections": "corrections",
    "Changes": "changes",
    "Memo items": "memo_items",
    "Transfers": "transfers",
    "Corroborations": "corroborations",
    "Products": "products",
    "Suppliers": "suppliers",
    "Plans": "plans",
    "Deviations": "deviations",
}
# The units and meanings of the summary's fields, where the name does not tell.
_MEANINGS = {
    "total": "t of fossil CO₂(e)",
    "total_rounded": "t of fossil CO₂(e), the figure to file",
    "expanded_uncertainty": "t, for 95.45 % coverage",
    "by_gas": "t of CO₂(e)",
    "rounded_by_gas": "t of CO₂(e)",
    "tonnes_by_gas": "t of the gas itself",
    "biomass": "t of zero-rated CO₂, not in the total",
    "on_substitutes": "t that depend on substitutes; see Gaps",
    "filled_by_mean": "t of time that was filled with a mean",
    "total_in_rows": "t in the rows of emissions.total",
    "yearly_before_transfers": "t a year, for category and classes",
    "class_limits": "t a year",
    "fall_back": "the limit of Article 22",
    "heading_lacks": "what Annex X asks for and the model lacks",
    "no_stated_uncertainty": "inputs that every uncertainty takes as exact",
    "built_in_rules_for": "what the rules file lacks",
}
# Users' text stays text.
_OPTIONS = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}


def report_workbook(report: Report) -> bytes:
    """Returns the bytes of the .xlsx file."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, _OPTIONS) as book:
        book.set_properties({"title": f"CO₂ report: {report['installation']}"})
        for name, rows in _sheets(report).items():
            _write_sheet(book, name, rows)
    return buffer.getvalue()


def _write_sheet(book: Any, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Writes a table with a fixed heading, in columns that show all of their text."""
    sheet, is_summary = book.add_worksheet(name), name == "Summary"
    headings = list(rows[0]) if rows else ["none"]
    cells = [[", ".join(x) if isinstance(x, list | tuple) else x for x in row.values()] for row in rows]
    body = book.add_format({"valign": "top", "text_wrap": True} | ({"align": "left"} if is_summary else {}))
    widths = [
        min(max(_NARROWEST, *map(_length, column)) + 3, _WIDEST_OF_SUMMARY if is_summary else _WIDEST)
        for column in zip(headings, *cells, strict=True)
    ]
    for index, width in enumerate(widths):
        sheet.set_column(index, index, width)
    sheet.write_row(0, 0, headings, book.add_format({"bold": True, "bg_color": "#edf0f4", "bottom": 1}))
    for index, row in enumerate(cells, 1):
        # write_row would drop the rest of a row after a text that is too long for a cell.
        for column, cell in enumerate(row):
            sheet.write(index, column, cell, body)
        lines = max(math.ceil(_length(cell) / width) for cell, width in zip(row, widths, strict=True))
        if lines > 1:
            sheet.set_row(index, lines * _POINTS_PER_LINE)
    if rows:
        sheet.autofilter(0, 0, len(rows), len(headings) - 1)
    sheet.freeze_panes(1, 1)
    sheet.set_landscape()
    sheet.repeat_rows(0)
    sheet.repeat_columns(0)
    if is_summary:
        sheet.fit_to_pages(1, 0)


def _length(cell: Any) -> int:
    return _WIDTH_OF_A_NUMBER if isinstance(cell, float) else len(str(cell))


def _sheets(report: Report) -> dict[str, Sequence[Mapping[str, Any]]]:
    """Returns the rows of each sheet, by the sheet's name."""
    streams, budget = report["streams"], report["budget"]
    tables = ("streams", "months", "gaps", "readings", "warnings", "budget", *_LATER_SHEETS.values())
    summary = {key: value for key, value in report.items() if key not in tables} | {
        "most_helpful": budget["most_helpful"]
    }
    return {
        "Summary": [
            {"field": key, "value": value, "meaning": _MEANINGS.get(key.partition(".")[0])}
            for key, value in (*(("finding", text) for text in findings(report)), *_flat(summary))
        ],
        "Streams": [
            {
                k: v
                for k, v in stream.items()
                if k not in ("factors", "substitutes", "tier_budget", "improvements")
            }
            for stream in streams
        ],
        "Factors": factors_of(report),
        "Tier budgets": [
            {"stream": stream["name"], **one} for stream in streams for one in stream["tier_budget"]
        ],
        "Months": [dict(_flat(month)) for month in report["months"]],
        "Budget": budget["components"],
        "Correlations": budget["correlation_terms"],
        "Gaps": report["gaps"],
        "Substitutes": [
            {"stream": stream["name"], **one} for stream in streams for one in stream["substitutes"]
        ],
        "Readings": report["readings"],
        "Improvements": [
            {"stream": stream["name"], **one} for stream in streams for one in stream["improvements"] or ()
        ],
        **{name: report[key] for name, key in _LATER_SHEETS.items()},
    }


def _flat(fields: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yields the fields, with those of a nested object named `outer.inner`."""
    for key, value in fields.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", own) for inner, own in value.items())
        else:
            yield key, value
