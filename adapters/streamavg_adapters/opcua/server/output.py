"""Starts and stops the server, and answers a plain Read."""

import asyncio
from collections.abc import Sequence
from typing import Any

import structlog
from asyncua import Server, ua
from asyncua.common.callback import CallbackType

from streamavg.errors import StreamavgError
from streamavg.service.output import Output, OutputContext
from streamavg.store.current_rows import latest_rows
from streamavg.store.store import Published
from streamavg_adapters.opcua.asyncua_internals import (
    client_sessions,
    remember_reference_types,
    replace_node_table,
)
from streamavg_adapters.opcua.certificates import Certificates
from streamavg_adapters.opcua.server.capabilities import state_capabilities
from streamavg_adapters.opcua.server.history import StoredHistory
from streamavg_adapters.opcua.server.read_only_server import listening_url, read_only_server
from streamavg_adapters.opcua.server.settings import OpcUaOutputSettings
from streamavg_adapters.opcua.server.subscriptions import ResultSubscriptions
from streamavg_adapters.opcua.server.tree import NAMESPACE, NodesOnDemand, Tree
from streamavg_adapters.opcua.server.values import data_value

log = structlog.get_logger()


class OpcUaOutput(Output):
    """An output that serves the stored rows as OPC UA nodes."""

    is_durable = False
    # Known once it has started.
    url: str
    _tree: Tree
    _subscriptions: ResultSubscriptions

    def __init__(self, settings: OpcUaOutputSettings, context: OutputContext) -> None:
        self._settings, self._context = settings, context
        self._server: Server | None = None

    async def start(self) -> None:
        try:
            self._server = server = await self._prepared_server()
            await server.start()
        except OSError as error:
            self._server = None
            mend = (
                "check that folder's rights"
                if error.filename
                else "give a free port of this machine in `url`"
            )
            raise StreamavgError(
                f"outputs.{self._context.name}: cannot serve at {self._settings.url}: {error}; {mend}"
            ) from None
        self.url = listening_url(server)
        log.info("serving OPC UA", output=self._context.name, url=self.url, security=self._settings.security)

    async def close(self) -> None:
        server, self._server = self._server, None
        if server is None:
            return
        internals = server.iserver
        # asyncua would wait for its clock's next tick and for clients that do not read, and keep their sessions.
        if internals.time_task:
            internals.time_task.cancel()
            internals.time_task = None
        for transport in list(internals.asyncio_transports):
            transport.abort()
        await server.stop()
        for session in client_sessions(internals):
            await session.close_session()
        await self._subscriptions.delete_subscriptions(list(self._subscriptions.subscriptions))

    async def deliver(self, rows: Sequence[Published]) -> None:
        await self._subscriptions.tell(rows)

    async def _prepared_server(self) -> Server:
        settings, model, store = self._settings, self._context.model, self._context.store
        server = await read_only_server(
            f"streamavg: {model.name}",
            settings.url,
            certificates=None if settings.security == "none" else Certificates(model.state_folder),
            users={settings.user: settings.password.get_secret_value()}
            if settings.user and settings.password
            else None,
        )
        self._tree = Tree(model, settings, await server.register_namespace(NAMESPACE))
        internals = server.iserver
        replace_node_table(internals, lambda standard: NodesOnDemand(standard, self._tree))
        internals.history_manager = StoredHistory(server, self._tree, store)
        internals.subscription_service = self._subscriptions = ResultSubscriptions(
            internals, self._tree, store
        )
        remember_reference_types(internals)
        server.subscribe_server_callback(CallbackType.PostRead, self._fill_in_values)
        await state_capabilities(server)
        return server

    async def _fill_in_values(self, read: Any, _: Any) -> None:
        """Puts stored values into the reply to a Read. The fields of one variable and period come from one row."""
        addresses = {
            index: address
            for index, wanted in enumerate(read.request_params.NodesToRead)
            if wanted.AttributeId == ua.AttributeIds.Value and (address := self._tree.address(wanted.NodeId))
        }
        if addresses:
            series = [address.series for address in addresses.values()]
            latest = await asyncio.to_thread(latest_rows, self._context.store, series)
            for index, address in addresses.items():
                one = latest.get(address.series)
                read.response_params[index] = data_value(one.row if one else None, address.field)
