"""Follows a quantity down to its inputs, but only through the alternatives and branches that were used."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamavg.core.arithmetic.alternatives import Alternatives, Choice
from streamavg.core.arithmetic.formula import operands_in_use
from streamavg.core.arrays import Bools, Floats, Ints, finite_or_zero
from streamavg.core.averages import Averages
from streamavg.core.averaging.tag_rules import STEPWISE_METHODS
from streamavg.model.checked_model import Model
from streamavg.model.emissions.checked import Stream
from streamavg.reporting.corrected_time import is_corrected

# A completeness that lacks less than this does so only by rounding.
_LEAST_LACKING = 1e-9


class Chosen(NamedTuple):
    """This holds what a variable's alternatives gave in the intervals of a block."""

    choice: Choice
    # Where each alternative was used, in the model's order.
    used: dict[str, Bools]
    first_is_good: Bools


class Usage(NamedTuple):
    """The inputs of one quantity in a block."""

    # The intervals in which the quantity has a value that each tag, constant or variable went into.
    reached: dict[str, Bools]
    chosen: dict[str, Chosen]


def users_first(model: Model, name: str) -> list[str]:
    """Returns the variables behind a quantity, each before those that it uses."""
    needed = model.needed_for([name])
    return [one for one in reversed(list(model.variables)) if one in needed]


def usage_of(model: Model, quantity: str, known: Mapping[str, Averages], edges: Ints) -> Usage:
    """Returns where each input went into a quantity, and which alternatives were chosen."""
    reached, chosen = {quantity: known[quantity].attributes.has_value}, {}
    for name in users_first(model, quantity):
        if name not in reached:
            continue
        definition, where = model.variables[name].at(edges[0]).definition, reached[name]
        used = {
            operand: where & is_used & known[operand].attributes.has_value
            for operand, is_used in operands_in_use(definition, known, edges).items()
        }
        if isinstance(definition, Alternatives):
            candidates = [formula.evaluate(known, edges) for formula in definition.alternatives.values()]
            choice = definition.choose(candidates, edges)
            used = dict(zip(used, where & (choice.weights > 0), strict=True))
            chosen[name] = Chosen(choice, used, candidates[0].attributes.good)
        for operand, own in used.items():
            reached[operand] = reached.get(operand, False) | own
    return Usage(reached, chosen)


def amounts_of(model: Model, name: str, known: Mapping[str, Averages]) -> Floats:
    """Returns what each interval adds to a quantity's total."""
    own = known[name].attributes
    return finite_or_zero(own.value) * own.active_time / model.quantities[name].seconds_per_total


def per_unit_of_tag(model: Model, quantity: str, own: Averages, tag: str) -> Floats:
    """Returns what one unit more of a tag in each interval would add to the quantity's total."""
    seconds = own.attributes.active_time / model.quantities[quantity].seconds_per_total
    return own.dependences[tag].sensitivity * seconds


def lacking_share(tag: Averages) -> Floats:
    """Returns the share of each interval that a tag's samples do not cover, and that was filled in."""
    lacking = 1 - tag.completeness
    return np.where((lacking > _LEAST_LACKING) & (tag.missing_time == 0) & ~is_corrected(tag), lacking, 0.0)


def is_stepwise(model: Model, tag: str, instant: int) -> bool:
    """Tells whether a tag's amount is the change between its readings, which also holds across a gap."""
    return model.tags[tag].at(instant).rules.method in STEPWISE_METHODS


def tags_filled_by_mean(model: Model, stream: Stream, usage: Usage, instant: int) -> list[str]:
    """Returns the tags whose uncovered time gets the mean of the rest, where the regulation does not say so.

    It does say so for the concentration and the flow of a measured stream (Article 44(2)).
    """
    pro_rata = model.needed_for(filter(None, (stream.table.concentration, stream.table.flow)))
    tags = (name for name in usage.reached if name in model.tags and name not in pro_rata)
    return [name for name in tags if not is_stepwise(model, name, instant)]
