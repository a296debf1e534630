"""Shows the report in short, for a terminal."""

from collections.abc import Iterator, Sequence

from streamavg.reporting import wording as say
from streamavg.reporting.report import Report

_MOST_GAPS = 20


def report_lines(report: Report) -> Iterator[str]:
    """Yields the lines of the report."""
    yield f"{report['installation']}, {say.moment(report['start'])} to {say.moment(report['end'])}"
    yield ""
    headings = ("stream", "amount", "", "", "fossil t", "", "biomass t", "tier", "required", "", "class")
    rows = [
        (
            s["name"], say.number(s["amount"]), s["amount_unit"], say.percent(s["amount_uncertainty_percent"], "± ?"),
            say.number(s["emissions"]), say.percent(s["emissions_uncertainty_percent"], "± ?"),
            say.number(s["biomass"]), str(s["tier_achieved"] or "–"), str(s["tier_required"] or "–"), say.tier(s),
            say.stream_class(s),
        )
        for s in report["streams"]
    ]  # fmt: skip
    yield from _aligned([headings, *rows], right=(1, 4, 6, 7, 8))
    yield "± is for about 95 % coverage. A class with * is proposed."
    yield ""
    uncertainty = say.percent(report["expanded_uncertainty_percent"], "± ?")
    best = report["budget"]["most_helpful"]
    facts = {
        "total": f"{say.number(report['total_rounded'], 0)} t {uncertainty}"
        + ", INCOMPLETE" * (not report["complete"]),
        "category": say.category(report),
        "fall-back limit": say.fall_back(report),
        "would help most": best
        and f"{best['name']}; halved, it gives {say.percent(best['percent_if_halved'], '0')}",
        "no stated uncertainty": ", ".join(report["no_stated_uncertainty"]),
        "data gaps": f"{len(report['gaps'])}, with {say.number(report['on_substitutes'])} t on substitutes",
        "80 % rule": any(s["method"] == "measurement" for s in report["streams"])
        and f"judged for each interval of {report['unit_time']}",
        "rules": report["edition"],
        "origin": f"model {report['model_fingerprint']}, data {report['data_revision']} "
        f"from the {report['data_from']}, streamavg {report['software_version']}",
    }
    yield from _aligned([(key, text) for key, text in facts.items() if text])
    keys = ("source", "start", "end", "stored", "oldest", "newest")
    if parts := [[part[key] for key in keys] for part in say.parts_read(report)]:
        yield ""
        yield from _aligned(
            [("source", "from", "to", "stored", "last read between", "and"), *parts], right=(3,)
        )
    if changes := [
        (say.moment(c["from"]), c["name"], c["change"], c["reason"] or "") for c in report["changes"]
    ]:
        yield ""
        yield from _aligned([("change from", "of", "what", "reason"), *changes])
    if gaps := sorted(report["gaps"], key=lambda gap: gap["kind"] != "missing"):
        yield ""
        listed = [
            (
                g["stream"],
                say.moment(g["start"]),
                say.moment(g["end"]),
                say.number(g["tonnes"], 2),
                say.gap_cause(g),
                g["substitute"] or "NONE",
            )
            for g in gaps[:_MOST_GAPS]
        ]
        yield from _aligned([("gap of", "from", "to", "t", "cause", "substitute"), *listed], right=(3,))
        if gaps[_MOST_GAPS:]:
            yield f"{len(gaps) - _MOST_GAPS} more are in the other formats."
    for finding in say.findings(report):
        yield from ("", finding)


def _aligned(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> Iterator[str]:
    """Yields the rows as lines of a table. `right` has the indexes of the right-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.rjust(widths[i]) if i in right else cell.ljust(widths[i]) for i, cell in enumerate(row))
        yield "  ".join(cells).rstrip()
