"""The model's table for a `sql` source."""

import re
from pathlib import Path
from typing import Literal

from pydantic import SecretStr, ValidationInfo, field_validator

from streamavg.core.times import MINUTE
from streamavg.engine.source import SourceTag
from streamavg.model.fields import Duration
from streamavg_adapters.tables.settings import TableSettings

TimeType = Literal["timestamp", "timestamptz", "text", "epoch_s", "epoch_ms", "epoch_us", "epoch_ns"]

# This is how SQLAlchemy finds a parameter, except that it misses one that a cast follows.
_PARAMETER = r"(?<![:\w\\]):(\w+)"


def with_bindable_casts(query: str) -> str:
    """Returns the query with brackets round each parameter that is cast, as in :start::timestamptz."""
    return re.sub(rf"{_PARAMETER}(?=::)", r"(:\1)", query)


def parameters_of(query: str) -> set[str]:
    """Returns the names of the parameters in a query."""
    return set(re.findall(rf"{_PARAMETER}(?![:\w])", with_bindable_casts(query)))


class SqlSourceSettings(TableSettings):
    """The keys of a `sql` source."""

    implementation = "streamavg_adapters.sql.source:SqlSource"

    url: SecretStr
    query: str
    time_type: TimeType | None = None
    timeout: Duration = 2 * MINUTE

    @field_validator("url")
    @classmethod
    def _beside_model(cls, url: SecretStr, info: ValidationInfo) -> SecretStr:
        match = re.fullmatch(r"([\w+]+)://(.*)", url.get_secret_value())
        if not match:
            raise ValueError(
                'write it like "postgresql://user:${PASSWORD}@host/db" or "sqlite:///history.db"'
            )
        if not match[1].startswith("sqlite"):
            return url
        if len(match[2]) < 2 or match[2][0] != "/":
            raise ValueError('name the file after three slashes, like "sqlite:///history.db"')
        return SecretStr(f"{match[1]}:///{Path((info.context or {}).get('folder', '')) / match[2][1:]}")

    @field_validator("query")
    @classmethod
    def _has_range(cls, query: str) -> str:
        names = parameters_of(query)
        if not names >= {"start", "end"}:
            raise ValueError("it must limit the rows by time, like: WHERE time >= :start AND time < :end")
        if unknown := sorted(names - {"start", "end", "tag", "tags"}):
            raise ValueError(f"unknown parameter :{unknown[0]}; use :start, :end and perhaps :tag or :tags")
        if names >= {"tag", "tags"}:
            raise ValueError("use either :tag or :tags")
        if re.search(r"':(start|end|tags?)'", query):
            raise ValueError("write a parameter such as :start without quotes")
        return query

    def tag_mistake(self, tag: SourceTag) -> str | None:
        if self.moves(tag) and not tag.interval:
            return 'its source has stamp = "end", so state the time that a row describes in `sample_interval`'
        return super().tag_mistake(tag)
