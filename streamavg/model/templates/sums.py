"""Writes out `sum(boilers.*.co2)`, and `min` and `max` of the same form, over the instances of a group."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from streamavg.errors import InputError, did_you_mean
from streamavg.model.formulas.parser import quoted
from streamavg.model.templates.template import STREAM_PREFIX, Template, full_name

ALL_INSTANCES = ".*."
_PIECE = re.compile(
    r"""(?<![\w.])(?P<function>sum|min|max)\s*\(\s*
          (?:`(?P<quoted>[^`]*\.\*\.[^`]*)`|(?P<plain>[\w.]+\.\*\.[\w.]+))\s*\)
      | `[^`]*`
      | (?<![\w.])(?P<stray>[^\W\d][\w.]*\.\*\.[\w.]+)""",
    re.VERBOSE,
)


class Group(NamedTuple):
    """A group of assets."""

    template: Template
    instances: Sequence[str]


def with_sums_written_out(formula: str, groups: Mapping[str, Group]) -> str:
    """Returns a formula that names each instance. A sum is written as one, so that it counts as a whole sum."""

    def written_out(piece: re.Match[str]) -> str:
        if piece["stray"]:
            raise InputError(
                f"a name with * must be alone in sum, min or max; write sum({piece['stray'][:200]})"
            )
        if not piece["function"]:
            return piece[0]
        names = [quoted(name) for name in _matching(piece["quoted"] or piece["plain"], groups)]
        if piece["function"] != "sum" and len(names) > 1:
            return f"{piece['function']}({', '.join(names)})"
        return " + ".join(names) if piece[0] == formula.strip() else f"({' + '.join(names)})"

    return _PIECE.sub(written_out, formula)


def _matching(pattern: str, groups: Mapping[str, Group]) -> list[str]:
    group, _, own_name = pattern.partition(ALL_INSTANCES)
    if group.startswith(STREAM_PREFIX):
        group, own_name = group.removeprefix(STREAM_PREFIX), STREAM_PREFIX + own_name
    if group not in groups:
        raise InputError(f"unknown group of assets {group[:200]!r}; {did_you_mean(group, groups)}")
    template, instances = groups[group]
    if not template.has(own_name):
        raise InputError(
            f"the template of {group} has no {own_name[:200]!r}; {did_you_mean(own_name, template.names)}"
        )
    return [full_name(f"{group}.{instance}", own_name) for instance in instances]
