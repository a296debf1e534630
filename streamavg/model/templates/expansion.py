"""Replaces `[templates]` and `[assets]` by the ordinary tables that they describe."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamavg.errors import InputError, did_you_mean
from streamavg.model.draft import named_tables
from streamavg.model.mistakes import Mistakes, Origin, Place
from streamavg.model.templates.filling import Filler, is_formula
from streamavg.model.templates.instances import Instance, InstanceReader, check_name
from streamavg.model.templates.schema import AssetsTable
from streamavg.model.templates.sums import ALL_INSTANCES, Group, with_sums_written_out
from streamavg.model.templates.template import CORRELATIONS, Template, read_template

MOST_TABLES = 200_000
MOST_CHARACTERS_OF_SUMS = 5_000_000


@dataclass
class Expansion:
    """The facts that are kept of the templates once they are ordinary tables."""

    # The text of each table of assets, by its file's name.
    files: dict[str, str] = field(default_factory=dict)
    # The names that templates use for their own quantities.
    own_names: list[str] = field(default_factory=list)

    @property
    def files_as_comments(self) -> str:
        """The tables of assets as comments of a model file, so that the record of a model holds them too."""
        lines = (line for name, text in self.files.items() for line in (f"{name}:", *text.splitlines()))
        return "".join(f"\n# {line}" for line in lines)


def expand_templates(document: dict[str, Any], mistakes: Mistakes) -> Expansion:
    """Changes a document so that it has the tables of every instance, and no templates.

    If that fails, the mistakes are raised at once. Otherwise each name of a lost instance would seem wrong too.
    """
    if "templates" not in document and "assets" not in document:
        return Expansion()
    mistakes_before = mistakes.count
    expander = _Expander(document, mistakes)
    for group, raw in named_tables(document, "assets", mistakes).items():
        if (table := mistakes.validated(AssetsTable, raw, "assets", group)) and not mistakes.has(
            "assets", group
        ):
            with mistakes.at("assets", group):
                expander.add_group(group, table)
    if mistakes.count > mistakes_before:
        mistakes.raise_any()
    document.pop("templates", None)
    document.pop("assets", None)
    expander.warn_of_unused_templates()
    for section in ("tags", "variables", "dp_meters", "oils"):
        expander.write_out_sums(document.get(section), (section,))
    return expander.expansion


class _Expander:
    """Adds the instances of one group after another to a document."""

    def __init__(self, document: dict[str, Any], mistakes: Mistakes) -> None:
        self._document, self._mistakes = document, mistakes
        self._templates = {
            name: read_template(name, raw, mistakes)
            for name, raw in named_tables(document, "templates", mistakes).items()
        }
        self._groups: dict[str, Group] = {}
        self._tables = self._characters_of_sums = 0
        self.expansion = Expansion()

    def add_group(self, group: str, table: AssetsTable) -> None:
        """Checks a group of assets, and adds the tables of its instances."""
        check_name(group)
        if group == "emissions":
            raise InputError("the names that begin with `emissions.` are those of streams; rename the group")
        template = self._templates.get(table.template)
        if template is None:
            raise InputError(
                f"unknown template {table.template!r}; {did_you_mean(table.template, self._templates)}"
            )
        if self._mistakes.has(*template.place):
            return
        reader = InstanceReader(group, table, template.parameters, self._mistakes)
        self._tables += len(reader.instances) * sum(map(len, template.sections.values()))
        if self._tables > MOST_TABLES:
            raise InputError(f"the instances have more than {MOST_TABLES:,} tables together; split the model")
        if table.file:
            self.expansion.files[table.file.name] = reader.file_text
        self.expansion.own_names += template.names
        self._groups[group] = Group(template, list(reader.instances))
        for instance in reader.instances.values():
            self._add_instance(template, instance)
            if self._mistakes.has(*template.place):
                return

    def _add_instance(self, template: Template, instance: Instance) -> None:
        filler = Filler(template, instance, self._mistakes)
        for section, tables in template.sections.items():
            for own_name, table in tables.items():
                target, filled = self._section(section), filler.filled(table, (*section, own_name))
                key: str | int
                if isinstance(target, list):
                    key = len(target)
                    target.append(filled)
                elif (key := f"{instance.full_name}.{own_name}") in target:
                    self._mistakes.add(
                        (*section, key), "an instance of a template has this name too; rename one"
                    )
                    continue
                else:
                    target[key] = filled
                origin = Origin((*template.place, *section, own_name), instance.full_name, instance.row)
                self._mistakes.origins[*section, key] = origin

    def _section(self, section: Place) -> Any:
        """Returns a section of the document, which is made if the plant itself has none."""
        found: Any = self._document
        empty = list if section == CORRELATIONS else dict
        for key in section:
            found = found.setdefault(key, empty())
            if not isinstance(found, empty):
                raise InputError(f"the plant's own `{key}` is not written as a section; mend that first")
        return found

    def warn_of_unused_templates(self) -> None:
        used = {group.template.place for group in self._groups.values()}
        for name, template in self._templates.items():
            if template.place not in used:
                message = (
                    f'it has no instances, so it is not checked; add [assets.NAME] with template = "{name}"'
                )
                self._mistakes.warn(template.place, message)

    def write_out_sums(self, value: Any, place: Place) -> None:
        """Writes out the sums over instances in all formulas within a value."""
        if not isinstance(value, dict | list):
            return
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            if not isinstance(item, str):
                self.write_out_sums(item, (*place, key))
            elif ALL_INSTANCES in item and is_formula(place[0], key):
                with self._mistakes.at(*place, key):
                    value[key] = with_sums_written_out(item, self._groups)
                if self._mistakes.has(*place, key):
                    self._mistakes.close(*place, key)
                self._characters_of_sums += len(value[key])
                if self._characters_of_sums > MOST_CHARACTERS_OF_SUMS:
                    message = "the sums over instances are too long together; make each sum one variable of the plant"
                    self._mistakes.add((*place, key), message)
                    self._mistakes.raise_any()
