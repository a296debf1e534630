"""Shows a verification in words, as a table, and as a drawing of the histogram against the GUM curve."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from streamavg.analysis.montecarlo.draw_statistics import CoverageInterval, Verdict
from streamavg.analysis.montecarlo.verification import FigureCheck, Verification
from streamavg.core.arrays import Floats
from streamavg.core.times import SECOND, format_duration
from streamavg.core.uncertainty.rounding import rounded_pair

PLOT_ENDINGS = (".html", ".svg")
HEADINGS = ("method", "estimate", "standard uncertainty", "95 % interval", "verdict")

# The frame of the plot within the drawing.
_LEFT, _RIGHT, _TOP, _BOTTOM = 40, 760, 70, 340


def title(verification: Verification) -> str:
    return "{variable} from {start} to {end}".format_map(verification.row)


def sections(verification: Verification) -> list[tuple[str, FigureCheck]]:
    """Returns the checks of the value and of the total that exist, each with its heading."""
    row = verification.row
    found = (("Value", row["unit"], verification.value), ("Total", row["total_unit"], verification.total))
    return [(f"{what} in {unit}" if unit else what, check) for what, unit, check in found if check]


def table(check: FigureCheck) -> list[tuple[str, ...]]:
    """Returns the lines under `HEADINGS` for one figure."""
    statistics = check.statistics
    # One more digit than is reported, as the comparison is finer than the last one.
    scale = statistics.uncertainty / 10

    def number(value: float) -> str:
        return rounded_pair(value, scale)[0]

    def span(interval: CoverageInterval) -> str:
        return " to ".join(map(number, interval))

    rows = [
        (
            name,
            number(check.estimate),
            number(verdict.uncertainty),
            span(verdict.interval),
            _in_words(verdict),
        )
        for name, verdict in (
            ("GUM, first order", check.first_order),
            ("GUM, second order", check.second_order),
        )
        if verdict
    ]
    shape = (
        f"k = {statistics.coverage_factor:.2f}, skewness {statistics.skewness:z.2f}"
        if statistics.uncertainty
        else ""
    )
    return [
        *rows,
        (
            "Monte Carlo",
            number(statistics.mean),
            number(statistics.uncertainty),
            span(statistics.interval),
            shape,
        ),
        ("  shortest interval", "", "", span(statistics.shortest_interval), ""),
    ]


def notes(verification: Verification) -> list[str]:
    """Returns the sentences that say how the draws were made, and what limits the verdict."""
    options, row = verification.options, verification.row
    lines = [f"{verification.draws:,} draws by {options.method}, seed {options.seed}."]
    if not row["complete"]:
        lines.append(f"Incomplete: {format_duration(round(row['missing_time']) * SECOND)} missing.")
    checks = [check for _, check in sections(verification)]
    if not verification.stable or any(check.first_order.digits < options.digits for check in checks):
        mend = "give more --draws" + ", or try --method qmc" * (options.method == "mc")
        lines.append(f"The draws are too few for {_digits(options.digits)}; {mend}.")
    if verification.undefined_draws:
        lines.append(
            f"{verification.undefined_draws:,} draws left the domain of a formula, and are left out."
        )
    if options.order == 2 and not all(check.second_order for check in checks):
        lines.append("There is no second-order figure: the series does not hold here.")
    return lines + [f"Approximated: {note}." for note in verification.approximations]


def write_plot(verification: Verification, path: Path) -> None:
    """Writes the drawing as SVG, or a whole page as HTML, by the ending of the path."""
    from streamavg.analysis.pages import render

    parts = [
        {"heading": heading, "rows": table(check), "drawing": _drawing(check)}
        for heading, check in sections(verification)
    ]
    template = "histogram.svg" if path.suffix.lower() == ".svg" else "verification.html"
    values = {"title": title(verification), "notes": notes(verification), "headings": HEADINGS}
    path.write_text(render("streamavg.analysis", template, parts=parts, part=parts[0], **values), "utf-8")


def _in_words(verdict: Verdict) -> str:
    word = {True: "validated", False: "NOT validated", None: "undecided"}[verdict.validated]
    return f"{word} to {_digits(verdict.digits)} (tolerance {verdict.tolerance:.1g})"


def _digits(count: int) -> str:
    return f"{count} digit{'s' * (count > 1)}"


def _drawing(check: FigureCheck) -> dict[str, Any] | None:
    """Returns the coordinates for the template, or None if the draws have no spread."""
    if check.statistics.histogram is None:
        return None
    (edges, density), verdicts = check.statistics.histogram, (check.first_order, check.second_order)
    widths = [verdict.uncertainty if verdict else 0.0 for verdict in verdicts]
    low, high = (
        min(edges[0], check.estimate - 3.5 * max(widths)),
        max(edges[-1], check.estimate + 3.5 * max(widths)),
    )
    along = np.linspace(low, high, 300)
    curves = [
        np.exp(-(((along - check.estimate) / u) ** 2) / 2) / (u * math.sqrt(2 * math.pi))
        if u
        else np.zeros(0)
        for u in widths
    ]
    # A curve that is far too narrow is cut off, so as not to flatten the histogram.
    peak = min(max(density.max(), *(curve.max(initial=0) for curve in curves)), 3 * density.max())

    def x(values: Any) -> Any:
        return (_LEFT + (np.asarray(values) - low) / (high - low) * (_RIGHT - _LEFT)).round(1).tolist()

    def points(xs: Floats, ys: Floats) -> str:
        heights = _BOTTOM - np.minimum(ys / peak, 1) * (_BOTTOM - _TOP)
        return " ".join(f"{a},{b:.1f}" for a, b in zip(x(xs), heights, strict=False))

    decade = 10 ** math.floor(math.log10((high - low) / 9))
    step = next(size * decade for size in (1, 2, 5, 10) if size * decade >= (high - low) / 9)
    ticks = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    decimals = max(0, -math.floor(math.log10(step)))
    return {
        "frame": (_LEFT, _RIGHT, _TOP, _BOTTOM),
        "bars": points(edges.repeat(2), np.pad(density.repeat(2), 1)),
        "first_order": points(along, curves[0]),
        "second_order": points(along, curves[1]),
        "drawn_ends": x(check.statistics.interval),
        "gum_ends": x(check.first_order.interval),
        "ticks": [(x(tick), f"{tick:z.{decimals}f}") for tick in ticks],
    }
