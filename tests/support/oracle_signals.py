"""`transform`, `delay` and `active_when` for the oracle. Python's own parser reads the texts, one sample at a time."""

import ast
import math
import operator
from functools import cache
from itertools import pairwise

SIGNS = {
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


def transformed(text, tables, x):
    """Returns NaN outside the domain."""

    def table(points):
        def line(x):
            return next(
                (
                    y0 + (y1 - y0) * (x - x0) / (x1 - x0)
                    for (x0, y0), (x1, y1) in pairwise(points)
                    if x0 <= x <= x1
                ),
                math.nan,
            )

        return line

    names = {"sqrt": math.sqrt, "log": math.log, "max": max, "choose": lambda test, a, b: a if test else b}
    names |= {name: table(one["points"]) for name, one in tables.items()}
    try:
        return x if math.isnan(x) else float(eval(text.replace("if(", "choose("), names | {"x": x}))
    except (ValueError, ZeroDivisionError):
        return math.nan


@cache
def switches_in(text):
    return sorted({node.id for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Name)})


def truth(text, readings):
    """Returns True, False, or None if that is not known. So is a reading that is None."""

    def of(node):
        if isinstance(node, ast.BoolOp):
            sides, decides = [of(side) for side in node.values], isinstance(node.op, ast.Or)
            return decides if decides in sides else None if None in sides else not decides
        if isinstance(node, ast.UnaryOp):
            return None if of(node.operand) is None else not of(node.operand)
        left, right = (
            readings[side.id] if isinstance(side, ast.Name) else ast.literal_eval(side)
            for side in (node.left, *node.comparators)
        )
        return None if None in (left, right) else SIGNS[type(node.ops[0])](left, right)

    return of(ast.parse(text, mode="eval").body)
