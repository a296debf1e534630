"""A tag's corrections, and which of them is in force at each time."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from streamavg.core.arrays import Bools, Ints

# A row that cannot be read is a `doubt`. It changes no number, but its time is not good.
Action = Literal["exclude", "value", "factor", "undo", "doubt"]


class Correction(NamedTuple):
    """One row of the file of corrections. Its range is on the grid, and its numbers are in the unit of the results."""

    # The name that the row has for the tag. It stays when the tag is renamed.
    tag: str
    start: int
    end: int
    action: Action
    entered: int
    author: str = ""
    reason: str = ""
    # The value or the factor.
    number: float = 0.0
    unit: str | None = None
    # The name of its error, and the two parts of that error's standard size.
    error: str = ""
    fraction: float = 0.0
    absolute: float = 0.0

    @property
    def what(self) -> str:
        """A few words that say what the correction does to the tag."""
        return {
            "exclude": "excluded",
            "value": f"set to {self.number:.12g} {self.unit or ''}".rstrip(),
            "factor": f"multiplied by {self.number:.12g}",
            "undo": "put back as the source has it",
            "doubt": "has a correction that cannot be read",
        }[self.action]

    @property
    def text(self) -> str:
        """A text that says what the correction does, who says so and why."""
        if self.action == "doubt":
            return f"{self.tag} {self.what} (`streamavg check` shows its line)"
        return f"{self.tag} {self.what} by {self.author}: {self.reason}"


class TimelinePiece(NamedTuple):
    """A stretch of time with one correction in force, or one doubt, or both."""

    start: int
    end: int
    applied: Correction | None
    doubt: Correction | None

    @property
    def action(self) -> Action | None:
        return self.applied.action if self.applied else None

    @property
    def corrections(self) -> tuple[Correction, ...]:
        return tuple(one for one in (self.applied, self.doubt) if one)

    def holds(self, times: Ints) -> Bools:
        return (times >= self.start) & (times < self.end)


class Difference(NamedTuple):
    """A stretch of time in which two timelines differ."""

    start: int
    end: int
    # True if only one of them excludes the samples. The difference then reaches into the time around it.
    moves_exclusion: bool


@dataclass(frozen=True)
class Timeline:
    """The corrections of one tag, the earliest entry first. Where two overlap, the later one is in force."""

    rows: tuple[Correction, ...] = ()

    @cached_property
    def pieces(self) -> tuple[TimelinePiece, ...]:
        """The stretches in which anything is in force, in order of time."""
        bounds = sorted({instant for row in self.rows for instant in (row.start, row.end)})
        places = {instant: place for place, instant in enumerate(bounds)}
        # For each stretch between two bounds: the number of its row, or 0 for none.
        applied, doubts = np.zeros((2, len(bounds)), int)
        for number, row in enumerate(self.rows, 1):
            covered = slice(places[row.start], places[row.end])
            doubts[covered] = number if row.action == "doubt" else 0
            if row.action != "doubt":
                applied[covered] = 0 if row.action == "undo" else number
        numbered = (None, *self.rows)
        pieces: list[TimelinePiece] = []
        for (start, end), one, doubt in zip(pairwise(bounds), applied, doubts, strict=False):
            piece = TimelinePiece(start, end, numbered[one], numbered[doubt])
            if pieces and pieces[-1].end == start and pieces[-1].corrections == piece.corrections:
                pieces[-1] = pieces[-1]._replace(end=end)
            elif piece.corrections:
                pieces.append(piece)
        return tuple(pieces)

    def during(self, start: int, end: int) -> list[TimelinePiece]:
        """Returns the pieces in a range, cut to it."""
        return [
            piece._replace(start=max(piece.start, start), end=min(piece.end, end))
            for piece in self.pieces
            if piece.start < end and piece.end > start
        ]

    @cached_property
    def excluded(self) -> Ints:
        """The excluded stretches, as start, end, start, end, …"""
        return joined((piece.start, piece.end) for piece in self.pieces if piece.action == "exclude")

    def differences(self, other: "Timeline") -> list[Difference]:
        """Returns where another timeline has something else in force, in order of time."""
        pieces = set(self.pieces) ^ set(other.pieces)
        bounds = sorted({instant for piece in pieces for instant in (piece.start, piece.end)})
        found: list[Difference] = []
        for start, end in pairwise(bounds):
            own, others = self._at(start), other._at(start)
            if own.corrections == others.corrections:
                continue
            moves_exclusion = (own.action == "exclude") != (others.action == "exclude")
            if found and found[-1].end == start:
                found[-1] = Difference(found[-1].start, end, found[-1].moves_exclusion or moves_exclusion)
            else:
                found.append(Difference(start, end, moves_exclusion))
        return found

    def _at(self, instant: int) -> TimelinePiece:
        place = int(self._ends.searchsorted(instant, side="right"))
        is_within = place < len(self.pieces) and self.pieces[place].start <= instant
        return self.pieces[place] if is_within else TimelinePiece(instant, instant, None, None)

    @cached_property
    def _ends(self) -> Ints:
        return np.array([piece.end for piece in self.pieces], np.int64)


NO_CORRECTIONS = Timeline()

# The timeline of each tag that has one, by the tag's name in today's model.
Timelines = Mapping[str, Timeline]


def error_name(tag: str, content: str) -> str:
    """Returns the name of the error of a row with this content."""
    return f"{tag}.correction_{hashlib.sha256(content.encode()).hexdigest()[:8]}"


def is_error_of_correction(name: str) -> bool:
    """Tells whether `error_name` has made an effect's name."""
    return re.search(r"\.correction_[0-9a-f]{8}$", name) is not None


def joined(stretches: Iterable[tuple[int, int]]) -> Ints:
    """Returns stretches as start, end, start, end, … Those that touch or overlap become one."""
    bounds: list[int] = []
    for start, end in sorted(stretches):
        if bounds and start <= bounds[-1]:
            bounds[-1] = max(bounds[-1], end)
        elif start < end:
            bounds += start, end
    return np.array(bounds, np.int64)


def is_within(stretches: Ints, times: Ints) -> Bools:
    """Tells which times lie in one of the stretches. A stretch has its start, but not its end."""
    inside: Bools = stretches.searchsorted(times, side="right") % 2 == 1
    return inside


def touches(stretches: Ints, firsts: Ints, lasts: Ints) -> Bools:
    """Tells for each pair of times whether a stretch has any instant from the first to the last."""
    has_bound: Bools = stretches.searchsorted(firsts, side="right") != stretches.searchsorted(
        lasts, side="right"
    )
    return is_within(stretches, firsts) | has_bound
