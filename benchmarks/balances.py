"""Reconciles simulated plants whose truth is known, beside the customary treatment of meters as independent.

The network has six streams, with a tank between F2 and F4. Every figure comes from hourly samples that go through the
engine. The customary treatment is the same model with the right variances, in which no meter shares the rig's error.
"""

import asyncio
import time
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.stats import binomtest

from benchmarks.in_memory import model_in_memory, work_on
from streamavg.core.samples import GOOD, Samples
from streamavg.core.times import DAY, HOUR
from streamavg.engine.network_drift import DriftSearch
from streamavg.engine.network_summaries import PeriodJoiner, network_summary

START = int(np.datetime64("2027-01-01", "ns").astype(int))
METERS = ("F1", "F2", "F3", "F4", "F5", "F6")
RECALIBRATED, RECALIBRATION_DAY = ("F2", "F5"), 182
DRIFT_ONSET_DAY, DRIFT_PER_DAY = 120, 1e-4
# The noise of one hourly sample, which is 0.1 % in a day.
NOISE = 0.001 * 24**0.5
YEARS_AT_ONCE = 10


def model_of(on_one_rig, recalibrated=()):
    text = '[plant]\nunit_time = "1h"\n'
    for name in METERS:
        shared = ', shared = "rig"' * (name in on_one_rig)
        date = np.datetime64(START + RECALIBRATION_DAY * DAY, "ns").astype("datetime64[D]")
        text += f"""
            [tags.{name}]
            method = "step"
            unit = "t/h"
            total = "t"
            calibrations = [{date if name in recalibrated else ""}]
            uncertainty = [
              {{ name = "rig", percent = 0.4{shared} }},
              {{ name = "calibration", percent = 0.4, correlation = "calibration" }},
              {{ name = "wander", percent = 0.1, correlation = "3d" }},
              {{ name = "noise", percent = {100 * NOISE}, correlation = "random" }},
            ]"""
    return model_in_memory(f"""{text}
        [tags.stock]
        method = "level"
        unit = "t"
        total = "t"
        uncertainty = [{{ name = "reading", absolute = 1, correlation = "random" }}, {{ percent = 0.2 }}]
        [networks.net]
        drift = true
        [networks.net.balances]
        split = "F1 = F2 + F3"
        tank = "F2 = F4 + stock"
        line = "F3 = F5"
        join = "F4 + F5 = F6"
    """)


def plant(random, runs, on_one_rig, gains=None, recalibrated=()):
    """Returns the samples, and the true F1 of each hour. `runs` has the number of the run that each hour is in."""
    hours, count = np.arange(len(runs)), runs[-1] + 1

    def branch(mean, phase):
        season = 0.15 * np.sin(2 * np.pi * hours / 8760 + phase)
        return mean * (1 + season + 0.1 * random.normal(size=len(hours) // 24).repeat(24))

    upper, lower = branch(650 / 24, 0), branch(350 / 24, 2)
    rise = np.diff(100 * np.sin(np.arange(len(hours) + 1) / 40))
    true = dict(
        zip(METERS, (upper + lower, upper, lower, upper - rise, lower, upper - rise + lower), strict=True)
    )
    rig, kept, samples = random.normal(0, 0.004, count), np.exp(-1 / 72), {}
    times = START + HOUR * np.arange(len(hours) + 1)
    for name, flow in true.items():
        own_rig = rig if name in on_one_rig else random.normal(0, 0.004, count)
        epochs = (hours >= 24 * RECALIBRATION_DAY) * int(name in recalibrated)
        steps = random.normal(0, np.sqrt(1 - kept**2), len(hours))
        wander, _ = lfilter([1], [1, -kept], steps, zi=[kept * random.normal()])
        error = own_rig[runs] + random.normal(0, 0.004, (count, 2))[runs, epochs] + 0.001 * wander
        error += random.normal(0, NOISE, len(hours)) + (gains or {}).get(name, 0)
        samples[name] = Samples.of(times[:-1], flow * (1 + error), np.full(len(hours), GOOD))
    strapped = np.cumsum(np.append(500, rise * (1 + random.normal(0, 0.002, count)[runs])))
    samples["stock"] = Samples.of(times, strapped + random.normal(size=len(times)), np.full(len(times), GOOD))
    return samples, true["F1"]


def monthly_rows(model, samples, end):
    """Returns the rows of the reconciled F1, and those of the global test."""

    async def collect():
        work = work_on(model, ["net.F1", "net"], samples, START, end)
        return [row async for rows in work.rows("month") for row in rows]

    rows = asyncio.run(collect())
    return rows[0::2], rows[1::2]


class Month(NamedTuple):
    has_failed: bool
    is_covered: bool
    is_named: bool
    relative_uncertainty: float


def months(random, count, on_one_rig, fault):
    """Returns the outcomes of independent months for both treatments. In each, one meter may be off by `fault`."""
    models = {"streamavg": model_of(on_one_rig), "customary": model_of(())}
    outcomes = {name: [] for name in models}
    bounds = models["streamavg"].calendar.boundaries("month", START, START + YEARS_AT_ONCE * 365 * DAY)
    runs = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds) // HOUR)
    while len(outcomes["streamavg"]) < count:
        faulty, signs = random.integers(len(METERS), size=runs[-1] + 1), random.choice((-1, 1), runs[-1] + 1)
        gains = {name: (fault * signs * (faulty == at))[runs] for at, name in enumerate(METERS)}
        samples, truth = plant(random, runs, on_one_rig, gains)
        for name, model in models.items():
            each = zip(
                *monthly_rows(model, samples, int(bounds[-1])), np.bincount(runs, truth), faulty, strict=True
            )
            outcomes[name] += (
                Month(
                    test["balance_status"] == "failed",
                    abs(row["total"] - true) <= row["total_expanded_uncertainty"],
                    METERS[meter] in (test["suspects"] or "").split(", "),
                    row["total_uncertainty"] / true,
                )
                for row, test, true, meter in each
            )
    return {name: Month(*np.array(own).T) for name, own in outcomes.items()}


def first_drift(model, samples, limit):
    """Returns the day on which the drift test first names a meter, that meter, and the limit of the test."""

    async def search_year():
        network, joiner, cuts = model.networks["net"], PeriodJoiner(), START + DAY * np.arange(366)
        search = DriftSearch(model, network, limit)
        async for edges, known in work_on(model, network.series, samples, START, int(cuts[-1])).blocks():
            for day in joiner.add(network_summary(model, network, known, edges, cuts), cuts):
                if drift := search.add(day):
                    return (day.end - START) / DAY, drift.tags[0], search.test.limit
        return None, None, search.test.limit

    return asyncio.run(search_year())


def first_failed_month(model, samples, after_day):
    """Returns the day on which a month's global test first fails, and its first suspect."""
    _, tests = monthly_rows(model, samples, START + 365 * DAY)
    ends = (model.calendar.boundaries("month", START, START + 365 * DAY)[1:] - START) / DAY
    failed = (
        (end, (test["suspects"] or "").split(", ")[0])
        for end, test in zip(ends, tests, strict=True)
        if end > after_day and test["balance_status"] == "failed"
    )
    return next(failed, (None, None))


def years(random, count, per_day, limit=None):
    """Prints how both treatments fare in years in which one meter drifts, and returns the limit of the drift test."""
    ours, customary = model_of(METERS, RECALIBRATED), model_of((), RECALIBRATED)
    days, found = (
        np.arange(365 * 24) / 24,
        {"streamavg, drift test": [], "customary, monthly global test": []},
    )
    for run in range(count):
        meter, ramp = (
            METERS[run % len(METERS)],
            per_day * random.choice((-1, 1)) * np.maximum(days - DRIFT_ONSET_DAY, 0),
        )
        if meter in RECALIBRATED:
            # The calibration takes away what has built up, and the meter goes on drifting.
            ramp -= ramp[24 * RECALIBRATION_DAY] * (days >= RECALIBRATION_DAY)
        samples, _ = plant(random, np.zeros(len(days), int), METERS, {meter: ramp}, RECALIBRATED)
        *first, limit = first_drift(ours, samples, limit)
        both = first, first_failed_month(customary, samples, DRIFT_ONSET_DAY if per_day else 0)
        for own, (day, named) in zip(found.values(), both, strict=True):
            own.append((np.nan if day is None else day - DRIFT_ONSET_DAY, named == meter))
    for name, own in found.items():
        delays, is_right = np.array(own).T
        if per_day:
            delay = np.median(np.nan_to_num(delays, nan=np.inf))
            print(
                f"  {name}: found {share(delays > 0)}, with the right meter {share((delays > 0) * is_right)}, "
                f"median delay {delay:.0f} d"
            )
        else:
            print(f"  {name}: years with a false alarm {share(np.isfinite(delays))}")
    return limit


def share(outcomes):
    """Returns the share of true outcomes, with its 95 % interval by Wilson's rule."""
    low, high = binomtest(int(np.sum(outcomes)), len(outcomes)).proportion_ci(method="wilson")
    return f"{100 * np.mean(outcomes):.1f} % ({100 * low:.1f} to {100 * high:.1f})"


def global_test():
    random = np.random.default_rng(2048)
    for words, count, on_one_rig, fault in (
        ("sound months, all six on one rig", 2400, METERS, 0),
        ("months with one meter 2 % off, all six on one rig", 720, METERS, 0.02),
        ("sound months, only F2 and F3 on one rig", 480, ("F2", "F3"), 0),
    ):
        outcomes = months(random, count, on_one_rig, fault)
        print(f"{len(outcomes['streamavg'].has_failed)} {words}")
        for name, own in outcomes.items():
            named = f"meter named {share(own.is_named)}"
            covered = (
                f"F1 covered {share(own.is_covered)}, with u = {100 * own.relative_uncertainty.mean():.2f} %"
            )
            print(f"  {name}: test fails {share(own.has_failed)}, {named if fault else covered}", flush=True)


def drift_test(drifting_years=90, sound_years=60):
    random = np.random.default_rng(2049)
    print(f"{drifting_years} years in which one meter drifts by {DRIFT_PER_DAY:.2%} a day")
    limit = years(random, drifting_years, DRIFT_PER_DAY)
    print(f"{sound_years} sound years; the simulated limit of the drift test is {limit:.2f}", flush=True)
    years(random, sound_years, 0, limit)


if __name__ == "__main__":
    global_test()
    drift_test()
    print(f"processor time: {time.process_time():.0f} s")
