"""Summarises the members of a network together, for each period of a range."""

from collections.abc import Iterator, Mapping

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averages import Averages
from streamavg.core.balances.network_summary import NetworkSummary
from streamavg.core.uncertainty.span_groups import SpanGroups
from streamavg.engine.evaluation import summarise, summary_channels
from streamavg.model.checked_model import Model
from streamavg.model.networks.checked import Network

_PARTIAL = "a term lacks a part of the interval"


def network_summary(
    model: Model, network: Network, known: Mapping[str, Averages], edges: Ints, cuts: Ints
) -> NetworkSummary:
    """Returns a block as spans that are cut at some instants. `known` has the averages of the network's series."""
    known = dict(known)
    for name in map(network.full_name, network.balances):
        # A term whose rows describe only a part of an interval would look like a loss.
        if (is_partial := known[name].missing_time > 0).any():
            known[name] = known[name].marked_missing(is_partial, edges, _PARTIAL)
    known |= {name: formula.evaluate(known, edges) for name, formula in network.sums.items()}
    members, tags = network.equations.members, network.equations.tags
    firsts = np.flatnonzero(np.diff(cuts.searchsorted(edges[:-1], side="right"), prepend=-1))
    return NetworkSummary.of_members(
        (summarise(model, name, known, edges) for name in members),
        [channel for name in members for channel in summary_channels(model, name, known)],
        tags,
        SpanGroups(edges[:-1], edges[1:], firsts),
    )


class PeriodJoiner:
    """Joins consecutive spans into whole periods."""

    def __init__(self) -> None:
        self._unfinished: list[NetworkSummary] = []

    def add(self, summary: NetworkSummary, ends: Ints) -> Iterator[NetworkSummary]:
        """Takes the next spans, and yields each period that they finish. Those end at one of the `ends`."""
        for span in summary.spans():
            self._unfinished = [NetworkSummary.whole([*self._unfinished, span])]
            if span.end in ends:
                yield self._unfinished.pop()
