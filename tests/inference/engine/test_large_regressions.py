"""Regressions on many rows, against the full likelihood written in NumPy."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from scipy import optimize, special

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.inference.sampling import accuracy


def regression(rows, conditions="continuous", rare=0):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(rows, 2)) if conditions == "continuous" else rng.choice([-1.0, 0, 1], (rows, 2))
    lives, ends = 1000 * np.exp(x @ [0.5, -0.3]) * rng.weibull(1.8, rows), rng.uniform(200, 3000, rows)
    ends[:rare] = np.where(np.arange(rare) < 2, np.inf, np.minimum(50, lives[:rare] / 2))
    columns = {"x": x[:, 0], "y": x[:, 1], "rare": np.arange(rows) < rare}
    return lz.LifeData.right_censored(np.minimum(lives, ends), lives <= ends, columns=columns)


def maximum(data):
    """Over the log shape and the three coefficients: the MLE, its standard errors, and the log-likelihood."""
    design, log_t = np.c_[np.ones(len(data)), data["x"], data["y"]], np.log(data.time)

    def scores(p):
        z = np.exp(p[0]) * (log_t - design @ p[1:])
        rest = data.failed - np.exp(z)
        return np.c_[data.failed + z * rest, -np.exp(p[0]) * rest[:, None] * design]

    p = optimize.root(lambda p: scores(p).mean(axis=0), [0.6, 6.9, 0.5, -0.3], tol=1e-12).x
    z = np.exp(p[0]) * (log_t - design @ p[1:])
    errors = np.sqrt(np.diag(np.linalg.inv(scores(p).T @ scores(p))))
    return p, errors, (data.failed * (p[0] - log_t + z) - np.exp(z)).sum()


def by_hand(data):
    with pm.Model() as model:
        coefficients = pm.Normal("scale_coef", [7, 0, 0], 3)
        scale = pm.math.exp(coefficients[0] + coefficients[1] * data["x"] + coefficients[2] * pm.Data("y", data["y"]))
        lz.observe("life", lz.Weibull(pm.LogNormal("shape"), scale), data)
    return model


@pytest.mark.parametrize(
    "build", [lambda data: lz.models.weibull(data, scale="~ x + y"), by_hand], ids=["formula", "by hand"]
)
@pytest.mark.parametrize(("rows", "conditions"), [(12_000, "continuous"), (100_000, "continuous"), (100_000, "few")])
@pytest.mark.slow
def test_the_posterior_and_the_mle_are_those_of_every_row(build, rows, conditions):
    data = regression(rows, conditions)
    centre, errors, height = maximum(data)
    best, draws = lz.mle(build(data)), (fit := quiet_fit(build(data))).idata.posterior
    assert best.loglik == pytest.approx(height, abs=1e-4)
    x = np.c_[np.log(draws["shape"].values.ravel()), draws["scale_coef"].values.reshape(-1, 3)]
    assert np.all(np.abs(x.mean(axis=0) - centre) < 0.12 * errors)
    assert x.std(axis=0) == pytest.approx(errors, rel=0.08)
    assert fit.computation.approximations == ("polynomial",) and fit.computation.rows <= 50


@pytest.mark.slow
def test_a_rare_category_keeps_its_own_rows_and_its_skew():
    data = regression(150_000, rare=6)
    scale = lz.Formula("~ x + y + rare", {"rare": pm.Normal.dist(0, 3)})
    draws = (fit := quiet_fit(lz.models.weibull(data, scale=scale))).idata.posterior["scale_coef"].values[..., 3]
    p, effect = maximum(data)[0], np.linspace(-4, 12, 4000)
    z = np.exp(p[0]) * (np.log(data.time[:6]) - p[1] - p[2] * data["x"][:6] - p[3] * data["y"][:6] - effect[:, None])
    cdf = np.cumsum(special.softmax((data.failed[:6] * z - np.exp(z)).sum(axis=1) - effect**2 / 18))
    shares = [(draws < effect[np.searchsorted(cdf, level)]).mean() for level in (0.05, 0.5, 0.95)]
    assert shares == pytest.approx([0.05, 0.5, 0.95], abs=0.025)
    assert fit.computation.approximations == ("polynomial",) and fit.computation.rows >= 6


@pytest.mark.filterwarnings("ignore:No safe default transform")
@pytest.mark.slow
def test_a_range_that_the_rows_rule_out_leaves_the_surrogate_to_serve():
    data = regression(50_000)
    centre, errors, _ = maximum(data)
    ranges = pm.Mixture.dist([0.1, 0.9], [pm.Uniform.dist(1, 3), pm.Uniform.dist(2, 4)])
    fit = quiet_fit(lz.models.weibull(data, shape=ranges, scale="~ x + y"))
    draws = np.log(fit.idata.posterior["shape"].values)
    assert draws.mean() == pytest.approx(centre[0], abs=0.12 * errors[0])
    assert draws.std() == pytest.approx(errors[0], rel=0.08)
    assert fit.computation.approximations == ("polynomial",) and fit.computation.rows <= 50


@pytest.mark.slow
def test_peaks_that_a_sample_of_the_rows_cannot_rank_are_both_weighed():
    data = regression(7000)
    centre, errors, _ = maximum(data)
    opinions, width = centre[0] + errors[0] * np.array([-2, 2.3]), errors[0] / 10
    experts = pm.Mixture.dist([0.5, 0.5], [pm.LogNormal.dist(each, width) for each in opinions])
    draws = np.log(quiet_fit(lz.models.weibull(data, shape=experts, scale="~ x + y")).idata.posterior["shape"].values)
    design, log_t, log_masses = np.c_[np.ones(len(data)), data["x"], data["y"]], np.log(data.time), []
    # At each expert's shape, Newton's steps and Laplace's integral over the coefficients.
    for shape in np.exp(opinions):
        coefficients = centre[1:].copy()
        for _ in range(5):
            z = shape * (log_t - design @ coefficients)
            information = shape**2 * (design.T * np.exp(z)) @ design
            coefficients += np.linalg.solve(information, shape * design.T @ (np.exp(z) - data.failed))
        height = (data.failed * (np.log(shape) + z) - np.exp(z)).sum()
        log_masses.append(height - np.linalg.slogdet(information)[1] / 2)
    assert (draws < centre[0]).mean() == pytest.approx(special.softmax(log_masses)[0], abs=0.03)


def quantiles_on_a_grid(data, shapes, slopes):
    """For a Weibull whose rate is exp(a + slope x), under flat priors. Then a integrates out in closed form."""
    failures, log_t = data.failed.sum(), np.log(data.time)
    at_risk = np.exp(shapes[:, None] * log_t) @ np.exp(np.outer(data["x"], slopes))
    height = failures * np.log(shapes[:, None] / at_risk) + shapes[:, None] * log_t[data.failed].sum()
    mass = special.softmax(height + slopes * data["x"][data.failed].sum())
    margins = {"shape": (shapes, mass.sum(axis=1)), "slope": (slopes, mass.sum(axis=0))}
    return {name: np.interp([0.05, 0.5, 0.95], own.cumsum() - own / 2, at) for name, (at, own) in margins.items()}


@pytest.mark.parametrize(
    ("failures", "shapes", "slopes"),
    [(30, (0.5, 4), (-2, 0.5)), pytest.param(10_000, (1.6, 1.7), (-0.62, -0.4), marks=pytest.mark.slow)],
    ids=["few failures", "against a bound"],
)
@pytest.mark.slow
def test_a_skewed_posterior_is_sampled_through_a_coreset(failures, shapes, slopes):
    rows, rng = 21_000, np.random.default_rng(0)
    x, ends = rng.normal(size=rows), rng.uniform(0.1, 1, rows)
    lives = np.exp(0.3 * x) * rng.weibull(1.8, rows)
    ends *= np.quantile(lives / ends, failures / rows)
    data = lz.LifeData.right_censored(np.minimum(lives, ends), lives <= ends, columns={"x": x})
    with pm.Model() as model:
        shape, log_rate = pm.Uniform("shape", *shapes), pm.Normal("a", 0, 100) + pm.Normal("slope", 0, 100) * x
        lz.observe("life", lz.Weibull(shape, pm.math.exp(-log_rate / shape)), data)
    draws, middles = (fit := quiet_fit(model)).idata.posterior, (np.arange(300) + 0.5) / 300
    grids = (np.interp(middles, (0, 1), each) for each in (shapes, slopes))
    for name, quantiles in quantiles_on_a_grid(data, *grids).items():
        assert (draws[name].values.reshape(-1, 1) < quantiles).mean(axis=0) == pytest.approx(
            [0.05, 0.5, 0.95], abs=0.03
        )
    assert fit.computation.approximations == ("coreset",) and 4 < fit.computation.rows < 400


@pytest.mark.slow
def test_a_search_that_passes_a_cliff_still_finds_unknown_causes():
    rows, rng = 30_000, np.random.default_rng(2)
    x, _ = rng.normal(size=(rows, 2)), rng.choice(3, rows)
    worn, ends = 1000 * np.exp(x @ [0.5, -0.3]) * rng.weibull(1.8, rows), rng.uniform(200, 3000, rows)
    t = np.min([worn, ends, rng.exponential(3000, rows)], axis=0)
    with pm.Model() as model:
        b = pm.Normal("b", [7, 0, 0], 2)
        wear = lz.Weibull(pm.LogNormal("k", 0.5, 0.5), pm.math.exp(b[0] + b[1] * x[:, 0] + b[2] * x[:, 1]))
        life = lz.CompetingRisks(wear=wear, accident=lz.Exponential(pm.LogNormal("s", 8, 2)))
        lz.observe("life", life, lz.LifeData.right_censored(t, t < ends))

    def loss(p):
        shape, rate = np.exp(p[3]), np.exp(-p[4])
        hazard = (t / np.exp(p[0] + x @ p[1:3])) ** shape
        return (hazard + rate * t - (t < ends) * np.log(shape * hazard / t + rate)).mean()

    best = optimize.minimize(loss, [6.9, 0.5, -0.3, 0.6, 8], tol=1e-8).x[:3]
    draws = quiet_fit(model).idata.posterior["b"].values.reshape(-1, 3)
    assert np.all(np.abs(draws.mean(axis=0) - best) < 0.15 * draws.std(axis=0))


@pytest.mark.slow
def test_a_surrogate_that_fails_its_check_gives_way(monkeypatch):
    monkeypatch.setattr(accuracy, "SURROGATE_TOLERANCE", 0)
    fit = quiet_fit(lz.models.weibull(regression(7000), scale="~ x + y"), chains=2, target_accept=0.8)
    assert not fit.computation.approximations and "surrogate" in fit.computation.fallback


@pytest.mark.slow
def test_rows_that_depend_on_each_other_are_not_divided():
    data = regression(400, "few")
    with pm.Model() as model:
        effect = pm.Normal("b") * data["x"]
        lz.observe("life", lz.Exponential(1000 * pm.math.exp(effect - effect.max())), data)
    assert not Density.of(model).rows.used["life"][0].conditions


@pytest.mark.slow
def test_a_large_fleets_forecast_and_loo_are_those_of_every_row(tmp_path):
    data = regression(30_000)
    fit = quiet_fit(lz.models.weibull(data, scale="~ x + y"))
    draws, running = fit.idata.posterior.isel(chain=0, draw=slice(300)), ~data.failed
    scale = np.exp(draws["scale_coef"].values @ np.c_[np.ones(len(data)), data["x"], data["y"]][running].T)
    hazards = [((data.time[running] + horizon) / scale) ** draws["shape"].values[:, None] for horizon in (0, 50, 400)]
    for hazard, found in zip(hazards[1:], fit.forecast([50, 400]).transpose("horizon", ...).values, strict=True):
        chance = -np.expm1(hazards[0] - hazard)
        deviation = np.sqrt(chance.sum(axis=1).var() + (chance * (1 - chance)).sum(axis=1).mean())
        assert found.mean() == pytest.approx(chance.sum(axis=1).mean(), abs=0.15 * deviation)
        assert found.std() == pytest.approx(deviation, rel=0.08)
    fit.save(tmp_path / "fit.nc")
    table = lz.compare({"live": fit, "loaded": lz.load(tmp_path / "fit.nc")})
    assert table.elpd.tolist() == pytest.approx([maximum(data)[2] - 4] * 2, abs=1)
