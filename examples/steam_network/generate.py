"""Writes half a year of invented hourly readings for model.toml. The boiler's steam meter drifts from 1 March on."""

from pathlib import Path

import numpy as np

START = np.datetime64("2026-01-01T00:00")
DRIFT_BEGINS_ON_DAY, DRIFT_PER_DAY = 59, 0.0003


def write(folder, days=181):
    """Writes readings.csv into the folder."""
    random = np.random.default_rng(3)
    # One reading past the end closes the last step of the tank's level.
    hours = np.arange(24 * days + 1)

    def around(mean, spread):
        return mean * (1 + 0.1 * np.cos(2 * np.pi * hours / 8760)) + random.normal(0, spread, len(hours))

    true = {"reactor": around(20, 1), "dryer": around(32, 2), "evaporator": around(25, 1.5)}
    true["letdown"] = true["dryer"] + true["evaporator"]
    true["steam"] = true["letdown"] + true["reactor"]
    true["feedwater"] = true["steam"] + 1.5
    true["condensate"] = 0.8 * true["steam"]
    level = 120 + 15 * np.sin(2 * np.pi * hours / 100)
    true["makeup"] = true["feedwater"] - true["condensate"] + np.diff(level, append=level[-1])

    def wander():
        kept, errors = np.exp(-1 / 72), [random.normal()]
        for step in random.normal(0, np.sqrt(1 - kept**2), len(hours) - 1):
            errors.append(kept * errors[-1] + step)
        return np.array(errors)

    rig, columns = random.normal(0, 0.004), {}
    for name, flow in true.items():
        error = rig + random.normal(0, 0.004) + 0.001 * wander() + random.normal(0, 0.005, len(hours))
        columns[name] = flow * (1 + error)
    columns["steam"] *= 1 + DRIFT_PER_DAY * np.maximum(hours / 24 - DRIFT_BEGINS_ON_DAY, 0)
    columns["tank"] = level + random.normal(0, 0.5, len(hours))
    lines = [",".join(["time", *columns])]
    for hour, readings in zip(hours, np.column_stack(list(columns.values())), strict=True):
        lines.append(",".join([f"{START + np.timedelta64(hour, 'h')}Z", *(f"{one:.3f}" for one in readings)]))
    Path(folder, "readings.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    write(Path(__file__).parent)
