"""`lz.mle` against printed values, closed forms, and SciPy on likelihoods written out here."""

from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.inference.search import maxima

REFERENCE = Path(__file__).parents[2] / "reference"
TIMES = 10 * np.random.default_rng(0).weibull(2, 40)
COMPLETE = lz.LifeData.right_censored(TIMES)
GROUP = np.arange(40) % 2


def values(mapping, *labels):
    return [mapping[label] for label in labels]


def maximum(loglik, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 20_000, "maxiter": 20_000}
    found = optimize.minimize(lambda x: -loglik(x), start, method="Nelder-Mead", options=options)
    assert found.success
    return found.x, -found.fun


def weibull_mle(t):
    """From the profile score equation."""
    z = t / t.max()
    shape = optimize.brentq(lambda k: 1 / k + np.log(z).mean() - z**k @ np.log(z) / (z**k).sum(), 0.1, 50)
    return shape, t.max() * np.mean(z**shape) ** (1 / shape)


def regression(data, x, coefficient=lambda name: pm.Normal(name, 0, 1)):
    with pm.Model() as model:
        lz.observe("life", lz.LogNormal(coefficient("a") + coefficient("b") * x, pm.HalfNormal("sigma")), data)
    return model


def test_merah_and_chadli_bathtub():
    data = lz.dataset("appliances")
    mle = lz.mle(lz.models.bathtub_mixture(data))
    assert mle.params["weight"] == pytest.approx(0.29132, abs=5e-6)
    assert mle.params["scale"] == pytest.approx(1190.376, abs=1e-3)
    assert mle.loglik == pytest.approx(-518.57515, abs=5e-6)
    assert mle.se["weight"] == pytest.approx(0.0879, abs=5e-5)
    assert mle.se["scale"] == pytest.approx(124.6, abs=0.05)
    t = np.array([10, 20, 40, 60, 80, 100])

    def survival(weight, z):
        return (1 + (1 - weight) * z + weight * z * np.log(z)) * np.exp(-z)

    # Table 2 is this formula at the rounded estimates.
    assert list(survival(0.291, t / 1190.4).round(4)) == [0.9860, 0.9754, 0.9579, 0.9432, 0.9302, 0.9185]
    assert_allclose(mle.survival(t), survival(0.29132, t / 1190.376), rtol=2e-6)
    assert lz.ks_distance(data, mle) == pytest.approx(0.0627, abs=5e-5)


@pytest.mark.filterwarnings("ignore:The likelihood is unbounded")
@pytest.mark.parametrize("method", ["direct", "em"])
def test_merah_and_chadli_two_weibulls(method):
    mle = lz.mle(lz.models.weibull_mixture(lz.dataset("appliances")), method=method)
    labels = "shape[0]", "shape[1]", "scale[0]", "scale[1]", "weight"
    assert_allclose(values(mle.params, *labels), [1.66374, 1.40192, 95.378, 2774.49, 0.136655], rtol=5e-6)
    assert_allclose(values(mle.se, *labels), [0.49, 0.18, 25.8, 314.2, 0.051], rtol=0.03)
    assert mle.loglik == pytest.approx(-516.74779, abs=5e-6)


@pytest.mark.filterwarnings("ignore:The likelihood is unbounded")
def test_a_climb_that_ends_on_three_close_failures_does_not_displace_the_maximum(monkeypatch):
    """Rounding decides whether any does, so here one starts there: 4,100, 4,106 and 4,116 give a higher likelihood."""
    model, usual = lz.models.weibull_mixture(lz.dataset("appliances")), maxima.starting_points
    sharp = np.log([2076.43, 4110.73 / 2076.43, 0.976, 668.2, 0.9519 / 0.0481])
    sharp[1] = np.log(sharp[1])
    assert Density.of(model).log("likelihood", sharp[None, None]).item() > -515
    monkeypatch.setattr(maxima, "starting_points", lambda *given: np.r_["1", usual(*given), sharp[None, None]])
    assert lz.mle(model).loglik == pytest.approx(-516.74779, abs=5e-6)


def test_inverse_weibull_for_the_guinea_pigs():
    mle = lz.mle(lz.models.inverse_weibull(lz.dataset("guinea_pigs")))
    assert_allclose(values(mle.params, "scale", "shape"), [54.18878, 1.414768], rtol=1e-6)
    assert mle.loglik == pytest.approx(-395.64910, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("weibull", stats.weibull_min),
        ("gamma", stats.gamma),
        ("loglogistic", stats.fisk),
        ("inverse_weibull", stats.invweibull),
    ],
)
def test_every_kind_of_censoring_against_scipy(name, law):
    exact, left, right, inside = np.split(TIMES, 4)
    censored = stats.CensoredData(exact, left=1.5 * left, right=right / 2, interval=np.c_[inside / 2, inside * 2])
    shape, _, scale = law.fit(
        censored, floc=0, optimizer=lambda f, x, args=(), disp=0: maximum(lambda y: -f(y, *args), x)[0]
    )
    lower, upper = np.r_[exact, 0 * left, right / 2, inside / 2], np.r_[exact, 1.5 * left, np.inf * right, inside * 2]
    mle = lz.mle(getattr(lz.models, name)(lz.LifeData(lower, upper)))
    assert_allclose(values(mle.params, "shape", "scale"), [shape, scale], rtol=1e-5)


def test_exponential_with_counts_and_late_entry_in_closed_form():
    count, failed = 1 + GROUP, TIMES < 12
    mle = lz.mle(lz.models.exponential(lz.LifeData.right_censored(TIMES, failed, count=count, entry=TIMES / 4)))
    failures = count @ failed
    scale = 0.75 * count @ TIMES / failures
    loglik = -failures * (np.log(scale) + 1)
    assert_allclose([mle.params["scale"], mle.se["scale"]], [scale, scale / np.sqrt(failures)], rtol=1e-5)
    assert_allclose([mle.loglik, mle.aic, mle.bic], [loglik, 2 - 2 * loglik, np.log(60) - 2 * loglik], rtol=1e-10)
    for prob in (0.5, 0.95):
        ends = scale * np.exp(np.array(stats.norm.interval(prob)) / np.sqrt(failures))
        assert_allclose(mle.confint(prob).loc["scale"], ends, rtol=1e-5)
    with pytest.raises(lz.UsageError, match="between 0 and 1"):
        mle.confint(95)


def test_plug_in_curves():
    mle = lz.mle(lz.models.weibull(COMPLETE))
    shape, scale = weibull_mle(TIMES)
    law, t = stats.weibull_min(shape, scale=scale), np.array([1.0, 8.0, 20.0])
    assert_allclose(mle.survival(t), law.sf(t), rtol=1e-5)
    assert_allclose(mle.hazard(t), law.pdf(t) / law.sf(t), rtol=1e-5)
    assert_allclose([mle.quantile(0.1), mle.mean_life()], [law.ppf(0.1), law.mean()], rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(
    "priors",
    [
        dict,
        lambda: {"scale": pm.Gamma.dist(2, 1), "shape": pm.Gamma.dist(100, 1)},
        lambda: {"scale": pm.Normal.dist(10, 1), "shape": pm.LogNormal.dist(-3, 0.01)},
        lambda: {"scale": pm.Uniform.dist(0, 1e12), "shape": pm.Uniform.dist(0, 1e3)},
    ],
    ids=["default", "gamma", "normal", "uniform"],
)
def test_priors_and_the_unit_of_time_play_no_part(priors, unit):
    mle = lz.mle(lz.models.weibull(lz.LifeData.right_censored(TIMES * unit), **priors()))
    assert_allclose(values(mle.params, "shape", "scale"), weibull_mle(TIMES * unit), rtol=1e-5)


def test_a_hyperparameter_is_not_counted():
    with pytest.warns(lz.LifezooWarning, match="does not determine centre"):
        mle = lz.mle(lz.models.weibull(COMPLETE, scale=lambda name: pm.LogNormal(name, pm.Normal("centre"), 1)))
    assert np.isnan(mle.params["centre"])
    assert mle.aic == pytest.approx(4 - 2 * mle.loglik)


def test_a_priors_bound_holds():
    with pytest.warns(lz.LifezooWarning, match="boundary for shape, at 3"):
        mle = lz.mle(lz.models.weibull(COMPLETE, shape=pm.Uniform.dist(3, 5)))
    scale = np.mean(TIMES**3) ** (1 / 3)
    assert_allclose(values(mle.params, "shape", "scale"), [3, scale], rtol=1e-6)
    assert_allclose(values(mle.se, "shape", "scale"), [np.nan, scale / 3 / np.sqrt(40)], rtol=1e-4)
    assert mle.confint().loc["shape"].isna().all()


@pytest.mark.parametrize("method", ["direct", "em"])
def test_no_accidents_is_an_infinite_scale(method):
    model = lz.models.ageing_and_accidents(lz.LifeData.right_censored(TIMES + 10), shape=pm.Uniform.dist(1, 5))
    with pytest.warns(lz.LifezooWarning, match="boundary for accident_scale, at inf"):
        mle = lz.mle(model, method=method)
    shape, scale = weibull_mle(TIMES + 10)
    assert_allclose(values(mle.params, "accident_scale", "shape", "scale"), [np.inf, shape, scale], rtol=1e-5)
    assert mle.mean_life("accident") == np.inf
    assert mle.hazard(1, "accident") == 0
    assert_allclose(mle.mean_life(), stats.weibull_min(shape, scale=scale).mean(), rtol=1e-5)


def test_the_effect_of_a_group_with_no_failures_is_infinite():
    with pm.Model() as model:
        scale = pt.exp(pm.Normal("a") + pm.Normal("b") * GROUP)
        lz.observe("life", lz.Exponential(scale), lz.LifeData.right_censored(TIMES, GROUP == 0))
    with pytest.warns(lz.LifezooWarning, match="boundary for b, at inf"):
        mle = lz.mle(model)
    assert_allclose(values(mle.params, "a", "b"), [np.log(TIMES[GROUP == 0].mean()), np.inf], rtol=1e-6)


@pytest.mark.parametrize("offset", [0, 5000])
def test_a_ridge_has_errors_only_for_what_it_determines(offset):
    with pm.Model() as model:
        mu = pm.Deterministic("mu", pm.Normal("a", offset) - pm.Normal("b", offset))
        lz.observe("life", lz.LogNormal(mu, 1), COMPLETE)
    with pytest.warns(lz.LifezooWarning, match="does not determine a, b"):
        mle = lz.mle(model)
    assert mle.params["mu"] == pytest.approx(np.log(TIMES).mean())
    assert_allclose(values(mle.se, "a", "b", "mu"), [np.nan, np.nan, 40**-0.5], rtol=1e-4)


@pytest.mark.parametrize(
    "data",
    [lz.LifeData([0, 2], [2, np.inf], count=[5, 7]), lz.LifeData([1, 2], [2, 3], count=[5, 7])],
    ids=["one inspection", "two adjacent intervals"],
)
def test_counts_that_cannot_fix_a_shape_are_flagged(data):
    with pytest.warns(lz.LifezooWarning, match="shape"):
        mle = lz.mle(lz.models.weibull(data))
    assert mle.loglik == pytest.approx(5 * np.log(5 / 12) + 7 * np.log(7 / 12), abs=1e-5)


@pytest.mark.filterwarnings("ignore:The likelihood is unbounded")
def test_an_interior_maximum_is_preferred_to_a_spike():
    t = lz.simulate(lz.CompetingRisks(a=lz.Exponential(2), b=lz.Weibull(4, 1)), n=60, seed=3).time

    def loglik(x):
        accident, scale, shape = np.exp(x)
        return np.sum(np.log(1 / accident + shape / t * (t / scale) ** shape) - t / accident - (t / scale) ** shape)

    x, value = maximum(loglik, np.log([2, 1, 4]))
    assert loglik(np.log([t.mean(), t.max(), 1e100])) > value
    mle = lz.mle(lz.models.ageing_and_accidents(lz.LifeData.right_censored(t)))
    assert_allclose(values(mle.params, "accident_scale", "scale", "shape"), np.exp(x), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("weibull", lz.LifeData.right_censored([1, 2, 3], False)),
        ("weibull", lz.LifeData.right_censored([1, 2, 3], [False, False, True])),
        ("lognormal", lz.LifeData.right_censored([2, 2, 2])),
        ("weibull", lz.LifeData([1], [2], count=5)),
        ("exponential", lz.LifeData([0, 0], [2, 3])),
        ("weibull", lz.LifeData([0, 1, 0, 2], [1, np.inf, 2, np.inf], count=[5, 5, 3, 7])),
    ],
    ids=[
        "no failures",
        "the only failure is last",
        "all tied",
        "one interval",
        "all left censored",
        "fewer failed later",
    ],
)
def test_no_maximum(name, data):
    with pytest.raises(lz.FitError, match="no maximum"):
        lz.mle(getattr(lz.models, name)(data))


def test_refusals():
    with pytest.raises(lz.FitError, match="Every parameter is fixed"):
        lz.mle(lz.models.exponential(COMPLETE, scale=1))
    with pytest.raises(lz.FitError, match="EM needs competing risks"):
        lz.mle(lz.models.weibull(COMPLETE), method="em")
    with pytest.raises(lz.UsageError, match="method must be"):
        lz.mle(lz.models.weibull(COMPLETE), method="newton")


@pytest.mark.parametrize("width", [0.01, 10, 1e6])
def test_an_arrhenius_regression_is_least_squares(width):
    x = 11605 / np.tile([313.15, 333.15, 353.15, 373.15], 10)
    y = -13 + 0.6 * x + np.random.default_rng(1).normal(size=40)
    mle = lz.mle(regression(lz.LifeData.right_censored(np.exp(y)), x, lambda name: pm.Normal(name, 0, width)))
    design = np.c_[np.ones(40), x]
    coefficients, [squares] = np.linalg.lstsq(design, y)[:2]
    sigma = np.sqrt(squares / 40)
    errors = sigma * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    assert_allclose(values(mle.params, "a", "b", "sigma"), [*coefficients, sigma], rtol=1e-5)
    assert_allclose(values(mle.se, "a", "b", "sigma"), [*errors, sigma / np.sqrt(80)], rtol=1e-3)
    assert_allclose(mle.quantile(0.5), np.exp(design @ coefficients), rtol=1e-5)


def test_limited_failure():
    with pm.Model() as model:
        life = lz.LimitedFailure(pm.Beta("fraction", 1, 1), lz.Weibull(pm.Gamma("shape", 2, 1), pm.LogNormal("scale")))
        lz.observe("life", life, lz.LifeData.type_i(TIMES, n=4000, end=1000))
    mle = lz.mle(model)
    assert_allclose(values(mle.params, "fraction", "shape", "scale"), [0.01, *weibull_mle(TIMES)], rtol=1e-5)
    assert mle.se["fraction"] == pytest.approx(np.sqrt(0.01 * 0.99 / 4000), rel=1e-4)


@pytest.fixture(scope="module")
def masked():
    """Three Weibull risks: running units, known, narrowed and unknown causes, and some failures in intervals."""
    rng = np.random.default_rng(2)
    lives = np.array([3, 1.2, 1.5]) * rng.weibull([0.8, 3, 1.5], (90, 3))
    t, first = lives.min(axis=1), lives.argmin(axis=1)
    allowed = np.eye(3, dtype=bool)[first]
    allowed[1::3] |= np.eye(3, dtype=bool)[(first[1::3] + 1) % 3]
    allowed[2::3] = allowed[t > 1.2] = True
    lower, upper = np.minimum(t, 1.2), np.where(t > 1.2, np.inf, t)
    inside = (np.arange(90) < 12) & (t > 0.2) & (t < 1.2)
    causes = [None if row.all() else "|".join(np.array(["a", "b", "c"])[row]) for row in allowed]
    return lz.LifeData(lower - 0.1 * inside, upper + 0.1 * inside, cause=causes), allowed


def by_cause(data, shape, scale):
    """Over (failure, cause): the density, or the probability of the interval."""

    def density(t):
        z = (t[..., None] / scale) ** shape
        return shape * z / t[..., None] * np.exp(-z.sum(axis=-1, keepdims=True))

    a, b = data.lower[data.failed], data.upper[data.failed]
    mean = integrate.fixed_quad(lambda u: density(a + np.outer(u, b - a)).transpose(1, 2, 0), 0, 1, n=16)[0]
    return mean * np.where(a < b, b - a, 1)[:, None]


@pytest.mark.parametrize("method", ["direct", "em"])
def test_partly_known_causes(masked, method):
    data, allowed = masked

    def loglik(x):
        shape, scale = np.exp(x).reshape(2, 3)
        running = ((data.lower[~data.failed, None] / scale) ** shape).sum()
        return np.log((by_cause(data, shape, scale) * allowed[data.failed]).sum(axis=1)).sum() - running

    x, value = maximum(loglik, np.log([0.8, 3, 1.5, 3, 1.2, 1.5]))
    mle = lz.mle(lz.models.competing_risks(data), method=method)
    assert mle.loglik == pytest.approx(value, abs=1e-6)
    labels = [f"{name}[{cause}]" for name in ("shape", "scale") for cause in "abc"]
    assert_allclose(values(mle.params, *labels), np.exp(x), rtol=1e-4)
    shares = by_cause(data, *np.exp(x).reshape(2, 3)) * allowed[data.failed]
    causes = mle.failure_causes()
    assert list(causes.index) == list(np.flatnonzero(data.failed))
    assert_allclose(causes[["a", "b", "c"]], shares / shares.sum(axis=1, keepdims=True), atol=1e-5)


@pytest.mark.parametrize(
    ("name", "file", "options"),
    [
        ("ageing_and_accidents", "ageing_n30", {}),
        ("infancy_and_accidents", "infancy_n100", {}),
        ("inverse_weibull_mixture", "guinea_split45", {"shape": 0.5}),
        ("grouped_weibull_risks", "switches_series", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:The (maximum is on the boundary|likelihood is unbounded)")
def test_em_never_falls_and_ends_where_direct_maximisation_does(name, file, options):
    model = getattr(lz.models, name)(lz.read(REFERENCE / f"{file}.csv"), **options)
    em, direct = lz.mle(model, method="em"), lz.mle(model)
    assert len(em.history) > 1
    assert np.all(np.diff(em.history) >= 0)
    assert_allclose([em.history[-1], em.loglik], direct.loglik, atol=1e-5, rtol=0)
    assert em.params == pytest.approx(direct.params, rel=1e-3)


def test_a_level_stretch_below_the_supremum_is_no_maximum_in_a_batch_either():
    """Half had failed by 1 and only 30% by 2, so the likelihood climbs toward a shape of 0 without end."""
    from lifezoo.inference.engine.density import Density
    from lifezoo.inference.methods.maximum_likelihood import find_maxima

    rows = ([0, 1, 0, 2], [1, np.inf, 2, np.inf])
    falling, rising = lz.LifeData(*rows, count=[5, 5, 3, 7]), lz.LifeData(*rows, count=[3, 7, 5, 5])
    value = find_maxima(Density.of(lz.models.weibull(rising), [falling, rising]), "direct")[0].value
    assert value == pytest.approx([np.nan, 3 * np.log(0.3) + 7 * np.log(0.7) + 10 * np.log(0.5)], nan_ok=True)


def test_the_shape_of_a_cause_that_never_struck_is_undetermined():
    data = lz.LifeData.right_censored([1, 2, 3, 5.0], cause="a")
    with pytest.warns(lz.LifezooWarning, match="boundary|does not determine"):
        params = lz.mle(lz.models.competing_risks(data, causes=["a", "b"])).params
    assert params["scale[b]"] == np.inf
    assert np.isnan(params["shape[b]"])


def test_a_group_without_failures_has_an_infinite_effect_under_wide_priors():
    data, group = lz.LifeData.right_censored([1, 2, 3, 5, 4, 4.0], [1, 1, 1, 1, 0, 0]), np.array([0, 0, 0, 0, 1, 1])
    with pm.Model() as model:
        scale = pm.math.exp(pm.Normal("a", 0, 100) + pm.Normal("b", 0, 100) * group)
        lz.observe("life", lz.Exponential(scale), data)
    with pytest.warns(lz.LifezooWarning, match="boundary for b"):
        params = lz.mle(model).params
    assert params == pytest.approx({"a": np.log(11 / 4), "b": np.inf})


def test_tied_times_are_no_maximum_for_a_gamma():
    with pytest.raises(lz.FitError, match="no maximum"):
        lz.mle(lz.models.gamma(lz.LifeData.right_censored([7, 7, 7, 7])))


@pytest.mark.parametrize("name", ["weibull", "loglogistic"])
def test_a_climb_to_the_limit_of_floats_is_no_maximum(name):
    """The share found failed falls with age, which no lifetime can do."""
    data = lz.LifeData([0, 10, 0, 20, 0, 30], [10, np.inf, 20, np.inf, 30, np.inf], count=[8, 2, 5, 5, 3, 7])
    with pytest.raises(lz.FitError, match="no maximum"):
        lz.mle(getattr(lz.models, name)(data))


def test_a_threshold_that_rises_only_slowly_from_zero_has_no_maximum():
    rng = np.random.default_rng(2)
    rng.normal(size=120), rng.weibull(2, 60)
    times = 50 + 100 * rng.weibull(0.7, 30)
    # SciPy's profile rises all the way: -176.79 at 0, -176.60 at 10, -174.62 at 30 and -165.83 at 49.9.
    with pm.Model() as model:
        gamma = lz.Gamma(pm.LogNormal("shape", 0, 1), pm.LogNormal("scale", 5, 2))
        life = lz.Threshold(pm.Uniform("threshold", 0, times.min()), gamma)
        lz.observe("life", life, lz.LifeData.right_censored(times, entry=20))
    with pytest.raises(lz.FitError, match="no maximum"):
        lz.mle(model)
