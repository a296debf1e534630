"""Makes the CO₂ report as plain data. JSON holds it as it is, and every other format shows it."""

import math
import time
from collections.abc import Hashable
from importlib import metadata
from typing import Any

from streamavg.analysis.budget import Breakdown, budget_in_model, budget_of
from streamavg.analysis.data import Use, opened_data
from streamavg.core.periods.summary import Summary
from streamavg.core.times import HOUR, SECOND, format_duration, format_instant
from streamavg.engine.computation import Progress, no_progress
from streamavg.engine.rows import Row, columns_of, rows_of
from streamavg.errors import InputError
from streamavg.model.checked_model import Model
from streamavg.model.emissions.checked import TOTAL, Emissions, Factor, Stream
from streamavg.model.quantities import Quantity
from streamavg.model.units import parse_unit
from streamavg.model.unstated_uncertainty import unstated_inputs
from streamavg.reporting import provenance, verdicts
from streamavg.reporting.gaps import Gap
from streamavg.reporting.summaries import OF_STREAMS, ReportSummaries, totalled
from streamavg.reporting.verdicts import relative, total_percent, whole_tonnes
from streamavg.store.connection import has_store
from streamavg.store.retention import lost_averages_to

Report = dict[str, Any]

FORMAT_VERSION = 1


async def make_report(
    model: Model,
    start: int | None,
    end: int | None,
    from_sources: bool = False,
    now: int | None = None,
    progress: Progress = no_progress,
) -> Report:
    """Returns the report of a range, from the store's tags or from the sources."""
    if not (emissions := model.emissions):
        raise InputError(f"{model.path} has no streams to report; add one with [emissions.streams.NAME]")
    now, summaries, zone = now or time.time_ns(), ReportSummaries(model, emissions), model.calendar.zone
    if not from_sources and not has_store(model):
        raise InputError(
            "there is no store yet; add --from-sources, or fill it with `streamavg backfill` or `run`"
        )
    use: Use = "sources" if from_sources else "store"
    async with opened_data(model, totalled(emissions), start, end, use, now) as data:
        if data.store and (
            lost_to := lost_averages_to(data.store, model.tags_for(data.names), data.start, data.end)
        ):
            raise InputError(
                f"the store no longer has the intervals before {format_instant(lost_to, zone)} "
                "(store.keep_unit_rows), so it cannot list their gaps; add --from-sources"
            )
        async for block in data.blocks(progress):
            summaries.add(*block)
        figures = _Figures(model, emissions, summaries, data.start, data.end)
        report = figures.report()
        for stream, shown in zip(emissions.streams, report["streams"], strict=True):
            shown["substitutes"] = await provenance.substitutes(data, stream.fossil)
        store, is_open = data.store, end is not None and data.end < end
        return {
            "format_version": FORMAT_VERSION,
            "installation": model.name,
            "permit": emissions.permit,
            "start": format_instant(data.start, zone),
            "end": format_instant(data.end, zone),
            "provisional": is_open
            or any(one["provisional"] for s in report["streams"] for one in s["substitutes"]),
            **report,
            "changes": [one.listed(zone) for one in model.changes_for(data.names, data.start, data.end)],
            "warnings": provenance.store_warnings(data, store, report["total_in_rows"], now) if store else [],
            "edition": emissions.rules.edition,
            "co2_per_carbon": emissions.rules.co2_per_carbon,
            "n2o_warming_potential": emissions.rules.n2o_warming_potential,
            "model_file": model.path.name,
            "model_fingerprint": model.fingerprint,
            "software_version": metadata.version("streamavg"),
            "data_revision": summaries.data_revision,
            "data_from": use,
            "timezone": zone.key,
            "unit_time": format_duration(model.calendar.unit_time),
            "readings": provenance.readings(data, store) if store else [],
        }


class _Figures:
    """Reads the report's figures and verdicts from the summaries of its range."""

    def __init__(
        self, model: Model, emissions: Emissions, summaries: ReportSummaries, start: int, end: int
    ) -> None:
        self._model, self._emissions, self._summaries = model, emissions, summaries
        # Categories and classes are defined for a year, so any other range is scaled to one.
        first, last = model.calendar.period_at("year", start)
        self._to_a_year = (last - first) / (end - start)
        self._fossil = {stream.name: self._row(stream.fossil) for stream in emissions.streams}
        self._yearly = {name: (row["total"] or 0) * self._to_a_year for name, row in self._fossil.items()}
        self._classes = verdicts.classes(emissions, self._yearly)

    def report(self) -> Report:
        streams = [self._stream(stream) for stream in self._emissions.streams]
        budget = budget_in_model(self._model, TOTAL, self._summaries.whole(OF_STREAMS))
        has_total = any(stream["emissions"] is not None for stream in streams)
        row, is_complete = budget.row, all(stream["complete"] for stream in streams)
        by_gas = {
            gas: sum(stream["emissions"] or 0.0 for stream in streams if stream["gas"] == gas)
            for gas in dict.fromkeys(stream["gas"] for stream in streams)
        }
        category = self._emissions.category or self._emissions.rules.categories.of(
            whole_tonnes(sum(self._yearly.values()))
        )
        unstated = unstated_inputs(self._model, TOTAL)
        return {
            "complete": is_complete,
            "total": row["total"] if has_total else None,
            "total_rounded": sum(map(whole_tonnes, by_gas.values())) if has_total else None,
            "expanded_uncertainty": row["total_expanded_uncertainty"] or None,
            "expanded_uncertainty_percent": total_percent(row),
            "coverage_factor": row["total_coverage_factor"],
            "by_gas": by_gas,
            "biomass": sum(stream["biomass"] or 0.0 for stream in streams),
            "on_substitutes": sum(stream["on_substitutes"] for stream in streams),
            "total_in_rows": self._row(TOTAL)["total"],
            "category": category,
            "category_estimated": self._emissions.category is None,
            "scaled_to_a_year": self._to_a_year != 1,
            "class_limits": verdicts.class_limits(self._emissions, self._yearly),
            "fall_back": self._fall_back(category, total_percent(row), streams, unstated),
            "no_stated_uncertainty": unstated,
            "streams": streams,
            "months": self._months(),
            "budget": _budget(budget.total, row),
            "gaps": [
                self._gap(name, gap)
                for name, finder in self._summaries.finders.items()
                for gap in finder.gaps
            ],
        }

    def _stream(self, stream: Stream) -> dict[str, Any]:
        table, fossil, amount = stream.table, self._fossil[stream.name], self._row(stream.amount)
        judged = budget_of(self._summaries.whole(stream.judged), self._model.quantities[stream.judged])
        return {
            "name": stream.name,
            "description": table.description,
            "method": table.method,
            "direction": table.direction,
            "fuel": table.fuel,
            "gas": table.gas,
            "complete": fossil["complete"],
            "amount": amount["total"],
            "amount_unit": amount["total_unit"],
            "amount_uncertainty_percent": total_percent(amount),
            "amount_variable": stream.amount,
            "energy_tj": self._terajoules(stream.energy, fossil) if stream.energy else None,
            "factors": [self._factor(factor) for factor in stream.factors],
            "emissions": fossil["total"],
            "emissions_uncertainty_percent": total_percent(fossil),
            "biomass": self._row(stream.biomass)["total"] if stream.biomass else None,
            "operating_hours": fossil["active_time"] * SECOND / HOUR,
            "on_substitutes": sum(abs(gap.tonnes) for gap in self._summaries.finders[stream.name].gaps) + 0.0,
            **verdicts.tier_verdict(self._model, stream, judged.row),
            "tier_budget": [one._asdict() for one in judged.total.components if one.contribution],
            "no_stated_uncertainty": unstated_inputs(self._model, stream.fossil),
            "class": self._classes[stream.name].name,
            "class_holds": self._classes[stream.name].holds,
        }

    def _factor(self, factor: Factor) -> dict[str, Any]:
        (row,) = self._rows(self._summaries.whole(factor), Quantity(factor.quantity))
        return {
            "name": factor.key,
            "value": row["value"],
            "unit": factor.unit,
            "uncertainty_percent": relative(row["value"], row["expanded_uncertainty"]),
            "variable": factor.quantity,
            "default": factor.is_default,
            "no_stated_uncertainty": unstated_inputs(self._model, factor.quantity),
        }

    def _fall_back(
        self, category: str, percent: float | None, streams: list[Row], unstated: list[str]
    ) -> Row:
        """Judges the total's uncertainty against the fall-back limit (Article 22).

        An uncertainty that leaves something out can fail the limit, but cannot confirm it.
        """
        limit = getattr(self._emissions.rules.categories, category).fall_back_percent
        factors = (
            factor for stream in streams for factor in stream["factors"] if not factor["uncertainty_percent"]
        )
        lacking = {name for factor in factors for name in factor["no_stated_uncertainty"]}
        lacking |= self._model.tags.keys() & unstated
        met, remark = None, None
        if percent is not None and not verdicts.is_within(percent, limit):
            met = False
        elif not all(stream["complete"] for stream in streams):
            remark = "the report is incomplete"
        elif lacking or percent is None:
            names = (
                f"{len(lacking)} of the tags and factors" if len(lacking) > 2 else ", ".join(sorted(lacking))
            )
            remark = f"no uncertainty is stated for {names or 'the total'}"
        else:
            met = True
        applies = any(stream["method"] == "fall_back" for stream in streams)
        return {"applies": applies, "limit_percent": limit, "met": met, "remark": remark}

    def _months(self) -> list[dict[str, Any]]:
        def rows(key: Hashable) -> list[Row]:
            return self._rows(self._summaries.months(key), self._model.quantities[TOTAL])

        of_streams, months = {stream.name: rows(stream.fossil) for stream in self._emissions.streams}, []
        for index, row in enumerate(rows(OF_STREAMS)):
            totals = {name: own[index]["total"] for name, own in of_streams.items()}
            months.append(
                {
                    "start": row["start"],
                    "end": row["end"],
                    "total": None if set(totals.values()) == {None} else row["total"],
                    "expanded_uncertainty_percent": total_percent(row),
                    "complete": all(own[index]["complete"] for own in of_streams.values()),
                    "streams": totals,
                }
            )
        return months

    def _gap(self, stream: str, gap: Gap) -> dict[str, Any]:
        zone, nature = self._model.calendar.zone, gap.nature
        return {
            "stream": stream,
            "start": format_instant(gap.start, zone),
            "end": format_instant(gap.end, zone),
            "hours": (gap.end - gap.start) / HOUR,
            "kind": nature.kind,
            "inputs": list(nature.inputs),
            "reason": nature.reason,
            "substitute": nature.substitute,
            "tonnes": None if nature.kind == "missing" else gap.tonnes,
        }

    def _terajoules(self, name: str, fossil: Row) -> float | None:
        """Returns a stream's energy in TJ, or None if it is less complete than the tonnes.

        That happens when the NCV has a gap and the tonnes do not need the NCV. No list of gaps would show it.
        """
        row = self._row(name)
        if row["total"] is None or row["missing_time"] > fossil["missing_time"]:
            return None
        return float(row["total"] * parse_unit(row["total_unit"]).factor_to(parse_unit("TJ")))

    def _row(self, name: str) -> Row:
        return self._rows(self._summaries.whole(name), self._model.quantities[name])[0]

    def _rows(self, summary: Summary, quantity: Quantity) -> list[Row]:
        columns = columns_of(summary, [quantity] * len(summary), "all", summary.ends)
        return list(rows_of(columns, self._model.calendar.zone))


def _budget(breakdown: Breakdown, row: Row) -> dict[str, Any]:
    """Returns the total's budget, and the effect whose halving would lower the uncertainty most.

    Halving an effect takes three quarters off its variance, and half off each of its correlation terms.
    """
    components = [component for component in breakdown.components if component.contribution]
    gains = {component.name: 0.75 * component.contribution**2 for component in components}
    for term in breakdown.correlation_terms:
        for name in gains.keys() & term.between:
            gains[name] += 0.5 * term.variance
    best = None
    if gains and row["total_uncertainty"]:
        name = max(gains, key=gains.__getitem__)
        left = math.sqrt(max(row["total_uncertainty"] ** 2 - gains[name], 0))
        best = {
            "name": name,
            "percent_if_halved": relative(row["total"], row["total_coverage_factor"] * left),
        }
    return {
        "components": [component._asdict() for component in components],
        "correlation_terms": [term._asdict() for term in breakdown.correlation_terms],
        "most_helpful": best,
    }
