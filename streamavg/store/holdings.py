"""Tells an analysis which parts of a range it can take from the store, and which of those are out of date."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from streamavg.model.networks.checked import Network
from streamavg.store.database import facts
from streamavg.store.layouts import END, RULES
from streamavg.store.reading.joining import periods_from
from streamavg.store.reading.stored_ranges import averages_in, outdated_rows
from streamavg.store.records.result_rows import rows_in
from streamavg.store.session import Session
from streamavg.store.spans import Spans
from streamavg.store.store import Store

# It returns the parts of a range that the store lacks.
Gaps = Callable[[int, int], Spans]


@dataclass(frozen=True)
class Holdings:
    """The time that a store holds. Data in a unit that cannot be converted to today's does not count."""

    store: Store

    def stretches(self, start: int, end: int, gaps: Gaps) -> list[tuple[int, int, bool]]:
        """Returns the range cut into (start, end, whether it is held)."""
        lacking = gaps(start, end)
        found: list[tuple[int, int, bool]] = []
        position = start
        for first, last in sorted(zip(lacking.starts.tolist(), lacking.ends.tolist(), strict=True)):
            if first > position:
                found.append((position, first, True))
            elif found:
                first, _, _ = found.pop()
            position = max(position, last)
            found.append((first, position, False))
        return [*found, (position, end, True)] if position < end else found

    def results(self, name: str) -> Gaps:
        """Returns the search for the time in which a quantity has no rows."""

        def gaps(start: int, end: int) -> Spans:
            with self.store.reading() as session:
                return _without_rows(session, Spans.of([(session.id_of(name), start, end)]))

        return gaps

    def averages(self, tags: Sequence[str]) -> Gaps:
        """Returns the search for the time in which any of some tags has no averages."""

        def gaps(start: int, end: int) -> Spans:
            with self.store.reading() as session:
                held = [
                    records.spans.merged()
                    for tag, records in averages_in(session, tags, start, end)
                    if session.catalogue.conversion(records.layout.basis.unit, session.model.tags[tag].unit)
                ]
                return Spans.of((one, start, end) for one in session.ids(tags)).without(
                    Spans.concatenate(held)
                )

        return gaps

    def network(self, network: Network) -> Gaps:
        """Returns the search for the time in which a network has neither complete results nor averages."""

        def gaps(start: int, end: int) -> Spans:
            unsure, of_tags = (
                self.results(network.name)(start, end),
                self.averages(self.store.model.tags_for(network.series)),
            )
            return Spans.concatenate(map(of_tags, unsure.starts.tolist(), unsure.ends.tolist()))

        return gaps

    def other_models(self, name: str, start: int, end: int) -> list[str]:
        """Returns the fingerprints of the models that made a quantity's rows, where those are out of date."""
        with self.store.reading() as session:
            return sorted(
                {model for rows in outdated_rows(session, [name], start, end) for model in rows["model"]}
            )

    def averaged_otherwise(self, tags: Sequence[str], start: int, end: int) -> list[str]:
        """Returns the tags that have stored averages which other rules than today's have made."""
        with self.store.reading() as session:
            digest = session.catalogue.rules.of_averages
            stored = averages_in(session, tags, start, end)
            return sorted(
                {tag for tag, (_, _, cells) in stored if (cells[RULES] != digest(tag).at(cells[END])).any()}
            )


def _without_rows(session: Session, spans: Spans) -> Spans:
    """Returns the parts of spans that have no usable rows. Only periods with missing time are looked into."""
    calendar, pruned_to = session.model.calendar, session.db.number(facts.PRUNED_TO)
    for period in periods_from("year"):
        if not spans.size:
            break
        rows = rows_in(session, period, spans)
        covered = rows.covered(calendar.unit_time)
        is_last = (covered.ends <= pruned_to) & (period == "hour") | (period == "unit")
        is_held = (spans.holding(covered) >= 0) & (is_last | rows["complete"])
        for unit in set(rows["unit"].tolist()):
            if not session.catalogue.conversion(
                unit, session.catalogue.quantity(int(spans.quantities[0])).unit
            ):
                is_held &= rows["unit"] != unit
        spans = spans.without(covered.take(is_held))
    return spans
