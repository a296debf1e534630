"""Finds the corrections that bear on a stream, each with the tonnes of its time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamavg.core.arrays import Bools, Floats, Ints, finite_or_zero
from streamavg.core.averages import Averages
from streamavg.core.corrections.timeline import Correction


@dataclass
class CorrectedTime:
    """Consecutive intervals in which one correction is in force."""

    correction: Correction
    start: int
    end: int
    tonnes: float = 0.0
    # What a correction by a factor has added to the tonnes, to first order. It is unknown for other corrections.
    added: float | None = None


def marked_intervals(averages: Averages) -> dict[Correction, Bools]:
    """Returns the intervals in which each correction bears on some averages."""
    found: dict[Correction, Bools] = {}
    if (marks := averages.marks) is not None:
        for index in np.flatnonzero(marks.astype(bool)):
            for correction in marks[index]:
                if correction not in found:
                    found[correction] = np.zeros(len(marks), bool)
                found[correction][index] = True
    return found


def is_corrected(tag: Averages) -> Bools:
    """Tells where a correction has set or scaled a tag's value. That leaves it with a completeness of 0."""
    where = np.zeros(len(tag.attributes.value), bool)
    for correction, own in marked_intervals(tag).items():
        where |= own & (correction.action in ("value", "factor"))
    where &= (tag.completeness == 0) & tag.attributes.has_value
    return where


class CorrectionFinder:
    """Collects the corrected time of one stream in `found`."""

    def __init__(self, quantity: str, seconds_per_total: float) -> None:
        self._quantity, self._seconds_per_total = quantity, seconds_per_total
        self._latest: dict[Correction, CorrectedTime] = {}
        self.found: list[CorrectedTime] = []

    def add(self, edges: Ints, known: Mapping[str, Averages], tonnes: Floats) -> None:
        """Adds the next block. A stretch that continues from the block before is extended."""
        for correction, where in marked_intervals(known[self._quantity]).items():
            added = self._added(correction, known)
            for index in np.flatnonzero(where):
                start, end = edges[index : index + 2].tolist()
                stretch = self._latest.get(correction)
                if not stretch or stretch.end != start:
                    stretch = self._latest[correction] = CorrectedTime(correction, start, end)
                    self.found.append(stretch)
                stretch.end = end
                stretch.tonnes += float(tonnes[index])
                if added is not None:
                    stretch.added = (stretch.added or 0) + float(added[index])

    def _added(self, correction: Correction, known: Mapping[str, Averages]) -> Floats | None:
        own, tag = known[self._quantity], correction.tag
        if correction.action != "factor" or not correction.number or tag not in own.dependences:
            return None
        change = finite_or_zero(known[tag].attributes.value) * (1 - 1 / correction.number)
        return (
            own.dependences[tag].sensitivity * change * own.attributes.active_time / self._seconds_per_total
        )
