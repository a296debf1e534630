"""Finds a stream's data gaps: where an input was missing, partly covered or substituted (Article 66)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamavg.core.arithmetic.alternatives import Alternatives
from streamavg.core.arithmetic.formula import operands_in_use
from streamavg.core.arrays import Bools, Floats, Ints, finite_or_zero
from streamavg.core.averages import Averages
from streamavg.core.averaging.tag_rules import STEPWISE_METHODS
from streamavg.model.checked_model import Model
from streamavg.model.emissions.checked import Stream

_KINDS = ("missing", "substituted", "partly_covered")


class _Cause(NamedTuple):
    """One reason for a gap, and the intervals of a block in which it holds."""

    kind: str
    input: str | None
    # This is the reason for missing data, and otherwise what replaces the data.
    text: str | None
    where: Bools
    # The part of each interval's tonnes that depends on the replacement.
    share: Floats | float = 1.0


class GapNature(NamedTuple):
    """What the intervals of one gap have in common."""

    kind: str
    inputs: tuple[str, ...]
    substitute: str | None
    reason: str | None


@dataclass
class Gap:
    """Consecutive intervals with the same nature, and the tonnes that depend on their substitute."""

    start: int
    end: int
    nature: GapNature
    tonnes: float


class GapFinder:
    """Collects the gaps of one stream in `gaps`."""

    def __init__(self, model: Model, stream: Stream) -> None:
        self._model, self._stream = model, stream
        needed = model.needed_for([stream.fossil])
        # Each variable comes before those that it uses.
        self._variables = [name for name in reversed(list(model.variables)) if name in needed]
        self._as_written = {
            f"{stream.fossil}.valid_concentration": stream.table.concentration,
            f"{stream.fossil}.valid_flow": stream.table.flow,
        }
        self.gaps: list[Gap] = []

    def add(self, edges: Ints, known: Mapping[str, Averages]) -> None:
        """Adds the gaps of the next block. A gap that continues from the block before is extended."""
        causes = [c for c in (*self._missing(known, edges), *self._estimated(known, edges)) if c.where.any()]
        if not causes:
            return
        own = known[self._stream.fossil].attributes
        tonnes = (
            finite_or_zero(own.value)
            * own.active_time
            / self._model.quantities[self._stream.fossil].seconds_per_total
        )
        tonnes *= np.max([cause.where * cause.share for cause in causes], axis=0)
        holds = np.array([cause.where for cause in causes])
        intervals = np.flatnonzero(holds.any(axis=0))
        patterns, which = np.unique(holds[:, intervals], axis=1, return_inverse=True)
        natures = [_nature([causes[index] for index in np.flatnonzero(pattern)]) for pattern in patterns.T]
        for interval, index in zip(intervals, which.ravel(), strict=True):
            start, end = edges[interval : interval + 2].tolist()
            if not self.gaps or (self.gaps[-1].end, self.gaps[-1].nature) != (start, natures[index]):
                self.gaps.append(Gap(start, end, natures[index], 0.0))
            self.gaps[-1].end = end
            self.gaps[-1].tonnes += float(tonnes[interval])

    def _missing(self, known: Mapping[str, Averages], edges: Ints) -> Iterator[_Cause]:
        """Yields the causes of intervals without a value, by following the missing operands to their tags."""
        reached = {self._stream.fossil: known[self._stream.fossil].attributes.is_missing}
        yield _Cause("missing", None, None, reached[self._stream.fossil])
        for name in self._variables:
            if name in reached and reached[name].any():
                definition = self._model.variables[name].at(edges[0]).definition
                for operand, is_used in operands_in_use(definition, known, edges).items():
                    is_cause = reached[name] & is_used & known[operand].attributes.is_missing
                    reached[operand] = reached.get(operand, False) | is_cause
        for name, where in reached.items():
            if name in self._model.tags:
                yield _Cause("missing", name, None, where)
        if (reasons := known[self._stream.fossil].remarks.get("reason")) is not None:
            missing = reached[self._stream.fossil]
            for reason in sorted(set(reasons[missing]) - {None}):
                yield _Cause("missing", None, reason, missing & (reasons == reason))

    def _estimated(self, known: Mapping[str, Averages], edges: Ints) -> Iterator[_Cause]:
        """Yields the substitutes and the partly covered tags in the intervals that have a value.

        It follows the stream down to its tags, but only through the alternatives and branches that were used.
        """
        reached = {self._stream.fossil: known[self._stream.fossil].attributes.has_value}
        for name in self._variables:
            if name not in reached:
                continue
            definition, where = self._model.variables[name].at(edges[0]).definition, reached[name]
            used = {
                operand: where & is_used & known[operand].attributes.has_value
                for operand, is_used in operands_in_use(definition, known, edges).items()
            }
            if isinstance(definition, Alternatives):
                candidates = [formula.evaluate(known, edges) for formula in definition.alternatives.values()]
                used = dict(
                    zip(used, where & (definition.choose(candidates, edges).weights > 0), strict=True)
                )
                first, *others = used
                failed = ~used[first] & ~candidates[0].attributes.good
                for other in others:
                    yield _Cause(
                        "substituted", self._as_written.get(first) or first, other, used[other] & failed
                    )
            for operand, own in used.items():
                reached[operand] = reached.get(operand, False) | own
        for name, where in reached.items():
            if name in self._model.tags:
                lacking = 1 - known[name].completeness
                is_stepwise = self._model.tags[name].at(edges[0]).rules.method in STEPWISE_METHODS
                replacement = (
                    "the change between the readings there are"
                    if is_stepwise
                    else "the mean of the covered part"
                )
                # Time that no row of an amount describes may be left missing beside a value.
                is_filled = known[name].missing_time == 0
                yield _Cause("missing", name, None, where & ~is_filled, 0.0)
                yield _Cause(
                    "partly_covered", name, replacement, where & is_filled & (lacking > 1e-9), lacking
                )


def _nature(causes: list[_Cause]) -> GapNature:
    """Combines the causes of one interval. The gravest kind names the gap."""
    kind = min((cause.kind for cause in causes), key=_KINDS.index)
    inputs = tuple(dict.fromkeys(cause.input for cause in causes if cause.input))
    text = "; ".join(dict.fromkeys(cause.text for cause in causes if cause.text)) or None
    return GapNature(kind, inputs, None, text) if kind == "missing" else GapNature(kind, inputs, text, None)
