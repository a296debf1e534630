"""Lost data earn no better tier, and the advice on a missed tier holds when it is followed."""

import math

import pytest
from pytest import approx

from streamavg.core.times import HOUR, MINUTE
from streamavg.recompute.lock import lock
from streamavg.reporting.page import report_page
from streamavg.reporting.wording import findings
from streamavg.store.store import Store
from streamavg.store.upkeep.retention import prune, pruned_to
from tests.reporting.plants import START, backfill, constant, factors, plant, reported, stream, tag
from tests.reporting.test_doubts import correct
from tests.reporting.test_tiers import EITHER, by_row, gas, only_stream

HOURLY = 'sample_interval = "1h"\n'


@pytest.mark.parametrize("is_corrected", [False, True])
def test_a_substitute_with_an_uncertainty_earns_no_better_tier(tmp_path, is_corrected):
    correct(tmp_path, *[("meter", 1, 2, "value,10,,1")] * is_corrected)
    parts = tag("meter", percent=2), constant("estimate", 10, "t/h", 2), EITHER, gas(tier=4)
    model = plant(tmp_path, *parts, meter=[10, None])
    report = reported(model, 2)
    (shown,) = report["streams"]
    assert shown["amount_uncertainty_percent"] < 1.5
    assert (shown["tier_uncertainty_percent"], shown["tier_met"]) == (approx(2), False)
    assert "without substitutes" in findings(report)[0] and "amount, in the time without" in report_page(
        report
    )
    assert ("meter: readings replaced" in report_page(report)) is is_corrected
    assert by_row(model, 2)["tier_met"] is None


def test_the_rows_of_an_analyser_outage_confirm_no_tier(tmp_path):
    noisy = 'uncertainty = [{ percent = 6, k = 2, correlation = "random" }]'
    parts = tag("flue", "Nm3/h", "Nm3", 0, HOURLY), tag("co2", "g/Nm3", None, more=HOURLY + noisy)
    stack = stream("stack", method="measurement", concentration="co2", flow="flue", tier=4)
    model = plant(tmp_path, *parts, stack, flue=[1e6] * 6, co2=[200, 200, *[None] * 4])
    assert by_row(model, 6)["tier_met"] is None


@pytest.mark.parametrize(("last_seen", "error", "total"), [(0, 9, 10), (2, 7.2, 12), (8, 7.2, 18)])
def test_time_filled_with_a_low_mean_may_have_had_the_highest_flow(tmp_path, last_seen, error, total):
    flow = [10] * 10 + [last_seen] + [None] * 9
    report = reported(plant(tmp_path, tag("flow", percent=1), gas(tier=4), step=6 * MINUTE, flow=flow), 2)
    (shown,) = report["streams"]
    assert (shown["tier_filled_percent"], shown["tier_met"]) == (approx(100 * error / total), False)
    assert "filled with the mean" in report["warnings"][0]


@pytest.mark.parametrize(("lab", "met"), [([48, 48], True), ([48, 0], None)])
def test_a_number_in_place_of_an_analysis_confirms_no_tier(tmp_path, lab, met):
    ncv = '[variables.q]\nformula = "if(lab > 1 [GJ/t], lab, 48 [GJ/t])"\nunit = "GJ/t"\n'
    parts = tag("flow", percent=1), tag("lab", "GJ/t", None, 1), ncv, constant("f", 56, "t/TJ", 1)
    burnt = gas(ncv="q", emission_factor="f") + "factor_tiers = { ncv = 3 }"
    report = reported(
        plant(tmp_path, '[emissions]\ncategory = "B"\n', *parts, burnt, flow=[9, 9], lab=lab), 2
    )
    assert (factors(report["streams"][0])["ncv"]["tier_met"], report["fall_back"]["met"]) == (met, met)


@pytest.mark.parametrize(("estimate", "factor"), [(1, 0.375), (2.4, 0.375), (2.8, math.sqrt(9 - 2.8**2) / 4)])
def test_the_advice_on_an_instrument_holds_with_and_without_the_substitute(tmp_path, estimate, factor):
    def judged(percent):
        parts = tag("meter", percent=percent), constant("estimate", 10, "t/h", estimate), EITHER, gas(tier=4)
        return only_stream(plant(tmp_path, *parts, meter=[10, None]), 2)

    (measure,) = judged(4)["improvements"]
    assert (measure["name"], measure["factor"]) == ("meter", approx(factor))
    assert (judged(4 * factor)["tier_met"], judged(4.01 * factor)["tier_met"]) == (True, False)


def test_the_advice_on_calibration_holds_on_whichever_days(tmp_path):
    def judged(days, first):
        dates = ", ".join(f"2025-03-{day:02}" for day in range(first, 10, days))
        effect = '{ name = "drift", percent = 10, k = 2, per = "10d" }'
        meter = tag(
            "meter", more=f"calibrations = [2025-02-{28 + first - days}, {dates}]\nuncertainty = [{effect}]"
        )
        parts = meter, constant("estimate", 10, "t/h", 1), EITHER, gas(tier=4)
        return only_stream(plant(tmp_path, *parts, meter=[10] * 96 + [30] * 48 + [None] * 48), 192)

    # With 3 days, the drift of 1 % a day has a mean of 1.5 %, but it is more on the days of high flow.
    assert judged(9, 1)["improvements"][-1]["days"] == 2
    assert [judged(2, first)["tier_met"] for first in (1, 2)] == [True, True]
    assert judged(3, 1)["tier_met"] is False


def test_a_locked_range_gives_the_same_report_after_retention(tmp_path):
    correct(tmp_path, ("meter", 0, 2, "factor,,1.1,1"), ("meter", 3, 4, "value,12,,5"))
    parts = (
        tag("meter", percent=2), constant("estimate", 15, "t/h", 5), EITHER, gas(tier=4),
        tag("flue", "Nm3/h", "Nm3", 1, HOURLY), tag("co2", "g/Nm3", None, 2, HOURLY),
        stream("stack", method="measurement", concentration="co2", flow="flue"),
        tag("made", percent=1), '[emissions.products.made]\namount = "made"\n',
    )  # fmt: skip
    model = plant(
        tmp_path,
        *parts,
        meter=[10, 11, None, 9] * 6,
        flue=[1e5] * 24,
        co2=[190, None, 210] * 8,
        made=[5] * 24,
    )
    backfill(model, 24)
    with Store(model) as store:
        lock(store, START + 24 * HOUR, False)
    before = reported(model, 24, from_sources=False)
    with Store(model) as store:
        while prune(store, START + 24 * HOUR, 2**62):
            pass
        assert pruned_to(store) == START + 24 * HOUR
    assert before["gaps"] and before["corrections"] and not before["out_of_date"]
    assert reported(model, 24, from_sources=False) == before


@pytest.mark.parametrize(
    ("number", "b", "remark"),
    [
        ("10 [t/h]", 0, "1 h of the amount"),
        ("900 [kg/h]", 0, "1 h of the amount"),
        ("10 [t/h]", 1, None),
        ("0 [t/h]", 0, None),
    ],
)
def test_a_number_in_place_of_one_meter_of_two_earns_no_tier(tmp_path, number, b, remark):
    both = f'[variables.flow]\nformula = "a + if(b > 0.5 [t/h], b, {number})"\nunit = "t/h"\ntotal = "t"\n'
    parts = tag("a", percent=1), tag("b", percent=4), both, gas(tier=4)
    shown = only_stream(plant(tmp_path, *parts, a=[10, 10], b=[10, b]), 2)
    assert shown["tier_remark"] == (remark and f"no uncertainty is stated for {remark}")


def test_the_rows_allow_for_the_highest_flow_in_filled_time(tmp_path):
    # 2.5 % of the time is filled with 0, and may have had 4 times the mean flow.
    flow = [10] * 10 + [0] * 29 + [None]
    model = plant(tmp_path, tag("flow", percent=1), gas(tier=2), step=6 * MINUTE, flow=flow)
    assert (only_stream(model, 4)["tier_met"], by_row(model, 4)["tier_met"]) == (False, None)
