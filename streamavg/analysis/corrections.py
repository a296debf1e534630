"""Lists the corrections that are in a quantity's figures, and warns where a store lags behind their file."""

from collections.abc import Iterable, Iterator
from datetime import tzinfo
from typing import Any, NamedTuple

import structlog

from streamavg.core.corrections.timeline import Correction, Timelines
from streamavg.core.times import format_instant
from streamavg.model.checked_model import Model
from streamavg.store.database import facts
from streamavg.store.layouts import END, START
from streamavg.store.reading.stored_ranges import averages_in
from streamavg.store.records.average_records import MARKS, floats
from streamavg.store.records.corrections import marks_of, taken_up
from streamavg.store.session import Session
from streamavg.store.store import Store

log = structlog.get_logger()


class InForce(NamedTuple):
    """A stretch of time in which a correction is in the figures."""

    start: int
    end: int
    correction: Correction

    def listed(self, zone: tzinfo) -> dict[str, Any]:
        """Returns it as it is shown in JSON."""
        one = self.correction
        return {
            "tag": one.tag,
            "from": format_instant(self.start, zone),
            "to": format_instant(self.end, zone),
            "action": one.action,
            "what": one.what,
            "author": one.author,
            "entered": None if one.action == "doubt" else format_instant(one.entered, zone),
            "reason": one.reason,
            "effect": one.error or None,
        }


def corrections_in(model: Model, timelines: Timelines, name: str, start: int, end: int) -> list[InForce]:
    """Returns what some timelines have in force for a quantity in a range."""
    found: list[InForce] = []
    for tags, first, last in _needs(model, name, start, end):
        pieces = (piece for tag in tags & timelines.keys() for piece in timelines[tag].during(first, last))
        found += (InForce(piece.start, piece.end, one) for piece in pieces for one in piece.corrections)
    return in_order(found)


def stored_corrections_in(store: Store, name: str, start: int, end: int) -> list[InForce]:
    """Returns the corrections that are in a quantity's stored rows. One that a lock keeps out is not among them."""
    model = store.model
    with store.reading() as session:
        timelines = {tag: own.timeline for tag, own in taken_up(session).items()}
        if not timelines:
            return []
        first = min(max(start, session.db.number(facts.PRUNED_TO)), end)
        last = min(max(first, session.db.number(facts.LOCKED_TO)), end)
        found = list(_marked(session, name, timelines, first, last))
    for span in ((start, first), (last, end)):
        found += corrections_in(model, timelines, name, *span)
    return in_order(found)


def in_order(stretches: Iterable[InForce]) -> list[InForce]:
    """Sorts stretches by time, and joins those of one correction that touch or overlap."""
    joined: list[InForce] = []
    latest: dict[Correction, int] = {}
    for one in sorted(stretches, key=lambda one: (one.start, one.correction.tag, one.correction.action)):
        if (place := latest.get(one.correction)) is not None and joined[place].end >= one.start:
            joined[place] = joined[place]._replace(end=max(one.end, joined[place].end))
        else:
            latest[one.correction] = len(joined)
            joined.append(one)
    return joined


def lag_of(store: Store) -> str | None:
    """Says in words if the stored results do not follow the file of corrections."""
    model, corrections = store.model, store.model.correction_file.read()
    with store.reading() as session:
        stored = taken_up(session)
    timelines = {tag: own.timeline for tag, own in stored.items() if own.timeline.rows}
    if corrections.fault or (timelines and not corrections.has_file):
        return f"{model.correction_file.path} is missing or cannot be read; the store has the corrections that it had"
    in_file = {tag: own for tag, own in corrections.timelines.items() if tag in model.tags}
    if timelines != in_file or any(own.owed for own in stored.values()):
        return (
            f"the stored results do not follow {model.correction_file.path.name} yet; "
            "the daemon or a `backfill` takes the corrections up"
        )
    return None


def warn_of_lag(store: Store) -> None:
    """Warns if the stored results do not follow the file of corrections."""
    if lag := lag_of(store):
        log.warning(lag)


def _needs(model: Model, name: str, start: int, end: int) -> Iterator[tuple[set[str], int, int]]:
    """Yields the tags and switches that a quantity needs, with each stretch of a range in which it does."""
    needs = model.needs_over_time(name)
    for (since, needed), until in zip(needs, [*(since for since, _ in needs[1:]), end], strict=True):
        if (first := max(start, since)) < (last := min(end, until)):
            yield model.with_switches(needed & model.tags.keys()), first, last


def _marked(session: Session, name: str, timelines: Timelines, start: int, end: int) -> Iterator[InForce]:
    """Yields the corrections of a quantity by the marks on the stored averages."""
    model = session.model
    for tags, first, last in _needs(model, name, start, end):
        corrected = [tag for tag in tags if model.with_switches([tag]) & timelines.keys()]
        for _, records in averages_in(session, corrected, first, last) if corrected else ():
            if MARKS in records.layout.places:
                marks = marks_of(session, floats(records.layout, records.cells, MARKS))
                spans = zip(records.cells[START].tolist(), records.cells[END].tolist(), marks, strict=True)
                yield from (InForce(since, until, one) for since, until, mark in spans for one in mark or ())
