"""Where the daemon takes up each tag when it starts."""

import zlib
from collections.abc import Mapping, Sequence
from itertools import pairwise

import structlog

from streamavg.core.times import format_instant
from streamavg.engine.data_warnings import listed
from streamavg.model.checked_model import Model
from streamavg.model.quantities import Tag
from streamavg.service.read_schedule import ReadPass, delays, strides
from streamavg.store.positions import BEGINNING, START, owed_kind, pass_kind
from streamavg.store.store import Store, StoredRange

log = structlog.get_logger()

# By tag: a checksum of where it is read from.
ORIGIN = "origin"

Positions = dict[tuple[str, str], int]


def load_passes(model: Model, store: Store, now: int) -> tuple[list[ReadPass], dict[str, int]]:
    """Returns the passes, and for each tag the start of the time that is the daemon's to read.

    Positions that are new are stored at once, so that a restart before the first read skips nothing.
    """
    kinds = [pass_kind(index) for index in range(len(delays(model)))]
    stored = {kind: store.positions(kind) for kind in (BEGINNING, ORIGIN, *kinds)}
    new = [name for name in model.tags if name not in stored[BEGINNING]]
    ranges = store.stored_ranges(new, model.start or 0)
    added = _earlier_start(model, store, stored[BEGINNING])
    for name, position in _first_positions(model, new, ranges, stored[kinds[0]], now).items():
        # What a backfill stored before the daemon's first start can still be corrected too.
        beginning = min(position, ranges[name].start) if name in ranges else position
        added |= {(kind, name): position for kind in kinds}
        added |= {(BEGINNING, name): beginning, (START, name): min(beginning, model.start or beginning)}
    added |= _changed_origins(model, stored[ORIGIN], stored[kinds[0]])
    for (kind, name), position in added.items():
        stored.setdefault(kind, {})[name] = position
    for earlier, kind in pairwise(kinds):
        for name in model.tags.keys() - stored[kind].keys():
            added[kind, name] = stored[kind][name] = stored[earlier][name]
    beginnings = stored[BEGINNING]
    passes = [
        ReadPass(kind, delay, stride, stored[kind])
        for kind, delay, stride in zip(kinds, delays(model), strides(model), strict=True)
    ]
    for one in passes:
        # A pass that was out of use for a while, or whose tag has begun anew, does not go further back.
        one.positions.update({name: max(one.positions[name], beginnings[name]) for name in model.tags})
        added |= one.rewind(model, model.tags, beginnings, now)
    store.set_positions(added)
    return passes, beginnings


def follow_backfilled(store: Store, tags: Sequence[str], start: int, end: int) -> None:
    """Makes backfilled time the daemon's to read for late data, where it reaches the time that already is."""
    beginnings = store.positions(BEGINNING)
    store.set_positions({(BEGINNING, name): start for name in tags if start < beginnings.get(name, 0) <= end})


def _earlier_start(model: Model, store: Store, beginnings: Mapping[str, int]) -> Positions:
    """Returns the positions that make the daemon read the time which an earlier `plant.start` has added."""
    followed = [name for name in model.tags if name in beginnings]
    if model.start is None or not followed:
        return {}
    start, starts = model.start, store.positions(START)
    added: Positions = {}
    if unknown := [name for name in followed if name not in starts]:
        # An earlier release kept no start. It was where the store begins.
        firsts = [one.start for one in store.stored_ranges(followed).values()]
        starts |= dict.fromkeys(unknown, min([*firsts, *beginnings.values()]))
        added |= {(START, name): starts[name] for name in unknown}
    moved = [name for name in followed if start < min(starts[name], beginnings[name])]
    for name in moved:
        added |= {(kind, name): start for kind in (START, BEGINNING, owed_kind(model.tags[name].source))}
    if moved:
        spelt = format_instant(start, model.calendar.zone)
        log.info("plant.start is earlier than before, so that time is read too", start=spelt)
    return added


def _changed_origins(model: Model, origins: Mapping[str, int], reached: Mapping[str, int]) -> Positions:
    """Lets a tag that is now read from elsewhere begin anew, as its past would pass for corrected data."""
    changed = {
        name: origin for name, tag in model.tags.items() if (origin := _origin(tag)) != origins.get(name)
    }
    moved = [name for name in changed if name in origins]
    if moved:
        log.warning(
            "a source, address, aggregate or unit has changed; what is stored of these tags is not read again "
            "until a backfill",
            tags=listed(moved),
        )
    beginnings = {(BEGINNING, name): reached[name] for name in moved}
    return beginnings | {(ORIGIN, name): origin for name, origin in changed.items()}


def _origin(tag: Tag) -> int:
    return zlib.crc32(repr((tag.source, tag.in_source.address, tag.in_source.aggregate, tag.unit)).encode())


def _first_positions(
    model: Model, new: Sequence[str], ranges: Mapping[str, StoredRange], known: Mapping[str, int], now: int
) -> dict[str, int]:
    """Returns where the daemon takes up tags that it has not followed before."""
    if others := [position for name, position in known.items() if name in model.tags]:
        return {name: ranges[name].end if name in ranges else max(others) for name in new}
    if model.start is None:
        latest = max((one.end for one in ranges.values()), default=model.calendar.floor(now))
        return {name: ranges[name].end if name in ranges else latest for name in new}
    unit = model.calendar.unit_time
    unbroken = {
        name: one.end for name, one in ranges.items() if one.intervals * unit == one.end - model.start
    }
    return {name: unbroken.get(name, model.start) for name in new}
