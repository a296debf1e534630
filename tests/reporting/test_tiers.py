"""A tier is met only where the report can show it. Expected values are worked by hand from Regulation 2018/2066."""

import math

import pytest
from pytest import approx

from streamavg.core.times import HOUR, MINUTE
from streamavg.reporting.cautions import cautions
from streamavg.reporting.verdicts import tier_verdict
from streamavg.reporting.wording import findings
from streamavg.store.store import Store
from tests.reporting.plants import START, backfill, constant, factors, plant, reported, stream, tag

EITHER = '[variables.flow]\nalternatives = ["meter", "estimate"]\nunit = "t/h"\ntotal = "t"\n'


def gas(**keys):
    return stream("gas", **{"amount": "flow", "fuel": "natural_gas"} | keys)


def only_stream(model, hours=1):
    (shown,) = reported(model, hours)["streams"]
    return shown


def by_row(model, hours):
    """The verdict of the dashboard and the alarms."""
    backfill(model, hours)
    (one,) = model.emissions.streams
    with Store(model) as store:
        (row,) = store.rows([one.judged], "all", START, START + hours * HOUR)
    return tier_verdict(model, one, row)


@pytest.mark.parametrize(("meter", "achieved"), [([10, None, None], None), ([10, 10, 10], 2)])
def test_an_outage_earns_no_better_tier(tmp_path, meter, achieved):
    parts = tag("meter", percent=4), constant("estimate", 10, "t/h"), EITHER, gas(tier=2)
    model = plant(tmp_path, *parts, meter=meter)
    for verdict in (only_stream(model, 3), by_row(model, 3)):
        assert (verdict["tier_achieved"], verdict["tier_met"]) == (achieved, bool(achieved))
        assert verdict["tier_remark"] == (None if achieved else "no uncertainty is stated for estimate")
    assert reported(model, 3)["fall_back"]["met"] is not True


def test_a_substitute_with_an_uncertainty_counts_with_it(tmp_path):
    parts = tag("meter", percent=4), constant("estimate", 10, "t/h", 9), EITHER, gas(tier=1)
    shown = only_stream(plant(tmp_path, *parts, meter=[10, None, None]), 3)
    assert (shown["tier_uncertainty_percent"], shown["tier_met"]) == (approx(math.hypot(4, 18) / 3), True)


def test_a_number_in_a_formula_earns_no_better_tier(tmp_path):
    either = '[variables.flow]\nformula = "if(meter > 0 [t/h], meter, 10 [t/h])"\nunit = "t/h"\ntotal = "t"\n'
    shown = only_stream(plant(tmp_path, tag("meter", percent=4), either, gas(tier=4), meter=[10, 0, 0]), 3)
    assert (shown["tier_met"], shown["tier_remark"]) == (
        False,
        "no uncertainty is stated for 2 h of the amount",
    )


@pytest.mark.parametrize(("percent", "met"), [(None, False), (0, True)])
def test_a_density_needs_an_uncertainty(tmp_path, percent, met):
    parts = tag("flow", "m3/h", "m3", 1), constant("rho", 840, "kg/m3", percent), gas(tier=4, density="rho")
    assert only_stream(plant(tmp_path, *parts, flow=[1]))["tier_met"] is met


def test_an_analyser_outage_earns_no_better_tier(tmp_path):
    hourly = 'sample_interval = "1h"\n'
    noisy = 'uncertainty = [{ percent = 6, k = 2, correlation = "random" }]'
    parts = tag("flue", "Nm3/h", "Nm3", 0, hourly), tag("co2", "g/Nm3", None, more=hourly + noisy)
    stack = stream("stack", method="measurement", concentration="co2", flow="flue", tier=4)
    shown = only_stream(plant(tmp_path, *parts, stack, flue=[1e6] * 6, co2=[200, 200, *[None] * 4]), 6)
    percents = shown["emissions_uncertainty_percent"], shown["tier_uncertainty_percent"]
    assert percents == approx((6 * math.sqrt(2) / 6, 6 / math.sqrt(2)))
    assert (shown["tier_achieved"], shown["tier_met"]) == (3, False)


@pytest.mark.parametrize(("tier", "met"), [(2, True), (3, False)])
def test_a_tier_must_hold_whatever_the_filled_time_had(tmp_path, tier, met):
    flow = [10] * 29 + [None] + [10] * 10
    model = plant(tmp_path, tag("flow", percent=1), gas(tier=tier), step=6 * MINUTE, flow=flow)
    report = reported(model, 4)
    (shown,) = report["streams"]
    assert (shown["tier_filled_percent"], shown["tier_achieved"], shown["tier_met"]) == (approx(2.5), 2, met)
    assert report["filled_by_mean"] == approx(2.6928) and "2.69 t of gas" in report["warnings"][0]
    assert by_row(model, 4)["tier_met"] is (met or None)


def test_an_incomplete_amount_confirms_no_tier(tmp_path):
    shown = only_stream(plant(tmp_path, tag("flow", percent=1), gas(tier=4), flow=[10, None]), 2)
    assert (shown["tier_achieved"], shown["tier_met"]) == (4, None)


@pytest.mark.parametrize(
    ("heading", "keys", "required", "remark"),
    [
        ('category = "C"', {"tier": 1}, 4, "no `derogation` is stated for tier 1"),
        ('category = "B"', {}, 4, None),
        ('category = "A"', {"tier": 1}, 2, "category A asks for tier 2"),
        ('category = "A"', {"tier": 1, "fuel": "lignite"}, 1, None),
        ('category = "A"\nlow_emissions = true', {"tier": 1}, 1, None),
        ('category = "C"', {"tier": 3, "derogation": "x"}, 3, "by derogation$"),
        ('category = "C"', {"tier": 2, "derogation": "x"}, 2, "needs an improvement plan"),
        ('category = "B"', {"tier": 2, "derogation": "x"}, 2, "by derogation$"),
        ('category = "C"', {"tier": 1, "derogation": "x", "class": "minor"}, 1, "by derogation$"),
        ('category = "C"', {"class": "de_minimis"}, None, None),
        ("", {"tier": 1}, 1, "category C, which is estimated, asks for tier 4"),
    ],
)
def test_the_category_sets_the_tier(tmp_path, heading, keys, required, remark):
    model = plant(tmp_path, f"[emissions]\n{heading}\n", tag("flow", percent=7), gas(**keys), flow=[40])
    shown = only_stream(model)
    assert (shown["tier_required"], shown["tier_met"]) == (required, required and required == 1)
    assert (
        remark in f"{shown['tier_requirement_remark']}$" if remark else not shown["tier_requirement_remark"]
    )


@pytest.mark.parametrize(
    ("category", "more", "percent", "verdict"),
    [
        ("B", 'factor_tiers = { ncv = "2b" }', 1, ("2b", 3, False)),
        ("A", 'factor_tiers = { ncv = "2b" }', 1, ("2b", 2, True)),
        ("B", 'factor_tiers = { ncv = "2b" }\ntype = "commercial_standard_fuel"', 1, ("2b", 2, True)),
        ("B", 'factor_tiers = { ncv = "2b" }\nderogation = "x"', 1, ("2b", 2, True)),
        ("B", "factor_tiers = { ncv = 3 }", None, ("3", 3, None)),
        ("B", "", 1, (None, 3, None)),
    ],
)
def test_the_tiers_of_factors(tmp_path, category, more, percent, verdict):
    parts = (
        f'[emissions]\ncategory = "{category}"\n',
        tag("flow", percent=1),
        constant("q", 48, "GJ/t", percent),
    )
    found = factors(only_stream(plant(tmp_path, *parts, gas(ncv="q"), more, flow=[1])))
    assert tuple(found["ncv"][key] for key in ("tier", "tier_required", "tier_met")) == verdict
    default = found["emission_factor"]
    assert (default["tier"], default["tier_met"]) == ("1", None if "derogation" in more else False)


def test_what_one_instrument_would_take(tmp_path):
    both = '[variables.flow]\nformula = "a + b"\nunit = "t/h"\ntotal = "t"\n'
    parts = tag("a", percent=4), tag("b", percent=1.8), both, gas(tier=4)
    report = reported(plant(tmp_path, *parts, a=[5], b=[5]))
    # 1.2² + 0.9² = 1.5², so the 2 % from `a` must become 1.2 %.
    (measure,) = report["streams"][0]["improvements"]
    assert (measure["name"], measure["factor"]) == ("a", approx(0.6))
    assert "lower the uncertainty of a by 40\u00a0%" in findings(report)[0]
    hopeless = reported(plant(tmp_path, parts[0], tag("b", percent=4), *parts[2:], a=[5], b=[5]))
    assert hopeless["streams"][0]["improvements"] == [] and "No single instrument" in findings(hopeless)[0]


def test_the_calibration_interval_that_it_names_meets_the_tier(tmp_path):
    def judged(days):
        dates = ", ".join(f"2025-03-{day:02}" for day in range(1, 13, days))
        effects = (
            '{ name = "span", percent = 0.9, k = 2 }, { name = "drift", percent = 5.9, k = 2, per = "10d" }'
        )
        meter = tag("flow", more=f"calibrations = [{dates}]\nuncertainty = [{effects}]")
        return only_stream(plant(tmp_path, meter, gas(tier=4), flow=[10] * 288), 288)

    # The drift may bring 1.2 %. Its mean is half of 0.59 % a day times the interval.
    measure = judged(12)["improvements"][-1]
    assert (measure["kind"], measure["days"], measure["percent"]) == (
        "calibration",
        4,
        approx(math.hypot(0.9, 1.18)),
    )
    assert (judged(4)["tier_met"], judged(6)["tier_met"]) == (True, False)


@pytest.mark.parametrize(("tonnes", "warnings"), [(24_999, 0), (25_000, 1), (50_000, 1), (50_001, 2)])
def test_a_year_beyond_its_category_draws_a_warning(tmp_path, tonnes, warnings):
    heading = '[emissions]\ncategory = "A"\nlow_emissions = true\n'
    model = plant(tmp_path, heading, tag("co2"), stream("all", method="fall_back", emissions="co2"), co2=[1])
    report = reported(model) | {"scaled_to_a_year": False, "yearly_before_transfers": tonnes}
    assert len(list(cautions(model.emissions, report))) == warnings
