"""The model's table for a `webhook` output."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, StrictBool, StrictInt, model_validator

from streamavg.core.times import SECOND
from streamavg.model.fields import Duration, ModelPath
from streamavg.service.output import OutputSettings
from streamavg_adapters.common.connection_keys import Token, require_tls_for, url_parts, wrong_url

_EXAMPLE = '"https://host/path"'


def _web_address(url: SecretStr) -> SecretStr:
    if url_parts(url.get_secret_value(), ["http", "https"], _EXAMPLE).port == 0:
        raise wrong_url(_EXAMPLE)
    return url


class WebhookOutputSettings(OutputSettings):
    """The keys of a `webhook` output."""

    implementation = "streamavg_adapters.webhook.output:WebhookOutput"

    # Many services put their secret in the path.
    url: Annotated[SecretStr, AfterValidator(_web_address)]
    token: Token | None = None
    ca_file: ModelPath | None = None
    certificate_file: ModelPath | None = None
    # Whether open periods are sent too, each time they grow.
    provisional: StrictBool = False
    # A receiver that was written for rows gets nothing else unless this is set. With "only" it gets no rows.
    alarms: Literal[True, False, "only"] = False
    rows_per_request: Annotated[StrictInt, Field(ge=1, le=1000)] = 200
    timeout: Duration = 30 * SECOND

    @model_validator(mode="after")
    def _keys_agree_with_url(self) -> Self:
        url = self.url.get_secret_value()
        require_tls_for(self.ca_file, self.certificate_file, url, "https")
        if self.token and "@" in urlsplit(url).netloc:
            raise ValueError("give either `token` or a user in the URL, not both")
        return self
