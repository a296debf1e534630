"""Gathers, in one pass over the unit averages, the summaries that the report reads its figures from."""

import hashlib
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averages import Averages
from streamavg.core.periods.summary import Summary
from streamavg.model.checked_model import Model
from streamavg.model.emissions.checked import TOTAL, Emissions
from streamavg.reporting.gaps import GapFinder

# The key of the sum of all tonnes that are known. `emissions.total` lacks each interval that any stream lacks.
OF_STREAMS = ("sum of the streams",)


def totalled(emissions: Emissions) -> list[str]:
    """Returns the names of the quantities whose totals are in the report."""
    names = (name for s in emissions.streams for name in (s.fossil, s.amount, s.judged, s.energy, s.biomass))
    return list(dict.fromkeys((TOTAL, *filter(None, names))))


class ReportSummaries:
    """The monthly summaries and the gaps of a report's range.

    The key of a summary is a quantity's name, a stream's `Factor`, or `OF_STREAMS`.
    """

    def __init__(self, model: Model, emissions: Emissions) -> None:
        self._model, self._emissions = model, emissions
        self._parts: dict[Hashable, list[Summary]] = {}
        self._digests = {tag: hashlib.sha256() for tag in sorted(model.tags_for(totalled(emissions)))}
        self.finders = {stream.name: GapFinder(model, stream) for stream in emissions.streams}

    def add(self, edges: Ints, known: Mapping[str, Averages]) -> None:
        """Adds the next block of the range."""
        months = self._model.calendar.boundaries("month", int(edges[0]), int(edges[-1]))

        def keep(key: Hashable, averages: Averages, weight: Averages | None = None) -> None:
            self._parts.setdefault(key, []).append(
                Summary.of_intervals(averages, edges, weight).joined_at(months)
            )

        for name in totalled(self._emissions):
            keep(name, known[name])
        for factor in {factor for stream in self._emissions.streams for factor in stream.factors}:
            keep(factor, known[factor.quantity], known[factor.weight])
        present = {stream.fossil: _without_gaps(known[stream.fossil]) for stream in self._emissions.streams}
        keep(OF_STREAMS, self._model.variables[TOTAL].at(edges[0]).definition.evaluate(present, edges))
        for finder in self.finders.values():
            finder.add(edges, known)
        for tag, digest in self._digests.items():
            own = known[tag].attributes
            cells = np.column_stack((np.nan_to_num(own.value), own.active_time, known[tag].completeness))
            # Single precision is used, as the last bits may depend on how the range was cut.
            with np.errstate(over="ignore"):
                digest.update((cells + 0.0).astype("<f4").tobytes())

    def whole(self, key: Hashable) -> Summary:
        """Returns the summary of the whole range as one span."""
        return Summary.concatenate(self._parts[key]).joined()

    def months(self, key: Hashable) -> Summary:
        """Returns a summary with one span for each month."""
        parts = Summary.concatenate(self._parts[key])
        return parts.joined_at(
            self._model.calendar.boundaries("month", int(parts.starts[0]), int(parts.ends[-1]))
        )

    @property
    def data_revision(self) -> str:
        """Returns a digest of the tags' averages. It is the same from the store and from the sources."""
        return hashlib.sha256(b"".join(digest.digest() for digest in self._digests.values())).hexdigest()[:16]


def _without_gaps(averages: Averages) -> Averages:
    """Returns the averages with missing intervals made inactive, so that they add nothing to a sum."""
    own = averages.attributes
    return replace(averages, attributes=own._replace(active_time=own.active_time * own.has_value))
