"""The alarms of a checked model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from streamavg.model.alarms.schema import AlarmTable


class Limits(NamedTuple):
    """The limits of one quantity, in the unit of the field that they apply to."""

    figure: Literal["value", "total"]
    below: float = -math.inf
    above: float = math.inf


@dataclass(frozen=True)
class AlarmRule:
    """One table `[alarms.NAME]`. It is raised and cleared for each of its subjects apart."""

    name: str
    table: AlarmTable
    # These are the names of the quantities, streams or sources that it watches.
    subjects: tuple[str, ...]
    # Only an alarm of the kind `limit` has these, for each subject.
    limits: Mapping[str, Limits] = field(default_factory=dict)
