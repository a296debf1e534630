"""Puts the report's figures and findings into words, which are the same in every format."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby

from streamavg.engine.rows import Row
from streamavg.model.emissions.checked import TOTAL
from streamavg.reporting.gaps import BY_CORRECTION
from streamavg.reporting.numbers import number, percent
from streamavg.reporting.report import Report

_MOST_INPUTS = 3
_LABELS = {
    "ncv": "net calorific value",
    "other_fuel": "gaseous or liquid fuel",
    "non_carbonate_carbon": "non-carbonate carbon",
    "rfnbo": "RFNBO or RCF",
    "low_carbon": "synthetic low-carbon fuel",
    "biomass_fraction": "zero-rated biomass fraction",
    "rfnbo_fraction": "zero-rated RFNBO or RCF fraction",
    "other_rfnbo_fraction": "other RFNBO or RCF fraction",
    "low_carbon_fraction": "zero-rated low-carbon fraction",
    "CO2": "CO₂",
    "N2O": "N₂O",
    "CF4": "CF₄",
    "C2F6": "C₂F₆",
}
_PURPOSES = {
    "storage": "for geological storage",
    "bound": "to be bound permanently",
    "inherent": "as inherent CO₂",
    "other": "for another use",
}


def moment(text: str | None) -> str:
    """Shortens an ISO 8601 time to its date, hour and minute."""
    return "–" if text is None else text[:16].replace("T", " ")


def label(key: str) -> str:
    """Turns a key of the model into words."""
    return _LABELS.get(key) or key.replace("fall_", "fall-").replace("_", " ")


def method(stream: Row) -> str:
    """Names a stream's method, and what else says what it is."""
    kind = stream["type"] if stream["method"] in ("combustion", "process") else None
    details = (
        kind,
        stream["direction"],
        stream["fuel"],
        stream["material"],
        stream["gas"] != "CO2" and stream["gas"],
    )
    return ", ".join(label(word) for word in (stream["method"], *details) if word)


def tier(judged: Row) -> str:
    """Gives the verdict on the tier of a stream or of a factor."""
    is_open = judged["tier_required"] and judged["tier_remark"] != "no amount"
    return {True: "met", False: "NOT MET", None: "not shown" if is_open else ""}[judged["tier_met"]]


def tier_count(judged: Iterable[Row]) -> str:
    """Counts the verdicts on some tiers."""
    counts = Counter(tier(one).lower() for one in judged)
    return (
        ", ".join(f"{counts[word]} {word}" for word in ("met", "not met", "not shown") if counts[word])
        or "none is judged"
    )


def factors_of(report: Report) -> list[Row]:
    """Returns the factors of all streams, each with the name of its stream."""
    return [
        {"stream": stream["name"], **factor} for stream in report["streams"] for factor in stream["factors"]
    ]


def improvement(one: Row) -> str:
    """Describes one measure that would meet a tier."""
    if one["kind"] == "calibration":
        return f"calibrate {one['name']} every {one['days']} day{'s' * (one['days'] > 1)}"
    what = f"the uncertainty of {one['name']}" if one["kind"] == "instrument" else f"{one['name']} alone"
    # Rounded up, so that the stated reduction is enough.
    return f"lower {what} by {math.ceil(1000 * (1 - one['factor']) - 1e-6) / 10:g}\u00a0%"


def what_it_would_take(stream: Row) -> str | None:
    """Says how a stream could meet its tier, if its uncertainty is what misses it."""
    if stream["improvements"] is None:
        return None
    measures = ", or ".join(map(improvement, stream["improvements"]))
    return f"To meet it, {measures}." if measures else "No single instrument can make up for that."


def transfer(one: Row) -> str:
    """Says which way a transfer goes, and why."""
    return f"{label(one['gas'])} {'sent' if one['direction'] == 'output' else 'received'} {_PURPOSES[one['purpose']]}"


def agreement(one: Row) -> str:
    """Gives the verdict on a corroborating calculation."""
    verdict = {True: "agrees", False: "DIFFERS", None: "not shown"}[one["agrees"]]
    return verdict + ", in the time that both have" * (not one["complete"])


def gases(report: Report) -> str:
    """Lists the filed tonnes of each gas."""
    equivalents = (f"{label(gas)} {number(tonnes, 0)} t" for gas, tonnes in report["rounded_by_gas"].items())
    others = [
        f"{number(tonnes, 3)} t of {label(gas)}"
        for gas, tonnes in report["tonnes_by_gas"].items()
        if gas != "CO2"
    ]
    return f"{' + '.join(equivalents)} as CO₂(e), from {' and '.join(others)}" if others else ""


def stream_class(stream: Row) -> str:
    if stream["class"] is None:
        return "–"
    return label(stream["class"]) + {None: "*", True: "", False: ", OVER THE LIMIT"}[stream["class_holds"]]


def category(report: Report) -> str:
    scaled = ", scaled to a year" * report["scaled_to_a_year"]
    estimated = f" (estimated from the total{scaled})" if report["category_estimated"] else ""
    return f"{report['category']}{estimated}{', with low emissions' * report['low_emissions']}"


def fall_back(report: Report) -> str:
    verdict = report["fall_back"]
    outcome = {True: "met", False: "NOT MET", None: f"not shown to be met, as {verdict['remark']}"}[
        verdict["met"]
    ]
    unused = "" if verdict["applies"] else ". No stream uses the fall-back, so this is for information"
    return f"±\u00a0{verdict['limit_percent']:g}\u00a0%: {outcome}{unused}"


def gap_cause(gap: Row) -> str:
    """Says which inputs caused a gap, and how."""
    kinds = {"missing": "no data", "substituted": "no or too few data", "partly_covered": "partly covered"}
    if (gap["substitute"] or "").startswith(BY_CORRECTION):
        kinds["substituted"] = "readings replaced"
    named, others = gap["inputs"][:_MOST_INPUTS], len(gap["inputs"]) - _MOST_INPUTS
    more = f" and {others} more" if others > 0 else ""
    of_inputs = named and f"{', '.join(named)}{more}: {kinds[gap['kind']]}"
    return "; ".join(filter(None, (of_inputs, gap["reason"]))) or "a formula has no value"


def correction(one: Row) -> str:
    """Says what a correction does, who made it and why."""
    return f"{one['tag']} {one['what']}" + (f" by {one['author']}: {one['reason']}" if one["entered"] else "")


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
            found.append(" ".join(_missed_tier(report, stream)))
        if stream["class_holds"] is False:
            found.append(
                f"{stream['name']} is classed as {label(stream['class'])}, and that class is over its limit."
            )
    found += _of_factors(report)
    if report["fall_back"]["applies"] and not report["fall_back"]["met"]:
        found.append(f"Fall-back limit of {fall_back(report)}.")
    if report["provisional"]:
        found.append("Provisional: the year has not closed, so figures and substitutes can still change.")
    return [*found, *report["warnings"], *_yet_to_state(report)]


def _missed_tier(report: Report, stream: Row) -> Iterator[str]:
    """Yields the sentences that say why a stream misses its tier, and what can be done."""
    why = stream["tier_remark"] or (
        f"{percent(stream['tier_uncertainty_percent'])} is over {stream['tier_limit_percent']:g}\u00a0%"
    )
    yield f"{stream['name']} does not meet tier {stream['tier_required']}: {why}."
    if remark := stream["tier_requirement_remark"]:
        yield f"{remark[0].upper()}{remark[1:]}."
    elif not stream["tier_stated"]:
        yield f"Category {report['category']} asks for that tier."
    if stream["tier_without_substitutes"]:
        yield "The time without substitutes is judged, as an outage must not improve a tier."
    if measures := what_it_would_take(stream):
        yield measures
    if stream["class"] == "de_minimis" and stream["class_holds"] is None:
        yield 'It is small enough for class = "de_minimis", where the category asks for no tier.'


def _of_factors(report: Report) -> Iterator[str]:
    if low := [one for one in factors_of(report) if one["tier_met"] is False]:
        named = (
            f"the {label(one['name'])} of {one['stream']} (tier {one['tier']}, needs {one['tier_required']})"
            for one in low
        )
        yield f"Factors below their tier, with no `derogation`: {'; '.join(named)}."


def _yet_to_state(report: Report) -> Iterator[str]:
    """Yields what the regulation asks for and the model does not give."""
    corroborated = {one["stream"] for one in report["corroborations"]}
    measured = [s["name"] for s in report["streams"] if (s["method"], s["gas"]) == ("measurement", "CO2")]
    if alone := [name for name in measured if name not in corroborated]:
        yield f"No calculation corroborates {', '.join(alone)} (Article 46). Add a stream with `corroborates`."
    if unjudged := [one["stream"] for one in factors_of(report) if one["tier_required"] and not one["tier"]]:
        yield f"The tiers of some factors of {', '.join(dict.fromkeys(unjudged))} are not stated. Add `factor_tiers`."
    fuels = [stream for stream in report["streams"] if stream["method"] == "combustion" and stream["amount"]]
    if report["year"] and (without := [stream["name"] for stream in fuels if stream["energy_tj"] is None]):
        yield f"Annex X asks for the net calorific value of {', '.join(without)}. Give it an `ncv` without gaps."
    if report["year"] and report["heading_lacks"]:
        keys = ", ".join(f"`{key}`" for key in report["heading_lacks"])
        yield f"The heading is not complete (Annex X). State {keys} in [emissions]."


def parts_read(report: Report) -> Iterator[dict[str, str]]:
    """Yields when each source was read. Consecutive months that would look the same are joined."""

    def shown(one: Row) -> dict[str, str]:
        stored = f"{math.floor(one['stored_percent'] * 10) / 10:g}\u00a0%"
        oldest, newest = moment(one["oldest_read"]), moment(one["newest_read"])
        return {"source": one["source"], "stored": stored, "oldest": oldest, "newest": newest}

    for part, group in groupby(report["readings"], shown):
        months = list(group)
        yield part | {"start": moment(months[0]["start"]), "end": moment(months[-1]["end"])}
