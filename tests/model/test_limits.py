"""What holds exactly at each limit of a model file and of the Python interface."""

import pytest

import streamavg as sa
from streamavg.errors import InputError
from tests.support.plants import model_of

TAG = "[tags.x]\n"


def correlated(r):
    """The least eigenvalue is 1 - r √2, so the limit is r = 0.7071."""
    tags = "".join(f"[tags.{name}]\nuncertainty = [{{ percent = 1 }}]\n" for name in "abc")
    return tags + "".join(
        f"[[correlations]]\nbetween = ['a.stated', '{other}.stated']\nr = {r}\n" for other in "bc"
    )


def bands(second):
    limits = f"{{ below = 5, percent = 2 }}, {{ below = {second}, percent = 1 }}"
    return f"{TAG}uncertainty = [{{ bands = [{limits}, {{ percent = 1 }}] }}]\n"


@pytest.mark.parametrize(
    ("accepted", "refused", "words"),
    [
        (f"{TAG}[store]\nkeep_unit_rows = '41d'", f"{TAG}[store]\nkeep_unit_rows = '40d'", "longer than"),
        (bands(5.1), bands(5), "rising"),
        (correlated(0.7071), correlated(0.7072), "semi-definite"),
        (f"[tags.{'x' * 200}]", f"[tags.{'x' * 201}]", "1 to 200"),
        (f"{TAG}calibrations = [2150-12-31]", f"{TAG}calibrations = [2151-01-01]", "outside the years"),
        (f"{TAG}calibrations = ['13/01/2026']", f"{TAG}calibrations = ['12/01/2026']", "month first"),
    ],
    ids=lambda text: text[-24:],
)
def test_both_sides_of_a_limit(tmp_path, accepted, refused, words):
    assert model_of(tmp_path, accepted + "\n").quantities
    with pytest.raises(InputError, match=words):
        model_of(tmp_path, refused + "\n")


def test_an_average_at_a_limit_is_good_and_passes_a_filter():
    series = sa.stated([1, 2], completeness=[0.8, 0.79], active_time=[600, 599])
    assert list(series.quality) == ["good", "uncertain"]
    assert list(series.filter(min_active_time="10min").value) == [1]
    assert list(series.filter(min_completeness=0.8).value) == [1]
