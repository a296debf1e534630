"""The example against GTC: one uncertain number for each elementary error, and formulas written out here."""

import asyncio
import csv
import runpy
import shutil
import statistics
import tomllib
from functools import cache
from pathlib import Path

from GTC import sqrt, uncertainty, ureal, value
from pytest import approx

from streamavg.core.times import HOUR
from streamavg.model.loader import load_model
from streamavg.reporting.page import report_page
from streamavg.reporting.report import make_report
from tests.support.plants import at

EXAMPLE = Path(__file__).parents[2] / "examples" / "refinery"
MODEL = tomllib.loads((EXAMPLE / "model.toml").read_text())
HOURS = range(72)


@cache
def error(*name):
    return ureal(0, 1)


def with_errors(name, x, effects, index=None):
    for effect in effects:
        size = effect["absolute"] if "absolute" in effect else effect["percent"] / 100 * value(x)
        size /= 3**0.5 if "distribution" in effect else effect.get("k", 1)
        key = effect.get("shared") or (name, effect["name"], index if "correlation" in effect else None)
        x = x + size * error(key)
    return x


def by_gtc(folder):
    """The amount and the fossil tonnes of each stream."""
    columns = {}
    for path in folder.glob("*.csv"):
        columns |= {
            name: cells for name, *cells in zip(*csv.reader(path.read_text().splitlines()), strict=True)
        }

    def x(name, index):
        tag = MODEL["tags"].get(name) or MODEL["templates"]["furnace"]["tags"][name.partition("_")[2]]
        effects = MODEL["instruments"][tag["instrument"]]["uncertainty"]
        if not columns[name][index]:
            return None
        reading = float(columns[name][index])
        return reading + sum(with_errors(name, reading, [effect], index) - reading for effect in effects)

    def k(name):
        return with_errors(name, MODEL["constants"][name]["value"], MODEL["constants"][name]["uncertainty"])

    def either(first, second):
        return second if first is None else first

    def hourly(name, hour):
        points = [point for i in range(10) if (point := x(name, 10 * hour + i)) is not None]
        return sum(points) / len(points) if len(points) >= 8 else None

    def header(first, h):
        furnaces = [f"f{n:02}" for n in range(first, first + 12)]
        return sum(
            x(f"{f}_flow", h) * sqrt(x(f"{f}_pressure", h) / 4 * 308.15 / (x(f"{f}_temperature", h) + 273.15))
            for f in furnaces
        )

    def analysed(gas, h):
        return x(f"{gas}_ncv", h // 24) * x(f"{gas}_factor", h // 24) / 1000

    def carbon(name, h):
        return x(name, h // 24) / 100 * 3.664

    valid = [value(c) for h in HOURS if (c := hourly("fcc_co2", h)) is not None]
    substitute = (statistics.mean(valid) + 2 * statistics.stdev(valid)) * (
        1 + 0.007 * error(("fcc_co2", "calibration", None))
    )
    rise = [
        float(b) - float(a)
        for a, b in zip(columns["diesel_counter"], columns["diesel_counter"][1:], strict=False)
    ]
    streams = {
        "north_gas": lambda h: (header(1, h), analysed("north", h)),
        "south_gas": lambda h: (header(13, h), analysed("south", h)),
        "boiler_gas": lambda h: (
            either(x("boiler_meter", h), x("boiler_check_meter", h)),
            analysed("gas", h) / 1000,
        ),
        "turbine_gas": lambda h: (x("turbine_meter", h), analysed("gas", h) / 1000),
        "fuel_oil": lambda h: (x("oil_delivered", h) - x("oil_tank", h + 1) + x("oil_tank", h), 3.12696),
        "diesel": lambda h: (rise[h] * (1 + 0.02 * error("diesel")) * k("diesel_density"), 3.1863),
        "biogas": lambda h: (
            x("biogas_meter", h),
            0.0504 * k("biogas_factor") * (1 - k("biogas_share") / 100),
        ),
        "flare": lambda h: (
            either(x("flare_meter", h), k("flare_high")),
            k("flare_factor") * k("flare_efficiency") / 1e5,
        ),
        "reformer_feed": lambda h: (x("reformer_feed", h), carbon("feed_carbon", h)),
        "co2_sold": lambda h: (x("co2_sold", h), -1),
        "green_coke": lambda h: (x("green_coke", h), carbon("green_carbon", h)),
        "calcined_coke": lambda h: (
            x("calcined_coke", h) + x("coke_silo", h + 1) - x("coke_silo", h),
            -carbon("calcined_carbon", h),
        ),
        "cracker": lambda h: (
            either(hourly("fcc_flow", h), x("fcc_air", h) * k("flue_per_air")),
            either(hourly("fcc_co2", h), substitute) / 1e6,
        ),
        "sulphur_plant": lambda h: (x("acid_gas", h) * x("acid_gas_co2", h) / 100, 1),
    }
    terms = {name: [one(h) for h in HOURS] for name, one in streams.items()}
    return {name: (sum(a for a, _ in own), sum(a * f for a, f in own)) for name, own in terms.items()}


def test_the_example_agrees_with_gtc(tmp_path):
    runpy.run_path(EXAMPLE / "generate.py")["write"](tmp_path, days=3)
    shutil.copytree(EXAMPLE / "furnaces", tmp_path / "furnaces")
    model, start = load_model(shutil.copy(EXAMPLE / "model.toml", tmp_path)), at("2025-01-01T00:00")
    report = asyncio.run(make_report(model, start, start + len(HOURS) * HOUR, from_sources=True))
    expected = by_gtc(tmp_path)

    def figures(number):
        return approx((value(number), 200 * uncertainty(number) / abs(value(number))), rel=1e-9)

    assert len(model.tags) == 100 and report["complete"] and len(report["gaps"]) == 5
    for shown, (name, (amount, tonnes)) in zip(report["streams"], expected.items(), strict=True):
        assert (shown["amount"], shown["amount_uncertainty_percent"]) == figures(amount), name
        assert (shown["emissions"], shown["emissions_uncertainty_percent"]) == figures(tonnes), name
    assert (report["total"], report["expanded_uncertainty_percent"]) == figures(
        sum(t for _, t in expected.values())
    )
    assert "green_coke does not meet tier 4" in report_page(report)
