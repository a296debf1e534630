"""`active_when` on several tags, `transform`, `span`, `delay` and `stamp`, with figures worked out by hand."""

import math

import pytest
from pytest import approx

import streamavg as sa
from streamavg.core.samples import BAD
from streamavg.core.times import HOUR
from streamavg.errors import InputError
from tests.analysis.helpers import run_json
from tests.support.one_tag import column, fields, raw, rows_of_x, spaced
from tests.support.plants import at, by_source_name, computed, model_file, model_of, write_samples
from tests.support.programs import streamavg, streamavg_json

HOURLY = 'unit_time = "1h"'
LABORATORY = 'method = "step"\nstamp = "end"\nmax_gap = "8h"\n'
TANK = '[tables.strapping]\ninput_unit = "m"\nunit = "m3"\npoints = [[0, 0], [1, 10], [2, 30]]\n'
SWITCHES = """
[tags.a]
method = "step"
unit = "t/h"
[tags.b]
method = "step"
unit = "kg/h"
[tags."FT-1 or 2"]
method = "step"
[tags.total]
method = "counter"
max_rate = 1
[constants.k]
value = 1
"""


@pytest.mark.parametrize(
    ("condition", "active"),
    [
        # Hour by hour, a is off, unknown and on, three times each. Within each, b is off, unknown and on.
        ("a > 0.5 and b > 500", "000 011 011"),
        ("a > 0.5 or b > 500", "011 111 111"),
        ("not (a > 0.5 or b > 0.5 [t/h])", "110 110 000"),
        ("a > b", "010 111 110"),
        ("-1 < a and 0.5 >= a", "111 111 000"),
        ("FT-1 or 2 > 0.5", "000 111 111"),
    ],
)
def test_a_tag_is_inactive_only_where_its_condition_is_known_to_fail(tmp_path, condition, active):
    model = model_of(tmp_path, f'[plant]\n{HOURLY}\n[tags.x]\nactive_when = "{condition}"\n{SWITCHES}')
    a = raw(spaced(HOUR, [0] * 3 + [math.nan] * 3 + [1] * 3))
    tags = {"a": a, "FT-1 or 2": a, "b": raw(spaced(HOUR, [0, math.nan, 1000] * 3))}
    rows = [row for row in computed(model, tags, "unit", at("00:00"), at("09:00")) if row["variable"] == "x"]
    assert column(rows, "active_time") == [3600 * int(digit) for digit in active.replace(" ", "")]


def test_a_transform_comes_before_the_average_the_limits_and_the_effects(tmp_path):
    keys = """
        method = "step"
        transform = "12.5 * sqrt(x / 250)"
        valid_range = [0, 20]
        span = [0, 20]
        uncertainty = [{ name = "cell", percent_of_span = 0.1 }, { name = "plate", percent = 0.4 }]
    """
    samples = spaced(HOUR // 2, [250, 10, -1, 1000])
    first, second = rows_of_x(tmp_path, keys, samples, "00:00", "02:00", "unit", HOURLY)
    assert fields(first, "value", "uncertainty") == approx((7.5, math.hypot(0.02, 0.03)))
    assert fields(second, "value", "quality") == (None, "bad")


def test_a_level_goes_through_its_strapping_table(tmp_path):
    keys = f'method = "level"\nunit = "m3"\ntotal = "m3"\ntransform = "strapping(x)"\n{TANK}'
    samples = spaced(HOUR // 2, [0.5, 7, 1.5, 1.25, 1])
    rows = rows_of_x(tmp_path, keys, samples, "00:00", "02:00", "hour")
    assert column(rows, "total") == approx([20 - 5, 10 - 20])


def test_a_delayed_reading_describes_earlier_time_and_not_the_latest(tmp_path):
    keys, samples = 'method = "step"\ndelay = "15min"', [("00:15", 10), ("01:00", 30)]
    (row,) = rows_of_x(tmp_path, keys, samples, "00:00", "01:00", "unit", HOURLY)
    assert fields(row, "value", "completeness") == (15, 1)
    (row,) = rows_of_x(tmp_path, keys, samples, "00:00", "01:00", "unit", HOURLY, now=at("01:00"))
    assert fields(row, "value", "completeness") == (10, 0.75)


@pytest.mark.parametrize(("delay", "seconds"), [("90s", 120), ("5min", 330), ("301s", 30)])
def test_the_default_lateness_waits_for_a_short_delay(tmp_path, delay, seconds):
    assert model_of(tmp_path, f'[tags.x]\ndelay = "{delay}"').lateness == seconds * 10**9


def test_a_composite_sample_is_held_backwards(tmp_path):
    samples = [("09:00", 1), ("11:00", 2), ("12:00", 3, BAD), ("14:00", 4)]
    rows = rows_of_x(tmp_path, LABORATORY, samples, "00:00", "15:00", "unit", HOURLY)
    assert column(rows, "value") == [None, *[1] * 8, 2, 2, None, 4, 4, None]
    series = sa.from_samples(
        ["2026-01-05T09:00Z", "2026-01-05T11:00Z"], [1, 2], unit_time="1h", method="step", stamp="end",
        max_gap="8h", span=[0, 50], uncertainty={"percent_of_span": 1},
    )  # fmt: skip
    assert [(one.value, one.uncertainty) for one in series] == [(1, 0.5)] * 8 + [(2, 0.5)] * 2


def test_a_source_with_end_stamps_does_not_move_such_a_sample_again(tmp_path):
    write_samples(tmp_path, x=[("08:00", 1), ("16:00", 2)])
    source = '[sources.export]\nkind = "file"\npath = "samples.csv"\nstamp = "end"\n'
    model = model_file(tmp_path, f"{source}[tags.x]\n{LABORATORY}")
    rows = streamavg_json("compute", model, "--from", "2026-01-05", "--to", "2026-01-05T16:00")
    assert column(rows, "value") == [1] * 8 + [2] * 8


def test_verify_agrees(tmp_path):
    write_samples(tmp_path, x=[("04:30", 4), ("08:30", 16)], a=[("00:00", 1), ("06:00", 0)], b=[("00:00", 1)])
    text = f"""
        [tags.x]
        {LABORATORY}
        transform = "sqrt(x)"
        delay = "30min"
        span = [0, 10]
        active_when = "a > 0.5 and b > 0.5"
        uncertainty = [{{ percent_of_span = 1, correlation = "random" }}]
    """ + "".join(f'[tags.{name}]\nmethod = "step"\nmax_gap = "1d"\n' for name in "ab")
    bounds = "--from", "2026-01-05", "--to", "2026-01-05T08:00"
    found = run_json("verify", model_file(tmp_path, text), "x", *bounds, "--draws", 10_000)
    # 2 for four hours and 4 for two hours, each with an error of its own.
    assert found["mean"] == approx(16 / 6, abs=0.003)
    assert found["uncertainty"] == approx(0.1 * math.hypot(4, 2) / 6, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('active_when = "a > 1 and"', "ends"),
        ('active_when = "a and b"', "not a condition"),
        ('active_when = "a - b > 1"', "is a calculation"),
        ('active_when = "FT-2 > 1"', "unknown name 'FT-2'"),
        ('active_when = "a > 1 and c > 1"', "unknown name 'c'"),
        ('active_when = "a > k"', "k is not a tag"),
        ('active_when = "a > 1 or total > 1"', "cannot switch"),
        ('active_when = "a > 1 [bar]"', "cannot compare"),
        ('active_when = "a > 1 and 2 > 1"', "needs a tag"),
        ('transform = "k * x"', "knows only x"),
        ('transform = "2"', "must use x"),
        ('transform = "x * 2 [m]"', "without its unit"),
        ('transform = "x > 2"', "not a number"),
        ('transform = "if(x, 1, 2)"', "not a condition"),
        ('transform = "sqrt(x, 2)"', "takes 1"),
        ('transform = "exec(x)"', "no function 'exec'"),
        ('transform = "strapping(x)"\nunit = "t"', 'unit = "m3"'),
        ('transform = "strapping(x) - 2"\nunit = "L"', 'unit = "m3"'),
        ("span = [5, 5]", "lower end first"),
        ("uncertainty = [{ percent_of_span = 1 }]", "states its `span`"),
        ("span = [0, 1]\nuncertainty = [{ percent_of_span = -1 }]", "negative"),
        ('stamp = "end"', 'only method "step"'),
        (LABORATORY + 'frozen_after = "1h"', "cannot have `frozen_after`"),
        ('method = "ticket"\ndelay = "1h"', "cannot have `delay`"),
        (
            'unit = "t"\ntransform = "2 * x"\n[[tags.x.changes]]\nfrom = 2026-01-01\nunit = "kg"',
            "`transform` again",
        ),
    ],
)
def test_mistakes_are_named(tmp_path, keys, words):
    with pytest.raises(InputError) as refusal:
        model_of(tmp_path, f"[tags.x]\n{keys}\n{SWITCHES}{TANK}")
    assert words in str(refusal.value)


def test_a_span_serves_an_instrument_and_follows_a_new_unit(tmp_path):
    keys = """
        method = "step"
        unit = "degC"
        instrument = "pt100"
        span = [0, 200]
        [[tags.x.changes]]
        from = 2026-01-05T01:00:00Z
        unit = "degF"
        [instruments.pt100]
        unit = "K"
        uncertainty = [{ percent_of_span = 0.5 }]
    """
    model = model_of(tmp_path, f"[tags.x]\n{keys}")
    samples = by_source_name(model, {"x": raw(spaced(HOUR, [20, 68]))})
    rows = computed(model, samples, "hour", at("00:00"), at("02:00"))
    assert column(rows, "value") + column(rows, "uncertainty") == approx([20, 20, 1, 1])


@pytest.mark.parametrize("key", ["transform", "delay"])
def test_from_samples_refuses_by_name(key):
    with pytest.raises(InputError, match=f"does not take `{key}`"):
        sa.from_samples(["2026-01-05T00:00Z"], [1], **{key: "1s"})


@pytest.mark.parametrize(("first", "start"), [("12:00", "04:00"), ("20:00", "10:00")])
def test_the_default_range_has_the_time_before_the_first_backward_sample(tmp_path, first, start):
    write_samples(tmp_path, x=[(first, 3)], y=[("10:00", 1)])
    model = model_file(tmp_path, f'[tags.x]\nunit = "t/h"\ntotal = "t"\n{LABORATORY}[tags.y]\n')
    row, _ = streamavg_json("compute", model, "--period", "all")
    assert (at(row["start"]), row["total"]) == (at(start), approx(24))


def test_the_default_range_does_not_reach_back_before_1970(tmp_path):
    write_samples(tmp_path, x=[("1970-01-01T01:00Z", 3)])
    (row,) = streamavg_json("compute", model_file(tmp_path, f"[tags.x]\n{LABORATORY}"), "--period", "all")
    assert at(row["start"]) == 0


@pytest.mark.parametrize(("rise", "is_warned"), [(1, False), (0, True)])
def test_a_level_that_rises_evenly_does_not_repeat_its_samples(tmp_path, rise, is_warned):
    write_samples(tmp_path, x=[(f"0{hour}:00", 5 + rise * hour) for hour in range(8)])
    text = '[tags.x]\nmethod = "level"\nunit = "m3"\nuncertainty = [{ absolute = 1, correlation = "random" }]'
    assert ("most samples repeat" in streamavg("compute", model_file(tmp_path, text)).stderr) == is_warned
