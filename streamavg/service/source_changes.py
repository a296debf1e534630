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
    # A source knows a tag with changes by several names.
    owners = {one.in_source.name: name for name in needs for one in model.tags[name].versions}
    for change in changes:
        changed = {owners.get(name, name) for name in change.tags}
        for name, needed in needs.items():
            if causes := changed & needed:
                rules = [version.rules for cause in causes for version in model.tags[cause].versions]
                reach, look_back = max(one.reach for one in rules), max(one.look_back for one in rules)
                reach += max(one.delay for one in rules)
                yield name, calendar.floor(change.start - reach), calendar.ceiling(change.end + look_back)
