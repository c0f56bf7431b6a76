"""Formulas on the zoo's parameters, end to end."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from fitting_helpers import grid_moments, quiet_fit, quiet_mle, said
from scipy import optimize, special, stats

import lifezoo as lz
from lifezoo.inference.engine.density import Density
from lifezoo.models.formulas.whitening import whitening

pytestmark = pytest.mark.filterwarnings("ignore:At .* outside")
EV = 11604.518
_rng = np.random.default_rng(1)
CELSIUS, SUPPLIER = np.repeat([100.0, 125, 150], 30), np.tile(["A", "B"], 45)
_lives = np.exp(-14 + 0.7 * EV / (CELSIUS + 273.15) + 0.4 * (SUPPLIER == "B")) * _rng.weibull(2, 90)
COLUMNS = {"celsius": CELSIUS, "supplier": SUPPLIER, "volts": _rng.uniform(1, 3, 90)}
DATA = lz.LifeData.right_censored(np.minimum(_lives, 3000), _lives < 3000, columns=COLUMNS)
LABELLED = lz.LifeData(
    DATA.lower, DATA.upper, cause=np.where(DATA.failed, _rng.choice(["a", "b"], 90), None), columns=COLUMNS
)
LAW = "~ arrhenius(celsius) + supplier"


def weibull_rows(data, shape, scale):
    law = stats.weibull_min(shape, scale=scale)
    return np.where(data.failed, law.logpdf(data.time), law.logsf(data.time))


@pytest.fixture(scope="module")
def fit():
    return lz.fit(lz.models.weibull(DATA, scale=LAW), seed=1, progressbar=False)


def b10(fit, celsius, supplier_b):
    draws = fit.idata.posterior
    log_scale = draws["scale_coef"].values @ [1, EV / (celsius + 273.15), supplier_b]
    return np.exp(log_scale) * (-np.log(0.9)) ** (1 / draws["shape"].values)


def test_the_mle_is_scipys_and_lies_in_the_default_posterior(fit):
    design = np.c_[np.ones(90), EV / (CELSIUS + 273.15) - 29, SUPPLIER == "B"]
    found = optimize.minimize(
        lambda p: -weibull_rows(DATA, np.exp(p[0]), np.exp(design @ p[1:])).sum(), [0.5, 6, 0.5, 0]
    )
    best = lz.mle(fit.model)
    labels = ["shape", "scale_coef[Intercept]", "scale_coef[arrhenius(celsius)]", "scale_coef[supplier[B]]"]
    assert list(best.params) == list(lz.estimate(fit).index) == labels
    expected = [np.exp(found.x[0]), found.x[1] - 29 * found.x[2], *found.x[2:]]
    assert list(best.params.values()) == pytest.approx(expected, rel=1e-4)
    assert best.loglik == pytest.approx(-found.fun, abs=1e-6) and best.aic == pytest.approx(8 + 2 * found.fun)
    assert np.all((lz.hpd(fit).lower < expected) & (lz.hpd(fit).upper > expected))
    scale = np.exp(found.x[1] + found.x[2] * (EV / 313.15 - 29))
    assert float(best.at(celsius=40, supplier="A").survival(scale)) == pytest.approx(np.exp(-1), rel=1e-3)


@pytest.mark.parametrize("reloaded", [False, True])
def test_at_gives_the_regression_at_any_conditions(fit, reloaded, tmp_path):
    if reloaded:
        fit.save(tmp_path / "fit.nc")
    own = lz.load(tmp_path / "fit.nc") if reloaded else fit
    assert own.at(celsius=110, supplier=" b").quantile(0.1).values == pytest.approx(b10(fit, 110, 1))
    listed = own.at(celsius=[110, 120], supplier="A").quantile(0.1)
    assert listed.sel(celsius=120).values == pytest.approx(b10(fit, 120, 0))
    table = pd.DataFrame({"celsius": [110, 120], "supplier": ["B", "A"], "note": "x"})
    assert list(lz.hpd(own.at(table).quantile(0.1)).index) == [
        "quantile[celsius=110, supplier=B]",
        "quantile[celsius=120, supplier=A]",
    ]
    factor = own.acceleration_factor({"celsius": 40, "supplier": "A"}, {"celsius": 125, "supplier": "A"})
    assert factor.values == pytest.approx(b10(fit, 40, 0) / b10(fit, 125, 0))
    assert own.at(celsius=100, supplier="A").replacement_age(1, 10).age != "never"
    assert lz.compare({"own": own, "fit": fit}).elpd_diff.abs().max() < 1e-6


def test_conditions_outside_those_tested_are_named(fit):
    with pytest.warns(lz.LifezooWarning, match="celsius = 40, outside the 100 to 150"):
        fit.at(celsius=40, supplier="A")
    uneven = DATA.take((SUPPLIER == "A") | (CELSIUS > 100))
    with pytest.warns(
        lz.LifezooWarning, match="celsius = 100, outside the 125 to 150 that was tested with supplier = B"
    ):
        lz.mle(lz.models.weibull(uneven, scale="~ supplier * arrhenius(celsius)")).at(celsius=100, supplier="B")


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"celsius": 110}, "'supplier' too"),
        ({"celsius": 110, "supplier": "C"}, "'C'"),
        ({"celsius": np.nan, "supplier": "A"}, "celsius"),
        ({"celsius": 110, "supplier": "A", "volt": 2}, "no condition 'volt'"),
        ({"celsius": [110, 120], "supplier": ["A", "B", "A"]}, "one length"),
    ],
)
def test_bad_conditions_are_named(fit, conditions, message):
    with pytest.raises(lz.LifezooError, match=message):
        fit.at(**conditions)


def test_a_forecast_uses_the_fleets_own_columns(fit):
    fleet = lz.LifeData.right_censored(
        [500, 100], False, count=10**7, columns={"celsius": [100, 140], "supplier": ["B", "A"]}
    )
    expected = 0
    for age, conditions in [(500, {"celsius": 100, "supplier": "B"}), (100, {"celsius": 140, "supplier": "A"})]:
        before, after = fit.at(conditions).survival([age, age + 200]).transpose("time", ...).values
        expected = expected + 1 - after / before
    assert fit.forecast(200, fleet).values / 1e7 == pytest.approx(expected, abs=2e-3)
    with pytest.raises(lz.UsageError, match="fleet's columns"):
        fit.forecast(200, lz.LifeData.right_censored([500], False))


@pytest.mark.parametrize("rows", [7, 49, 100, 333])
def test_the_intercepts_default_is_at_the_average_conditions(rows):
    x = np.random.default_rng(rows).normal(1000, 300, rows)
    assert whitening(np.c_[np.ones(rows), x], np.ones(rows), np.array([True, False]), [1])[0] == pytest.approx(
        [0, x.mean()]
    )


def test_the_default_priors_hold_in_any_units():
    """Other units and origins of time and of the covariates leave each row's life the same function of a point."""
    found = []
    for hours, volts, zero in [(1, 1, 0), (3600, 1000, 273.15)]:
        columns = {"volts": volts * COLUMNS["volts"], "heat": CELSIUS * (1 + zero) + zero, "supplier": SUPPLIER}
        data = lz.LifeData(hours * DATA.lower, hours * DATA.upper, columns=columns)
        density = Density.of(
            lz.models.weibull(data, scale="~ log(volts) + log(volts)**2 + heat * supplier", shape="~ volts")
        )
        found.append(
            density.log("posterior", density.start + np.random.default_rng(0).normal(0, 0.3, (1, 6, density.dim)))
        )
    assert found[0] - found[1] == pytest.approx(DATA.failures * np.log(3600), abs=1e-6)


def test_eyrings_default_is_at_the_average_conditions_with_its_offset():
    """With the energy fixed, the scale at the average is all that is left, and its prior is the usual default."""
    data = DATA.take(np.array([0, 1, 30, 60]))
    fit = quiet_fit(lz.models.exponential(data, scale=lz.Formula("~ eyring(celsius)", {"eyring(celsius)": 0.7})))
    kelvin = data["celsius"] + 273.15
    law = 0.7 * EV / kelvin - np.log(kelvin)

    def log_posterior(intercept):
        prior = stats.norm.logpdf(intercept + law.mean(), np.log(data.time).mean(), 2.5)
        return prior + weibull_rows(data, 1, np.exp(intercept[:, None] + law)).sum(axis=-1)

    (mean,), (deviation,) = grid_moments(log_posterior, np.linspace(-15, 5, 2000))
    assert lz.estimate(fit).estimate["scale_coef[Intercept]"] == pytest.approx(mean, abs=0.1 * deviation)


def lives_at_some_points(formula, count=1, **columns):
    """Each tested row's log scale, at points of the sampled space, on which the default priors are the same."""
    density = Density.of(lz.models.exponential(DATA.replace(count=count, columns=COLUMNS | columns), scale=formula))
    x = np.random.default_rng(0).normal(0, 1, (1, 4, density.dim))
    return np.log(density.parameters(density.observations[0], x)[0][0])[:, np.broadcast_to(count, 90) > 0]


U, W = (np.random.default_rng(seed).integers(2, size=90) for seed in (2, 3))


@pytest.mark.parametrize(
    "formula",
    [
        *("~ u", "~ u * w * volts", "~ u * supplier", "~ supplier / u", "~ 0 + supplier + u", "~ u + eyring(celsius)"),
        lz.Formula("~ u * w + volts", {"volts": pm.Normal.dist()}),
    ],
)
def test_the_default_priors_hold_in_any_coding_of_two_values(formula):
    expected = lives_at_some_points(formula, u=U, w=W)
    for low, high in [(0, 1000), (1, 2), (-1, 1), (2019.1, 2024.4), (False, True), ("no", "yes"), ("0,5", "7")]:
        found = lives_at_some_points(formula, u=np.where(U, high, low), w=np.where(W, high, low))
        assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("ignore:No unit failed where", "ignore:The default prior")
@pytest.mark.parametrize("formula", ["~ supplier", "~ 0 + supplier"])
def test_lives_do_not_depend_on_whether_the_level_without_failures_is_the_baseline(formula):
    data = lz.LifeData.right_censored([30, 50, 80, 60], [1, 0, 0, 0], columns={"supplier": list("BBAA")})
    fit = quiet_fit(lz.models.weibull(data, shape=1, scale=formula))
    other = quiet_fit(lz.models.weibull(data.replace(columns={"supplier": list("AABB")}), shape=1, scale=formula))
    for ours, theirs in ("AB", "BA"):
        first, second = (np.log(each.at(supplier=k).mean_life().values) for each, k in ((fit, ours), (other, theirs)))
        assert first.mean() == pytest.approx(second.mean(), abs=0.15 * first.std())


def test_two_values_are_counted_after_a_transform_and_in_rows_with_units():
    count = np.r_[0, np.ones(89)]
    expected = lives_at_some_points("~ u * volts", count, u=U)
    assert lives_at_some_points("~ log(u) * volts", count, u=np.r_[7, 10 + 90 * U[1:]]) == pytest.approx(expected)
    assert lives_at_some_points("~ u**2 * volts", count, u=U * np.where(W, 3, -3)) == pytest.approx(expected)


@pytest.mark.parametrize("formula", ["~ x + x**2", "~ x * supplier"])
def test_three_values_are_a_number_even_where_a_column_holds_only_0_and_1(formula):
    x = np.where(SUPPLIER == "B", U, U - W)
    assert lives_at_some_points(formula, x=x) == pytest.approx(lives_at_some_points(formula, x=50 * x + 100))


def test_a_prior_of_ones_own_stays_in_the_datas_units():
    u, w = 1 + U, 10 + 2 * W
    fixed = lives_at_some_points(lz.Formula("~ u * w", {"u:w": 0.2}), u=u, w=w)
    assert fixed == pytest.approx(lives_at_some_points(lz.Formula("~ u * w", {"u:w": 0.4}), u=U, w=W))
    lives = lives_at_some_points(lz.Formula("~ u * w", {"Intercept": 3, "u": 0.5}), u=u, w=w)
    assert pytest.approx(np.tile([3, 0.5], (4, 1))) == np.linalg.lstsq(np.c_[u**0, u, w, u * w], lives.T)[0][:2].T


def test_a_value_without_failures_is_named_and_has_the_prior_of_a_level():
    time, failed, x = np.array([300.0, 500, 900, 400]), np.array([1, 1, 1, 0]), np.array([1000, 1000, 1000, 3000])
    data = lz.LifeData.right_censored(time, failed, columns={"x": x})
    with pytest.warns(lz.LifezooWarning, match="No unit failed where 'x' is 3000,"):
        fit = quiet_fit(lz.models.exponential(data, scale="~ x"))

    def log_posterior(low, high):
        # The default is on the age by which about 60% had failed: the failures' geometric mean.
        centre = np.log(time[:3]).mean() - np.log(-np.log(0.4))
        prior = stats.norm.logpdf(low, centre, 5) + stats.norm.logpdf(high, low, 5)
        return prior - 3 * low - 1700 * np.exp(-low) - 400 * np.exp(-high)

    (_, mean), (_, deviation) = grid_moments(log_posterior, np.linspace(3, 11, 100), np.linspace(0, 34, 300))
    with pytest.warns(lz.LifezooWarning, match="default prior"):
        assert float(np.log(fit.at(x=3000).mean_life()).mean()) == pytest.approx(mean, abs=0.1 * deviation)


def test_priors_go_by_term_in_the_datas_units():
    priors = {
        "Intercept": pm.Normal.dist(-12, 1),
        "arrhenius(celsius)": pm.Gamma.dist(mu=0.6, sigma=0.03),
        "supplier": 0.4,
    }
    fit = quiet_fit(lz.models.weibull(DATA, shape=2, scale=lz.Formula(LAW, priors)))

    def log_posterior(centre, energy):
        log_scale = centre[..., None] + energy[..., None] * (EV / (CELSIUS + 273.15) - 29) + 0.4 * (SUPPLIER == "B")
        prior = stats.norm.logpdf(centre - 29 * energy, -12, 1) + stats.gamma(400, scale=0.0015).logpdf(energy)
        return weibull_rows(DATA, 2, np.exp(log_scale)).sum(axis=-1) + prior

    (_, mean), (_, deviation) = grid_moments(log_posterior, np.linspace(5.8, 6.8, 60), np.linspace(0.5, 0.8, 60))
    table = lz.estimate(fit).estimate
    assert table["scale_coef[arrhenius(celsius)]"] == pytest.approx(mean, abs=0.1 * deviation)
    assert table["scale_coef[supplier[B]]"] == pytest.approx(0.4)
    assert fit.priors["scale_coef[Intercept]"] == "Normal(mu=-12, sigma=1)"
    with pytest.raises(lz.UsageError, match="no term 'volts'"):
        lz.models.weibull(DATA, scale=lz.Formula(LAW, {"volts": 1}))


def test_levels_without_an_intercept_are_the_same_model():
    whole, levels = (
        lz.mle(lz.models.weibull(DATA, scale=text)) for text in (LAW, "~ 0 + supplier + arrhenius(celsius)")
    )
    assert levels.loglik == pytest.approx(whole.loglik)
    assert levels.params["scale_coef[supplier[A]]"] == pytest.approx(whole.params["scale_coef[Intercept]"], rel=1e-5)


def test_eyrings_law_brings_its_own_factor():
    best = lz.mle(lz.models.exponential(DATA, scale="~ eyring(celsius)"))
    intercept, energy = best.params.values()
    kelvin = CELSIUS + 273.15
    assert best.loglik == pytest.approx(weibull_rows(DATA, 1, np.exp(intercept + energy * EV / kelvin) / kelvin).sum())
    assert float(best.at(celsius=100).mean_life()) == pytest.approx(np.exp(intercept + energy * EV / 373.15) / 373.15)


PARAMETERS = [
    ("ageing_and_accidents", DATA, "shape", (1, np.inf)),
    ("infancy_and_accidents", DATA, "shape", (0, 1)),
    ("inverse_weibull_mixture", LABELLED, "rate", None),
    ("inverse_weibull_mixture", LABELLED, "shape", None),
    ("grouped_weibull_risks", LABELLED, "rate", None),
    ("bathtub_mixture", DATA, "weight", (0, 1)),
    ("weibull_mixture", LABELLED, "weight", None),
    ("weibull_mixture", DATA, "scale", None),
    ("competing_risks", LABELLED, "scale", None),
    ("lognormal", DATA, "sigma", (0, np.inf)),
    ("gamma", DATA, "scale", None),
]


@pytest.mark.parametrize(
    ("name", "data", "parameter", "limits"), PARAMETERS, ids=lambda each: each if isinstance(each, str) else ""
)
def test_any_model_takes_a_formula_and_at_repeats_its_own_rows(name, data, parameter, limits):
    from lifezoo.inference.engine.variables import regression_of

    density = Density.of(getattr(lz.models, name)(data, **{parameter: "~ volts + supplier"}))
    [observation], x = density.observations, density.start + np.random.default_rng(0).normal(0, 1, (1, 5, density.dim))
    assert density.template.is_fast
    draws = {q.name: density.evaluate([("value", q.name)], x)[0][0] for q in density.quantities}
    repeated = regression_of(density.variables, observation).at(draws, COLUMNS, 90, None)
    for own, again, each in zip(
        density.parameters(observation, x), repeated, observation.life.parameters(), strict=True
    ):
        assert np.broadcast_to(own[0].reshape(5, -1), (5, 90)) == pytest.approx(again)
        if limits and each.name.endswith(parameter):
            assert np.ptp(again, axis=1).all() and np.all((again > limits[0]) & (again < limits[1]))


def test_each_cause_has_coefficients_of_its_own():
    best = lz.mle(lz.models.competing_risks(LABELLED, scale="~ arrhenius(celsius)"))
    alone = lz.LifeData.right_censored(DATA.time, LABELLED.cause == "a", columns=COLUMNS)
    own = lz.mle(lz.models.weibull(alone, scale="~ arrhenius(celsius)")).params["scale_coef[arrhenius(celsius)]"]
    assert best.params["scale_coef[a, arrhenius(celsius)]"] == pytest.approx(own, rel=1e-5)


def test_a_level_without_failures_is_named_and_has_no_finite_maximum():
    data = lz.LifeData.right_censored(DATA.time, DATA.failed & (SUPPLIER == "A"), columns=COLUMNS)
    with pytest.warns(lz.LifezooWarning, match="'B'"):
        model = lz.models.weibull(data, scale=LAW)
    best = quiet_mle(model)
    assert best.params["scale_coef[supplier[B]]"] == np.inf and np.isfinite(best.se["scale_coef[Intercept]"])
    assert said(quiet_fit(model), "supplier", "'B'")


def lots(units, count, seed=0):
    rng = np.random.default_rng(seed)
    lot = np.repeat(np.arange(count), units)
    return lz.LifeData.right_censored(
        np.exp(5 + rng.normal(0, 0.5, count))[lot] * rng.exponential(size=len(lot)),
        columns={"lot": [f"A{k}" for k in lot]},
    )


@pytest.mark.parametrize(("units", "count"), [(2, 30), (2000, 8)])
def test_a_hierarchy_samples_well_and_matches_quadrature(units, count):
    data = lots(units, count)
    fit = quiet_fit(
        lz.models.exponential(data, scale=lz.Formula("~ (1 | lot)", {"Intercept": pm.Normal.dist(5, 2)})),
        log_likelihood=False,
    )
    assert fit.warnings == []
    total = data.time.reshape(count, units).sum(axis=1)[:, None]
    log_scale = np.log(total / units) + np.linspace(-7, 12, 381) / np.sqrt(units)

    def log_posterior(mu, sd):
        own = -units * log_scale - total * np.exp(-log_scale)
        each = special.logsumexp(own + stats.norm.logpdf(log_scale, mu[..., None, None], sd[..., None, None]), axis=-1)
        return each.sum(axis=-1) + stats.norm.logpdf(mu, 5, 2) - sd**2 / 2

    means, deviations = grid_moments(log_posterior, np.linspace(4, 6, 30), np.arange(0.025, 1.6, 0.05))
    found = lz.estimate(fit).estimate[["scale_coef[Intercept]", "scale_lot_sd"]]
    assert np.all(np.abs(found - means) < 0.12 * deviations)


def test_a_lot_that_is_not_named_or_not_known_is_new(tmp_path):
    model = lz.models.exponential(lots(20, 8), scale="~ 1 + (1 | lot)")
    quiet_fit(model).save(tmp_path / "fit.nc")
    fit = lz.load(tmp_path / "fit.nc")
    draws = fit.idata.posterior
    intercept, sd = draws["scale_coef"].values[..., 0], draws["scale_lot_sd"].values
    known = draws["scale_lot"].sel(scale_lot_level="A7").values
    assert "scale_lot[A7]" in lz.estimate(fit).index
    assert np.log(fit.at(lot="a7").mean_life().values) == pytest.approx(intercept + known)
    with pytest.warns(lz.LifezooWarning, match="no lot 'Z'"):
        new = fit.at(), fit.at(lot="Z"), fit.at(lot="Z")
    scores = [(np.log(each.mean_life().values) - intercept) / sd for each in new]
    assert all(stats.kstest(each.ravel(), "norm").pvalue > 1e-3 for each in scores)
    assert np.array_equal(scores[1], scores[2]) and abs(np.corrcoef(scores[0].ravel(), scores[1].ravel())[0, 1]) < 0.1
    with pytest.raises(lz.FitError, match=r"C\(lot\)"):
        lz.mle(model)


def test_groups_may_have_any_names(tmp_path):
    names = ["lot_sd", "lot", "Lot", "lot_level", "coef", "coef_1", "term", "typical", "whitened", "a/b", "a_b", "z__"]
    rng = np.random.default_rng(0)
    data = DATA.replace(columns=COLUMNS | {name: rng.integers(2, size=90) for name in names})
    text = "~ volts + supplier + " + " + ".join(f"(1 | `{name}`)" for name in names)
    sds = {name: 0.1 + number / 100 for number, name in enumerate(names)}
    priors = {"volts": pm.Normal.dist()} | {f"{name}_sd": sd for name, sd in sds.items()}
    model = lz.models.exponential(data, scale=lz.Formula(text, priors))
    quiet_fit(model, draws=50, tune=100).save(tmp_path / "fit.nc")
    fit = lz.load(tmp_path / "fit.nc")
    draws = fit.idata.posterior
    expected = draws["scale_coef"].values @ [1, 2, 0]
    for name in names:
        effect = f"scale_{name.replace('/', '_')}" + ("" if name in ("lot", "Lot", "a/b") else "_group")
        assert model[f"{effect}_sd"].get_value() == sds[name]
        expected = expected + draws[effect].values[..., 1]
    assert np.log(fit.at(dict.fromkeys(names, 1), volts=2, supplier="A").mean_life().values) == pytest.approx(expected)


def test_at_sets_a_hand_written_models_data_and_leaves_the_model_alone():
    with pm.Model() as model:
        log_scale = pm.Normal("a", 7, 3) + pm.Normal("b") * (pm.Data("celsius", CELSIUS) - 125) * pm.Data("gain", 0.1)
        lz.observe("life", lz.Exponential(pm.math.exp(log_scale)), DATA)
    fit = quiet_fit(model)
    a, b = (fit.idata.posterior[name].values[..., None] for name in "ab")
    assert fit.at(celsius=[105, 135]).mean_life().values == pytest.approx(np.exp(a + b * [-2, 1]))
    assert fit.at(celsius=135, gain=[0.1, 0.2]).mean_life().values == pytest.approx(np.exp(a + b * [1, 2]))
    assert np.array_equal(model["celsius"].get_value(), CELSIUS)
    with pytest.warns(lz.LifezooWarning, match="outside the 100 to 150"):
        best = lz.mle(model)
        assert float(best.at(celsius=25).mean_life()) == pytest.approx(np.exp(best.params["a"] - 10 * best.params["b"]))
