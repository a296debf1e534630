"""Finds the corrections that bear on a tag, which are its own and those of its switch, and applies them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from streamavg.core.arrays import Bools, Ints
from streamavg.core.averages import Averages
from streamavg.core.averaging.tag_rules import STEPWISE_METHODS, ActiveWhen
from streamavg.core.corrections.overlay import overlaid, with_activity
from streamavg.core.corrections.timeline import NO_CORRECTIONS, TimelinePiece, Timelines, touches
from streamavg.core.times import SECOND
from streamavg.engine.sample_presence import SamplePresence
from streamavg.model.checked_model import Model
from streamavg.model.quantities import Tag


class _OfSwitch(NamedTuple):
    """A piece of the corrections of a switch, and the condition that names the switch."""

    piece: TimelinePiece
    switch: str
    condition: ActiveWhen

    def switches_off(self) -> bool:
        """Tells whether the piece makes the condition fail, whatever the other switches read."""
        if not self.piece.applied or self.piece.action != "value":
            return False
        readings = dict.fromkeys(self.condition.tags, np.array([np.nan]))
        return bool(self.condition.fails(readings | {self.switch: np.array([self.piece.applied.number])})[0])


def reach_of(tag: Tag) -> int:
    """Returns how far outside an exclusion it can change a tag's averages."""
    return max(version.rules.reach for version in tag.versions)


def needs_samples(model: Model, name: str, timelines: Timelines, start: int, end: int) -> bool:
    """Tells whether corrections can change a tag's averages in a range in a way that only its samples can show."""
    for tag in model.with_switches([name]) & timelines.keys():
        reach = reach_of(model.tags[tag])
        if any(piece.action == "exclude" for piece in timelines[tag].during(start - reach, end + reach)):
            return True
    return any(one.piece.applied for one in _of_switch(model, name, timelines, start, end))


def with_corrections(
    model: Model, name: str, averages: Averages, starts: Ints, timelines: Timelines
) -> Averages:
    """Lays the corrections over averages in which all that needs samples has been done."""
    start, end = int(starts[0]), int(starts[-1]) + 1
    own = timelines.get(name, NO_CORRECTIONS).during(start, end)
    of_switch = [one.piece for one in _of_switch(model, name, timelines, start, end)]
    return overlaid(name, averages, starts, own, of_switch) if own or of_switch else averages


class Restated(NamedTuple):
    """Averages that were corrected without their samples."""

    averages: Averages
    # Where the samples might give another result.
    is_inexact: Bools


def without_samples(
    model: Model,
    name: str,
    averages: Averages,
    starts: Ints,
    presence: Mapping[str, SamplePresence],
    timelines: Timelines,
) -> Restated:
    """Corrects averages that are as the source gave them. `presence` is by tag, for the tag and its switches."""
    length = model.calendar.unit_time
    start, end = int(starts[0]), int(starts[-1]) + length
    # Where a correction says alone what the tag reads, and where one says alone when it is active.
    is_replaced, is_switched, is_inexact = np.zeros((3, len(starts)), bool)
    for piece in timelines.get(name, NO_CORRECTIONS).during(start, end):
        is_replaced |= piece.holds(starts) & (piece.action in ("exclude", "value"))
    active_time = averages.attributes.active_time + averages.missing_time
    for one in _of_switch(model, name, timelines, start, end):
        piece, where = one.piece, one.piece.holds(starts)
        needs_other_switches = len(one.condition.tags) > 1 and not one.switches_off()
        if not piece.applied or piece.action == "factor" or needs_other_switches:
            is_inexact |= where & bool(piece.applied)
            continue
        is_switched |= where
        if one.switches_off():
            averages = with_activity(name, averages, where, np.zeros(len(starts)))
            is_replaced |= where
        else:
            was_off = where & ~np.isclose(active_time, length / SECOND)
            has_nothing = was_off & (is_replaced | (active_time == 0))
            averages = with_activity(name, averages, has_nothing, np.full(len(starts), length / SECOND))
            is_inexact |= was_off & ~is_replaced
    for tag in presence.keys() & timelines.keys():
        is_settled = is_replaced if tag == name else is_switched
        excluded = timelines[tag].excluded
        is_inexact |= ~is_settled & uses_samples_of(model, name, tag, starts, presence[tag], excluded)
    return Restated(with_corrections(model, name, averages, starts, timelines), is_inexact)


def uses_samples_of(
    model: Model, name: str, tag: str, starts: Ints, presence: SamplePresence, stretches: Ints
) -> Bools:
    """Tells which intervals of `name` may use a sample that `tag`, itself or a switch, has in some stretches."""
    methods = {version.rules.method for version in model.tags[tag].versions}
    ends = starts + model.calendar.unit_time
    uses: Bools = (presence.before > 0) & touches(
        stretches, starts - presence.before, starts - presence.before
    )
    if any(version.rules.is_held_backwards for version in model.tags[tag].versions):
        uses |= (presence.gap >= 0) & touches(stretches, ends + presence.gap - 1, ends + presence.gap - 1)
    # A switch is held as a step, so the next sample's value does not matter to what it switches.
    if tag == name and methods & {"linear", *STEPWISE_METHODS}:
        # The next sample is less than `gap` after the interval's end.
        uses |= (presence.gap > 0) & touches(stretches, ends, ends + presence.gap - 1)
    return uses & (methods != {"ticket"})


def _of_switch(model: Model, name: str, timelines: Timelines, start: int, end: int) -> Iterator[_OfSwitch]:
    """Yields the pieces of the switches that a tag has at each time in a range."""
    versions = model.tags[name].during(start, end)
    for version, until in zip(versions, [*(one.since for one in versions[1:]), end], strict=True):
        if condition := version.rules.active_when:
            for switch in filter(timelines.__contains__, condition.tags):
                for piece in timelines[switch].during(max(start, version.since), until):
                    yield _OfSwitch(piece, switch, condition)
