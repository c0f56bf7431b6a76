"""Priors that jump, such as experts' ranges, against a grid."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit, quiet_mle, said, warns_of
from hypothesis import given, strategies as st
from scipy import stats

import lifezoo as lz
from lifezoo.inference.engine import routes
from lifezoo.inference.engine.density import Density
from lifezoo.inference.engine.graph_values import evaluate
from lifezoo.inference.engine.pieces import Cut
from lifezoo.inference.search import prior_edges
from lifezoo.inference.studies.integration import posteriors

LIVES = 1000 * np.random.default_rng(1).weibull(2, 30)
TIMES, FAILED = np.minimum(LIVES, 1200), LIVES < 1200
DATA = lz.LifeData.right_censored(TIMES, FAILED)
SHAPES, SCALES = np.arange(0.2005, 7, 0.001), np.exp(np.linspace(5.5, 9, 1000))
SCALE_DENSITY = stats.lognorm(1, scale=np.exp(7)).pdf
Uniform, Mixture = pm.Uniform.dist, pm.Mixture.dist

pytestmark = pytest.mark.filterwarnings("ignore:No safe default transform")


def grid(shape_density, scale_density=SCALE_DENSITY, times=TIMES, failed=FAILED):
    """The posterior's masses over (shape, scale)."""
    k = SHAPES[:, None]
    height = failed.sum() * (np.log(k) - k * np.log(SCALES)) + k * np.log(times[failed]).sum()
    height -= (times**k).sum(axis=1, keepdims=True) / SCALES**k
    mass = np.exp(height - height.max()) * shape_density(k) * scale_density(SCALES) * SCALES
    return mass / mass.sum()


def ranges(*experts):
    """From (weight, lower, upper): the prior, and its density."""
    prior = Mixture([weight for weight, *_ in experts], [Uniform(lower, upper) for _, lower, upper in experts])
    return prior, lambda x: sum(weight * stats.uniform(low, high - low).pdf(x) for weight, low, high in experts)


def weibull(shape, data=DATA):
    return lz.models.weibull(data, shape=shape, scale=pm.LogNormal.dist(7, 1))


def assert_on_grid(fit, mass):
    for name, values, own in ("shape", SHAPES, mass.sum(axis=1)), ("scale", SCALES, mass.sum(axis=0)):
        draws = np.sort(fit.idata.posterior[name].values.ravel())
        # Kolmogorov's distance, at 0.1% for 1,000 effective draws.
        assert np.abs(np.searchsorted(draws, values) / len(draws) - own.cumsum()).max() < 0.06
    assert not fit.failure and not warns_of(fit, "convergence")


APART, APART_DENSITY = ranges((0.9, 0.9, 1.1), (0.1, 3.0, 3.5))


@pytest.fixture(scope="module")
def apart():
    return quiet_fit(weibull(APART))


def test_experts_whose_ranges_do_not_meet_are_both_weighed(apart):
    mass = grid(APART_DENSITY)
    assert_on_grid(apart, mass)
    assert apart.modes["mass"].values == pytest.approx([mass[SHAPES > 2].sum(), mass[SHAPES < 2].sum()], abs=0.01)
    assert warns_of(apart, "modes")


def test_lp_is_the_models_own(apart):
    logp, draws = apart.model.compile_logp(mode="FAST_COMPILE"), apart.idata.posterior.isel(chain=0)
    for k in range(0, 1000, 50):
        point = {"shape": draws["shape"].values[k], "scale_log__": np.log(draws["scale"].values[k])}
        assert float(apart.idata.sample_stats["lp"][0, k]) == pytest.approx(logp(point))


def test_ranges_that_overlap_make_one_mode_and_no_alarm():
    prior, density = ranges((0.5, 1, 2), (0.5, 1.5, 3.5))
    fit = quiet_fit(weibull(prior))
    assert_on_grid(fit, grid(density))
    assert fit.warnings == [] and len(fit.modes) == 1


@pytest.mark.parametrize(
    ("expert", "density"),
    [
        (Uniform(0.99, 1.01), stats.uniform(0.99, 0.02).pdf),
        (pm.Triangular.dist(lower=0.99, c=1, upper=1.01), stats.triang(0.5, 0.99, 0.02).pdf),
        (Uniform(1.0005, 1.0005 + 1e-9), lambda k: 1000 * np.isclose(k, 1.0005)),
    ],
)
def test_a_narrow_range_beside_a_smooth_expert_is_found(expert, density):
    fit = quiet_fit(weibull(Mixture([0.9, 0.1], [expert, pm.LogNormal.dist(1, 0.3)])))
    mass = grid(lambda k: 0.9 * density(k) + 0.1 * stats.lognorm(0.3, scale=np.e).pdf(k))
    assert_on_grid(fit, mass)
    assert fit.modes["mass"].iloc[1] == pytest.approx(mass[np.abs(SHAPES - 1) < 0.01].sum(), abs=0.005)


@pytest.mark.parametrize(
    "log_weight",
    [
        lambda k: 8.0 * (abs(k - 3.3) < 0.01),
        pytest.param(lambda k: 1.0 * ((4 * k // 1) % 2) * (k < 4), marks=pytest.mark.slow),
    ],
)
def test_edges_that_are_not_written_as_numbers(log_weight):
    with pm.Model() as model:
        shape = pm.LogNormal("shape", 0, 1)
        pm.Potential("belief", log_weight(shape))
        lz.observe("life", lz.Weibull(shape, pm.LogNormal("scale", 7, 1)), DATA)
    assert_on_grid(quiet_fit(model), grid(lambda k: stats.lognorm(1).pdf(k) * np.exp(log_weight(k))))


def test_constraints_in_a_potential_are_edges_too_whatever_the_transform():
    with pm.Model() as model:
        shape, scale = pm.Uniform("shape", 0, 10), pm.LogNormal("scale", 7, 1)
        pm.Potential("limits", pm.math.where((shape < 2) & (scale < 1000), 0, -np.inf))
        lz.observe("life", lz.Weibull(shape, scale), DATA)
    mass = grid(lambda k: k < 2, lambda s: (s < 1000) * SCALE_DENSITY(s))
    assert_on_grid(quiet_fit(model), mass)


@pytest.mark.slow
def test_edges_may_be_worked_out_from_data():
    with pm.Model() as model:
        middle = pm.Data("middle", 2.0)
        experts = [Uniform(middle / 2 - 0.1, middle / 2 + 0.1), Uniform(middle + 1, middle + 1.5)]
        lz.observe("life", lz.Weibull(pm.Mixture("shape", [0.9, 0.1], experts), pm.LogNormal("scale", 7, 1)), DATA)
    assert_on_grid(quiet_fit(model), grid(APART_DENSITY))


@pytest.mark.slow
def test_an_interpolated_prior_with_a_gap():
    points = np.linspace(0.5, 4, 200)
    fit = quiet_fit(weibull(pm.Interpolated.dist(points, APART_DENSITY(points))))
    assert_on_grid(fit, grid(lambda k: np.interp(k, points, APART_DENSITY(points), 0, 0)))


@pytest.mark.slow
def test_a_narrow_range_decides_and_leaves_every_mean_finite():
    fit = quiet_fit(weibull(ranges((0.6, 0.9, 1.1), (0.4, 2.4, 2.6))[0]))
    assert "Your prior, more than the data, decides shape." in fit.notes
    assert lz.estimate(fit).loc["shape", "warning"] == ""


@pytest.mark.filterwarnings("ignore::lifezoo.LifezooWarning")
def test_given_draws_that_lack_a_range_are_found_out(apart):
    assert not lz.from_idata(apart.idata, apart.model).failure
    idata = apart.idata.copy(deep=True)
    shape = idata.posterior["shape"].values
    shape[shape < 2] = np.random.default_rng(0).choice(shape[shape > 2], (shape < 2).sum())
    assert "do not weigh the posterior's modes rightly" in lz.from_idata(idata, apart.model).failure


def test_an_expansion_says_that_it_ignores_the_edges():
    with pytest.warns(lz.LifezooWarning, match="hard edges"):
        lz.lindley(weibull(ranges((0.5, 1, 2), (0.5, 1.5, 3.5))[0]))


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_the_mle_is_the_same_under_ranges_in_any_unit(unit):
    data = lz.LifeData.right_censored(TIMES * unit, FAILED)
    prior = ranges((0.5, 500 * unit, 600 * unit), (0.5, 2000 * unit, 2100 * unit))[0]
    best, plain = quiet_mle(lz.models.weibull(data, scale=prior)), quiet_mle(lz.models.weibull(DATA))
    assert best.params["scale"] == pytest.approx(unit * plain.params["scale"], rel=1e-5) and best.warnings == []


def test_ranges_held_in_one_distribution_are_refused_since_pymc_misreads_them():
    with pytest.raises(lz.FitError, match="Give them as a list"):
        lz.fit(weibull(Mixture([0.5, 0.5], Uniform([1, 3], [2, 4]))))


@given(
    edges=st.lists(st.integers(-1000, 1000), min_size=1, max_size=5, unique=True),
    place=st.integers(-2000, 2000),
    power=st.integers(-9, 9),
)
def test_a_cut_coordinate_leads_back_with_the_right_slope(edges, place, power):
    cut, x = Cut(0, tuple(np.sort(edges) * 10.0**power), 10.0**power), (place + 0.3) * 10.0**power
    y = cut.forward(np.array(x))
    back, log_slope = (evaluate(each, {}) for each in cut.backward(pm.math.constant(y, dtype="float64")))
    assert back == pytest.approx(x, rel=1e-9, abs=0)
    step = 1e-4 * 10.0**power
    assert np.exp(log_slope) * np.ptp(cut.forward(x + np.array([-step, step]))) == pytest.approx(2 * step, rel=1e-4)


@pytest.mark.slow
def test_histograms_for_both_parameters():
    shape, shape_density = ranges((0.2, 0.5, 1.5), (0.5, 1.5, 2), (0.2, 2, 3), (0.1, 3, 5))
    scale, scale_density = ranges((0.5, 500, 900), (0.1, 900, 1100), (0.4, 1100, 2000))
    assert_on_grid(quiet_fit(lz.models.weibull(DATA, shape=shape, scale=scale)), grid(shape_density, scale_density))


@pytest.mark.slow
def test_gibbs_and_the_plain_route(monkeypatch):
    assert_on_grid(quiet_fit(weibull(APART), method="gibbs"), grid(APART_DENSITY))
    monkeypatch.setattr(routes, "ALWAYS_PLAIN", True)
    assert_on_grid(quiet_fit(weibull(APART)), grid(APART_DENSITY))


def test_a_study_weighs_both_ranges():
    lives = 1000 * np.random.default_rng(2).weibull(1.7, (4, 20))
    density = Density.of(weibull(APART), [lz.LifeData.right_censored(each) for each in lives])
    means = np.zeros(len(lives))
    for found in posteriors(density, np.random.default_rng(0)):
        means[found.which] = (density.take(found.which).values(found.x)["shape"] * found.weight).sum(axis=1)
    exact = [grid(APART_DENSITY, times=each, failed=each > 0).sum(axis=1) @ SHAPES for each in lives]
    assert means == pytest.approx(exact, abs=0.03)


@pytest.mark.slow
def test_too_many_pieces_are_named(monkeypatch):
    monkeypatch.setattr(prior_edges, "MOST_PIECES", 1)
    assert said(quiet_fit(weibull(ranges((0.5, 0.01, 6), (0.5, 0.02, 7))[0])), "too many to sample one by one")
    assert "hard edge" in quiet_fit(weibull(APART)).failure
