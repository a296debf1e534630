"""Checks the tables `[alarms.NAME]` against the model, and finds what each of them watches."""

import fnmatch
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from streamavg.core.arithmetic.alternatives import Alternatives
from streamavg.core.averaging.tag_rules import PER_HOUR_METHODS
from streamavg.errors import InputError, did_you_mean
from streamavg.model.alarms import schema
from streamavg.model.alarms.checked import AlarmRule
from streamavg.model.alarms.limits import limits_of
from streamavg.model.checked_model import Model
from streamavg.model.draft import named_tables
from streamavg.model.mistakes import Mistakes

# A source that is down stops every other alarm on its tags, so a model with alarms always has this one.
SOURCE_ALARM = "source_down"
_LONGEST_NAME = 200


class _Kind(NamedTuple):
    """One kind of alarm: its table, and the subjects that it can have."""

    table: type[schema.AlarmTable]
    # What it can watch, in words and by name.
    applies_to: str
    candidates: Callable[[Model], Collection[str]]


def _tags(model: Model) -> list[str]:
    return [name for name in model.tags if name in model.quantities]


def _varying_tags(model: Model) -> list[str]:
    switches = {switch for tag in model.tags.values() for switch in tag.switches}
    return [
        name
        for name in _tags(model)
        if name not in switches and model.tags[name].rules.method not in PER_HOUR_METHODS
    ]


def _measured(model: Model) -> list[str]:
    return [name for name, tags in model.tags_of.items() if tags]


def _compared(model: Model) -> list[str]:
    return [
        name
        for name in _measured(model)
        if name in model.variables
        and any(
            isinstance(one.definition, Alternatives) and one.definition.combine != "first"
            for one in model.variables[name].versions
        )
    ]


def _calibrated(model: Model) -> list[str]:
    return [
        name
        for name in model.tags
        if any(getattr(one.table, "calibrations", None) for one in model.declarations.versions(name))
    ]


def _streams_with_tier(model: Model) -> list[str]:
    return [stream.name for stream in model.emissions.streams if stream.table.tier] if model.emissions else []


def _networks_with_drift(model: Model) -> list[str]:
    return [name for name, network in model.networks.items() if network.table.drift]


def _used_sources(model: Model) -> list[str]:
    return list(dict.fromkeys(tag.source for tag in model.tags.values()))


KINDS = {
    "silent": _Kind(schema.SilentTable, "tags", _tags),
    "stuck": _Kind(
        schema.StuckTable, "tags that are no switch, counter, amount, level or ticket", _varying_tags
    ),
    "completeness": _Kind(schema.CompletenessTable, "tags, and variables that use a tag", _measured),
    "limit": _Kind(schema.LimitTable, "tags, and variables that use a tag", _measured),
    "conflict": _Kind(
        schema.ConflictTable, 'variables with `alternatives` whose `combine` is not "first"', _compared
    ),
    "calibration": _Kind(schema.CalibrationDueTable, "tags with `calibrations`", _calibrated),
    "tier": _Kind(schema.TierTable, "emission streams with a `tier`", _streams_with_tier),
    "balance": _Kind(schema.BalanceTable, "networks", lambda model: model.networks),
    "drift": _Kind(schema.DriftTable, "networks with `drift`", _networks_with_drift),
    "source": _Kind(schema.SourceTable, "sources that have tags", _used_sources),
}


def alarm_tables(document: Mapping[str, Any], mistakes: Mistakes) -> dict[str, schema.AlarmTable]:
    """Returns the tables whose own keys are sound."""
    tables = {}
    for name, raw in named_tables(document, "alarms", mistakes).items():
        kind = raw.get("kind") if isinstance(raw, dict) else None
        if not 0 < len(name) <= _LONGEST_NAME or not name.isprintable():
            mistakes.add(("alarms", name), f"a name has 1 to {_LONGEST_NAME} visible characters")
        elif not isinstance(kind, str):
            mistakes.add(("alarms", name), f"needs a `kind`: one of {', '.join(KINDS)}")
        elif kind not in KINDS:
            mistakes.add(("alarms", name, "kind"), f"unknown kind {kind!r}; {did_you_mean(kind, KINDS)}")
        elif name == SOURCE_ALARM and kind != "source":
            mistakes.add(("alarms", name), 'this name is kept for the kind "source"; choose another')
        elif table := mistakes.validated(KINDS[kind].table, raw, "alarms", name):
            tables[name] = table
    return tables


def alarm_rules(
    tables: Mapping[str, schema.AlarmTable], model: Model, mistakes: Mistakes
) -> dict[str, AlarmRule]:
    """Returns the rule of each table, and one for the sources if the model has alarms but none of that kind."""
    if tables and model.tags and not any(table.kind == "source" for table in tables.values()):
        tables = {**tables, SOURCE_ALARM: schema.SourceTable(kind="source")}
    rules = {}
    for name, table in tables.items():
        with mistakes.at("alarms", name):
            subjects, limits = _subjects(table, model), {}
            if isinstance(table, schema.LimitTable):
                limits = {subject: limits_of(table, model.quantities[subject]) for subject in subjects}
            if isinstance(table, schema.BalanceTable):
                _require_period(table, subjects, model)
            rules[name] = AlarmRule(name, table, subjects, limits)
    return rules


def _require_period(table: schema.BalanceTable, networks: Collection[str], model: Model) -> None:
    for name in networks:
        if not model.networks[name].has_rows_for(table.period):
            raise InputError(f'the network {name} has no period "{table.period}"; add it to its `periods`')


def _subjects(table: schema.AlarmTable, model: Model) -> tuple[str, ...]:
    kind = KINDS[table.kind]
    candidates = dict.fromkeys(kind.candidates(model))

    def matching(key: str, patterns: list[str]) -> set[str]:
        found = set()
        for pattern in patterns:
            names = [pattern] if pattern in candidates else _fitting(pattern, candidates)
            # To except what the kind does not apply to anyway is harmless.
            if not names and not (key == "except" and pattern in model.quantities):
                mend = "" if pattern in model.quantities else f"; {did_you_mean(pattern, candidates)}"
                raise InputError(
                    f"`{key}` has {pattern[:_LONGEST_NAME]!r}, which is none of the {kind.applies_to}{mend}"
                )
            found.update(names)
        return found

    chosen = matching("watch", table.watch) if table.watch else set(candidates)
    chosen -= matching("except", table.excepted)
    if not chosen:
        raise InputError(
            f"it has nothing to watch, as it is for {kind.applies_to}; add one, or remove the alarm"
        )
    return tuple(name for name in candidates if name in chosen)


def _fitting(pattern: str, names: Collection[str]) -> list[str]:
    """Returns the names that fit a pattern. Only * and ? are special, as tags' names may have brackets."""
    expression = re.compile(fnmatch.translate(pattern.replace("[", "[[]")))
    return [name for name in names if expression.match(name)]
