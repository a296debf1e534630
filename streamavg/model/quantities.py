"""The tags, constants and variables of a checked model."""

import math
from dataclasses import dataclass

from streamavg.core.arithmetic.formula import Definition
from streamavg.core.averaging.tag_rules import TagRules
from streamavg.core.effects import EffectRule
from streamavg.core.uncertainty.follows import Follows
from streamavg.model.source_tag import SourceTag


@dataclass(frozen=True)
class Quantity:
    """A tag or variable as it is reported."""

    name: str
    unit: str | None = None
    total_unit: str | None = None
    # How long a value of 1 takes to give a total of 1; NaN without a total.
    seconds_per_total: float = math.nan
    # For a ratio, this is its divisor.
    weight: str | None = None
    description: str | None = None


@dataclass(frozen=True)
class Tag:
    """A measured signal: where it is read, and how it is averaged."""

    source: str
    in_source: SourceTag
    rules: TagRules
    # The unit of its averages.
    unit: str | None = None
    follows: tuple[Follows, ...] = ()


@dataclass(frozen=True)
class Constant:
    """A number that the model states, with its effects."""

    value: float
    unit: str | None = None
    uncertainty: tuple[EffectRule, ...] = ()


@dataclass(frozen=True)
class Variable:
    """A result of a formula, of alternatives or of a ratio."""

    definition: Definition
    # As the model states it; None for alternatives and for a ratio.
    formula: str | None = None
    verify_every: int | None = None
    # The effects that it has besides those of its operands.
    uncertainty: tuple[EffectRule, ...] = ()
    totalisation: bool = False


@dataclass(frozen=True)
class PossibleBarometer:
    """A tag that a formula adds to a gauge pressure. If it reads the air pressure, that is added twice."""

    variable: str
    # Both are in the tag's unit.
    atmosphere: float
    tolerance: float
