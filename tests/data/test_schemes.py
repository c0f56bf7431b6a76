import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import lifezoo as lz
from lifezoo.data.errors import UsageError
from lifezoo.data.schemes import Complete

INF = np.inf
LIVES = np.array([4.0, 1.0, 5.0, 2.0, 3.0])


@pytest.mark.parametrize(
    ("scheme", "lower", "upper"),
    [
        (Complete(), LIVES, LIVES),
        (lz.TypeI(3), [3, 1, 3, 2, 3], [INF, 1, INF, 2, 3]),
        (lz.LeftCensored(3), [4, 0, 5, 0, 3], [4, 3, 5, 3, 3]),
        (lz.TypeII(0.2), [4, 1, 4, 2, 3], [4, 1, INF, 2, 3]),
        (lz.DoublyTypeII(0.2, 0.4), [3, 0, 3, 2, 3], [INF, 2, INF, 2, 3]),
        (lz.ProgressiveTypeII([0, 0, 2]), [3, 1, 3, 2, 3], [INF, 1, INF, 2, 3]),
        (lz.Grouped([0, 2, 4]), [2, 0, 4, 0, 2], [4, 2, INF, 2, 4]),
        (lz.Grouped([1.5, 4]), [1.5, 0, 4, 1.5, 1.5], [4, 1.5, INF, 4, 4]),
    ],
)
def test_records_match_those_worked_by_hand(scheme, lower, upper):
    np.testing.assert_array_equal(scheme.record(LIVES, np.random.default_rng(0)), [lower, upper])


@pytest.mark.parametrize(
    "scheme",
    [
        lz.TypeI(1),
        lz.LeftCensored(1),
        lz.TypeII(0.3),
        lz.DoublyTypeII(0.2, 0.2),
        lz.ProgressiveTypeII(0.4),
        lz.Grouped([0, 0.5, 1, 2], withdrawn=0.3),
    ],
)
@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(values=st.lists(st.floats(0.01, 5), min_size=5, max_size=30))
def test_every_record_is_valid_and_holds_the_true_life(scheme, values):
    lives = np.array(values)
    data = lz.LifeData(*scheme.record(lives, np.random.default_rng(0)))
    assert np.all((data.lower <= lives) & (lives <= data.upper))
    assert lives.tolist() == values


def test_progressive_failures_have_the_exponential_spacings_of_theory():
    # With 6, 3 and 2 units on test, the waits between failures have means 1/6, 1/3 and 1/2.
    rng, scheme = np.random.default_rng(1), lz.ProgressiveTypeII([2, 0, 1])
    failures = [np.sort(scheme.record(rng.exponential(size=6), rng)[1])[:3] for _ in range(3000)]
    waits = np.diff(failures, prepend=0).mean(axis=0)
    np.testing.assert_allclose(waits, [1 / 6, 1 / 3, 1 / 2], rtol=0.06)


def test_a_progressive_fraction_is_spread_evenly():
    lower, upper = lz.ProgressiveTypeII(0.5).record(np.arange(1.0, 21), np.random.default_rng(2))
    assert sorted(lower[np.isinf(upper)]) == sorted(upper[np.isfinite(upper)])


def test_withdrawals_take_their_fraction_of_those_that_reach_each_midpoint():
    rng = np.random.default_rng(3)
    lower, _ = lz.Grouped([0, 1, 2], withdrawn=0.2).record(rng.exponential(size=200_000), rng)
    shares = [np.mean(lower == age) for age in (0.5, 1.5, 2)]
    np.testing.assert_allclose(shares, np.exp([-0.5, -1.5, -2]) * [0.2, 0.8 * 0.2, 0.8**2], rtol=0.04)


@pytest.mark.parametrize(
    "make",
    [
        lambda: lz.TypeI(0),
        lambda: lz.TypeI(INF),
        lambda: lz.LeftCensored(np.nan),
        lambda: lz.TypeII(1),
        lambda: lz.TypeII(-0.1),
        lambda: lz.DoublyTypeII(0.5, 0.5),
        lambda: lz.DoublyTypeII(0.1, np.nan),
        lambda: lz.ProgressiveTypeII([1, -1]),
        lambda: lz.ProgressiveTypeII([0.5]),
        lambda: lz.Grouped([0, 1], withdrawn=1),
        lambda: lz.TypeII(0.95).record(LIVES, np.random.default_rng(0)),
        lambda: lz.ProgressiveTypeII([1, 1]).record(LIVES, np.random.default_rng(0)),
    ],
)
def test_impossible_plans_are_refused(make):
    with pytest.raises(UsageError):
        make()


def test_inspections_must_rise():
    with pytest.raises(lz.LifezooError, match="edges"):
        lz.Grouped([0, 2, 1])
