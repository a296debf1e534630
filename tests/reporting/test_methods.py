"""Process emissions, zero-rated carbon, transfers and other gases. Expected values are worked by hand."""

import re

import pytest
from pytest import approx

from streamavg.core.times import HOUR
from streamavg.errors import InputError
from streamavg.reporting.page import report_page
from streamavg.reporting.text import report_lines
from streamavg.reporting.wording import findings
from streamavg.reporting.workbook import report_workbook
from streamavg.store.store import Store
from tests.reporting.plants import START, backfill, constant, plant, reported, stream, tag
from tests.reporting.test_streams import own_rules

HOURLY = 'sample_interval = "1h"'
STACK = (
    tag("flue", "Nm3/h", "Nm3", 3, HOURLY) + tag("share", "g/Nm3", None, 0, HOURLY)
    + stream("stack", method="measurement", concentration="share", flow="flue")
)  # fmt: skip
LINE = (
    tag("flow", "Nm3/h", "Nm3") + tag("c1", "mol%", None) + tag("n2", "mol%", None)
    + '[gases.line]\ncomposition = { methane = "c1", nitrogen = "n2" }\nbase_volume = "Nm3"\n'
    + "combustion_temperature = 25\nmetering_temperature = 0\n"
)  # fmt: skip
ANALYSIS = {"flow": [1000], "c1": [98], "n2": [2]}
# 1000 Nm3 / (22.414 × 0.9977) × 0.98 × 12.011
CARBON = 0.52636


def shown_everywhere(report):
    """The text of the page and of the table. The workbook must be made without an error too."""
    assert report_workbook(report)
    return report_page(report), "\n".join(report_lines(report))


@pytest.mark.parametrize(
    ("keys", "more", "tonnes", "tier"),
    [
        ({"type": "kiln_output", "material": "clinker"}, "", 525, 1),
        (
            {"type": "kiln_input", "conversion_factor": 0.5},
            "composition = { CaCO3 = 0.9, MgCO3 = 0.05 }",
            211.05,
            2,
        ),
        ({"type": "glass", "material": "Na2CO3"}, "", 415, None),
        ({"type": "scrubbing", "material": "gypsum"}, "", 255.8, 1),
        ({"type": "kiln_dust", "material": "clinker"}, "", 525, 2),
        ({"type": "metal_input", "material": "eaf_carbon_electrodes"}, "", 3000, 1),
        ({"method": "mass_balance", "direction": "input", "material": "pig_iron"}, "", 40.9 * 3.664, 2),
    ],
)
def test_materials_have_their_own_factors_and_tiers(tmp_path, keys, more, tonnes, tier):
    one = stream("one", **{"method": "process", "amount": "flow"} | keys)
    report = reported(plant(tmp_path, tag("flow", percent=4), one, more, flow=[1000]))
    assert (report["total"], report["streams"][0]["tier_achieved"]) == (approx(tonnes), tier)


def test_a_tier_without_a_limit(tmp_path):
    dust = stream("dust", method="process", type="kiln_dust", amount="flow", material="clinker", tier=1)
    report = reported(plant(tmp_path, tag("flow", percent=30), dust, flow=[1]))
    assert [report["streams"][0][key] for key in ("tier_met", "tier_limit_percent")] == [True, None]


def test_the_stock_of_a_product_adds_to_it(tmp_path):
    silo = '[tags.silo]\nmethod = "level"\nunit = "t"\ntotal = "t"\n'
    keys = {"type": "kiln_output", "material": "clinker", "stock": "silo", "direction": "output"}
    one = stream("one", method="process", amount="sold", **keys)
    assert reported(plant(tmp_path, tag("sold"), silo, one, sold=[800], silo=[0, 200]))["total"] == approx(
        525
    )


def test_a_cracker_is_judged_on_its_emissions(tmp_path):
    one = stream("one", method="process", type="cracker_regeneration", emissions="co2")
    assert reported(plant(tmp_path, tag("co2", percent=5), one, co2=[9]))["streams"][0]["tier_achieved"] == 3


@pytest.mark.parametrize(
    ("of_product", "carbon", "quality", "warning"),
    [
        ({}, 1200 - 960, "uncertain", "none of that carbon is subtracted"),
        ({"biomass_fraction": 0.3}, 0.7 * (1200 - 960), "good", "Keep the evidence"),
        ({"biomass_fraction": 0.375}, 1200 - 960, "good", None),
        ({"biomass_fraction": 0.5}, 840 - 480, "good", "More zero-rated carbon leaves"),
        ({"biomass_fraction": 0}, 840 - 960, "good", "no negative emissions"),
    ],
)
def test_zero_rated_carbon_in_a_mass_balance(tmp_path, of_product, carbon, quality, warning):
    keys = {"method": "mass_balance", "carbon_content": "half"}
    fed = stream("fed", direction="input", amount="feed", biomass_fraction=0.3, **keys)
    made = stream("made", direction="output", amount="product", **keys, **of_product)
    parts = tag("feed"), tag("product"), constant("half", 0.5), fed, made
    # What goes in during one hour comes out in the next.
    model = plant(tmp_path, *parts, feed=[2400, 0], product=[0, 1920])
    backfill(model, 2)
    report = reported(model, 2, from_sources=False)
    assert (report["total"], report["total"] + report["biomass"]) == approx((carbon * 3.664, 240 * 3.664))
    assert (warning in report["warnings"][0] if warning else not report["warnings"]) and not report["doubts"]
    with Store(model) as store:
        (row,) = store.rows(["emissions.total"], "all", START, START + 2 * HOUR)
    assert (row["total"], row["quality"]) == (approx(report["total"]), quality)


def test_each_kind_of_carbon_is_a_memo_item(tmp_path):
    shares = {"biomass": 0.1, "rfnbo": 0.2, "low_carbon": 0.05, "other_biomass": 0.25}
    keys = {f"{kind}_fraction": share for kind, share in shares.items()}
    one = stream("gas", amount="flow", fuel="natural_gas", **keys)
    report = reported(plant(tmp_path, tag("flow"), one, flow=[1000]))
    assert (report["total"], report["biomass"]) == approx((0.65 * 2692.8, 269.28))
    for item, (kind, share) in zip(report["memo_items"], shares.items(), strict=True):
        assert (item["tonnes"], item["amount"], item["energy_tj"]) == approx(
            (2692.8 * share, 1000 * share, 48 * share)
        )
        assert item["zero_rated"] is (kind != "other_biomass")
    assert all("RFNBO or RCF" in text for text in shown_everywhere(report))


def test_measured_fractions_that_exceed_the_carbon_give_a_gap(tmp_path):
    one = stream("gas", amount="flow", fuel="natural_gas", biomass_fraction="a", rfnbo_fraction="b")
    parts = tag("flow"), tag("a", "%", None), tag("b", "%", None), one
    report = reported(plant(tmp_path, *parts, flow=[1], a=[60], b=[50]))
    assert not report["complete"] and "more than 1" in report["gaps"][0]["reason"]


@pytest.mark.parametrize(
    ("keys", "total", "warns"),
    [
        ({"purpose": "storage", "biomass_fraction": 0.25}, 75 - 60, False),
        ({"purpose": "bound", "biomass_fraction": 0.1}, 75 - 72, True),
        ({"purpose": "inherent"}, 75, False),
        ({"purpose": "storage", "direction": "input"}, 75 + 80, False),
        ({"purpose": "other", "gas": "N2O"}, 75, False),
    ],
)
def test_transfers(tmp_path, keys, total, warns):
    kiln = stream("kiln", method="fall_back", emissions="co2", biomass_fraction=0.25)
    sent = stream(
        "sent", **{"method": "transfer", "amount": "pipe", "direction": "output", "partner": "Site 9"} | keys
    )
    report = reported(plant(tmp_path, tag("co2"), tag("pipe", percent=2), kiln, sent, co2=[100], pipe=[80]))
    # 75 t an hour are category C, whatever is transferred.
    assert (report["total"], report["category"], bool(report["warnings"])) == (approx(total), "C", warns)
    assert report["transfers"][0]["in_total"] is (total != 75)
    assert all("Site 9" in text for text in shown_everywhere(report))


def test_n2o_is_converted_from_its_rounded_tonnes(tmp_path):
    report = reported(plant(tmp_path, STACK, 'gas = "N2O"\n', flue=[1e6], share=[10.00187]))
    assert (report["tonnes_by_gas"], report["total_rounded"]) == ({"N2O": 10.002}, 2651)
    assert report["streams"][0]["gas_tonnes"] == approx(10.00187)
    assert all("10.002 t of N₂O" in text for text in shown_everywhere(report))


def test_perfluorocarbons_are_rounded_together(tmp_path):
    keys = {"method": "process", "type": "pfc", "amount": "metal"}
    streams = (
        stream("a", gas="CF4", emission_factor="cf4", **keys),
        stream("b", gas="C2F6", emission_factor="c2f6", **keys),
    )
    parts = tag("metal"), constant("cf4", 0.08, "kg/t"), constant("c2f6", 0.004, "kg/t")
    report = reported(plant(tmp_path, *parts, *streams, metal=[1000]))
    assert (report["by_gas"], report["total_rounded"]) == (approx({"CF4": 530.4, "C2F6": 44.4}), 575)


@pytest.mark.parametrize(("coal", "percent", "agrees"), [(97, 4, True), (90, 4, False), (90, None, None)])
def test_a_corroborating_calculation_is_not_counted(tmp_path, coal, percent, agrees):
    burnt = stream("coal", amount="coal", emission_factor="two", corroborates="stack")
    parts = (
        STACK,
        'energy = "heat"\n',
        tag("heat", "MW", "MWh"),
        tag("coal", percent=percent),
        constant("two", 2, "t/t", 0),
    )
    report = reported(plant(tmp_path, *parts, burnt, flue=[1e6], share=[200], coal=[coal], heat=[500]))
    (one,) = report["corroborations"]
    assert (report["total"], report["streams"][0]["energy_tj"]) == approx((200, 1.8))
    assert (one["difference"], one["agrees"], bool(report["warnings"])) == (
        approx(200 - 2 * coal),
        agrees,
        not agrees,
    )
    assert one["difference_expanded_uncertainty"] == approx((36 + (0.02 * coal * (percent or 0)) ** 2) ** 0.5)
    assert "Corroborating" in shown_everywhere(report)[0]


def test_a_measured_stream_needs_a_corroboration(tmp_path):
    assert (
        "No calculation corroborates stack"
        in findings(reported(plant(tmp_path, STACK, flue=[1], share=[1])))[0]
    )


def test_a_product_of_some_streams_shares_their_errors(tmp_path):
    made = stream("made", method="process", type="kiln_output", amount="flow", emission_factor="factor")
    other = stream("other", method="fall_back", emissions="flow")
    product = '[emissions.products.lime]\namount = "flow"\nstreams = ["made"]\n'
    parts = tag("flow", percent=4), constant("factor", 0.75, "t/t", 1), made, other, product
    (lime,) = reported(plant(tmp_path, *parts, flow=[10, 0, 30]), 3)["products"]
    assert (lime["emissions_per_unit"], lime["uncertainty_percent"]) == approx((0.75, 1))


def test_a_gross_calorific_value_is_replaced_by_the_net_one(tmp_path):
    one = stream("gas", amount="flow", ncv="line.gross_cv", emission_factor="line.emission_factor")
    model = plant(tmp_path, LINE, one, **ANALYSIS)
    report = reported(model)
    assert (
        report["total"] == approx(CARBON * 3.664, rel=1e-4) and "line.net_cv is used" in report["warnings"][0]
    )
    assert model.emissions.amended == {"emissions.gas.energy"}


@pytest.mark.parametrize(("cv", "warns"), [("gross_cv", True), ("wobbe", True), ("net_cv", False)])
def test_gross_energy_behind_a_formula_draws_a_warning(tmp_path, cv, warns):
    heat = f'[variables.heat]\nformula = "flow * line.{cv}"\nunit = "MW"\ntotal = "MWh"\n'
    model = plant(tmp_path, LINE, heat, stream("gas", amount="heat", fuel="natural_gas"), **ANALYSIS)
    assert any(f"line.{cv}" in warning for warning in reported(model)["warnings"]) is warns


def test_normal_cubic_metres_are_at_zero_degrees(tmp_path):
    one = stream("gas", amount="flow", ncv="line.net_cv", fuel="natural_gas")
    model = plant(
        tmp_path, LINE.replace("metering_temperature = 0", "metering_temperature = 15"), one, **ANALYSIS
    )
    assert all("Nm3 means 0 °C" in said[0] for said in (model.warnings, reported(model)["warnings"]))


def test_a_gas_follows_the_co2_per_carbon_of_the_rules(tmp_path):
    one = stream("gas", amount="flow", ncv="line.net_cv", emission_factor="line.emission_factor")
    rules = own_rules(tmp_path, "co2_per_carbon = 3.664", "co2_per_carbon = 3.7")
    assert reported(plant(tmp_path, rules, LINE, one, **ANALYSIS))["total"] == approx(CARBON * 3.7, rel=1e-4)


@pytest.mark.parametrize(("percent", "complete"), [(75, True), (76, False)])
def test_the_least_points_follow_the_rules(tmp_path, percent, complete):
    rules = own_rules(tmp_path, "least_points_percent = 80", f"least_points_percent = {percent}")
    values = {"flue": [1, 1, 1, None], "share": [1] * 4}
    model = plant(tmp_path, rules, STACK.replace('"1h"', '"15min"'), step=HOUR // 4, **values)
    assert reported(model)["complete"] is complete


def test_a_template_has_process_streams(tmp_path):
    kiln = tag("made") + tag("cao", "%", None) + constant("done", 0.5)
    kiln += stream("co2", method="process", type="kiln_output", amount="made", conversion_factor="done")
    kiln += 'composition = { CaO = "cao" }\nfactor_tiers = { emission_factor = "2a" }\n'
    kiln = re.sub(r"^\[", "[templates.kiln.", kiln, flags=re.MULTILINE)
    assets = '[assets.kilns]\ntemplate = "kiln"\ninstances = { one = {} }\n'
    model = plant(tmp_path, kiln, assets, **{"kilns.one.made": [1000], "kilns.one.cao": [80]})
    assert reported(model)["total"] == approx(1000 * 0.8 * 0.785 * 0.5)


def test_limestone_in_the_mass_balance_of_a_steel_works(tmp_path):
    def balanced(name, direction, **keys):
        return tag(name) + stream(name, method="mass_balance", amount=name, direction=direction, **keys)

    coke, steel = (
        balanced("coke", "input", fuel="coke_oven_coke"),
        balanced("steel", "output", material="steel"),
    )
    values = {"coke": [100], "stone": [10], "steel": [1000]}
    model = plant(tmp_path, coke, balanced("stone", "input", material="CaCO3"), steel, **values)
    assert reported(model)["total"] == approx(100 * 28.2 * 0.107 + 10 * 0.44 - 1000 * 0.0109 * 3.664)
    with pytest.raises(InputError, match="CaO has no default `carbon_content`"):
        plant(tmp_path, balanced("stone", "input", material="CaO"))


def test_a_composition_is_at_most_the_whole(tmp_path):
    lime = tag("lime") + stream("lime", method="process", type="kiln_output", amount="lime")
    model = plant(tmp_path, lime, "composition = { CaO = 0.9, MgO = 0.1 }", lime=[100])
    assert reported(model)["total"] == approx(90 * 0.785 + 10 * 1.092)
    with pytest.raises(InputError, match="add up to more than 1"):
        plant(tmp_path, lime, "composition = { CaO = 0.9, MgO = 0.11 }")


def test_an_installation_with_n2o_has_no_low_emissions(tmp_path):
    acid = stream("acid", method="fall_back", emissions="n2o", gas="N2O")
    with pytest.raises(InputError, match="does not allow it with N2O"):
        plant(tmp_path, '[emissions]\ncategory = "A"\nlow_emissions = true\n', tag("n2o"), acid)


def test_a_corroboration_with_a_gap_is_a_finding(tmp_path):
    hourly = 'sample_interval = "1h"'
    parts = (
        tag("flue", "Nm3/h", "Nm3", 2, hourly),
        tag("co2", "g/Nm3", None, 3, hourly),
        tag("gas", percent=1),
    )
    stack = stream("stack", method="measurement", concentration="co2", flow="flue")
    check = stream("gas", amount="gas", fuel="natural_gas", corroborates="stack")
    model = plant(tmp_path, *parts, stack, check, flue=[1e5] * 2, co2=[270] * 2, gas=[10, None])
    assert "only a part of the time" in reported(model, 2)["warnings"][0]


def test_a_year_asks_for_the_ncv_of_each_fuel(tmp_path):
    parts = tag("coal"), constant("factor", 2, "t/t"), stream("coal", amount="coal", emission_factor="factor")
    report = reported(plant(tmp_path, *parts, coal=[1])) | {"year": 2025}
    assert any("net calorific value of coal" in finding for finding in findings(report))
