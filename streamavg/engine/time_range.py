"""The range of time that a command works on."""

from itertools import pairwise

import structlog

from streamavg.core.calendar import Calendar
from streamavg.core.times import format_instant
from streamavg.engine.open_sources import Sources
from streamavg.errors import InputError
from streamavg.model.checked_model import Model

log = structlog.get_logger()


async def resolved_range(
    model: Model, sources: Sources, start: int | None, end: int | None, now: int
) -> tuple[int, int]:
    """Returns the range on the grid. A bound that is not given is that of the data, if the sources know it."""
    calendar = model.calendar
    if not sources and start is None:
        # Constants are the same at all times, so one interval shows them.
        end = calendar.floor(now) if end is None else calendar.ceiling(end)
        start = end - calendar.unit_time
    if start is None or end is None:
        extents = [await source.extent() for source in sources.values()]
        known = [extent for extent in extents if extent]
        if start is None and not known:
            raise InputError("the sources have no samples or do not tell where they begin; give --from")
        if start is None:
            start = min(first for first, _ in known)
        if end is None:
            end = max(last for _, last in known) + 1 if known and all(extents) else now
            if start >= end and end != now:
                raise InputError(
                    f"the samples end at {format_instant(end - 1, calendar.zone)}; give an earlier --from"
                )
            _warn_of_unused_addresses(model, sources, end, now)
    return on_grid(calendar, start, end)


def _warn_of_unused_addresses(model: Model, sources: Sources, end: int, now: int) -> None:
    """A misspelt new address has no samples, so a range that ends with the data would leave its time out unseen."""
    for name, tag in model.tags.items():
        for old, new in pairwise(tag.versions):
            is_moved = new.in_source.address != old.in_source.address and new.source in sources
            if is_moved and end <= new.since < now:
                log.warning(
                    "the samples end before a new address is used; if that is not right, check the address",
                    tag=name,
                    address=new.in_source.address,
                    end=format_instant(end - 1, model.calendar.zone),
                )


def on_grid(calendar: Calendar, start: int, end: int) -> tuple[int, int]:
    """Widens a range to the grid. It refuses an empty one."""
    if start >= end:
        first, last = (format_instant(instant, calendar.zone) for instant in (start, end))
        raise InputError(f"the range from {first} to {last} is empty; --from must be before --to")
    return calendar.floor(start), calendar.ceiling(end)


def none_ended(calendar: Calendar, start: int) -> InputError:
    """Returns the error for a range that lies wholly in the future."""
    begins = format_instant(start, calendar.zone)
    return InputError(
        f"no interval from {begins} on has ended yet; give an earlier --from, or check the time zone"
    )
