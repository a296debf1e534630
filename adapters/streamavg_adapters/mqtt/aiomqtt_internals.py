"""Every use of a private name of aiomqtt and paho. Check this file when either is upgraded.

A test checks that each private name, and each method that is overridden, still exists in the library.
"""

import asyncio
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import aiomqtt


class ObservedClient(aiomqtt.Client):
    """An aiomqtt client that also shows the broker's limits and refusals, and when the connection has ended."""

    # The broker's reason for the last message that it refused. Only MQTT 5 gives one.
    refusal: str | None = None
    # The properties of the broker's CONNACK, by paho's names, such as ReceiveMaximum. Only MQTT 5 has them.
    broker_limits: Mapping[str, Any] = MappingProxyType({})

    @property
    def ended(self) -> asyncio.Future[None]:
        """A future that is done once the connection has ended. It holds the error, if there was one."""
        return self._disconnected

    def close_socket(self) -> None:
        """Hangs up without sending DISCONNECT."""
        self._client._sock_close()

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        self.broker_limits = properties.json() if properties else {}
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        # aiomqtt takes any acknowledgement for success, also "Not authorized".
        if reason_code.is_failure:
            self.refusal = str(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)
