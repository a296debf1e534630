"""Tags, constants and variables whose rules change with time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

# These two are before and after every instant, with room to add a duration.
ALWAYS, NEVER = -(2**62), 2**62 + 2**61


@dataclass(frozen=True, kw_only=True)
class Versioned:
    """One *version* of a tag, constant or variable: its rules from one change to the next.

    The model holds the last version, which has all the others. Work on a stretch of time asks `at` for its version.
    """

    # The start of the first unit interval that has these rules.
    since: int = ALWAYS
    earlier: tuple[Self, ...] = ()

    @property
    def versions(self) -> tuple[Self, ...]:
        return (*self.earlier, self)

    @property
    def change_times(self) -> list[int]:
        return [version.since for version in self.versions[1:]]

    def at(self, instant: int) -> Self:
        """Returns the version that is in force at an instant."""
        if instant >= self.since:
            return self
        return next(version for version in reversed(self.earlier) if version.since <= instant)

    def during(self, start: int, end: int) -> list[Self]:
        """Returns the versions that are in force at some time in [start, end)."""
        return [self.at(start), *(version for version in self.versions if start < version.since < end)]


_Version = TypeVar("_Version", bound=Versioned)


def with_history(versions: Sequence[_Version]) -> _Version:
    """Returns the last of some versions, which are in order of time, with the others as its earlier ones."""
    return replace(versions[-1], earlier=tuple(versions[:-1])) if len(versions) > 1 else versions[0]
