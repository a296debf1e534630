"""What corrections do to each kind of tag, with figures that can be checked by hand."""

import math

import pytest

from streamavg.core.samples import GOOD
from streamavg.core.times import HOUR
from tests.support.oracle_corrections import Row, file_text
from tests.support.plants import at, computed, model_of

START = at("00:00")
GAS = """
[plant]
unit_time = "1h"
[tags.gas]
unit = "t/h"
total = "t"
uncertainty = [{ name = "meter", percent = 1 }]
"""
QUANTITY = '[plant]\nunit_time = "1h"\n[tags.gas]\nunit = "t"\ntotal = "t"\n'


def row(first, last, action, *numbers, tag="gas"):
    return Row(tag, START + first * HOUR, START + last * HOUR, action, *numbers)


def every_half_hour(value):
    return [(START + half * HOUR // 2, value(half / 2), GOOD) for half in range(-4, 53)]


def rows_of(folder, text, corrections, period="unit", hours=5, name="gas", **samples):
    model = model_of(folder, text)
    model.correction_file.path.write_text(file_text(corrections))
    rows = computed(
        model, samples or {"gas": every_half_hour(lambda _: 100)}, period, START, START + hours * HOUR
    )
    return [one for one in rows if one["variable"] == name]


@pytest.mark.parametrize(
    ("corrections", "total", "uncertainty"),
    [
        ([row(8, 14, "value", 100, 5)], 2400, math.hypot(30, 18)),
        ([row(0, 12, "value", 50, 5), row(12, 24, "value", 50, 5)], 1200, math.hypot(30, 30)),
        ([row(0, 24, "value", 50, 5), row(6, 18, "undo")], 1800, math.hypot(30, 12)),
        ([row(0, 24, "factor", 1.2, 2), row(0, 24, "factor", 1.1, 2)], 2640, math.hypot(26.4, 52.8)),
    ],
)
def test_the_examples_of_the_manual(tmp_path, corrections, total, uncertainty):
    (day,) = rows_of(tmp_path, GAS, corrections, "day", 24)
    assert (day["total"], day["total_uncertainty"]) == pytest.approx((total, uncertainty))
    assert day["quality"] == "uncertain" and day["complete"]


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        (GAS, lambda hour: 900 if 2 <= hour < 3 else 100),
        (QUANTITY + 'method = "level"\n', lambda hour: 9000 if 2 <= hour < 3 else 100 * hour),
        # The meter counts three times too much from hour 2 to hour 3.
        (
            QUANTITY + 'method = "counter"\nmax_rate = 500\n',
            lambda h: 1000 + 100 * h + 200 * min(max(h - 2, 0), 1),
        ),
    ],
    ids=["linear", "level", "counter"],
)
def test_excluded_samples_do_not_reach_the_intervals_beside_them(tmp_path, text, reading):
    rows = rows_of(tmp_path, text, [row(2, 3, "exclude")], gas=every_half_hour(reading))
    assert [one["total"] for one in rows] == pytest.approx([100, 100, None, 100, 100])
    assert [one["reason"] for one in rows] == [None, None, "gas excluded by anna: case 0", None, None]


def test_a_value_is_chosen_before_a_substitute_and_an_exclusion_is_not(tmp_path):
    text = (
        GAS
        + '[constants.usual]\nvalue = 70\nunit = "t/h"\n[variables.net]\nformula = "gas / 2"\nunit = "t/h"\n'
    )
    text += '[variables.fuel]\nalternatives = ["net", "usual"]\nunit = "t/h"\ntotal = "t"\n'
    rows = rows_of(tmp_path, text, [row(1, 2, "value", 80, 5), row(3, 4, "exclude")], name="fuel")
    assert [one["value"] for one in rows] == [50, 40, 50, 70, 50]
    assert [one["quality"] for one in rows] == ["good", "uncertain", "good", "uncertain", "good"]
    assert [one["estimated_time"] for one in rows] == [0, 3600, 0, 3600, 0]
    assert (
        rows[1]["reason"] == "gas set to 80 t/h by anna: case 0" and "excluded by anna" in rows[3]["reason"]
    )


def test_an_effect_follows_the_corrected_tag(tmp_path):
    follows = 'follows = { tag = "ambient", reference = 20, per = 10, fallback = 60 }'
    text = GAS.replace("percent = 1", f"percent = 1, {follows}") + "[tags.ambient]\n"
    corrections = [row(1, 2, "value", 40, 1, tag="ambient"), row(3, 4, "exclude", tag="ambient")]
    samples = {"gas": every_half_hour(lambda _: 100), "ambient": every_half_hour(lambda _: 30)}
    rows = rows_of(tmp_path, text, corrections, **samples)
    assert [one["uncertainty"] for one in rows] == pytest.approx([1, 2, 1, 4, 1])
    assert {one["quality"] for one in rows} == {"good"} and "ambient set to 40" in rows[1]["reason"]


def test_a_wrong_row_keeps_the_numbers_but_they_are_not_good(tmp_path):
    text = GAS + '[variables.co2]\nformula = "gas * 3"\nunit = "t/h"\n'
    rows = rows_of(tmp_path, text, [row(1, 2, "value", 80)], hours=3, name="co2")
    assert [(one["value"], one["quality"]) for one in rows] == [
        (300, "good"),
        (300, "uncertain"),
        (300, "good"),
    ]
    assert "cannot be read" in rows[1]["reason"]


def test_excluded_samples_are_not_in_the_totalisation_of_their_day(tmp_path):
    text = GAS.replace("uncertainty", "totalisation = true\n#")
    samples = every_half_hour(lambda hour: 100 + 50 * (hour == 2.5))
    (as_read,), (excluded,) = (
        rows_of(tmp_path, text, c, "day", 24, gas=samples) for c in ([], [row(2, 3, "exclude")])
    )
    assert as_read["total_uncertainty"] > 1 and excluded["total_uncertainty"] == pytest.approx(0, abs=1e-9)
