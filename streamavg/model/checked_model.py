"""A checked model: all that the engine needs, with units already turned into factors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from streamavg.core.arithmetic.ratio import Ratio
from streamavg.core.calendar import Calendar
from streamavg.errors import InputError, did_you_mean
from streamavg.model.alarms.checked import AlarmRule
from streamavg.model.declarations import Declarations
from streamavg.model.emissions.checked import Emissions
from streamavg.model.fields import Settings
from streamavg.model.quantities import Constant, PossibleBarometer, Quantity, Tag, Variable
from streamavg.model.schema import StoreTable


@dataclass(frozen=True)
class Model:
    """A model file, checked and ready to evaluate. Instants and durations are nanoseconds."""

    path: Path
    name: str
    calendar: Calendar
    start: int | None
    lateness: int
    revisit: int
    tags: Mapping[str, Tag]
    constants: Mapping[str, Constant]
    # Each comes after the variables that it uses.
    variables: Mapping[str, Variable]
    # The tags and variables that are reported, in the file's order.
    quantities: Mapping[str, Quantity]
    sources: Mapping[str, Settings]
    outputs: Mapping[str, Settings]
    store: StoreTable
    # Changes when anything does that bears on a result; comments, layout and connections do not.
    fingerprint: str
    declarations: Declarations
    emissions: Emissions | None = None
    # The file as it was read, with its tables of assets as comments. It may hold secrets.
    text: str = field(default="", repr=False)
    # What may be a mistake in the file, each with its place.
    warnings: tuple[str, ...] = ()
    possible_barometers: Mapping[str, PossibleBarometer] = field(default_factory=dict)
    alarms: Mapping[str, AlarmRule] = field(default_factory=dict)

    @property
    def state_folder(self) -> Path:
        return state_folder_of(self.path)

    def chosen(self, names: Sequence[str] | None) -> list[str]:
        """Checks the quantities that a user names, and returns them. If none is named, it returns all."""
        for name in names or ():
            if name in self.variables and name not in self.quantities:
                raise InputError(
                    f"{self.path} has no rows for {name!r}; make it the formula of a variable, "
                    "or for a gas list it in `report`"
                )
            if name not in self.quantities:
                raise InputError(
                    f"{self.path} reports no variable {name!r}; {did_you_mean(name, self.quantities)}"
                )
        return list(dict.fromkeys(names or self.quantities))

    def ratio_of(self, name: str) -> Ratio | None:
        """Returns the definition of a quantity if it is a ratio."""
        definition = self.variables[name].definition if name in self.variables else None
        return definition if isinstance(definition, Ratio) else None

    def refuse_ratio(self, name: str) -> None:
        """Refuses a ratio for work that needs a series of averages."""
        if ratio := self.ratio_of(name):
            raise InputError(
                f"{name} is a ratio of totals, not a series of averages; use {ratio.dividend} or {ratio.divisor}"
            )

    def needed_for(self, names: Iterable[str]) -> set[str]:
        """Returns these quantities, their weights, and all that either are computed from."""
        return self._with_operands(used for name in names for used in self._with_weight(name))

    def with_switches(self, tags: Iterable[str]) -> set[str]:
        """Returns these tags, and those that their `active_when` names."""
        own = set(tags)
        return own | {condition.tag for name in own if (condition := self.tags[name].rules.active_when)}

    def tags_for(self, names: Iterable[str]) -> list[str]:
        """Returns the tags that these quantities need, in the file's order."""
        needed = self.needed_for(names)
        return [name for name in self.tags if name in needed]

    def substitutes_for(self, names: Iterable[str]) -> dict[str, str]:
        """Returns the yearly substitutes that these quantities need, each with the variable that it is made from."""
        every = self.emissions.substitutes if self.emissions else {}
        needed = self.needed_for(names) if every else ()
        return {name: valid for name, valid in every.items() if name in needed}

    @cached_property
    def results_by_year(self) -> frozenset[str]:
        """The quantities that need a yearly substitute."""
        needs = self._needs_among(set(self.emissions.substitutes if self.emissions else ()))
        return frozenset(name for name in self.quantities if needs[name])

    @cached_property
    def tags_of(self) -> Mapping[str, frozenset[str]]:
        """The tags whose averages each reported quantity needs."""
        needs = self._needs_among(set(self.tags))
        return {name: needs[name] for name in self.quantities}

    @cached_property
    def results_by_day(self) -> frozenset[str]:
        """The quantities that need a variable's totalisation, which is estimated from the averages of a whole day."""
        asking = {name for name, variable in self.variables.items() if variable.totalisation}
        return frozenset(name for name, needs in self._needs_among(asking).items() if needs)

    @cached_property
    def tags_by_day(self) -> frozenset[str]:
        """The tags that are read in whole days, for their own totalisation or for a variable's."""
        asking = {name for name, tag in self.tags.items() if tag.rules.totalisation}
        return frozenset(asking).union(self.tags_for(self.results_by_day))

    def _needs_among(self, wanted: set[str]) -> dict[str, frozenset[str]]:
        """Returns which of the wanted names each name needs. One pass is enough, however long a chain is."""
        own = {n: frozenset(wanted & self._with_operands([n])) for n in (*self.tags, *self.constants)}
        for name, variable in self.variables.items():
            own[name] = frozenset(wanted & {name}).union(*(own[n] for n in variable.definition.operands))
        return {name: frozenset().union(*(own[n] for n in self._with_weight(name))) for name in own}

    def _with_weight(self, name: str) -> list[str]:
        weight = self.quantities[name].weight if name in self.quantities else None
        return [name, weight] if weight else [name]

    def _with_operands(self, names: Iterable[str]) -> set[str]:
        pending, found = list(names), set()
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                if name in self.variables:
                    pending.extend(self.variables[name].definition.operands)
                elif name in self.tags:
                    pending.extend(followed.tag for followed in self.tags[name].follows)
        return found


def state_folder_of(model_file: Path) -> Path:
    """Returns the folder beside a model file in which its sources and outputs keep their state."""
    return model_file.absolute().with_suffix(".state")
