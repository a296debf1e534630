"""Finds the tiers that a stream needs, from its category and from what its model states (Articles 26 and 41)."""

from typing import NamedTuple

from streamavg.model.emissions.checked import Emissions, Stream
from streamavg.model.emissions.rules import Category


class Requirement(NamedTuple):
    """The tier that a figure is judged against."""

    tier: int | None
    # The tier that the category asks for without a derogation.
    of_category: int | None
    # This says why the tier is not the stated one, or why it is below that of the category.
    remark: str | None = None


def required_for_amount(
    emissions: Emissions, stream: Stream, estimated: Category | None = None
) -> Requirement:
    """Returns the tier that a stream's amount needs.

    A stated category is binding. One that is `estimated` from the tonnes only draws a remark.
    """
    highest = len(stream.tier_limits)
    if not stream.stream_type:
        return Requirement(None, None)
    tiers = min(stream.stream_type.category_a, highest), highest
    return _requirement(emissions, stream, stream.table.tier, tiers, estimated)


def required_for_factor(
    emissions: Emissions, stream: Stream, key: str, applied: int | None, estimated: Category | None
) -> Requirement:
    """Returns the tier that a factor needs. With a derogation, that is the `applied` one."""
    of_type = (
        {str(name): tiers for name, tiers in stream.stream_type.factors.items()} if stream.stream_type else {}
    )
    tiers = (1, 1) if key in ("oxidation_factor", "conversion_factor") else None
    if not (tiers := of_type.get(key, tiers)):
        return Requirement(None, None)
    found = _requirement(emissions, stream, applied, tiers, estimated)
    # What is applied is no demand. So a tier above that of the category is not required.
    if not emissions.category or not found.of_category or not found.tier:
        return found._replace(tier=None)
    return found._replace(tier=min(found.tier, found.of_category))


def _requirement(
    emissions: Emissions,
    stream: Stream,
    stated: int | None,
    tiers: tuple[int, int],
    estimated: Category | None,
) -> Requirement:
    """`tiers` has the tier of category A, and that of categories B and C."""
    table, category = stream.table, emissions.category or estimated
    if not category or not table.is_counted or table.stream_class == "de_minimis":
        return Requirement(stated, None)
    in_a, in_others = tiers
    is_eased = emissions.table.low_emissions and table.method != "transfer"
    needed = 1 if is_eased else in_a if category == "A" else in_others
    if stated and stated >= needed:
        return Requirement(stated, needed)
    if not emissions.category:
        remark = f"category {category}, which is estimated, asks for tier {needed}"
        return Requirement(stated, needed, remark if stated else None)
    asks = f"category {category} asks for tier {needed}"
    if not stated:
        return Requirement(needed, needed)
    if not table.derogation:
        return Requirement(needed, needed, f"{asks}, and no `derogation` is stated for tier {stated}")
    assert stream.stream_type
    levels = stream.stream_type.derogation_levels or getattr(emissions.rules.derogation_levels, category)
    needs_plan = table.stream_class != "minor" and stated < needed - levels
    return Requirement(
        stated,
        needed,
        f"{asks}; tier {stated} is by derogation" + ", and needs an improvement plan" * needs_plan,
    )
