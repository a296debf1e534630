"""Makes the CO₂ report as plain data. JSON holds it as it is, and every other format shows it."""

import time
from importlib import metadata
from typing import Any

from streamavg.analysis.data import Use, opened_data
from streamavg.core.times import format_duration, format_instant
from streamavg.engine.computation import Progress, no_progress
from streamavg.errors import InputError
from streamavg.model.checked_model import Model
from streamavg.reporting import provenance
from streamavg.reporting.cautions import cautions
from streamavg.reporting.figures import Figures
from streamavg.reporting.heading import heading
from streamavg.reporting.memo_items import beside_the_total
from streamavg.reporting.summaries import ReportSummaries
from streamavg.store.database.connection import has_store
from streamavg.store.upkeep.retention import lost_averages_to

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
    now, zone = now or time.time_ns(), model.calendar.zone
    if not from_sources and not has_store(model):
        raise InputError(
            "there is no store yet; add --from-sources, or fill it with `streamavg backfill` or `run`"
        )
    use: Use = "sources" if from_sources else "store"
    async with opened_data(model, emissions.totalled, start, end, use, now) as data:
        if data.store and (
            lost_to := lost_averages_to(data.store, model.tags_for(data.names), data.start, data.end)
        ):
            raise InputError(
                f"the store no longer has the intervals before {format_instant(lost_to, zone)} "
                "(store.keep_unit_rows), so it cannot list their gaps; add --from-sources"
            )
        summaries = ReportSummaries(model, emissions, data.start, data.end)
        async for block in data.blocks(progress):
            summaries.add(*block)
        report = Figures(model, emissions, summaries, data.start, data.end).report()
        report |= beside_the_total(emissions, summaries)
        for stream, shown in zip(emissions.streams, report["streams"], strict=True):
            shown["substitutes"] = await provenance.substitutes(data, stream.fossil)
        store, is_open = data.store, end is not None and data.end < end
        outdated = provenance.outdated(data, store, report["total_in_rows"], now) if store else []
        of_substitutes = provenance.substitutes_of_part_years(data, store) if store else ()
        return {
            "format_version": FORMAT_VERSION,
            "installation": model.name,
            **heading(model, emissions, data.start, data.end),
            "start": format_instant(data.start, zone),
            "end": format_instant(data.end, zone),
            "provisional": is_open
            or any(one["provisional"] for s in report["streams"] for one in s["substitutes"]),
            **report,
            "changes": [one.listed(zone) for one in model.changes_for(data.names, data.start, data.end)],
            "warnings": [
                *outdated,
                *of_substitutes,
                *cautions(emissions, report),
                *model.correction_file.read().mistakes,
            ],
            "out_of_date": bool(outdated),
            "edition": emissions.rules.edition,
            "co2_per_carbon": emissions.rules.co2_per_carbon,
            "n2o_warming_potential": emissions.rules.n2o_warming_potential,
            "least_points_percent": emissions.rules.least_points_percent,
            "built_in_rules_for": emissions.rules.inherited,
            "model_file": model.path.name,
            "model_fingerprint": model.fingerprint,
            "software_version": metadata.version("streamavg"),
            "data_revision": summaries.data_revision,
            "data_from": use,
            "timezone": zone.key,
            "unit_time": format_duration(model.calendar.unit_time),
            "readings": provenance.readings(data, store) if store else [],
        }
