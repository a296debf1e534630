"""A dated change, as the model file states it and after it has been checked."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Annotated, Any

from pydantic import Field

from streamavg.core.conversion import NO_CONVERSION, Conversion
from streamavg.core.times import format_instant
from streamavg.model.fields import Settings
from streamavg.model.mistakes import Place
from streamavg.model.schema import ConstantTable, Moment, TagTable, VariableTable
from streamavg.model.versions import ALWAYS

DeclaredTable = TagTable | ConstantTable | VariableTable


class ChangeTable(Settings):
    """The keys that one of the `changes` has besides those that it changes."""

    start: Annotated[Moment, Field(alias="from")]
    reason: str | None = None
    replaced: bool = False
    # Keys that go back to their defaults.
    remove: list[str] = []  # noqa: RUF012


@dataclass(frozen=True)
class DatedChange:
    """The keys of a tag, constant or variable from one instant on. Its own table is like a change at `ALWAYS`."""

    name: str
    place: Place
    # All the keys that are then in force. The effects of a replaced meter have their new names.
    table: DeclaredTable
    since: int = ALWAYS
    # That instant as it is written in names, such as "2026-07-01T10:00".
    label: str = ""
    reason: str | None = None
    replaced: bool = False
    # What it changes, in words, such as "value: 56.1 → 56.3". It is empty if it only follows another change.
    summary: str = ""
    # From its unit to the first one, which results keep.
    conversion: Conversion = NO_CONVERSION

    def listed(self, zone: tzinfo) -> dict[str, Any]:
        """Returns the entry for a list of changes, as budgets, reports and the HTTP API have it."""
        return {
            "from": format_instant(self.since, zone),
            "name": self.name,
            "change": self.summary,
            "replaced": self.replaced,
            "reason": self.reason,
        }
