import pytest
from pytest import approx

from streamavg.core.times import HOUR, MINUTE
from streamavg.reporting.wording import findings
from streamavg.store.store import Store
from tests.reporting.plants import START, backfill, constant, plant, reported, stream, tag

TWICE = constant("factor", 2, "t/t")


def burnt(name):
    return stream(name, amount=name, emission_factor="factor")


def listed(report):
    return [
        (g["stream"], g["start"][11:13], g["end"][11:13], g["inputs"], g["substitute"], g["tonnes"])
        for g in report["gaps"]
    ]


def test_a_gap_neither_passes_nor_drops_the_other_streams(tmp_path):
    parts = tag("a", percent=2), tag("b", percent=4), TWICE, burnt("a"), burnt("b")
    model = plant(tmp_path, *parts, a=[10, None, None, 10], b=[1, 2, 3, 4])
    backfill(model, 4)
    report = reported(model, 4, from_sources=False)
    assert not report["complete"] and listed(report) == [("a", "01", "03", ["a"], None, None)]
    assert [(s["emissions"], s["complete"]) for s in report["streams"]] == [(40, False), (20, True)]
    assert (report["total"], report["expanded_uncertainty"]) == approx((60, 0.8 * 2**0.5))
    with Store(model) as store:
        (row,) = store.rows(["emissions.total"], "all", START, START + 4 * HOUR)
    assert (row["total"], row["complete"]) == (report["total_in_rows"], False) == (50, False)
    assert "50.000 t" in findings(report)[1] and "10.000 t" in findings(report)[1] and not report["warnings"]


@pytest.mark.parametrize("hours_in_a_block", [1, 100])
def test_substitutes_and_partly_covered_intervals(tmp_path, monkeypatch, hours_in_a_block):
    monkeypatch.setattr("streamavg.engine.block_size._MOST_INTERVALS", hours_in_a_block)
    either = '[variables.a]\nalternatives = ["main", "spare", "high"]\nunit = "t/h"\ntotal = "t"\n'
    parts = tag("main"), tag("spare"), constant("high", 50, "t/h"), either, TWICE, burnt("a")
    good, bad = [10] * 10, [None] * 10
    main = [*good, *good[1:], None, *bad, *bad, *bad, *good]
    # The spare's own gaps matter only while it is used.
    spare = [*bad, *bad, *[12] * 20, *bad, *bad]
    report = reported(plant(tmp_path, *parts, step=6 * MINUTE, main=main, spare=spare), 6)
    assert listed(report) == [
        ("a", "01", "02", ["main"], "the mean of the covered part", approx(2)),
        ("a", "02", "04", ["main"], "spare", approx(48)),
        ("a", "04", "05", ["main"], "high", approx(100)),
    ]
    assert (report["complete"], report["total"], report["on_substitutes"]) == (True, approx(208), approx(150))


def test_the_gaps_of_a_branch_count_only_while_it_is_taken(tmp_path):
    either = '[variables.a]\nformula = "if(on > 0, main, spare)"\nunit = "t/h"\ntotal = "t"\n'
    parts = tag("on", "-", None), tag("main"), tag("spare"), either, TWICE, burnt("a")
    main, spare = [10, 10, None, None], [10, None, None, None]
    report = reported(plant(tmp_path, *parts, step=30 * MINUTE, on=[1] * 4, main=main, spare=spare), 2)
    assert listed(report) == [("a", "01", "02", ["main"], None, None)]


def test_a_stop_is_no_gap_but_a_missing_factor_is(tmp_path):
    parts = (
        tag("on", "-", None),
        tag("a", more='active_when = "on > 0"'),
        tag("factor", "t/t", None),
        burnt("a"),
    )
    report = reported(plant(tmp_path, *parts, on=[1, 0, 1], a=[5, None, 5], factor=[2, None, None]), 3)
    assert listed(report) == [("a", "02", "03", ["factor"], None, None)]


def test_the_store_and_the_sources_give_the_same_until_one_changes(tmp_path):
    parts = tag("a", percent=2), TWICE, burnt("a")
    model = plant(tmp_path, *parts, a=[1, 2, 3])
    backfill(model, 3)
    stored, read = reported(model, 3, from_sources=False), reported(model, 3)
    assert {key for key in stored if stored[key] != read[key]} == {"data_from", "readings"}
    assert stored["readings"][0]["newest_read"] == "2026-06-01T00:00:00+00:00"
    assert reported(plant(tmp_path, *parts, a=[1, 2, 3.001]), 3)["data_revision"] != read["data_revision"]

    beyond = reported(model, 4, from_sources=False)
    assert (beyond["complete"], beyond["readings"][0]["stored_percent"]) == (False, 75)
    changed = reported(
        plant(tmp_path, parts[0], constant("factor", 3, "t/t"), parts[2]), 3, from_sources=False
    )
    assert changed["total"] == approx(18) and "12.000 t" in changed["warnings"][0]


def test_an_ncv_that_is_only_for_information_gives_no_lower_energy(tmp_path):
    parts = tag("a"), tag("ncv", "GJ/t", None), TWICE, burnt("a"), 'ncv = "ncv"\n'
    model = plant(tmp_path, *parts, a=[5, 5], ncv=[40, None])
    assert [reported(model, hours)["streams"][0]["energy_tj"] for hours in (1, 2)] == [approx(0.2), None]


def test_no_substitute_stands_in_for_what_the_store_has_not_read(tmp_path):
    either = '[variables.a]\nalternatives = ["main", "high"]\nunit = "t/h"\ntotal = "t"\n'
    model = plant(
        tmp_path, tag("main"), constant("high", 50, "t/h"), either, TWICE, burnt("a"), main=[1, None, 3]
    )
    backfill(model, 2)
    report = reported(model, 3, from_sources=False)
    assert [(gap["substitute"], gap["reason"]) for gap in report["gaps"]] == [
        ("high", None),
        (None, "not in the store"),
    ]
    assert (report["complete"], report["total"], report["warnings"]) == (False, approx(102), [])


def test_a_substituted_output_adds_to_the_tonnes_on_substitutes(tmp_path):
    either = '[variables.sold]\nalternatives = ["meter", "low"]\nunit = "t/h"\ntotal = "t"\n'
    product = stream("coke", method="mass_balance", direction="output", amount="sold", carbon_content="half")
    parts = tag("meter"), constant("low", 10, "t/h"), constant("half", 0.5), either, product
    report = reported(plant(tmp_path, *parts, meter=[20, None]), 2)
    # 10 t × 0.5 × 3.664 leave the installation.
    assert [gap["tonnes"] for gap in report["gaps"]] == [approx(-18.32)]
    assert report["on_substitutes"] == approx(18.32)
