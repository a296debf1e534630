"""Turns the `uncertainty` entries and `[[correlations]]` of a model into effects.

Every check of an effect is made here. A model file and the Python interface both enter through
`EffectRegister.rules`, so they refuse the same things.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, cast

import numpy as np

from streamavg.core.effects import DIVISORS, Correlation, Effect, EffectRule
from streamavg.core.times import format_duration
from streamavg.core.uncertainty.arma import is_stationary
from streamavg.errors import InputError, did_you_mean
from streamavg.model.mistakes import Mistakes, Place
from streamavg.model.schema import BandTable, CorrelationTable, EffectTable

OwnerKind = Literal["tag", "constant", "variable"]

# An eigenvalue of a correlation matrix may be this far below 0 by rounding alone.
_EIGENVALUE_TOLERANCE = 1e-10


def effect_rule(
    owner: str, table: EffectTable, calibrations: Sequence[int] = (), span: Sequence[float] | None = None
) -> EffectRule:
    """Checks one entry of `uncertainty` by itself, and returns it with its sizes as standard uncertainties."""
    if _count_of_sizes(table) + (table.bands is not None) != 1:
        raise InputError(
            "give its size by exactly one of `absolute`, `percent`, `percent_of_span` and `bands`"
        )
    if span is None and any(part.percent_of_span is not None for part in table.sizes):
        raise InputError("`percent_of_span` is for a tag that states its `span`, such as span = [0, 20]")
    if table.k != 1 and table.distribution != "normal":
        raise InputError(
            f"the size of a {table.distribution} effect is a half-width, which has no `k`; remove one"
        )
    if table.shared and table.correlation in ("calibration", "random"):
        raise InputError("only an effect that is systematic or has a correlation time can be `shared`")
    if not table.shared and (table.absolute or table.percent or table.percent_of_span or 0) < 0:
        raise InputError("its size cannot be negative, unless it is `shared` and acts the other way")
    divisor = table.k * DIVISORS[table.distribution]
    sizes = [
        (_absolute_size(part, span) / divisor, (part.percent or 0) / 100 / divisor) for part in table.sizes
    ]
    bands = tuple((limit, *size) for limit, size in zip(_band_limits(table), sizes, strict=False))
    return EffectRule(_effect(table.name_in(owner), table), *sizes[-1], bands, table.per, tuple(calibrations))


def _count_of_sizes(part: BandTable | EffectTable) -> int:
    return sum(size is not None for size in (part.absolute, part.percent, part.percent_of_span))


def _absolute_size(part: BandTable | EffectTable, span: Sequence[float] | None) -> float:
    if span is None or part.percent_of_span is None:
        return part.absolute or 0
    low, high = span
    return part.percent_of_span / 100 * (high - low)


def check_shared(one: Effect, other: Effect) -> None:
    """Refuses two effects with one `shared` name that cannot be the same error."""
    if one.key != other.key or one.dof != other.dof:
        raise InputError(f"all effects shared as {one.name!r} must agree in `correlation` and `dof`")


def _check_owner(kind: OwnerKind, table: EffectTable, has_calibrations: bool) -> None:
    """Refuses an effect that needs samples or calibrations where its owner has none."""
    if kind == "tag":
        return
    if table.follows:
        raise InputError("only a tag's effect can have `follows`")
    if not has_calibrations and (table.per or table.correlation in ("random", "calibration")):
        raise InputError(
            f"a {kind} has no samples or calibrations; make the effect systematic or correlated over time, "
            "without `per`"
        )


def _effect(name: str, table: EffectTable) -> Effect:
    correlation = table.correlation
    if isinstance(correlation, str):
        return Effect(name, cast(Correlation, correlation), 0, table.dof, table.distribution)
    if isinstance(correlation, int):
        return Effect(name, "exponential", correlation, table.dof, table.distribution)
    if not is_stationary(correlation.ar):
        raise InputError("its `ar` part is not stationary, so it has no size; fit it again with `analyze`")
    if table.distribution != "normal":
        raise InputError("the errors of an ARMA model are normal; remove `distribution`")
    return Effect(
        name, "arma", correlation.step, table.dof, ar=tuple(correlation.ar), ma=tuple(correlation.ma)
    )


def _band_limits(table: EffectTable) -> list[float]:
    if table.bands is None:
        return []
    if any(_count_of_sizes(band) != 1 for band in table.bands):
        raise InputError("give each band one of `absolute`, `percent` and `percent_of_span`")
    limits = [band.below for band in table.bands if band.below is not None]
    if not table.bands or table.bands[-1].below is not None or len(limits) != len(table.bands) - 1:
        raise InputError("every band needs `below` but the last, which holds for all larger readings")
    if limits != sorted(set(limits)):
        raise InputError("list the bands by rising `below`")
    return limits


class EffectRegister:
    """Collects all effects of a model. Those that are shared or correlated are only known in full at the end."""

    def __init__(self, mistakes: Mistakes, unit_time: int) -> None:
        self._mistakes, self._unit_time = mistakes, unit_time
        self._effects: dict[str, Effect] = {}
        self._shared: set[str] = set()
        self._unshared: set[str] = set()
        # The owner of each `owner.effect`. Only its own later versions may state that effect again.
        self._owners: dict[str, str] = {}
        # From `owner.effect` to the effect's name; None for one that has a mistake.
        self._names: dict[str, str | None] = {}

    def rules(
        self,
        owner: str,
        kind: OwnerKind,
        tables: Sequence[EffectTable],
        place: Place,
        calibrations: Sequence[int] = (),
        span: Sequence[float] | None = None,
    ) -> tuple[EffectRule, ...]:
        """Checks the effects of one tag, constant or variable, and returns the rules of those without a mistake."""
        rules: dict[str, EffectRule] = {}
        for index, table in enumerate(tables):
            with self._mistakes.at(*place, "uncertainty", index):
                address = f"{owner}.{table.name}"
                if any(other.name == table.name for other in tables[:index]) or (
                    self._owners.setdefault(address, owner) != owner
                ):
                    raise InputError(f"there is another effect named {table.name!r}; give each its own name")
                is_restated = not table.shared and address in self._unshared
                self._names.setdefault(address, None)
                if self._mistakes.has(*place, "uncertainty", index):
                    continue
                _check_owner(kind, table, bool(calibrations))
                rule = effect_rule(owner, table, calibrations, span)
                self._register(rule.effect, bool(table.shared), is_restated)
                name = rule.effect.name
                if not table.shared:
                    self._unshared.add(name)
                self._names[address] = self._names[address] or name
                if other := rules.get(name):
                    if any(t.bands or t.per or t.follows for t in tables if t.shared == name):
                        raise InputError(
                            f"another of its effects is shared as {name!r}, so neither can have `bands`, "
                            "`per` or `follows`; join the two"
                        )
                    # One error with an absolute and a relative part.
                    rule = replace(
                        rule, absolute=rule.absolute + other.absolute, fraction=rule.fraction + other.fraction
                    )
                rules[name] = rule
        return tuple(rules.values())

    def reserve(self, effect: Effect, place: Place) -> None:
        """Takes the name of an effect that a key such as `totalisation` adds, so that no other effect can have it."""
        with self._mistakes.at(*place):
            self._register(effect, False)

    def correlate(self, tables: Sequence[tuple[Place, CorrelationTable]]) -> None:
        """Checks the `[[correlations]]`, and notes them on both effects of each pair."""
        pairs: dict[str, dict[str, float]] = {}
        for place, table in tables:
            with self._mistakes.at(*place, "between"):
                first, second = (self._systematic(name) for name in table.between)
                if first is None or second is None:
                    continue
                if first == second or second in pairs.get(first, ()):
                    raise InputError(
                        f"the correlation of {first} and {second} is already given; remove this one"
                    )
                pairs.setdefault(first, {})[second] = pairs.setdefault(second, {})[first] = table.r
        for group in _connected(pairs):
            matrix = np.array([[pairs[a].get(b, float(a == b)) for b in group] for a in group])
            if np.linalg.eigvalsh(matrix)[0] < -_EIGENVALUE_TOLERANCE:
                self._mistakes.add(
                    ("correlations",),
                    f"the correlations among {', '.join(group[:8])} are impossible together (not positive "
                    "semi-definite); lower them, or state those that are left out",
                )
        for name, others in pairs.items():
            self._effects[name] = replace(self._effects[name], correlated=tuple(sorted(others.items())))

    def completed(self, rules: Sequence[EffectRule]) -> tuple[EffectRule, ...]:
        """Returns the rules with the correlations that `correlate` has noted on their effects."""
        return tuple(replace(rule, effect=self._effects[rule.effect.name]) for rule in rules)

    def _register(self, effect: Effect, is_shared: bool, is_restated: bool = False) -> None:
        """`is_restated` says that an earlier version of the same owner has the effect too."""
        if effect.correlation == "arma" and effect.correlation_time != self._unit_time:
            raise InputError(
                f"its ARMA model has steps of {format_duration(effect.correlation_time)}, but plant.unit_time is "
                f"{format_duration(self._unit_time)}; fit it again with `analyze`"
            )
        known = self._effects.setdefault(effect.name, effect)
        if is_restated and (known.key, known.dof) != (effect.key, effect.dof):
            raise InputError(
                "an effect that keeps its name keeps its error, so it must keep its `correlation` and `dof`; "
                "give it a new name, or write replaced = true"
            )
        if known is not effect and not is_restated and not (is_shared and effect.name in self._shared):
            raise InputError(f"another effect is already called {effect.name!r}; rename one")
        check_shared(known, effect)
        if is_shared:
            self._shared.add(effect.name)

    def _systematic(self, address: str) -> str | None:
        """Returns the name of the systematic effect that `between` refers to, or None if that has a mistake."""
        if address not in self._names and address not in self._shared:
            raise InputError(
                f"unknown effect {address!r}; {did_you_mean(address, [*self._names, *self._shared])}"
            )
        name = self._names.get(address, address)
        if name and self._effects[name].correlation != "systematic":
            raise InputError(f"{address} is not systematic, and only systematic effects can be correlated")
        return name


def _connected(pairs: dict[str, dict[str, float]]) -> list[list[str]]:
    """Returns the groups of effects that correlations tie together, directly or through others."""
    groups: list[list[str]] = []
    seen: set[str] = set()
    for name in pairs:
        if name not in seen:
            seen.add(name)
            groups.append(group := [name])
            for member in group:
                group.extend(other for other in pairs[member] if other not in seen)
                seen.update(pairs[member])
    return groups
