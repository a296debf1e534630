"""The digests by which the store knows the rules that made an average or a row.

A digest is taken of the model file's keys that differ from their defaults, with each name replaced by its lasting id
and each unit by its meaning. So no rename, respelling, comment or refactoring changes it.

The digest of a row is the *sum* of the digests of all that it is made from. Two things follow from that.

- A row that is made from stored averages of other rules gets the digest of what really made it: today's, plus the
  difference for each such tag. So it cannot pass for today's, and it is up to date again if the edit is undone.
- A dated entry, such as a calibration, adds its part only from its date on. So it leaves earlier rows up to date.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from streamavg.core.arrays import Ints
from streamavg.model.checked_model import Model
from streamavg.model.parse_time import instant_of
from streamavg.model.schema import EffectTable, TagTable
from streamavg.model.units import parse_unit
from streamavg.store.editions import EDITIONS, Edition, Stage, effect_rules_of
from streamavg.store.spans import FOR_EVER, run_bounds

# SQLite keeps a number below this in six bytes.
DIGESTS = 2**47
# This stands for rules that are unknown, or that differ among the parts of a period. It is never up to date.
MIXED = 0

_NO_RULES = ("description", "was", "instrument", "verify_every")
# A weight bears only on the rows of the quantity that has it.
_APART = ("weight", "uncertainty", "calibrations")
_NOT_OF_A_SWITCH = ("unit", "total", "totalisation", "active_when", "clock_resolution")
_NOT_OF_A_GAS_FUNCTION = ("composition", "pressure", "temperature", "weight", "report", "calibrations")
# A name, with the bracket after it if it is called; or a unit in square brackets; or space.
_TOKEN = re.compile(r"(?:`([^`]+)`|(?<![\w.])([^\W\d]\w*(?:\.\w+)*))(\s*\()?|\[[^\]]*\]|\s+")


def digest_of(keys: Any) -> int:
    text = json.dumps(keys, sort_keys=True, default=str)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big") % DIGESTS


def stated_keys(table: BaseModel, *without: str) -> dict[str, Any]:
    """Returns the keys of a table that differ from their defaults, as plain values."""
    defaults = _defaults(type(table))
    return {
        key: _plain(value)
        for key, value in vars(table).items()
        if value != defaults[key] and key not in without
    }


@cache
def _defaults(table: type[BaseModel]) -> dict[str, Any]:
    return {key: field.default for key, field in table.model_fields.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return stated_keys(value)
    return [_plain(item) for item in value] if isinstance(value, list) else value


def effect_keys(effect: EffectTable) -> dict[str, Any]:
    """Returns the keys that give an effect's size and kind."""
    return stated_keys(effect, "name", "was", "shared", "follows")


@lru_cache(maxsize=4096)
def unit_meaning(text: str | None) -> dict[str, Any]:
    unit = parse_unit(text)
    dimension = {base: str(power) for base, power in unit.dimension}
    return {
        "dimension": dimension,
        "scale": f"{unit.scale:.12g}",
        "offset": f"{unit.offset:.12g}",
        "gauge": unit.is_gauge,
    }


def own_keys(model: Model, name: str, ids: Mapping[str, int]) -> dict[str, Any]:
    """Returns the keys of a tag, constant or variable without its effects, and with ids for names."""
    table = model.declarations.tables[name]
    keys = stated_keys(table, *_NO_RULES, *_APART, "source", "address")
    keys["unit"] = unit_meaning(table.unit)
    if "total" in keys:
        # Totals are converted to another unit, so only the kind of quantity depends on this.
        keys["total"] = True
    for key in keys.keys() & {"formula", "active_when"}:
        keys[key] = _TOKEN.sub(lambda token: _with_id(token, ids), keys[key])
    for key in keys.keys() & {"alternatives", "ratio"}:
        keys[key] = [ids.get(other) for other in keys[key]]
    return keys


def _with_id(token: re.Match[str], ids: Mapping[str, int]) -> str:
    name, is_call = token[1] or token[2], token[3]
    return f"#{ids[name]}" if name in ids and not is_call else "".join(token[0].split())


class Digest(NamedTuple):
    """A digest that changes with time. Each (instant, part) of `dated` is added for spans that end after it."""

    base: int
    dated: tuple[tuple[int, int], ...] = ()

    @staticmethod
    def total(parts: Iterable["Digest"]) -> "Digest":
        bases, dated = zip(Digest(0), *parts, strict=True)
        return Digest(sum(bases) % DIGESTS, tuple(sorted(item for own in dated for item in own)))

    def at(self, ends: Ints) -> Ints:
        if not self.dated:
            return np.full(len(ends), self.base)
        instants, parts = np.array(self.dated).T
        digests: Ints = np.cumsum([self.base, *parts])[np.searchsorted(instants, ends)] % DIGESTS
        return digests

    def stretches(self) -> Iterator[tuple[int, int, int]]:
        """Yields (digest, since, until) for the spans that end after `since` and not after `until`."""
        bounds = [-FOR_EVER, *sorted({instant for instant, _ in self.dated}), FOR_EVER]
        return zip(self.at(np.array(bounds[1:])).tolist(), bounds, bounds[1:], strict=False)


class Ids(NamedTuple):
    """The lasting ids of the things that a model names."""

    quantities: dict[str, int]
    errors: dict[str, int]
    sources: dict[str, int]


class Rules:
    """The digests of one model's rules. Each is worked out when it is first needed."""

    def __init__(
        self,
        model: Model,
        ids: Ids,
        returns: Mapping[str, int],
        editions: Iterable[Edition] = EDITIONS,
    ) -> None:
        """`returns` counts for a quantity how often its earlier rows were given up, as their tags had changed."""
        self._model, self._ids, self._returns, self._editions = model, ids, returns, editions
        self._names = {ids.quantities[name]: name for name in model.quantities}
        self.of_averages = cache(self._of_averages)
        self.of_rows = cache(self._of_rows)
        self._of_evaluation = cache(self._evaluation)
        self._of_function = cache(self._function)

    def expected(self, quantities: Ints, ends: Ints) -> Ints:
        """Returns the digest that a row has if it is up to date, by the id of its quantity and its covered end."""
        bounds = run_bounds(quantities)
        # No row is up to date with a model that lacks its quantity.
        digests = [
            self.of_rows(self._names[quantity]) if quantity in self._names else Digest(-1)
            for quantity in quantities[bounds[:-1]].tolist()
        ]
        expected = np.repeat(np.array([digest.base for digest in digests], np.int64), np.diff(bounds))
        for index, digest in enumerate(digests):
            if digest.dated:
                run = slice(bounds[index], bounds[index + 1])
                expected[run] = digest.at(ends[run])
        return expected

    def address_of(self, tag: str) -> str:
        """Returns where a tag's samples come from."""
        own = self._model.tags[tag]
        return f"{self._ids.sources[own.source]}\n{own.in_source.address}\n{own.in_source.aggregate or ''}"

    def is_plain_tag(self, name: str) -> bool:
        """Tells whether a quantity's rows follow from its own stored averages alone."""
        is_reported_tag = name in self._model.tags and name in self._model.quantities
        return is_reported_tag and self.of_rows(name) == self.of_averages(name)

    def _of_rows(self, name: str) -> Digest:
        model = self._model
        needed = model.needed_for([name])
        parts = [self.of_averages(one) for one in needed if one in model.tags]
        parts += map(self._of_evaluation, needed)
        if weight := model.quantities[name].weight:
            parts.append(Digest(digest_of({"weight": self._ids.quantities[weight]})))
        if corrected := self._corrected("rows", name):
            parts.append(Digest(digest_of(corrected)))
        if self._returns.get(name) and needed != {name}:
            parts.append(Digest(digest_of({"returns": self._returns[name]})))
        return Digest.total(parts)

    def _of_averages(self, tag: str) -> Digest:
        model, table = self._model, self._model.declarations.tables[tag]
        keys = self._keys(tag) | self._corrected("averages", tag) | {"address": self.address_of(tag)}
        if model.tags[tag].rules.max_gap_stated:
            keys["max_gap"] = model.tags[tag].rules.max_gap
        plant = stated_keys(model.declarations.plant)
        keys |= {key: plant[key] for key in ("good_completeness", "confidence_factor") if key in plant}
        for switch in model.with_switches([tag]) - {tag}:
            of_switch = own_keys(model, switch, self._ids.quantities) | {"address": self.address_of(switch)}
            name = f"switch {self._ids.quantities[switch]}"
            keys[name] = {key: value for key, value in of_switch.items() if key not in _NOT_OF_A_SWITCH}
        dates = []
        if isinstance(table, TagTable) and any(
            one.per or one.correlation == "calibration" for one in table.uncertainty
        ):
            dates = sorted({instant_of(moment, model.calendar) for moment in table.calibrations})
        # A line to the first sample after a calibration can begin up to `max_gap` before it.
        reach = model.tags[tag].rules.max_gap
        return Digest(digest_of(keys), tuple((date - reach, digest_of([keys["id"], date])) for date in dates))

    def _evaluation(self, name: str) -> Digest:
        """Returns the digest of what is applied to the stored averages of tags. For most tags that is nothing."""
        model, ids, table = self._model, self._ids, self._model.declarations.tables[name]
        keys = self._corrected("evaluation", name) | ({} if name in model.tags else self._keys(name))
        for effect in (rule.effect for rule in effect_rules_of(model, name) if rule.effect.correlated):
            keys[f"correlated {ids.errors[effect.name]}"] = sorted(
                (ids.errors[other], r) for other, r in effect.correlated
            )
        for one in table.uncertainty:
            if one.follows:
                follows = stated_keys(one.follows) | {"tag": ids.quantities[one.follows.tag]}
                keys[f"follows {ids.errors[one.name_in(name)]}"] = follows
        if name not in model.variables:
            return Digest(digest_of(keys) if keys else 0)
        if not table.uncertainty:
            # Rows are converted to another unit, and formulas do not depend on the units of their operands.
            keys["unit"] = keys["unit"]["dimension"]
        used = (name, *model.variables[name].definition.operands)
        if any(
            parse_unit(model.declarations.tables[one].unit).is_gauge
            for one in used
            if one in model.declarations.tables
        ):
            keys["atmosphere"] = ids.quantities.get(
                str(atmosphere := model.declarations.plant.atmosphere), atmosphere
            )
        called = {token[1] or token[2] for token in _TOKEN.finditer(keys.get("formula", "")) if token[3]}
        return Digest.total([Digest(digest_of(keys)), *map(self._of_function, called)])

    def _function(self, name: str) -> Digest:
        """Returns the digest of a look-up table or of a function that a gas brings. Others are known by name."""
        declarations = self._model.declarations
        if name in declarations.look_ups:
            return Digest(digest_of([name, declarations.look_ups[name]]))
        for gas, table in declarations.gases.items():
            if name.startswith(f"{gas}."):
                keys = {key: value for key, value in table.items() if key not in _NOT_OF_A_GAS_FUNCTION}
                calibrations = table.get("calibrations", []) if name.startswith(f"{gas}.analysis.") else []
                dated = sorted(
                    (instant_of(one["date"], self._model.calendar), digest_of(one)) for one in calibrations
                )
                # The first calibration bears on the time before it too.
                return Digest(digest_of([name, keys, dated[:1]]), tuple(dated[1:]))
        return Digest(0)

    def _keys(self, name: str) -> dict[str, Any]:
        keys = own_keys(self._model, name, self._ids.quantities)
        keys["id"] = self._ids.quantities[name]
        for effect in self._model.declarations.tables[name].uncertainty:
            keys.setdefault(f"effect {self._ids.errors[effect.name_in(name)]}", []).append(
                effect_keys(effect)
            )
        return keys

    def _corrected(self, stage: Stage, name: str) -> dict[str, Any]:
        """Returns keys for the corrected rules that may bear on one stage of a quantity."""
        own = (one for one in self._editions if one.stage == stage and one.bears_on(self._model, name))
        return {edition.name: self._ids.quantities[name] for edition in own}
