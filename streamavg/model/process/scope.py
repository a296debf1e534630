"""Declares the constants, functions and variables of one meter or oil, each with its name in front."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from streamavg.errors import did_you_mean
from streamavg.model.change_table import DatedChange
from streamavg.model.draft import Draft
from streamavg.model.formulas.functions import FormulaFunction
from streamavg.model.formulas.parser import quoted
from streamavg.model.mistakes import Place
from streamavg.model.schema import ConstantTable, VariableTable


@dataclass
class ProcessScope:
    """The names of one table. Each method that declares a name returns it as a formula writes it."""

    draft: Draft
    section: str
    name: str
    # The local names of the variables that get rows.
    reported: Sequence[str] = ()
    weight: str | None = None

    @property
    def place(self) -> Place:
        return self.section, self.name

    @property
    def is_sound(self) -> bool:
        return not self.draft.mistakes.has(*self.place)

    def refuse(self, key: str, message: str) -> None:
        self.draft.mistakes.add((*self.place, key), message)

    def check_report(self, available: Collection[str]) -> None:
        for local in self.reported:
            if local not in available:
                self.refuse("report", f"unknown property {local!r}; {did_you_mean(local, available)}")

    def reserve(self, local_names: Collection[str]) -> None:
        """Notes the names of a table that has a mistake, so that the formulas that use them do not seem wrong too."""
        for local in local_names:
            self.draft.places.setdefault(self._full(local), self.place)

    def function(self, local: str, function: FormulaFunction) -> str:
        self.draft.functions[self._full(local)] = function
        return quoted(self._full(local))

    def constant(self, local: str, table: ConstantTable) -> str:
        self.draft.declare(self._full(local), (*self.place, local), table, reported=False)
        return quoted(self._full(local))

    def stated(self, local: str, text: str, unit: str | None, key: str | None = None) -> str:
        """Declares the variable that a key gives as a name or as a formula. The key is usually its local name."""
        formula = quoted(text) if text in self.draft.places else text
        return self._variable(local, (*self.place, key or local), formula, unit, None)

    def derived(
        self, local: str, formula: str, unit: str | None = None, description: str | None = None
    ) -> str:
        """Declares a variable whose steps the user did not write."""
        self.draft.composites.add(self._full(local))
        return self.step(local, formula, unit, description)

    def step(self, local: str, formula: str, unit: str | None, description: str | None = None) -> str:
        """Declares a variable that is watched like a user's own, for an operand that comes too close to 0."""
        return self._variable(local, self.place, formula, unit, description)

    def change(self, local: str, formula: str, cause: DatedChange) -> None:
        """Gives a declared variable another formula, from the time of another table's change on."""
        name = self._full(local)
        table = self.draft.variables[name].model_copy(update={"formula": formula})
        self.draft.changes.setdefault(name, []).append(
            DatedChange(name, self.place, table, cause.since, cause.label)
        )

    def _variable(
        self, local: str, place: Place, formula: str, unit: str | None, description: str | None
    ) -> str:
        is_reported = local in self.reported
        weight = self.weight if is_reported else None
        table = VariableTable(formula=formula, unit=unit, description=description, weight=weight)
        self.draft.declare(self._full(local), place, table, is_reported)
        return quoted(self._full(local))

    def _full(self, local: str) -> str:
        return f"{self.name}.{local}"
