"""The default prior of a scale is weak about the answer, and a prior on a life means what it says."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit, said
from scipy import special, stats

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.models.arrays import numerics

FEW_FAILED = lz.LifeData.type_i(1000 * ((np.arange(30) + 0.5) / 30) ** 2.5, n=3000, end=1000)
WIDE = pm.Normal.dist(0, 100)


def log_lives(curves):
    return np.log(curves.quantile([0.001, 0.1, 0.5]).stack(sample=("chain", "draw")).values)


def shift_in_sds(fit, wide):
    ours, theirs = log_lives(fit), log_lives(wide)
    return np.abs(np.median(ours, axis=-1) - np.median(theirs, axis=-1)) / theirs.std(axis=-1)


def test_few_failures_among_many_units_give_the_posterior_of_a_flat_prior_on_log_scale():
    """By a grid over the log shape and the log hazard at 1,000, with the Jacobian from that to the log scale."""
    fit, t = lz.fit(lz.models.weibull(FEW_FAILED), seed=1), FEW_FAILED.time[FEW_FAILED.failed] / 1000
    log_shape, log_hazard = np.meshgrid(np.linspace(-2, 0, 300), np.linspace(-6, -3.5, 300))
    shape = np.exp(log_shape)
    exposure = 2970 + (t ** shape[..., None]).sum(axis=-1)
    log_density = 30 * (log_shape + log_hazard) + shape * np.log(t).sum() - np.exp(log_hazard) * exposure
    weight = special.softmax(log_density + stats.norm.logpdf(log_shape, 0.4, 1) - log_shape)
    log_b10 = np.log(1000) + (np.log(-np.log(0.9)) - log_hazard) / shape
    mean = (weight * log_b10).sum()
    assert np.log(fit.quantile(0.1)).mean() == pytest.approx(
        mean, abs=0.1 * np.sqrt((weight * (log_b10 - mean) ** 2).sum())
    )
    assert fit.warnings == []


def test_a_very_wide_prior_is_not_taken_for_an_improper_one():
    assert quiet_fit(lz.models.weibull(FEW_FAILED, scale=pm.LogNormal.dist(10, 30))).warnings == []


@pytest.mark.parametrize(
    ("model", "name", "wide"),
    [(lz.models.lognormal, "mu", WIDE), (lz.models.loglogistic, "scale", pm.LogNormal.dist(5, 20))],
)
def test_other_families_are_as_little_moved(model, name, wide):
    assert shift_in_sds(quiet_fit(model(FEW_FAILED)), quiet_fit(model(FEW_FAILED, **{name: wide}))).max() < 0.25


@pytest.mark.parametrize("shape", [0.5, 3])
def test_a_formulas_defaults_move_no_life(shape):
    rng, volts = np.random.default_rng(3), np.repeat([10, 20, 30], [2000, 300, 100])
    life = (volts / 30) ** (-3 / shape) * rng.weibull(shape, len(volts))
    end = np.sort(life)[24]
    data = lz.LifeData.right_censored(life.clip(max=end), life <= end, columns={"volts": volts})
    formulas = "~ log(volts)", lz.Formula("~ log(volts)", {"Intercept": WIDE, "log(volts)": WIDE})
    fit, wide = (quiet_fit(lz.models.weibull(data, scale=each)).at(volts=[10, 30]) for each in formulas)
    assert shift_in_sds(fit, wide).max() < 0.25


def test_an_interval_is_the_priors_central_one():
    for lower, upper, law in [(1, 5, lambda mu, sd: stats.lognorm(sd, scale=np.exp(mu))), (-1, 3, stats.norm)]:
        numbers = [float(each.eval()) for each in lz.elicit.between(lower, upper).owner.inputs[-2:]]
        assert law(*numbers).cdf([lower, upper]) == pytest.approx([0.025, 0.975])
    with pytest.raises(lz.UsageError, match="the lower first"):
        lz.elicit.between(5, 1)


@pytest.mark.parametrize(
    "name",
    [
        *[
            "exponential",
            "weibull",
            "inverse_weibull",
            "lognormal",
            "loglogistic",
            "gompertz",
            "birnbaum_saunders",
            "flexible",
        ],
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("gamma", "generalized_gamma", "bathtub_mixture")),
    ],
)
def test_a_prior_on_a_life_is_on_that_life(name):
    given = {
        "mu" if name in ("lognormal", "generalized_gamma") else "scale": lz.elicit.life(0.1, pm.LogNormal.dist(5, 1))
    }
    density = Density.of(lz.models.ZOO[name](FEW_FAILED, **given))
    x = density.start + 0.7 * np.random.default_rng(0).normal(size=(1, 20, density.dim))
    life = density.life.with_values(each.reshape(-1, 1) for each in density.parameters(density.observations[0], x))
    failed = np.exp(numerics.log_cdf(life, np.log(density.values(x)["b10"]).reshape(-1, 1)))
    assert failed.ravel() == pytest.approx(0.1, rel=1e-4)


def test_a_fit_to_no_data_is_the_prior_and_plans_a_test(tmp_path):
    b10 = lz.elicit.life(0.1, lz.elicit.between(500, 5000))
    fit = lz.fit(lz.models.weibull(lz.LifeData.empty(), shape=lz.elicit.between(1, 5), scale=b10), seed=1)
    assert np.quantile(fit.quantile(0.1), [0.025, 0.975]) == pytest.approx([500, 5000], rel=0.12)
    assert np.quantile(fit.idata.posterior["shape"], [0.025, 0.975]) == pytest.approx([1, 5], rel=0.1)
    fit.save(tmp_path / "prior.nc")
    plan = lz.load(tmp_path / "prior.nc").plan_test(1000, 0.9, duration=2000)
    assert plan.probability_now == pytest.approx(stats.norm.sf(np.log(1000 / 1581.1) / 0.5874), abs=0.03)
    assert plan.units > 0 and "B10 life" in repr(fit) and fit.forecast(1000, shipments=[100]).attrs["units"] == 100


def test_joined_data_update_a_conjugate_posterior():
    old, new = lz.LifeData.right_censored([3, 5, 9], [1, 1, 0]), lz.LifeData.right_censored([2, 7], count=[1, 3])
    model = lz.models.exponential(
        lz.LifeData.concat([old, lz.LifeData.empty(), new]), scale=pm.InverseGamma.dist(3, 10)
    )
    assert lz.fit(model, seed=1).mean_life().median() == pytest.approx(stats.invgamma(9, scale=50).median(), rel=0.03)


def test_a_default_that_needs_no_test_says_so_beside_the_classical_plan():
    fit = quiet_fit(lz.models.weibull(lz.LifeData.right_censored([2000], False, count=6), shape=2))
    weibayes = np.sqrt(6 * 2000**2 * np.log(0.9) / np.log(0.05))
    assert len(fit.warnings) == 1 and said(fit, f"classical (WeiBayes) bound on B10 life is {weibayes:.0f}")
    with pytest.warns(lz.LifezooWarning, match="default prior.*71%"):
        plan = fit.plan_test(1000, 0.95, duration=2000)
    assert plan.classical_confidence == pytest.approx(1 - 0.95**24)
    assert plan.classical_units == np.ceil(np.log(0.1) / (4 * np.log(0.95))) == 12


def censored_at(end, scale, cause=None, **columns):
    life = scale * np.random.default_rng(1).weibull(2, len(scale))
    labels = None if cause is None else np.where(life < end, cause, "")
    return lz.LifeData.right_censored(life.clip(max=end), life < end, cause=labels, columns=columns)


def test_failures_at_only_the_highest_temperature_leave_life_in_use_to_the_prior():
    celsius = np.repeat([80, 100, 120], 20)
    fit = quiet_fit(
        lz.models.weibull(
            censored_at(10, np.where(celsius == 120, 8, 1e4), celsius=celsius), scale="~ arrhenius(celsius)"
        )
    )
    assert len(fit.warnings) == 1 and said(fit, "default prior", "arrhenius(celsius)")
    with pytest.warns(lz.LifezooWarning, match="default prior"):
        fit.at(celsius=80)
    fit.at(celsius=120)
    text = repr(fit.answers(at={"celsius": 80}, flexible=False))
    assert text.count("The default prior") == 1 and "B10 life *†" in text


def test_a_cell_without_failures_is_left_to_the_prior():
    a, b = np.repeat(["x", "y"], 40), np.tile(["p", "q"], 40)
    data = censored_at(10, np.where((a == "y") & (b == "q"), 1e4, 8), a=a, b=b)
    assert said(quiet_fit(lz.models.weibull(data, scale="~ a * b")), "default prior", "a[y]:b[q]")


def test_a_cause_without_failures_at_one_level_is_left_to_the_prior():
    supplier = np.repeat(["x", "y"], 40)
    cause = np.where(supplier == "x", np.tile(["seal", "wear"], 40), "wear")
    fit = quiet_fit(
        lz.models.competing_risks(censored_at(10, np.full(80, 8), cause, supplier=supplier), scale="~ supplier")
    )
    assert len(fit.warnings) == 1 and said(fit, "default prior", "seal, supplier[y]")


@pytest.mark.parametrize(("lots", "prior", "is_warned"), [(3, None, True), (3, 0.3, False), (10, None, False)])
def test_the_spread_of_a_few_lots_is_left_to_the_prior(lots, prior, is_warned):
    lot = np.repeat(np.arange(lots), 15)
    data = censored_at(30, 10 * np.exp(0.4 * np.sin(2 * lot)), lot=lot)
    priors = {"lot_sd": pm.HalfNormal.dist(prior)} if prior else {}
    fit = quiet_fit(lz.models.weibull(data, scale=lz.Formula("~ 1 + (1 | lot)", priors)))
    assert len(fit.warnings) == is_warned == said(fit, "default prior", "scale_lot_sd")


def test_a_chosen_prior_that_carries_weight_is_a_note_and_one_in_conflict_a_warning():
    data = censored_at(30, np.full(12, 10))
    agreeing = lz.fit(lz.models.weibull(data, shape=lz.elicit.between(1.9, 2.2)), seed=1)
    assert agreeing.notes == ["Your prior, more than the data, decides shape."]
    with pytest.warns(lz.LifezooWarning, match="pulls shape"):
        lz.fit(lz.models.weibull(censored_at(30, np.full(40, 10)), shape=lz.elicit.between(6, 9)), seed=1)
