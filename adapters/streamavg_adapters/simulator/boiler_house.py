"""The boiler house's instruments, as pure functions of time: any range can be read, and reads the same twice.

A gas burner heats the water of a district heating loop. The load follows the day and the weather. Every
eight hours the burner stops for 75 minutes, and every eleven the return thermometer fails for 50.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamavg.core.arrays import Bools, Floats, Ints
from streamavg.core.samples import BAD, GOOD, Samples
from streamavg.core.times import DAY, HOUR, MINUTE, SECOND

FULL_LOAD_MW = 12.0
EFFICIENCY = 0.92
WATER_HEAT_CAPACITY = 4.19  # kJ/(kg K)


def burning(times: Ints) -> Bools:
    return (times - 2 * HOUR) % (8 * HOUR) >= 75 * MINUTE


def _thermometer_works(times: Ints) -> Bools:
    return times % (11 * HOUR) >= 50 * MINUTE


def _wave(times: Ints, period: int) -> Floats:
    return np.sin(2 * np.pi * (times % period / period))


def _fuel_power(times: Ints) -> Floats:
    """Returns the power of the burner in MW."""
    load = 0.62 + 0.18 * _wave(times, DAY) + 0.08 * _wave(times, 67 * HOUR) + 0.02 * _wave(times, 23 * MINUTE)
    return FULL_LOAD_MW * load * burning(times)


def _calorific_value(times: Ints) -> Floats:
    return 36.4 + 0.35 * _wave(times, 31 * HOUR)


def _gas_flow(times: Ints) -> Floats:
    return 3600 * _fuel_power(times) / _calorific_value(times)


def _water_flow(times: Ints) -> Floats:
    return 165 + 25 * _wave(times, DAY)


def _return_temperature(times: Ints) -> Floats:
    return 48 + 2 * _wave(times, 19 * HOUR)


def _supply_temperature(times: Ints) -> Floats:
    rise = 3600 * EFFICIENCY * _fuel_power(times) / (_water_flow(times) * WATER_HEAT_CAPACITY)
    return _return_temperature(times) + rise


def _noise(times: Ints, seed: int) -> Floats:
    """Returns rectangular noise with standard deviation 1, from a hash of the time (the finaliser of
    SplitMix64).
    """
    bits = times.astype(np.uint64) + np.uint64(seed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray((bits / 2.0**64 - 0.5) * np.sqrt(12))


@dataclass(frozen=True)
class Instrument:
    """A simulated instrument: the true value, its noise, how often it is logged, and when it works."""

    description: str
    # None for an on/off signal.
    unit: str | None
    truth: Callable[[Ints], Floats | Bools]
    relative_noise: float = 0.0
    interval: int = 15 * SECOND
    works: Callable[[Ints], Bools] | None = None

    def readings(self, times: Ints) -> Samples:
        noise = self.relative_noise * _noise(times, int.from_bytes(self.description.encode()[:7]))
        values = np.round(self.truth(times) * (1 + noise), 3)
        works = self.works(times) if self.works else np.ones(len(times), bool)
        return Samples.of(times, np.where(works, values, np.nan), np.where(works, GOOD, BAD))


INSTRUMENTS = {
    "XS100": Instrument("Burner on", None, burning, interval=MINUTE),
    "FT101": Instrument("Gas flow", "Nm3/h", _gas_flow, 0.004),
    "QT102": Instrument("Net calorific value", "MJ/Nm3", _calorific_value, 0.0005, 10 * MINUTE),
    "FT201": Instrument("Water flow", "t/h", _water_flow, 0.003, 30 * SECOND),
    "TT202": Instrument("Supply temperature", "°C", _supply_temperature, 0.0005, 30 * SECOND),
    "TT203": Instrument(
        "Return temperature", "°C", _return_temperature, 0.001, 30 * SECOND, _thermometer_works
    ),
}
