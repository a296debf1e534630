"""Five worked examples. The figures are published ones, or come from a separate implementation in numpy."""

import numpy as np
import pytest
from pytest import approx

from streamavg.core.balances.gross_errors import global_limit, score_limit
from tests.networks.plants import (
    FLOW,
    SIX_READINGS,
    SIX_STREAMS,
    by_name,
    loaded,
    network,
    report_of,
    stamp,
    tag,
    unmeasured,
)

# VDI 2048 Part 1, as quoted in the OpenModelica User's Guide: measured, ±, reconciled, ±, local test.
STEAM_CYCLE = {
    "FDKEL": (46.241, 2.5, 44.696, 1.611, 1.58381),
    "FDKELL": (45.668, 2.5, 44.123, 1.611, 1.58381),
    "SPL": (44.575, 0.535, 44.643, 0.425, 0.40853),
    "SPLL": (44.319, 0.532, 44.386, 0.424, 0.40853),
    "V": (0.525, 0.105, 0.524, 0.105, 0.02959),
    "HK": (69.978, 0.854, 70.005, 0.615, 0.08913),
    "A7": (10.364, 0.168, 10.364, 0.133, 0.00387),
    "A6": (3.744, 0.058, 3.744, 0.057, 0.00258),
    "A5": (4.391, 0.058, 4.391, 0.057, 0.00258),
    "HDNK": (18.498, 0.205, 18.499, 0.137, 0.01610),
    "D": (2.092, 0.272, 2.092, 0.272, None),
}


def test_the_steam_cycle_of_vdi_2048_with_correlated_meters(tmp_path):
    text = "".join(tag(name, f"{{ absolute = {row[1]}, k = 1.96 }}") for name, row in STEAM_CYCLE.items())
    for first, second, r in (("FDKEL", "FDKELL", 0.2), ("SPL", "SPLL", 0.39951)):
        text += f'[[correlations]]\nbetween = ["{first}.stated", "{second}.stated"]\nr = {r}\n'
    balances = """
        boilers = "FD = FDKEL + FDKELL - 0.2 * V"
        feed = "FD = SPL + SPLL - 0.6 * V"
        turbine = "FD = HK + A7 + A6 + A5 + 0.4 * V"
        drains = "HDNK = A7 + A6 + A5"
    """
    text += network(balances, 'adjust = ["D"]', unmeasured=unmeasured("FD"))
    report = report_of(loaded(tmp_path, text, **{name: row[0] for name, row in STEAM_CYCLE.items()}))
    lines, found = by_name(report), report.as_json()
    assert (found["chi_square"], found["dof"], found["passed"]) == (approx(2.537045, abs=1e-6), 3, True)
    for name, (_, _, value, half_width, local_test) in STEAM_CYCLE.items():
        assert (lines[name].reconciled, 1.96 * lines[name].uncertainty) == approx(
            (value, half_width), abs=5e-4
        )
        assert lines[name].score == approx(local_test, abs=1e-5)
        assert lines[name].status == ("checked" if local_test else "unchecked")
    assert (lines["FD"].reconciled, 1.96 * lines["FD"].uncertainty) == approx((88.714, 0.613), abs=5e-4)
    assert (lines["FD"].measured, lines["FD"].status) == (None, "estimated")


@pytest.mark.parametrize(
    ("measured", "f2", "keys", "expected", "chi_square", "dof"),
    [
        ("123456", 64.45, "", [(100.22, 0.57735), (64.50, 0.57735), (35.72, 0.57735)], 6.40750, 4),
        ("1256", 64.45, "", [(100.494, 0.63246), (64.252, 0.77460), (36.242, 0.77460)], 4.68846, 2),
        ("12", 64.45, "", [(101.91, 1), (64.45, 1), (37.46, 1.41421)], 0, 0),
        ("16", 64.45, "", [(100.395, 0.70711), (None, None), (None, None)], 4.59045, 1),
        ("123456", 68.45, "", [(100.88667, 0.57735), (65.83333, 0.57735), (35.05333, 0.57735)], 16.67417, 4),
        ("123456", 68.45, "drop", [(100.2325, 0.61237), (64.525, 0.70711), (35.7075, 0.61237)], 6.40375, 3),
    ],
)
def test_the_six_streams_of_narasimhan_and_jordache(tmp_path, measured, f2, keys, expected, chi_square, dof):
    readings = {name: one for name, one in (SIX_READINGS | {"F2": f2}).items() if name[1] in measured}
    without_meter = unmeasured(*(name for name in SIX_READINGS if name not in readings))
    text = "".join(map(tag, readings)) + network(
        SIX_STREAMS, keys and 'on_conflict = "drop"', unmeasured=without_meter
    )
    report = report_of(loaded(tmp_path, text, **readings))
    lines, found = by_name(report), report.as_json()
    assert (found["chi_square"], found["dof"]) == (approx(chi_square, abs=1e-5), dof)
    for pair, figures in zip((("F1", "F6"), ("F2", "F4"), ("F3", "F5")), expected, strict=True):
        for name in pair:
            assert (lines[name].reconciled, lines[name].uncertainty) == approx(figures, abs=1e-5)
            assert (lines[name].status == "unobservable") == (figures[0] is None)
    if f2 == 68.45:
        assert (found["suspects"], found["passed"]) == (["F2"], bool(keys))
        assert lines["F2"].status == ("dropped" if keys else "suspect")
        assert report.results.reconciliation.suspects[0].score == approx(3.20475, abs=1e-5)
    if measured == "12":
        assert lines["F1"].status == "unchecked"


# OpenModelica's test Splitter5c: measured, ±, reconciled, ±, Z, and reconciled without T.
SPLITTER = {
    "Q1": (2.10, 1.96, 2.073795, 0.048435, 0.0262, 2.010107),
    "Q2": (1.05, 1.91, 1.076898, 1.350791, -0.0390, 1.045054),
    "Q3": (0.97, 1.91, 0.996898, 1.350791, -0.0390, 0.965054),
    "T1": (20, 1.96, 19.999954, 1.959309, 0.0017, 20.001921),
    "T2": (118, 1.91, 116.441500, 1.111988, 1.9670, 119.499088),
    "T3": (121, 1.91, 116.441500, 1.111988, 5.7534, 119.499088),
    "T": (110, 1.96, 116.441500, 1.111988, -7.8223, 119.499088),
}


def test_the_heated_splitter_is_bilinear_and_has_a_gross_error(tmp_path):
    tags = "".join(tag(name, f"{{ absolute = {row[1]}, k = 1.96 }}", "") for name, row in SPLITTER.items())
    steady = (
        'mass = "Q1 = Q2 + Q3"\nleft = "T2 = T"\nright = "T3 = T"\nheat = "Q1 * T1 + 200 = Q2 * T2 + Q3 * T3"'
    )
    readings = {name: row[0] for name, row in SPLITTER.items()}
    report = report_of(loaded(tmp_path, tags + network("", steady=steady), **readings))
    without = report_of(
        loaded(tmp_path, tags + network("", 'on_conflict = "drop"', steady=steady), **readings)
    )
    for name, (_, _, value, half_width, score, dropped) in SPLITTER.items():
        line = by_name(report)[name]
        assert (line.reconciled, 1.96 * line.uncertainty) == approx((value, half_width), abs=1e-6)
        assert report.results.reconciliation.scores[name] == approx(score, abs=1e-4)
        assert by_name(without)[name].reconciled == approx(dropped, abs=1e-6)
    for one, chi_square, dof in ((report.as_json(), 65.9350, 4), (without.as_json(), 4.7468, 3)):
        assert (one["chi_square"], one["dof"], one["suspects"]) == (approx(chi_square, abs=1e-4), dof, ["T"])


def test_the_recycle_network_of_rosenberg_has_the_published_power(tmp_path):
    flows = {"F1": 5, "F2": 15, "F3": 15, "F4": 5, "F5": 10, "F6": 5, "F7": 5}
    balances = 'a = "F1 + F4 + F6 = F2"\nb = "F2 = F3"\nc = "F3 = F4 + F5"\nd = "F5 = F6 + F7"'
    report = report_of(loaded(tmp_path, "".join(map(tag, flows)) + network(balances), **flows))
    # The equations are linear, so these directions give the whitened imbalances of any errors.
    directions = report.results.reconciliation.adjustment.directions[:, : len(flows)]
    random, runs, detected = np.random.default_rng(1), 40_000, []

    def scores(errors):
        return np.abs(errors @ directions.T @ directions) / np.linalg.norm(directions, axis=0)

    assert (scores(random.normal(size=(runs, 7))).max(axis=1) > 2.39545).mean() == approx(0.099, abs=0.02)
    for meter, published in enumerate((0.721, 0.725, 0.708, 0.632, 0.676, 0.615, 0.718)):
        errors = random.normal(size=(runs, 7))
        errors[:, meter] += random.uniform(2, 7, runs) * random.choice((-1, 1), runs)
        own = scores(errors)
        assert ((own.argmax(axis=1) == meter) & (own[:, meter] > 2.39545)).mean() == approx(
            published, abs=0.02
        )
        detected.append((((errors @ directions.T) ** 2).sum(axis=1) > global_limit(4, 0.095)).mean())
    assert np.mean(detected) == approx(0.769, abs=0.02)
    assert score_limit(6, 0.05) == approx(2.631, abs=5e-4)


@pytest.mark.parametrize(
    ("keys", "first_day", "days", "imbalance", "expected", "chi_square"),
    [
        ("", 0, 1, (15, 11.658885), [(2392.6903, 12.7891), (2166.8075, 12.7786), (225.8828, 2.7439)], 1.655269),
        ("", 1, 1, (9, 7.945917), [(1199.6921, 6.9919), (1567.5517, 7.4381), (-367.8596, 2.6432)], 1.282912),
        ("", 0, 2, (24, 15.446268), [(3589.3533, 19.8416), (3732.5486, 19.8575), (-143.1953, 2.7806)], 2.414212),
        ('settle = "day"', 0, 2, (24, 15.446268),
         [(3592.3824, 19.4003), (3734.3593, 19.4427), (-141.9768, 2.8801)], 2.414212),
    ],
)  # fmt: skip
def test_a_tank_over_two_days(tmp_path, keys, first_day, days, imbalance, expected, chi_square):
    rig = '{ name = "rig", percent = 0.5, shared = "rig" }'
    text = tag("feed", f"{rig}, {{ percent = 0.3 }}")
    text += tag(
        "product",
        f'{rig}, {{ percent = 0.4, correlation = "calibration" }}',
        f"{FLOW}\ncalibrations = [2026-01-06]",
    )
    text += '[tags.stock]\nmethod = "level"\nunit = "t"\ntotal = "t"\nmax_gap = "1d"\n'
    text += 'uncertainty = [{ absolute = 2, correlation = "random" }]\n' + network(
        'tank = "feed = product + stock"', keys
    )
    stock = tuple((stamp(24 * day), level) for day, level in enumerate((500, 725, 356)))
    model = loaded(tmp_path, text, feed=[100] * 24 + [50] * 24, product=[90] * 24 + [65] * 24, stock=stock)
    report = report_of(model, 24 * days, first_day)
    assert report.checks[0].whole[1:] == approx(imbalance, abs=1e-6)
    assert report.as_json()["chi_square"] == approx(chi_square, abs=1e-6)
    for line, figures in zip(report.lines, expected, strict=True):
        assert (line.reconciled, line.uncertainty, line.is_negative) == approx((*figures, False), abs=1e-4)
