"""The diagnostics that every fit needs are ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

from lifezoo.losses.mixing import bulk_size_and_r_hat, effective_size, halves, pareto_k


def chains(correlation, shape, seed=0):
    noise = np.random.default_rng(seed).standard_t(5, shape)
    for draw in range(1, shape[1]):
        noise[:, draw] += correlation * noise[:, draw - 1]
    return noise


@pytest.mark.parametrize("correlation", [-0.6, 0.0, 0.5, 0.95, 1.0])
@pytest.mark.parametrize("shape", [(4, 1000), (2, 101), (4, 12)])
@pytest.mark.parametrize("tied", [False, True])
def test_sizes_and_r_hat_are_arvizs(correlation, shape, tied):
    x = chains(correlation, shape).round(0 if tied else 12)
    size, r_hat = bulk_size_and_r_hat(x)
    assert size == pytest.approx(array_stats.ess(x, method="bulk"), rel=1e-9)
    assert r_hat == pytest.approx(array_stats.rhat(x), rel=1e-9)
    assert effective_size(halves(x)) == pytest.approx(array_stats.ess(x, method="mean"), rel=1e-9)


def test_many_quantities_at_once_are_each_alone():
    x = np.stack([chains(correlation, (4, 200)) for correlation in (0, 0.5, 0.9)] + [np.ones((4, 200))])
    np.testing.assert_allclose(np.transpose(bulk_size_and_r_hat(x)), [bulk_size_and_r_hat(each) for each in x])


@pytest.mark.parametrize("size", [120, 4000])
@pytest.mark.parametrize("k", [0.1, 0.7, 1.5])
def test_pareto_k_is_arvizs(size, k):
    x = np.random.default_rng(1).pareto(1 / k, size)
    assert pareto_k(x) == pytest.approx(array_stats.pareto_khat(x[None], r_eff=1.0, tail="right"), abs=1e-6)
