"""Finds the error of evaluating a nonlinear formula on averages (Molin 2008, Table 1) by trying other unit
times.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamavg.analysis.series.reading import Sampled, TagReader, averages_on
from streamavg.core.arithmetic import operators
from streamavg.core.arithmetic.alternatives import Alternatives
from streamavg.core.arithmetic.formula import Definition, Formula
from streamavg.core.arithmetic.program import Apply
from streamavg.core.arithmetic.sums import Sum
from streamavg.core.arrays import Floats, Ints, finite_or_zero, ratio, sums_between
from streamavg.core.times import DAY, HOUR, SECOND
from streamavg.engine.computation import Progress
from streamavg.engine.evaluation import evaluate
from streamavg.model.checked_model import Model

# Beside a standard uncertainty, a shift of this part of it adds 5 % in quadrature.
NEGLIGIBLE = 1 / 3
_POSSIBLE = [seconds * SECOND for seconds in range(1, 3601) if 3600 % seconds == 0]
_CUSTOMARY = [seconds * SECOND for seconds in (1, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600)]
# These limit the intervals times tags that are in memory at once, and all intervals of the finest grid.
_MOST_CELLS, _MOST_INTERVALS = 400_000, 3_000_000
_NONLINEAR = 2


@dataclass(frozen=True, slots=True)
class Grid:
    """The result of a quantity over the whole range at one unit time."""

    unit_time: int
    # The mean over time, and Σ value × seconds.
    value: float
    amount: float


def is_nonlinear(model: Model, name: str) -> bool:
    """Tells whether a quantity is nonlinear in its tags. If it is not, the unit time makes no difference."""
    degrees = dict.fromkeys(model.tags, 1) | dict.fromkeys(model.constants, 0)
    for other, variable in model.variables.items():
        degrees[other] = max(_degree_of(version.definition, degrees) for version in variable.versions)
    return degrees[name] >= _NONLINEAR


async def on_grids(
    model: Model, name: str, reader: TagReader, start: int, end: int, progress: Progress
) -> list[Grid]:
    """Returns the result at each unit time, from the finest that the samples allow to the longest.

    All results are scaled to the same time, hour by hour, so that a gap does not look like an effect of the
    grid. The list is empty if there are no samples.
    """
    unit, tags = model.calendar.unit_time, model.tags_for([name])
    hours = model.calendar.boundaries("hour", start, end)
    unit_times: list[int] = []
    sums, position = np.zeros((2, 1)), 0
    while position < len(hours) - 1:
        finest = unit_times[0] if unit_times else SECOND
        count = min(max(_MOST_CELLS * finest // (HOUR * len(tags)), 1), DAY // HOUR)
        block = hours[position : position + count + 1]
        position += count
        cells = block.clip(start, end)
        samples = await reader.read(tags, int(cells[0]), int(cells[-1]))
        if unit_times := unit_times or _unit_times(model, samples, end - start):
            each = np.array([_hourly(model, name, samples, block, cells, time) for time in unit_times])
            amount, valued, active = each.swapaxes(0, 1)
            own = unit_times.index(unit)
            # Where a grid has no value at all, that of the model's own grid is used.
            seconds = np.where(valued > 0, active * ratio(valued[own], active[own], 0.0), valued[own])
            means = np.where(valued > 0, ratio(amount, valued), ratio(amount[own], valued[own], 0.0))
            sums = sums + np.array([(means * seconds).sum(axis=1), seconds.sum(axis=1)])
        progress((cells[-1] - start) / (end - start))
    found = zip(unit_times, *sums.tolist(), strict=False)
    return [Grid(time, amount / seconds, amount) for time, amount, seconds in found if seconds]


def _degree_of(definition: Definition, degrees: Mapping[str, int]) -> int:
    if isinstance(definition, Formula):
        return _degree(definition, degrees)
    highest = max((degrees[operand] for operand in definition.operands), default=0)
    return highest if isinstance(definition, Alternatives) else _NONLINEAR * bool(highest)


def _degree(formula: Formula, degrees: Mapping[str, int]) -> int:
    """Returns 0 for a constant formula, 1 for a linear one, and `_NONLINEAR` for any other."""
    stack: list[int] = []
    for instruction in formula.program:
        if not isinstance(instruction, Apply):
            stack.append(degrees[instruction] if isinstance(instruction, str) else 0)
            continue
        step, operands = instruction.operator, stack[-instruction.arity :]
        if step is operators.multiply:
            degree = min(sum(operands), _NONLINEAR)
        elif isinstance(step, operators.Affine | Sum):
            degree = max(operands)
        elif step is operators.divide and not operands[1]:
            degree = operands[0]
        else:
            degree = _NONLINEAR * any(operands)
        stack[-instruction.arity :] = [degree]
    return stack[0]


def _unit_times(model: Model, samples: Mapping[str, list[Sampled]], length: int) -> list[int]:
    """Returns the unit times to try on a range of this length. The model's own is always among them."""
    times = {
        name: np.unique(np.concatenate([one.segments.times[one.segments.good] for one in own]))
        for name, own in samples.items()
    }
    spacings = {name: float(np.median(np.diff(own))) for name, own in times.items() if len(own) > 1}
    if not any(map(len, times.values())):
        return []
    unit = model.calendar.unit_time
    finest = max(
        time for time in _POSSIBLE if time <= max(1.01 * min(spacings.values(), default=unit), SECOND)
    )
    # The method `mean` has no value in an interval without a sample.
    limits = [
        0.99 * spacing
        for name, spacing in spacings.items()
        if any(one.rules.method == "mean" for one in model.tags[name].versions)
    ]
    finest = min([unit, *(t for t in _POSSIBLE if t >= max(finest, length / _MOST_INTERVALS, *limits))])
    # It also weighs its samples alike only if every interval has the same number of them.
    fitting = [time for time in _POSSIBLE if time % finest == 0] if limits else _CUSTOMARY
    tried = {min((time for time in fitting if time >= wish), default=HOUR) for wish in _CUSTOMARY}
    return sorted({finest, unit, *(time for time in tried if finest < time <= length)})


def _hourly(
    model: Model, name: str, samples: Mapping[str, list[Sampled]], hours: Ints, cells: Ints, unit_time: int
) -> list[Floats]:
    """Returns Σ value × seconds, the seconds with a value, and the active seconds between the edges in `cells`."""
    steps = (hours[:-1, None] + np.arange(0, HOUR, unit_time)).ravel()
    # A change cuts an interval of any grid.
    changes = [*model.evaluation_changes([name]), *(one.start for own in samples.values() for one in own)]
    steps = np.append(steps, np.array(changes, np.int64))
    edges = np.union1d(steps[(steps > cells[0]) & (steps < cells[-1])], cells)
    averages = {tag: averages_on(tag, stretches, edges) for tag, stretches in samples.items()}
    found = evaluate(model, [name], averages, edges)[name].attributes
    valued, offsets = found.active_time * found.has_value, np.searchsorted(edges, cells)
    return [
        sums_between(each, offsets)
        for each in (valued * finite_or_zero(found.value), valued, found.active_time)
    ]
