"""The keys that say how a table is read. The `file` and `sql` sources share them."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Any, ClassVar, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from streamavg.engine.source import SourceSettings, SourceTag
from streamavg.errors import did_you_mean
from streamavg.model.fields import Number, Settings, ZoneName

_FIXED_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)

_QUALITY_SCHEMES = ("opc", "ua", "validity", "aveva", "ignition", "phd", "pi", "wincc")

Stamp = Literal["start", "end"]


def zone_named(name: str) -> tzinfo:
    """Returns a time zone from its IANA name, or from a fixed offset such as UTC+01:00."""
    if match := _FIXED_OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    return ZoneInfo(name)


def _zone_or_offset(name: str) -> str:
    try:
        return name if _FIXED_OFFSET.fullmatch(name) else TypeAdapter(ZoneName).validate_python(name)
    except ValidationError as error:
        raise error.errors()[0]["ctx"]["error"] from None


def one_or_several(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def number_as_text(value: Any) -> Any:
    return str(value).lower() if isinstance(value, int) else value


def _scheme_or_mapping(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value not in _QUALITY_SCHEMES:
        raise ValueError(f"unknown quality codes {value!r}; {did_you_mean(value, _QUALITY_SCHEMES)}")
    return {"codes": value}


_Marks = Annotated[
    tuple[Annotated[str, BeforeValidator(number_as_text)], ...], BeforeValidator(one_or_several)
]


class QualitySettings(Settings):
    """The key `quality`: a scheme of codes, and marks that the user explains."""

    codes: Literal["opc", "ua", "validity", "aveva", "ignition", "phd", "pi", "wincc"] | None = None
    good: _Marks = ()
    uncertain: _Marks = ()
    bad: _Marks = ()


class TableSettings(SourceSettings):
    """The keys that say how a table's cells become samples. What is not stated is recognised."""

    # A source that asks for a range of time must know beforehand that rows move, so it needs `stamp` stated.
    can_find_stamp: ClassVar[bool] = False

    timezone: Annotated[str, AfterValidator(_zone_or_offset)] | None = None
    time_column: Annotated[tuple[str, ...], BeforeValidator(one_or_several), Field(max_length=6)] = ()
    time_format: str | None = None
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    stamp: Stamp | None = None
    tag_column: str | None = None
    value_column: str | None = None
    quality_column: str | None = None
    quality: Annotated[QualitySettings, BeforeValidator(_scheme_or_mapping)] = QualitySettings()
    decimal: Literal[".", ","] | None = None
    states: dict[str, Number] = Field(default_factory=dict)
    blank: Literal["zero", "bad"] | None = None
    where: dict[str, Any] = Field(default_factory=dict)

    def names(self) -> list[str]:
        """Returns the texts that these keys expect to find in a table."""
        columns = (*self.time_column, self.tag_column, self.value_column, self.quality_column, *self.where)
        marks = (*self.quality.good, *self.quality.uncertain, *self.quality.bad)
        return [str(text) for text in (*columns, *self.where.values(), *self.states, *marks) if text]

    def moves(self, tag: SourceTag) -> bool:
        """Tells whether the key `stamp` moves the tag's rows back to their start."""
        return self.stamp == "end" and describes_intervals(tag)


def describes_intervals(tag: SourceTag) -> bool:
    """Tells whether a tag's rows can describe the time that follows them.

    A meter's reading or a ticket is of one instant, and a tag that is held backwards finds that time by itself.
    """
    return tag.method not in ("counter", "level", "ticket") and not tag.is_held_backwards
