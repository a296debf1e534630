"""Judges tiers by Regulation 2018/2066.

The report, the dashboard and the alarms share it. An uncertainty that leaves something out can fail a limit, but
cannot confirm it.
"""

import math
from typing import Any, NamedTuple

from streamavg.core.arithmetic.alternatives import Alternatives
from streamavg.core.averaging.tag_rules import STEPWISE_METHODS
from streamavg.engine.row_notes import range_of
from streamavg.engine.rows import Row
from streamavg.model.checked_model import Model
from streamavg.model.emissions.checked import Emissions, Factor, Stream
from streamavg.model.emissions.rules import Category
from streamavg.model.unstated_uncertainty import unstated_inputs
from streamavg.reporting.numbers import digits
from streamavg.reporting.required_tiers import required_for_amount, required_for_factor

# An uncertainty that is exactly at a limit must not miss it by floating-point rounding.
_SLACK_AT_LIMIT = 1 + 1e-9


def is_within(percent: float, limit: float) -> bool:
    """Tells whether an uncertainty does not exceed a limit."""
    return percent <= limit * _SLACK_AT_LIMIT


def relative(figure: float | None, uncertainty: float | None) -> float | None:
    """Returns the uncertainty in % of the figure.

    Returns None if there is no figure, or if the uncertainty is 0, which means that it is not known.
    """
    return 100 * uncertainty / abs(figure) if figure and uncertainty else None


def total_percent(row: Row) -> float | None:
    """Returns the expanded uncertainty of a row's total in %, or None."""
    return relative(row["total"], row["total_expanded_uncertainty"])


class Omissions(NamedTuple):
    """This lists what the stated uncertainty of a total leaves out."""

    # The tags and constants without effects that went into it.
    unstated: list[str]
    # The hours that have an amount but no effect at all.
    bare_hours: float = 0.0
    # The part of the total that was filled in with a mean, without signs.
    filled: float = 0.0
    # The most by which that part can be wrong.
    filled_error: float = 0.0

    @property
    def remark(self) -> str | None:
        """Names what has no stated uncertainty, if anything."""
        what = ", ".join(self.unstated) or (
            self.bare_hours and f"{digits(self.bare_hours, 3)} h of the amount"
        )
        return f"no uncertainty is stated for {what}" if what else None


def tier_verdict(
    model: Model,
    stream: Stream,
    judged: Row,
    omissions: Omissions | None = None,
    estimated: Category | None = None,
) -> dict[str, Any]:
    """Returns the tier that a stream achieves, and whether that is enough. `judged` is the row of `stream.judged`.

    The error of time that was filled with a mean is unknown. So a tier must also hold if that part were as wrong as it
    can be. Without `omissions`, the verdict has only the row to go by, and may leave the question open.
    """
    assert model.emissions
    known = omissions or Omissions(_unstated_by_row(model, stream.judged, judged))
    required, of_category, requirement_remark = required_for_amount(model.emissions, stream, estimated)
    percent, filled = total_percent(judged), relative(judged["total"], known.filled_error) or 0.0
    limit = stream.tier_limits[required - 1] if required else math.inf
    achieved, remark = _achieved_tier(stream, judged, known, limit)
    met = (achieved or 0) >= required if required and judged["total"] else None
    if met and not judged["complete"]:
        met, remark = None, "the amount is incomplete"
    elif met and not omissions and not is_within(_most_by_row(model, stream, judged), limit):
        met, remark = None, "a part of the amount is estimated; see the report"
    return {
        "tier_uncertainty_percent": percent,
        "tier_required": required,
        "tier_limit_percent": limit if math.isfinite(limit) else None,
        "tier_achieved": achieved,
        "tier_met": met,
        "tier_remark": remark,
        "tier_stated": stream.table.tier,
        "tier_of_category": of_category,
        "tier_requirement_remark": requirement_remark,
        "tier_filled_percent": filled,
    }


def _achieved_tier(
    stream: Stream, judged: Row, known: Omissions, limit: float
) -> tuple[int | None, str | None]:
    """Returns the highest tier that holds, and a remark if the uncertainty alone does not explain that."""
    percent, filled = total_percent(judged), relative(judged["total"], known.filled_error) or 0.0
    if not stream.tier_limits:
        return None, "the fall-back has no tiers"
    if not judged["total"]:
        return None, "no amount"
    if known.remark or percent is None:
        return None, known.remark or f"no uncertainty is stated for {stream.judged}"
    achieved = sum(is_within(percent + filled, own) for own in stream.tier_limits) or None
    if is_within(percent, limit) and not is_within(percent + filled, limit):
        return (
            achieved,
            f"time that was filled with a mean can make the amount wrong by {digits(filled, 2)} %",
        )
    return achieved, None if achieved else f"beyond the {stream.tier_limits[0]:g} % of tier 1"


def _unstated_by_row(model: Model, name: str, row: Row) -> list[str]:
    """Returns the inputs without effects. A substitute among them counts only if the row has estimated time."""
    unstated = unstated_inputs(model, name, *range_of(row))
    if row["estimated_time"]:
        return unstated
    variables = (model.variables[one] for one in model.needed_for([name]) & model.variables.keys())
    definitions = (version.definition for variable in variables for version in variable.versions)
    in_formulas = {one for own in definitions if not isinstance(own, Alternatives) for one in own.operands}
    return [one for one in unstated if one in model.tags or one in in_formulas]


def _most_by_row(model: Model, stream: Stream, row: Row) -> float:
    """Returns the uncertainty in % that the report may judge, given how much of a row's time is estimated."""
    percent = total_percent(row) or 0.0
    if stream.table.method == "measurement":
        # All the uncertainty may belong to the time without a substitute. `estimated_time` is only a mean of the tags.
        measured = 1 - max(row["estimated_time"], row["duration_bad"] or 0) / row["active_time"]
        return percent / measured if measured > 0 else math.inf
    if {model.tags[tag].rules.method for tag in model.tags_of[stream.judged]} <= set(STEPWISE_METHODS):
        return percent
    highest_over_mean = max(1.0, abs((row["maximum"] or 0) / row["value"]))
    return percent + highest_over_mean * (relative(row["active_time"], row["estimated_time"]) or 0.0)


def factor_verdict(
    emissions: Emissions, stream: Stream, factor: Factor, is_unstated: bool, estimated: Category | None
) -> dict[str, Any]:
    """Returns the tier of a factor, and whether that is enough. `is_unstated` is true if it lacks effects.

    The tier of a factor says how it was determined. Only the model can state that, unless the factor is a default.
    """
    stated = {str(key): tier for key, tier in stream.table.factor_tiers.items()}.get(factor.key)
    applied = "1" if factor.is_default else stated
    level = int(applied[0]) if applied else None
    required, _, remark = required_for_factor(emissions, stream, factor.key, level, estimated)
    met = None
    if factor.quantity in emissions.implied:
        # The regulation itself sets a fraction of 0 or 1.
        required, remark = None, None
    elif required and not level:
        remark = "its tier is not in `factor_tiers`"
    elif required and level and level < required:
        met = False
    elif required and is_unstated:
        remark = "; ".join(filter(None, ("no uncertainty is stated", remark)))
    elif required:
        met = True
    return {"tier": applied, "tier_required": required, "tier_met": met, "tier_remark": remark}
