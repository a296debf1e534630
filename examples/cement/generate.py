"""Writes a year of invented exports for model.toml: kiln.csv, weighbridge.csv and monthly.csv."""

from pathlib import Path

import numpy as np

HOURS = np.arange("2025-01-01T00", "2026-01-01T00", dtype="datetime64[h]")
# The survey at the start of the next year closes the stock.
MONTHS = np.arange("2025-01", "2026-02", dtype="datetime64[M]").astype("datetime64[h]")
KILN_STOP = ("2025-02-03", "2025-02-24")
DAMAGED_LOAD_CELL = ("2025-06-10", "2025-07-01")
FEEDER_OUTAGE = ("2025-09-14T05", "2025-09-15T11")
# Each material has its mean use in t/h while the kiln runs, and the size of one load in t.
LOADS = {
    "coal_by_ship": (5.0, 3500),
    "coal_by_rail": (2.6, 900),
    "tyres": (0.9, 22),
    "bypass_dust": (1.1, 27),
    "gas_oil": (0.03, 25),
}


def during(stretch):
    """Tells which hours lie in a stretch."""
    start, end = (np.datetime64(time) for time in stretch)
    return (start <= HOURS) & (end > HOURS)


def write_table(path, times, columns):
    """Writes one column for each tag. A value that is NaN leaves its cell empty."""
    lines = [",".join(["time", *columns])]
    for time, *values in zip(times, *columns.values(), strict=True):
        lines.append(",".join([f"{time}:00:00Z", *("" if np.isnan(x) else f"{x:.3f}" for x in values)]))
    path.write_text("\n".join(lines) + "\n")


def write(folder):
    """Writes the three exports into the folder."""
    noise = np.random.default_rng(1)

    def around(mean, spread, count):
        return mean * (1 + spread * noise.standard_normal(count))

    load = around(1, 0.03, len(HOURS)) * ~during(KILN_STOP)
    kiln = {
        "clinker": 115 * load / np.where(during(DAMAGED_LOAD_CELL), 1.03, 1),
        "raw_meal": around(178, 0.01, len(HOURS)) * load,
        "waste_feeder": np.where(during(FEEDER_OUTAGE), np.nan, around(8.5, 0.05, len(HOURS)) * load),
    }
    write_table(folder / "kiln.csv", HOURS, kiln)

    tickets, coal_stock = [], np.full(len(MONTHS), 12_000.0)
    for name, (rate, size) in LOADS.items():
        used = np.cumsum(rate * load)
        times = HOURS[1:][np.diff(used // size) > 0]
        weights = around(size, 0.02, len(times)).round(2)
        tickets += [f"{time}:20:00Z,{name},{weight}" for time, weight in zip(times, weights, strict=True)]
        if name.startswith("coal"):
            coal_stock += [
                weights[times < month].sum() - rate * load[month > HOURS].sum() for month in MONTHS
            ]
    (folder / "weighbridge.csv").write_text("\n".join(["time,tag,value", *sorted(tickets), ""]))

    analyses = {
        "cao": (65.4, 0.004),
        "mgo": (1.9, 0.05),
        "organic_carbon": (0.15, 0.08),
        "coal_ncv": (26.4, 0.012),
        "coal_factor": (94.9, 0.004),
        "waste_ncv": (19.5, 0.04),
        "waste_factor": (86.0, 0.02),
        "waste_biomass": (42.0, 0.06),
    }
    monthly = {name: around(mean, spread, len(MONTHS)) for name, (mean, spread) in analyses.items()}
    write_table(folder / "monthly.csv", MONTHS, monthly | {"coal_stock": coal_stock})


if __name__ == "__main__":
    write(Path(__file__).parent)
