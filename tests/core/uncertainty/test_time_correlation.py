import numpy as np
import pytest

from streamavg.core.effects import Effect
from streamavg.core.uncertainty.span_groups import SpanGroups
from streamavg.core.uncertainty.time_correlation import IndependentSums


@pytest.mark.parametrize("seed", range(10))
def test_independent_errors_join_to_the_dense_variance_however_they_are_cut(seed):
    rng, count = np.random.default_rng(seed), 40
    # Each interval lies on the line between two samples, and the next one moves on by none, one or two.
    names = np.cumsum(rng.integers(0, 3, count)) + np.array([[0], [1]])
    sizes = rng.normal(size=names.shape)
    sums = IndependentSums.zeros((Effect("noise", "random"),), 1, count)
    sums.edge_names[:2, 0], sums.edge_sizes[0, :2, 0] = names, sizes
    edges = np.arange(count + 1)
    while len(edges) > 2:
        firsts = np.flatnonzero(np.append(True, rng.random(len(edges) - 2) < 0.5))
        sums = sums.joined(SpanGroups(edges[:-1], edges[1:], firsts))
        edges = np.append(edges[firsts], count)
    one = np.ones((1, 1))
    expected = np.square(np.bincount(names.ravel(), sizes.ravel())).sum()
    assert sums.covariances(one, one).item() == pytest.approx(expected)
