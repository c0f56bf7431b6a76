"""The families against mpmath."""

from functools import partial

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from oracle import INF, LAWS, gradient, known, log_likelihoods, row_graph, table, with_slopes

import lifezoo as lz

CASES = [
    ("Exponential", (7.3,)),
    ("Weibull", (0.3, 7.3)),
    ("Weibull", (8.1, 7.3)),
    ("InverseWeibull", (0.6, 7.3)),
    ("InverseWeibull", (5.2, 7.3)),
    ("LogNormal", (-1.2, 2.5)),
    ("LogNormal", (2.1, 0.2)),
    ("LogLogistic", (0.7, 7.3)),
    ("LogLogistic", (12.3, 7.3)),
    ("Gamma", (0.05, 7.3)),
    ("Gamma", (2.6, 3.1)),
    ("Gamma", (300.2, 0.03)),
    ("Bathtub", (7.3, 0.3)),
    ("Bathtub", (7.3, 0.999)),
    ("Bathtub", (7.3, 1e-4)),
    ("GeneralizedGamma", (2.1, 1.5, 0.6)),
    ("GeneralizedGamma", (2.1, 1.1, -0.09)),
    ("GeneralizedGamma", (1.2, 9.0, -7.0)),
    ("Gompertz", (1e-6, 4e5)),
    ("Gompertz", (10.0, 3e6)),
    ("BirnbaumSaunders", (0.17, 7.3)),
    ("BirnbaumSaunders", (6.0, 7.3)),
]
TIMES = [1e-30, 1e-6, 0.006, 0.007, 1.0, 7.0, 9.5, 30.0, 2e3, 1e7]
ROWS = [
    *(row for t in TIMES for row in [(t, t), (t, INF), (0, t), (t, 1.01 * t), (t, 50 * t)]),
    *(row for t in TIMES[:-2] for row in [(2 * t, 2 * t, t), (2 * t, INF, t), (0, 2 * t, t), (2 * t, 3 * t, t)]),
]


def reference(name, point, rows):
    def log_row(row, *values):
        return LAWS[name](*values).log_row(*row)

    with mp.workdps(60):
        values = [float(log_row(row, *map(mp.mpf, point))) for row in rows]
    return np.array(values), np.array([gradient(partial(log_row, row), point) for row in rows])


def assert_slopes_agree(slopes, expected, point):
    """On the scale of log parameters, where a sampler works."""
    assert_allclose(slopes * point, expected * point, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("name", "point"), CASES)
def test_every_kind_of_row_and_its_gradient_match_mpmath(name, point):
    # A gamma's slope in its shape is a difference, which loses digits to a log-probability of minus millions.
    rows = [row for row in ROWS if name != "Gamma" or row[0] < 1e7]
    values, slopes = with_slopes(getattr(lz, name), point, table(rows))
    expected, expected_slopes = reference(name, point, rows)
    assert_allclose(values, expected, rtol=1e-10, atol=1e-10)
    assert_slopes_agree(slopes, expected_slopes, point)


@pytest.mark.parametrize("q", [0, 1e-9, -1e-4, 0.0999999, 0.1, -0.25, 1, 5.01, -40, 1e4])
def test_the_generalized_gamma_is_smooth_through_zero_and_between_its_formulas(q):
    # The reference's steps are relative, so it takes its slopes at 0 from just beside it.
    point = (1.0, 0.5 * max(1, abs(q)), q)
    near = (*point[:2], q or 1e-13)
    rows = [(0, 0.1), (2.7, 2.7), (2.7, INF), (2.9, INF)]
    values, slopes = with_slopes(lz.GeneralizedGamma, point, table(rows))
    expected, expected_slopes = reference("GeneralizedGamma", near, rows)
    assert_allclose(values, expected, rtol=1e-10, atol=1e-10)
    assert_slopes_agree(slopes, expected_slopes, np.maximum(np.abs(point), 1))


@pytest.mark.slow
def test_compiled_gradients_match_mpmath_in_the_tails():
    cases = [("Gamma", (2.6, 3.1)), ("LogNormal", (2.1, 0.2)), ("Bathtub", (7.3, 0.3))]
    rows = [row for t in [*TIMES[:-1], 1e5] for row in [(t, t), (t, INF), (0, t), (t, 2 * t)]]
    inputs = [pt.tensor(shape=(len(rows),)) for _ in range(6)]
    graphs = [
        row_graph(getattr(lz, name)(*inputs[2 * k : 2 * k + 2]), table(rows)) for k, (name, _) in enumerate(cases)
    ]
    compiled = pm.compile(inputs, [*graphs, *pt.grad(sum(graphs).sum(), inputs)], mode="NUMBA")
    results = compiled(*(np.full(len(rows), x) for _, point in cases for x in point))
    for k, (name, point) in enumerate(cases):
        expected, expected_slopes = reference(name, point, rows)
        assert_allclose(results[k], expected, rtol=1e-10, atol=1e-10)
        assert_slopes_agree(np.transpose(results[3 + 2 * k : 5 + 2 * k]), expected_slopes, point)


@pytest.mark.parametrize(
    ("life", "row", "expected"),
    [
        (lz.Weibull(3, 1), (10, INF), -1000),
        (lz.Weibull(3, 1), (10.1, 10.1, 10), -24.5773168636),
        (lz.Weibull(8, 1000), (0, 1), -55.2620422319),
        (lz.Gamma(2.5, 1), (800, INF), -790.2558908656),
        (lz.CompetingRisks(a=lz.Weibull(0.5, 100), b=lz.Weibull(3, 50)), (0, 40, 0, 1, "a"), -0.8091773580),
    ],
)
def test_tabulated_values(life, row, expected):
    assert log_likelihoods(life, table([row])) == pytest.approx([expected], abs=1e-9)


@pytest.mark.parametrize(("name", "point"), CASES)
def test_values_and_gradients_stay_finite_at_absurd_times(name, point):
    rows = [row for t in (1e-250, 1e12, 1e250) for row in [(t, t), (t, INF), (0, t), (t, 2 * t)]]
    values, slopes = with_slopes(getattr(lz, name), point, table(rows))
    assert np.isfinite(values).all()
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize("weight", [0, 1])
def test_bathtub_at_the_ends_of_its_weight(weight):
    with mp.workdps(60):
        expected = [float(LAWS["Bathtub"](mp.mpf(7.3), weight).log_row(*row)) for row in ROWS]
    assert_allclose(log_likelihoods(lz.Bathtub(7.3, weight), table(ROWS)), expected, rtol=1e-10, atol=1e-10)


def test_counts_multiply_and_uninformative_rows_add_nothing():
    data = table([(2, 2, 0, 3), (4, INF, 1, 1000), (5, 5, 0, 0), (3, INF, 3, 7)])
    assert_allclose(log_likelihoods(lz.Exponential(2), data), [3 * (-np.log(2) - 1), -1500, 0, 0], atol=1e-12)


class OwnWeibull(lz.Family):
    shape: float
    scale: float

    def log_hazard(self, log_t):
        return pm.math.log(self.shape / self.scale) + (self.shape - 1) * (log_t - pm.math.log(self.scale))

    def log_survival(self, log_t):
        return -((pm.math.exp(log_t) / self.scale) ** self.shape)


def test_a_users_family_matches_the_built_in_one():
    ours, theirs = (with_slopes(family, (1.7, 7.3), table(ROWS)) for family in (lz.Weibull, OwnWeibull))
    assert_allclose(theirs[0], ours[0], rtol=1e-10, atol=1e-10)
    assert_slopes_agree(theirs[1], ours[1], (1.7, 7.3))
    for curve, arguments in [("quantile", [[1e-6, 0.5]]), ("hazard", [[0, 3]]), ("mean_life", [])]:
        ours, theirs = (getattr(known(f(1.7, 7.3)), curve)(*arguments) for f in (lz.Weibull, OwnWeibull))
        assert_allclose(theirs, ours, rtol=1e-9)


@pytest.mark.parametrize(
    "build",
    [
        lambda: lz.Weibull(0, 1),
        lambda: lz.Weibull(2, [1, -1]),
        lambda: lz.Gamma(np.nan, 1),
        lambda: lz.LogNormal(INF, 1),
        lambda: lz.Bathtub(1, 1.1),
        lambda: lz.Exponential("long"),
    ],
)
def test_numbers_out_of_range_are_refused(build):
    with pytest.raises(lz.UsageError, match="must be a number"):
        build()


def test_an_expression_out_of_range_is_impossible():
    values, _ = with_slopes(lz.Bathtub, (2.0, 1.2), table([(3, INF)]))
    assert values[0] == -INF


TWO_PARAMETERS = ["Weibull", "InverseWeibull", "LogNormal", "LogLogistic", "Gamma", "Gompertz", "BirnbaumSaunders"]


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.sampled_from(TWO_PARAMETERS), st.floats(0.2, 9), st.floats(0.2, 9), st.floats(-6, 6), st.floats(0.01, 5))
def test_left_interval_and_right_exhaust_the_possibilities(name, first, second, log_a, width):
    a, b = np.exp([log_a, log_a + width])
    values = log_likelihoods(getattr(lz, name)(first, second), table([(0, a), (a, b), (b, INF)]))
    assert np.exp(values).sum() == pytest.approx(1, abs=1e-12)
