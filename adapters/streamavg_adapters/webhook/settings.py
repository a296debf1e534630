"""The keys of a `webhook` output."""

import re
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, StrictBool, StrictInt, model_validator

from streamavg.core.times import SECOND
from streamavg.model.fields import Duration, ModelPath
from streamavg.service.output import OutputSettings


def _web_address(url: SecretStr) -> SecretStr:
    text = url.get_secret_value()
    try:
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and text.isprintable():
            return url
    except ValueError:
        pass
    raise ValueError('write the URL like "https://host/path"')


def _fits_a_header(token: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]+", token.get_secret_value()):
        raise ValueError("a token is visible ASCII characters, without spaces or line breaks")
    return token


class WebhookOutputSettings(OutputSettings):
    implementation = "streamavg_adapters.webhook.output:WebhookOutput"

    # Many services put their secret in the path.
    url: Annotated[SecretStr, AfterValidator(_web_address)]
    token: Annotated[SecretStr, AfterValidator(_fits_a_header)] | None = None
    ca_file: ModelPath | None = None
    certificate_file: ModelPath | None = None
    # Whether open periods are sent too, each time they grow.
    provisional: StrictBool = False
    rows_per_request: Annotated[StrictInt, Field(ge=1, le=1000)] = 200
    timeout: Duration = 30 * SECOND

    @model_validator(mode="after")
    def _keys_agree_with_url(self) -> Self:
        url = urlsplit(self.url.get_secret_value())
        if (self.ca_file or self.certificate_file) and url.scheme != "https":
            raise ValueError("`ca_file` and `certificate_file` need a URL that begins with https://")
        if self.token and "@" in url.netloc:
            raise ValueError("give either `token` or a user in the URL, not both")
        return self
