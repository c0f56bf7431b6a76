"""A few weighted rows stand in for many."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

from lifezoo.inference.engine.compression import FEWEST_ROWS, NODES, compress


def block(log_t, weight=1.0, **more):
    weight = np.broadcast_to(weight, len(log_t)).astype(float)
    return {"log_t": np.asarray(log_t), "weight": weight, **more}


def power_sums(rows, chosen=slice(None)):
    return [rows["weight"][chosen] @ rows["log_t"][chosen] ** k for k in range(2 * NODES)]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 999), st.integers(1, 400), st.sampled_from([0.03, 0.5, 4.0]), st.integers(0, 12))
def test_polynomial_sums_are_kept_whatever_the_ties_and_counts(seed, distinct, width, digits):
    rng = np.random.default_rng(seed)
    rows = block(rng.choice(rng.uniform(0, 3, distinct), 500), np.round(10 ** rng.uniform(0, digits, 500)))
    small = compress(rows, width)
    assert_allclose(power_sums(small), power_sums(rows), rtol=1e-9)
    assert (small["weight"] > 0).all()
    assert len(small["weight"]) <= NODES * np.ceil(3 / width)


@pytest.mark.parametrize("centre", [-20, 0, 20])
def test_a_weibull_log_likelihood_over_many_rows(centre):
    rows = block(centre + np.log(np.random.default_rng(1).weibull(2, 200_000)))
    small = compress(rows, 0.5)
    assert len(small["weight"]) < 120
    for shape in 0.5, 2, 5:
        whole, short = (r["weight"] @ np.exp(shape * (r["log_t"] - centre)) for r in (rows, small))
        assert short == pytest.approx(whole, rel=1e-10)


def test_a_few_tied_times_come_back_as_they_are():
    times = np.log([3, 3.1, 3.2, 24])
    small = compress(block(np.repeat(times, [100, 1, 200, 300])), 0.5)
    order = np.argsort(small["log_t"])
    assert_allclose(small["log_t"][order], times)
    assert_allclose(small["weight"][order], [100, 1, 200, 300])


def test_one_unit_beside_a_vast_count_is_not_lost():
    small = compress(block(np.r_[np.full(400, 0.1), 0.4], np.r_[np.full(400, 1e7), 1]), 0.5)
    assert small["weight"] @ (small["log_t"] - 0.1) ** 2 == pytest.approx(0.09, rel=1e-6)


@pytest.mark.parametrize("width", [0.5, None])
def test_rows_with_different_causes_stay_apart(width):
    rng = np.random.default_rng(2)
    masks = np.array([[0, -np.inf, 0], [-np.inf, 0, 0]])
    rows = block(-rng.exponential(size=3000).round(2), mask=masks[:, rng.integers(3, size=3000)])
    small = compress(rows, width)
    assert len(small["weight"]) < 1200
    for mask in masks.T:
        short, whole = (power_sums(r, (mask == r["mask"].T).all(axis=1)) for r in (small, rows))
        assert_allclose(short, whole, rtol=1e-9)


def test_intervals_are_merged_only_when_equal():
    ends = {"log_a": np.tile([-np.inf, 0, 0], 200), "log_b": np.tile([1.0, 1, 2], 200)}
    small = compress(ends | {"weight": np.tile([1.0, 2, 3], 200)}, 0.5)
    merged = sorted(zip(small["log_a"], small["log_b"], small["weight"], strict=True))
    assert merged == [(-np.inf, 1, 200), (0, 1, 400), (0, 2, 600)]


def test_a_small_block_is_left_alone():
    rows = block(np.zeros(FEWEST_ROWS - 1))
    assert compress(rows, 0.5) is rows
