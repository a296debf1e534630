"""Finds what is doubtful in a report's figures, and puts it into warnings."""

from collections.abc import Iterator

from streamavg.engine.rows import Row
from streamavg.model.emissions.checked import Emissions
from streamavg.reporting.numbers import number

# Tonnes that differ by less than this are the same in a report.
_HALF_A_TONNE = 0.5
_DOUBTS = {
    "conflict": "alternatives that are in conflict",
    "outside_limits": "a meter or formula outside its limits",
    "uncertain": "readings that are uncertain",
}


def cautions(emissions: Emissions, report: Row) -> Iterator[str]:
    """Yields the warnings that follow from the model and the figures."""
    yield from emissions.warnings
    yield from _of_signs(report)
    yield from _of_zero_rated_balance(report)
    yield from _of_transfers(report)
    yield from _of_data(report)
    for stream in report["streams"]:
        if stream["tier_requirement_remark"] and stream["tier_met"] is not False:
            yield f"The tier of {stream['name']}: {stream['tier_requirement_remark']}."
    yield from _of_corroborations(report)
    by_tonnes = emissions.rules.categories.of(report["yearly_before_transfers"])
    if not report["scaled_to_a_year"] and not report["category_estimated"] and by_tonnes > report["category"]:
        yield f"The year's emissions are those of category {by_tonnes}. Check `category`, as it sets the tiers."
    limit = emissions.rules.low_emissions_below
    if emissions.table.low_emissions and report["yearly_before_transfers"] >= limit:
        yield f"`low_emissions` is stated, but the emissions of a year are not below {number(limit, 0)} t."


def _of_corroborations(report: Row) -> Iterator[str]:
    for one in report["corroborations"]:
        differs = (
            f"{one['stream']} differs from its corroborating calculation by {number(one['difference'])} t"
        )
        if one["difference"] is None:
            yield f"The corroborating calculation of {one['stream']} has no figure to compare."
        elif one["agrees"] is False:
            yield f"{differs}, which is more than the uncertainty of that difference."
        elif one["agrees"] is None:
            yield f"{differs}. The uncertainty of that difference is not fully stated."
        if one["difference"] is not None and not one["complete"]:
            yield f"{one['stream']} is corroborated for only a part of the time, as one of the two figures has gaps."


def _of_signs(report: Row) -> Iterator[str]:
    balance = sum(s["emissions"] or 0 for s in report["streams"] if s["method"] == "mass_balance")
    for what, tonnes in (("total", report["total"] or 0), ("mass balance", balance)):
        if tonnes <= -_HALF_A_TONNE:
            yield (
                f"The {what} is {number(tonnes)} t, but there are no negative emissions. Check the stocks, and the "
                "carbon and the zero-rated fraction of what leaves."
            )
            return
    for stream in report["streams"]:
        if (stream["amount"] or 0) < 0 and stream["direction"] != "stock":
            yield f"The amount of {stream['name']} is negative. Check its meter and its stock."


def _of_zero_rated_balance(report: Row) -> Iterator[str]:
    """Yields a warning if the zero-rated carbon that enters a mass balance is not that which leaves it."""
    balanced = {stream["name"] for stream in report["streams"] if stream["method"] == "mass_balance"}
    net = sum(
        one["tonnes"] or 0 for one in report["memo_items"] if one["zero_rated"] and one["stream"] in balanced
    )
    has_output = any(
        stream["direction"] == "output" for stream in report["streams"] if stream["name"] in balanced
    )
    if net <= -_HALF_A_TONNE:
        yield f"More zero-rated carbon leaves the mass balance than enters it, by {number(-net)} t of CO₂."
    elif net >= _HALF_A_TONNE and has_output:
        yield (
            f"{number(net)} t of CO₂ from the mass balance are taken as zero-rated. Keep the evidence that this "
            "carbon did not leave in the outputs."
        )


def _of_transfers(report: Row) -> Iterator[str]:
    """Yields a warning for a transfer that is less zero-rated than the emissions that it comes from."""
    sources = {
        s["name"]: s["emissions"] or 0
        for s in report["streams"]
        if s["method"] != "transfer" and s["gas"] == "CO2"
    }
    rated = sum(
        one["tonnes"] or 0 for one in report["memo_items"] if one["zero_rated"] and one["stream"] in sources
    )
    if rated <= 0 or (whole := rated + sum(sources.values())) <= 0:
        return
    for one in report["transfers"]:
        if one["in_total"] and one["direction"] == "output" and one["tonnes"]:
            expected = (one["tonnes"] + one["zero_rated_tonnes"]) * rated / whole
            if (excess := expected - one["zero_rated_tonnes"]) >= _HALF_A_TONNE:
                yield (
                    f"{number(100 * rated / whole)} % of the installation's CO₂ is zero-rated, but less of "
                    f"{one['stream']}. If it is captured from all the streams, "
                    f"{number(excess)} t too much are subtracted."
                )


def _of_data(report: Row) -> Iterator[str]:
    if filled := [
        stream for stream in report["streams"] if stream["filled_by_mean"] or stream["tier_filled_percent"]
    ]:
        yield (
            f"{number(report['filled_by_mean'], 2)} t of {', '.join(stream['name'] for stream in filled)} are from "
            "time without data that was filled with the mean of the rest. That is not a conservative substitute "
            "(Article 66). See the data gaps."
        )
    for kind, words in _DOUBTS.items():
        if doubts := [doubt for doubt in report["doubts"] if doubt["kind"] == kind]:
            streams = ", ".join(dict.fromkeys(doubt["stream"] for doubt in doubts))
            tonnes = number(sum(abs(doubt["tonnes"]) for doubt in doubts), 2)
            yield f"{tonnes} t of {streams} depend on {words}. See the doubtful data."
