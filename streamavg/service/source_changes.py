"""Finds the time in which a source's samples have changed, also while the daemon was stopped."""

from collections.abc import Iterator, Mapping, Sequence

from streamavg.core.times import DAY
from streamavg.engine.source import Change
from streamavg.model.checked_model import Model


def changed_days(tags: Sequence[str], stored: Mapping[int, int], found: Mapping[int, int]) -> list[Change]:
    """Returns the days whose checksums are not the stored ones. Days that follow one another are joined.

    A day that is no longer found has been tidied away, which corrects nothing.
    """
    changes: list[Change] = []
    for day in sorted(day for day, checksum in found.items() if stored.get(day) != checksum):
        start = changes.pop().start if changes and changes[-1].end == day else day
        changes.append(Change(tags, start, day + DAY))
    return changes


def affected_ranges(model: Model, changes: Sequence[Change]) -> Iterator[tuple[str, int, int]]:
    """Yields each tag whose averages depend on the changed samples, with the range in which they do."""
    calendar = model.calendar
    needs = {name: model.with_switches([name]) for name in model.tags} if changes else {}
    for change in changes:
        changed = set(change.tags)
        for name, needed in needs.items():
            if causes := changed & needed:
                reach = max(model.tags[cause].rules.reach for cause in causes)
                look_back = max(model.tags[cause].rules.look_back for cause in causes)
                yield name, calendar.floor(change.start - reach), calendar.ceiling(change.end + look_back)
