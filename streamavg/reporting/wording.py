"""Puts the report's figures and findings into words, which are the same in every format."""

import math
from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby
from typing import Any

from streamavg.model.emissions.checked import TOTAL
from streamavg.reporting.report import Report

Part = dict[str, Any]

_MOST_INPUTS = 3
_FACTORS = {"ncv": "net calorific value"}


def number(value: float | None, decimals: int = 1) -> str:
    """Writes a number with no-break spaces between thousands, which no reader takes for a decimal sign."""
    return "–" if value is None else f"{round(value, decimals) + 0:,.{decimals}f}".replace(",", "\u00a0")


def digits(value: float | None, count: int = 6) -> str:
    """Writes a number with `count` significant digits."""
    return "–" if value is None else f"{Decimal(f'{value:.{count}g}'):,f}".replace(",", "\u00a0")


def percent(value: float | None, absent: str = "not stated") -> str:
    """Writes an uncertainty in %.

    It is rounded up, so that one beyond a limit never seems to be at the limit.
    """
    return absent if value is None else f"±\u00a0{math.ceil(value * 100 * (1 - 1e-9)) / 100:.2f}\u00a0%"


def moment(text: str | None) -> str:
    """Shortens an ISO 8601 time to its date, hour and minute."""
    return "–" if text is None else text[:16].replace("T", " ")


def label(key: str) -> str:
    """Turns a key of the model into words."""
    return _FACTORS.get(key) or key.replace("fall_", "fall-").replace("_", " ")


def method(stream: Part) -> str:
    details = (stream["direction"], stream["fuel"], stream["gas"] != "CO2" and "N₂O")
    return ", ".join(label(word) for word in (stream["method"], *details) if word)


def tier(stream: Part) -> str:
    verdicts = {True: "met", False: "NOT MET", None: ""}
    return verdicts[stream["tier_met"]]


def stream_class(stream: Part) -> str:
    return label(stream["class"]) + {None: "*", True: "", False: ", OVER THE LIMIT"}[stream["class_holds"]]


def category(report: Report) -> str:
    scaled = ", scaled to a year" * report["scaled_to_a_year"]
    estimated = f" (estimated from the total{scaled})" if report["category_estimated"] else ""
    return f"{report['category']}{estimated}"


def fall_back(report: Report) -> str:
    verdict = report["fall_back"]
    outcome = {True: "met", False: "NOT MET", None: f"not shown to be met, as {verdict['remark']}"}[
        verdict["met"]
    ]
    unused = "" if verdict["applies"] else ". No stream uses the fall-back, so this is for information"
    return f"±\u00a0{verdict['limit_percent']:g}\u00a0%: {outcome}{unused}"


def gap_cause(gap: Part) -> str:
    """Says which inputs caused a gap, and how."""
    kinds = {"missing": "no data", "substituted": "no or too few data", "partly_covered": "partly covered"}
    named, others = gap["inputs"][:_MOST_INPUTS], len(gap["inputs"]) - _MOST_INPUTS
    more = f" and {others} more" if others > 0 else ""
    of_inputs = named and f"{', '.join(named)}{more}: {kinds[gap['kind']]}"
    return "; ".join(filter(None, (of_inputs, gap["reason"]))) or "a formula has no value"


def findings(report: Report) -> list[str]:
    """Returns all that a verifier must not overlook, the gravest first."""
    found = []
    if missing := [gap for gap in report["gaps"] if gap["kind"] == "missing"]:
        names = ", ".join(dict.fromkeys(gap["stream"] for gap in missing))
        found.append(
            f"INCOMPLETE: {len(missing)} data gap(s) of {names} have no substitute. The figures lack that time, "
            "and must not be filed. Mend the data, or give the input `alternatives`."
        )
        if abs(more := (report["total"] or 0) - (report["total_in_rows"] or 0)) > 5e-4:
            found.append(
                f"The rows of {TOTAL} leave out every interval in which a stream is missing, and add up to "
                f"{number(report['total_in_rows'] or 0, 3)} t. This report also counts the {number(more, 3)} t "
                "of the other streams in those intervals."
            )
    for stream in report["streams"]:
        if stream["tier_met"] is False:
            why = stream["tier_remark"] or (
                f"{percent(stream['tier_uncertainty_percent'])} is over {stream['tier_limit_percent']:g}\u00a0%"
            )
            found.append(f"{stream['name']} does not meet tier {stream['tier_required']}: {why}.")
        if stream["class_holds"] is False:
            found.append(
                f"{stream['name']} is classed as {label(stream['class'])}, and that class is over its limit."
            )
    if report["fall_back"]["applies"] and not report["fall_back"]["met"]:
        found.append(f"Fall-back limit of {fall_back(report)}.")
    if report["provisional"]:
        found.append("Provisional: the year has not closed, so figures and substitutes can still change.")
    return found + list(report["warnings"])


def parts_read(report: Report) -> Iterator[dict[str, str]]:
    """Yields when each source was read. Consecutive months that would look the same are joined."""

    def shown(one: Part) -> dict[str, str]:
        stored = f"{math.floor(one['stored_percent'] * 10) / 10:g}\u00a0%"
        oldest, newest = moment(one["oldest_read"]), moment(one["newest_read"])
        return {"source": one["source"], "stored": stored, "oldest": oldest, "newest": newest}

    for part, group in groupby(report["readings"], shown):
        months = list(group)
        yield part | {"start": moment(months[0]["start"]), "end": moment(months[-1]["end"])}
