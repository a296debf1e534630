"""Reads the figures and verdicts of one stream from the summaries of a range."""

from typing import Any

from streamavg.analysis.budget import budget_of
from streamavg.core.times import HOUR, SECOND
from streamavg.engine.rows import Row
from streamavg.model.checked_model import Model
from streamavg.model.emissions.checked import Factor, Stream
from streamavg.model.emissions.rules import Category
from streamavg.reporting import verdicts
from streamavg.reporting.improvements import Judged, improvements_for
from streamavg.reporting.memo_items import terajoules
from streamavg.reporting.stream_classes import Classed
from streamavg.reporting.summaries import MeasuredTime, ReportSummaries
from streamavg.reporting.verdicts import relative, total_percent

# The workbook's columns of version 0.1.0 keep their places, so a stream's later fields come after these.
_FIRST_OF_VERDICT = (
    "tier_uncertainty_percent", "tier_required", "tier_limit_percent", "tier_achieved", "tier_met", "tier_remark",
)  # fmt: skip


class StreamFigures:
    """The figures of one stream."""

    def __init__(self, model: Model, summaries: ReportSummaries, stream: Stream, category: Category) -> None:
        assert model.emissions
        self._model, self._emissions, self._summaries = model, model.emissions, summaries
        self._stream, self._record, self._category = stream, summaries.records[stream.name], category

    def row(self, classed: Classed | None) -> Row:
        """Returns the stream's entry in the report."""
        stream, table, record = self._stream, self._stream.table, self._record
        fossil, amount = self._summaries.row(stream.fossil), self._summaries.row(stream.amount)
        energy = self._summaries.row(stream.energy) if stream.energy else None
        judged = self._judged()
        worse = max((one.budget for one in judged), key=lambda budget: total_percent(budget.row) or 0)
        verdict = self._verdict(total_percent(worse.row))
        improvements = self._improvements(judged, verdict)
        potential = self._emissions.rules.warming_potential(table.gas)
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
            "factors": [self._factor(factor) for factor in stream.factors],
            "emissions": fossil["total"],
            "emissions_uncertainty_percent": total_percent(fossil),
            "biomass": self._summaries.row(stream.biomass)["total"] if stream.biomass else None,
            "operating_hours": fossil["active_time"] * SECOND / HOUR,
            "on_substitutes": sum(abs(gap.tonnes) for gap in record.gaps.found) + 0.0,
            **{key: verdict.pop(key) for key in _FIRST_OF_VERDICT},
            "tier_budget": [one._asdict() for one in worse.total.components if one.contribution],
            "no_stated_uncertainty": self._summaries.unstated(stream.fossil),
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
            "energy_uncertainty_percent": energy and total_percent(energy),
            "gas_tonnes": None if fossil["total"] is None else fossil["total"] / potential,
            "filled_by_mean": record.of_tonnes.found.filled,
            "tier_without_substitutes": worse is not judged[0].budget,
        }

    def _judged(self) -> list[Judged]:
        """Returns the totals that the tier applies to: that of all the time, and that of the measured time.

        A substitute does not share all the errors of the meter, so an outage could lower the uncertainty. The time
        without substitutes is therefore judged too, and the worse of the two counts.
        """
        stream, measured = self._stream, MeasuredTime(self._stream.name)

        def judged(key: str | MeasuredTime) -> Judged:
            budget = budget_of(self._summaries.whole(key), self._model.quantities[stream.judged])
            return Judged(budget, self._record.calibrated[key].found)

        totals = [judged(stream.judged)]
        if self._record.has_substitutes and total_percent((alone := judged(measured)).budget.row):
            totals.append(alone)
        return totals

    def _verdict(self, percent: float | None) -> Row:
        """Returns the verdict on the tier, if the whole total has an uncertainty of so many %."""
        row = self._summaries.row(self._stream.judged)
        row = row | {"total_expanded_uncertainty": (percent or 0) * abs(row["total"] or 0) / 100}
        return verdicts.tier_verdict(
            self._model, self._stream, row, self._record.of_judged.found, self._category
        )

    def _improvements(self, judged: list[Judged], verdict: Row) -> list[Row] | None:
        """Returns the measures that would meet a tier, or None unless the stated uncertainty is what misses it."""
        percent, limit = verdict["tier_uncertainty_percent"], verdict["tier_limit_percent"]
        if verdict["tier_met"] is not False or self._record.of_judged.found.remark or not percent:
            return None
        if verdicts.is_within(percent, limit):
            return None
        return improvements_for(
            self._model, self._stream.judged, judged, limit - verdict["tier_filled_percent"]
        )

    def _factor(self, factor: Factor) -> dict[str, Any]:
        row, unstated = self._summaries.average(factor), self._summaries.unstated(factor.quantity)
        # An input that was never used, such as a substitute, does not keep the tier from being met.
        is_unstated = factor in self._record.bare_factors or any(
            name in unstated for name in self._record.of_tonnes.found.unstated
        )
        verdict = verdicts.factor_verdict(self._emissions, self._stream, factor, is_unstated, self._category)
        return {
            "name": factor.key,
            "value": row["value"],
            "unit": factor.unit,
            "uncertainty_percent": relative(row["value"], row["expanded_uncertainty"]),
            "variable": factor.quantity,
            "default": factor.is_default,
            "no_stated_uncertainty": unstated or [factor.quantity] * is_unstated,
            **verdict,
        }
