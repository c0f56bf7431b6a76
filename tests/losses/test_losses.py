"""Bayes estimates against their definitions, and HPD intervals against exact ones."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import signal, special, stats
from scipy.optimize import minimize_scalar

import lifezoo as lz
from lifezoo.losses import GQ, KLF, MELF, Custom, Entropy, Linex, SquaredError, median, mode

DEFINITIONS = {
    SquaredError(): lambda d, x: (d - x) ** 2,
    **{GQ(a): lambda d, x, a=a: x ** (a - 1) * (d - x) ** 2 for a in (-2, 0, 0.5, 2)},
    **{Entropy(p): lambda d, x, p=p: (d / x) ** p - p * np.log(d / x) - 1 for p in (-2, -0.5, 1)},
    **{Linex(r): lambda d, x, r=r: np.exp(r * (d - x)) - r * (d - x) - 1 for r in (-0.5, 2)},
    KLF(): lambda d, x: (d - x) ** 2 / (d * x),
    MELF(): lambda d, x: (d - x) ** 2 / x**2,
}
POSITIVE = [GQ(2), Entropy(1), KLF(), MELF()]
GAMMA = stats.gamma(50, scale=1 / 25)


def sample(law, seed=0, size=(4, 1000)):
    return law.rvs(size, random_state=np.random.default_rng(seed))


def even(law, size=40_000):
    """Draws without sampling error."""
    return np.random.default_rng(0).permutation(law.ppf((np.arange(size) + 0.5) / size)).reshape(4, -1)


def row(x, loss):
    return lz.estimate(x, loss).iloc[0]


@pytest.mark.parametrize("loss", DEFINITIONS, ids=str)
def test_each_estimate_minimises_its_definition(loss):
    x = sample(GAMMA)
    direct = minimize_scalar(lambda d: DEFINITIONS[loss](d, x).mean(), bounds=(1, 3), options={"xatol": 1e-10})
    for found in row(x, loss), row(x, Custom(DEFINITIONS[loss])):
        assert (found.estimate, found.risk) == pytest.approx((direct.x, direct.fun), rel=1e-6)
        assert found.warning == ""


@pytest.mark.parametrize(
    ("loss", "estimate", "risk"),
    [
        (SquaredError(), 2, 50 / 625),
        (GQ(2), 51 / 25, 50 * 51 / 25**3),
        (Entropy(1), 49 / 25, special.digamma(50) - np.log(49)),
        (Linex(2), 25 * np.log(27 / 25), 4 - 50 * np.log(27 / 25)),
        (KLF(), np.sqrt(50 * 49) / 25, 2 * (np.sqrt(50 / 49) - 1)),
        (MELF(), 48 / 25, 1 / 49),
    ],
    ids=str,
)
def test_closed_forms_for_a_gamma_posterior(loss, estimate, risk):
    found = row(even(GAMMA), loss)
    assert found.estimate == pytest.approx(estimate, rel=1e-5)
    assert found.risk == pytest.approx(risk, rel=1e-3)


@pytest.mark.parametrize("correlation", [0, 0.8])
@pytest.mark.parametrize("loss", [SquaredError(), Linex(2), *POSITIVE], ids=str)
def test_mcse_matches_the_scatter_of_repeated_runs(loss, correlation):
    noise = np.random.default_rng(1).normal(size=(150, 4, 550))
    z = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[..., 50:]
    runs = lz.estimate(xr.DataArray(2 * np.exp(0.25 * z), dims=("run", "chain", "draw")), loss)
    # The scatter of 150 runs is itself known to 6%.
    assert runs.mcse.mean() == pytest.approx(runs.estimate.std(), rel=0.18)


def test_the_mcse_of_a_custom_loss():
    runs = xr.DataArray(sample(stats.norm(), size=(20, 4, 500)), dims=("run", "chain", "draw"))
    found = lz.estimate(runs, Custom(lambda d, x: np.abs(d - x)))
    assert_allclose(found.estimate, runs.median(["chain", "draw"]), atol=0.005)
    assert found.mcse.mean() == pytest.approx(np.sqrt(np.pi / 2 / 2000), rel=0.12)


@pytest.mark.parametrize("r", [-0.5, 0.5])
def test_linex_does_not_overflow(r):
    x = sample(stats.norm())
    near, far = row(x, Linex(r)), row(x + 1e9, Linex(r))
    assert (far.estimate - 1e9, far.risk, far.mcse) == pytest.approx((near.estimate, near.risk, near.mcse), abs=1e-5)
    wide = row(1e9 * sample(GAMMA), Linex(r))
    assert np.isfinite([wide.estimate, wide.risk]).all()
    assert "a few draws decide" in wide.warning


@pytest.mark.parametrize("r", [1e-3, -1e-7, 1e-13])
def test_a_mild_linex_is_nearly_squared_error(r):
    x = even(stats.norm(2, 0.1))
    found = row(x, Linex(r))
    assert found.estimate == pytest.approx(2 - r * x.var() / 2, abs=1e-9)
    assert found.risk == pytest.approx(r**2 * x.var() / 2, rel=1e-4, abs=0)
    assert found.mcse == pytest.approx(row(x, SquaredError()).mcse, rel=1e-2)


def test_linex_on_a_tiny_failure_rate():
    x = 1e-17 * sample(GAMMA)
    assert row(x, Linex(-0.5)).estimate == pytest.approx(x.mean(), rel=1e-12, abs=0)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.sampled_from([SquaredError(), Entropy(-2), *POSITIVE]), st.floats(-40, 40))
def test_estimates_follow_a_change_of_units(loss, power):
    x = sample(GAMMA, size=(2, 200))
    plain, scaled = row(x, loss), row(x * 10**power, loss)
    assert_allclose([scaled.estimate, scaled.mcse], np.array([plain.estimate, plain.mcse]) * 10**power, rtol=1e-8)
    assert scaled.warning == plain.warning


def warnings_of(law, loss, runs=60):
    return lz.estimate(xr.DataArray(sample(law, size=(runs, 4, 1000)), dims=("run", "chain", "draw")), loss).warning


def test_linex_warns_under_an_inverse_gamma_tail_and_not_under_a_gamma_tail():
    assert warnings_of(stats.invgamma(5, scale=60), Linex(-0.5)).str.contains("estimate is unreliable").all()
    assert (warnings_of(GAMMA, Linex(-0.5)) == "").all()


@pytest.mark.parametrize(
    ("law", "loss", "what"),
    [
        (stats.cauchy(), SquaredError(), "unreliable"),
        (stats.invgamma(0.7), SquaredError(), "estimate is unreliable"),
        (stats.invgamma(1.8), SquaredError(), "unreliable"),
        (stats.expon(), MELF(), "estimate is unreliable"),
        (stats.gamma(0.5), KLF(), "estimate is unreliable"),
    ],
)
def test_other_expectations_that_do_not_exist(law, loss, what):
    assert warnings_of(law, loss, 20).str.contains(what).all()


@pytest.mark.parametrize("law", [stats.norm(), stats.expon(), stats.uniform(), stats.poisson(3), stats.bernoulli(0.01)])
def test_light_tails_are_quiet(law):
    assert (warnings_of(law, SquaredError(), 20) == "").all()


@pytest.mark.parametrize("loss", POSITIVE, ids=str)
def test_a_loss_that_needs_positive_values_says_so(loss):
    found = row(sample(stats.norm(2)), loss)
    assert np.isnan(found.estimate)
    assert "needs positive values" in found.warning


@pytest.mark.parametrize("loss", DEFINITIONS, ids=str)
def test_a_constant_is_its_own_estimate(loss):
    found = row(np.full((4, 100), 3.7), loss)
    assert (found.estimate, found.risk, found.mcse) == pytest.approx((3.7, 0, 0), abs=1e-12)
    assert found.warning == ""


def test_infinite_draws_give_an_infinite_mean_and_no_other_estimate():
    x = np.r_[sample(GAMMA, size=99), np.inf]
    assert row(x, SquaredError()).estimate == np.inf
    assert np.isnan(row(x, MELF()).estimate)
    assert row(x, MELF()).warning == "1.0% of the draws are infinite"


def test_custom_losses_with_a_kink_a_margin_or_no_minimum():
    x = even(GAMMA, 4000)
    pinball = Custom(lambda d, x: np.where(d > x, 9 * (d - x), x - d))
    assert row(x, pinball).estimate == pytest.approx(GAMMA.ppf(0.1), abs=1e-3)
    assert row(x, Custom(lambda d, x: (d - x - 100) ** 2)).estimate == pytest.approx(100 + x.mean())
    assert "no finite minimum" in row(x, Custom(lambda d, x: d - x)).warning


@pytest.mark.parametrize("build", [lambda: Linex(0), lambda: Entropy(0), lambda: GQ(np.nan), lambda: Custom(3)])
def test_bad_losses_are_refused(build):
    with pytest.raises(lz.UsageError):
        build()


@pytest.mark.parametrize("prob", [0.5, 0.95])
@pytest.mark.parametrize("law", [stats.gamma(3), stats.expon(), stats.beta(8, 2), stats.lognorm(1)])
def test_hpd_matches_the_exact_interval_and_arviz(law, prob):
    below = minimize_scalar(lambda p: law.ppf(p + prob) - law.ppf(p), bounds=(0, 1 - prob), options={"xatol": 1e-9}).x
    assert_allclose(lz.hpd(even(law), prob).iloc[0], law.ppf([below, below + prob]), atol=1e-3)
    x = sample(law)
    assert_allclose(lz.hpd(x, prob).iloc[0], az.hdi(x.ravel(), prob=prob))


def test_hpd_with_infinite_draws():
    x = even(stats.expon(), 4000).ravel()
    assert lz.hpd(np.where(x > 4, np.inf, x)).upper.item() == pytest.approx(-np.log(0.05), abs=0.01)
    assert_allclose(lz.hpd(np.where(x > 1, np.inf, x)).iloc[0], [0, np.inf], atol=0.01)


def test_hpd_warns_of_a_gap():
    x = sample(stats.norm()) + 12 * sample(stats.bernoulli(0.25), 1)
    with pytest.warns(lz.LifezooWarning, match=r"99\.5% HPD interval of x spans a gap"):
        lz.hpd(x, 0.995)


@pytest.mark.parametrize("law", [stats.uniform(), stats.lognorm(2), stats.cauchy(), stats.poisson(40)])
def test_hpd_sees_no_gap_in_one_mode(law):
    assert len(lz.hpd(xr.DataArray(sample(law, size=(20, 4, 1000)), dims=("run", "chain", "draw")))) == 20


def test_rows_are_labelled_as_arviz_labels_them():
    posterior = xr.Dataset(
        {
            "shape": (("chain", "draw"), sample(GAMMA, size=(2, 50))),
            "rate": (("chain", "draw", "cause"), sample(GAMMA, size=(2, 50, 2))),
            "survival": (("chain", "draw", "time", "cause"), sample(GAMMA, size=(2, 50, 3, 2))),
            "level": (("chain", "draw", "plain"), sample(GAMMA, size=(2, 50, 2))),
        },
        {"cause": ["B", "A"], "time": [0.5, 100.0, 1e9]},
    )
    tree = xr.DataTree.from_dict({"posterior": posterior})
    for source in tree, posterior:
        means = lz.estimate(source).estimate
        # Only the labels: ArviZ 1.3 misplaces the values of a variable whose dimensions others share.
        assert list(means.index) == list(az.summary(tree, kind="stats").index)
        assert_allclose(means, np.hstack([x.mean(["chain", "draw"]).values.ravel() for x in posterior.values()]))
    assert list(lz.hpd(tree, var_names="rate").index) == ["rate[B]", "rate[A]"]
    with pytest.raises(lz.UsageError, match="no variable 'scale'"):
        lz.estimate(tree, var_names="scale")


@pytest.mark.parametrize(
    ("law", "peak"), [(stats.gamma(5), 4), (stats.expon(), 0), (stats.invgamma(3, scale=4), 1), (stats.norm(1e9), 1e9)]
)
def test_median_and_mode(law, peak):
    x = even(law)
    assert median(x).item() == pytest.approx(law.median(), abs=1e-3)
    assert mode(x).item() == pytest.approx(peak, abs=0.05 * law.std())


def test_the_mode_of_a_count_is_a_count():
    assert mode(sample(stats.poisson(2.5))).item() == 2
