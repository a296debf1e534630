"""Reads one `[templates.NAME]`: its parameters, and the tables that each instance gets."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamavg.errors import InputError, did_you_mean
from streamavg.model.draft import named_tables
from streamavg.model.mistakes import Mistakes, Place
from streamavg.model.templates.schema import ParameterTable
from streamavg.model.templates.values import checked_value

STREAMS = ("emissions", "streams")
CORRELATIONS = ("correlations",)
# Every instance has these parameters.
BUILT_IN = {"name": ParameterTable(type="text"), "group": ParameterTable(type="text")}
_QUANTITIES = ("tags", "constants", "variables", "dp_meters")
# The tables of these sections bring further names, such as line.z for the gas `line`.
_FAMILIES = ("gases", "dp_meters", "oils")
_SECTIONS = tuple(dict.fromkeys((*_QUANTITIES, *_FAMILIES, "alarms")))
_KEYS = ("description", "parameters", *_SECTIONS, "emissions", "correlations")
STREAM_PREFIX = "emissions."


@dataclass
class Template:
    """A template as it is written."""

    place: Place
    parameters: dict[str, ParameterTable] = field(default_factory=dict)
    # The tables of each section, by the section's place in a model. Correlations have numbers and no names.
    sections: dict[Place, Mapping[Any, Any]] = field(default_factory=dict)

    def has(self, name: str) -> bool:
        """Tells whether a name in the template means one of its own tables, and not one of the plant."""
        if name.startswith(STREAM_PREFIX):
            return name.split(".")[1] in self.sections[STREAMS]
        family = name.partition(".")[0]
        return any(name in self.sections[section,] for section in _QUANTITIES) or any(
            family in self.sections[section,] for section in _FAMILIES
        )

    @property
    def names(self) -> list[str]:
        """The names of its own quantities."""
        return [name for section in _QUANTITIES for name in self.sections[section,]]


def full_name(instance: str, own_name: str) -> str:
    """Returns the model's name for a template's own name in an instance such as boilers.b1."""
    prefix = STREAM_PREFIX if own_name.startswith(STREAM_PREFIX) else ""
    return f"{prefix}{instance}.{own_name.removeprefix(prefix)}"


def read_template(name: str, raw: Any, mistakes: Mistakes) -> Template:
    """Returns a template, and notes the mistakes in its layout and its parameters."""
    place = ("templates", name)
    template = Template(place)
    if not isinstance(raw, dict):
        mistakes.add(place, f"write its tables under headings such as [templates.{name}.tags.NAME]")
        return template
    for key in raw:
        if key not in _KEYS:
            mistakes.add((*place, key), f"a template has no {key!r}; {did_you_mean(key, _KEYS)}")
    for key, stated in named_tables(raw, "parameters", mistakes, place).items():
        if parameter := mistakes.validated(ParameterTable, stated, *place, "parameters", key):
            with mistakes.at(*place, "parameters", key):
                _check_parameter(key, parameter)
                template.parameters[key] = parameter
    for section in _SECTIONS:
        template.sections[section,] = named_tables(raw, section, mistakes, place)
    emissions = named_tables(raw, "emissions", mistakes, place)
    for key in emissions.keys() - {"streams"}:
        mistakes.add(
            (*place, "emissions", key), "a template has only `streams`; state the rest in [emissions]"
        )
    template.sections[STREAMS] = named_tables(emissions, "streams", mistakes, (*place, "emissions"))
    if isinstance(correlations := raw.get("correlations", []), list):
        template.sections[CORRELATIONS] = dict(enumerate(correlations))
    else:
        mistakes.add((*place, "correlations"), f"write each under [[templates.{name}.correlations]]")
    for alarm, table in template.sections["alarms",].items():
        if isinstance(table, dict) and "watch" not in table:
            mistakes.add((*place, "alarms", alarm), "say in `watch` which of the template's names it watches")
    return template


def _check_parameter(name: str, parameter: ParameterTable) -> None:
    if name.casefold() in BUILT_IN:
        raise InputError(f"every instance has {{{name.casefold()}}} already; rename or remove this parameter")
    if not re.fullmatch(r"[^\W\d]\w*", name):
        raise InputError("a parameter's name has only letters, digits and _, and begins with a letter")
    if parameter.default is not None:
        try:
            checked_value(parameter, parameter.default)
        except InputError as error:
            raise InputError(f"its default: {error}") from None
