"""A seeded plant of three meters in a row, with every kind of effect, and its dense covariance."""

import numpy as np

from streamavg.core.samples import BAD, GOOD
from streamavg.core.times import HOUR
from tests.networks.plants import FLOW, PLANT, START, network, tag

EFFECTS = """
    { name = "rig", percent = 0.4, shared = "rig" },
    { name = "calibration", percent = 0.4, correlation = "calibration" },
    { name = "wander", percent = 0.1, correlation = "3d" },
    { name = "noise", percent = 0.5, correlation = "random" }
"""
METERS = ("feed", "middle", "product")
BALANCES = 'pipe = "feed = middle"\ntank = "middle = product"'


def text_of(keys="", plant="", effects=EFFECTS):
    meters = "".join(tag(name, effects, f"{FLOW}\ncalibrations = [2026-01-07]") for name in METERS)
    return PLANT + plant + meters + network(BALANCES, keys)


def samples(hours, seed=0, gains=None, gaps=()):
    """`gains` has a factor, or one for each hour, for some meters. `gaps` has (meter, hour)."""
    random = np.random.default_rng(seed)
    flow = 100 + 10 * random.normal(size=hours)
    tags = {}
    for name in METERS:
        values = flow * (1 + 0.005 * random.normal(size=hours)) * (gains or {}).get(name, 1)
        tags[name] = [
            (START + hour * HOUR, value, BAD if (name, hour) in gaps else GOOD)
            for hour, value in enumerate(values.tolist())
        ]
    return tags


def dense_covariance(readings):
    """Returns the covariance of all hourly readings, which are given by (meter, hour), from the model's words."""
    meters, hours = readings.shape
    hour = np.arange(hours)
    own = 0.004**2 * np.equal.outer(hour >= 48, hour >= 48) + 0.005**2 * np.eye(hours)
    own += 0.001**2 * np.exp(-np.abs(np.subtract.outer(hour, hour)) / 72)
    return (0.004**2 + np.kron(np.eye(meters), own)) * np.outer(readings, readings)
