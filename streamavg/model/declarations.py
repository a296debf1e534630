"""What a model file says about its quantities, in the file's own keys."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamavg.model.change_table import DatedChange, DeclaredTable
from streamavg.model.schema import PlantTable


@dataclass(frozen=True)
class Declarations:
    """The store knows rules by these keys, as users rely on them and so they outlast any name in the code."""

    plant: PlantTable
    # Every tag, constant and variable, also those that a gas or a stream declares.
    tables: Mapping[str, DeclaredTable]
    # The sections `[tables]` and `[gases]` as they were written. They define functions that formulas call.
    look_ups: Mapping[str, Any]
    gases: Mapping[str, Any]
    # The changes of those tables, in order of time.
    changes: Mapping[str, Sequence[DatedChange]] = field(default_factory=dict)
    # Of two models that write to one store, the one that was loaded later is the newer.
    loaded_at: int = field(default_factory=time.time_ns)

    def versions(self, name: str) -> list[DatedChange]:
        """Returns a name's own table as if it were a change, and then its changes."""
        return [DatedChange(name, (), self.tables[name]), *self.changes.get(name, ())]

    def at(self, name: str, instant: int) -> DatedChange:
        """Returns the one of a name's `versions` that is in force at an instant."""
        return next(change for change in reversed(self.versions(name)) if change.since <= instant)
