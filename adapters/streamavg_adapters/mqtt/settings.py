"""The model's table for an MQTT output."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from streamavg.model.fields import ModelPath
from streamavg.service.output import OutputSettings

_PORTS = {"mqtt": 1883, "mqtts": 8883}


def _broker_url(url: str) -> str:
    """With its port written out. No message repeats it: it may hold a password."""
    if "@" in url:
        raise ValueError("a user or password does not belong in the URL; give `user` and `password`")
    try:
        parts = urlsplit(url)
        is_bare = parts.path in ("", "/") and not parts.query and not parts.fragment
        if (
            parts.scheme in _PORTS
            and parts.hostname
            and parts.hostname.encode("idna")
            and is_bare
            and parts.port != 0
        ):
            port = "" if parts.port else f":{_PORTS[parts.scheme]}"
            return f"{parts.scheme}://{parts.netloc.rstrip(':')}{port}"
    except ValueError:
        pass
    raise ValueError('write the URL like "mqtt://host:1883", or "mqtts://host:8883" for TLS')


def _plain_topic(prefix: str) -> str:
    if not all(prefix.split("/")) or prefix[0] == "$" or set(prefix) & set("+#") or not prefix.isprintable():
        raise ValueError('write it like "site/streamavg": no empty level, no + or #, and no $ at its start')
    return prefix


Text = Annotated[str, Field(min_length=1, max_length=1000)]


class MqttOutputSettings(OutputSettings):
    implementation = "streamavg_adapters.mqtt.output:MqttOutput"

    url: Annotated[str, AfterValidator(_broker_url)]
    version: Annotated[Literal["3.1.1", "5"], BeforeValidator(str)] = "5"
    format: Literal["json", "msgpack"] = "json"
    topic_prefix: Annotated[Text, AfterValidator(_plain_topic)] = "streamavg"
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
        if self.password is not None and not self.user:
            raise ValueError("`password` needs `user`")
        if (self.ca_file or self.certificate_file) and not self.has_tls:
            raise ValueError("`ca_file` and `certificate_file` need a URL that begins with mqtts://")
        return self
