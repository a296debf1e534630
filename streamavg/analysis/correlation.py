"""The correlations between the figures of several quantities over one range (JCGM 102 6.2)."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averages import Averages
from streamavg.core.periods.row_fields import Estimate, total_of, uncertainty_and_factor, value_of
from streamavg.core.periods.summary import Summary
from streamavg.core.uncertainty.propagation import Errors
from streamavg.core.uncertainty.span_groups import SpanGroups
from streamavg.engine.evaluation import summarise, summary_channels
from streamavg.model.checked_model import Model

# A coefficient is None where either figure does not exist or has no uncertainty.
Matrix = list[list[float | None]]


class JointSummary:
    """The summaries of several quantities over one range, and the errors that each pair has in common.

    Add the blocks of the range in order. Each pair is kept by itself, because the size of one set of errors
    grows with the square of its channels.
    """

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        self._model, self._names = model, names
        # Each summary has one span: all blocks so far.
        self.summaries: dict[str, Summary] = {}
        self._pairs: dict[tuple[str, str], Errors] = {}

    def add(self, edges: Ints, known: Mapping[str, Averages]) -> None:
        """Joins the next block to the range."""
        earlier = self.summaries.get(self._names[0])
        starts = np.append(earlier.starts, edges[:-1]) if earlier else edges[:-1]
        whole_range = SpanGroups(starts, np.append(starts[1:], edges[-1]), np.zeros(1, int))
        channels = {}
        for name in self._names:
            before = [self.summaries[name]] if earlier else []
            summary = Summary.concatenate([*before, summarise(self._model, name, known, edges)])
            self.summaries[name] = summary.joined()
            channels[name] = summary_channels(self._model, name, known)
        for a, b in combinations(self._names, 2):
            errors = Errors.of_intervals([*channels[a], *channels[b]], np.diff(edges))
            self._pairs[a, b] = Errors.concatenate(
                [self._pairs[a, b], errors] if earlier else [errors]
            ).joined(whole_range)

    def of_values(self) -> Matrix:
        """Returns the correlation matrix of the values, in the order of the names."""
        return self._matrix(lambda name: value_of(self.summaries[name]))

    def of_totals(self) -> Matrix:
        """Returns the correlation matrix of the totals, in the order of the names."""
        return self._matrix(
            lambda name: total_of(self.summaries[name], self._model.quantities[name].seconds_per_total)
        )

    def _matrix(self, estimate: Callable[[str], Estimate]) -> Matrix:
        mixes, uncertainties = {}, {}
        for name, summary in self.summaries.items():
            value, mixes[name] = estimate(name)
            uncertainties[name] = uncertainty_and_factor(value, summary.errors.covariance(mixes[name]))[0][0]
        found = {(name, name): 1.0 for name, uncertainty in uncertainties.items() if uncertainty > 0}
        for (a, b), errors in self._pairs.items():
            if (a, a) in found and (b, b) in found:
                left, right = (
                    np.concatenate((mixes[a], 0 * mixes[b])),
                    np.concatenate((0 * mixes[a], mixes[b])),
                )
                r = errors.covariance(left, right).total[0] / (uncertainties[a] * uncertainties[b])
                found[a, b] = found[b, a] = float(np.clip(r, -1, 1))
        return [[found.get((a, b)) for b in self._names] for a in self._names]
