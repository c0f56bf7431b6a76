"""Models of one structure share compiled code, and models that differ in anything else never do."""

import itertools
import os
import subprocess
import sys

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from fitting_helpers import quiet_fit
from numba.core import event
from scipy import special

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.models.arithmetic.disk_cache import compiled_by

censored = lz.LifeData.right_censored
DATA = censored([1, 2, 3, 4.5, 6], [1, 1, 0, 1, 0], cause=["a", "b", None, None, None])
STRESS = np.array([0.1, 0.4, 0.2, 0.9, 0.5])


def exponential_with_gamma_rate(data, a, b):
    with pm.Model() as model:
        lz.observe("life", lz.Exponential(1 / pm.Gamma("rate", a, b)), data)
    return model


def test_new_data_and_hyperparameters_compile_nothing_and_change_the_answer():
    code = quiet_fit(exponential_with_gamma_rate(censored([1.0, 2, 3], [1, 1, 0]), 2, 2)).source[0].template.native()
    rng = np.random.default_rng(0)
    for rows, share, a, b in [(1, 1, 1, 1), (40, 1, 3.5, 0.25), (7, 0, 2, 300), (5000, 0.5, np.float32(0.5), 1e4)]:
        data = censored(rng.exponential(5, rows), rng.random(rows) < share)
        with event.install_recorder("numba:compile") as compiled:
            fit = quiet_fit(exponential_with_gamma_rate(data, a, b))
        assert not compiled.buffer
        assert fit.source[0].template.native() is code
        alpha, beta = a + data.failures, b + data.time.sum()
        assert lz.estimate(fit).estimate["rate"] == pytest.approx(alpha / beta, abs=0.1 * np.sqrt(alpha) / beta)


def test_an_earlier_fit_is_untouched_by_a_later_one():
    first = quiet_fit(exponential_with_gamma_rate(DATA, 2, 2))
    before = first.survival(2).copy()
    quiet_fit(exponential_with_gamma_rate(DATA, 50, 2))
    assert first.survival(2).equals(before)


def test_pm_data_is_read_afresh():
    with pm.Model() as model:
        lz.observe("life", lz.Exponential(1 / pm.Gamma("rate", pm.Data("a", 2.0), 2.0)), DATA)
    pm.set_data({"a": 400.0}, model=model)
    assert lz.estimate(quiet_fit(model)).estimate["rate"] == pytest.approx(403 / 18.5, rel=0.01)


def family_with_power(power):
    class Powered(lz.Family):
        scale: float

        def log_hazard(self, log_t):
            return np.log(power) + (power - 1) * log_t - pt.log(self.scale)

        def log_survival(self, log_t):
            return -pt.exp(power * log_t) / self.scale

    return Powered


def positive(name, **more):
    return pm.Gamma(name, 2, 1, **more)


def custom(centre):
    transform = pm.distributions.transforms.log
    return pm.CustomDist("a", logp=lambda x: -((x - centre) ** 2), default_transform=transform, initval=1.0)


def bounded(upper):
    return pm.Normal("a", 1, 1, transform=pm.distributions.transforms.Interval(0, upper))


def with_potential(term):
    a = positive("a")
    pm.Potential("extra", term(a))
    return lz.Exponential(a)


def with_other_data(likelihood):
    a = positive("a")
    likelihood("y", a, 1.5, observed=[1.0, 2.0])
    return lz.Exponential(a)


def regression(index):
    return lz.Exponential(positive("a", shape=2)[index])


LIVES = {
    "plain": lambda: lz.Exponential(positive("a")),
    "other prior": lambda: lz.Exponential(pm.InverseGamma("a", 2, 1)),
    "other hyperparameter": lambda: lz.Exponential(pm.Gamma("a", 2, 3)),
    "no transform": lambda: lz.Exponential(positive("a", default_transform=None)),
    "doubled": lambda: lz.Exponential(2 * positive("a")),
    "shifted": lambda: lz.Exponential(2 + positive("a")),
    "squared": lambda: lz.Exponential(positive("a") ** 2),
    "cubed": lambda: lz.Exponential(positive("a") ** 3),
    "power of two": lambda: lz.Exponential(2 ** positive("a")),
    "free shape": lambda: lz.Weibull(positive("a"), 2),
    "free scale": lambda: lz.Weibull(2, positive("a")),
    "other family": lambda: lz.LogLogistic(2, positive("a")),
    "gamma": lambda: lz.Gamma(positive("a"), 2),
    "lognormal": lambda: lz.LogNormal(pm.StudentT("a", nu=4, mu=1, sigma=1), 1.3),
    "own family": lambda: family_with_power(2.0)(positive("a")),
    "own family, other constant": lambda: family_with_power(2.5)(positive("a")),
    "closure": lambda: lz.Exponential(custom(1.0)),
    "other closure": lambda: lz.Exponential(custom(2.0)),
    "bounded": lambda: lz.Exponential(bounded(5)),
    "other bound": lambda: lz.Exponential(bounded(6)),
    "truncated": lambda: lz.Exponential(pm.Truncated("a", pm.Gamma.dist(2, 1), lower=0.5)),
    "otherwise truncated": lambda: lz.Exponential(pm.Truncated("a", pm.Gamma.dist(3, 1), lower=0.5)),
    "mixed prior": lambda: lz.Exponential(pm.Mixture("a", [0.3, 0.7], [pm.Gamma.dist(2, 1), pm.Gamma.dist(9, 1)])),
    "potential": lambda: with_potential(pt.sin),
    "other potential": lambda: with_potential(pt.cos),
    "normal data too": lambda: with_other_data(pm.Normal),
    "laplace data too": lambda: with_other_data(pm.Laplace),
    "risks": lambda: lz.CompetingRisks(a=lz.Exponential(positive("a")), b=lz.Weibull(2, 3)),
    "risks, labels swapped": lambda: lz.CompetingRisks(b=lz.Exponential(positive("a")), a=lz.Weibull(2, 3)),
    "mixture": lambda: lz.Mixture(0.3, a=lz.Exponential(positive("a")), b=lz.Weibull(2, 3)),
    "simplex": lambda: lz.Mixture(pm.Dirichlet("a", [1, 2, 3]), **{k: lz.Exponential(2) for k in "abc"}),
    "limited": lambda: lz.LimitedFailure(0.3, lz.Exponential(positive("a"))),
    "groups": lambda: regression([0, 0, 1, 1, 1]),
    "other groups": lambda: regression([0, 1, 1, 0, 1]),
    "first element": lambda: regression(0),
    "second element": lambda: regression(1),
    "ordered": lambda: lz.Exponential(
        positive("a", shape=2, transform=pm.distributions.transforms.ordered, initval=[1, 2])[1]
    ),
    "stress": lambda: lz.Exponential(pt.exp(np.c_[np.ones(5), STRESS] @ pm.Normal("a", shape=2))),
    "correlated": lambda: lz.Exponential(pt.exp(pm.MvNormal("a", [0, 1], [[1, 0.5], [0.5, 2]]).sum())),
}


@pytest.fixture(scope="module")
def densities():
    found = {}
    for name, life in LIVES.items():
        with pm.Model() as model:
            lz.observe("life", life(), DATA)
        found[name] = Density.of(model)
    return found


def points(dim):
    return np.array([[0.3, 0.8], [1.1, -0.4]])[:, :dim]


@pytest.mark.parametrize("name", LIVES)
def test_each_density_is_pymcs_own_whatever_was_read_before(densities, name):
    density = densities[name]
    [value_var] = density.model.value_vars
    own = density.model.compile_logp(mode="FAST_COMPILE")
    expected = [float(own({value_var.name: x if value_var.ndim else x[0]})) for x in points(density.dim)]
    assert density.log("posterior", points(density.dim)[None])[0] == pytest.approx(expected, rel=1e-10)


def test_only_models_that_differ_in_numbers_alone_share_a_template(densities):
    shared = {(a, b) for a, b in itertools.combinations(densities, 2) if densities[a].template is densities[b].template}
    assert shared - {("truncated", "otherwise truncated")} == {
        ("plain", "other hyperparameter"),
        ("squared", "cubed"),
        ("risks", "risks, labels swapped"),
        ("groups", "other groups"),
    }


def test_an_operation_without_a_batched_form_still_runs():
    with pm.Model() as model:
        a = pm.Normal("a", shape=3)
        pm.Potential("p", pt.sort(a)[0] + pt.special.log_softmax(a)[1])
    x = np.random.default_rng(0).normal(size=(2, 3, 3))
    expected = x.min(axis=-1) + special.log_softmax(x, axis=-1)[..., 1]
    assert Density.of(model).log("likelihood", x) == pytest.approx(expected)


def test_a_discrete_parameter_is_refused():
    with pm.Model() as model:
        lz.observe("life", lz.Exponential(1.0 + pm.Poisson("k", 3)), DATA)
    with pytest.raises(lz.FitError, match="k is discrete"):
        lz.fit(model)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda a: pm.Deterministic("new", a * pm.Exponential.dist(1.0)), "does not name"),
        (lambda a: pm.Normal("b", pm.Normal.dist(10, 2)), "does not name"),
    ],
)
def test_what_is_no_fixed_function_of_the_parameters_is_refused(extra, message):
    with pm.Model() as model:
        lz.observe("life", lz.Exponential(a := positive("a")), DATA)
        extra(a)
    with pytest.raises(lz.FitError, match=message):
        lz.fit(model)


@pytest.mark.parametrize("as_potential", [True, False])
def test_much_data_outside_a_lifetime_are_not_taken_for_impossible(as_potential):
    """The log-likelihood is below -1e6 at its maximum."""
    times = np.random.default_rng(0).exponential(1000, 200_000)
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, 2000)
        if as_potential:
            pm.Potential("times", len(times) * pt.log(rate) - rate * times.sum())
        else:
            pm.Exponential("times", rate, observed=times)
    assert lz.mle(model).params["rate"] == pytest.approx(1 / times.mean(), rel=1e-5)


def test_a_function_that_has_nowhere_to_be_cached_is_still_compiled():
    without_a_file = eval("lambda x: x + 1")
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(without_a_file)
    assert compiled_by(numba.njit)(without_a_file)(1) == 2


@pytest.mark.slow
def test_a_fit_needs_no_home_to_write_in(tmp_path):
    # Nothing can be made under a file, even by root.
    (tmp_path / "home").touch()
    script = "import pymc, lifezoo as lz; print(lz.fit(lz.models.gamma(lz.dataset('appliances')), seed=1).computation)"
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"HOME": str(tmp_path / "home")},
        capture_output=True,
        text=True,
    )
    assert "route='fast'" in done.stdout, done.stderr
