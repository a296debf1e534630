"""Draws batch after batch until the figures are stable (JCGM 101 7.9), and judges the GUM figures by them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamavg.analysis.montecarlo.draw_statistics import TAILS, DrawStatistics, Verdict, tolerance
from streamavg.analysis.montecarlo.experiment import Experiment
from streamavg.analysis.montecarlo.sampling import Method, Sampler
from streamavg.analysis.montecarlo.second_order import second_order_variance
from streamavg.analysis.overflow import refuse_overflow
from streamavg.core.arrays import Floats
from streamavg.engine.computation import Progress, no_progress
from streamavg.engine.rows import Row
from streamavg.errors import InputError

# Where the figures do not become stable, a run ends by its work and not by a clock, so that a seed repeats it.
MOST_WORK = 8 * 10**9
_FEWEST_DRAWS, _MOST_DRAWS = 10 * 2**10, 2**22
# The scatter of fewer batches is too poorly known to stop by.
_FEWEST_BATCHES = 10
_LARGEST_BATCH, _MOST_LASTING_ERRORS = 2**14, 2**22
# First order ignores a formula's domain. So it fails if more than this part of the draws leave the domain.
_MOST_UNDEFINED = 0.01
_ROW_FIELDS = ("variable", "start", "end", "value", "unit", "total", "total_unit", "complete", "missing_time")


@dataclass(frozen=True)
class VerifyOptions:
    """The options that the user gives for a verification."""

    method: Method = "mc"
    seed: int = 0
    # None means: stop when the figures are stable.
    draws: int | None = None
    # How many significant digits of the uncertainty must be right.
    digits: int = 2
    order: int = 1
    most_work: int = MOST_WORK


class FigureCheck(NamedTuple):
    """The comparison of GUM and Monte Carlo for one figure, which is the value or the total."""

    estimate: float
    statistics: DrawStatistics
    first_order: Verdict
    # None if it was not asked for, or does not exist.
    second_order: Verdict | None


@dataclass(frozen=True)
class Verification:
    """The result of verifying one quantity over one range."""

    options: VerifyOptions
    row: Row
    value: FigureCheck | None
    total: FigureCheck | None
    draws: int
    # The draws for which a formula had no value in some interval. They are left out.
    undefined_draws: int
    # True if the mean, the uncertainty and the interval are known to the digits asked for.
    stable: bool
    approximations: list[str]

    def as_json(self) -> dict[str, Any]:
        found = {name: self.row[name] for name in _ROW_FIELDS} | self._fields(self.value)
        found |= {f"total_{name}": field for name, field in self._fields(self.total).items()}
        found |= {"method": self.options.method, "seed": self.options.seed}
        return found | {
            name: getattr(self, name) for name in ("draws", "undefined_draws", "stable", "approximations")
        }

    def _fields(self, check: FigureCheck | None) -> dict[str, Any]:
        statistics = check.statistics if check else None
        first, second = (check.first_order, check.second_order) if check else (None, None)
        names = ("mean", "uncertainty", "interval", "shortest_interval", "coverage_factor", "skewness")
        fields = {name: getattr(statistics, name, None) for name in names}
        for name in Verdict._fields:
            fields[f"gum_{name}" if name in names else name] = getattr(first, name, None)
        if self.options.order == 2:
            fields |= {f"second_order_{name}": getattr(second, name, None) for name in Verdict._fields}
        return fields


def verify(experiment: Experiment, options: VerifyOptions, progress: Progress = no_progress) -> Verification:
    """Draws the errors of the experiment, and judges its GUM uncertainties by the draws."""
    row = experiment.row
    refuse_overflow(row)
    first_order = {0: (row["value"], row["uncertainty"]), 1: (row["total"], row["total_uncertainty"])}
    if not (wanted := [index for index, (estimate, _) in first_order.items() if estimate is not None]):
        raise InputError(
            f"{experiment.name} has no value from {row['start']} to {row['end']}; give another --from and --to"
        )
    most = min(max(options.most_work // experiment.work_per_draw, _FEWEST_DRAWS), _MOST_DRAWS)
    batches = _Batches(experiment, options, wanted, options.draws or most)
    while batches.made < batches.most and (options.draws or not batches.is_stable(1 / 5)):
        batches.add_batch()
        progress(batches.made / batches.most)

    notes, added = experiment.approximations(), np.full(2, np.nan)
    if options.order == 2:
        added, is_whole = second_order_variance(experiment, options.seed, most)
        notes += ["the second-order terms are too many to add up, and are estimated by draws"] * (
            not is_whole
        )
    undefined = batches.made - batches.kept
    checks: dict[int, FigureCheck] = {}
    for index, draws, scatter in zip(
        wanted, batches.draws[:, : batches.kept], batches.scatter.T, strict=True
    ):
        (estimate, uncertainty), rounding = first_order[index], float(experiment.rounding[index])
        statistics = DrawStatistics.of(draws, tuple(scatter[2:].tolist()), rounding)
        verdicts = [
            Verdict.of(estimate, math.sqrt(variance), statistics, options.digits, rounding)
            if variance >= 0
            else None
            for variance in (uncertainty**2, uncertainty**2 + added[index])
        ]
        if undefined > _MOST_UNDEFINED * batches.made:
            verdicts = [verdict and verdict._replace(validated=False) for verdict in verdicts]
        assert verdicts[0]
        checks[index] = FigureCheck(estimate, statistics, verdicts[0], verdicts[1])
    return Verification(
        options, row, checks.get(0), checks.get(1), batches.made, undefined, batches.is_stable(1), notes
    )


class _Batches:
    """The draws so far, and the statistics of each batch, whose scatter shows how well the figures are known."""

    def __init__(self, experiment: Experiment, options: VerifyOptions, wanted: list[int], most: int) -> None:
        self._experiment, self._options, self._wanted = experiment, options, wanted
        fitting = max(
            _MOST_LASTING_ERRORS // (len(experiment.inventory.effects) + len(experiment.inventory.rows) + 1),
            64,
        )
        # Sobol points are balanced in powers of two.
        self._batch: int = 2 ** int(math.log2(min(most // _FEWEST_BATCHES, _LARGEST_BATCH, fitting)))
        self.most = most if options.draws else most // self._batch * self._batch
        self.made = self.kept = 0
        # This is indexed by (figure, draw).
        self.draws = np.empty((len(wanted), self.most))
        # Each whole batch has an array, indexed by (mean, uncertainty, low end or high end; figure).
        self._statistics: list[Floats] = []

    def add_batch(self) -> None:
        """Makes one more batch of draws. Draws without a finite result are left out."""
        experiment, count = self._experiment, min(self._batch, self.most - self.made)
        seed = [self._options.seed, 0, self.made // self._batch]
        draws = experiment.figures([Sampler(experiment.inventory, seed, count, self._options.method)])
        draws = draws[self._wanted, 0]
        draws = draws[:, np.isfinite(draws).all(axis=0)]
        if count == self._batch:
            if draws.shape[1] < count / 10:
                raise InputError(
                    f"{experiment.name} has no value in most draws, as errors carry a formula out of its domain "
                    "or a table; keep it inside, as by sqrt(abs(x)) or a longer table, or verify another range"
                )
            ends = np.quantile(draws, TAILS, axis=1)
            self._statistics.append(np.array([draws.mean(axis=1), draws.std(axis=1, ddof=1), *ends]))
        self.draws[:, self.kept : self.kept + draws.shape[1]] = draws
        self.made, self.kept = self.made + count, self.kept + draws.shape[1]

    @property
    def scatter(self) -> Floats:
        """Returns the standard deviation of each statistic of all the draws together (JCGM 101 7.9.4)."""
        return np.asarray(np.std(self._statistics, axis=0, ddof=1) / math.sqrt(len(self._statistics)))

    def is_stable(self, part_of_tolerance: float) -> bool:
        """Tells whether twice the scatter of every statistic is within this part of the tolerance."""
        if len(self._statistics) < _FEWEST_BATCHES:
            return False
        uncertainties = np.mean(self._statistics, axis=0)[1]
        limits = [part_of_tolerance * tolerance(u, self._options.digits) for u in uncertainties]
        return bool((2 * self.scatter <= np.maximum(limits, self._experiment.rounding[self._wanted])).all())
