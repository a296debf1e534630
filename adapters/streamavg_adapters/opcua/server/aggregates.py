"""The standard aggregates (OPC 10000-13) that a row has a counterpart for (Molin 2008, 3.3.1).

An interval's figures are those of `query --period all` over it, so they are taken over unit intervals.
"""

from collections.abc import Callable
from typing import Any

from asyncua import ua

from streamavg.core.times import to_datetime
from streamavg.engine.rows import Row
from streamavg.errors import InputError
from streamavg.model.quantities import Quantity
from streamavg.store.store import Store
from streamavg_adapters.opcua.server.tree import FieldAddress
from streamavg_adapters.opcua.server.values import CALCULATED, PARTIAL, moment, status_of

Figure = Callable[[Row, Quantity], Any]


def _field(name: str) -> Figure:
    return lambda row, _: row[name]


def _value_times_seconds(row: Row, quantity: Quantity) -> Any:
    """Returns the Total of OPC 10000-13, 5.4.3.8: the time average multiplied by the seconds."""
    if quantity.total_unit:
        return None if row["total"] is None else row["total"] * quantity.seconds_per_total
    return None if row["value"] is None else row["value"] * (row["active_time"] - row["missing_time"])


def _worst_quality(row: Row, _: Quantity) -> ua.StatusCode:
    return ua.StatusCode(status_of(row, has_value=True) if row["complete"] else ua.StatusCodes.BadNoData)


_TOTALS = ("Total", "Total2")
# These tell of quality, so their own is good.
_OF_QUALITY: dict[str, Figure] = {
    "DurationGood": lambda row, _: 1000 * row["duration_good"],
    "DurationBad": lambda row, _: 1000 * row["duration_bad"],
    "PercentGood": _field("percent_good"),
    "PercentBad": _field("percent_bad"),
    "WorstQuality": _worst_quality,
}
_OF_ANY_PERIOD: dict[str, Figure] = {
    **dict.fromkeys(("TimeAverage", "TimeAverage2"), _field("value")),
    **dict.fromkeys(_TOTALS, _value_times_seconds),
    **_OF_QUALITY,
}
# On the node of a longer period these would be mistaken: the highest hour is not the highest unit interval.
_OF_UNIT_ROWS: dict[str, Figure] = {
    "Average": _field("average"),
    "Count": lambda row, _: ua.Variant(row["count"], ua.VariantType.Int32),
    "StandardDeviationSample": _field("std"),
    "VarianceSample": _field("variance"),
    **dict.fromkeys(("Minimum", "MinimumActualTime"), _field("minimum")),
    **dict.fromkeys(("Maximum", "MaximumActualTime"), _field("maximum")),
    "Range": lambda row, _: row["maximum"] - row["minimum"] if row["count"] else None,
    "Start": _field("first"),
    "End": _field("last"),
    "Delta": _field("delta"),
}
_STAMPS = {"MinimumActualTime": "minimum_time", "MaximumActualTime": "maximum_time"}

AGGREGATES = {
    ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}")): name
    for name in _OF_ANY_PERIOD | _OF_UNIT_ROWS
}


class NodeAggregate:
    """One aggregate of one node. Making it raises Bad_AggregateNotSupported if the pair would mislead."""

    def __init__(self, store: Store, address: FieldAddress, function: ua.NodeId) -> None:
        self._store, self._quantity = store, store.model.reported[address.variable]
        self._name = AGGREGATES.get(function, "")
        offered: dict[str, Figure] = {}
        if address.field == "total" and self._quantity.total_unit:
            offered = dict.fromkeys(_TOTALS, _field("total"))
        elif address.field == "value":
            offered = _OF_ANY_PERIOD | (_OF_UNIT_ROWS if address.period == "unit" else {})
        # A weighted mean times the time is not the integral.
        unknown = self._name in _TOTALS and self._quantity.weight and not self._quantity.total_unit
        if self._name not in offered or unknown:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadAggregateNotSupported)
        self._figure = offered[self._name]

    def over(self, origin: int, goal: int, is_cut_short: bool) -> ua.DataValue:
        """Reads from the store the aggregate of the unit intervals that begin between two instants, in either
        order.
        """
        asked, stamp = sorted((origin, goal)), to_datetime(origin)
        start, end = bounds = [self._store.model.calendar.ceiling(instant) for instant in asked]
        try:
            rows = list(self._store.rows([self._quantity.name], "all", start, end)) if start < end else []
        except InputError:
            # It needs unit rows that are no longer kept.
            return ua.DataValue(None, ua.StatusCode(ua.StatusCodes.BadDataUnavailable), stamp)
        if not rows:
            return ua.DataValue(None, ua.StatusCode(ua.StatusCodes.BadNoData), stamp)
        [row] = rows
        figure = self._figure(row, self._quantity)
        status = 0 if self._name in _OF_QUALITY else status_of(row, figure is not None)
        if bounds != asked and figure is not None:
            status = ua.StatusCodes.UncertainDataSubNormal | PARTIAL
        if figure is not None and self._name in _STAMPS:
            stamp = moment(row[_STAMPS[self._name]])
        status |= CALCULATED | (PARTIAL if is_cut_short or row["provisional"] else 0)
        return ua.DataValue(figure, ua.StatusCode(status), stamp)
