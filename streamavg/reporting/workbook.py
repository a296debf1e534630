"""Writes the report as a workbook, in full precision. Its columns have the names of the JSON fields."""

import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import xlsxwriter

from streamavg.reporting.report import Report
from streamavg.reporting.wording import findings

_WIDEST = 500
# Users' text stays text.
_OPTIONS = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}


def report_workbook(report: Report) -> bytes:
    """Returns the bytes of the .xlsx file."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, _OPTIONS) as book:
        bold = book.add_format({"bold": True})
        for name, rows in _sheets(report).items():
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, list(rows[0]) if rows else ["none"], bold)
            for index, row in enumerate(rows, 1):
                sheet.write_row(
                    index, 0, [", ".join(x) if isinstance(x, list | tuple) else x for x in row.values()]
                )
            sheet.freeze_panes(1, 1)
            sheet.autofit(_WIDEST)
    return buffer.getvalue()


def _sheets(report: Report) -> dict[str, Sequence[Mapping[str, Any]]]:
    """Returns the rows of each sheet, by the sheet's name."""
    streams, budget = report["streams"], report["budget"]
    tables = ("streams", "months", "gaps", "changes", "readings", "warnings", "budget")
    summary = {key: value for key, value in report.items() if key not in tables} | {
        "most_helpful": budget["most_helpful"]
    }
    return {
        "Summary": [
            {"field": key, "value": value}
            for key, value in (*(("finding", text) for text in findings(report)), *_flat(summary))
        ],
        "Streams": [
            {k: v for k, v in stream.items() if k not in ("factors", "substitutes", "tier_budget")}
            for stream in streams
        ],
        "Factors": [
            {"stream": stream["name"], **factor} for stream in streams for factor in stream["factors"]
        ],
        "Tier budgets": [
            {"stream": stream["name"], **one} for stream in streams for one in stream["tier_budget"]
        ],
        "Months": [dict(_flat(month)) for month in report["months"]],
        "Budget": budget["components"],
        "Correlations": budget["correlation_terms"],
        "Gaps": report["gaps"],
        "Changes": report["changes"],
        "Substitutes": [
            {"stream": stream["name"], **one} for stream in streams for one in stream["substitutes"]
        ],
        "Readings": report["readings"],
    }


def _flat(fields: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yields the fields, with those of a nested object named `outer.inner`."""
    for key, value in fields.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", own) for inner, own in value.items())
        else:
            yield key, value
