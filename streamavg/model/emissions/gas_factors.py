"""Keeps the properties of gases in agreement with the rules, and finds those that a stream must not use."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from streamavg.errors import InputError
from streamavg.gas.iso6976 import CO2_PER_CARBON
from streamavg.model.draft import Draft, named_tables
from streamavg.model.emissions.checked import Stream
from streamavg.model.emissions.schema import StreamTable
from streamavg.model.emissions.stream_scope import names_behind
from streamavg.model.gases.schema import GasTable

_GROSS_CV = re.compile(r"(?P<gas>.+)\.gross_(?P<rest>cv(_mass|_molar)?)")
_NOT_NET = re.compile(r"(?<![a-z])(gross_?(cv|calorific|heat|energy)|gcv|hhv|wobbe)", re.IGNORECASE)


class GasFactors:
    """Checks how the streams use gases. It collects `warnings`, and the variables that it has `amended`."""

    def __init__(self, document: Mapping[str, Any], draft: Draft) -> None:
        self._draft = draft
        self._gases = {
            name: GasTable.model_validate(raw)
            for name, raw in named_tables(document, "gases", draft.mistakes).items()
            if f"{name}.emission_factor" in draft.variables and not draft.mistakes.has("gases", name)
        }
        self.warnings: list[str] = []
        self.amended: set[str] = set()

    def apply_co2_per_carbon(self, factor: float) -> None:
        """Makes the emission factor of each gas use the CO₂ per carbon of the rules."""
        for gas in self._gases if factor != CO2_PER_CARBON else ():
            table = self._draft.variables[name := f"{gas}.emission_factor"]
            formula = f"({table.formula}) * {factor / CO2_PER_CARBON!r}"
            self._draft.variables[name] = table.model_copy(update={"formula": formula})
            self.amended.add(name)

    def with_net_cv(self, stream: str, table: StreamTable) -> StreamTable:
        """Puts a gas's net calorific value in place of its gross one, where the emission factor is per net energy."""
        gross = _GROSS_CV.fullmatch(table.ncv or "")
        per_net_energy = (None, *(f"{gas}.emission_factor" for gas in self._gases))
        if not gross or gross["gas"] not in self._gases or table.emission_factor not in per_net_energy:
            return table
        net = f"{gross['gas']}.net_{gross['rest']}"
        self._warn(
            stream,
            f"{stream} names {table.ncv} as its `ncv`, but its emission factor is per net energy. "
            f'So {net} is used. Write ncv = "{net}".',
        )
        self.amended.add(f"emissions.{stream}.energy")
        return table.model_copy(update={"ncv": net})

    def check(self, stream: Stream) -> None:
        """Warns if a stream's energy seems to be gross, or if it uses a gas with contradictory base conditions."""
        # A formula that cannot be parsed gets its own message later.
        with suppress(InputError):
            behind = names_behind(self._draft, stream.energy, into_gases=False) if stream.energy else []
            if gross := [
                name for name in behind if _NOT_NET.search(name) and not name.startswith("emissions.")
            ]:
                self._warn(
                    stream.name,
                    f"The energy of {stream.name} comes from {gross[0]}, which does not seem to be a net calorific "
                    "value. The regulation needs net energy. For natural gas, gross energy is about 11 % more.",
                )
            used = names_behind(self._draft, stream.fossil, into_gases=False) if self._gases else []
            for gas, table in self._gases.items():
                if table.base_conflict and any(name.startswith(f"{gas}.") for name in used):
                    self.warnings.append(f"{stream.name} uses the gas {gas}, where {table.base_conflict}.")

    def _warn(self, stream: str, warning: str) -> None:
        self._draft.mistakes.warn(("emissions", "streams", stream), warning)
        self.warnings.append(warning)
