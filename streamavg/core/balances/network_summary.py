"""The summaries of all members of a network over the same spans, with the errors that they have in common."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from streamavg.core.arrays import Floats, Ints
from streamavg.core.averages import Averages, Dependence, Input
from streamavg.core.balances.joint_errors import JointErrors
from streamavg.core.effects import Component, Effect
from streamavg.core.periods.aggregates import Aggregates
from streamavg.core.periods.summary import Summary
from streamavg.core.uncertainty.propagation import Channel
from streamavg.core.uncertainty.span_groups import SpanGroups


@dataclass(frozen=True)
class NetworkSummary:
    """Some spans of a network's members. The channels of the errors are those of each member in turn."""

    starts: Ints
    ends: Ints
    # The axes are (field of Aggregates, member, span).
    table: Floats
    errors: JointErrors
    # This has one systematic effect for each tag, under the tag's name: a bias of 1 in all its averages.
    biases: JointErrors

    @staticmethod
    def of_members(
        summaries: Iterable[Summary], channels: Sequence[Channel], tags: Iterable[str], groups: SpanGroups
    ) -> "NetworkSummary":
        """Returns one span for each group of unit intervals, from the members' unit summaries and their channels."""
        table = np.stack([summary.table for summary in summaries], axis=1)
        ones = np.ones(len(groups.starts))
        biased = {tag: Input(tag, (Component(Effect(tag), ones),)) for tag in tags}
        of_biases = [
            [(_with_inputs(averages, biased), factor) for averages, factor in one] for one in channels
        ]
        return NetworkSummary(
            groups.starts[groups.firsts],
            groups.ends[groups.lasts],
            _joined_table(table, groups),
            JointErrors.of_groups(channels, groups),
            JointErrors.of_groups(of_biases, groups),
        )

    @staticmethod
    def missing(start: int, end: int, members: int, channels: int) -> "NetworkSummary":
        """Returns one span in which every member is missing."""
        one, none = Summary.missing(np.array([start]), np.array([end])), JointErrors(channels, 1)
        return NetworkSummary(
            one.starts, one.ends, np.repeat(one.table[:, None], members, axis=1), none, none
        )

    @staticmethod
    def whole(parts: Sequence["NetworkSummary"]) -> "NetworkSummary":
        """Returns one span for all spans of the parts, which are in order of time."""
        if len(parts) == 1 and len(parts[0]) == 1:
            return parts[0]
        starts, ends = np.concatenate([[part.starts, part.ends] for part in parts], axis=1)
        groups = SpanGroups(starts, ends, np.zeros(1, int))
        return NetworkSummary(
            starts[:1],
            ends[-1:],
            _joined_table(np.concatenate([part.table for part in parts], axis=2), groups),
            JointErrors.concatenate([part.errors for part in parts]).joined(groups),
            JointErrors.concatenate([part.biases for part in parts]).joined(groups),
        )

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def start(self) -> int:
        return int(self.starts[0])

    @property
    def end(self) -> int:
        return int(self.ends[-1])

    @property
    def aggregates(self) -> Aggregates:
        """The aggregates of the first span, with one element for each member."""
        return Aggregates._make(self.table[:, :, 0])

    def spans(self) -> Iterable["NetworkSummary"]:
        """Yields each span by itself."""
        for index in range(len(self)):
            own = slice(index, index + 1)
            errors, biases = self.errors.span(index), self.biases.span(index)
            yield NetworkSummary(self.starts[own], self.ends[own], self.table[..., own], errors, biases)

    def bias_matrix(self, tags: Sequence[str]) -> Floats:
        """Returns how far a bias of 1 moves each channel of the first span, by (channel, tag)."""
        matrix, columns = (
            np.zeros((self.errors.channels, len(tags))),
            {tag: at for at, tag in enumerate(tags)},
        )
        for effect, channels, sizes in self.biases.systematic():
            if effect.name in columns:
                matrix[channels, columns[effect.name]] = sizes
        return matrix


def _for_each_member(starts: Ints, ends: Ints, firsts: Ints, members: int) -> SpanGroups:
    """Returns the same groups of spans once for each member, for members that are laid end to end."""
    all_firsts = (np.arange(members)[:, None] * len(starts) + firsts).ravel()
    return SpanGroups(np.tile(starts, members), np.tile(ends, members), all_firsts)


def _joined_table(table: Floats, groups: SpanGroups) -> Floats:
    fields, members, _ = table.shape
    of_all = _for_each_member(groups.starts, groups.ends, groups.firsts, members)
    return np.array(Aggregates._make(table.reshape(fields, -1)).joined(of_all)).reshape(fields, members, -1)


def _with_inputs(averages: Averages, inputs: Mapping[str, Input]) -> Averages:
    """Returns averages that depend on other inputs of the same names, and on no more."""
    dependences = {
        name: Dependence(inputs[name], own.sensitivity, own.contributes)
        for name, own in averages.dependences.items()
        if name in inputs
    }
    return Averages(averages.attributes, dependences)
