"""Writes a year of invented exports for model.toml: hourly.csv, laboratory.csv and stack.csv."""

from pathlib import Path

import numpy as np

START = np.datetime64("2025-01-01T00:00")
FURNACES = [f"f{number:02}" for number in range(1, 25)]
POINTS_AN_HOUR = 10
# Each outage has the tag, the hour of the year at which it begins, and its length in hours.
OUTAGES = [
    ("fcc_co2", 33.5, 5),
    ("fcc_co2", 50, 0.1),
    ("fcc_flow", 60, 2),
    ("boiler_meter", 28, 6),
    ("flare_meter", 55, 3),
    ("fcc_co2", 4400, 31),
    ("boiler_meter", 7000, 52),
]
TURNAROUND = (2400, 2900)


def write(folder, days=365):
    """Writes the three exports into the folder."""
    noise = np.random.default_rng(1)
    # One reading past the end closes the last step of each counter and level.
    hours = np.arange(24 * days + 1.0)

    def around(mean, spread, times=hours, season=0.0):
        winter = season * np.cos(2 * np.pi * times / 8760)
        return mean * (1 + winter + spread * noise.standard_normal(len(times)))

    def running(times):
        return 1.0 * ((times < TURNAROUND[0]) | (times >= TURNAROUND[1]))

    hourly = {"fcc_running": running(hours), "fcc_air": around(151_000, 0.01) * running(hours)}
    for index, name in enumerate(FURNACES):
        hourly[f"{name}_flow"] = around(0.5 + 0.15 * (index % 7), 0.04, season=0.06)
        hourly[f"{name}_pressure"] = around(4.0, 0.01)
        hourly[f"{name}_temperature"] = around(35, 0.04, season=-0.2)
    boiler, oil = around(7000, 0.05, season=0.35), around(0.9, 0.1, season=0.5)
    delivered = np.where(hours % 48 == 10, 48 * 0.9 * (1 + 0.5 * np.cos(2 * np.pi * hours / 8760)), 0)
    hourly |= {
        "boiler_meter": boiler,
        "boiler_check_meter": boiler * around(1.004, 0.003),
        "turbine_meter": around(5200, 0.03),
        "oil_delivered": delivered,
        "oil_tank": 600 + np.cumsum(delivered - oil) - (delivered - oil),
        "diesel_counter": 1200 + np.cumsum(around(0.02, 0.2)),
        "flare_meter": around(260, 0.2),
        "biogas_meter": around(0.4, 0.05),
        "reformer_feed": around(6.0, 0.02),
        "co2_sold": around(3.0, 0.05),
        "green_coke": around(30, 0.02),
        "calcined_coke": around(23.5, 0.02),
        "coke_silo": 900 + 300 * np.sin(hours / 200),
        "acid_gas": around(2.4, 0.03),
        "acid_gas_co2": around(18, 0.04),
    }
    _save(folder / "hourly.csv", hours, hourly)

    daily = hours[::24]
    analyses = {
        "north_ncv": 47.5, "north_factor": 56.9, "south_ncv": 50.1, "south_factor": 54.2, "gas_ncv": 36.6,
        "gas_factor": 56.3, "feed_carbon": 73.5, "green_carbon": 88.0, "calcined_carbon": 97.0,
    }  # fmt: skip
    _save(
        folder / "laboratory.csv",
        daily,
        {name: around(mean, 0.005, daily) for name, mean in analyses.items()},
    )

    points = np.arange(24 * days * POINTS_AN_HOUR) / POINTS_AN_HOUR
    load = running(points) * (1 + 0.03 * np.sin(points / 11))
    stack = {"fcc_co2": around(300, 0.01, points) * load, "fcc_flow": around(140_000, 0.02, points) * load}
    _save(folder / "stack.csv", points, stack)


def _save(path, hours, columns):
    """Writes one wide export, with empty cells during the outages."""
    for tag, first, length in OUTAGES:
        if tag in columns:
            columns[tag] = np.where((hours >= first) & (hours < first + length - 1e-6), np.nan, columns[tag])
    times = START + np.round(hours * 60).astype("timedelta64[m]")
    rows = zip(times, np.column_stack(list(columns.values())).tolist(), strict=True)
    lines = (f"{time}Z," + ",".join(f"{x:.7g}" if x == x else "" for x in row) for time, row in rows)
    path.write_text("\n".join([",".join(["time", *columns]), *lines, ""]))


if __name__ == "__main__":
    write(Path(__file__).parent)
