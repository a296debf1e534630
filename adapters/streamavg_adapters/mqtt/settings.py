"""The model's table for an MQTT output."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, StrictBool, model_validator

from streamavg.model.fields import ModelPath
from streamavg.service.output import OutputSettings
from streamavg_adapters.common.connection_keys import (
    refuse_login_in,
    require_tls_for,
    require_user_for,
    url_parts,
    with_port,
    wrong_url,
)

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_EXAMPLE = '"mqtt://host:1883", or "mqtts://host:8883" for TLS'


def _broker_url(url: str) -> str:
    """Returns the broker's address, with its port written out."""
    refuse_login_in(url)
    parts = url_parts(url, _PORTS, _EXAMPLE)
    if parts.path not in ("", "/") or parts.query or parts.fragment or parts.port == 0:
        raise wrong_url(_EXAMPLE)
    return f"{parts.scheme}://{with_port(parts, _PORTS[parts.scheme]).netloc}"


def _plain_topic(prefix: str) -> str:
    if not all(prefix.split("/")) or prefix[0] == "$" or set(prefix) & set("+#") or not prefix.isprintable():
        raise ValueError('write it like "site/streamavg": no empty level, no + or #, and no $ at its start')
    return prefix


Text = Annotated[str, Field(min_length=1, max_length=1000)]


class MqttOutputSettings(OutputSettings):
    """The keys of an `mqtt` output."""

    implementation = "streamavg_adapters.mqtt.output:MqttOutput"

    url: Annotated[str, AfterValidator(_broker_url)]
    version: Annotated[Literal["3.1.1", "5"], BeforeValidator(str)] = "5"
    format: Literal["json", "msgpack"] = "json"
    topic_prefix: Annotated[Text, AfterValidator(_plain_topic)] = "streamavg"
    alarms: StrictBool = True
    client_id: Text | None = None
    user: Text | None = None
    password: SecretStr | None = None
    ca_file: ModelPath | None = None
    certificate_file: ModelPath | None = None

    @property
    def has_tls(self) -> bool:
        return self.url.startswith("mqtts:")

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        require_user_for(self.password, self.user)
        require_tls_for(self.ca_file, self.certificate_file, self.url, "mqtts")
        return self
