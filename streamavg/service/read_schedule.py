"""The passes in which the daemon reads time: once when it is due, and again at growing delays."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from streamavg.core.times import SECOND
from streamavg.model.checked_model import Model

_GROWTH = 8


@dataclass
class ReadPass:
    kind: str
    delay: int
    # It moves in steps of this length, so that a late pass reads seldom and much.
    stride: int
    # For each tag, the end of what this pass has read.
    positions: dict[str, int]
    # For each tag, the end of the latest read that has been begun.
    begun: dict[str, int] = field(default_factory=dict)

    def due(self, model: Model, now: int) -> int:
        due = model.calendar.floor(now - self.delay)
        return due - (due - model.calendar.origin) % self.stride

    def rewind(
        self, model: Model, names: Iterable[str], beginnings: Mapping[str, int], now: int
    ) -> dict[tuple[str, str], int]:
        """Takes back what was read before its time, under a clock that was ahead or a shorter delay.

        Returns the positions that moved. A clock from before a tag's beginning is not believed.
        """
        due = self.due(model, now)
        moved = {
            name: max(due, beginnings[name])
            for name in names
            if beginnings[name] <= now and self.positions[name] > max(due, beginnings[name])
        }
        self.positions.update(moved)
        return {(self.kind, name): position for name, position in moved.items()}


def delays(model: Model) -> list[int]:
    if model.revisit <= model.lateness:
        return [model.lateness]
    growing, delay = [], max(4 * model.lateness, 10 * SECOND)
    while 2 * delay <= model.revisit:
        growing.append(delay)
        delay *= _GROWTH
    return [model.lateness, *growing, model.revisit]
