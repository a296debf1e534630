import math
from datetime import UTC, datetime, timedelta
from pathlib import Path

import GTC
import numpy as np
import pytest

import streamavg as sa
from streamavg.core.times import HOUR
from tests.support.oracle import Oracle
from tests.support.plants import at

METER = [{"name": "meter", "percent": 1}]
EFFECTS = [
    {"name": "meter", "percent": 1, "dof": 8},
    {"name": "noise", "percent": 3, "correlation": "random"},
    {"name": "wander", "absolute": 0.7, "correlation": "50min"},
    {"name": "cal", "percent": 2, "correlation": "calibration"},
]
MODEL = """
[plant]
unit_time = "15min"
[tags.flow]
total = "h"
calibrations = [2026-01-05T01:20:00Z]
uncertainty = [
  { name = "meter", percent = 1, dof = 8 },
  { name = "noise", percent = 3, correlation = "random" },
  { name = "wander", absolute = 0.7, correlation = "50min" },
  { name = "cal", percent = 2, correlation = "calibration" },
]
[variables.shaped]
formula = "flow * sqrt(flow) - 2 * flow"
"""


@pytest.fixture(scope="module")
def samples():
    rng = np.random.default_rng(1)
    return at("00:00") + np.sort(rng.choice(3 * 3600, 25, replace=False)) * 10**9, rng.uniform(10, 90, 25)


def flow_of(samples, **options):
    times, values = samples
    options = {
        "start": "2026-01-05T00:30",
        "end": "2026-01-05T03:00",
        "calibrations": ["2026-01-05T01:20Z"],
    } | options
    return sa.from_samples(
        times.astype("datetime64[ns]"), values, name="flow", rate_per="h", uncertainty=EFFECTS, **options
    )


@pytest.fixture(scope="module")
def oracle(samples):
    raw = [(int(time), float(value), 0) for time, value in zip(*samples, strict=True)]
    return Oracle(MODEL, {"flow": raw}, at("00:30"), at("03:00"))


def test_series_operators_and_joins_equal_gtc(samples, oracle):
    flow = flow_of(samples)
    shaped = flow * np.sqrt(flow) - np.float64(2) * flow
    for name, series in {"flow": flow, "shaped": shaped}.items():
        for averages, intervals in (
            (series, None),
            ([series.join()], 10),
            ([series.join_by("hour").join()], 10),
        ):
            expected = [row for row in oracle.rows(intervals) if row["variable"] == name]
            for average, row in zip(averages, expected, strict=True):
                fields = [
                    "value",
                    "uncertainty",
                    "coverage_factor",
                    "confidence",
                    "std",
                    "completeness",
                    "maximum",
                ]
                for field in fields + ["total", "total_uncertainty"] * (name == "flow"):
                    assert getattr(average, field) == pytest.approx(row[field], rel=1e-9), field


def test_covariance_of_any_two_equals_gtc(samples, oracle):
    flow, units = flow_of(samples), [unit.x for unit in oracle.units["flow"]]
    early, late = sum(units[:6]) / 6, sum(units[4:]) / 6
    assert sa.covariance(flow[:6].join(), flow[4:].join()) == pytest.approx(
        GTC.get_covariance(early, late), rel=1e-9
    )
    assert sa.correlation(flow[2], flow[3]) == pytest.approx(
        GTC.get_correlation(units[2], units[3]), rel=1e-9
    )
    assert sa.covariance(flow, flow[:6].join()) == pytest.approx(
        [GTC.get_covariance(x, early) for x in units], rel=1e-9
    )


def test_one_instrument_on_two_grids_has_the_same_errors(samples):
    times, values = samples
    effects = [EFFECTS[0], EFFECTS[1]]
    fine, coarse = (
        sa.from_samples(
            times / 1e9,
            values,
            name="x",
            uncertainty=effects,
            unit_time=unit,
            start="2026-01-05T01:00",
            end="2026-01-05T02:00",
        ).join()
        for unit in ("5min", timedelta(hours=1))
    )
    assert fine.uncertainty > 0.3 and (fine - coarse).uncertainty < 1e-12


def test_correlation_is_not_lost_on_saving(tmp_path):
    for day in (1, 2):
        tonnes = sa.stated(
            100, start=datetime(2026, 1, day), duration="1d", rate_per="d", name="belt", uncertainty=METER
        )
        sa.save(tonnes, tmp_path / f"{day}.msgpack")
    both = sa.join(sa.load(tmp_path / "2.msgpack"), sa.load(tmp_path / "1.msgpack"))
    assert (both.total, both.total_uncertainty) == pytest.approx((200, 2))
    assert both.start == datetime(2026, 1, 1, tzinfo=UTC)


def test_what_is_loaded_less_its_original_has_no_uncertainty(samples):
    saved = {"series": flow_of(samples), "more": [flow_of(samples).join(), sa.constant(3, uncertainty=0.1)]}
    loaded = sa.loads(sa.dumps(saved))
    for one, other in [(loaded["series"], saved["series"]), *zip(loaded["more"], saved["more"], strict=True)]:
        assert np.all(one.uncertainty > 0) and np.all((one - other).uncertainty == 0)
        assert np.all(one.std == other.std)


def test_format_1_still_loads():
    # Saved from stated([100, 300], start="2026-01-01", duration="1d", rate_per="d", name="belt", uncertainty=METER).
    days = sa.load(Path(__file__).with_name("format_1.msgpack"))
    third = sa.stated(200, start="2026-01-03", duration="1d", rate_per="d", name="belt", uncertainty=METER)
    assert (sa.join(days, third).total, sa.join(days, third).total_uncertainty) == pytest.approx((600, 6))


def test_joined_averages_of_format_1_still_join():
    # Version 0.1.0 saved stated([100, 300, nan, 500], duration="12h", rate_per="d", …).join_by("day").
    days = sa.load(Path(__file__).with_name("format_1_joined.msgpack"))
    whole = days.join()
    assert (whole.total, whole.total_uncertainty, whole.missing_time) == pytest.approx((450, 4.5, 43_200))
    assert (whole.minimum, whole.maximum, whole.first, whole.last, whole.std) == (100, 500, 100, 500, 200)


def test_damaged_bytes_are_refused():
    data = sa.dumps(sa.constant(1.5, uncertainty=0.1))
    for damaged in (b"", data[:-3], data[:80] + bytes([data[80] ^ 1]) + data[81:], b"\x01"):
        with pytest.raises(sa.InputError, match="damaged"):
            sa.loads(damaged)


def test_molin_appendix_b():
    x1, x2 = (sa.stated(value, std=2.347576, confidence=1.484737) for value in (3.8, 4.8))
    assert ((x1 * x2).value, (x1 * x2).std) == pytest.approx((18.24, 15.39249), rel=1e-6)
    assert (x1 + x2).confidence == pytest.approx(1.484737 * math.sqrt(2))


def test_inputs_that_carry_a_confidence_follow_molin_eq_3_2():
    one = sa.from_samples(
        [0, 60, 120, 180], [1, 2, 3, 6], method="mean", confidence=[1, 2, 2, 4], confidence_factor=2
    )[0]
    assert one.confidence == pytest.approx(5 / 4 + 2 * math.sqrt(14 / 3) / 2)


def test_rates_add_their_amounts_and_a_state_is_unknown_while_inactive():
    a, b = sa.stated(10, rate_per="h", active_time=1800), sa.stated(20, rate_per="h")
    assert ((a + b).value, (a + b).total) == (25, 25)
    assert (a * sa.constant(2)).total == 10 and math.isnan((a / b).total)
    assert (b * sa.stated(5, active_time=0)).quality == "bad"


def test_filtering_leaves_gaps_that_a_join_shows():
    series = sa.stated(
        [1, 2, 3, 4], rate_per="h", completeness=[1, 0.5, 1, 1], active_time=[3600, 3600, 3600, 60]
    )
    kept = series.filter(min_completeness=0.8, min_active_time="5min")
    assert list(kept.value) == [1, 3]
    assert (kept.join().total, kept.join().complete, kept.join().missing_time) == (4, False, 3600)
    assert not (kept.join() * 2).complete
    assert list((kept + series).quality) == ["good", "bad", "good", "bad"]
    assert len(series.filter(min_completeness=2)) == 0


def test_a_switch_and_days_on_the_plants_clock():
    times = np.arange(at("2024-03-30T00:00"), at("2024-04-01T00:00"), HOUR // 2) / 1e9
    flow = sa.from_samples(
        times, 100, rate_per="h", active_when=(["2024-03-30T10:00Z", "2024-03-30T12:00Z"], [0, 1])
    )
    assert list(flow.join_by("day", timezone="Europe/Berlin", day_start="06:00").total) == [500, 2100, 1975]


def test_a_users_function_works_on_averages_and_numbers():
    hypotenuse = sa.function(math.hypot, argument_units=[None, None])
    side = hypotenuse(sa.constant(3, uncertainty=0.5), 4)
    assert (side.value, side.uncertainty, hypotenuse(5, 12)) == pytest.approx((5, 0.3, 13))


def test_printing(samples):
    assert (
        str(sa.stated(12.3456, rate_per="h", duration="2h", uncertainty=0.123))
        == "12.35 ± 0.12 (k=1) total 24.69 ± 0.25"
    )
    assert len(repr(flow_of(samples, unit_time="1min")).splitlines()) == 12
    assert list(
        sa.constant(10, name="k", uncertainty=[*METER, {"name": "b", "absolute": 3}]).budget().items()
    ) == [("k.b", 3), ("k.meter", 0.1)]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sa.join(sa.stated(1), sa.stated(2)), "overlap"),
        (lambda: sa.join(sa.stated(1), sa.stated(2, start=3600, rate_per="h")), "only states"),
        (lambda: sa.stated(1, rate_per="h") + sa.stated(1, rate_per="s"), "same rate_per"),
        (lambda: sa.stated([1, 2]) + sa.stated([1, 2], duration="15min"), "one unit_time"),
        (lambda: sa.stated(1, completeness=80), "from 0 to 1"),
        (lambda: sa.stated(1, uncertainty={"percnt": 1}), "did you mean 'percent'"),
        (lambda: sa.from_samples([0, 1], [1, 2, 3]), "2 of them"),
        (lambda: sa.from_samples([1.7e18], [1]), "seconds"),
        (lambda: sa.from_samples([0], [1], method="counter"), "max_rate"),
    ],
)
def test_wrong_calls_say_what_to_do(call, words):
    with pytest.raises(sa.InputError, match=words):
        call()


def test_masked_values_and_unknown_goodness_are_left_out():
    values = np.ma.masked_greater([1.0, 999.0, 3.0, 7.0], 100)
    (average,) = sa.from_samples([0, 60, 120, 180], values, method="mean", good=[1, 1, 1, np.nan])
    assert average.value == 2


@pytest.mark.parametrize("uncertainty", [[0.1, 0.2], np.array([0.1, 0.2]), "1%"])
def test_an_uncertainty_of_another_shape_is_explained(uncertainty):
    with pytest.raises(sa.InputError, match="one number, an effect"):
        sa.stated([1, 2], uncertainty=uncertainty)
