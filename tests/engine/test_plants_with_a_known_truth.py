"""A gas station and a cement kiln whose true flows are known, minute by minute, with the faults of real plants.

A row that is good must have the truth within its expanded uncertainty. A row that cannot must say that it is not good.
"""

import numpy as np
import pytest

from streamavg.core.samples import BAD, GOOD
from streamavg.core.times import MINUTE
from tests.support.plants import at, computed, model_of

START = at("2025-10-23T22:00")
# Six days of the plant's clock, of which the third has 25 hours.
DAYS = np.cumsum([0, 24, 24, 25, 24, 24, 24]) * 60
MINUTES = np.arange(DAYS[-1] + 1)
PLANT = '[plant]\ntimezone = "Europe/Berlin"\nunit_time = "1h"\n'

STATION = """
[tags.valve]
method = "step"
max_gap = "7d"

[tags.run_a]
method = "counter"
unit = "Nm3"
total = "Nm3"
max_rate = 3000
rollover = 100000
uncertainty = [{ name = "meter", percent = 1, k = 2 }]

[tags.run_b]
unit = "Nm3/h"
total = "Nm3"
active_when = "valve > 0.5"
valid_range = [-50, 3000]
max_gap = "5min"
frozen_after = "20min"
uncertainty = [{ name = "meter", percent = 1, k = 2 }]

[tags.gcv]
method = "step"
unit = "MJ/Nm3"
valid_range = [30, 50]
uncertainty = [{ name = "analyser", percent = 0.3, k = 2 }]

[variables.energy]
formula = "(run_a + run_b) * gcv"
unit = "MJ/h"
total = "MJ"
"""

KILN = """
[tags.delivered]
method = "ticket"
unit = "t"
total = "t"
uncertainty = [{ name = "scale", percent = 0.3, k = 2 }, { name = "display", absolute = 0.02, correlation = "random" }]

[tags.silo]
method = "level"
unit = "t"
total = "t"
valid_range = [1, 5000]
uncertainty = [{ name = "surface", absolute = 4, k = 2, correlation = "random" }]

[tags.tyres]
method = "amount"
interval = "1d"
unit = "t"
total = "t"
uncertainty = [{ name = "belt", percent = 1, k = 2 }]

[tags.ncv]
method = "step"
unit = "GJ/t"
max_gap = "26h"
uncertainty = [{ name = "laboratory", percent = 1, k = 2, correlation = "random" }]

[variables.coal]
formula = "delivered - silo"
unit = "t/h"
total = "t"

[variables.heat]
formula = "coal * ncv"
unit = "GJ/h"
total = "GJ"
"""


def during(day, hour, hours):
    first = DAYS[day] + round(60 * hour)
    return (first <= MINUTES) & (first + round(60 * hours) > MINUTES)


def logged(values, where=True, bad=False):
    quality = np.where(np.broadcast_to(bad, MINUTES.shape), BAD, GOOD)
    minutes = MINUTES[np.broadcast_to(where, MINUTES.shape)].tolist()
    return [(START + minute * MINUTE, values[minute], quality[minute]) for minute in minutes]


def accumulated(per_hour):
    return np.append(0, np.cumsum(per_hour[:-1])) / 60


def wandering(rng, level, swing):
    return level + swing * np.sin(MINUTES / rng.uniform(150, 400) + rng.uniform(0, 6))


def doubtful_days(model, tags, truths):
    """Checks each good day against the truth, and returns the other days of each quantity."""
    rows = computed(model, tags, "day", START, START + int(DAYS[-1]) * MINUTE)
    doubtful = {name: [] for name in truths}
    for name, truth in truths.items():
        for day, row in enumerate(row for row in rows if row["variable"] == name):
            if row["quality"] == "good":
                true_total = truth[DAYS[day + 1]] - truth[DAYS[day]]
                assert abs(row["total"] - true_total) <= row["total_expanded_uncertainty"] + 1e-9, (name, day)
            else:
                doubtful[name].append(day)
    return doubtful


def gas_station(seed):
    rng = np.random.default_rng(seed)
    is_open = ~(during(1, 3.3, 9) | during(4, 20, 8.2))
    flow_a, flow_b = wandering(rng, 1800, 700) * ~during(2, 1.2, 7), wandering(rng, 1200, 600) * is_open
    gcv = wandering(rng, 40, 0.5)
    # The volume corrector refreshes its register every quarter of an hour.
    register = (60_000 + 1.003 * accumulated(flow_a))[MINUTES // 15 * 15]
    register[during(4, 9.1, 200)] -= register[DAYS[4] + 546] - 500
    register[during(5, 2, 5)] = register[DAYS[5] + 120]
    register = np.round(register % 100_000)
    register[during(0, 7.1, 0.1)] = 0
    register[during(1, 5.05, 0.02)] += 400
    meter_b = 0.996 * flow_b + rng.normal(0, 2, len(MINUTES))
    meter_b[during(3, 4, 10)] = meter_b[DAYS[3] + 240]
    meter_b[during(5, 12, 3)] = -750
    tags = {
        "valve": logged(is_open * 1.0, np.diff(is_open, prepend=False)),
        "run_a": logged(register, ~during(3, 10, 0.7), bad=during(2, 14, 0.3)),
        "run_b": logged(meter_b, ~during(0, 15, 0.15)),
        "gcv": logged(1.001 * gcv * ~during(2, 20, 0.1), MINUTES % 4 == 0),
    }
    flows = {"run_a": flow_a, "run_b": flow_b, "energy": (flow_a + flow_b) * gcv}
    return tags, {name: accumulated(flow) for name, flow in flows.items()}


@pytest.mark.parametrize("seed", range(3))
def test_a_gas_station(tmp_path, seed):
    # On day 3 a gap hides how long the register had stood. It is reset on day 4, and hangs on day 5.
    # The other meter freezes on day 3 and dies on day 5.
    doubtful = doubtful_days(model_of(tmp_path, PLANT + STATION), *gas_station(seed))
    assert doubtful == {"run_a": [3, 4, 5], "run_b": [3, 5], "energy": [3, 4, 5]}


@pytest.mark.parametrize("seed", range(3))
def test_a_cement_kiln(tmp_path, seed):
    rng = np.random.default_rng(seed)
    is_burning = ~during(1, 10, 20)
    coal, tyres = wandering(rng, 12, 3) * is_burning, wandering(rng, 2, 1) * is_burning
    day_of = np.searchsorted(DAYS, MINUTES, side="right") - 1
    ncv = rng.uniform(25, 29, len(DAYS))[day_of]
    # Lorries come in pairs on working days. A pair has one time stamp, and one ticket of day 4 is unreadable.
    arrivals = np.repeat([DAYS[day] + minute for day in (0, 3, 4, 5) for minute in range(425, 1000, 75)], 2)
    weights = rng.uniform(22, 27, len(arrivals))
    tickets = [
        (START + int(minute) * MINUTE, round(1.001 * weight, 2), BAD * (minute == DAYS[4] + 500))
        for minute, weight in zip(arrivals, weights, strict=True)
    ]
    delivered = np.cumsum(np.bincount(arrivals, weights, len(MINUTES)))
    stock = 900 + delivered - accumulated(coal)
    # The silo's gauge loses its echo for half an hour on day 0, and is dead across the end of day 2.
    gauge = (stock + rng.uniform(-2, 2, len(MINUTES))) * ~(during(0, 3, 0.5) | during(2, 22, 6))
    is_midnight = np.isin(MINUTES, DAYS[:-1])
    daily_tyres = np.append(np.diff(accumulated(tyres)[DAYS]), 0)[day_of]
    tags = {
        "delivered": tickets,
        "silo": logged(gauge, MINUTES % 10 == 0),
        "tyres": logged(0.996 * daily_tyres, is_midnight & (day_of != 3)),
        "ncv": logged(1.004 * ncv, is_midnight & (day_of != 5)),
    }
    truths = {"delivered": delivered, "coal": accumulated(coal), "tyres": accumulated(tyres)}
    doubtful = doubtful_days(
        model_of(tmp_path, PLANT + KILN), tags, truths | {"heat": accumulated(coal * ncv)}
    )
    assert doubtful == {"delivered": [4], "coal": [2, 3, 4], "tyres": [3], "heat": [2, 3, 4, 5]}
