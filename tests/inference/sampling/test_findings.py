"""A failed fit says so once and everywhere, and a sound one raises no false alarm."""

import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit, quiet_mle, warns_of

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.inference.engine.target import Chains, Run, Target
from lifezoo.inference.sampling import fitting
from lifezoo.inference.sampling.convergence import Health, sample_well

censored = lz.LifeData.right_censored
FOUR_OF_TWENTY = censored([120, 340, 410, 560, 600], [1, 1, 1, 1, 0], count=[1, 1, 1, 1, 16])
THIRTY = censored(1000 * np.random.default_rng(1).weibull(2, 30))


def flat(data):
    return lz.models.weibull(data, shape=pm.HalfFlat.dist(), scale=pm.HalfFlat.dist())


@pytest.fixture(scope="module")
def improper():
    return quiet_fit(flat(FOUR_OF_TWENTY))


@pytest.fixture(scope="module")
def sound():
    return lz.fit(lz.models.weibull(THIRTY), seed=1, progressbar=False)


@pytest.mark.parametrize(("data", "seed"), [(FOUR_OF_TWENTY, 2), (FOUR_OF_TWENTY, 3), (THIRTY, 1)])
def test_an_improper_fit_says_so_once_and_is_not_mended(data, seed, monkeypatch):
    runs, nuts = [], fitting.nuts
    monkeypatch.setattr(fitting, "nuts", lambda *given: runs.append(1) or nuts(*given))
    with warnings.catch_warnings(record=True, action="always") as raised:
        fit = lz.fit(flat(data), seed=seed, progressbar=False)
    [statement] = fit.warnings
    assert [str(each.message) for each in raised] == [statement]
    assert (
        statement.startswith("Do not rely on this fit")
        and "improper" in statement
        and "Give scale a proper" in statement
    )
    assert len(runs) == 1
    assert str(fit.summary()).count("Do not rely") == 1


@pytest.mark.parametrize(
    "source",
    [
        lambda fit: fit,
        lambda fit: fit.idata.posterior["scale"],
        lambda fit: az.extract(fit.idata),
        lambda fit: fit.survival([100, 200]),
        lambda fit: fit.under(lz.Weibull(2, fit.idata.posterior["scale"])).quantile(0.1),
    ],
)
@pytest.mark.parametrize("reloaded", [False, True])
def test_every_estimate_from_a_failed_fit_is_marked(improper, source, reloaded, tmp_path):
    if reloaded:
        improper.save(tmp_path / "fit.nc")
    draws = source(lz.load(tmp_path / "fit.nc") if reloaded else improper)
    assert lz.estimate(draws).warning.str.startswith("Do not rely").all()
    with pytest.warns(lz.LifezooWarning, match="Do not rely") as raised:
        lz.hpd(draws)
    assert len(raised) == 1


def test_every_decision_from_a_failed_fit_is_marked(improper):
    for decide in (lambda: improper.replacement_age(1, 5), lambda: improper.plan_test(1, 0.5)):
        with pytest.warns(lz.LifezooWarning, match="Do not rely"):
            assert str(decide()).startswith("Do not rely")
    with pytest.warns(lz.LifezooWarning, match="Do not rely"):
        assert "Do not rely" in lz.estimate(improper.forecast(100)).warning.iloc[0]
    with pytest.warns(lz.LifezooWarning, match="Do not rely"):
        assert "Do not rely" in lz.compare({"flat": improper}).warning.iloc[0]


def test_chains_that_cannot_meet_are_given_up_after_two_runs():
    fit = quiet_fit(lz.models.weibull(THIRTY), method="gibbs", step=1e-4, thin=1)
    [statement] = fit.warnings
    assert statement.startswith("Do not rely") and len(statement) < 300


class Shifted(lz.Family):
    start: float
    shape: float
    scale: float

    def _log_age(self, log_t):
        return pm.math.log(pm.math.exp(log_t) - self.start)

    def log_hazard(self, log_t):
        return pm.math.log(self.shape / self.scale) + (self.shape - 1) * (
            self._log_age(log_t) - pm.math.log(self.scale)
        )

    def log_survival(self, log_t):
        return -pm.math.exp(self.shape * (self._log_age(log_t) - pm.math.log(self.scale)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "start", [lambda first: pm.Uniform("start", 0, first), lambda first: pm.Normal("start", 0, 50)]
)
def test_an_unbounded_threshold_likelihood_has_no_maximum(start, seed):
    lives = 100 + 50 * np.random.default_rng(seed).weibull(0.7, 25)
    with pm.Model() as model:
        lz.observe(
            "life", Shifted(start(lives.min()), pm.LogNormal("shape"), pm.LogNormal("scale", 4, 1)), censored(lives)
        )
    with pytest.raises(lz.FitError, match="no maximum"):
        quiet_mle(model)


@pytest.mark.parametrize("method", [lz.fit, lz.mle, lz.lindley])
@pytest.mark.parametrize(
    "prior",
    [
        pm.Censored.dist(pm.Normal.dist(2, 1), lower=1, upper=None),
        pm.Mixture.dist([0.5, 0.5], [pm.Censored.dist(pm.Gamma.dist(2, 1), lower=None, upper=3), pm.Gamma.dist(2, 1)]),
        pm.HurdleGamma.dist(0.5, 2, 1),
    ],
)
def test_a_prior_with_an_atom_is_refused(method, prior):
    with pytest.raises(lz.FitError, match="shape has an atom"):
        method(lz.models.weibull(THIRTY, shape=prior))


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("kind", ["non-centred", "centred", "imputed", "wide regression"])
def test_latent_values_and_size_raise_no_alarm(kind):
    rng = np.random.default_rng(0)
    lot, x = np.arange(120) % 40, rng.normal(size=(120, 22))
    data = censored(np.exp(5 + rng.normal(0, 0.6, 40)[lot] * ("centred" in kind) + 0.3 * x[:, 0]) * rng.weibull(2, 120))
    with pm.Model() as model:
        if kind == "non-centred":
            effect = (pm.HalfNormal("sd", 2) * pm.Normal("z", shape=40))[lot]
        elif kind == "centred":
            effect = pm.Normal("u", 0, pm.LogNormal("sd", 0, 1), shape=40)[lot]
        elif kind == "imputed":
            effect = pm.Normal("b", 0, 2) * pm.Normal("x", observed=np.where(np.arange(120) < 6, np.nan, x[:, 0]))
        else:
            effect = x @ pm.Normal("b", 0, 2, shape=22)
        lz.observe("life", lz.Weibull(pm.LogNormal("shape", 0.5, 1), pm.math.exp(pm.Normal("a", 5, 3) + effect)), data)
    assert quiet_fit(model).warnings == []


def test_a_vector_that_its_prior_decides_is_still_named():
    with pm.Model() as model:
        effect = np.random.default_rng(0).normal(size=(30, 2)) @ pm.Normal("b", 0, 0.01, shape=2)
        lz.observe("life", lz.Exponential(1000 * pm.math.exp(effect)), THIRTY)
    assert quiet_fit(model).notes == ["Your prior, more than the data, decides b[0], b[1]."]


def test_a_probabilitys_moments_are_never_called_infinite(sound):
    for loss in (lz.losses.SquaredError(), lz.losses.Linex(2), lz.losses.Entropy(-1)):
        assert not lz.estimate(sound.survival([1, 4000, 6000]), loss).warning.str.contains("infinite").any()


def test_b10_has_no_entropy_estimate_while_the_shape_can_near_zero(sound, tmp_path):
    """1 / B10 grows as exp(2.25 / shape), and the posterior falls only as a power of the shape."""
    sound.save(tmp_path / "fit.nc")
    for fit in (sound, lz.load(tmp_path / "fit.nc")):
        assert "does not exist" in lz.estimate(fit.quantile(0.1), lz.losses.Entropy(1)).warning.iloc[0]
        assert lz.estimate(fit.quantile(0.1)).warning.iloc[0] == ""
    bounded = quiet_fit(lz.models.weibull(THIRTY, shape=pm.Uniform.dist(0.5, 10)))
    for draws in (bounded.quantile(0.1), bounded.mean_life()):
        assert lz.estimate(draws, lz.losses.Entropy(1)).warning.iloc[0] == ""
    # Arithmetic changes the tails, so their mark must not follow.
    assert lz.estimate(1 + sound.quantile(0.1), lz.losses.Entropy(1)).warning.iloc[0] == ""


@pytest.mark.parametrize(("order", "exists"), [(4.5, True), (5.5, False)])
def test_a_derived_moment_exists_exactly_up_to_its_closed_form_limit(order, exists):
    """The mean life is inverse gamma with shape 5, and a quantile is a multiple of it."""
    fit = quiet_fit(lz.models.exponential(censored([3, 4, 9.0]), scale=pm.InverseGamma.dist(2, 10)))
    for draws in (fit.mean_life(), fit.quantile(0.1)):
        assert ("does not exist" in lz.estimate(draws, lz.losses.Entropy(-order)).warning.iloc[0]) != exists


def weibull_sample(units=30):
    lives = 1000 * np.random.default_rng(1).weibull(2, units)
    return lz.LifeData.right_censored(np.minimum(lives, 1200), lives < 1200)


def test_a_hard_edge_between_two_parameters_is_named_as_the_cause():
    with pm.Model() as model:
        shape, scale = pm.LogNormal("shape", 0, 1), pm.LogNormal("scale", 7, 1)
        pm.Potential("limit", pm.math.where(shape * 350 > scale, 0, -np.inf))
        lz.observe("life", lz.Weibull(shape, scale), weibull_sample())
    fit = quiet_fit(model)
    assert "hard edge" in fit.failure and fit.idata.posterior.sizes["draw"] == 1000


def test_a_flat_prior_is_named_when_the_chains_do_not_converge():
    with pm.Model() as model:
        risks = lz.CompetingRisks(a=lz.Exponential(pm.math.exp(pm.Flat("log_scale"))), b=lz.Weibull(2, 1000))
        lz.observe("life", risks, weibull_sample())
    assert "Give log_scale a proper" in quiet_fit(model).failure


def test_each_units_frailty_is_latent_and_the_modes_are_told_by_what_differs():
    with pm.Model() as model:
        frailty = pm.Gamma("frailty", 50, 50, shape=30)
        shape = pm.Mixture("shape", [0.5, 0.5], pm.LogNormal.dist(np.log([1, 3]), 0.03))
        lz.observe("life", lz.Weibull(shape, 1100 * frailty), weibull_sample())
    fit = quiet_fit(model)
    assert not warns_of(fit, "prior decides", "frailty[0]")
    assert len(fit.modes) == 2 and all("shape near" in meaning for meaning in fit.modes["meaning"])


@pytest.mark.parametrize("draws", [200, 333])
def test_the_checks_of_convergence_are_arvizs(draws):
    x = np.random.default_rng(0).standard_t(3, size=(4, draws, 3)).cumsum(axis=1) % 9
    health, tree = Health.of(x), az.from_dict({"posterior": {"x": x}})
    assert health.ess == pytest.approx(az.ess(tree)["x"].values)
    assert health.r_hat == pytest.approx(az.rhat(tree)["x"].values)
    # Of an odd number, ArviZ takes its quantiles before it drops the middle draw.
    assert health.tail_ess == pytest.approx(az.ess(tree, method="tail", prob=(0.05, 0.95))["x"].values, rel=0.05)


@pytest.mark.parametrize(("steps", "lengths"), [(10, [1, 4, 16, 16]), (200, [1, 4]), (600, [1, 2])])
def test_mending_is_limited_by_its_work(steps, lengths):
    rng, asked = np.random.default_rng(0), []

    def wandering(target, run, rng):
        asked.append(run.draws // 1000)
        # However long the run, what is kept of it has the same slow waves.
        waves = np.sin(np.linspace(0, 60, run.draws)[:, None] + rng.uniform(0, 6, (run.chains, 1, 2)))
        return Chains(waves, {"n_steps": np.full((run.chains, run.draws), steps)})

    target = Target(Density.of(lz.models.weibull(THIRTY)), np.zeros(2), np.ones(2))
    health = sample_well(wandering, target, Run(4, 1000, 300, 0.9), np.asarray, 1000, rng, lambda _: False)[1]
    assert asked == lengths and not health.mixed(1000)
