"""Reads the report's figures and verdicts from the summaries of its range."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from streamavg.analysis.budget import Breakdown, Budget, budget_in_model, budget_of
from streamavg.analysis.corrections import InForce
from streamavg.core.corrections.timeline import is_error_of_correction
from streamavg.core.ets.rounding import filed_equivalents, filed_n2o, whole_tonnes
from streamavg.core.times import HOUR, SECOND, format_instant
from streamavg.engine.rows import Row
from streamavg.model.checked_model import Model
from streamavg.model.emissions.checked import TOTAL, Emissions, Factor, Stream
from streamavg.model.unstated_uncertainty import unstated_inputs
from streamavg.reporting import verdicts
from streamavg.reporting.corrected_time import CorrectedTime
from streamavg.reporting.improvements import improvements_for
from streamavg.reporting.memo_items import terajoules
from streamavg.reporting.stretches import Stretch
from streamavg.reporting.summaries import OF_STREAMS, ReportSummaries, ValidTime
from streamavg.reporting.verdicts import relative, total_percent

# The workbook's columns of version 0.1.0 keep their places, so a stream's later fields come after these.
_FIRST_OF_VERDICT = (
    "tier_uncertainty_percent", "tier_required", "tier_limit_percent", "tier_achieved", "tier_met", "tier_remark",
)  # fmt: skip


class Figures:
    """The figures of one range."""

    def __init__(
        self, model: Model, emissions: Emissions, summaries: ReportSummaries, start: int, end: int
    ) -> None:
        self._model, self._emissions, self._summaries = model, emissions, summaries
        self._end = end
        # Categories and classes are defined for a year, so any other range is scaled to one.
        first, last = model.calendar.period_at("year", start)
        self._to_a_year = (last - first) / (end - start)
        self._fossil = {stream.name: self._summaries.row(stream.fossil) for stream in emissions.streams}
        # Both are judged before any transfer (Article 19).
        self._yearly = {
            stream.name: (self._fossil[stream.name]["total"] or 0) * self._to_a_year
            for stream in emissions.streams
            if stream.table.method != "transfer"
        }
        self._category = emissions.category or emissions.rules.categories.of(
            whole_tonnes(sum(self._yearly.values()))
        )
        self._classes = verdicts.classes(emissions, self._yearly)

    def report(self) -> Row:
        """Returns the figures of the installation, with the lists of its streams, months, gaps and doubts."""
        streams = [self._stream(stream) for stream in self._emissions.streams]
        budget = budget_in_model(self._model, TOTAL, self._summaries.whole(OF_STREAMS))
        has_total = any(stream["emissions"] is not None for stream in streams)
        row, is_complete = budget.row, all(stream["complete"] for stream in streams)
        by_gas = {
            gas: sum(stream["emissions"] or 0.0 for stream in streams if stream["gas"] == gas)
            for gas in dict.fromkeys(stream["gas"] for stream in streams)
        }
        rules, records = self._emissions.rules, self._summaries.records
        rounded = filed_equivalents(by_gas, rules.n2o_warming_potential)
        tonnes = {gas: equivalent / rules.warming_potential(gas) for gas, equivalent in by_gas.items()}
        return {
            "complete": is_complete,
            "total": row["total"] if has_total else None,
            "total_rounded": sum(rounded.values()) if has_total else None,
            "expanded_uncertainty": row["total_expanded_uncertainty"] or None,
            "expanded_uncertainty_percent": total_percent(row),
            "coverage_factor": row["total_coverage_factor"],
            "by_gas": by_gas,
            "biomass": sum(stream["biomass"] or 0.0 for stream in streams),
            "on_substitutes": sum(stream["on_substitutes"] for stream in streams),
            "total_in_rows": self._summaries.row(TOTAL)["total"],
            "category": self._category,
            "category_estimated": self._emissions.category is None,
            "scaled_to_a_year": self._to_a_year != 1,
            "class_limits": verdicts.class_limits(self._emissions, self._yearly),
            "fall_back": self._fall_back(row, streams),
            "no_stated_uncertainty": unstated_inputs(self._model, TOTAL),
            "rounded_by_gas": rounded,
            "tonnes_by_gas": {gas: filed_n2o(x) if gas == "N2O" else x for gas, x in tonnes.items()},
            "filled_by_mean": sum(stream["filled_by_mean"] for stream in streams),
            "yearly_before_transfers": sum(self._yearly.values()),
            "low_emissions": self._emissions.table.low_emissions,
            "streams": streams,
            "months": self._months(),
            "budget": _budget(budget.total, row, self._past_effects(budget)),
            "gaps": [self._gap(name, gap) for name, own in records.items() for gap in own.gaps.found],
            "corrections": [
                self._correction(name, one) for name, own in records.items() for one in own.corrected.found
            ],
            "doubts": [self._doubt(name, one) for name, own in records.items() for one in own.doubts.found],
        }

    def _stream(self, stream: Stream) -> dict[str, Any]:
        table, fossil, amount = stream.table, self._fossil[stream.name], self._summaries.row(stream.amount)
        record, judged = self._summaries.records[stream.name], self._judged(stream)
        verdict = verdicts.tier_verdict(
            self._model, stream, judged.row, record.of_judged.found, self._category
        )
        improvements = self._improvements(stream, judged, verdict)
        classed, potential = (
            self._classes.get(stream.name),
            self._emissions.rules.warming_potential(table.gas),
        )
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
            "energy_tj": terajoules(self._summaries, stream),
            "factors": [self._factor(stream, factor) for factor in stream.factors],
            "emissions": fossil["total"],
            "emissions_uncertainty_percent": total_percent(fossil),
            "biomass": self._summaries.row(stream.biomass)["total"] if stream.biomass else None,
            "operating_hours": fossil["active_time"] * SECOND / HOUR,
            "on_substitutes": sum(abs(gap.tonnes) for gap in record.gaps.found) + 0.0,
            **{key: verdict.pop(key) for key in _FIRST_OF_VERDICT},
            "tier_budget": [one._asdict() for one in judged.total.components if one.contribution],
            "no_stated_uncertainty": unstated_inputs(self._model, stream.fossil),
            "class": classed.name if classed else None,
            "class_holds": classed.holds if classed else None,
            **verdict,
            "improvements": improvements,
            "derogation": table.derogation,
            "type": stream.type_name,
            "material": table.material,
            "composition": [
                f"{share} × {self._emissions.rules.materials[substance].emission_factor:g} for {substance}"
                for substance, share in table.composition.items()
            ],
            "waste_codes": table.waste_codes,
            "energy_uncertainty_percent": total_percent(self._summaries.row(stream.energy))
            if stream.energy
            else None,
            "gas_tonnes": None if fossil["total"] is None else fossil["total"] / potential,
            "filled_by_mean": record.of_tonnes.found.filled,
        }

    def _judged(self, stream: Stream) -> Budget:
        """Returns the budget of the figure that a stream's tier applies to.

        A yearly substitute lacks some errors of its analyser, so an outage could lower the uncertainty. The time with
        a valid concentration is therefore judged too, and the worse of the two counts.
        """
        keys = [stream.judged, *[ValidTime(stream.name)] * (stream.table.method == "measurement")]
        budgets = [
            budget_of(self._summaries.whole(key), self._model.quantities[stream.judged]) for key in keys
        ]
        worse = max(budgets, key=lambda budget: total_percent(budget.row) or 0)
        return replace(worse, row=worse.row | {"complete": budgets[0].row["complete"]})

    def _improvements(self, stream: Stream, judged: Budget, verdict: Row) -> list[Row] | None:
        """Returns the measures that would meet a tier, or None unless the stated uncertainty is what misses it."""
        record, percent = self._summaries.records[stream.name], verdict["tier_uncertainty_percent"]
        if verdict["tier_met"] is not False or record.of_judged.found.remark or not percent:
            return None
        if verdicts.is_within(percent, verdict["tier_limit_percent"]):
            return None
        # The effects of a day were gathered over all the time, and are scaled to the time that was judged.
        share = judged.row["total"] / self._summaries.row(stream.judged)["total"]
        calibrated = {
            tag: {name: effect._replace(by_day=share * effect.by_day) for name, effect in effects.items()}
            for tag, effects in record.calibrated.found.items()
        }
        limit = verdict["tier_limit_percent"] - verdict["tier_filled_percent"]
        return improvements_for(self._model, stream.judged, judged, limit, calibrated)

    def _factor(self, stream: Stream, factor: Factor) -> dict[str, Any]:
        row, unstated = self._summaries.average(factor), unstated_inputs(self._model, factor.quantity)
        # An input that was never used, such as a substitute, does not keep the tier from being met.
        lacking = [
            name for name in self._summaries.records[stream.name].of_tonnes.found.unstated if name in unstated
        ]
        verdict = verdicts.factor_verdict(self._emissions, stream, factor, lacking, self._category)
        return {
            "name": factor.key,
            "value": row["value"],
            "unit": factor.unit,
            "uncertainty_percent": relative(row["value"], row["expanded_uncertainty"]),
            "variable": factor.quantity,
            "default": factor.is_default,
            "no_stated_uncertainty": unstated,
            **verdict,
        }

    def _fall_back(self, total: Row, streams: list[Row]) -> Row:
        """Judges the total's uncertainty against the fall-back limit (Article 22).

        An uncertainty that leaves something out can fail the limit, but cannot confirm it.
        """
        limit = getattr(self._emissions.rules.categories, self._category).fall_back_percent
        omissions = [record.of_tonnes.found for record in self._summaries.records.values()]
        omissions += [
            record.of_judged.found._replace(filled=0.0) for record in self._summaries.records.values()
        ]
        lacking = sorted({name for one in omissions for name in one.unstated})
        percent, filled = total_percent(total), relative(total["total"], sum(one.filled for one in omissions))
        met, remark = None, None
        if percent is not None and not verdicts.is_within(percent, limit):
            met = False
        elif not all(stream["complete"] for stream in streams):
            remark = "the report is incomplete"
        elif lacking or percent is None:
            names = f"{len(lacking)} of the tags and factors" if len(lacking) > 2 else ", ".join(lacking)
            remark = f"no uncertainty is stated for {names or 'the total'}"
        elif any(one.bare_hours for one in omissions):
            remark = "no uncertainty is stated for some of the time"
        elif not verdicts.is_within(percent + (filled or 0), limit):
            remark = "too much was filled with a mean, whose error is unknown"
        else:
            met = True
        applies = any(stream["method"] == "fall_back" for stream in streams)
        return {"applies": applies, "limit_percent": limit, "met": met, "remark": remark}

    def _past_effects(self, budget: Budget) -> set[str]:
        """Returns the effects that can no longer be improved: those of corrections, and of what was replaced."""
        model, names = self._model, self._model.needed_for([TOTAL])
        ever = {
            rule.effect.name
            for name in names
            for version in model.dated(name).versions
            for rule in model.effect_rules(name, version.since)
        }
        last = {rule.effect.name for name in names for rule in model.effect_rules(name, self._end - 1)}
        return (ever - last) | {
            line.name for line in budget.total.components if is_error_of_correction(line.name)
        }

    def _months(self) -> list[dict[str, Any]]:
        def rows(key: Hashable) -> list[Row]:
            return self._summaries.rows(self._summaries.months(key), self._model.quantities[TOTAL])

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

    def _gap(self, stream: str, gap: Stretch) -> Row:
        if gap.nature.kind == "missing":
            return self._stretch(stream, gap) | {
                "reason": gap.nature.text,
                "substitute": None,
                "tonnes": None,
            }
        return self._stretch(stream, gap) | {
            "reason": None,
            "substitute": gap.nature.text,
            "tonnes": gap.tonnes,
        }

    def _doubt(self, stream: str, doubt: Stretch) -> Row:
        return self._stretch(stream, doubt) | {"reason": doubt.nature.text, "tonnes": doubt.tonnes}

    def _correction(self, stream: str, one: CorrectedTime) -> Row:
        listed = InForce(one.start, one.end, one.correction).listed(self._model.calendar.zone)
        return {"stream": stream, **listed, "tonnes": one.tonnes, "added_tonnes": one.added}

    def _stretch(self, stream: str, stretch: Stretch) -> Row:
        zone = self._model.calendar.zone
        return {
            "stream": stream,
            "start": format_instant(stretch.start, zone),
            "end": format_instant(stretch.end, zone),
            "hours": (stretch.end - stretch.start) / HOUR,
            "kind": stretch.nature.kind,
            "inputs": list(stretch.nature.inputs),
        }


def _budget(breakdown: Breakdown, row: Row, past: set[str]) -> dict[str, Any]:
    """Returns the total's budget, and the effect that is not `past` whose halving would lower the uncertainty most.

    Halving an effect takes three quarters off its variance, and half off each of its correlation terms.
    """
    components = [component for component in breakdown.components if component.contribution]
    gains = {
        component.name: 0.75 * component.contribution**2
        for component in components
        if component.name not in past
    }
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
