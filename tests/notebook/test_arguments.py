"""The Python interface refuses what a model file refuses, and always with InputError."""

import numpy as np
import pytest

import streamavg as sa
from streamavg.engine.rows import FIELDS
from streamavg.model.schema import TagTable

TIMES, VALUES = [0, 1800, 3600], [0.0, 3600.0, 7200.0]
FOLLOWS = {"absolute": 0.015, "follows": {"tag": "ambient", "reference": 20, "per": 10, "fallback": -20}}
MAKERS = {
    "from_samples": lambda **keys: sa.from_samples(TIMES, VALUES, **keys),
    "stated": lambda **keys: sa.stated(1, **keys),
    "constant": lambda **keys: sa.constant(1, **keys),
}


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    ("uncertainty", "words"),
    [
        (FOLLOWS, "`follows`"),
        ([{"percent": 1}, {"absolute": 1}], "another effect named"),
        ({"percent": -1}, "negative"),
        ({"percent": 1, "correlation": {"ar": [0.5], "step": "1h"}}, "needs a model file"),
        ([{"name": "a", "percent": 1, "shared": "s"}, {"percent": 1, "shared": "s", "dof": 3}], "must agree"),
    ],
)
def test_effects_are_checked_as_in_a_model_file(make, uncertainty, words):
    with pytest.raises(sa.InputError, match=words):
        MAKERS[make](uncertainty=uncertainty)


@pytest.mark.parametrize("other", [{"correlation": "6h"}, {"dof": 4}])
@pytest.mark.parametrize("use", [lambda a, b: a - b, sa.covariance, sa.join])
def test_one_shared_name_is_one_error_also_after_saving(use, other):
    a = sa.stated(5, uncertainty={"absolute": 1, "shared": "rig.1"})
    b = sa.stated(5, start=3600, uncertainty={"absolute": 1, "shared": "rig.1", **other})
    with pytest.raises(sa.InputError, match="must agree"):
        use(*sa.loads(sa.dumps([a * 2, b])))


def test_two_parts_of_one_shared_effect_add_up():
    parts = [
        {"name": "span", "percent": 1, "shared": "rig"},
        {"name": "zero", "absolute": 2, "shared": "rig"},
    ]
    assert sa.constant(100, uncertainty=parts).uncertainty == pytest.approx(3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: sa.constant("x"),
        lambda: sa.constant(None),
        lambda: sa.constant([1, 2]),
        lambda: sa.constant(1, unit="kg"),
        lambda: sa.stated(),
        lambda: sa.stated([[1, 2], [3]]),
        lambda: sa.join(1, 2),
        lambda: sa.join("ab"),
        lambda: sa.covariance(sa.stated(1), "x"),
        lambda: sa.from_samples(TIMES, VALUES, methd="step"),
        lambda: sa.from_samples(TIMES, VALUES, active_when="burner > 0.5"),
        lambda: sa.stated([1]).filter(min_completeness="x"),
        lambda: sa.stated([1]).join_by("day", zone="UTC"),
        lambda: sa.function(3),
        lambda: sa.function(abs, argument_units=[None])("x"),
        lambda: sa.dumps(object()),
        lambda: sa.load(3),
        lambda: sa.load_model(3),
        lambda: sa.load_model("model.toml", functions=[abs]),
        lambda: sa.compute(None),
        lambda: sa.compute("model.toml", periode="day"),
        lambda: sa.integrate(TIMES, VALUES, per=["h"]),
    ],
)
def test_a_wrong_argument_is_an_input_error_that_older_programs_still_catch(call):
    with pytest.raises(sa.InputError) as caught:
        call()
    assert isinstance(caught.value, TypeError) and isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sa.constant(np.nan), "finite"),
        (lambda: sa.constant(1, uncertainty={"percent": 1, "per": "1d"}), "no samples"),
        (lambda: sa.stated(1, good_completeness=80), "good_completeness"),
        (lambda: sa.stated(1, start=[]), "one time"),
        (lambda: sa.from_samples([[0, 1], [2]], 1), "one list"),
    ],
)
def test_a_wrong_value_is_refused(call, words):
    with pytest.raises(sa.InputError, match=words):
        call()


@pytest.mark.parametrize("key", sorted(TagTable.model_fields))
def test_no_key_of_a_tag_is_dropped(key):
    # No key can take this value, so a key that is taken and one that is refused both raise.
    with pytest.raises(sa.InputError, match=key):
        sa.from_samples(TIMES, VALUES, **{key: {"absurd": 1}})


@pytest.mark.parametrize(("rate_per", "rate"), [(None, 7200), ("h", 7200), ("s", 2), ("d", 172_800)])
def test_a_counter_gives_its_rate_per_the_time_asked_for(rate_per, rate):
    keys = {"method": "counter", "max_rate": 10_000, "end": 3600, "uncertainty": {"percent": 1}}
    hour = sa.from_samples(TIMES, VALUES, rate_per=rate_per, **keys).join()
    assert (hour.value, hour.uncertainty) == pytest.approx((rate, rate / 100))
    assert (hour.total, hour.total_uncertainty, hour.completeness) == pytest.approx((7200, 72, 1))


def test_every_field_of_a_row_is_an_attribute():
    series = sa.stated([1, 2], name="belt", rate_per="h", uncertainty={"percent": 1, "dof": 4})
    assert set(series.to_dict()) == set(FIELDS) == set(series[0].to_dict())
    day = sa.loads(sa.dumps(series.join_by("day")))[0]
    assert (day.variable, day.period, day.unit, (day * 2).variable) == ("belt", "day", None, None)
    # Student's t at 95.45 % for 4 degrees of freedom is 2.87 (JCGM 100 table G.2).
    assert (day.total_degrees_of_freedom, day.total_coverage_factor) == pytest.approx((4, 2.87), abs=0.005)
    assert day.total_expanded_uncertainty == pytest.approx(2.87 * 0.03, rel=1e-3)
