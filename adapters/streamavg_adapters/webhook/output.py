"""Posts rows as JSON. A row that the receiver refuses is kept in a file, so that no row is lost."""

import asyncio
import hashlib
import json
import logging
import os
import time
from collections import deque
from collections.abc import Sequence
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from urllib.parse import quote, urlsplit

import httpx
import structlog

from streamavg.core.times import SECOND, format_duration
from streamavg.service.health import OutputHealth
from streamavg.service.output import Output, OutputContext, OutputError
from streamavg.store.store import Published
from streamavg_adapters.common.tls import tls_context
from streamavg_adapters.webhook.settings import WebhookOutputSettings

log = structlog.get_logger()
# httpx logs each URL, secrets and all.
logging.getLogger("httpx").setLevel(logging.WARNING)

# These blame the content. Any other failure is the receiver's or the model's, and can be mended.
_REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)
_LONGEST_WAIT = 3600


class WebhookOutput(Output):
    """An output that posts rows to a URL, and halves a refused request until the refused rows are alone."""

    _client: httpx.AsyncClient | None = None

    def __init__(self, settings: WebhookOutputSettings, context: OutputContext) -> None:
        self._settings, self._name, self._plant = settings, context.name, context.model.name
        self._host = urlsplit(settings.url.get_secret_value()).netloc.rpartition("@")[2]
        self._health = context.health
        self._refused_file = context.model.state_folder / "refused" / f"{quote(context.name, safe='')}.jsonl"
        # What is left of a delivery that failed, so that its next attempt repeats the same request.
        self._delivery: list[int] = []
        self._requests: deque[Sequence[Published]] = deque()
        self._not_before = 0.0

    async def start(self) -> None:
        settings = self._settings
        tls = await asyncio.to_thread(tls_context, self._name, settings.ca_file, settings.certificate_file)
        headers = {"Content-Type": "application/json", "User-Agent": "streamavg"}
        if settings.token:
            headers["Authorization"] = f"Bearer {settings.token.get_secret_value()}"
        self._client = httpx.AsyncClient(headers=headers, verify=tls, timeout=None, trust_env=False)

    async def close(self) -> None:
        if self._client:
            await self._client.aclose()

    async def deliver(self, rows: Sequence[Published]) -> None:
        rows = [one for one in rows if self._settings.provisional or not one.row["provisional"]]
        if (delivery := [one.sequence for one in rows]) != self._delivery or not self._requests:
            size = self._settings.rows_per_request
            self._delivery = delivery
            self._requests = deque(rows[first : first + size] for first in range(0, len(rows), size))
        while self._requests:
            request = self._requests[0]
            refusal = await self._post(request)
            # One that refuses even no rows has nothing against these: it is set up wrongly, or we are.
            if refusal and await self._post([]):
                raise OutputError(
                    f"{self._host} answers {refusal} even to a request without rows; check `url` and the receiver"
                )
            if refusal and len(request) == 1:
                await asyncio.to_thread(self._set_aside, request[0], refusal)
            self._requests.popleft()
            if refusal and (half := len(request) // 2):
                self._requests.extendleft((request[half:], request[:half]))

    def _body(self, rows: Sequence[Published]) -> bytes:
        numbered = [one.row | {"sequence": one.sequence} for one in rows]
        return json.dumps({"plant": self._plant, "rows": numbered}).encode()

    async def _post(self, rows: Sequence[Published]) -> str | None:
        """Posts rows. Returns None if they were taken, or the status that refused them.

        Any other failure raises OutputError, and the rows are tried again later.
        """
        assert self._client
        await asyncio.sleep(max(self._not_before - time.monotonic(), 0))
        url, body = self._settings.url.get_secret_value(), self._body(rows)
        key = {"Idempotency-Key": hashlib.sha256(body).hexdigest()}
        try:
            # The answer's body is not read: it could be endless, or repeat our secret.
            async with (
                asyncio.timeout(self._settings.timeout / SECOND),
                self._client.stream("POST", url, content=body, headers=key) as answer,
            ):
                code, wait = answer.status_code, answer.headers.get("Retry-After", "")
        except TimeoutError:
            raise OutputError(
                f"{self._host} gave no answer in {format_duration(self._settings.timeout)}"
            ) from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            cause = str(error) if isinstance(error, httpx.ConnectError) else type(error).__name__
            raise OutputError(f"cannot reach {self._host}: {cause}") from None
        status = f"{code} {httpx.codes.get_reason_phrase(code)}".strip()
        if answer.is_success:
            return None
        if code in _REFUSALS:
            return status
        self._not_before = time.monotonic() + min(_seconds(wait), _LONGEST_WAIT)
        is_passing = code >= 500 or code in (408, 409, 425, 429)
        raise OutputError(
            f"{self._host} answers {status}" + ("" if is_passing else "; check `url` and `token`")
        )

    def _set_aside(self, one: Published, refusal: str) -> None:
        """Adds a refused row to the file of refused rows, and reports it."""
        try:
            self._refused_file.parent.mkdir(parents=True, exist_ok=True)
            with self._refused_file.open("ab") as file:
                file.write(self._body([one]) + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise OutputError(
                f"cannot keep a refused row in {self._refused_file}: {error.strerror}"
            ) from None
        self._health.outputs.setdefault(self._name, OutputHealth()).refused += 1
        log.error(
            "the receiver refused a row; it is kept in a file, and not sent again",
            output=self._name,
            status=refusal,
            file=str(self._refused_file),
            **{field: one.row[field] for field in ("variable", "period", "start", "revision")},
        )


def _seconds(retry_after: str) -> float:
    """Returns the wait that a Retry-After header asks for, as seconds or as a date (RFC 9110, 10.2.3)."""
    try:
        date = parsedate_tz(retry_after)
        return mktime_tz(date) - time.time() if date else int(retry_after)
    except (ValueError, OverflowError):
        return 0
