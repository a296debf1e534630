"""What a model file says about its quantities, in the file's own keys."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamavg.model.schema import ConstantTable, PlantTable, TagTable, VariableTable

DeclaredTable = TagTable | ConstantTable | VariableTable


@dataclass(frozen=True)
class Declarations:
    """The store knows rules by these keys, as users rely on them and so they outlast any name in the code."""

    plant: PlantTable
    # Every tag, constant and variable, also those that a gas or a stream declares.
    tables: Mapping[str, DeclaredTable]
    # The sections `[tables]` and `[gases]` as they were written. They define functions that formulas call.
    look_ups: Mapping[str, Any]
    gases: Mapping[str, Any]
    # Of two models that write to one store, the one that was loaded later is the newer.
    loaded_at: int = field(default_factory=time.time_ns)
