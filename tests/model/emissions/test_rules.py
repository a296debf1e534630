"""The built-in rules, and the rules files and fingerprints of version 0.1.0."""

from pathlib import Path

import pytest
from pytest import approx

from streamavg.model.emissions.rules import read_rules
from streamavg.model.loader import load_model
from streamavg.store.upkeep.retention import tags_kept_for_report
from tests.reporting.plants import plant, reported, stream, tag

RELEASED = Path(__file__).with_name("rules_of_0.1.0.toml")
MODEL = """[sources.export]
kind = "file"
path = "samples.csv"
[tags.flow]
unit = "t/h"
total = "t"
[emissions]
{}
[emissions.streams.gas]
amount = "flow"
fuel = "natural_gas"
"""
# g/mol
MOLAR_MASSES = {
    "CaCO3": 100.09, "MgCO3": 84.31, "Na2CO3": 105.99, "BaCO3": 197.34, "Li2CO3": 73.89, "K2CO3": 138.21,
    "SrCO3": 147.63, "NaHCO3": 84.01, "FeCO3": 115.85, "CaO": 56.08, "MgO": 40.30, "BaO": 153.33, "gypsum": 172.17,
    "urea": 60.06,
}  # fmt: skip


@pytest.mark.parametrize("rules", ["", f"rules = '{RELEASED}'"])
def test_a_model_keeps_the_fingerprint_that_version_0_1_0_gave_it(tmp_path, rules):
    (tmp_path / "model.toml").write_text(MODEL.format(rules))
    assert load_model(tmp_path / "model.toml").fingerprint == "00d9eaa397cdb630"


def test_an_old_rules_file_keeps_its_figures_and_borrows_the_rest(tmp_path):
    (tmp_path / "rules.toml").write_text(
        RELEASED.read_text("utf-8").replace("2.5, 1.5]", "2.5, 1.0]"), "utf-8"
    )
    lime = stream("lime", method="process", type="kiln_output", amount="flow", material="CaO")
    gas = stream("gas", amount="flow", fuel="natural_gas")
    parts = '[emissions]\nrules = "rules.toml"\n', tag("flow", percent=1.2), gas, lime
    report = reported(plant(tmp_path, *parts, flow=[1000]))
    assert [(s["emissions"], s["tier_achieved"]) for s in report["streams"]] == [
        (approx(2692.8), 3),
        (approx(785), 2),
    ]
    assert "materials" in report["built_in_rules_for"]


def test_the_factors_agree_with_chemistry():
    rules = read_rules()
    stoichiometric = {
        name: one.emission_factor for name, one in rules.materials.items() if one.stoichiometric
    }
    assert stoichiometric == approx({name: 44.01 / mass for name, mass in MOLAR_MASSES.items()}, abs=6e-4)
    for name, one in rules.materials.items():
        assert not one.carbon_content or one.emission_factor == approx(
            3.664 * one.carbon_content, abs=1e-3
        ), name
    assert len(rules.fuels) == 50 and "not verified as current law" in rules.edition
    assert all(fuel in rules.fuels for kind in rules.stream_types.values() for fuel in kind.fuels)


def test_retention_keeps_the_tags_of_suppliers(tmp_path):
    gas = (
        stream("gas", amount="flow", fuel="natural_gas") + 'suppliers = [{ name = "a", bought = "billed" }]\n'
    )
    assert tags_kept_for_report(plant(tmp_path, tag("flow"), tag("billed"), tag("other"), gas)) == [
        "flow",
        "billed",
    ]
