"""A quick slice of `make sweep`, and checks on its oracle and its judge."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

import lifezoo as lz
from benchmarks.sweep import answers, laws, product, promises, repairs
from benchmarks.sweep.catalogue import MODELS
from benchmarks.sweep.frozen import freeze, thaw
from benchmarks.sweep.judging import judge_fit, judge_mle
from benchmarks.sweep.likelihood import Likelihood
from benchmarks.sweep.listed import FLEETS, LISTED, in_service, listed
from benchmarks.sweep.maximum import maximum
from benchmarks.sweep.methods import METHODS, judge
from benchmarks.sweep.posterior import log_prior, posterior
from benchmarks.sweep.priors import STYLES, Experts, Prior, default
from benchmarks.sweep.problems import Problem, Structure, full_run, generate, problem, structure
from benchmarks.sweep.sampling import ROW_KINDS, Censoring, Rows
from benchmarks.sweep.scores import score_faults
from benchmarks.sweep.suitability import judge_check
from benchmarks.sweep.verdicts import Verdict, attempt, draws_fault
from lifezoo.inference.engine import compression, summed_rows
from lifezoo.inference.findings import as_warnings, caution, failure, note
from lifezoo.inference.results import cross_validation, forecasts, values

FAMILIES = [
    *("exponential", "weibull", "inverse_weibull", "lognormal", "loglogistic", "gamma", "bathtub_mixture"),
    *("threshold_weibull", "generalized_gamma", "gompertz", "birnbaum_saunders"),
    *("ageing_and_accidents", "inverse_weibull_mixture", "LimitedFailure"),
]
ACCEPTED = (Verdict.RIGHT, Verdict.RIGHTLY_WARNED)


def frozen(name):
    return thaw(Path(__file__).parent / "problems" / f"{name}.json")


def assert_accepted(each, *methods, verdicts=ACCEPTED):
    found = judge(each, methods)
    assert set(found) == set(methods)
    for method, judgement in found.items():
        assert judgement.verdict in verdicts, f"{METHODS[method]} on {each}: {judgement.reason}"


def fleet(name, size):
    return in_service(FLEETS[size], Structure(MODELS[name], Censoring("right")), seed=1)


def slow(*arguments):
    return pytest.param(*arguments, marks=pytest.mark.slow)


@pytest.mark.parametrize("rows", ROW_KINDS)
@pytest.mark.parametrize("name", [name if name in ("weibull", "lognormal") else slow(name) for name in FAMILIES])
def test_mle_for_every_family_and_kind_of_row(name, rows):
    turn = FAMILIES.index(name) + ROW_KINDS.index(rows)
    design = Censoring(rows, ("none", "some", "all")[turn % 3], ("known", "masked")[turn % 2])
    assert_accepted(generate(Structure(MODELS[name], design), "medium", seed=turn), "mle")


@pytest.mark.parametrize("entry", ["none", "some"])
@pytest.mark.parametrize("name", ["weibull", "lognormal", "inverse_weibull_mixture"])
@pytest.mark.slow
def test_mle_under_truncation(name, entry):
    assert_accepted(generate(Structure(MODELS[name], Censoring("mixed", entry, "masked", "some")), "medium", 1), "mle")


# Each of these compiles once, for all of its sizes. Mixed rows are of every kind.
@pytest.mark.parametrize(
    ("name", "design", "style", "sizes"),
    [
        slow("weibull", Censoring("mixed", "some", truncation="some"), "experts", ["medium", "medium", "large"]),
        ("ageing_and_accidents", Censoring("right", "all", "masked"), "informative", ["small", "medium"]),
        ("lognormal", Censoring("exact", "all"), "ranges", ["medium"]),
        ("weibull_regression", Censoring("right"), "default", ["small", "medium"]),
        ("weibull_hierarchy", Censoring("right"), "default", ["medium"]),
        ("weibull_warranty", Censoring("grouped"), "default", ["medium"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_fit(name, design, style, sizes):
    for seed, size in enumerate(sizes):
        assert_accepted(
            generate(Structure(MODELS[name], design, style), size, seed), "mle", "fit", "curves", "forecast"
        )


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("weibull", "uncompressed"),
        ("weibull_regression", "compressed"),
        slow("weibull", "sampled rows"),
        slow("competing_weibull", "sampled rows"),
        slow("weibull_regression", "failures for a surrogate"),
        slow("weibull_regression", "rows for a surrogate"),
    ],
)
def test_answers_for_a_fleet(name, size):
    assert_accepted(fleet(name, size), "curves", "forecast", "compare", "model check", verdicts=[Verdict.RIGHT])


@pytest.mark.parametrize(
    ("below", "above", "size", "limit"),
    [
        ("uncompressed", "compressed", lambda data: data.total("exact"), compression.FEWEST_ROWS),
        ("not many rows", "many rows", len, summed_rows.MANY_ROWS),
        ("every row", "sampled rows", lambda data: data.rows("in service").sum(), forecasts.ROWS_IN_FULL),
        ("every row", "sampled rows", lambda data: data.rows("last").sum(), cross_validation.ROWS_IN_FULL),
        ("every row", "sampled rows", lambda data: 4000 * data.units, values.LARGEST_ARRAY),
        ("too few failures for a surrogate", "failures for a surrogate", lambda data: data.failures, 4000),
        ("too few rows for a surrogate", "rows for a surrogate", len, 12_000),
    ],
)
def test_the_fleets_lie_on_both_sides_of_each_change_of_method(below, above, size, limit):
    smaller, larger = (size(product.life_data(fleet("weibull_regression", each))) for each in (below, above))
    assert smaller < limit < larger


@pytest.mark.parametrize("index", [100_102, slow(100_105), slow(100_119)])
def test_the_default_prior_hardly_moves_a_life(index):
    assert_accepted(listed(index), "defaults", verdicts=[Verdict.RIGHT])


@pytest.mark.parametrize("index", [100_208, 100_219, slow(100_204), slow(100_221), slow(100_224)])
def test_a_wrong_model_is_warned_of(index):
    assert_accepted(listed(index), "model check", verdicts=[Verdict.RIGHTLY_WARNED])


@pytest.mark.parametrize("index", [100_230, 100_232, slow(100_236)])
def test_neither_a_slight_misfit_nor_rounding_is_warned_of(index):
    assert_accepted(listed(index), "model check", verdicts=[Verdict.RIGHT])


@pytest.mark.slow
@pytest.mark.parametrize("index", [100_301, 100_309])
def test_a_flexible_model(index):
    assert_accepted(listed(index), *LISTED[index].methods)


@pytest.mark.slow
def test_a_narrow_cluster():
    assert_accepted(listed(100_600), "mle", "fit")


@pytest.mark.slow
@pytest.mark.parametrize("index", [100_408, 100_514, 100_517])
def test_step_stresses_and_repairs(index):
    assert_accepted(listed(index), *LISTED[index].methods, verdicts=[Verdict.RIGHT])


@pytest.mark.slow
def test_a_narrow_mode_does_not_hide_a_wide_one_in_whose_tail_it_stands():
    assert_accepted(frozen("narrow_mode"), "fit")


def test_an_error_that_dwarfs_a_parameter_on_its_own_scale_is_warned_of():
    assert_accepted(frozen("dwarfing_error"), "mle")


@pytest.mark.slow
def test_a_fall_that_rounding_hides_is_not_called_improper():
    assert_accepted(frozen("hidden_fall"), "fit")


@pytest.mark.slow
def test_a_bounded_ridge_along_a_cliff_is_not_called_a_spike():
    assert_accepted(frozen("bounded_ridge"), "mle")


@pytest.mark.slow
def test_a_chain_that_lingered_in_a_tail_is_run_again():
    assert_accepted(frozen("lingering_chain"), "fit")


@pytest.mark.parametrize("way", ["given draws", "saved"])
@pytest.mark.slow
def test_a_fit_is_right_by_another_way(way):
    each = generate(Structure(MODELS["weibull_regression"], Censoring("right")), "medium", seed=5)
    assert_accepted(replace(each, way=way), "fit")


def test_the_full_run_has_every_model_with_every_kind_of_row_and_prior():
    assert len(full_run()) >= 1000
    structures = [structure(index) for index in full_run()]
    styles = {(each.model.name, each.style.replace("ranges", "experts")) for each in structures}
    assert len(styles) == len(MODELS) * len(STYLES)
    assert len({(each.design.rows, each.style) for each in structures}) == len(ROW_KINDS) * (len(STYLES) + 1)
    pairs = {(each.model.name, each.design.rows) for each in structures if each.model.feature != "warranty"}
    assert len(pairs) == (len(MODELS) - 1) * len(ROW_KINDS)


@pytest.mark.parametrize("style", ["default", "experts", "ranges"])
def test_a_frozen_problem_is_the_same_problem(style, tmp_path):
    each = generate(Structure(MODELS["weibull_regression"], Censoring("mixed", "some"), style), "small", seed=1)
    freeze(each, tmp_path / "problem.json")
    again, x = thaw(tmp_path / "problem.json"), each.point(each.truth)[None]
    assert str(again) == str(each) and Likelihood(again)(x) == Likelihood(each)(x)
    assert log_prior(again, x) == log_prior(each, x)


@pytest.mark.parametrize("index", [100_000, 100_208, 100_301, 100_408, 100_507])
def test_a_frozen_listed_problem_gives_lifezoo_the_same_model(index, tmp_path):
    freeze(each := listed(index), tmp_path / "problem.json")
    again, x = thaw(tmp_path / "problem.json"), each.point(each.truth)[None]
    assert product.life_data(again).to_frame().equals(product.life_data(each).to_frame())
    assert log_prior(again, x) == log_prior(each, x) and again.true_loglik == each.true_loglik


def test_a_problem_depends_on_its_index_alone():
    first, _, again = problem(100), problem(7), problem(100)
    assert np.array_equal(first.rows.upper, again.rows.upper)
    assert repr(first.priors) == repr(again.priors)


@pytest.mark.parametrize(
    ("law", "twin"),
    [
        (laws.Weibull(1.7, 3.0), stats.weibull_min(1.7, scale=3)),
        (laws.InverseWeibull(1.7, 3.0), stats.invweibull(1.7, scale=3)),
        (laws.LogNormal(1.0, 0.7), stats.lognorm(0.7, scale=np.e)),
        (laws.LogLogistic(1.7, 3.0), stats.fisk(1.7, scale=3)),
        (laws.Gamma(1.7, 3.0), stats.gamma(1.7, scale=3)),
        (laws.GeneralizedGamma(1.0, 0.8, 0.5), stats.gengamma(4, 0.625, scale=np.e * 4**-1.6)),
        (laws.GeneralizedGamma(1.0, 0.8, -0.5), stats.gengamma(4, -0.625, scale=np.e * 4**1.6)),
        (laws.Gompertz(0.2, 8.0), stats.gompertz(0.2, scale=8)),
        (laws.BirnbaumSaunders(0.6, 3.0), stats.fatiguelife(0.6, scale=3)),
        (laws.Threshold(0.7, laws.Weibull(1.7, 3.0)), stats.weibull_min(1.7, 0.7, 3)),
    ],
    ids=lambda value: type(value).__name__,
)
@np.errstate(all="ignore")
def test_the_oracles_laws_are_scipys(law, twin):
    t = np.geomspace(0.2, 30, 9)
    np.testing.assert_allclose(law.log_pdf(np.log(t)), twin.logpdf(t), rtol=1e-9)
    np.testing.assert_allclose(np.exp(law.log_sf(np.log(t))), twin.sf(t), rtol=1e-9)
    np.testing.assert_allclose(-np.expm1(law.log_sf(np.log(t))), twin.cdf(t), rtol=1e-9)


@pytest.mark.parametrize(
    "law",
    [
        laws.Bathtub(2.0, 0.4),
        laws.Flexible(1.3, 2.0, -1.0, [-0.5, 0.4, 0.1], (-1.0, 0.0, 0.5, 1.5)),
        laws.Mixture(0.3, laws.Weibull(0.8, 1.0), laws.LogNormal(1.0, 0.4)),
        laws.Series([laws.LimitedFailure(0.4, laws.Weibull(0.5, 1.0)), laws.Weibull(4.0, 3.0)]),
        laws.Stepped(laws.Weibull(1.7, 1.0), [0.0, 0.5], [8.0, 2.0], period=2.0),
        laws.SeriesByRow([laws.Weibull(0.8, 5.0), laws.Weibull(4.0, 3.0)]),
    ],
    ids=lambda law: type(law).__name__,
)
@pytest.mark.parametrize("causes", [[True, False], [False, True], [True, True]])
@pytest.mark.parametrize("start", [0.0, 1.5])
@np.errstate(all="ignore")
def test_the_oracles_intervals_are_integrals_of_its_densities(law, causes, start):
    causes = np.array([causes])
    area = integrate.quad(lambda t: np.exp(law.failed_at(np.log([t]), causes)).item(), start, 4)[0]
    assert np.exp(law.failed_in(np.log([start]), np.log([4.0]), causes, fineness=6)).item() == pytest.approx(area)


def weibull_problem(times, failed, entry, **priors):
    times, size = np.array(times, dtype=float), len(times)
    upper, none = np.where(failed, times, np.inf), np.full(size, np.inf)
    rows = Rows(times, upper, np.ones(size, dtype=int), entry + np.zeros(size), none, np.ones((size, 0), dtype=bool))
    vague = {role: default(role, rows.typical_age) for role in ("shape", "scale")}
    truth = {"shape": 1.0, "scale": times.mean()}
    return Problem(Structure(MODELS["weibull"], Censoring("right")), rows, truth, vague | priors, set(), seed=1)


def test_the_oracle_finds_a_known_maximum_and_knows_when_there_is_none():
    best = maximum(weibull_problem([4, 6, 7, 9, 11], True, np.array([1, 2, 3, 5, 6]))).best
    assert best.value == pytest.approx(-10.721681, abs=1e-6)
    assert np.exp(best.x) == pytest.approx([2.762328, 7.555127], rel=1e-4)
    assert not maximum(weibull_problem([3, 4, 5], [False, False, True], 0)).well_curved


@np.errstate(all="ignore")
def test_the_oracle_weighs_two_experts_as_a_grid_does():
    lives = 1000 * np.random.default_rng(1).weibull(2, 30)
    experts = Experts([0.9, 0.1], [Prior("LogNormal", mu=mu, sigma=0.05) for mu in (0, np.log(3))])
    each = weibull_problem(np.minimum(lives, 1200), lives < 1200, 0, shape=experts)
    grid = np.stack(np.meshgrid(np.linspace(-0.4, 1.5, 200), np.linspace(5.5, 8.5, 200)), axis=-1).reshape(-1, 2)
    density = Likelihood(each)(grid) + experts.log_density(grid[:, 0]) + each.priors["scale"].log_density(grid[:, 1])
    mean = np.average(grid, axis=0, weights=np.exp(density - density.max()))
    found = posterior(each)
    assert not found.doubt
    assert np.all(np.abs(found.x.mean(axis=0) - mean) < 0.05 * found.x.std(axis=0))
    assert np.exp(found.x[:, 0]).mean() == pytest.approx(2.804, abs=0.025)


@np.errstate(all="ignore")
def test_the_oracle_integrates_lots_out_as_a_grid_does():
    each = generate(Structure(MODELS["weibull_hierarchy"], Censoring("mixed", "some")), "medium", seed=1)
    x, effects = each.point(each.truth)[None], np.linspace(-5, 5, 2001)
    likelihood = Likelihood(each)
    terms = likelihood.terms(x.repeat(len(effects), axis=0), effects[:, None].repeat(len(likelihood.lots), axis=1))
    rows, prior = likelihood.rows, stats.norm.pdf(effects, scale=each.truth["scale_lot_sd"])
    lots = [
        np.exp(np.nan_to_num(terms, nan=-1e9) @ (rows.count * (rows.columns["lot"] == lot))) for lot in likelihood.lots
    ]
    assert likelihood(x)[0] == pytest.approx(np.log(np.trapezoid(prior * lots, effects)).sum(), abs=1e-3)


@pytest.fixture(scope="module")
def healthy():
    each = generate(Structure(MODELS["weibull_warranty"], Censoring("grouped")), "large", seed=2)
    return replace(each, triangle=None)


def test_the_judge_flags_a_wrong_mle(healthy):
    best, top = lz.mle(product.build(healthy)), maximum(healthy)

    def verdict(**changes):
        answer = {"params": best.params, "se": best.se, "loglik": best.loglik, "findings": []} | changes
        return judge_mle(healthy, SimpleNamespace(**answer), top).verdict

    assert verdict() == Verdict.RIGHT
    assert verdict(loglik=best.loglik + 0.01) == Verdict.SILENTLY_WRONG
    assert verdict(params=best.params | {"shape": best.params["shape"] + best.se["shape"]}) == Verdict.SILENTLY_WRONG
    assert verdict(se=best.se | {"shape": 1.2 * best.se["shape"]}) == Verdict.SILENTLY_WRONG
    assert verdict(findings=[caution("boundary", "On the boundary.")]) == Verdict.FALSELY_WARNED
    assert judge_mle(healthy, lz.FitError("The likelihood has no maximum."), top).verdict == Verdict.CRASHED


@pytest.fixture(scope="module")
def fit(healthy):
    return attempt(lambda: lz.fit(product.build(healthy), seed=1, progressbar=False))


def test_the_judge_flags_a_wrong_fit(healthy, fit):
    other, top = replace(healthy, rows=replace(healthy.rows, count=2 * healthy.rows.count)), maximum(healthy)

    def verdict(each, *findings):
        return judge_fit(each, replace(fit, findings=findings, warnings=as_warnings(list(findings))), top).verdict

    assert verdict(healthy) == Verdict.RIGHT
    assert verdict(healthy, caution("prior conflict", "The prior pulls.")) == Verdict.FALSELY_WARNED
    assert verdict(healthy, note("prior decides", "Your prior decides.", ["scale"])) == Verdict.FALSELY_WARNED
    assert verdict(other) == Verdict.SILENTLY_WRONG
    assert verdict(other, caution("prior conflict", "The prior pulls.")) == Verdict.SILENTLY_WRONG
    assert verdict(other, failure("convergence", "the chains disagree.")) == Verdict.RIGHTLY_WARNED
    assert judge_fit(healthy, ValueError(), top).verdict == Verdict.CRASHED


@pytest.mark.parametrize("faults", [answers.forecast_faults, answers.loo_faults, score_faults, answers.curve_faults])
@np.errstate(all="ignore")
def test_the_judge_flags_answers_under_another_law(healthy, fit, faults):
    model = replace(healthy.model, law=lambda v, _: laws.Weibull(v["shape"], 1.1 * v["scale"]))
    other = replace(healthy, structure=replace(healthy.structure, model=model))
    assert not faults(answers.Draws(healthy, fit))
    assert faults(answers.Draws(other, fit))


@pytest.fixture(scope="module")
def repaired():
    each = listed(100_505)
    return each, attempt(lambda: product.fit(each, product.build(each)))


@pytest.mark.slow
@pytest.mark.parametrize("faults", [repairs.mean_faults, repairs.forecast_faults, answers.loo_faults])
@np.errstate(all="ignore")
def test_the_judge_flags_answers_under_another_restoration(repaired, faults):
    each, found = repaired
    other = replace(each, truth=each.truth | {"restoration": each.truth["restoration"] + 0.1})
    assert not faults(answers.Draws(each, found))
    assert faults(answers.Draws(other, found))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "spoil", "named"),
    [
        ("mtbf", lambda mtbf: 1.05 * mtbf, "the MTBF"),
        ("trend", lambda trend: trend + 0.2, "the trend"),
        ("overhaul_age", lambda best: replace(best, age=1.5 * best.age), "an overhaul at"),
        ("overhaul_age", lambda best: replace(best, age="never"), "an overhaul is never"),
    ],
)
@np.errstate(all="ignore")
def test_the_judge_flags_a_wrong_answer_about_upkeep(repaired, monkeypatch, method, spoil, named):
    right = getattr(lz.Fit, method)
    monkeypatch.setattr(lz.Fit, method, lambda *given, **options: spoil(right(*given, **options)))
    [fault] = repairs.mean_faults(answers.Draws(*repaired))
    assert fault.startswith(named)


def test_the_judge_flags_a_prior_that_moves_a_life():
    each = listed(100_101)
    firm = Prior("LogNormal", mu=np.log(each.truth["scale"]) + 2, sigma=0.5)
    each = replace(each, priors=each.priors | {"scale": firm}, defaulted={"shape"})
    assert attempt(lambda: promises.shift_faults(each, product.fit(each, product.build(each))))[0].startswith("the def")


def test_the_judge_flags_a_wrong_check_of_the_model(healthy, fit):
    top, alarmed = maximum(healthy), replace(fit, findings=[caution("misfit", "The model may not suit the data.")])
    wrong = replace(healthy, true_loglik=top.best.value + healthy.rows.failures)
    assert judge_check(healthy, fit, top).verdict == Verdict.RIGHT
    assert judge_check(healthy, alarmed, top).verdict == Verdict.FALSELY_WARNED
    assert attempt(lambda: judge_check(wrong, fit, top)).verdict == Verdict.SILENTLY_WRONG


def test_the_judge_tells_a_wrong_forecast_from_chance():
    rng = np.random.default_rng(1)
    chance = rng.beta(100, 900, 1000)
    mean, variance, counts = 1000 * chance, 1000 * chance * (1 - chance), rng.binomial(1000, chance)
    assert not answers.count_fault(mean, variance, counts)
    for wrong in (counts + 3, mean.round(), rng.binomial(1000, 0.1, 1000)):
        assert answers.count_fault(mean, variance, wrong)


def test_the_judge_tells_error_from_chance():
    rng = np.random.default_rng(1)
    truth, draws = rng.normal(size=8000), rng.normal(size=2000)
    assert not draws_fault(truth, draws)
    for wrong in (draws + 0.25, 1.25 * draws, np.sign(draws), np.where(rng.random(2000) < 0.04, 1e121, draws)):
        assert draws_fault(truth, wrong)
