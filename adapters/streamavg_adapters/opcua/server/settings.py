"""The model's table for our own OPC UA server."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from streamavg.engine.rows import FIELDS
from streamavg.errors import did_you_mean
from streamavg.service.output import OutputSettings
from streamavg_adapters.opcua.url import OpcUrl

FIELD_TYPES = FIELDS | {"revision": int, "provisional": bool, "out_of_date": bool}


def _known_field(name: str) -> str:
    if name not in FIELD_TYPES:
        raise ValueError(f"unknown field {name!r}; {did_you_mean(name, FIELD_TYPES)}")
    return name


class OpcUaOutputSettings(OutputSettings):
    """The keys of an `opcua` output."""

    implementation = "streamavg_adapters.opcua.server.output:OpcUaOutput"
    offers_own_periods = True

    url: OpcUrl = "opc.tcp://127.0.0.1:4850"
    security: Literal["encrypt", "none"] = "encrypt"
    user: Annotated[str, Field(min_length=1)] | None = None
    password: SecretStr | None = None
    # Only these have nodes; by default all.
    fields: list[Annotated[str, AfterValidator(_known_field)]] | None = None

    @model_validator(mode="after")
    def _user_has_password(self) -> Self:
        if (self.user, self.password) != (None, None) and not (self.user and self.password):
            raise ValueError("give both `user` and a `password` that is not empty, or neither")
        return self
