"""A model whose tables have been validated one by one, but not yet against each other."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from streamavg.core.calendar import Calendar
from streamavg.errors import InputError, did_you_mean
from streamavg.model.change_table import DatedChange
from streamavg.model.formulas.functions import FormulaFunction
from streamavg.model.mistakes import Mistakes, Place, Table
from streamavg.model.schema import (
    ConstantTable,
    CorrelationTable,
    PlantTable,
    QuantityTable,
    TagTable,
    VariableTable,
)
from streamavg.model.tags import average_unit

_LONGEST_NAME = 200
# Each search for a similar name reads all names, and a table of assets can bring thousands of unknown ones.
_MOST_SEARCHES = 20


@dataclass
class Draft:
    """The tables of a model by name. Gases and emissions add their own quantities here, with `declare`."""

    plant: PlantTable
    calendar: Calendar
    mistakes: Mistakes
    tags: dict[str, TagTable] = field(default_factory=dict)
    constants: dict[str, ConstantTable] = field(default_factory=dict)
    variables: dict[str, VariableTable] = field(default_factory=dict)
    correlations: list[tuple[Place, CorrelationTable]] = field(default_factory=list)
    functions: dict[str, FormulaFunction] = field(default_factory=dict)
    # Those of the functions that are tables.
    look_ups: dict[str, FormulaFunction] = field(default_factory=dict)
    # The place of every name, also of one whose table is too wrong to use.
    places: dict[str, Place] = field(default_factory=dict)
    # Names that formulas can use, but that have no rows.
    unreported: set[str] = field(default_factory=set)
    # Variables that count as one function of their tags, however many steps they take.
    composites: set[str] = field(default_factory=set)
    # Constants whose `calibration` effects are new from each of these times on.
    renewals: dict[str, list[int]] = field(default_factory=dict)
    # The changes of the tables that have some, in order of time.
    changes: dict[str, list[DatedChange]] = field(default_factory=dict)
    # For names that the model lacks but could have, how to get them.
    hints: dict[str, str] = field(default_factory=dict)
    # The short names that templates use for their own quantities.
    names_in_templates: list[str] = field(default_factory=list)
    _suggestions: dict[str, str] = field(default_factory=dict)

    def declare(self, name: str, place: Place, table: QuantityTable | None, reported: bool = True) -> None:
        """Adds a name. `table` is None if the table is too wrong to use."""
        if name in self.places:
            other = ".".join(map(str, self.places[name]))
            self.mistakes.add(place, f"the name {name!r} is also that of {other}; rename one")
            return
        if (
            not 0 < len(name) <= _LONGEST_NAME
            or not name.isprintable()
            or name != name.strip()
            or "`" in name
        ):
            rule = f"a name has 1 to {_LONGEST_NAME} visible characters, no ` and no space at either end"
            self.mistakes.add(place, rule)
        self.places[name] = place
        if isinstance(table, TagTable):
            self.tags[name] = table
        elif isinstance(table, VariableTable):
            self.variables[name] = table
        elif isinstance(table, ConstantTable):
            self.constants[name] = table
        if not reported:
            self.unreported.add(name)

    def require(self, name: str) -> None:
        """Refuses a name that the model does not have, or that nothing can be computed from."""
        if name in self.variables and self.variables[name].ratio:
            raise InputError(
                f"{name} is a ratio, which exists only for whole periods, so nothing can be computed from it; "
                "use the two quantities that it names"
            )
        if name not in self.places:
            mend = self.hints.get(name) or self._suggestion(name)
            raise InputError(f"unknown name {name[:200]!r}; {mend}")

    def _suggestion(self, name: str) -> str:
        if name in self.names_in_templates:
            return f"outside its template, write GROUP.INSTANCE.{name} or sum(GROUP.*.{name})"
        if name not in self._suggestions and len(self._suggestions) < _MOST_SEARCHES:
            self._suggestions[name] = did_you_mean(name, [*self.places, *self.names_in_templates])
        return self._suggestions.get(name, "check its spelling")

    def unit_of(self, name: str) -> str | None:
        """Returns the unit of a tag, constant or variable."""
        self.require(name)
        table = self.tags.get(name) or self.constants.get(name) or self.variables.get(name)
        return average_unit(table) if isinstance(table, TagTable) else table.unit if table else None

    def require_tag(self, name: str) -> None:
        self.require(name)
        if name in self.variables or name in self.constants:
            raise InputError(f"{name} is not a tag; an effect can follow only a tag")

    def tables(
        self, document: Mapping[str, Any], section: str, table: type[Table]
    ) -> Iterator[tuple[str, Table | None]]:
        """Yields the named tables of a section, with None for one that is too wrong to use."""
        for name, raw in named_tables(document, section, self.mistakes).items():
            yield name, self.mistakes.validated(table, raw, section, name)


def named_tables(
    document: Mapping[str, Any], section: str, mistakes: Mistakes, within: Place = ()
) -> dict[str, Any]:
    """Returns the raw tables of a section such as `[tags.NAME]` by their names. `within` is the document's place."""
    found = document.get(section, {})
    if isinstance(found, dict):
        return found
    place = (*within, section)
    mistakes.add(place, f"write each as a table with its name: [{'.'.join(map(str, place))}.NAME]")
    return {}
