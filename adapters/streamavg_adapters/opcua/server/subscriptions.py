"""Tells subscribers of every row that is written, also where a value repeats or the period is past.

asyncua reports only a node's present value, and only if it differs, so the items of our nodes are kept here.
"""

import asyncio
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from asyncua import ua
from asyncua.server.monitored_item_service import MonitoredItemData
from asyncua.server.subscription_service import SubscriptionService

# What a request is decoded into; `ua.DataChangeFilter` is only a subclass of it.
from asyncua.ua.uaprotocol_auto import DataChangeFilter

from streamavg.store.current_rows import Series, latest_rows
from streamavg.store.store import Published, Store
from streamavg_adapters.opcua.asyncua_internals import ExtensibleMonitoredItems
from streamavg_adapters.opcua.server.requests import require_operations, require_valid_stamps, with_stamps
from streamavg_adapters.opcua.server.tree import FieldAddress, Tree
from streamavg_adapters.opcua.server.values import OVERFLOW, data_value


class ResultSubscriptions(SubscriptionService):  # type: ignore[misc]
    """The subscriptions of all clients."""

    def __init__(self, iserver: Any, tree: Tree, store: Store) -> None:
        super().__init__(iserver.aspace, iserver)
        self.tree, self.store = tree, store
        # Keeps a first value, which is read in a thread, from landing after a newer row.
        self.turn = asyncio.Lock()

    async def create_subscription(self, *arguments: Any, **keywords: Any) -> ua.CreateSubscriptionResult:
        result = await super().create_subscription(*arguments, **keywords)
        subscription = self.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = _Items(subscription, self)
        return result

    async def tell(self, rows: Sequence[Published]) -> None:
        """Reports newly written rows to the items that monitor them."""
        by_series: dict[Series, list[Published]] = {}
        for one in rows:
            by_series.setdefault((one.row["variable"], one.row["period"]), []).append(one)
        shortened = {(one.row["variable"], one.row["period"]) for one in rows if one.is_withdrawn}
        async with self.turn:
            latest = await asyncio.to_thread(latest_rows, self.store, shortened) if shortened else {}
            for subscription in list(self.subscriptions.values()):
                await subscription.monitored_item_srv.tell(by_series, latest)
                await asyncio.sleep(0)


@dataclass
class _Watch:
    """A monitored item of a field, with the newest row and the last value that it was told of."""

    item: MonitoredItemData
    address: FieldAddress
    stamps: ua.TimestampsToReturn = ua.TimestampsToReturn.Both
    newest: Published | None = None
    reported: ua.DataValue | None = None


class _Items(ExtensibleMonitoredItems):
    """The monitored items of one subscription."""

    def __init__(self, subscription: Any, service: ResultSubscriptions) -> None:
        super().__init__(subscription, service.aspace)
        self._service = service
        self._watches: dict[int, _Watch] = {}
        self._by_series: dict[Series, dict[int, _Watch]] = {}

    async def tell(self, by_series: dict[Series, list[Published]], latest: dict[Series, Published]) -> None:
        """Reports rows. `latest` has the most recent row of each series from which one is withdrawn."""
        for series, rows in by_series.items():
            for watch in list(self._by_series.get(series, {}).values()):
                for one in rows:
                    await self._report(watch, one)
                watch.newest = latest.get(series, watch.newest)
                # A display shows what came last, which must not be the revision of a past period.
                if watch.newest is not rows[-1]:
                    await self._report(watch, watch.newest)

    async def create_monitored_items(self, params: ua.CreateMonitoredItemsParameters) -> Any:
        require_operations(params.ItemsToCreate)
        require_valid_stamps(params.TimestampsToReturn)
        results = await super().create_monitored_items(params)
        numbers = [result.MonitoredItemId for result in results]
        self._choose_stamps(numbers, params.TimestampsToReturn)
        await self._report_latest(numbers)
        return results

    def modify_monitored_items(self, params: ua.ModifyMonitoredItemsParameters) -> Any:
        require_valid_stamps(params.TimestampsToReturn)
        self._choose_stamps(
            [item.MonitoredItemId for item in params.ItemsToModify], params.TimestampsToReturn
        )
        return super().modify_monitored_items(params)

    async def set_monitoring_mode(self, mode: ua.MonitoringMode, ids: list[int]) -> Any:
        results = await super().set_monitoring_mode(mode, ids)
        await self._report_latest(ids)
        return results

    def serves(self, node: ua.NodeId) -> bool:
        return self._service.tree.owns(node)

    async def start_item(self, item: MonitoredItemData) -> ua.StatusCode:
        node, attribute = item.read_value_id.NodeId, item.read_value_id.AttributeId
        address = self._service.tree.address(node)
        if address and attribute == ua.AttributeIds.Value:
            watch = self._watches[item.monitored_item_id] = _Watch(item, address)
            self._by_series.setdefault(address.series, {})[item.monitored_item_id] = watch
            return ua.StatusCode()
        constant = self.aspace.read_attribute_value(node, attribute)
        if constant.StatusCode.is_good():
            await self._enqueue(item, constant)
        return constant.StatusCode

    def end_item(self, number: int) -> None:
        if watch := self._watches.pop(number, None):
            del self._by_series[watch.address.series][number]

    def _choose_stamps(self, numbers: Iterable[int], stamps: ua.TimestampsToReturn) -> None:
        for number in self._watches.keys() & numbers:
            self._watches[number].stamps = stamps

    async def _report_latest(self, numbers: Iterable[int]) -> None:
        watches = [self._watches[number] for number in numbers if number in self._watches]
        async with self._service.turn:
            series = [watch.address.series for watch in watches]
            latest = await asyncio.to_thread(latest_rows, self._service.store, series)
            for watch in watches:
                watch.reported = None
                await self._report(watch, latest.get(watch.address.series))

    async def _report(self, watch: _Watch, one: Published | None) -> None:
        newest = watch.newest
        if one and (newest is None or (one.start, one.sequence) >= (newest.start, newest.sequence)):
            watch.newest = one
        value = data_value(one.row if one else None, watch.address.field)
        if watch.item.mode == ua.MonitoringMode.Reporting and _passes(
            watch.item.filter, watch.reported, value
        ):
            watch.reported = value
            await self._enqueue(watch.item, with_stamps(value, watch.stamps))

    async def _enqueue(self, item: MonitoredItemData, value: ua.DataValue) -> None:
        queue = self.queue_of(item)
        if len(queue) >= item.queue_size > 1:
            # The oldest is about to be dropped, and the one after it must say so (OPC 10000-4, queue parameters).
            status = ua.StatusCode(queue[1].Value.StatusCode.value | OVERFLOW)
            queue[1].Value = replace(queue[1].Value, StatusCode=status)
        notification = ua.MonitoredItemNotification(item.client_handle, value)
        await self.isub.enqueue_datachange_event(item.monitored_item_id, notification, item.queue_size)


def _passes(change_filter: Any, reported: ua.DataValue | None, value: ua.DataValue) -> bool:
    """Tells whether a value passes an item's filter. Without a filter, every value does."""
    if (
        not isinstance(change_filter, DataChangeFilter)
        or not reported
        or reported.StatusCode != value.StatusCode
    ):
        return True
    if change_filter.Trigger == ua.DataChangeTrigger.Status:
        return False
    old, new = reported.Value.Value, value.Value.Value
    if (
        change_filter.DeadbandType == ua.DeadbandType.Absolute
        and isinstance(old, float)
        and isinstance(new, float)
    ):
        return bool(abs(new - old) > change_filter.DeadbandValue)
    return bool(change_filter.Trigger == ua.DataChangeTrigger.StatusValueTimestamp or old != new)
