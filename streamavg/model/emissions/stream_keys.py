"""Checks a stream's single keys against the model and the rules, and finds its type."""

from collections.abc import Collection, Iterator

from streamavg.errors import InputError, did_you_mean
from streamavg.model.draft import Draft
from streamavg.model.emissions.schema import CARBON_FRACTIONS
from streamavg.model.emissions.stream_scope import StreamScope

_RATES = ("amount", "stock", "flow", "emissions", "energy", "suppliers")
_FRACTIONS = ("oxidation_factor", "conversion_factor", *CARBON_FRACTIONS, "composition", "carbon_content")
_WITH_UNITS = ("density", "ncv", "emission_factor", "concentration", "flow_substitute")


def total_unit_of(draft: Draft, name: str) -> str:
    """Returns the unit of a quantity's total, and refuses a quantity that has none."""
    draft.require(name)
    table = draft.tags.get(name) or draft.variables.get(name)
    if table is None or table.total is None:
        raise InputError(f'{name} has no total; name a tag or variable with one, such as total = "t"')
    return table.total


def type_name_of(scope: StreamScope) -> str | None:
    """Returns the stated type, or else the one that the method and the fuel imply. There may be none."""
    table = scope.table
    of_fuel = (
        name
        for name, kind in scope.rules.stream_types.items()
        if kind.method == table.method and table.fuel in kind.fuels
    )
    of_method = {
        "combustion": "other_fuel",
        "measurement": f"measured_{table.gas.lower()}",
        "process": None,
        "fall_back": None,
    }
    return table.stream_type or next(of_fuel, None) or of_method.get(table.method, table.method)


def are_keys_sound(scope: StreamScope) -> bool:
    """Notes the mistakes in single keys, and tells whether there were none, nor any in what they name."""
    draft, table, rules, are_sound = scope.draft, scope.table, scope.rules, True
    for key, name in _names(scope):
        with draft.mistakes.at(*scope.place, key):
            draft.require(name)
            if scope.table_of(name) is None or draft.mistakes.has(*draft.places[name]):
                are_sound = False
            elif key in _RATES:
                total_unit_of(draft, name)
            elif key in _WITH_UNITS and not scope.unit(name):
                raise InputError(f"{name} has no unit; give it one")
    substances = [name for name, one in rules.materials.items() if one.stoichiometric and one.emission_factor]
    _require_known(scope, "fuel", "fuel", table.fuel, rules.fuels)
    _require_known(scope, "material", "material", table.material, rules.materials)
    for substance in table.composition:
        _require_known(scope, "composition", "substance", substance, substances)
    with draft.mistakes.at(*scope.place, "suppliers"):
        if are_sound and not draft.mistakes.has(*scope.place):
            for name in (bought := [one.bought for one in table.suppliers if one.bought]):
                scope.require_fit(scope.unit(bought[0]), [name], "give what was bought in units of one kind")
    with draft.mistakes.at(*scope.place, "type"):
        _check_type(scope)
    return are_sound and not draft.mistakes.has(*scope.place)


def check_factor_tiers(scope: StreamScope) -> None:
    """Notes each entry of `factor_tiers` that contradicts the stream's factors."""
    factors = {factor.key: factor for factor in scope.factors}
    for key, tier in scope.table.factor_tiers.items():
        with scope.draft.mistakes.at(*scope.place, "factor_tiers", key):
            if key in factors and factors[key].is_default and tier != "1":
                raise InputError(f"a default factor has tier 1; name an `{key}` of the model, or remove this")
            is_one_by_default = key in ("oxidation_factor", "conversion_factor") and tier == "1"
            if key not in factors and getattr(scope.table, key) is None and not is_one_by_default:
                raise InputError(f"the stream has no `{key}`; name one, or remove this")


def _names(scope: StreamScope) -> Iterator[tuple[str, str]]:
    """Yields each name of the model that the stream uses, with its key."""
    table = scope.table
    several = {
        "composition": table.composition.values(),
        "suppliers": [one.bought for one in table.suppliers],
    }
    for key in (*_RATES, *_FRACTIONS, *_WITH_UNITS):
        stated = several.get(key, [getattr(table, key)])
        yield from ((key, name) for name in stated if isinstance(name, str))


def _require_known(scope: StreamScope, key: str, what: str, name: str | None, known: Collection[str]) -> None:
    if name and name not in known:
        scope.draft.mistakes.add((*scope.place, key), f"unknown {what} {name!r}; {did_you_mean(name, known)}")


def _check_type(scope: StreamScope) -> None:
    table, rules, name = scope.table, scope.rules, type_name_of(scope)
    fitting = {own: kind for own, kind in rules.stream_types.items() if kind.method == table.method}
    if table.method == "fall_back":
        if name:
            raise InputError("the fall-back has no tiers, and so no type; remove it")
        return
    if name not in fitting:
        raise InputError(f'method "{table.method}" needs a `type` for its tiers: one of {", ".join(fitting)}')
    if table.method == "process" and fitting[name].on_emissions != bool(table.emissions):
        needed = "emissions" if fitting[name].on_emissions else "amount"
        raise InputError(f"the tiers of {name} apply to its `{needed}`; name that")
    if table.tier and table.tier > (highest := len(rules.limits_of(fitting[name]))):
        scope.draft.mistakes.add(
            (*scope.place, "tier"), f"a stream of type {name} has the tiers 1 to {highest}"
        )
