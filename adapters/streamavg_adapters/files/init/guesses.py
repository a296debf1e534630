"""What a tag's samples and name show about how to average it.

A guess that changes a total needs positive evidence. Without it the tag gets no total, and the user gets a
question that names the keys.
"""

import math
import re
from dataclasses import dataclass, field
from datetime import tzinfo

from streamavg.core.times import DAY, HOUR, MINUTE, SECOND, format_duration
from streamavg.engine.data_warnings import HUGE_READING
from streamavg.model.units import parse_unit
from streamavg_adapters.files.init.model_text import Line
from streamavg_adapters.files.init.shape import Shape
from streamavg_adapters.tables.row_bounds import Spacing

_ROUND_DURATIONS = [
    *(n * SECOND for n in (1, 2, 5, 10, 30)),
    *(n * MINUTE for n in (1, 2, 5, 10, 15, 30)),
    *(n * HOUR for n in (1, 2, 3, 6, 12)),
    *(n * DAY for n in (1, 2, 7, 14, 35, 70, 400)),
]
_QUANTITIES = ("kg", "m3", "Nm3", "Sm3", "scf", "kWh")
_READING_NAME = re.compile(r"reading|register|counter|cumul|accum|totali[sz]er|index|stand\b", re.IGNORECASE)
_COUNTER_NAME = re.compile(rf"{_READING_NAME.pattern}|total|count|meter|z[äa]e?hler|teller", re.IGNORECASE)
_AMOUNT_NAME = re.compile(
    r"usage|consum|verbrauch|verbruik|interval|delta|hourly|daily|monthly", re.IGNORECASE
)
_STOCK_NAME = re.compile(r"level|tank|stock|inventory|silo|weight", re.IGNORECASE)
_AVERAGE_NAME = re.compile(r"(?<![a-z])(avg|mean|average|mittel(wert)?)(?![a-z])", re.IGNORECASE)
# Amounts that vary at random rise this often in a row in fewer than one file of 5,000.
_RISES_BEYOND_CHANCE = 6
# Amounts also climb through a morning or an autumn, but seldom this often in a row.
_RISES_BEYOND_SEASON = 12
# One rise or one value that is this many times any other is taken for a fault.
_FAR_BEYOND = 50


@dataclass(frozen=True)
class TableSigns:
    """These are the signs that the table as a whole gives about its rows."""

    zone: tzinfo
    # The table or the user has said that each row describes the time up to, or from, its time stamp.
    are_intervals: bool = False
    are_dates: bool = False
    are_tickets: bool = False
    are_months: bool = False
    has_amounts: bool = False


@dataclass(frozen=True)
class Guess:
    """The keys of a tag, and what the user must still decide."""

    method: str
    lines: list[Line]
    questions: list[str] = field(default_factory=list)
    # Whether each row is taken to describe a whole interval, so that its start or end matters.
    is_of_intervals: bool = False


def guess_keys(name: str, unit: str | None, shape: Shape, table: TableSigns) -> Guess:
    """Returns the keys for a tag, apart from its address and unit. `name` is without the unit."""
    is_quantity = unit is not None and parse_unit(unit).is_like(*_QUANTITIES)
    if is_quantity and table.are_tickets:
        guess = Guess("ticket", [_total(unit), Line("method", "ticket", "each row seems to be one delivery")])
    elif is_quantity and not _STOCK_NAME.search(name):
        guess = _of_quantity(name, unit, shape, table)
    elif unit is None and _keeps_rising(shape, 2 if _COUNTER_NAME.search(name) else 50):
        guess = _counter(unit, shape, "the readings keep rising, as those of a totaliser do")
    else:
        guess = _of_signal(name, unit, shape, table)
    if unit is None and guess.method != "counter" and (table.are_intervals or _AMOUNT_NAME.search(name)):
        guess.questions.append(
            "it has no unit, so it has no total; if each row is a quantity, state `unit`, `total` and "
            'method = "amount" with `interval`'
        )
    if shape.uncertain:
        guess.questions.append(
            f"{shape.uncertain} of its samples are marked as uncertain or estimated, and are not counted; "
            "to count them, state accept_uncertain = true"
        )
    if limits := _valid_range(shape):
        example = max((value for value in shape.stand_ins if not limits[0] <= value <= limits[1]), key=abs)
        guess.lines.append(Line("valid_range", limits, f"{example:g} seems to stand for no value"))
        guess.questions.append(f"{example:g} seems to stand for no value, so `valid_range` keeps it out")
    return guess


def _keeps_rising(shape: Shape, fewest_rises: int) -> bool:
    rises_a_fall = max(fewest_rises, 5)
    return (
        shape.rises >= fewest_rises and shape.falls <= shape.rises / rises_a_fall and shape.steepest_rise > 0
    )


def _of_quantity(name: str, unit: str | None, shape: Shape, table: TableSigns) -> Guess:
    """Tells a totaliser's readings from amounts. The wrong one would be wrong by orders of magnitude."""
    as_counter, as_amount = _shows_counter(name, shape, table), _shows_amount(name, shape, table)
    if as_counter:
        return _counter(unit, shape, as_counter)
    interval = _interval(shape, table)
    if as_amount and interval:
        lines = [_total(unit), Line("method", "amount", as_amount)]
        lines.append(Line("interval", interval, "the time that one row describes"))
        return Guess("amount", lines, is_of_intervals=True)
    question = (
        f'the file does not show how to add it up, so it has no total; state total = "{unit}" and method = '
        '"counter" with `max_rate` for the readings of a totaliser, "amount" with `interval` for the quantity '
        'of each interval, or "ticket" for deliveries'
    )
    lines = [Line("method", "step", 'choose "counter", "amount" or "ticket", and add `total`')]
    return Guess("step", [*lines, _max_gap(shape, False)], [question])


def _shows_counter(name: str, shape: Shape, table: TableSigns) -> str | None:
    """Returns the evidence that the values are the readings of a totaliser."""
    is_named = bool(_COUNTER_NAME.search(name)) and not _AMOUNT_NAME.search(name)
    rises_by_little = shape.relative_range < 0.01 * shape.rises
    if _keeps_rising(shape, 1):
        if table.are_intervals or (table.are_months and not is_named):
            is_shown = bool(_READING_NAME.search(name)) or (
                rises_by_little and shape.rises >= _RISES_BEYOND_CHANCE
            )
        else:
            needed = _RISES_BEYOND_CHANCE if shape.relative_range < 0.5 else _RISES_BEYOND_SEASON
            is_shown = is_named or shape.rises >= needed or (rises_by_little and shape.rises > 1)
        return "the readings keep rising, as those of a totaliser do" if is_shown else None
    stands_still = shape.standstills > 0.7 * (shape.count - 1) > 0
    if stands_still and is_named and _READING_NAME.search(name) and not table.are_intervals:
        return "it is named as a meter's reading, and stands still"
    return None


def _shows_amount(name: str, shape: Shape, table: TableSigns) -> str | None:
    """Returns the evidence that each value is the quantity of one interval."""
    # A totaliser at rest may flicker in its last digit, or drop to zero for a moment.
    moves_freely = shape.relative_range > 1e-3 and shape.standstills <= 0.7 * (shape.count - 1)
    if moves_freely and shape.falls > shape.rises / 5 and shape.rises > shape.falls / 5:
        return "the values rise and fall, so each is the quantity of one interval"
    if _READING_NAME.search(name):
        return None
    if table.are_intervals:
        return "each row describes an interval"
    if _AMOUNT_NAME.search(name) and not _COUNTER_NAME.search(name):
        return "it is named as the quantity of an interval"
    return "the columns beside it are amounts" if table.has_amounts and shape.some_values == {0} else None


def _total(unit: str | None) -> Line:
    return Line("total", unit or "1", "the unit of its total")


def _counter(unit: str | None, shape: Shape, reason: str) -> Guess:
    steepest = shape.steepest_rise
    remark = f"the highest possible rise an hour; the file's steepest is {steepest:.3g}"
    questions = [] if steepest else ["this counter never rises in the file, so check `max_rate`"]
    if shape.rises >= _RISES_BEYOND_CHANCE and steepest > _FAR_BEYOND * shape.second_steepest_rise > 0:
        questions.append(
            f"one rise of {steepest:.3g} an hour is far beyond all others, as when a meter is changed, and is "
            "not counted; if it is true, raise `max_rate`"
        )
        steepest = shape.second_steepest_rise
    max_rate = _round_up(2 * steepest or abs(shape.highest) / 100 or 1)
    lines = [_total(unit), Line("method", "counter", reason), Line("max_rate", max_rate, remark)]
    return Guess("counter", [*lines, _max_gap(shape, False)], questions)


def _of_signal(name: str, unit: str | None, shape: Shape, table: TableSigns) -> Guess:
    """Chooses between a line through the samples and steps, for a rate or a state."""
    total = _total_unit(unit)
    lines = [_total(total)] if total else []
    is_switch = len(shape.some_values) <= 2 and shape.count > 1
    reason = None
    if table.are_intervals or (table.are_dates and total):
        reason = "each row describes an interval"
    elif _AVERAGE_NAME.search(name) or (table.has_amounts and shape.is_even):
        reason = "each row is an average"
    if reason:
        lines.append(Line("method", "step", reason))
        is_exact = (table.are_intervals or table.are_dates) and _interval(shape, table)
        gap = Line("max_gap", format_duration(_longest_row(shape)), "a row is held for its own interval only")
        return Guess("step", [*lines, gap if is_exact else _max_gap(shape, is_switch)], is_of_intervals=True)
    if is_switch:
        return Guess(
            "step", [*lines, Line("method", "step", "it has two values at most"), _max_gap(shape, True)]
        )
    lines.append(Line("method", "linear", 'a line from sample to sample; "step" holds each one'))
    return Guess("linear", [*lines, _max_gap(shape, False)])


def _interval(shape: Shape, table: TableSigns) -> str | None:
    """Returns the value of the key `interval`, or None if the rows are not evenly spaced."""
    spacing = Spacing.of(shape.first_times, table.zone)
    if spacing and spacing.months:
        return "1month" if spacing.months == 1 else "1year"
    if table.are_dates and abs(shape.usual_step - DAY) <= HOUR and shape.some_steps:
        return "1d"
    if table.are_intervals and DAY < shape.usual_step < shape.longest_step <= 1.25 * shape.usual_step:
        # Bills cover periods of different lengths, and each row ends where the next begins.
        return format_duration(round(shape.longest_step / DAY) * DAY)
    return format_duration(_round_step(shape.usual_step)) if shape.is_even else None


def _longest_row(shape: Shape) -> int:
    """Returns the time that a row may describe, as days and months differ in length."""
    usual = shape.usual_step
    if usual < DAY - HOUR:
        return max([_round_step(usual), *(step for step in shape.some_steps if step <= 1.1 * usual)])
    days = round(usual / DAY)
    return (31 if 28 <= days <= 31 else 366 if days == 365 else days) * DAY + HOUR


def _max_gap(shape: Shape, is_switch: bool) -> Line:
    if shape.is_even or not shape.some_steps:
        usual = shape.usual_step
    elif is_switch:
        # A switch that is logged only when it changes may stand for long.
        usual = shape.longest_step
    else:
        usual = sorted(shape.some_steps)[int(0.95 * len(shape.some_steps))]
    gap = next((gap for gap in _ROUND_DURATIONS if gap >= 1.9 * usual), _ROUND_DURATIONS[-1])
    remark = "after this long without a sample, data is missing"
    if shape.some_steps:
        remark += f"; rows are about {format_duration(_round_step(shape.usual_step))} apart"
    return Line("max_gap", format_duration(gap), remark)


def _valid_range(shape: Shape) -> list[float] | None:
    """Returns limits that keep out stand-ins. A number such as -999 is one only if it lies far from the rest."""
    low = [value for value in shape.stand_ins if -HUGE_READING < value < 2 * min(shape.lowest, 0)]
    high = [value for value in shape.stand_ins if 0 < _FAR_BEYOND * shape.highest < value < HUGE_READING]
    if not low and not high and not any(abs(value) >= HUGE_READING for value in shape.stand_ins):
        return None
    return [
        math.ceil(max(low)) + 1 if low else -HUGE_READING / 10,
        math.floor(min(high)) - 1 if high else HUGE_READING / 10,
    ]


def _round_step(step: int) -> int:
    sizes = (size for size in (HOUR, MINUTE, SECOND) if abs(step - round(step / size) * size) < step / 50)
    size = next(sizes, SECOND // 1000)
    return max(round(step / size), 1) * size


def _round_up(rate: float) -> float:
    """Returns the next of 1, 2, 5, 10 and so on."""
    power = math.floor(math.log10(rate))
    return next(rounded for digit in (1, 2, 5, 10, 20) if (rounded := float(f"{digit}e{power}")) >= rate)


def _total_unit(unit: str | None) -> str | None:
    """Returns the unit of the total of a power or a flow."""
    if unit in ("W", "kW", "MW", "GW"):
        return "kWh" if unit == "W" else f"{unit}h"
    amount = re.fullmatch(r"([^/()]+)/ ?(?:s|min|h|hr|d|day)", unit or "")
    return amount[1].strip() if amount and parse_unit(amount[1]).is_like(*_QUANTITIES) else None
