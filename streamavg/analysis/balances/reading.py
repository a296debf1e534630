"""Reads a range of a network, from the store where it holds it and from the sources otherwise."""

from streamavg.analysis.balances.report import BalanceReport, RangeReader
from streamavg.analysis.data import Use, opened_data
from streamavg.core.calendar import Period
from streamavg.core.times import DAY
from streamavg.engine.computation import Progress, no_progress
from streamavg.model.checked_model import Model
from streamavg.model.networks.checked import Network

# The imbalances of a range up to this long are shown by the hour.
_LONGEST_BY_HOURS = 3 * DAY


async def read_report(
    model: Model,
    network: Network,
    start: int | None = None,
    end: int | None = None,
    use: Use = "both",
    over_time: bool = False,
    progress: Progress = no_progress,
) -> BalanceReport:
    """Reconciles a range. With `over_time`, the report also has the imbalances over time and the drift test."""
    async with opened_data(model, network.series, start, end, use) as data:
        if not over_time:
            return BalanceReport(model, await data.network_results(network, progress), [])
        is_short = data.end - data.start <= _LONGEST_BY_HOURS and not network.settles("all")
        period: Period = "hour" if is_short else "day"
        reader = RangeReader(model, network, searches_drift=period == "day")
        async for span in data.network_spans(network, period, progress):
            reader.add(span)
        return reader.report()
