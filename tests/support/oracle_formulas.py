"""The oracle's formulas and alternatives, on one interval at a time. Formulas are evaluated in SI units."""

import ast
import math
import operator
import re
import statistics
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise

import GTC
import numpy as np

# Each has its size in SI units, and its powers of (kg, m, s, K).
UNITS = {
    "": (1, (0, 0, 0, 0)), "%": (0.01, (0, 0, 0, 0)), "s": (1, (0, 0, 1, 0)), "h": (3600, (0, 0, 1, 0)),
    "kg": (1, (1, 0, 0, 0)), "t": (1e3, (1, 0, 0, 0)), "m3": (1, (0, 3, 0, 0)),
    "K": (1, (0, 0, 0, 1)), "degC": (1, (0, 0, 0, 1)), "kPa": (1e3, (1, -1, -2, 0)), "bar": (1e5, (1, -1, -2, 0)),
    "MJ": (1e6, (1, 2, -2, 0)), "GJ": (1e9, (1, 2, -2, 0)), "TJ": (1e12, (1, 2, -2, 0)),
    "MWh": (3.6e9, (1, 2, -2, 0)), "MW": (1e6, (1, 2, -3, 0)),
}  # fmt: skip
FLOWS = [(1, 0, -1, 0), (0, 3, -1, 0), (1, 2, -3, 0)]
FUNCTIONS = {
    "sqrt": lambda x: GTC.sqrt(x) if x.x else GTC.constant(0),
    "exp": GTC.exp,
    "log": GTC.log,
    "abs": lambda x: x * ((x.x > 0) - (x.x < 0)),
}
COMPARISONS = {
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
}  # fmt: skip


@dataclass
class Unit:
    kind: str
    active: float
    x: object = None
    std: float = 0.0
    confidence: float = 0.0
    good: bool = True
    tags: dict = field(default_factory=dict)

    @property
    def completeness(self):
        if self.x is None:
            return float(self.active == 0)
        return statistics.fmean(self.tags.values()) if self.tags else 1.0


def nothing(kind, active):
    return Unit(kind, active, good=active == 0)


def in_si(table, key="unit"):
    """Returns the scale, the offset and the powers of a quantity's unit."""
    above, _, below = table.get(key, "").partition("/")
    if key == "unit" and table.get("method") in ("counter", "amount", "ticket"):
        below = "h"
    powers = np.subtract(UNITS[above][1], UNITS[below][1])
    return UNITS[above][0] / UNITS[below][0], 273.15 * (above == "degC"), powers


def scaled(unit, scale, offset=0.0):
    if unit.x is None:
        return unit
    return replace(
        unit, x=unit.x * scale + offset, std=unit.std * abs(scale), confidence=unit.confidence * abs(scale)
    )


class Interval:
    """One interval, with the `Unit` of each quantity so far and the model's table for it."""

    def __init__(self, units, tables, seconds):
        self.units, self.tables, self.seconds = units, tables, seconds

    def variable(self, table):
        has_total, (scale, offset, powers) = "total" in table, in_si(table)
        if "formula" in table:
            # Python's tree forgets brackets, so they become calls.
            text = re.sub(r"(?<!\w)\(", "brackets(", table["formula"]).replace("if(", "choose(")
            unit = self.evaluated(ast.parse(text, mode="eval").body, has_total)
        else:
            each = [self.evaluated(ast.Name(name)) for name in table["alternatives"]]
            keeps_amount = has_total or each[0].kind == "rate" or tuple(powers) in FLOWS
            unit = combined(
                each,
                table["alternatives"],
                table.get("combine", "first"),
                keeps_amount,
                table.get("standby", False),
            )
        unit = scaled(unit, 1 / scale, -offset / scale)
        return replace(unit, kind="rate") if has_total else unit

    def powers(self, node):
        match node:
            case ast.Name(name):
                return in_si(self.tables[name])[2]
            case ast.BinOp(left, ast.Mult(), right):
                return self.powers(left) + self.powers(right)
            case ast.BinOp(left, ast.Div(), right):
                return self.powers(left) - self.powers(right)
            case ast.BinOp(left, ast.Pow(), ast.Constant(exponent)):
                return self.powers(left) * exponent
            case ast.Call(ast.Name("sqrt"), [operand]):
                return self.powers(operand) / 2
            case ast.Call(ast.Name("choose"), [_, first, _]):
                return self.powers(first)
            case ast.BinOp(first) | ast.UnaryOp(_, first) | ast.Call(_, [first, *_]):
                return self.powers(first)
        return np.zeros(4)

    def evaluated(self, node, has_total=False):
        as_rates = has_total or tuple(self.powers(node)) in FLOWS
        match node:
            case ast.Name(name):
                scale, offset, _ = in_si(self.tables[name])
                return scaled(self.units[name], scale, offset)
            case ast.Constant(number):
                return Unit("constant", self.seconds, GTC.constant(number))
            case ast.Call(ast.Name("brackets"), [inner]):
                return self.evaluated(inner, has_total)
            case ast.UnaryOp(_, operand):
                return scaled(self.evaluated(operand, has_total), -1)
            case ast.Call(ast.Name("choose"), [condition, *branches]):
                first, second = (self.evaluated(branch, has_total) for branch in branches)
                kind = "rate" if as_rates or "rate" in (first.kind, second.kind) else "state"
                holds = self.holds(condition)
                if holds is None:
                    return nothing(kind, self.seconds)
                taken, other = (first, second) if holds else (second, first)
                is_limit = kind == "rate" and taken.kind == "constant" and taken.x is not None and taken.x.x
                if is_limit and other.x is not None and other.active == self.shortest_time(condition):
                    taken = replace(taken, active=other.active)
                return replace(taken, kind=kind)
            case ast.Call(ast.Name("min" | "max" as name), operands):
                return extreme({"min": min, "max": max}[name], list(map(self.evaluated, operands)), as_rates)
            case ast.Call(ast.Name(name), operands):
                return function(FUNCTIONS[name], list(map(self.evaluated, operands)))
            case ast.BinOp(_, ast.Add() | ast.Sub()):
                return added(self.terms(node, 1, ()), as_rates)
        p, q = self.evaluated(node.left), self.evaluated(node.right)
        if isinstance(node.op, ast.Pow):
            return function(lambda x, y: x**y.x if x.x else GTC.constant(0), [p, q])
        return multiplied(p, q) if isinstance(node.op, ast.Mult) else divided(p, q)

    def shortest_time(self, condition):
        comparisons = (node for node in ast.walk(condition) if isinstance(node, ast.Compare))
        return min(
            self.evaluated(side).active for one in comparisons for side in (one.left, *one.comparators)
        )

    def holds(self, node):
        """Returns True or False, or None if an operand is missing or is an inactive state."""
        match node:
            case ast.Call(ast.Name("brackets"), [inner]):
                return self.holds(inner)
            case ast.UnaryOp(ast.Not(), operand):
                return {True: False, False: True, None: None}[self.holds(operand)]
            case ast.BoolOp(word, operands):
                each = list(map(self.holds, operands))
                return None if None in each else all(each) if isinstance(word, ast.And) else any(each)
        values = []
        for side in (node.left, *node.comparators):
            unit = self.evaluated(side)
            is_rate = unit.kind == "rate" or tuple(self.powers(side)) in FLOWS
            if unit.x is None and (unit.active or not is_rate):
                return None
            values.append(0 if unit.x is None else unit.x.x)
        return bool(COMPARISONS[type(node.ops[0])](*values))

    def terms(self, node, sign, brackets):
        """Returns all terms of a sum, each with its sign and the brackets that it is in."""
        match node:
            case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
                other = sign if isinstance(op, ast.Add) else -sign
                return self.terms(left, sign, brackets) + self.terms(right, other, brackets)
            case ast.UnaryOp(_, operand):
                return self.terms(operand, -sign, brackets)
            case ast.Call(ast.Name("brackets"), [inner]):
                return self.terms(inner, sign, (node, *brackets))
        return [(scaled(self.evaluated(node), sign), brackets)]


def result(kind, active, operands, x, std, confidence):
    tags = {name: completeness for unit in operands for name, completeness in unit.tags.items()}
    return Unit(kind, active, x, std, confidence, all(unit.good for unit in operands), tags)


def function(f, operands):
    varying = [unit for unit in operands if unit.kind != "constant"]
    kind, active = "state" if varying else "constant", min(unit.active for unit in varying or operands)
    if any(unit.x is None for unit in operands):
        return nothing(kind, active)
    probes = [GTC.ureal(unit.x.x, 1) for unit in operands]
    try:
        slopes = [GTC.rp.u_component(f(*probes), probe) for probe in probes]
    except ZeroDivisionError:
        return nothing(kind, active)
    std = math.hypot(*(d * unit.std for d, unit in zip(slopes, operands, strict=True)))
    confidence = 2 * math.hypot(*(d * unit.confidence for d, unit in zip(slopes, operands, strict=True)))
    return result(kind, active, operands, f(*(unit.x for unit in operands)), std, confidence)


def linear(p, q, f, slope):
    varying = q if p.kind == "constant" else p
    if p.x is None or q.x is None:
        return nothing(varying.kind, varying.active)
    scale = abs(slope())
    return result(
        varying.kind, varying.active, [p, q], f(p.x, q.x), scale * varying.std, scale * varying.confidence
    )


def added(terms, as_rates):
    units = [unit for unit, _ in terms]
    varying = [(unit, brackets) for unit, brackets in terms if unit.kind != "constant"]
    if not varying or not (as_rates or any(unit.kind == "rate" for unit in units)):
        kind, active = "state" if varying else "constant", min(unit.active for unit, _ in varying or terms)
        if any(unit.x is None for unit in units):
            return nothing(kind, active)
        spreads = math.hypot(*(u.std for u in units)), math.hypot(*(u.confidence for u in units))
        return result(kind, active, units, sum(unit.x for unit in units), *spreads)
    active = max(unit.active for unit, _ in varying)

    def time_of(unit, brackets):
        if unit.kind != "constant":
            return unit.active
        beside = ([other.active for other, own in varying if pair in own] for pair in brackets)
        return max(next(filter(None, beside), [active]))

    parts = [(unit, time_of(unit, brackets) / active) for unit, brackets in terms if time_of(unit, brackets)]
    if not parts or any(unit.x is None for unit, _ in parts):
        return nothing("rate", active)
    std = sum(share * unit.std**2 for unit, share in parts) ** 0.5
    confidence = math.hypot(*(share * unit.confidence for unit, share in parts))
    return result("rate", active, units, sum(share * unit.x for unit, share in parts), std, confidence)


def extreme(pick, operands, as_rates):
    def shared(*values):
        best = pick(x.x for x in values)
        tied = [x for x in values if x.x == best]
        # The value stays exact, so that it can tie again.
        return sum(x - best for x in tied) / len(tied) + best

    varying = [unit for unit in operands if unit.kind != "constant"]
    if not varying or not (as_rates or any(unit.kind == "rate" for unit in operands)):
        return function(shared, operands)
    times = [max(u.active for u in varying) if unit.kind == "constant" else unit.active for unit in operands]
    backwards = [time for time, u in zip(times, operands, strict=True) if u.x is not None and u.x.x < 0]
    active = max([pick(times), *backwards])
    if not active or any(time and unit.x is None for time, unit in zip(times, operands, strict=True)):
        return nothing("rate", active)

    def by_stretches(*values):
        whole = 0
        for start, end in pairwise(sorted({0, *(time for time in times if time <= active)})):
            running = (x if time >= end else GTC.constant(0) for x, time in zip(values, times, strict=True))
            whole += shared(*running) * ((end - start) / active)
        return whole

    zero_if_stopped = [replace(unit, x=GTC.constant(0)) if unit.x is None else unit for unit in operands]
    return replace(function(by_stretches, zero_if_stopped), kind="rate", active=active)


def activity(p, q):
    if (p.kind, q.kind) == ("rate", "state"):
        return "rate", 0 if q.active == 0 and p.x is not None and p.x.x == 0 else p.active
    return "state", min(p.active, q.active)


def multiplied(p, q):
    if "constant" in (p.kind, q.kind):
        return linear(p, q, lambda x, y: x * y, lambda: (p if p.kind == "constant" else q).x.x)
    kind, active = activity(q, p) if p.kind == "state" else activity(p, q)
    if p.x is None or q.x is None:
        return nothing(kind, active)
    std = math.hypot(q.x.x * p.std, p.x.x * q.std, p.std * q.std)
    return result(
        kind, active, [p, q], p.x * q.x, std, 2 * math.hypot(q.x.x * p.confidence, p.x.x * q.confidence)
    )


def divided(p, q):
    if p.kind == "constant":
        return function(lambda x, y: x / y, [p, q])
    if q.kind == "constant":
        return linear(p, q, lambda x, y: x / y, lambda: 1 / q.x.x)
    kind, active = activity(p, q)
    if p.x is None or q.x is None or q.x.x == 0:
        return nothing(kind, active)
    scale, x, y = p.active / q.active if p.kind == q.kind == "rate" else 1, p.x.x, q.x.x
    std = math.hypot(p.std / y, x * q.std / y**2, p.std * q.std / y**2)
    confidence = 2 * math.hypot(p.confidence / y, x * q.confidence / y**2)
    return result(kind, active, [p, q], scale * p.x / q.x, scale * std, scale * confidence)


def combined(each, names, combine, keeps_amount, standby=False):
    """`standby` says that the first alternative is out of service, so that those which run take over."""
    kind, active = each[0].kind, each[0].active
    if standby and keeps_amount:
        running = (unit for unit in each if unit.kind != "constant" and (unit.x is None or unit.x.x != 0))
        active = max(unit.active for unit in running)
    if not active:
        return nothing(kind, 0)
    if keeps_amount:
        each = [unit if unit.kind == "constant" else scaled(unit, unit.active / active) for unit in each]
    valued = [unit for unit in each if unit.x is not None]
    substitutes = [
        replace(unit, good=False, tags={name: 0.0})
        for name, unit in zip(names, each, strict=True)
        if unit.kind == "constant"
    ]
    candidates = [u for u in valued if u.good and u.kind != "constant"] or substitutes[:1] or valued
    if not candidates:
        return nothing(kind, active)
    candidates, conflict = candidates[:1] if combine == "first" else candidates, False
    while True:
        shares = [1 / unit.x.v if combine == "optimal" and len(candidates) > 1 else 1 for unit in candidates]
        parts = [(unit, share / sum(shares)) for unit, share in zip(candidates, shares, strict=True)]
        y = sum(weight * unit.x for unit, weight in parts)
        if len(candidates) == 1 or all(is_within(unit.x, y, 2) for unit in candidates):
            break
        dropped = least_precise([u for u in candidates if is_outvoted(u, candidates)] or candidates)
        candidates, conflict = [unit for unit in candidates if unit is not dropped], True
    best = min(candidates, key=lambda unit: unit.x.u)
    if combine == "mean" and best.x.u < y.u * (1 - 1e-12):
        parts, y = [(best, 1)], best.x
    spreads = math.hypot(*(w * u.std for u, w in parts)), math.hypot(*(w * u.confidence for u, w in parts))
    unit = result(kind, active, [unit for unit, _ in parts], y, *spreads)
    return replace(unit, good=unit.good and not conflict and not standby)


def is_within(x, y, factor):
    return abs(x.x - y.x) <= factor * (x - y).u + 1e-12 * abs(x.x)


def is_outvoted(unit, candidates):
    far = [other.x for other in candidates if other is not unit and not is_within(unit.x, other.x, 4)]
    return any(
        is_within(x, y, 2) or abs(x.x - y.x) <= min(abs(unit.x.x - x.x), abs(unit.x.x - y.x)) / 3
        for x, y in combinations(far, 2)
    )


def least_precise(candidates):
    worst = candidates[-1]
    for unit in reversed(candidates[:-1]):
        x, held = unit.x, worst.x
        if held.x != 0 and (x.x == 0 or min(x.u, x.u * abs(held.x / x.x)) > held.u * (1 + 1e-9)):
            worst = unit
    return worst
