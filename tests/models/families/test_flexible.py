"""The flexible family against mpmath."""

from functools import partial

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import INF, flexible, gradient, known, log_likelihoods, table, with_slopes

import lifezoo as lz
from lifezoo.models.families.flexible import KNOTS

FEW_KNOTS = (-2.0, -0.5, 0.4, 2.0)
BENDS = np.random.default_rng(1).normal(0, 0.7, len(KNOTS) - 1)
TIMES = [1e-30, 0.006, 1.0, 4.0, 9.5, 30.0, 2e3]
ROWS = [
    *(row for t in TIMES for row in [(t, t), (t, INF), (0, t), (t, 1.01 * t), (t, 50 * t)]),
    *(row for t in TIMES[:-1] for row in [(2 * t, 2 * t, t), (2 * t, INF, t), (0, 2 * t, t), (2 * t, 3 * t, t)]),
]


def build(shape, scale, anchor, *bends, knots=KNOTS):
    return lz.Flexible(shape, scale, anchor, list(bends), knots)


@pytest.mark.parametrize("point", [(0.6, 7.3, -4.0, *BENDS), (1.7, 7.3, -0.5, *BENDS), (1.2, 7.3, -1.0, *-BENDS)])
def test_every_kind_of_row_matches_mpmath(point):
    with mp.workdps(40):
        law = flexible(*map(mp.mpf, point), knots=KNOTS)
        expected = [float(law.log_row(*row)) for row in ROWS]
    assert_allclose(log_likelihoods(build(*point), table(ROWS)), expected, rtol=1e-9, atol=1e-9)


def test_gradients_match_mpmath():
    def log_row(row, *values):
        return flexible(*values, knots=FEW_KNOTS).log_row(*row)

    point, rows = (1.3, 7.3, -1.0, -0.6, 0.5, -0.2), ROWS[::3]
    _, slopes = with_slopes(partial(build, knots=FEW_KNOTS), point, table(rows))
    assert_allclose(slopes, [gradient(partial(log_row, row), point) for row in rows], rtol=1e-6, atol=1e-7)


def test_without_bends_it_is_a_weibull():
    straight = log_likelihoods(build(1.7, 7.3, -2.0, *0 * BENDS), table(ROWS))
    assert_allclose(straight, log_likelihoods(lz.Weibull(1.7, 7.3), table(ROWS)), rtol=1e-9, atol=1e-9)


def test_quantiles_invert_the_distribution():
    point, fractions = (1.7, 7.3, -0.5, *BENDS), [1e-9, 0.01, 0.5, 0.999]
    law = flexible(*point, knots=KNOTS)
    ages = np.ravel(known(build(*point)).quantile(fractions))
    assert_allclose([float(law.cdf(mp.mpf(age))) for age in ages], fractions, rtol=1e-8)


def test_values_and_gradients_stay_finite_at_absurd_times():
    rows = [row for t in (1e-250, 1e12, 1e250) for row in [(t, t), (t, INF), (0, t), (t, 2 * t)]]
    values, slopes = with_slopes(partial(build, knots=FEW_KNOTS), (1.3, 7.3, -1.0, -0.6, 0.5, -0.2), table(rows))
    assert np.isfinite(values).all()
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize("knots", [(-1, 0), (-1, 1, 0), (-3, -2, -1)])
def test_knots_that_do_not_suit_the_bends_are_refused(knots):
    with pytest.raises(lz.UsageError, match="needs knots"):
        build(2, 10, -1, 0.1, 0.2, knots=knots)
