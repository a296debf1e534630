"""How often the reported interval holds the true total, in simulated plants whose instruments err as stated.

python -m benchmarks.coverage [PLANTS_FOR_EACH_PERIOD] [SEED]

The errors are drawn here, sample by sample, with no code of streamavg's. It sees only the model and the readings.
"""

import asyncio
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.in_memory import ArraySource
from streamavg.analysis.budget import budget_of
from streamavg.core.periods.summary import Summary
from streamavg.core.samples import Samples
from streamavg.core.times import DAY, HOUR, MINUTE, SECOND, format_instant
from streamavg.engine.computation import Computation
from streamavg.engine.evaluation import summarise
from streamavg.model.loader import load_model

PERIODS = {"day": 1, "week": 7, "month": 30, "year": 365}
START = 1_735_689_600 * SECOND
SAMPLES_AN_HOUR = 4


class Claims(NamedTuple):
    """The error of the reported total, and the half-width of each method's interval, in tonnes of CO₂."""

    error: float
    exact: float
    if_independent: float
    if_fully_correlated: float


class Plant:
    """A random plant. It gets gas through one to three meters, may sell some on, and analyses it once a day."""

    def __init__(self, rng: np.random.Generator, days: int) -> None:
        self._rng, self.days = rng, days
        self.tables = ['[plant]\nunit_time = "1h"', '[sources.plant]\nkind = "file"\npath = "unused.csv"']
        self.samples: dict[str, Samples] = {}
        self._prover = self._size(0.05, 0.3), rng.normal()
        supplies = [f"supply{number}" for number in range(rng.integers(1, 4))]
        flow, formula = (
            sum(self._meter(name, rng.uniform(500, 2000)) for name in supplies),
            " + ".join(supplies),
        )
        if rng.random() < 0.5:
            flow, formula = flow - self._meter("sold", rng.uniform(50, 250)), f"{formula} - sold"
        volumes = flow.reshape(days, -1).sum(axis=1) / SAMPLES_AN_HOUR
        self.true_total = volumes @ self._laboratory() * 1e-6 * self._emission_factor()
        self.tables.append(
            f'[variables.co2]\nformula = "({formula}) * ncv * factor"\nunit = "t/h"\ntotal = "t"'
        )

    def _size(self, least: float, most: float) -> float:
        """Draws the size of an effect in percent, evenly on a log scale."""
        return round(float(np.exp(self._rng.uniform(np.log(least), np.log(most)))), 4)

    def _meter(self, name: str, level: float) -> np.ndarray:
        """Adds a meter's tag and its erring samples, and returns the true flow."""
        rng, hours = self._rng, 24 * self.days
        times = START + 60 * MINUTE // SAMPLES_AN_HOUR * np.arange(hours * SAMPLES_AN_HOUR)
        true = level * (1 + 0.3 * np.sin(2 * np.pi * (times - START) / DAY + rng.uniform(0, 7)))
        true *= rng.normal(1, 0.03, len(times))
        dates = START + HOUR * np.arange(-rng.integers(1, 4000), hours, rng.integers(2000, 9000))
        epoch = np.searchsorted(dates, times, side="right") - 1
        calibration, drift, ambient, noise = (
            self._size(*ends) for ends in ((0.2, 1.5), (0.1, 1), (0.1, 1), (0.1, 2))
        )
        tau = rng.integers(2, 73)
        kept = np.exp(-1 / tau)
        wander = lfilter(
            [np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=hours), zi=[kept * rng.normal()]
        )[0]
        percent = (
            self._prover[0] * self._prover[1]
            + calibration / 2 * rng.normal(size=len(dates))[epoch]
            + drift * (times - dates[epoch]) / (365 * DAY) * rng.uniform(-1, 1, len(dates))[epoch]
            + ambient * wander.repeat(SAMPLES_AN_HOUR)
            + noise * rng.triangular(-1, 0, 1, len(times))
        )
        self.samples[name] = Samples.of(times, true * (1 + percent / 100))
        self.tables.append(f"""[tags.{name}]
unit = "m3/h"
total = "m3"
method = "step"
calibrations = [{", ".join(map(format_instant, dates))}]
uncertainty = [
  {{ name = "prover", percent = {self._prover[0]}, shared = "prover" }},
  {{ name = "calibration", percent = {calibration}, k = 2, correlation = "calibration" }},
  {{ name = "drift", percent = {drift}, per = "365d", distribution = "rectangular", correlation = "calibration" }},
  {{ name = "ambient", percent = {ambient}, correlation = "{tau}h" }},
  {{ name = "noise", percent = {noise}, distribution = "triangular", correlation = "random" }},
]""")
        return true

    def _laboratory(self) -> np.ndarray:
        """Adds the daily analyses, and returns the true calorific values."""
        rng, standard, analysis = self._rng, self._size(0.05, 0.3), self._size(0.1, 1)
        true = rng.normal(36, 0.4, self.days)
        percent = standard * rng.normal() + analysis * rng.normal(size=self.days)
        self.samples["ncv"] = Samples.of(START + DAY * np.arange(self.days), true * (1 + percent / 100))
        self.tables.append(f"""[tags.ncv]
unit = "MJ/m3"
method = "step"
max_gap = "1d"
uncertainty = [
  {{ name = "standard", percent = {standard} }},
  {{ name = "analysis", percent = {analysis}, correlation = "random" }},
]""")
        return true

    def _emission_factor(self) -> float:
        """The plant uses the mean of ten determinations, and knows its uncertainty only from their spread."""
        true = 56.1
        found = true * self._rng.normal(1, self._size(0.2, 1) / 100, 10)
        self.tables.append(f"""[constants.factor]
value = {found.mean()}
unit = "t/TJ"
uncertainty = [{{ name = "mean", absolute = {found.std(ddof=1) / np.sqrt(10)}, dof = 9 }}]""")
        return true


async def claims_of(plant: Plant, folder: Path) -> Claims:
    (path := folder / "plant.toml").write_text("\n\n".join(plant.tables))
    model, end = load_model(path), START + plant.days * DAY
    work = Computation(model, ["co2"], {"plant": ArraySource(plant.samples)}, START, end, end + DAY)
    parts = [summarise(model, "co2", known, edges).joined() async for edges, known in work.blocks()]
    budget = budget_of(Summary.concatenate(parts).joined(), model.quantities["co2"])
    return Claims(
        budget.row["total"] - plant.true_total,
        budget.row["total_expanded_uncertainty"],
        2 * budget.total.if_independent,
        2 * budget.total.if_fully_correlated,
    )


async def simulate(plants: int, days: int, seed: int) -> Claims:
    """Returns the claims of many plants. Each field is an array with one number for each plant."""
    rng = np.random.default_rng([seed, days])
    with tempfile.TemporaryDirectory() as folder:
        return Claims(*np.transpose([await claims_of(Plant(rng, days), Path(folder)) for _ in range(plants)]))


def table_row(period: str, claims: Claims) -> str:
    held = [f"{100 * np.mean(np.abs(claims.error) <= width):.1f} %" for width in claims[1:]]
    widths = ["", *(f" (× {np.median(width / claims.exact):.2f})" for width in claims[2:])]
    return f"| {period} | {len(claims.error):,} | " + " | ".join(map(str.__add__, held, widths)) + " |"


def main(plants: int = 1000, seed: int = 0) -> None:
    print("| total over | plants | streamavg | every interval independent | all fully correlated |")
    print("|---|---|---|---|---|")
    each = []
    for period, days in PERIODS.items():
        each.append(asyncio.run(simulate(plants, days, seed)))
        print(table_row(f"a {period}", each[-1]), flush=True)
    print(table_row("all", Claims(*np.concatenate(each, axis=1))))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
