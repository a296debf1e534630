"""Divides a stream's CO₂ into the part that counts and the parts that are zero-rated (Article 38(2)).

The recitals are those of Regulation 2024/2493.
"""

from collections.abc import Mapping

import numpy as np

from streamavg.core.arithmetic.functions import within
from streamavg.core.arithmetic.limits import FunctionWithLimits, Limit
from streamavg.errors import InputError
from streamavg.model.draft import Draft
from streamavg.model.emissions.checked import ALL_AS_FOSSIL
from streamavg.model.emissions.schema import CARBON_FRACTIONS, NOT_ZERO_RATED, ZERO_RATED, StreamTable
from streamavg.model.emissions.stream_scope import StreamScope, tonnes
from streamavg.model.formulas.parser import quoted

_OVER_ONE = "the fractions of the carbon add up to more than 1; each is a separate share of all the carbon"


def split_by_carbon(scope: StreamScope, formula: str, all_as_fossil: bool) -> tuple[str, dict[str, str]]:
    """Declares the stream's fossil tonnes and its memo items from the formula of all its tonnes.

    Returns the name of all the tonnes, and the name of each memo item by its kind of carbon.
    """
    table, whole, memo, subtracted = scope.table, scope.prefix, {}, []
    kinds = [
        kind for kind in (*ZERO_RATED, *NOT_ZERO_RATED) if getattr(table, f"{kind}_fraction") is not None
    ]
    if kinds:
        whole = scope.declare("with_biomass", tonnes(formula), reported=table.method == "measurement")
        formula = quoted(whole)
    for kind in kinds:
        fraction = scope.fraction(f"{kind}_fraction", whole)
        if kind in ZERO_RATED and all_as_fossil:
            fraction = f"{fraction} * 0"
        elif kind in ZERO_RATED:
            subtracted.append(fraction)
        memo[kind] = scope.declare(kind, tonnes(f"{quoted(whole)} * {fraction}"), reported=True)
    if scope.exceed_one(factor.quantity for factor in scope.factors if factor.key in CARBON_FRACTIONS):
        raise InputError(_OVER_ONE)
    if len(subtracted) > 1:
        subtracted = [scope.call("checked_zero_rated", within(0, 1, _OVER_ONE), " + ".join(subtracted), None)]
    if subtracted:
        formula = f"{formula} * (1 - {subtracted[0]})"
    if all_as_fossil:
        always = Limit(lambda value, _: np.isfinite(value), ALL_AS_FOSSIL, keeps_value=True)
        doubted = FunctionWithLimits("as_fossil", lambda x: x, lambda _: [1.0], [always])
        formula = scope.call("as_fossil", doubted, formula, "t/h")
    scope.draft.declare(scope.prefix, scope.place, tonnes(formula, table.description))
    return whole, memo


def without_zero_rating(tables: Mapping[str, StreamTable], draft: Draft) -> tuple[set[str], list[str]]:
    """Returns the streams of a mass balance whose zero-rated carbon cannot be subtracted, and a warning of that.

    Zero-rated carbon that comes in may leave in a product. If that product counted as fossil, the carbon would be
    subtracted twice. So while an output has no stated fraction, all such carbon is taken to leave in the outputs
    (recital 6). The balance is then that of all the carbon.
    """
    balanced = {name: one for name, one in tables.items() if one.method == "mass_balance" and one.is_counted}
    rated = [name for name, one in balanced.items() if any(one.zero_rated)]
    unstated = [name for name, one in balanced.items() if one.direction != "input" and not one.zero_rated]
    if not unstated or not any(balanced[name].direction == "input" for name in rated):
        return set(), []
    warning = (
        f"The mass balance has zero-rated carbon in {', '.join(rated)}, but no `biomass_fraction` for "
        f"{', '.join(unstated)}. So none of that carbon is subtracted, and the total may be too high. "
        "State the fraction of each output, also if it is 0."
    )
    draft.mistakes.warn(("emissions", "streams", unstated[0]), warning)
    return set(rated), [warning]


def check_transfers(tables: Mapping[str, StreamTable], draft: Draft) -> None:
    """Notes each transfer that would subtract zero-rated CO₂ for want of a fraction (recital 18)."""
    rated = [name for name, one in tables.items() if one.is_counted and any(one.zero_rated)]
    for name, one in tables.items():
        is_subtracted = one.method == "transfer" and one.is_counted and one.direction == "output"
        if rated and is_subtracted and not one.zero_rated:
            draft.mistakes.add(
                ("emissions", "streams", name),
                f"{rated[0]} has zero-rated carbon, whose CO2 must not be subtracted; "
                "state the `biomass_fraction` of the transferred gas, also if it is 0",
            )
