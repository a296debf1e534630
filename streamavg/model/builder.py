"""Checks a draft's tables against each other, and builds the plan's tags, constants and variables."""

import graphlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from streamavg.core.arithmetic.alternatives import Alternatives
from streamavg.core.arithmetic.formula import Definition, Formula
from streamavg.core.averaging.tag_rules import PER_HOUR_METHODS, Condition
from streamavg.core.effects import EffectRule, totalisation_effect
from streamavg.core.uncertainty.follows import Follows
from streamavg.errors import InputError, did_you_mean
from streamavg.model.draft import Draft
from streamavg.model.effects import EffectRegister
from streamavg.model.formulas.compiler import Compiler
from streamavg.model.formulas.parser import Node, parse_formula, quoted
from streamavg.model.parse_time import instant_of
from streamavg.model.quantities import Constant, Quantity, Tag, Variable
from streamavg.model.schema import ConstantTable, ReportedTable, TagTable, VariableTable
from streamavg.model.source_tag import SourceTag
from streamavg.model.tags import average_unit, clashes, parse_condition, tag_rules_of
from streamavg.model.units import TIME, parse_unit


class Builder:
    def __init__(self, draft: Draft, sources: Mapping[str, Any]) -> None:
        """`sources` has the settings of each source, or None where they are wrong."""
        self._draft, self._mistakes, self._sources = draft, draft.mistakes, sources
        self._effects = EffectRegister(draft.mistakes, draft.plant.unit_time)
        self._compiler = Compiler(draft.functions, draft.plant.atmosphere)
        # Only of the names whose unit is sound, so that one mistake is not reported many times.
        self._units: dict[str, str | None] = {}
        self._check_units()

        tags = {name: self._tag(name, table) for name, table in draft.tags.items()}
        constants = {name: self._constant(name, table) for name, table in draft.constants.items()}
        own_errors = {name: self._own_errors(name, table) for name, table in draft.variables.items()}
        self._effects.correlate(draft.correlations)
        complete = self._effects.completed
        self.tags = {
            n: replace(t, rules=replace(t.rules, uncertainty=complete(t.rules.uncertainty)))
            for n, t in tags.items()
        }
        self.constants = {
            name: replace(c, uncertainty=complete(c.uncertainty)) for name, c in constants.items()
        }

        self._fixed = set(constants)
        self._uncertain = {
            name
            for name, table in (draft.tags | draft.constants | draft.variables).items()
            if table.uncertainty
        }
        self.variables = {
            name: replace(
                v, uncertainty=complete(own_errors[name]), totalisation=draft.variables[name].totalisation
            )
            for name, v in self._variables().items()
        }
        reported: dict[str, ReportedTable] = {**draft.tags, **draft.variables}
        self.quantities = {
            n: self._quantity(n, table) for n, table in reported.items() if n not in draft.unreported
        }

    def _check_units(self) -> None:
        draft = self._draft
        for name, table in (draft.tags | draft.constants | draft.variables).items():
            place = draft.places[name]
            with self._mistakes.at(*place, "unit"):
                if parse_unit(table.unit).has_offset and getattr(table, "method", None) in PER_HOUR_METHODS:
                    raise InputError(f"{table.unit} has an offset, so it has no rate; use K or bar")
                if not self._mistakes.has(*place, "unit") and not self._mistakes.has(*place, "method"):
                    self._units[name] = average_unit(table) if isinstance(table, TagTable) else table.unit

    def _tag(self, name: str, table: TagTable) -> Tag:
        place, mistakes = self._draft.places[name], self._mistakes
        if not mistakes.has(*place, "method"):
            for key, message in clashes(table):
                mistakes.add((*place, key), message)
        calibrations, condition = [], None
        with mistakes.at(*place, "calibrations"):
            calibrations = sorted({instant_of(moment, self._draft.calendar) for moment in table.calibrations})
        with mistakes.at(*place, "active_when"):
            condition = self._condition(table.active_when) if table.active_when is not None else None
        errors = self._effects.rules(name, table.uncertainty, place, calibrations)
        rules = tag_rules_of(table, self._draft.plant, errors, condition)
        for effect in rules.effects(name)[len(errors) :]:
            self._effects.reserve(effect, place)
        interval = table.interval or table.sample_interval
        in_source = SourceTag(
            name, table.address or name, rules.method, rules.max_gap, interval, table.aggregate, table.unit
        )
        source = table.source or (next(iter(self._sources)) if len(self._sources) == 1 else "")
        if source in self._sources:
            if self._sources[source] and (message := self._sources[source].tag_mistake(in_source)):
                mistakes.add(place, message)
        elif source:
            mistakes.add(
                (*place, "source"), f"unknown source {source!r}; {did_you_mean(source, self._sources)}"
            )
        elif self._sources:
            mistakes.add(place, f"say which `source` it comes from: {', '.join(self._sources)}")
        else:
            mistakes.add(
                ("sources",), 'the tags need a source; add [sources.NAME] with kind = "file" or "opcua"'
            )
        return Tag(source, in_source, rules, self._units.get(name), self._follows(name, table))

    def _follows(self, name: str, table: TagTable) -> tuple[Follows, ...]:
        follows = []
        for index, effect in enumerate(table.uncertainty):
            if effect.follows:
                with self._mistakes.at(*self._draft.places[name], "uncertainty", index, "follows"):
                    self._draft.require_tag(effect.follows.tag)
                follows.append(Follows(effect.name_in(name), **effect.follows.model_dump()))
        return tuple(follows)

    def _condition(self, text: str) -> Condition:
        condition, draft = parse_condition(text), self._draft
        draft.require(condition.tag)
        if condition.tag in draft.variables or condition.tag in draft.constants:
            raise InputError(f"{condition.tag} is not a tag; activity follows the samples of a tag")
        if condition.tag in draft.tags and draft.tags[condition.tag].method in PER_HOUR_METHODS:
            raise InputError(
                f"{condition.tag} is a {draft.tags[condition.tag].method}, which cannot switch a tag"
            )
        return condition

    def _constant(self, name: str, table: ConstantTable) -> Constant:
        place, renewals = self._draft.places[name], self._draft.renewals.get(name, ())
        for index, effect in enumerate(table.uncertainty):
            if effect.follows:
                self._mistakes.add((*place, "uncertainty", index), "only a tag's effect can have `follows`")
            if not renewals and (effect.per or effect.correlation in ("random", "calibration")):
                message = (
                    "a constant has no samples or calibrations; make the effect systematic, without `per`"
                )
                self._mistakes.add((*place, "uncertainty", index), message)
        return Constant(
            table.value, table.unit, self._effects.rules(name, table.uncertainty, place, renewals)
        )

    def _own_errors(self, name: str, table: VariableTable) -> tuple[EffectRule, ...]:
        place = self._draft.places[name]
        for index, effect in enumerate(table.uncertainty):
            if effect.follows or effect.per or effect.correlation in ("random", "calibration"):
                message = (
                    "a variable has no samples or calibrations; make the effect systematic or correlated "
                    "over time, without `per` or `follows`"
                )
                self._mistakes.add((*place, "uncertainty", index), message)
        rules = self._effects.rules(name, table.uncertainty, place)
        if table.totalisation:
            self._effects.reserve(totalisation_effect(name), place)
        return rules

    def _variables(self) -> dict[str, Variable]:
        parsed = {name: self._parsed(name, table) for name, table in self._draft.variables.items()}
        operands = {
            name: dict.fromkeys(
                node.text for nodes in formulas.values() for node in nodes if node.kind == "name"
            )
            for name, formulas in parsed.items()
        }
        variables = {}
        for name in self._in_order(
            {name: [o for o in used if o in parsed] for name, used in operands.items()}
        ):
            table = self._draft.variables[name]
            if parsed[name] and all(used in self._units for used in (name, *operands[name])):
                with self._mistakes.at(*self._draft.places[name], _defining_key(table)):
                    variables[name] = Variable(
                        self._definition(name, table, parsed[name]), table.formula, table.verify_every
                    )
            if operands[name].keys() <= self._fixed and table.total is None:
                self._fixed.add(name)
            if operands[name].keys() & self._uncertain or not parsed[name]:
                self._uncertain.add(name)
        return variables

    def _parsed(self, name: str, table: VariableTable) -> dict[str, list[Node]]:
        """The variable's formulas by their text: its one, or one for each alternative. None if they are wrong."""
        place, mistakes = self._draft.places[name], self._mistakes
        if (table.formula is None) == (table.alternatives is None):
            if not mistakes.has(*place):
                mistakes.add(place, "give either `formula` or `alternatives`")
            return {}
        for key in {"combine", "on_conflict"} & table.model_fields_set if table.formula is not None else ():
            mistakes.add((*place, key), f"`{key}` goes with `alternatives`, not with `formula`; remove it")
        where = (*place, _defining_key(table))
        formulas: dict[str, list[Node]] = {}
        with mistakes.at(*where):
            texts = [quoted(other) for other in table.alternatives or ()] or [table.formula or ""]
            if len(set(texts)) < len(texts):
                raise InputError("an alternative is listed twice; remove one")
            formulas = {text: parse_formula(text) for text in texts}
        named = {
            (n.kind, n.text): None for nodes in formulas.values() for n in nodes if n.kind in ("name", "call")
        }
        is_sound = True
        for kind, text in named:
            try:
                self._draft.require(text) if kind == "name" else self._compiler.function(text)
            except InputError as error:
                mistakes.add(where, str(error))
                is_sound &= kind == "name"
                if mistakes.is_full:
                    mistakes.raise_any()
        return formulas if is_sound else {}

    def _in_order(self, uses: dict[str, list[str]]) -> list[str]:
        while True:
            try:
                return list(graphlib.TopologicalSorter(uses).static_order())
            except graphlib.CycleError as error:
                cycle = error.args[1][::-1]
            shown = " → ".join(cycle if len(cycle) < 12 else [*cycle[:10], "…", cycle[-1]])
            with self._mistakes.at(*self._draft.places[cycle[0]]):
                raise InputError(f"it depends on itself through the cycle {shown}; break the cycle")
            uses[cycle[0]].remove(cycle[1])

    def _definition(self, name: str, table: VariableTable, parsed: Mapping[str, list[Node]]) -> Definition:
        programs = [self._compiler.compile(name, text, nodes, self._units) for text, nodes in parsed.items()]
        is_rate = table.total is not None
        if table.alternatives is None:
            return Formula(programs[0], is_rate, name in self._draft.composites)
        if table.alternatives[0] in self._fixed:
            raise InputError(
                f"the first alternative sets the active time, so it cannot be the constant {table.alternatives[0]}"
            )
        for other in table.alternatives:
            if table.combine == "optimal" and other not in self._uncertain:
                raise InputError(
                    f'{other} has no effects, so "optimal" would take it as perfect; state its uncertainty'
                )
        ways = {other: Formula(program) for other, program in zip(table.alternatives, programs, strict=True)}
        return Alternatives(name, ways, table.combine, table.on_conflict, is_rate)

    def _quantity(self, name: str, table: ReportedTable) -> Quantity:
        place, unit, seconds = self._draft.places[name], self._units.get(name), math.nan
        with self._mistakes.at(*place, "total"):
            if table.total is not None:
                total, rate = parse_unit(table.total), parse_unit(unit)
                if name in self._units and (rate.has_offset or (rate * TIME).dimension != total.dimension):
                    raise InputError(
                        f"{unit or 'a plain number'} over time does not add up to {table.total}; "
                        "a total is the value times a time, such as m3 for m3/h"
                    )
                seconds = total.factor_to(rate)
        with self._mistakes.at(*place, "weight"):
            if table.weight is not None:
                self._draft.require(table.weight)
                if table.weight in self._fixed:
                    raise InputError(
                        f"{table.weight} is constant, so weighting by it changes nothing; remove `weight`"
                    )
        return Quantity(name, unit, table.total, seconds, table.weight, table.description)


def _defining_key(table: VariableTable) -> str:
    return "formula" if table.formula is not None else "alternatives"
