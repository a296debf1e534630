"""Checks the names, periods and times that a request asks for. What is wrong raises InputError."""

from collections.abc import Sequence

from streamavg.core.calendar import Period
from streamavg.errors import InputError, did_you_mean
from streamavg.model.parse_time import instant_of
from streamavg_adapters.http.site import Site


def chosen_names(site: Site, names: Sequence[str]) -> list[str]:
    """Returns the names without repeats, or all served names if none is given."""
    for name in names:
        if name not in site.served:
            raise InputError(f"variable: there is no {name[:200]!r}; {did_you_mean(name, site.names)}")
    return list(dict.fromkeys(names or site.names))


def chosen_period(site: Site, name: str, or_all: bool = False) -> Period:
    """Returns the served period of that name. With `or_all`, the period "all" is accepted too."""
    known: list[Period] = [*site.periods, "all"] if or_all else site.periods
    for period in known:
        if period == name.lower():
            return period
    raise InputError(f"period: {name[:40]!r} is not served here; choose from {', '.join(known)}")


def chosen_bounds(site: Site, start: str | None, end: str | None) -> tuple[int | None, int | None]:
    """Returns the instants of the parameters `from` and `to`, with None for one that is not given."""
    first, last = _instant(site, start, "from"), _instant(site, end, "to")
    if first is not None and last is not None and first >= last:
        raise InputError(f"`from` ({site.spelt(first)}) must be before `to` ({site.spelt(last)})")
    return first, last


def stored_range(site: Site, names: Sequence[str], start: int | None, end: int | None) -> tuple[int, int]:
    """Returns a range widened to whole unit intervals. It reads the store, so it blocks.

    A bound that is not given is taken from what is stored.
    """
    if start is None or end is None:
        extent = site.store.extent(names)
        if extent is None:
            raise InputError("nothing is stored for this variable yet")
        start, end = extent[0] if start is None else start, extent[1] if end is None else end
        if start >= end:
            first, last = map(site.spelt, extent)
            raise InputError(f"nothing is stored in that range; there are results from {first} to {last}")
    return site.model.calendar.floor(start), site.model.calendar.ceiling(end)


def _instant(site: Site, text: str | None, parameter: str) -> int | None:
    try:
        return None if text is None else instant_of(text, site.model.calendar)
    except InputError as error:
        raise InputError(f"{parameter}: {error}") from None
