"""Reads a tag's `active_when`: comparisons of tags with numbers or with each other, joined by `and`, `or` and `not`."""

import re
from collections.abc import Iterator

from streamavg.core.arithmetic.sample_formulas import LOGIC, Operation, SampleFormula, comparison, strict
from streamavg.core.averaging.tag_rules import PER_HOUR_METHODS, ActiveWhen, Condition
from streamavg.core.conversion import Conversion
from streamavg.errors import InputError
from streamavg.model.conversions import conversion_between
from streamavg.model.draft import Draft
from streamavg.model.formulas.parser import Node, excerpt, parse_formula
from streamavg.model.schema import TagTable
from streamavg.model.units import parse_unit

# In a test of one tag against one number, any name may be written without backticks.
_SIMPLE = re.compile(
    r"\s*`?([^`]{1,200}?)`?\s*(>=|<=|==|!=|>|<)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
)
_ONE_TERM = re.compile(r"[^<>=()]*")
_LONGEST = 4000
_EXAMPLE = 'like "burner > 0.5" or "burner > 0.5 and flow > 2"'


def active_when_of(text: str, draft: Draft) -> ActiveWhen:
    """Returns the condition that a text states. The tags that it names must be able to switch."""
    if len(text) > _LONGEST:
        raise InputError(f"a condition has at most {_LONGEST:,} characters")
    simple = _SIMPLE.fullmatch(" ".join(text.split()))
    if simple and simple[1] in draft.places:
        _require_switch(simple[1], draft)
        return Condition(simple[1], simple[2], float(simple[3]))
    try:
        return SampleFormula(text, tuple(_program(text, draft)))
    except InputError:
        if simple and _ONE_TERM.fullmatch(simple[1]) and not re.search(r"\s", simple[1]):
            # The mistake is a misspelt name, such as FT-101, and not a subtraction.
            draft.require(simple[1])
        raise


def _program(text: str, draft: Draft) -> Iterator[str | float | Operation]:
    # The tags and numbers that wait for their comparison.
    sides: list[Node] = []
    for node in parse_formula(text, draft.places, is_condition=True):
        if node.kind in ("name", "number"):
            sides.append(node)
        elif (node.kind, node.text, node.arity) == ("operator", "-", 1) and sides[-1].kind == "number":
            sides[-1] = sides[-1]._replace(text=repr(-float(sides[-1].text)))
        elif node.kind != "condition":
            raise InputError(
                f"{excerpt(text, node.start, node.end)} is a calculation, but `active_when` only compares tags "
                f"with numbers or with each other, {_EXAMPLE}; put a name with other signs in backticks"
            )
        elif node.text in LOGIC:
            yield LOGIC[node.text]
        else:
            right, left = sides.pop(), sides.pop()
            yield from _in_one_unit(left, right, draft)
            yield comparison(node.text)


def _in_one_unit(left: Node, right: Node, draft: Draft) -> Iterator[str | float | Operation]:
    """Yields the two sides of a comparison, in the unit of its first tag. A bare number has that unit already."""
    tags = [side.text for side in (left, right) if side.kind == "name"]
    if not tags:
        raise InputError(f"each comparison needs a tag, {_EXAMPLE}")
    for name in tags:
        _require_switch(name, draft)
    wanted = draft.unit_of(tags[0])
    for side in (left, right):
        yield side.text if side.kind == "name" else float(side.text)
        unit = draft.unit_of(side.text) if side.kind == "name" else side.unit or wanted
        if unit != wanted:
            yield strict(_conversion(side, unit, tags[0], wanted).of, 1)


def _conversion(side: Node, unit: str | None, tag: str, wanted: str | None) -> Conversion:
    if conversion := conversion_between(parse_unit(unit), parse_unit(wanted)):
        return conversion
    raise InputError(
        f"cannot compare {tag} ({wanted or 'a plain number'}) and {side.text} ({unit or 'a plain number'}); "
        "their units must be of one kind, and two pressures must both be gauge or both be absolute"
    )


def _require_switch(name: str, draft: Draft) -> None:
    draft.require(name)
    if name in draft.variables or name in draft.constants:
        raise InputError(f"{name} is not a tag; activity follows the samples of a tag")
    for table in (draft.tags.get(name), *(change.table for change in draft.changes.get(name, ()))):
        if isinstance(table, TagTable) and table.method in PER_HOUR_METHODS:
            raise InputError(f"{name} is a {table.method}, which cannot switch a tag")
