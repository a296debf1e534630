"""Turns a template's table into the table of one instance.

A parameter is data. It is put into values only, after the TOML has been read, and what it brings is never searched
again for parameters. In a formula it is one number or one quoted name. So no cell can add a key or an operation.
"""

import re
from datetime import date
from typing import Any

from streamavg.errors import InputError, did_you_mean
from streamavg.model.emissions.schema import CARBON_FRACTIONS
from streamavg.model.formulas.parser import quoted
from streamavg.model.mistakes import Mistakes, Place
from streamavg.model.templates.instances import Instance
from streamavg.model.templates.schema import ParameterTable
from streamavg.model.templates.template import BUILT_IN, STREAMS, Template, full_name

# The keys whose text is a formula, and those whose text is a name. A gas has names where a meter has formulas.
_FORMULA_KEYS = {"formula", "active_when", "transform"}
_FORMULA_KEYS_OF_PROCESSES = {
    "pressure", "temperature", "density", "viscosity", "isentropic_exponent", "base_density", "observed_density",
    "observed_temperature", "observed_pressure",
}  # fmt: skip
_NAME_KEYS = {
    "alternatives", "ratio", "weight", "tag", "pressure", "temperature", "differential_pressure", "amount", "stock",
    "density", "ncv", "emission_factor", "oxidation_factor", "conversion_factor", "carbon_content", "concentration",
    "flow", "flow_substitute", "emissions", "energy", "bought", *CARBON_FRACTIONS,
}  # fmt: skip
_PARAMETER = re.compile(r"\{\{(?P<literal>\w+)\}\}|\{(?P<parameter>[^\W\d]\w*)\}")
_PIECE_OF_FORMULA = re.compile(
    r"""\{(?P<parameter>\w+)\}(?P<unit>\s*\[[^\[\]]*\])?(?=(?P<power>\s*\*\*)?)
      | `(?P<quoted>[^`]+)`
      | \[[^\[\]]*\] | (?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?
      | (?P<name>[^\W\d]\w*(?:\.(?:\w+|\*(?=\.)))*)(?P<call>\s*\()?""",
    re.VERBOSE,
)


def is_formula(section: str | int, key: str | int) -> bool:
    """Tells whether the text of a key in this section is a formula."""
    return key in _FORMULA_KEYS or (section in ("dp_meters", "oils") and key in _FORMULA_KEYS_OF_PROCESSES)


class _LeftOutError(Exception):
    """A value needs an optional parameter that the instance does not have."""


class Filler:
    """Fills the tables of a template for one instance. It notes mistakes at the template's places."""

    def __init__(self, template: Template, instance: Instance, mistakes: Mistakes) -> None:
        self._template, self._instance, self._mistakes = template, instance, mistakes
        self._values = {**instance.values, "name": instance.name, "group": instance.group}

    def filled(self, table: Any, place: Place) -> Any:
        """Returns a table for the instance. Its place is counted from the template, as in ("tags", "gas")."""
        return self._table(table, place) if isinstance(table, dict) else table

    def _table(self, table: dict[str, Any], place: Place) -> dict[str, Any]:
        filled = {}
        for key, value in table.items():
            try:
                filled[key] = self._value(value, (*place, key), key)
            except _LeftOutError:
                continue
            except InputError as error:
                self._mistakes.add((*self._template.place, *place, key), str(error))
        return filled

    def _value(self, value: Any, place: Place, key: str) -> Any:
        if isinstance(value, str):
            return self._text(value, place, key)
        if isinstance(value, list):
            return self._list(value, place, key)
        if not isinstance(value, dict):
            return value
        table = self._table(value, place)
        if key == "changes" and "from" in value and "from" not in table:
            raise _LeftOutError
        return table

    def _list(self, items: list[Any], place: Place, key: str) -> list[Any]:
        filled = []
        for index, item in enumerate(items):
            try:
                value = self._value(item, (*place, index), key)
            except _LeftOutError:
                continue
            filled += value if isinstance(item, str) and isinstance(value, list) else [value]
        if items and not filled:
            raise _LeftOutError
        return filled

    def _text(self, text: str, place: Place, key: str) -> Any:
        if is_formula(place[0], key):
            return self._formula(text, own_word="x" if key == "transform" else None)
        whole = _PARAMETER.fullmatch(text)
        if whole and whole["parameter"]:
            return self._parameter(whole["parameter"])[1]
        if "{" in text:
            return _PARAMETER.sub(self._spelt, text)
        if key == "was" and text and "uncertainty" not in place:
            return full_name(self._instance.full_name, text)
        if key in ("watch", "except") and (self._template.has(text) or self._is_stream_or_pattern(text)):
            return full_name(self._instance.full_name, text)
        if key == "corroborates" and text in self._template.sections[STREAMS]:
            return full_name(self._instance.full_name, text)
        if key == "between" and self._template.has(text.rpartition(".")[0]):
            return full_name(self._instance.full_name, text)
        return self._name(text) if key in _NAME_KEYS or place[-2] == "composition" else text

    def _is_stream_or_pattern(self, watched: str) -> bool:
        return watched in self._template.sections[STREAMS] or "*" in watched or "?" in watched

    def _name(self, name: str) -> str:
        return full_name(self._instance.full_name, name) if self._template.has(name) else name

    def _parameter(self, name: str) -> tuple[ParameterTable, Any]:
        """Returns a parameter and its value."""
        parameter = self._template.parameters.get(name) or BUILT_IN.get(name)
        if parameter is None:
            raise InputError(
                f"unknown parameter {name!r}; declare it in the template's `parameters`, "
                f"or correct it: {did_you_mean(name, self._values)}"
            )
        if self._values[name] is None:
            raise _LeftOutError
        return parameter, self._values[name]

    def _spelt(self, found: re.Match[str]) -> str:
        """Returns a parameter as a part of a longer text."""
        if found["literal"]:
            return f"{{{found['literal']}}}"
        parameter, value = self._parameter(found["parameter"])
        if parameter.is_list:
            raise InputError(
                f'{found[0]} is a list, so it cannot be a part of a text; write only "{found[0]}"'
            )
        if isinstance(value, bool):
            return str(value).lower()
        return value.isoformat() if isinstance(value, date) else str(value)

    def _formula(self, text: str, own_word: str | None) -> str:
        """Returns a formula with its parameters and the instance's full names. `own_word` is no name in it."""

        def replaced(piece: re.Match[str]) -> str:
            if piece["parameter"]:
                # The spaces keep it from joining its neighbours, as in 1{zeros}.
                before, after = text[: piece.start()][-1:], text[piece.end() :][:1]
                return " " * _is_joining(before) + self._operand(piece) + " " * _is_joining(after)
            if name := piece["quoted"]:
                name = _PARAMETER.sub(self._spelt, name) if "{" in name else self._name(name)
                if "`" in name:
                    raise InputError(
                        f"the name {name[:80]!r} of {self._instance.full_name} has a `; remove it"
                    )
                return f"`{name}`"
            name = piece["name"]
            if name and name != own_word and not piece["call"] and self._template.has(name):
                return quoted(self._name(name))
            return piece[0]

        return _PIECE_OF_FORMULA.sub(replaced, text)

    def _operand(self, piece: re.Match[str]) -> str:
        parameter, value = self._parameter(piece["parameter"])
        unit = piece["unit"] or ""
        if parameter.type == "name":
            return f"`{value}`{unit}"
        if parameter.type != "number":
            raise InputError(
                f'{{{piece["parameter"]}}} has the type "{parameter.type}", '
                'but a formula takes only a "number" or a "name"'
            )
        return f"({value!r}{unit})" if value < 0 and piece["power"] else f"{value!r}{unit}"


def _is_joining(character: str) -> bool:
    return bool(re.fullmatch(r"[\w.{}]", character))
