"""Finds the inputs for which a model states no effects. Their uncertainty of 0 means unknown, not perfect.

There are three questions, and each has its own rule:

- `tags_without_effects`: must a table show this quantity's uncertainty as unknown?
- `tags_to_warn_of`: which tags does a command name in its warning?
- `unstated_inputs`: what keeps the emissions report from judging this quantity?
"""

from collections.abc import Iterable

from streamavg.core.arithmetic.formula import value_operands
from streamavg.model.checked_model import Model


def tags_without_effects(model: Model, name: str) -> list[str]:
    """Returns the tags without effects whose values go into a quantity or into its weight."""
    if all(model.tags[tag].rules.uncertainty for tag in model.tags_of[name]):
        return []
    weight = model.quantities[name].weight
    pending, seen = [name, weight] if weight else [name], set()
    while pending:
        if (used := pending.pop()) not in seen:
            seen.add(used)
            pending.extend(
                value_operands(model.variables[used].definition) if used in model.variables else ()
            )
    return sorted(tag for tag in seen if tag in model.tags and not model.tags[tag].rules.uncertainty)


def tags_to_warn_of(model: Model, tags: Iterable[str]) -> list[str]:
    """Returns those of the tags that have no effects, except states that only switch, steer or size errors."""
    helpers = {switch for name in model.tags for switch in model.with_switches([name]) - {name}}
    helpers |= {followed.tag for tag in model.tags.values() for followed in tag.follows}
    definitions = [variable.definition for variable in model.variables.values()]
    helpers |= {name for definition in definitions for name in definition.operands}
    helpers -= {name for definition in definitions for name in value_operands(definition)}
    rules_by_tag = {name: model.tags[name].rules for name in tags}
    return [
        name
        for name, rules in rules_by_tag.items()
        if not rules.uncertainty and (name not in helpers or rules.is_rate)
    ]


def unstated_inputs(model: Model, name: str) -> list[str]:
    """Returns the tags and constants behind a quantity that have no effect, nor go into a variable that has one."""
    assert model.emissions
    names, found = [name], []
    for one in names:
        if variable := model.variables.get(one):
            if not variable.uncertainty:
                names += [operand for operand in value_operands(variable.definition) if operand not in names]
        elif not (model.tags[one].rules if one in model.tags else model.constants[one]).uncertainty:
            found.append(one)
    return sorted(set(found) - model.emissions.implied)
