"""The figures that are reported beside the total: memo items, transfers, corroborations, suppliers and products."""

from streamavg.engine.rows import Row
from streamavg.model.emissions.checked import Corroboration, Emissions, Product, Stream
from streamavg.model.emissions.schema import ZERO_RATED
from streamavg.model.units import parse_unit
from streamavg.reporting.summaries import ReportSummaries, carbon_shares
from streamavg.reporting.verdicts import relative, total_percent


def beside_the_total(emissions: Emissions, summaries: ReportSummaries) -> Row:
    """Returns the report's lists of these figures."""
    streams = (*emissions.streams, *emissions.uncounted)
    return {
        "memo_items": [_memo_item(summaries, one, kind) for one in emissions.streams for kind in one.memo],
        "transfers": [_transfer(summaries, one) for one in streams if one.table.method == "transfer"],
        "corroborations": [_corroboration(summaries, one) for one in emissions.corroborations],
        "suppliers": [supplier for one in streams for supplier in _suppliers(summaries, one)],
        "products": [_product(summaries, one) for one in emissions.products],
    }


def terajoules(summaries: ReportSummaries, stream: Stream) -> float | None:
    """Returns a stream's energy in TJ, or None if it has none."""
    if not stream.energy or (total := total_beside(summaries, stream, stream.energy)) is None:
        return None
    return float(total * parse_unit(summaries.row(stream.energy)["total_unit"]).factor_to(parse_unit("TJ")))


def total_beside(summaries: ReportSummaries, stream: Stream, name: str) -> float | None:
    """Returns the total of a quantity, or None if it is less complete than the stream's tonnes.

    That happens when it has a gap in an input that the tonnes do not need. No list of gaps would show it.
    """
    row = summaries.row(name)
    return None if row["missing_time"] > summaries.row(stream.fossil)["missing_time"] else row["total"]


def _memo_item(summaries: ReportSummaries, stream: Stream, kind: str) -> Row:
    """Returns the CO₂ of one kind of carbon in a stream. The amount and the energy are divided as the carbon is."""
    tonnes, amount = total_beside(summaries, stream, stream.memo[kind]), summaries.row(stream.amount)
    shares = {
        weight: summaries.average(factor)["value"] if tonnes else None
        for weight, factor in carbon_shares(stream, kind).items()
    }

    def part(whole: float | None, weight: str | None) -> float | None:
        share = shares.get(weight or "")
        return None if whole is None or share is None else whole * share

    has_amount = stream.table.method not in ("measurement", "fall_back")
    return {
        "stream": stream.name,
        "kind": kind.removeprefix("other_"),
        "zero_rated": kind in ZERO_RATED,
        "tonnes": tonnes,
        "uncertainty_percent": total_percent(summaries.row(stream.memo[kind])),
        "amount": part(amount["total"], stream.amount) if has_amount else None,
        "amount_unit": amount["total_unit"] if has_amount else None,
        "energy_tj": part(terajoules(summaries, stream), stream.energy),
    }


def _transfer(summaries: ReportSummaries, stream: Stream) -> Row:
    table, row = stream.table, summaries.row(stream.fossil)
    rated = [summaries.row(name)["total"] or 0 for kind, name in stream.memo.items() if kind in ZERO_RATED]
    return {
        "stream": stream.name,
        "direction": table.direction,
        "purpose": table.purpose,
        "partner": table.partner,
        "gas": table.gas,
        "in_total": table.is_counted,
        "tonnes": None if row["total"] is None else abs(row["total"]),
        "uncertainty_percent": total_percent(row),
        "zero_rated_tonnes": abs(sum(rated)),
        "complete": row["complete"],
    }


def _corroboration(summaries: ReportSummaries, one: Corroboration) -> Row:
    """Compares the measured with the calculated tonnes, over the time that both have."""
    measured, calculated, difference = map(
        summaries.row, (one.measured.fossil, one.calculated, one.difference)
    )
    tonnes, expanded = difference["total"], difference["total_expanded_uncertainty"]
    agrees = None
    if tonnes is not None and expanded:
        # An uncertainty that leaves something out is too small. So it can confirm agreement, but not deny it.
        is_whole = not summaries.unstated(one.difference)
        agrees = True if abs(tonnes) <= expanded else False if is_whole else None
    return {
        "stream": one.measured.name,
        "by": [stream.name for stream in one.by],
        "measured": measured["total"],
        "calculated": calculated["total"],
        "difference": tonnes,
        "difference_expanded_uncertainty": expanded or None,
        "agrees": agrees,
        "complete": difference["complete"],
    }


def _suppliers(summaries: ReportSummaries, stream: Stream) -> list[Row]:
    """Returns what was bought from each supplier (Annex Xa). What was used is divided among them in proportion."""
    bought, used = [summaries.row(name) for name in stream.bought], summaries.row(stream.amount)
    if not bought:
        return []
    first = parse_unit(bought[0]["total_unit"])
    sizes = [(row["total"] or 0) * parse_unit(row["total_unit"]).factor_to(first) for row in bought]
    shares = [1.0] if len(sizes) == 1 else [size / sum(sizes) if sum(sizes) else None for size in sizes]
    is_complete = all(row["complete"] for row in (*bought, used))
    return [
        {
            "stream": stream.name,
            "name": supplier.name,
            "address": supplier.address,
            "permit": supplier.permit,
            "bought": row["total"],
            "bought_unit": row["total_unit"],
            "bought_uncertainty_percent": total_percent(row),
            "used": None if share is None or used["total"] is None else share * used["total"],
            "used_unit": used["total_unit"],
            "used_uncertainty_percent": total_percent(used),
            "complete": is_complete,
        }
        for supplier, row, share in zip(stream.table.suppliers, bought, shares, strict=True)
    ]


def _product(summaries: ReportSummaries, product: Product) -> Row:
    amount, ratio = summaries.row(product.amount), summaries.row(product.ratio)
    return {
        "name": product.name,
        "description": product.description,
        "streams": list(product.streams),
        "amount": amount["total"],
        "amount_unit": amount["total_unit"],
        "amount_uncertainty_percent": total_percent(amount),
        "emissions_per_unit": ratio["value"],
        "unit": ratio["unit"],
        "uncertainty_percent": relative(ratio["value"], ratio["expanded_uncertainty"]),
        "no_stated_uncertainty": summaries.unstated(product.ratio),
        "complete": ratio["complete"],
        "variable": product.ratio,
    }
