"""Finds what a network can and cannot tell, from its equations alone.

The derivative of a term that is not linear is not known before there are readings. So it gets a random number, which
stands for any value that is not special.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from streamavg.core.arrays import ratio
from streamavg.core.balances.adjustment import without_unknowns
from streamavg.core.balances.gross_errors import parallel_groups
from streamavg.model.checked_model import Model
from streamavg.model.networks.checked import Network
from streamavg.model.unstated_uncertainty import tags_without_effects

# What is left of a column of this length has cancelled.
_CANCELLED = 1e-9


class Structure(NamedTuple):
    """A description of what a network can tell when all its meters have readings."""

    independent_checks: int
    unchecked: list[str]
    unobservable: list[str]
    # Each group has faults that move the imbalances alike.
    indistinguishable: list[list[str]]
    # These tags have no effects, so they are taken as exact.
    exact: list[str]


def structure_of(model: Model, network: Network) -> Structure:
    """Returns what is unchecked, unobservable or cannot be told apart."""
    equations, random = network.equations, np.random.default_rng(0)
    generic: dict[tuple[str, str], float] = defaultdict(lambda: random.uniform(1, 2))
    unmeasured = [network.full_name(name) for name in network.table.unmeasured]
    columns = {name: column for column, name in enumerate((*equations.faults, *unmeasured))}
    rows = [*network.balances.values(), *network.steady.values()]
    matrix = np.zeros((len(rows), len(columns)))
    for row, equation in zip(matrix, rows, strict=True):
        for term, factor in equation.terms.items():
            for name in term.names:
                slope = factor if term.is_name else np.sign(factor) * generic[term.text, name]
                for source in [name] if name in columns else model.tags_for([name]):
                    row[columns[source]] += slope * (1.0 if source == name else generic[name, source])
    for column, leak in enumerate(equations.leaks, len(equations.tags)):
        matrix[list(network.balances).index(leak), column] = 1.0
    matrix = ratio(matrix, np.abs(matrix).max(axis=1, keepdims=True), 0.0)
    by_fault, by_unmeasured = np.hsplit(
        ratio(matrix, np.linalg.norm(matrix, axis=0), 0.0), [len(equations.faults)]
    )

    checks, _, is_observable = without_unknowns(by_unmeasured)
    # A balance that only repeats others is no check, and no fault can show in it alone.
    vectors, values, _ = np.linalg.svd(checks @ by_fault[:, : len(equations.tags)], full_matrices=False)
    directions = vectors[:, values > _CANCELLED].T @ checks @ by_fault
    is_seen = np.linalg.norm(directions, axis=0) > _CANCELLED
    groups = [
        [equations.faults[column] for column in group] for group in parallel_groups(directions * is_seen)
    ]
    return Structure(
        independent_checks=len(directions),
        unchecked=[tag for tag in equations.tags if not is_seen[columns[tag]]],
        unobservable=[
            name for name, seen in zip(network.table.unmeasured, is_observable, strict=True) if not seen
        ],
        indistinguishable=[group for group in groups if len(group) > 1 and group[0] in model.tags],
        exact=[tag for tag in equations.tags if tag in model.quantities and tags_without_effects(model, tag)],
    )
