"""One connection to a broker, on which a message counts as sent only once the broker has accepted it."""

import asyncio
import logging
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from streamavg_adapters.mqtt.aiomqtt_internals import ObservedClient

# aiomqtt and paho log what we report ourselves.
logging.getLogger("mqtt").setLevel(logging.CRITICAL + 1)

# Few enough that the last of them is not timed out on a slow line while it waits for its turn.
_MESSAGES_AT_ONCE = 100
# Reason codes of MQTT 5.0 (2.4), by the names that paho gives them. It also gives 3.1.1's codes such names.
QOS_NOT_SUPPORTED, RETAIN_NOT_SUPPORTED, NOT_AUTHORIZED = (
    "QoS not supported",
    "Retain not supported",
    "Not authorized",
)
_NO_REASON = "Unspecified error"
# The bytes for the length of the topic, the packet's identifier and the length of the properties.
_PUBLISH_FIELDS = 2 + 2 + 1


class Message(NamedTuple):
    """One MQTT message. The broker keeps the last retained message of a topic for new subscribers."""

    topic: str
    payload: bytes
    retain: bool

    @property
    def packet_size(self) -> int:
        """The bytes of its PUBLISH packet in MQTT 5, at QoS 1 and without properties."""
        rest = _PUBLISH_FIELDS + len(self.topic.encode()) + len(self.payload)
        # One byte gives the type, and the length of the rest is written with seven bits in a byte.
        return 1 + math.ceil(rest.bit_length() / 7) + rest


class MessageRefusedError(aiomqtt.MqttError):
    """The broker has answered, and will not take a message. Only MQTT 5 can say so."""


class Connection(ObservedClient):
    """A connection that is opened and closed by `async with`. It is never opened a second time."""

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except BaseException:
            await self.__aexit__()
            raise

    async def __aexit__(self, *_: object) -> None:
        """Hangs up without DISCONNECT, so the broker publishes our will, and a silent one is not waited for."""
        try:
            # Lets aiomqtt finish registering the socket with the loop.
            await asyncio.sleep(0)
        finally:
            self.close_socket()
            if self.ended.done():
                self.ended.exception()

    @property
    def can_retain(self) -> bool:
        return self.broker_limits.get("RetainAvailable") != 0

    async def send(self, messages: Sequence[Message]) -> None:
        """Sends messages in order, at QoS 1, for one caller at a time. Raises MqttError unless all were
        accepted.
        """
        if self.broker_limits.get("MaximumQoS") == 0:
            raise aiomqtt.MqttCodeError(ReasonCode(PacketTypes.CONNACK, QOS_NOT_SUPPORTED))
        # The broker would hang up, and its reason is often lost with the connection.
        largest = self.broker_limits.get("MaximumPacketSize")
        if largest and any(message.packet_size > largest for message in messages):
            raise MessageRefusedError("Packet too large")
        # No more may be unacknowledged than the broker's Receive Maximum (MQTT 5.0, 4.9).
        at_once = min(self.broker_limits.get("ReceiveMaximum") or _MESSAGES_AT_ONCE, _MESSAGES_AT_ONCE)
        for first in range(0, len(messages), at_once):
            self.refusal = None
            group = messages[first : first + at_once]
            calls = (
                self.publish(topic, payload, 1, retain and self.can_retain)
                for topic, payload, retain in group
            )
            sending = asyncio.gather(*calls, return_exceptions=True)
            # aiomqtt goes on waiting for an acknowledgement after the connection has broken.
            outcomes: list[asyncio.Future[Any]] = [sending, self.ended]
            try:
                await asyncio.wait(outcomes, return_when=asyncio.FIRST_COMPLETED)
                if not sending.done():
                    raise self._why_broken()
            finally:
                sending.cancel()
                # Or asyncio would log that nobody has looked at the cancellation.
                sending.add_done_callback(lambda done: done.cancelled() or done.exception())
            for failure in filter(None, sending.result()):
                raise failure
            if self.refusal:
                raise MessageRefusedError(self.refusal)

    async def until_broken(self) -> None:
        """Waits until the connection breaks, and then raises MqttError."""
        await asyncio.wait([self.ended])
        raise self._why_broken()

    def _why_broken(self) -> aiomqtt.MqttError:
        reason = str(getattr(self.ended.exception(), "rc", _NO_REASON))
        return aiomqtt.MqttError("the connection broke" + ("" if reason == _NO_REASON else f" ({reason})"))
