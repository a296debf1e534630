"""Checks the key `ratio`, and finds the formulas that should be ratios."""

import math
from collections.abc import Iterable

from streamavg.core.arithmetic.operators import Affine
from streamavg.core.arithmetic.program import Apply, Instruction
from streamavg.core.arithmetic.ratio import Ratio
from streamavg.core.averaging.tag_rules import PER_HOUR_METHODS
from streamavg.errors import InputError
from streamavg.model.draft import Draft
from streamavg.model.formulas.parts import Part
from streamavg.model.schema import VariableTable
from streamavg.model.units import parse_unit

# A ratio cannot have these keys, for these reasons.
NOT_OF_A_RATIO = {
    "total": "a ratio does not add up",
    "weight": "a ratio is weighted by its divisor",
    "uncertainty": "a ratio has the errors of its two totals, so state the effect on one of them",
    "totalisation": "a ratio has the errors of its two totals, so ask for it on them",
}


def ratio_of(draft: Draft, table: VariableTable, quotient: Iterable[Instruction]) -> Ratio:
    """Returns a variable's ratio. `quotient` is the program of its dividend over its divisor, in its unit."""
    assert table.ratio
    for name in table.ratio:
        if not _is_rate(draft, name):
            raise InputError(
                f"{name} has no total; give it a `total` if it is a rate, or else use `formula` and `weight`"
            )
    if parse_unit(table.unit).has_offset:
        raise InputError(f"{table.unit} has an offset, so it is no unit of a ratio; use K or bar")
    steps = [instruction.operator for instruction in quotient if isinstance(instruction, Apply)]
    dividend, divisor = table.ratio
    return Ratio(dividend, divisor, math.prod(step.scale for step in steps if isinstance(step, Affine)))


def ratio_hint(draft: Draft, fixed: set[str], formula: Part) -> str | None:
    """Returns a hint if a formula divides one rate by another. `fixed` has the names that never vary."""

    def is_rate(part: Part) -> bool:
        if part.kind == "name":
            return part.node.text not in fixed and _is_rate(draft, part.node.text)
        return any(map(is_rate, part.alike or [one for sign, one in part.operands if sign > 0]))

    pending = [formula]
    for part in pending:
        pending += [one for _, one in part.operands if one.kind != "condition"]
        if part.kind != "product":
            continue
        rates = {sign: one for sign, one in part.operands if is_rate(one)}
        if rates.keys() != {1, -1}:
            continue
        if part is formula and [one.kind for _, one in part.operands] == ["name", "name"]:
            mend = f'write ratio = ["{rates[1].node.text}", "{rates[-1].node.text}"] in place of `formula`'
        else:
            mend = "make each a variable and name the two in `ratio`"
        return (
            f"{part.text} divides one rate by another, and a period shows the mean of that over time; "
            f"for the ratio of the two totals, {mend}, or give a `weight`"
        )
    return None


def _is_rate(draft: Draft, name: str) -> bool:
    table = draft.tags.get(name) or draft.variables.get(name)
    if table and (table.total is not None or getattr(table, "method", None) in PER_HOUR_METHODS):
        return True
    return parse_unit(draft.unit_of(name)).is_flow
