"""Finds the inputs for which a model states no effects. Their uncertainty of 0 means unknown, not perfect.

There are three questions, and each has its own rule:

- `tags_without_effects`: must a table show this quantity's uncertainty as unknown?
- `tags_to_warn_of`: which tags does a command name in its warning?
- `unstated_inputs`: what keeps the emissions report from judging this quantity?

A dated change can add or remove effects, so each answer is for a range of time. The default is all time.
"""

from collections.abc import Iterable

from streamavg.core.arithmetic.formula import value_operands
from streamavg.core.periods.own_periods import TagBatches
from streamavg.model.checked_model import Model
from streamavg.model.quantities import Tag, Variable
from streamavg.model.versions import ALWAYS, NEVER


def tags_without_effects(model: Model, name: str, start: int = ALWAYS, end: int = NEVER) -> list[str]:
    """Returns the tags without effects whose values go into a quantity or into its weight.

    For the name of a network, they are those of all its measured quantities.
    """
    if network := model.network_of.get(name):
        if name == network.name:
            each = (
                tags_without_effects(model, network.full_name(one), start, end) for one in network.targets
            )
            return sorted({tag for tags in each for tag in tags})
        measured = name.removeprefix(f"{network.name}.")
        return tags_without_effects(model, measured, start, end) if measured in model.tags_of else []
    if not any(_lacks_effects(model.tags[tag], start, end) for tag in model.tags_of[name]):
        return []
    weight = model.quantities[name].weight
    pending, seen = [name, weight] if weight else [name], set()
    while pending:
        if (used := pending.pop()) not in seen:
            seen.add(used)
            if variable := model.variables.get(used):
                pending.extend(_value_operands(variable.during(start, end)))
    return sorted(tag for tag in seen if tag in model.tags and _lacks_effects(model.tags[tag], start, end))


def tags_to_warn_of(model: Model, tags: Iterable[str], start: int = ALWAYS, end: int = NEVER) -> list[str]:
    """Returns those of the tags that have no effects, except states that only switch, steer or size errors."""
    helpers = {switch for name in model.tags for switch in model.with_switches([name]) - {name}}
    helpers |= {
        followed.tag for tag in model.tags.values() for one in tag.versions for followed in one.follows
    }
    batches = (period for period in model.periods.values() if isinstance(period, TagBatches))
    helpers |= {name for period in batches for name in (period.tag, period.marker) if name}
    definitions = [one.definition for variable in model.variables.values() for one in variable.versions]
    helpers |= {name for definition in definitions for name in definition.operands}
    helpers -= {name for definition in definitions for name in value_operands(definition)}
    return [
        name
        for name in tags
        if _lacks_effects(model.tags[name], start, end)
        and (name not in helpers or model.tags[name].rules.is_rate)
    ]


def unstated_inputs(model: Model, name: str, start: int = ALWAYS, end: int = NEVER) -> list[str]:
    """Returns the tags and constants behind a quantity that have no effect, nor go into a variable that has one."""
    assert model.emissions
    names, found = [name], []
    for one in names:
        if variable := model.variables.get(one):
            bare = [version for version in variable.during(start, end) if not version.uncertainty]
            names += [operand for operand in _value_operands(bare) if operand not in names]
        elif one in model.tags:
            found += [one] * _lacks_effects(model.tags[one], start, end)
        elif not all(version.uncertainty for version in model.constants[one].during(start, end)):
            found.append(one)
    return sorted(set(found) - model.emissions.implied)


def _lacks_effects(tag: Tag, start: int, end: int) -> bool:
    """Tells whether a tag is in service without effects at any time in a range."""
    return any(version.in_service and not version.rules.uncertainty for version in tag.during(start, end))


def _value_operands(versions: Iterable[Variable]) -> list[str]:
    return list(dict.fromkeys(name for version in versions for name in value_operands(version.definition)))
