import numpy as np
import pytest

from streamavg.core.arithmetic.consistency import Consistency, optimal_weights


def kept(values, uncertainties, shared=0.0):
    """Returns the indexes of the candidates that keep a weight. `shared` is the size of an error in all."""
    covariance = np.diag(np.square(uncertainties, dtype=float))[..., None] + shared**2
    comparison = Consistency(np.array(values, float)[:, None], covariance, "optimal")
    return np.flatnonzero(comparison.weighing(np.ones((len(values), 1), bool), "drop").weights).tolist()


def test_optimal_weights_are_inverse_variances():
    weights = optimal_weights(np.array([[1.0], [4.0], [1.0]]), np.array([[True], [True], [False]]))
    assert weights[:, 0] == pytest.approx([0.8, 0.2, 0])


@pytest.mark.parametrize(
    ("values", "uncertainties", "expected"),
    [
        ([0, 10, 10], [0, 0.05, 0.05], [1, 2]),
        ([5, 10, 10.1], [0.025, 0.05, 0.05], [1, 2]),
        # The most precise one is outvoted from 4u on. Here u of each difference is 5.
        ([79.9, 100, 100], [3, 4, 4], [1, 2]),
        ([80.1, 100, 100], [3, 4, 4], [0]),
        # Two that disagree still outvote a third that is three times as far away. Then the later is dropped.
        ([69.9, 100, 110], [0.5, 1, 1], [1]),
        ([70.1, 100, 110], [0.5, 1, 1], [0]),
        # Two that agree within 2u outvote one that is closer than that.
        ([75, 100, 111.2], [3, 4, 4], [1, 2]),
        ([75, 100, 111.4], [3, 4, 4], [0]),
        # The larger group wins, wherever it is in the list.
        ([5, 5, 10, 10, 10], [0.05, 0.05, 0.1, 0.1, 0.1], [2, 3, 4]),
        ([0, 0, 10, 10], [0.01, 0.01, 0.1, 0.1], [2, 3]),
    ],
)
def test_outvoting(values, uncertainties, expected):
    assert kept(values, uncertainties) == expected


@pytest.mark.parametrize(
    ("values", "uncertainties", "expected"),
    [
        ([50, 40], [0.5, 0.4], [0]),
        ([40, 50], [0.4, 0.5], [0]),
        ([50, 40], [0.5 * (1 + 1e-8), 0.4], [1]),
        ([50, 40], [0.5 * (1 + 1e-10), 0.4], [0]),
        ([40, 50], [0.5, 0.5], [0]),
        ([-40, -50], [0.6, 0.5], [1]),
        ([0, 50], [0, 0.5], [1]),
        ([50, 0], [5, 0.01], [0]),
    ],
)
def test_the_least_precise_of_two_is_dropped(values, uncertainties, expected):
    assert kept(values, uncertainties) == expected


def test_an_error_that_all_share_does_not_protect_from_outvoting():
    assert kept([5, 10, 10], [0.05, 0.1, 0.1], shared=3) == [1, 2]


def test_the_last_that_reads_zero_keeps_the_place():
    # Nobody is outvoted. Once the precise 0 is dropped, the vague 0 agrees with the 7.
    assert kept([0, 0, 7], [4, 0.1, 0.1]) == [0, 2]


@pytest.mark.parametrize("combine", ["mean", "optimal"])
@pytest.mark.parametrize("count", [3, 4, 5])
def test_one_grossly_failed_meter_never_wins_over_others_that_agree(combine, count):
    rng, intervals = np.random.default_rng(count), np.arange(2000)
    truth = rng.uniform(1, 1000, len(intervals)) * rng.choice([-1, 1], len(intervals))
    percent = rng.uniform(0.001, 0.02, (count, len(intervals)))
    values = truth * (1 + percent * rng.uniform(-0.9, 0.9, percent.shape))
    failed = rng.integers(count, size=len(intervals))
    values[failed, intervals] = truth * rng.choice([0, 1e-6, 0.1, 0.7, 1.4, 10, -1], len(intervals))
    covariance = np.eye(count)[..., None] * (percent * values) ** 2
    # All meters were proved on one rig.
    covariance += 0.003**2 * values[:, None] * values
    weighing = Consistency(values, covariance, combine).weighing(np.ones(values.shape, bool), "drop")
    assert weighing.conflict.all()
    assert not weighing.weights[failed, intervals].any()
    assert (weighing.weights * values).sum(axis=0) == pytest.approx(truth, rel=0.02)
