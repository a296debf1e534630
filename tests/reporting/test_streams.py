"""Figures and verdicts. Expected values are worked by hand from Regulation 2018/2066."""

import math

import pytest
from pytest import approx

from streamavg.model.emissions.rules import BUILT_IN, read_rules
from streamavg.reporting.stream_classes import classes
from tests.reporting.plants import constant, factors, plant, reported, stream, tag

GAS = stream("gas", amount="flow", fuel="natural_gas", tier=4)


def own_rules(folder, old, new):
    (folder / "rules.toml").write_text(BUILT_IN.read_text("utf-8").replace(old, new), "utf-8")
    return '[emissions]\nrules = "rules.toml"\n'


def test_natural_gas_by_default_factors(tmp_path):
    report = reported(plant(tmp_path, tag("flow", percent=1), GAS, flow=[400, 600]), 2)
    (gas,) = report["streams"]
    assert (gas["amount"], gas["energy_tj"], gas["emissions"]) == approx((1000, 48, 2692.8))
    assert (report["total"], report["total_rounded"], report["complete"]) == (approx(2692.8), 2693, True)
    assert report["expanded_uncertainty_percent"] == approx(1) and report["gaps"] == []
    assert [(f["value"], f["uncertainty_percent"], f["default"]) for f in gas["factors"]] == [
        (approx(48), None, True),
        (approx(56.1), None, True),
    ]
    assert len(report["no_stated_uncertainty"]) == 2 and report["fall_back"]["met"] is None


@pytest.mark.parametrize("fraction", [0.3, "share", "analysed"])
def test_biomass_is_a_memo_item(tmp_path, fraction):
    parts = (
        tag("flow"),
        tag("analysed", "%", None),
        constant("share", 30, "%"),
        GAS,
        f"biomass_fraction = {fraction!r}\n",
    )
    report = reported(plant(tmp_path, *parts, flow=[1000], analysed=[30]))
    assert (report["total"], report["total_rounded"], report["biomass"]) == approx((1884.96, 1885, 807.84))


def test_a_fraction_beyond_one_gives_a_gap_and_no_tonnes(tmp_path):
    parts = tag("flow"), tag("share", "-", None), GAS, 'biomass_fraction = "share"\n'
    report = reported(plant(tmp_path, *parts, flow=[1000], share=[30]))
    assert (report["total"], report["complete"]) == (None, False) and "not from 0 to 1" in report["gaps"][0][
        "reason"
    ]


@pytest.mark.parametrize(
    "keys",
    [
        {"ncv": "line.net_cv", "emission_factor": "line.emission_factor"},
        {
            "method": "mass_balance",
            "direction": "input",
            "density": "line.base_density",
            "carbon_content": "line.carbon_content",
        },
    ],
)
def test_factors_from_a_gas_analysis(tmp_path, keys):
    fractions = {
        "methane": 93.3212,
        "ethane": 2.5656,
        "propane": 1.5368,
        "nitrogen": 1.035,
        "carbon_dioxide": 1.5414,
    }
    gas = "[gases.line]\ncombustion_temperature = 25\nmetering_temperature = 0\n"
    gas += 'base_volume = "Nm3"\n[gases.line.composition]\n'
    gas += "".join(f'{name} = "{name}"\n' for name in fractions)
    parts = (
        tag("flow", "Nm3/h", "Nm3"),
        *(tag(name, "%", None) for name in fractions),
        gas,
        stream("gas", amount="flow", **keys),
    )
    report = reported(plant(tmp_path, *parts, flow=[1e7], **{name: [x] for name, x in fractions.items()}))
    assert (report["total"], report["total_rounded"]) == (approx(20593.27, abs=0.005), 20593)
    if "ncv" in keys:
        (shown,) = report["streams"]
        found = (*(factor["value"] for factor in shown["factors"]), shown["energy_tj"])
        assert found == approx((36.549136, 56.34406, 365.49136), rel=1e-7)


@pytest.mark.parametrize(
    ("unit", "total", "keys", "tonnes"),
    [
        ("MW", "MWh", {"fuel": "natural_gas"}, 3.6 * 56.1),
        ("m3/h", "m3", {"fuel": "gas_diesel_oil", "density": "density"}, 840 * 3.1863),
        ("Nm3/h", "Nm3", {"emission_factor": "per_volume", "oxidation_factor": 0.99}, 2 * 0.99),
        ("kg/s", "kg", {"fuel": "lignite"}, 3600 * 1.2019),
        ("t/h", "t", {"method": "mass_balance", "direction": "output", "fuel": "petroleum_coke"}, -3168.75),
    ],
)
def test_amounts_of_every_kind(tmp_path, unit, total, keys, tonnes):
    parts = tag("flow", unit, total), constant("density", 840, "kg/m3"), constant("per_volume", 2, "kg/Nm3")
    assert reported(plant(tmp_path, *parts, stream("one", amount="flow", **keys), flow=[1000]))[
        "total"
    ] == approx(tonnes)


def test_factors_are_weighted_by_what_they_multiply(tmp_path):
    parts = tag("flow"), tag("ncv", "GJ/t", None), tag("factor", "t/TJ", None)
    one = stream("one", amount="flow", ncv="ncv", emission_factor="factor")
    (shown,) = reported(plant(tmp_path, *parts, one, flow=[100, 300], ncv=[40, 50], factor=[60, 50]), 2)[
        "streams"
    ]
    assert [factor["value"] for factor in factors(shown).values()] == approx(
        [19_000 / 400, (4 * 60 + 15 * 50) / 19]
    )


def test_mass_balance_with_a_stock(tmp_path):
    silo = '[tags.silo]\nmethod = "level"\nunit = "t"\ntotal = "t"\n'
    silo += 'uncertainty = [{ name = "dip", absolute = 3, correlation = "random" }]\n'
    parts = tag("feed", percent=1), tag("product"), silo, constant("a", 0.75), constant("b", 85, "%")
    made = stream("made", method="mass_balance", direction="output", amount="product", carbon_content="b")
    fed = stream("fed", method="mass_balance", direction="input", amount="feed", carbon_content="a")
    kept = stream("kept", method="mass_balance", direction="stock", amount="silo", carbon_content="a")
    values = {"feed": [500, 500], "product": [100, 300], "silo": [50, 250, 150]}
    assert reported(plant(tmp_path, *parts, made, fed, **values), 2)["total"] == approx(1502.24)
    apart = reported(plant(tmp_path, *parts, made, fed, kept, **values), 2)
    within = reported(plant(tmp_path, *parts, made, fed, 'stock = "silo"\n', **values), 2)
    assert apart["total"] == within["total"] == approx(1502.24 - 100 * 0.75 * 3.664)
    # Only the first and the last reading count.
    assert within["streams"][1]["amount_uncertainty_percent"] == approx(
        200 * math.sqrt(5**2 + 2 * 3**2) / 900
    )


@pytest.mark.parametrize(("percent", "tier"), [(1.5, 4), (1.51, 3), (7.5, 1), (7.6, None), (None, None)])
def test_tiers(tmp_path, percent, tier):
    (shown,) = reported(plant(tmp_path, tag("flow", percent=percent), GAS, flow=[0.7, 13.1]), 2)["streams"]
    assert (shown["amount_uncertainty_percent"], shown["tier_achieved"]) == (approx(percent), tier)
    assert shown["tier_met"] is (tier == 4)


def test_a_meter_without_uncertainty_does_not_flatter_the_tier(tmp_path):
    both = '[variables.flow]\nformula = "a + b"\nunit = "t/h"\ntotal = "t"\n'
    (shown,) = reported(plant(tmp_path, tag("a", percent=5), tag("b"), both, GAS, a=[1], b=[9]))["streams"]
    assert (shown["tier_achieved"], shown["tier_remark"]) == (None, "no uncertainty is stated for b")


def test_a_default_that_two_streams_share_is_one_error(tmp_path):
    parts = (
        tag("flow", percent=2),
        tag("other", percent=2),
        GAS,
        stream("more", amount="other", fuel="natural_gas"),
    )
    before = plant(tmp_path, *parts).fingerprint
    rules = own_rules(tmp_path, "ncv = 48.0", "ncv = 48.0, ncv_percent = 3, emission_factor_percent = 0")
    model = plant(tmp_path, rules, *parts, flow=[1], other=[1])
    report = reported(model)
    assert (
        report["expanded_uncertainty_percent"] == approx(math.sqrt(3**2 + 1 + 1))
        and model.fingerprint != before
    )
    assert report["budget"]["most_helpful"] == {
        "name": "emissions.default.natural_gas.ncv.table",
        "percent_if_halved": approx(math.sqrt(1.5**2 + 1 + 1)),
    }


@pytest.mark.parametrize(("category", "met"), [("A", True), ("B", True), ("C", False)])
def test_the_fall_back_limit(tmp_path, category, met):
    parts = (
        f'[emissions]\ncategory = "{category}"\n',
        tag("co2", percent=5),
        stream("all", method="fall_back", emissions="co2"),
    )
    report = reported(plant(tmp_path, *parts, co2=[3]))
    assert (report["fall_back"]["applies"], report["fall_back"]["met"], report["category_estimated"]) == (
        True,
        met,
        False,
    )


def test_gases_are_rounded_one_by_one(tmp_path):
    streams = (
        stream("a", method="fall_back", emissions="co2"),
        stream("b", method="fall_back", emissions="n2o", gas="N2O"),
    )
    report = reported(plant(tmp_path, tag("co2"), tag("n2o"), *streams, co2=[100.4], n2o=[10.4 / 265]))
    assert (report["total"], report["total_rounded"]) == (approx(110.8), 110)
    assert (report["category"], report["category_estimated"], report["scaled_to_a_year"]) == ("C", True, True)


def test_categories_and_the_limits_of_classes():
    rules = read_rules()
    assert [rules.categories.of(tonnes) for tonnes in (50_000, 50_001, 500_000, 500_001)] == list("ABBC")
    assert [rules.classes.de_minimis.of(total) for total in (3e4, 2e5, 2e6)] == [1000, 4000, 20_000]
    assert [rules.classes.minor.of(total) for total in (3e4, 2e5, 2e6)] == [5000, 20_000, 100_000]


def test_classes_are_judged_jointly_and_strictly(tmp_path):
    yearly = {"a": 1500, "b": -2500, "c": 17_000, "d": 179_000}
    streams = [stream(name, method="fall_back", emissions="co2") for name in yearly]
    proposed = classes(plant(tmp_path, tag("co2"), *streams).emissions, yearly)
    assert [proposed[name].name for name in yearly] == ["de_minimis", "minor", "minor", "major"]
    chosen = classes(
        plant(
            tmp_path, tag("co2"), *(f'{one}class = "de_minimis"\n' for one in streams[:2]), *streams[2:]
        ).emissions,
        yearly,
    )
    assert [chosen[name].holds for name in yearly] == [False, False, None, None]


@pytest.mark.parametrize(("tonnes", "rounded"), [(2.5, 3), (3.5, 4), (2.499, 2)])
def test_half_a_tonne_is_rounded_up(tmp_path, tonnes, rounded):
    parts = tag("co2"), stream("vent", method="fall_back", emissions="co2")
    assert reported(plant(tmp_path, *parts, co2=[tonnes]))["total_rounded"] == rounded


@pytest.mark.parametrize(("percent", "tier"), [(1.5, 4), (1.5001, 3)])
def test_a_hair_over_a_limit_misses_the_tier(tmp_path, percent, tier):
    (gas,) = reported(plant(tmp_path, tag("flow", percent=percent), GAS, flow=[1000]))["streams"]
    assert gas["tier_achieved"] == tier
