"""Checks a draft's tables against each other, and builds the model's tags, constants and variables."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from streamavg.core.arithmetic.formula import Definition
from streamavg.core.averaging.tag_rules import PER_HOUR_METHODS, Condition
from streamavg.core.effects import EffectRule, totalisation_effect
from streamavg.core.uncertainty.follows import Follows
from streamavg.errors import InputError, did_you_mean
from streamavg.model.draft import Draft
from streamavg.model.effects import EffectRegister
from streamavg.model.mistakes import Place
from streamavg.model.parse_time import instant_of
from streamavg.model.quantities import Constant, Quantity, Tag, Variable
from streamavg.model.schema import ConstantTable, ReportedTable, TagTable, VariableTable
from streamavg.model.source_tag import SourceTag
from streamavg.model.tags import average_unit, clashes, parse_condition, source_tag_of, tag_rules_of
from streamavg.model.units import TIME, parse_unit, seconds_per
from streamavg.model.variable_builder import VariableBuilder


class Builder:
    """Holds the tags, constants, variables and reported quantities of a draft. It notes mistakes and goes on."""

    def __init__(self, draft: Draft, sources: Mapping[str, Any]) -> None:
        """`sources` has the settings of each source, or None where they are wrong."""
        self._draft, self._mistakes, self._sources = draft, draft.mistakes, sources
        self._effects = EffectRegister(draft.mistakes, draft.plant.unit_time)
        # Only of the names whose unit is sound, so that one mistake is not reported many times.
        self._units: dict[str, str | None] = {}
        self._check_units()

        tags = {name: self._tag(name, table) for name, table in draft.tags.items()}
        constants = {name: self._constant(name, table) for name, table in draft.constants.items()}
        own_effects = {name: self._own_effects(name, table) for name, table in draft.variables.items()}
        self._effects.correlate(draft.correlations)
        complete = self._effects.completed
        self.tags = {
            name: replace(tag, rules=replace(tag.rules, uncertainty=complete(tag.rules.uncertainty)))
            for name, tag in tags.items()
        }
        self.constants = {
            name: replace(constant, uncertainty=complete(constant.uncertainty))
            for name, constant in constants.items()
        }

        variables = VariableBuilder(draft, self._units)
        self._fixed, self.possible_barometers = variables.fixed, variables.possible_barometers
        self.variables = {
            name: self._variable(draft.variables[name], definition, complete(own_effects[name]))
            for name, definition in variables.definitions.items()
        }
        reported: dict[str, ReportedTable] = {**draft.tags, **draft.variables}
        self.quantities = {
            name: self._quantity(name, table)
            for name, table in reported.items()
            if name not in draft.unreported
        }

    def _check_units(self) -> None:
        draft = self._draft
        for name, table in (draft.tags | draft.constants | draft.variables).items():
            place = draft.places[name]
            with self._mistakes.at(*place, "unit"):
                if parse_unit(table.unit).has_offset and getattr(table, "method", None) in PER_HOUR_METHODS:
                    raise InputError(f"{table.unit} has an offset, so it has no rate; use K or bar")
                for label in parse_unit(table.unit).labels:
                    message = f"the unit {label!r} has no sure meaning, so it is only a label and converts to no other"
                    self._mistakes.warn((*place, "unit"), message)
                is_wrong = self._mistakes.has(*place, "unit") or self._mistakes.has(*place, "method")
                if not is_wrong and not self._mistakes.is_guessed(*place, "unit"):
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
        effect_rules = self._effects.rules(name, "tag", table.uncertainty, place, calibrations)
        rules = tag_rules_of(table, self._draft.plant, effect_rules, condition)
        for effect in rules.effects(name)[len(effect_rules) :]:
            self._effects.reserve(effect, place)
        in_source = source_tag_of(name, table, rules)
        source = self._source(table, in_source, place)
        return Tag(source, in_source, rules, self._units.get(name), self._follows(name, table))

    def _source(self, table: TagTable, in_source: SourceTag, place: Place) -> str:
        """Returns the name of the tag's source, which also gets to check the tag."""
        mistakes = self._mistakes
        source = table.source or (next(iter(self._sources)) if len(self._sources) == 1 else "")
        if source in self._sources:
            if self._sources[source] and (message := self._sources[source].tag_mistake(in_source)):
                mistakes.add(place, message)
        elif source:
            mistakes.add(
                (*place, "source"), f"unknown source {source!r}; {did_you_mean(source, self._sources)}"
            )
        elif self._sources:
            mistakes.add((*place, "source"), f"say which `source` it comes from: {', '.join(self._sources)}")
        else:
            mistakes.add(
                ("sources",), 'the tags need a source; add [sources.NAME] with kind = "file" or "opcua"'
            )
        return source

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
        rules = self._effects.rules(name, "constant", table.uncertainty, place, renewals)
        return Constant(table.value, table.unit, rules)

    def _own_effects(self, name: str, table: VariableTable) -> tuple[EffectRule, ...]:
        """Returns the rules of the effects that a variable has besides those of its operands."""
        place = self._draft.places[name]
        rules = self._effects.rules(name, "variable", table.uncertainty, place)
        if table.totalisation:
            self._effects.reserve(totalisation_effect(name), place)
        return rules

    @staticmethod
    def _variable(table: VariableTable, definition: Definition, effects: tuple[EffectRule, ...]) -> Variable:
        return Variable(definition, table.formula, table.verify_every, effects, table.totalisation)

    def _quantity(self, name: str, table: ReportedTable) -> Quantity:
        """Returns how a tag or variable is reported, after checking its `total` and its `weight`."""
        place, unit, seconds = self._draft.places[name], self._units.get(name), math.nan
        with self._mistakes.at(*place, "total"):
            if table.total is not None:
                parse_unit(table.total)
                if name in self._units:
                    seconds = _seconds_of_total(table.total, unit)
        with self._mistakes.at(*place, "weight"):
            if table.weight is not None:
                self._draft.require(table.weight)
                if table.weight in self._fixed:
                    raise InputError(
                        f"{table.weight} is constant, so weighting by it changes nothing; remove `weight`"
                    )
        # The ratio of two totals is the mean of the quotients, weighted by the divisor.
        weight = table.ratio[1] if isinstance(table, VariableTable) and table.ratio else table.weight
        return Quantity(name, unit, table.total, seconds, weight, table.description)


def _seconds_of_total(total_unit: str, unit: str | None) -> float:
    """Returns the seconds in which a value of 1 adds up to a total of 1."""
    total, rate = parse_unit(total_unit), parse_unit(unit)
    if rate.has_offset or (rate * TIME).dimension != total.dimension:
        if seconds := seconds_per(total_unit, unit):
            return seconds
        raise InputError(
            f"{unit or 'a plain number'} over time does not add up to {total_unit}; "
            "a total is the value times a time, such as m3 for m3/h"
        )
    if rate.turns and not total.turns and not total.has_angle:
        # A speed in rpm adds up to a number of revolutions.
        rate = rate.counting_turns()
    return total.factor_to(rate)
