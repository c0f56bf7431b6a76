"""PyMC's own log-density is the specification, on the fast route and on the plain one."""

import pickle
import subprocess
import sys
from dataclasses import astuple

import corpus
import numpy as np
import pymc as pm
import pytensor
import pytest
from corpus import CORPUS, DATA, DOSE, HIT, X, build
from fitting_helpers import grid_moments, quiet_fit, quiet_mle, warns_of
from pytensor.compile.mode import Mode
from pytensor.tensor.elemwise import Elemwise
from scipy import special, stats

import lifezoo as lz
from lifezoo.inference.engine import routes
from lifezoo.inference.engine.density import Density
from lifezoo.inference.engine.template import NotUnderstood
from lifezoo.inference.search.importance import draws_root

UNCOMPILED = Mode(linker="py", optimizer="o1").including("stabilize")
NOT_UNDERSTOOD = {"ifelse", "own operation", "scan"}
SLOW_TO_COMPILE = {"correlated lots", "mixture", "multivariate", "set values", "interpolated", "scan"}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Numba will use object mode")]


def case(name):
    return pytest.param(name, marks=[pytest.mark.slow] if name in SLOW_TO_COMPILE else [])


def pymcs_own(model):
    """The log-density and its gradient, as a function of one vector."""
    shapes = [value.shape for value in model.initial_point().values()]
    logp = model.logp()
    with pytensor.config.change_flags(cxx=""):
        function = pm.compile(model.value_vars, [logp, pm.pytensorf.gradient(logp, model.value_vars)], mode=UNCOMPILED)
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
    return lambda x: function(
        *(part.reshape(shape) for part, shape in zip(np.split(x, ends[:-1]), shapes, strict=True))
    )


def test_the_corpus_is_large():
    assert len(CORPUS) >= 60


@pytest.mark.parametrize("name", [case(name) for name in CORPUS])
def test_density_and_gradient_are_pymcs(name):
    model = build(name)
    density, own = Density.of(model), pymcs_own(model)
    assert density.template.is_fast == (name not in NOT_UNDERSTOOD)
    slopes, gradient = density.template.slopes(density.inputs), np.empty(density.dim)
    for x in density.start + np.random.default_rng(1).normal(0, [[0.1], [0.4], [0.8]], (3, density.dim)):
        value, expected = own(x)
        assert density.log("posterior", x[None, None]).item() == pytest.approx(value, rel=1e-9)
        assert slopes(x, gradient) == pytest.approx(value, rel=1e-9)
        assert gradient == pytest.approx(expected, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    "name",
    [
        case("correlated lots"),
        "truncated hierarchy",
        "submodel",
        "no support point",
        "closing over data",
        "polygamma",
        "simplex",
        "zero sum",
        "cure",
        "dims",
    ],
)
def test_a_spread_of_the_corpus_fits(name):
    """By Stein's identity: over the posterior, PyMC's slope averages 0, and -1 against its own coordinate."""
    fit = quiet_fit(model := build(name))
    assert not fit.failure
    x, own = fit.source[1].reshape(4000, -1), pymcs_own(model)
    some, root = x[::20], draws_root(x)
    slope = np.array([own(point)[1] for point in some]) @ root
    z = np.linalg.solve(root, (some - x.mean(axis=0)).T).T
    for terms in (slope, z * slope + 1):
        assert np.all(np.abs(terms.mean(axis=0)) < 4.5 * terms.std(axis=0) / np.sqrt(len(some)))
    assert np.isfinite(fit.survival(1)).all()


def test_the_one_in_one_minus_p_is_stabilised():
    def log_posterior(b):
        rows = np.where(HIT, 1, -1) * b[:, None] * DOSE
        return special.log_expit(rows).sum(axis=1) + stats.norm.logpdf(b, 0, 2)

    [mean], [deviation] = grid_moments(log_posterior, np.linspace(-3, 12, 2000))
    assert mean > 1.3
    assert lz.estimate(quiet_fit(build("one minus sigmoid"))).estimate["b"] == pytest.approx(mean, abs=0.1 * deviation)


def test_an_operation_that_holds_a_number_is_not_mistaken_for_its_twin():
    for factor in (2.0, 5.0):
        with pm.Model() as model:
            lz.observe("life", lz.Exponential(Elemwise(corpus.Scaled(factor))(pm.LogNormal("x"))), DATA)
        assert lz.mle(model).params["x"] == pytest.approx(DATA.time.sum() / DATA.failures / factor, rel=1e-5)


def conjugate(through=lambda x: x):
    with pm.Model() as model:
        lz.observe("life", lz.Exponential(1 / through(pm.Gamma("rate", 2, 2))), DATA)
    return model


def assert_conjugate(fit, factor=1):
    exact = stats.gamma(2 + DATA.failures, scale=1 / (2 + factor * DATA.time.sum()))
    assert lz.estimate(fit).estimate["rate"] == pytest.approx(exact.mean(), abs=0.1 * exact.std())
    assert lz.estimate(fit).risk["rate"] == pytest.approx(exact.var(), rel=0.15)


@pytest.mark.parametrize("method", ["gibbs", "nuts"])
def test_a_model_without_a_gradient_is_sampled_by_gibbs(method):
    fit = quiet_fit(conjugate(corpus.without_gradient), method=method, thin=4)
    assert fit.settings["method"] == "gibbs"
    assert_conjugate(fit, factor=2)


def test_single_precision():
    with pytensor.config.change_flags(floatX="float32"):
        assert_conjugate(quiet_fit(conjugate()))
        fit, best = quiet_fit(model := lz.models.weibull(DATA)), lz.mle(model)
        assert not fit.warnings and np.isfinite(fit.mean_life()).all()
    assert best.params == pytest.approx(lz.mle(lz.models.weibull(DATA)).params, rel=1e-5)


def test_the_plain_route_gives_the_same_fit(monkeypatch, tmp_path):
    experts = pm.Mixture.dist([0.5, 0.5], pm.LogNormal.dist(np.log([0.98, 1.22]), 0.01))
    model = lz.models.weibull(DATA, shape=experts)
    fast, best = quiet_fit(model), quiet_mle(model)
    monkeypatch.setattr(routes, "ALWAYS_PLAIN", True)
    plain = quiet_fit(model, chains=2, draws=2000)
    assert (fast.computation.route, plain.computation.route) == ("fast", "plain")
    assert warns_of(plain, "modes") and plain.modes["mass"].tolist() == pytest.approx(
        fast.modes["mass"].tolist(), abs=0.02
    )
    assert "route" in [each.kind for each in plain.findings] and not fast.notes
    assert set(plain.idata.children) == set(fast.idata.children) and plain.priors == fast.priors
    assert lz.compare({"fast": fast, "plain": plain}).elpd_diff.abs().max() < 0.3
    assert quiet_mle(model).loglik == pytest.approx(best.loglik)
    plain.save(tmp_path / "fit.nc")
    assert lz.load(tmp_path / "fit.nc").survival(1).equals(pickle.loads(pickle.dumps(plain)).survival(1))


def test_a_failed_check_takes_the_plain_route(monkeypatch):
    def wrong(*_):
        raise NotUnderstood("it is wrong")

    monkeypatch.setattr("lifezoo.inference.sampling.posterior.check_machine_code", wrong)
    fit = quiet_fit(conjugate())
    assert astuple(fit.computation) == ("plain", "PyTensor", (), len(DATA), "it is wrong")
    assert_conjugate(fit)


def test_a_fast_route_that_disagrees_with_pymc_is_not_taken(monkeypatch):
    monkeypatch.setattr("lifezoo.inference.engine.fast_route._log_density", lambda model, rv, value: -value)
    assert "differs from PyMC" in Density.of(conjugate()).graph.fallback


def test_missing_private_interfaces_take_the_plain_route():
    script = """
import nutpie, sys, pytensor.link.numba.dispatch
del nutpie._lib.PyMcModel
import lifezoo as lz
fit = lz.fit(lz.models.exponential(lz.dataset("appliances")), seed=1, progressbar=False)
print(fit.computation.route, "PyMcModel" in fit.computation.fallback, lz.estimate(fit).estimate["scale"])
"""
    *record, mean = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert record == ["plain", "True"] and float(mean) == pytest.approx(2193 * 60 / 59, rel=0.02)


def test_set_data_leaves_an_earlier_fit_alone():
    model = build("data")
    fit, best = quiet_fit(model, log_likelihood=False), lz.mle(model)
    before = lz.compare({"fit": fit}).elpd.iloc[0], fit.at(x=1).quantile(0.1), best.confint()
    for x in (X[:, 1], X[:7, 1]):
        pm.set_data({"x": x}, model=model)
        again, best_again = pickle.loads(pickle.dumps((fit, best)))
        assert lz.compare({"fit": again}).elpd.iloc[0] == before[0]
        assert again.at(x=1).quantile(0.1).equals(before[1]) and best_again.confint().equals(before[2])
    with pytest.raises(lz.UsageError, match=r"7 values.*100 rows"):
        lz.fit(model)


def test_set_data_beside_a_fixed_array_names_the_lengths():
    with pm.Model() as model:
        corpus.log_linear(pm.Data("x", X[:, 0]) * pm.Normal("b") + X[:, 1])
    pm.set_data({"x": X[:7, 0]}, model=model)
    with pytest.raises(lz.UsageError, match=r"lengths differ.*fit\.at"):
        lz.mle(model)


def test_initvals_reach_a_region_that_the_search_would_miss():
    model = conjugate(lambda rate: rate / 5000)
    with model:
        pm.Potential("window", pm.math.switch(abs(model["rate"] / 50 - 100) < 0.1, 0, -np.inf))
    with pytest.raises(lz.FitError, match="initvals"):
        lz.fit(model)
    assert abs(quiet_fit(model, initvals={"rate": 5000}).idata.posterior["rate"] - 5000).max() < 5
    assert lz.mle(conjugate(), initvals={"rate": 9}).params["rate"] == pytest.approx(DATA.failures / DATA.time.sum())


@pytest.mark.parametrize(
    ("initvals", "message"),
    [({"rat": 1}, "not a free variable"), ({"rate": -1}, "outside"), ({"rate": [1, 2]}, "shape"), ([1], "dict")],
)
def test_bad_initvals_are_named(initvals, message):
    with pytest.raises(lz.UsageError, match=message):
        lz.fit(conjugate(), initvals=initvals)


def test_a_prior_built_from_distributions():
    fit = quiet_fit(
        lz.models.weibull(lz.LifeData.right_censored([0.5, 0.9, 1.2]), shape=1 + pm.Gamma.dist(2, 2), scale=1)
    )

    def log_posterior(shape):
        return stats.weibull_min(shape[:, None]).logpdf([0.5, 0.9, 1.2]).sum(axis=1) + stats.gamma(2, 1, 0.5).logpdf(
            shape
        )

    [mean], [deviation] = grid_moments(log_posterior, np.linspace(1.001, 12, 2000))
    assert lz.estimate(fit).estimate.to_dict() == pytest.approx({"shape": mean}, abs=0.1 * deviation)
    assert fit.priors == {"shape": "1 + Gamma(alpha=2, beta=2)", "scale": "fixed at 1"}
    by_cause = lz.models.competing_risks(corpus.LABELLED, shape=1 + pm.Gamma.dist(2, 2))
    assert abs(np.corrcoef(pm.draw(by_cause["shape"], 300, 1, mode="FAST_COMPILE").T)[0, 1]) < 0.2


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("truncated gamma", "Truncated(Gamma(alpha=2, beta=1), lower=0.3)"),
        ("mixture", "Mixture(w=[0.3, 0.7], comp_dists=[Gamma(alpha=2, beta=1), LogNormal(mu=0, sigma=1)])"),
    ],
)
def test_a_prior_made_of_others_is_shown_with_its_numbers(name, text):
    assert quiet_fit(build(name)).priors["scale"] == text
