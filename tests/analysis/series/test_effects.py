"""ARMA effects and the clock's resolution, each against a dense computation."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acf

from streamavg.core.averages import Attributes, Averages, Input, Kind
from streamavg.core.effects import Component, Effect
from streamavg.core.samples import BAD, GOOD
from streamavg.core.times import HOUR, MINUTE, SECOND
from streamavg.core.uncertainty.propagation import Errors
from streamavg.core.uncertainty.span_groups import SpanGroups
from streamavg.errors import InputError
from tests.support.plants import at, computed, model_of

START = at("00:00")
MODELS = [((), ()), ((0.9,), ()), ((1.2, -0.7), (0.4,)), ((), (-0.8, 0.3)), ((0.1,) * 8, (-0.2,) * 8)]


def dense(ar, ma, count):
    return toeplitz(arma_acf([1, *(-a for a in ar)], [1, *ma], count + 9)[:count])


@pytest.mark.parametrize("seed", range(12))
def test_any_joining_gives_the_dense_covariance(seed):
    """With two channels, and with intervals left out."""
    rng, count = np.random.default_rng(seed), 70
    effects = [Effect(f"e{i}", "arma", MINUTE, ar=ar, ma=ma) for i, (ar, ma) in enumerate(MODELS)]
    sizes, factors = rng.normal(size=(len(effects), count)), rng.normal(size=(2, count))
    source = Input("x", tuple(map(Component, effects, sizes)))
    averages = Averages.of_input(Attributes.constant(1.0, np.ones(count))._replace(kind=Kind.STATE), source)
    places = np.sort(rng.choice(100, count, replace=False))
    starts, ends = places * MINUTE, (places + 1) * MINUTE
    errors = Errors.of_intervals([[(averages, factor)] for factor in factors], ends - starts)
    while errors.spans > 1:
        runs = SpanGroups(
            starts, ends, np.union1d([0], rng.choice(errors.spans, errors.spans // 3)).astype(int)
        )
        errors, starts, ends = errors.joined(runs), starts[runs.firsts], ends[runs.lasts]
    expected = [
        (factors[0] * size) @ dense(*model, 100)[np.ix_(places, places)] @ (factors[1] * size)
        for size, model in zip(sizes, MODELS, strict=True)
    ]
    found = errors.covariance(*np.eye(2)[:, :, None]).by_effect[:, 0]
    assert found == pytest.approx(expected, abs=1e-10)


def test_an_arma_effect_through_a_formula(tmp_path):
    """A variable has one of its own besides."""
    text = """
        [tags.a]
        method = "step"
        uncertainty = [{ name = "u", percent = 2, correlation = { ar = [1.2, -0.7], ma = [0.4], step = "15min" } }]
        [variables.y]
        formula = "a ** 2"
        uncertainty = [{ name = "u", absolute = 0.5, correlation = { ma = [-0.5], step = "15min" } }]
        [variables.nothing]
        formula = "y - y"
    """
    a = np.random.default_rng(1).uniform(1, 5, 40)
    tags = {"a": [(START + i * 15 * MINUTE, value, GOOD) for i, value in enumerate(a)]}
    _, y, nothing = computed(model_of(tmp_path, text), tags, "all", START, START + 10 * HOUR)
    variance = 0.04**2 * a**2 @ dense((1.2, -0.7), (0.4,), 40) @ a**2 + 0.25 * dense((), (-0.5,), 40).sum()
    assert y["uncertainty"] == pytest.approx(np.sqrt(variance) / 40)
    assert nothing["uncertainty"] == 0


RATE = 'unit = "m3/h"\nmax_gap = "12min"\n'


@pytest.mark.parametrize(
    "keys",
    [
        RATE,
        RATE + 'method = "step"',
        RATE + 'active_when = "on > 0.5"',
        'unit = "m3"\nmethod = "counter"\nmax_rate = 1e6',
        'unit = "m3"\nmethod = "level"',
    ],
)
def test_the_clock_against_moving_each_stamp(tmp_path, keys):
    """With gaps, bad samples and inactive time."""
    text = f'[tags.on]\nmethod = "step"\n[tags.q]\ntotal = "m3"\nclock_resolution = "2s"\n{keys}\n'
    model, rng = model_of(tmp_path, text), np.random.default_rng(2)
    times = START + np.cumsum(rng.uniform(1, 17, 16) * MINUTE).astype(int) - 15 * MINUTE
    values = rng.uniform(1, 9, 16).cumsum() if "counter" in keys else rng.uniform(1, 9, 16)
    quality = np.where(np.isin(np.arange(16), (4, 9)), BAD, GOOD)
    on = [(START + minute * MINUTE, state, GOOD) for minute, state in ((0, 1), (37, 0), (52, 1), (90, 1))]

    def rows(times, periods=("hour", "all")):
        tags = {"q": list(zip(times.tolist(), values, quality, strict=True)), "on": on}
        found = (row for period in periods for row in computed(model, tags, period, START, START + 2 * HOUR))
        return [row for row in found if row["variable"] == "q"]

    found, step = rows(times), SECOND // 1000
    moved = [[row["total"] for row in rows(times + step * one)] for one in np.eye(16, dtype=int)]
    per_second = (np.array(moved) - [row["total"] for row in found]) * 1000
    expected = np.sqrt((per_second**2).sum(axis=0)) * 2 / np.sqrt(12)
    assert expected.all()
    assert [row["total_uncertainty"] for row in found] == pytest.approx(expected, rel=1e-4)


def arma_effect(correlation, more=""):
    return (
        f'[tags.a]\nuncertainty = [{{ name = "u", absolute = 1, correlation = {{ {correlation} }}{more} }}]'
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (arma_effect('ar = [1.0], step = "15min"'), "not stationary"),
        (arma_effect('ar = [0.5], step = "1min"'), "unit_time"),
        (arma_effect("ar = [0.5]"), "step"),
        (arma_effect('arr = [0.5], step = "15min"'), "`ar`"),
        (arma_effect(f'ma = {[0.1] * 9}, step = "15min"'), "8"),
        (arma_effect('ma = [1e200], step = "15min"'), "ma"),
        (arma_effect('ar = [0.5], step = "15min"', ', distribution = "rectangular"'), "normal"),
        ('[tags.a]\nmethod = "mean"\nclock_resolution = "1s"', "clock_resolution"),
        ('[tags.a]\nclock_resolution = "1s"\nuncertainty = [{ name = "clock", absolute = 1 }]', "rename"),
        (
            '[tags.a]\n[variables.y]\nformula = "a"\ntotalisation = true\n'
            'uncertainty = [{ name = "totalisation", absolute = 1 }]',
            "rename",
        ),
        (
            '[tags.a]\n[variables.y]\nformula = "a"\n'
            'uncertainty = [{ name = "u", absolute = 1, correlation = "random" }]',
            "no samples",
        ),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        model_of(tmp_path, text)
