"""The time that a daemon has read once and must read again.

The later read passes find late data by themselves, but slowly, and only up to `revisit`. This module keeps
what is *known* to need another reading. It has no I/O and no clock. Four words describe a tag's state:

    beginning                                            position     begun
        |-------[ stale ]-----------[ stale ]------[ unsettled |. . . . |
                ^ owed

- A range is **stale** when the source may hold other samples for it than those that were stored. The source
  has reported a change, a later pass has failed there, or an unsettled stretch has got its next sample.
- A tag is **unsettled** from its last sample on, if its method needs the next sample too. A line's slope and
  a counter's rise are known only when that comes. The stretch then becomes stale.
- **Begun** is the end of the first reading that is under way. That reading may have fetched the samples just
  before they changed, so a change counts up to here, and not only up to the position.
- **Owed** is the earliest time that is stale or unsettled. It is the only one of the four that is stored.
  After a restart, all from there to the position is stale. That is more than needed, and never less.

These rules always hold:

1. Stale time lies between the tag's beginning and what has been begun. Later time gets its first reading anyway.
2. Stale time leaves only through `finish`, after it has been stored. Time that is marked while it is being
   read stays stale, as the reading may have come too early.
3. A tag's ranges do not overlap, and there are at most `MOST_RANGES`. Past that they are joined, never dropped.
4. A range that fails is halved and goes to the back. So a bad row ends up alone in a range of its own, and
   holds up no other time.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

NOTHING_OWED = 2**63 - 1
MOST_RANGES = 64


class Stale(NamedTuple):
    """A range of whole unit intervals that must be read again."""

    start: int
    end: int
    has_failed: bool = False


class RereadRanges:
    """The stale and unsettled time of the tags that one source's follower looks after."""

    def __init__(self, unit_time: int, beginnings: Mapping[str, int], positions: Mapping[str, int]) -> None:
        """The two mappings are the daemon's own, and are read as they change."""
        self._unit_time, self._beginnings, self._positions = unit_time, beginnings, positions
        # Each tag's ranges, in the order in which they are to be read.
        self._stale: dict[str, list[Stale]] = {}
        self._being_read: dict[str, Stale] = {}
        self._unsettled: dict[str, set[int]] = {}
        self._begun: dict[str, int] = {}

    def resume(self, name: str, owed: int, unsettled: int | None) -> None:
        """Takes up what was owed when the daemon stopped."""
        self._mark_since(name, owed, self._positions[name])
        if unsettled is not None:
            self._unsettled[name] = {unsettled}

    def begin(self, names: Iterable[str], end: int) -> None:
        """Notes that the first reading of these tags is under way, up to `end`."""
        self._begun.update(dict.fromkeys(names, end))

    def mark(self, name: str, start: int, end: int, has_failed: bool = False) -> None:
        """Makes a range stale, and joins it with the ranges that it touches."""
        start = max(start, self._beginnings[name])
        end = min(end, max(self._positions[name], self._begun.get(name, 0)))
        if start >= end:
            return
        ranges = self._stale.get(name, [])
        apart = [one for one in ranges if one.end < start or one.start > end]
        if len(apart) + 1 >= MOST_RANGES:
            apart = []
        touched = [Stale(start, end, has_failed), *(one for one in ranges if one not in apart)]
        joined = Stale(
            min(one.start for one in touched),
            max(one.end for one in touched),
            any(one.has_failed for one in touched),
        )
        self._stale[name] = [joined, *apart]

    def settle(self, name: str, start: int, unsettled: Iterable[int]) -> None:
        """Takes note of a first reading from `start`, which leaves stretches unsettled since the times given.

        A counter can have several. Its reset may wait for days, and that must not hold up the steps after it.
        """
        before, still = self._unsettled.pop(name, set()), set(unsettled)
        if settled := before - still:
            self._mark_since(name, min(settled), start)
        if still:
            self._unsettled[name] = still

    def next_ranges(self) -> dict[str, Stale]:
        """Returns the range that each tag should read next. It does not reach past the tag's position."""
        found = {}
        for name, ranges in self._stale.items():
            position = self._positions[name]
            if first := next((one for one in ranges if one.start < position), None):
                found[name] = first._replace(end=min(first.end, position))
        return found

    def take(self, name: str, start: int, end: int) -> None:
        """Notes that stale time is being read. It stays owed until `finish` or `fail` is called."""
        rest, has_failed = [], False
        for one in self._stale.pop(name, []):
            has_failed |= one.has_failed and one.start < end and start < one.end
            pieces = one._replace(end=min(one.end, start)), one._replace(start=max(one.start, end))
            rest += [piece for piece in pieces if piece.start < piece.end]
        self._being_read[name] = Stale(start, end, has_failed)
        if rest:
            self._stale[name] = rest

    def finish(self, name: str) -> None:
        """Notes that the time which was taken has been stored."""
        del self._being_read[name]

    def fail(self, name: str) -> None:
        """Puts the time that was taken at the back, in halves."""
        start, end, _ = self._being_read.pop(name)
        ranges = self._stale.setdefault(name, [])
        if len(ranges) + 2 > MOST_RANGES or any(one.start < end and start < one.end for one in ranges):
            self.mark(name, start, end, has_failed=True)
            self._stale[name] = self._stale[name][1:] + self._stale[name][:1]
            return
        middle = start + (end - start) // self._unit_time // 2 * self._unit_time
        ranges += [
            Stale(first, last, True) for first, last in ((start, middle), (middle, end)) if first < last
        ]

    def failing_since(self, name: str) -> int | None:
        """Returns the start of the earliest stale time that could not be read, if there is any."""
        return min((one.start for one in self._stale.get(name, ()) if one.has_failed), default=None)

    def owed(self) -> dict[str, int]:
        """Returns the earliest stale or unsettled time of each tag that has any."""
        owed = {name: min(starts) for name, starts in self._unsettled.items()}
        waiting = ((name, one) for name, ranges in self._stale.items() for one in ranges)
        for name, one in (*waiting, *self._being_read.items()):
            owed[name] = min(one.start, owed.get(name, NOTHING_OWED))
        return owed

    def _mark_since(self, name: str, since: int, end: int) -> None:
        # The length is a power of two, so that tags share their ranges and are read together.
        intervals = 2 ** max((end - since - 1) // self._unit_time, 0).bit_length()
        self.mark(name, end - intervals * self._unit_time, end)
