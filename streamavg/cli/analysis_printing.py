"""Prints budgets and verifications."""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from streamavg.analysis.budget import Breakdown, Budget
from streamavg.analysis.correlation import Matrix
from streamavg.cli.console import printable
from streamavg.cli.options import Format
from streamavg.cli.printing import LEGEND, print_table
from streamavg.core.times import SECOND, format_duration
from streamavg.core.uncertainty.rounding import plus_minus, rounded_pair
from streamavg.engine.csv_rows import csv_lines

if TYPE_CHECKING:
    from streamavg.analysis.montecarlo.verification import Verification

_BUDGET_FIELDS = (
    "variable", "figure", "unit", "kind", "name", "contribution", "variance", "share", "degrees_of_freedom",
    "correlation", "distribution", "r", "complete",
)  # fmt: skip


def print_budgets(budgets: Sequence[Budget], matrices: Mapping[str, Matrix], form: Format) -> None:
    """`matrices` are the correlations of the "value" and the "total", if there are several budgets."""
    names = [budget.row["variable"] for budget in budgets]
    if form == "json":
        found = budgets[0].as_json()
        if matrices:
            found = {"variables": names, "budgets": [budget.as_json() for budget in budgets]}
            found |= {"correlation": matrices["value"], "total_correlation": matrices["total"]}
        print(json.dumps(found, indent=2))
    elif form == "csv":
        lines = (line for budget in budgets for line in _budget_lines(budget, names, matrices))
        sys.stdout.writelines(
            csv_lines((dict.fromkeys(_BUDGET_FIELDS) | line for line in lines), _BUDGET_FIELDS)
        )
    else:
        for budget in budgets:
            _print_budget(budget)
        for figure, matrix in matrices.items():
            if any(map(any, matrix)):
                print(f"Correlations of the {figure}s")
                cells = [["" if r is None else f"{r:z.3f}" for r in row] for row in matrix]
                rows = [[name, *row] for name, row in zip(names, cells, strict=True)]
                print_table([["", *names], *rows], range(1, len(names) + 1))
        print(f"{LEGEND} The rest are standard uncertainties.")


def print_verification(verification: "Verification", form: Format) -> None:
    from streamavg.analysis.montecarlo import report

    if form == "json":
        print(json.dumps(verification.as_json(), indent=2))
    elif form == "csv":
        cells: dict[str, Any] = {}
        for name, field in verification.as_json().items():
            if name.endswith("interval"):
                cells[f"{name}_low"], cells[f"{name}_high"] = field or (None, None)
            else:
                cells[name] = "; ".join(field) if isinstance(field, list) else field
        sys.stdout.writelines(csv_lines([cells], list(cells)))
    else:
        print(printable(report.title(verification)) + "\n")
        for heading, check in report.sections(verification):
            print(printable(heading))
            print_table([report.HEADINGS, *report.table(check)], (1, 2))
        print("\n".join(map(printable, report.notes(verification))))


def _figures(budget: Budget) -> Iterator[tuple[str, str, Breakdown]]:
    """Those that exist: (the figure's field, the prefix of its other fields, its breakdown)."""
    for figure, prefix, breakdown in (("value", "", budget.value), ("total", "total_", budget.total)):
        if budget.row[figure] is not None:
            yield figure, prefix, breakdown


def _budget_lines(
    budget: Budget, names: Sequence[str], matrices: Mapping[str, Matrix]
) -> Iterator[dict[str, Any]]:
    """Yields the budget as flat records, such as one for each effect and each correlation term."""
    row = budget.row
    for figure, prefix, breakdown in _figures(budget):
        lines: list[dict[str, Any]] = [
            {"kind": "effect", "variance": part.contribution**2, **part._asdict()}
            for part in breakdown.components
        ]
        lines += [
            {"kind": "correlation_term", "name": " and ".join(term.between), **term._asdict()}
            for term in breakdown.correlation_terms
        ]
        exact, dof = row[f"{prefix}uncertainty"], row[f"{prefix}degrees_of_freedom"]
        lines += [
            {"kind": "combined", "contribution": exact, "variance": exact**2, "degrees_of_freedom": dof},
            {"kind": "if_independent", "contribution": breakdown.if_independent},
            {"kind": "if_fully_correlated", "contribution": breakdown.if_fully_correlated},
        ]
        if matrices:
            others = zip(names, matrices[figure][names.index(row["variable"])], strict=True)
            lines += [{"kind": "correlation_with", "name": name, "r": r} for name, r in others]
        shared = {"variable": row["variable"], "figure": figure, "unit": row[f"{prefix}unit"]}
        yield from (shared | {"complete": row["complete"]} | line for line in lines)
    for change in budget.changes:
        text = "{name} from {from}: {change}".format_map(change) + f" ({change['reason']})" * bool(
            change["reason"]
        )
        yield {"variable": row["variable"], "kind": "change", "name": text, "complete": row["complete"]}
    for one in budget.corrections:
        text = "{tag} from {from} to {to}: {what}".format_map(one)
        text += " ({author}: {reason})".format_map(one) * bool(one["reason"])
        yield {"variable": row["variable"], "kind": "correction", "name": text, "complete": row["complete"]}


def _print_budget(budget: Budget) -> None:
    row = budget.row
    print(printable("{variable} from {start} to {end}".format_map(row)))
    if not row["complete"]:
        print(f"Incomplete: {format_duration(round(row['missing_time']) * SECOND)} missing.")
    print("It has no value then.\n" if row["value"] is None else "")
    for figure, prefix, breakdown in _figures(budget):
        exact, unit = row[f"{prefix}uncertainty"], row[f"{prefix}unit"] or ""
        size = f"{plus_minus(row[figure], row[f'{prefix}expanded_uncertainty'])} {unit}".rstrip()
        print(printable(f"{figure.capitalize()}: {size} (k = {row[f'{prefix}coverage_factor']:.2f})"))
        lines = [("effect", "contribution", "share", "dof", "correlation", "distribution")]
        lines += [
            (p.name, _size(p.contribution), f"{p.share:.1%}", _dof(p.degrees_of_freedom), p.correlation, p.distribution)
            for p in breakdown.components
        ]  # fmt: skip
        lines += [
            (" with ".join(term.between), "", f"{term.share:+.1%}", "", f"r = {term.r:g}", "")
            for term in breakdown.correlation_terms
        ]
        lines.append(("combined", _size(exact), "", _dof(row[f"{prefix}degrees_of_freedom"]), "", ""))
        shortcuts = (
            ("if every interval were independent", breakdown.if_independent),
            ("if all were fully correlated", breakdown.if_fully_correlated),
        )
        lines += [
            (name, _size(claimed), "", "", f"{claimed / exact:.2f} × combined" if exact else "", "")
            for name, claimed in shortcuts
            if claimed is not None
        ]
        print_table(lines, (1, 2, 3))
    if budget.changes:
        changes = [(one["from"], one["name"], one["change"], one["reason"] or "") for one in budget.changes]
        print_table([("change from", "of", "what", "reason"), *changes], ())
    if budget.corrections:
        keys = ("from", "to", "tag", "what", "author", "reason")
        corrections = [[one[key] for key in keys] for one in budget.corrections]
        print_table([("corrected from", *keys[1:]), *corrections], ())


def _size(uncertainty: float) -> str:
    return rounded_pair(uncertainty, uncertainty)[1]


def _dof(dof: float | None) -> str:
    return "∞" if dof is None else f"{dof:.1f}".removesuffix(".0")
