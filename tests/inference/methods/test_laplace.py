"""Lindley's and Tierney and Kadane's approximations, against their expansions worked by hand."""

from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import lifezoo as lz
from lifezoo.losses import GQ, KLF, MELF, Custom, Entropy, Linex, SquaredError

REFERENCE = Path(__file__).parents[2] / "reference"
TIMES = 10 * np.random.default_rng(0).weibull(2, 40)
both = pytest.mark.parametrize("method", [lz.lindley, lz.tierney_kadane])


def gamma_posterior(count=1):
    """An exponential's rate under a Gamma(3, 10) prior, and the posterior's shape and rate."""
    with pm.Model() as model:
        lz.observe("life", lz.Exponential(1 / pm.Gamma("rate", 3, 10)), lz.LifeData.right_censored(TIMES, count=count))
    return model, 3 + 40 * count, 10 + TIMES.sum() * count


def only_row(posterior, loss=None):
    return lz.estimate(posterior, loss).iloc[0]


@pytest.mark.parametrize(
    ("method", "weight", "scale", "survival"),
    [
        (lz.lindley, 0.2818851, 1202.763, [0.9863643, 0.9209060]),
        (lz.tierney_kadane, 0.2809609, 1203.191, [0.9863645, 0.9209113]),
    ],
)
def test_merah_and_chadli(method, weight, scale, survival):
    with pytest.warns(lz.LifezooWarning, match="improper"):
        model = lz.models.bathtub_mixture(lz.dataset("appliances"), **lz.models.published_priors("bathtub_mixture"))
    with pytest.warns(lz.LifezooWarning, match="interior mode only"):
        found = method(model)
    assert found.mode == pytest.approx({"weight": 0.264541, "scale": 1181.649}, rel=1e-6)
    assert lz.estimate(found)["estimate"].to_dict() == pytest.approx({"weight": weight, "scale": scale}, rel=5e-6)
    assert_allclose(lz.estimate(found.survival([10, 100]))["estimate"], survival, atol=5e-7, rtol=0)


@pytest.mark.parametrize("p", [-2, -0.5, 1, 2])
def test_powers_of_a_gamma_have_known_expansions(p):
    model, a, b = gamma_posterior()
    m = a - 1
    lindley = (m / b) ** p * (1 + p * (p + 1) / (2 * m))
    # Stirling's formula for each gamma function.
    tierney_kadane = np.exp((m + p + 0.5) * np.log(m + p) - (m + 0.5) * np.log(m) - p) / b**p
    for method, moment in [(lz.lindley, lindley), (lz.tierney_kadane, tierney_kadane)]:
        assert only_row(method(model), Entropy(-p)).estimate == pytest.approx(moment ** (1 / p), rel=1e-6)


def test_survival_under_a_gamma_has_known_expansions():
    (model, a, b), t = gamma_posterior(), 5
    lindley = np.exp(-t * (a - 1) / b) * (1 + (a - 1) * t**2 / (2 * b**2) - t / b)
    assert only_row(lz.lindley(model).survival(t)).estimate == pytest.approx(lindley, rel=1e-6)
    assert only_row(lz.tierney_kadane(model).survival(t)).estimate == pytest.approx((b / (b + t)) ** a, rel=1e-6)


@both
@pytest.mark.parametrize("count", [100, 10_000])
def test_every_loss_nears_the_exact_value(method, count):
    model, a, b = gamma_posterior(count)
    found, linex = method(model), a * np.log1p(3 / b) / 3
    exact = [
        (SquaredError(), a / b, a / b**2),
        (GQ(2), (a + 1) / b, a * (a + 1) / b**3),
        (Entropy(1), (a - 1) / b, 1 / (2 * a)),
        (Linex(3), linex, 3 * (a / b - linex)),
        (KLF(), np.sqrt(a * (a - 1)) / b, 2 * (np.sqrt(a / (a - 1)) - 1)),
        (MELF(), (a - 2) / b, 1 / (a - 1)),
    ]
    for loss, estimate, risk in exact:
        row = only_row(found, loss)
        assert (row.estimate, row.warning) == (pytest.approx(estimate, rel=1e-6), "")
        assert row.risk == pytest.approx(risk, rel=5e-3, abs=0)


@both
@pytest.mark.parametrize("r", [-0.1, 0.1])
def test_a_mild_linex_risk_is_not_swamped_by_the_error_of_the_mean(method, r):
    model, a, b = gamma_posterior()
    assert only_row(method(model), Linex(r)).risk == pytest.approx(a * (r / b - np.log1p(r / b)), rel=0.05, abs=0)


@both
def test_the_variance_of_a_survival_near_one_is_not_lost_in_rounding(method):
    (model, a, b), t = gamma_posterior(100), 1e-2
    assert only_row(method(model).survival(t)).risk == pytest.approx(t**2 * a / b**2, rel=5e-3, abs=0)


@both
@pytest.mark.parametrize("centre", [-5, 0, 0.4])
def test_a_parameter_of_either_sign(method, centre):
    with pm.Model() as model:
        data = lz.LifeData.right_censored(np.exp(centre + np.array([-1, -0.5, 0.5, 1])))
        lz.observe("life", lz.LogNormal(pm.Normal("mu", 0, 1), 1), data)
    found, mean, variance = method(model), 0.8 * centre, 0.2
    assert_allclose(list(only_row(found)[:2]), [mean, variance], atol=1e-6)
    assert only_row(found, Linex(0.1)).estimate == pytest.approx(mean - 0.05 * variance, abs=2e-5)
    for loss in (KLF(), Entropy(1)):
        row = only_row(found, loss)
        assert np.isnan(row.estimate)
        assert "needs positive values" in row.warning


@both
def test_an_infinite_expectation_gives_no_number(method):
    found = method(lz.models.exponential(lz.LifeData.right_censored(TIMES), scale=pm.InverseGamma.dist(3, 10)))
    row = only_row(found, Linex(-0.1))
    assert np.isnan(row.estimate)
    assert "is infinite" in row.warning


def test_lindley_flags_an_expansion_that_is_stretched_too_far():
    assert "use lz.fit" in only_row(lz.lindley(gamma_posterior()[0]), Linex(200)).warning
    assert "use lz.fit" in repr(lz.lindley(lz.models.weibull(lz.LifeData.right_censored(TIMES[:4]))))


@both
def test_another_mode_against_a_bound_is_noticed(method):
    data = lz.read(REFERENCE / "ageing_two_modes_n30.csv")
    with pytest.warns(lz.LifezooWarning):
        found = method(lz.models.ageing_and_accidents(data, **lz.models.published_priors("ageing_and_accidents")))
    # By quadrature the mean accident scale is 55, against 150 in this mode and 1 in the other.
    assert any(f"about {mass}% of its mass" in text for text in found.warnings for mass in range(58, 70))


@both
def test_a_bound_close_to_the_mode_is_noticed(method):
    with pytest.warns(lz.LifezooWarning, match="bound cuts off the posterior of shape "):
        method(lz.models.weibull(lz.LifeData.right_censored(TIMES), shape=pm.Uniform.dist(1.7, 5)))


@both
def test_refusals(method):
    data = lz.LifeData.right_censored(TIMES)
    with pytest.raises(lz.FitError, match="boundary of shape"):
        method(lz.models.weibull(data, shape=pm.Uniform.dist(3, 5)))
    with pytest.raises(lz.FitError, match="free values, not 0"):
        method(lz.models.exponential(data, scale=1))
    with pm.Model() as large:
        lz.observe("life", lz.Exponential(pm.LogNormal("scale", shape=40)), data)
    with pytest.raises(lz.FitError, match="free values, not 40"):
        method(large)
    found = method(lz.models.weibull(data))
    with pytest.raises(lz.UsageError, match="not intervals"):
        lz.hpd(found)
    with pytest.raises(lz.UsageError, match="needs draws"):
        lz.estimate(found, Custom(lambda d, x: abs(d - x)))
