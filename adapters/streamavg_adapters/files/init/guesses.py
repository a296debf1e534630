"""What a tag's samples and name suggest about how to average it. A person checks these guesses."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from streamavg.core.samples import GOOD, Samples
from streamavg.core.times import DAY, HOUR, MINUTE, SECOND, format_duration
from streamavg.errors import InputError
from streamavg.model.units import parse_unit

_ROUND_DURATIONS = [
    *(n * SECOND for n in (1, 2, 5, 10, 30)),
    *(n * MINUTE for n in (1, 2, 5, 10, 15, 30)),
    *(n * HOUR for n in (1, 2, 3, 6, 12)),
    *(n * DAY for n in (1, 2, 7, 14, 35, 70, 400)),
]
_QUANTITIES = ("kg", "m3", "Nm3", "Sm3", "scf", "kWh")
_COUNTER_NAME = re.compile(r"total|count|cumul|accum|meter|index|register|z[äa]e?hler|teller", re.IGNORECASE)
_STOCK_NAME = re.compile(r"level|tank|stock|inventory|silo|weight", re.IGNORECASE)
_AVERAGE_NAME = re.compile(r"(?<![a-z])(avg|mean|average)(?![a-z])", re.IGNORECASE)
_SPELLINGS = {"Deg C": "degC", "DegC": "degC", "Deg F": "degF", "DegF": "degF", "Volts": "V", "Amps": "A"}


@dataclass
class Shape:
    """How the good samples of a tag behave."""

    count: int = 0
    rises: int = 0
    falls: int = 0
    steepest_rise: float = 0.0
    longest_step: int = 0
    some_steps: list[int] = field(default_factory=list)
    some_values: set[float] = field(default_factory=set)

    @staticmethod
    def of(parts: Iterable[Samples]) -> "Shape":
        shape, last = Shape(), Samples.empty()
        for part in parts:
            ordered = part.in_order()
            good = Samples.concatenate([last, ordered[ordered.quality == GOOD]])
            shape.count += len(good) - len(last)
            last, steps, rises = good[-1:], np.diff(good.times), np.diff(good.values)
            shape.rises += int((rises > 0).sum())
            shape.falls += int((rises < 0).sum())
            # A rise beside a fall is a spike, or the way back from a false zero.
            falls = np.concatenate([[False], rises < 0, [False]])
            rates = (rises * HOUR / steps)[~falls[:-2] & ~falls[2:]]
            shape.steepest_rise = float(rates.max(initial=shape.steepest_rise))
            shape.longest_step = int(steps.max(initial=shape.longest_step))
            shape.some_steps += (
                steps[:: len(steps) // 500 + 1].tolist() if len(shape.some_steps) < 5000 else []
            )
            shape.some_values |= set(np.unique(good.values)[:3].tolist())
        return shape

    @property
    def usual_step(self) -> int:
        return sorted(self.some_steps)[(len(self.some_steps) - 1) // 2] if self.some_steps else HOUR

    @property
    def is_even(self) -> bool:
        near = sum(abs(step - self.usual_step) <= self.usual_step / 10 for step in self.some_steps)
        return near > 0.7 * len(self.some_steps)


# A key of the tag, its value (None to leave it as a comment), and the reason.
Line = tuple[str, str | float | None, str]


def guess_keys(name: str, written_unit: str, shape: Shape, of_intervals: bool) -> list[Line]:
    """`of_intervals` says that other columns show each row to describe a whole interval."""
    unit, unit_remark = _unit(name, written_unit)
    lines: list[Line] = [("unit", unit, unit_remark)]
    step = _round_step(shape.usual_step)
    is_quantity = unit is not None and _is_quantity(unit) and not _STOCK_NAME.search(name)
    is_switch = len(shape.some_values) <= 2 and not is_quantity and shape.count > 1
    hinted = is_quantity or bool(_COUNTER_NAME.search(name))
    only_rises = shape.rises >= (2 if hinted else 50) and shape.falls <= shape.rises / (5 if hinted else 50)
    if only_rises and (is_quantity or unit is None) and shape.steepest_rise > 0:
        steepest = f"the highest possible rise an hour; the file's steepest is {shape.steepest_rise:.3g}"
        lines += [
            ("total", unit or "1", "the unit of its total"),
            ("method", "counter", "the readings keep rising, as those of a totaliser do"),
            ("max_rate", _round_up(2 * shape.steepest_rise), steepest),
        ]
    elif is_quantity and shape.is_even:
        return [
            *lines,
            ("total", unit, "the unit of its total"),
            ("method", "amount", "each row seems to be the quantity of one interval"),
            ("interval", format_duration(step), "the time that one row stands for"),
        ]
    else:
        lines += [("total", total, "the unit of its total") for total in _total_of(unit)]
        if is_switch or _AVERAGE_NAME.search(name) or (of_intervals and shape.is_even):
            lines.append(
                ("method", "step", "it has two values at most" if is_switch else "each row is an average")
            )
        else:
            lines.append(("method", "linear", 'a line from sample to sample; "step" holds each one'))
    return [*lines, _max_gap(shape, is_switch)]


def _max_gap(shape: Shape, is_switch: bool) -> Line:
    if shape.is_even or not shape.some_steps:
        usual = shape.usual_step
    else:
        # A switch that is logged only when it changes may stand for long.
        usual = shape.longest_step if is_switch else int(np.quantile(shape.some_steps, 0.95))
    gap = next((gap for gap in _ROUND_DURATIONS if gap >= 1.9 * usual), _ROUND_DURATIONS[-1])
    spacing = f"; rows are about {format_duration(_round_step(shape.usual_step))} apart" * bool(
        shape.some_steps
    )
    return "max_gap", format_duration(gap), f"after this long without a sample, data is missing{spacing}"


def _round_step(step: int) -> int:
    size = next(
        (size for size in (HOUR, MINUTE, SECOND) if abs(step - round(step / size) * size) < step / 50), 10**6
    )
    return max(round(step / size), 1) * size


def _round_up(rate: float) -> float:
    power = math.floor(math.log10(rate))
    return next(rounded for digit in (1, 2, 5, 10, 20) if (rounded := float(f"{digit}e{power}")) >= rate)


def _unit(name: str, written: str) -> tuple[str | None, str]:
    suffix = re.search(r"[_ ]([kMG]Wh?|Wh|[MG]J|kg|N?m3|m?barg?|kPa|degC|(?:N?m3|kg|t)_?h)$", name)
    if not written and suffix:
        written = re.sub(r"(?<=[3gt])_?h$", "/h", suffix[1])
    if not written:
        return None, "the file states none"
    unit = _SPELLINGS.get(written, written)
    try:
        parse_unit(unit)
    except InputError as error:
        return None, str(error)
    return unit, ""


def _is_quantity(unit: str) -> bool:
    return parse_unit(unit).dimension in {parse_unit(quantity).dimension for quantity in _QUANTITIES}


def _total_of(unit: str | None) -> list[str]:
    if unit in ("W", "kW", "MW", "GW"):
        return ["kWh" if unit == "W" else f"{unit}h"]
    amount = re.fullmatch(r"([^/()]+)/ ?(?:s|min|h|hr|d|day)", unit or "")
    return [amount[1].strip()] if amount and _is_quantity(amount[1]) else []
