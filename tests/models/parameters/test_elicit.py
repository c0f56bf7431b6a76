from itertools import pairwise

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import lifezoo as lz
from lifezoo import elicit
from lifezoo.data.errors import UsageError

TENS = list(pairwise(range(0, 70, 10)))
WIDE = np.array(list(pairwise([0, 1, 3, 10, 30, 100, 300, 1000, np.inf])))
GAMMA, BETA = pm.Gamma.dist(2.0, 1.0), pm.Beta.dist(1.0, 1.0)


def log_density(dist, x):
    return pm.logp(dist, np.asarray(x, dtype=float)).eval(mode="FAST_COMPILE")


def test_gamma_gives_the_priors_for_talhis_intervals():
    x = np.array([[20.0], [150.0], [400.0]])
    expected = stats.gamma([3.0403, 3.0606], scale=1 / np.array([0.020201, 0.030454])).logpdf(x)
    assert_allclose(log_density(elicit.gamma(1, [300, 200]), x), expected, atol=3e-4)


def test_inverse_gamma_gives_ranjan_and_upadhyays_prior():
    x = [3, 15, 60]
    expected = stats.invgamma(5.428062, scale=68.63496).logpdf(x)
    assert_allclose(log_density(elicit.inverse_gamma(1, 30), x), expected, atol=1e-5)


def test_inverse_levy_is_the_reciprocal_of_scipys_levy():
    x = np.array([0.1, 1, 20])
    assert_allclose(log_density(elicit.inverse_levy(3), x), stats.levy(scale=3).logpdf(1 / x) - 2 * np.log(x))


def test_sindhus_hyperparameters_do_not_give_a_tenth_to_each_interval():
    rate, weight = pm.Gamma.dist([4.982587, 3.356211], [0.987542, 0.46523]), pm.Beta.dist(1.45987, 0.05690)
    achieved = elicit.predictive_probabilities(TENS, rate=rate, weight=weight)
    assert_allclose(achieved, [0.615, 0.164, 0.066, 0.036, 0.022, 0.015], atol=5e-4)


def test_predictive_probabilities_match_quadrature():
    def component(a, b, shape):
        def integrand(rate):
            life = stats.invweibull.cdf([2, 5], shape, scale=rate ** (1 / shape))
            return (life[1] - life[0]) * stats.gamma.pdf(rate, a, scale=1 / b)

        return integrate.quad(integrand, 0, np.inf)[0]

    priors = {"rate": pm.Gamma.dist([2, 3], [1.5, 0.2]), "weight": pm.Beta.dist(1, 3)}
    expected = 0.25 * component(2, 1.5, 0.5) + 0.75 * component(3, 0.2, 2)
    assert_allclose(elicit.predictive_probabilities([(2, 5)], **priors, shape=[0.5, 2]), expected)


@pytest.mark.parametrize(("shape", "unit"), [(1, 1), (1.5, 3600), ([1, 2], 1)])
def test_predictive_recovers_the_priors_behind_the_probabilities_in_any_unit(shape, unit):
    b = np.array([1.5, 0.05]) / unit ** np.array(shape)
    rate, weight = pm.Gamma.dist([3.0, 5.0], b), pm.Beta.dist(4, 6)
    wanted = elicit.predictive_probabilities(WIDE * unit, rate=rate, weight=weight, shape=shape)
    found = elicit.predictive(WIDE * unit, wanted, shape=shape, concentration=10)
    expected = {"a1": 3, "a2": 5, "b1": b[0], "b2": b[1], "c": 4, "d": 6}
    assert found.hyperparameters == pytest.approx(expected, rel=1e-4)
    assert found.residual < 1e-8
    assert_allclose(elicit.predictive_probabilities(WIDE * unit, **found.priors, shape=shape), wanted, atol=1e-8)


def test_predictive_recovers_inverse_levy_priors_with_the_shorter_lives_first():
    wanted = elicit.predictive_probabilities(WIDE, rate=elicit.inverse_levy([0.01, 2]), weight=pm.Beta.dist(3, 1))
    found = elicit.predictive(WIDE, wanted, prior="inverse_levy")
    assert found.hyperparameters == pytest.approx({"v1": 2, "v2": 0.01, "c": 0.5, "d": 1.5}, rel=1e-5)


def test_sindhus_own_problem_has_no_solution_and_says_so():
    with pytest.warns(lz.LifezooWarning) as caught:
        found, again = elicit.predictive(TENS, 0.1), elicit.predictive(TENS, [0.1] * 6)
    assert "residual" in str(caught[0].message)
    assert "limit of the search" in str(caught[1].message)
    assert found.residual == pytest.approx(np.linalg.norm(found.probabilities - 0.1))
    assert found.hyperparameters == again.hyperparameters


def test_too_few_answers_warn_although_they_are_matched():
    with pytest.warns(lz.LifezooWarning, match="do not determine"):
        assert elicit.predictive([(0, 10), (10, 20)], [0.4, 0.2]).residual < 1e-6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: elicit.gamma(3, 3), "lower < upper"),
        (lambda: elicit.gamma(-1, 3), "0 <= lower"),
        (lambda: elicit.gamma([1, 2], [3, 4, 5]), "in pairs"),
        (lambda: elicit.inverse_gamma(1, np.inf), "finite"),
        (lambda: elicit.inverse_gamma("one", 2), "plain numbers"),
        (lambda: elicit.inverse_levy(0), "above 0"),
        (lambda: elicit.predictive([0, 10], 0.1), "pairs of ages"),
        (lambda: elicit.predictive([(10, 5)], 0.1), "lower < upper"),
        (lambda: elicit.predictive([(0, np.inf)], 1), "finite end"),
        (lambda: elicit.predictive(TENS, [0.1, 0.1]), "each of the 6"),
        (lambda: elicit.predictive(TENS, 10), "from 0 to 1"),
        (lambda: elicit.predictive(TENS, 0.2), "add up to 1.2"),
        (lambda: elicit.predictive(TENS, 0.1, shape=0), "shape"),
        (lambda: elicit.predictive(TENS, 0.1, prior="levy"), "inverse_levy"),
        (lambda: elicit.predictive(TENS, 0.1, concentration=0), "concentration"),
        (
            lambda: elicit.predictive_probabilities(TENS, rate=elicit.inverse_gamma(1, 2), weight=BETA),
            "Gamma",
        ),
        (lambda: elicit.predictive_probabilities(TENS, rate=GAMMA, weight=0.5), "Beta"),
        (lambda: elicit.predictive_probabilities(TENS, rate=pm.Gamma.dist(GAMMA, 1), weight=BETA), "random"),
        (
            lambda: elicit.predictive_probabilities(TENS, rate=pm.Gamma.dist(1, 1, shape=3), weight=BETA),
            "shape",
        ),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(UsageError, match=message):
        call()
