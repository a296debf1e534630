"""Where the daemon takes up each tag when it starts."""

import zlib
from collections.abc import Mapping, Sequence
from itertools import pairwise

import structlog

from streamavg.core.times import DAY
from streamavg.engine.data_warnings import listed
from streamavg.model.checked_model import Model
from streamavg.model.quantities import Tag
from streamavg.service.read_schedule import _GROWTH, ReadPass, delays
from streamavg.store.positions import pass_kind
from streamavg.store.store import Store, StoredRange

log = structlog.get_logger()


def load_passes(model: Model, store: Store, now: int) -> tuple[list[ReadPass], dict[str, int]]:
    """The passes, and for each tag the start of the time that is the daemon's to read.

    Positions that are new are stored at once, so that a restart before the first read skips nothing.
    """
    kinds = [pass_kind(index) for index in range(len(delays(model)))]
    stored = {kind: store.positions(kind) for kind in ("beginning", "origin", *kinds)}
    new = [name for name in model.tags if name not in stored["beginning"]]
    cover = store.stored_ranges(new, model.start or 0)
    added: dict[tuple[str, str], int] = {}
    for name, position in _first_positions(model, new, cover, stored[kinds[0]], now).items():
        # What a backfill stored before the daemon's first start can still be corrected too.
        beginning = min(position, cover[name].start) if name in cover else position
        added |= {("beginning", name): beginning} | {(kind, name): position for kind in kinds}
    added |= _changed_origins(model, stored["origin"], stored[kinds[0]])
    for (kind, name), position in added.items():
        stored[kind][name] = position
    for earlier, kind in pairwise(kinds):
        for name in model.tags.keys() - stored[kind].keys():
            added[kind, name] = stored[kind][name] = stored[earlier][name]
    unit = model.calendar.unit_time
    strides = [unit, *(max(unit, min(delay // _GROWTH, DAY) // unit * unit) for delay in delays(model)[1:])]
    passes = [ReadPass(*each, stored[each[0]]) for each in zip(kinds, delays(model), strides, strict=True)]
    for one in passes:
        # A pass that was out of use for a while, or whose tag has begun anew, does not go further back.
        one.positions.update(
            {name: max(one.positions[name], stored["beginning"][name]) for name in model.tags}
        )
        added |= one.rewind(model, model.tags, stored["beginning"], now)
    store.set_positions(added)
    return passes, stored["beginning"]


def _changed_origins(
    model: Model, origins: Mapping[str, int], reached: Mapping[str, int]
) -> dict[tuple[str, str], int]:
    """A tag that is now read from elsewhere begins anew: its past would pass for corrected data."""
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
    beginnings = {("beginning", name): reached[name] for name in moved}
    return beginnings | {("origin", name): origin for name, origin in changed.items()}


def _origin(tag: Tag) -> int:
    return zlib.crc32(repr((tag.source, tag.in_source.address, tag.in_source.aggregate, tag.unit)).encode())


def _first_positions(
    model: Model, new: Sequence[str], cover: Mapping[str, StoredRange], known: Mapping[str, int], now: int
) -> dict[str, int]:
    """Where the daemon takes up tags that it has not followed before."""
    if others := [position for name, position in known.items() if name in model.tags]:
        return {name: cover[name].end if name in cover else max(others) for name in new}
    if model.start is None:
        latest = max((tag.end for tag in cover.values()), default=model.calendar.floor(now))
        return {name: cover[name].end if name in cover else latest for name in new}
    unit = model.calendar.unit_time
    unbroken = {name: tag.end for name, tag in cover.items() if tag.intervals * unit == tag.end - model.start}
    return {name: unbroken.get(name, model.start) for name in new}
