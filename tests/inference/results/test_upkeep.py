"""A maintenance planner's answers, against closed forms and simulated systems."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit, warns_of
from histories import kijima_log_likelihoods, known_line, loglik, one, repair_ages, simulated_log, with_known
from scipy import special, stats

import lifezoo as lz
from lifezoo.inference.results.cross_validation import leave_one_out
from lifezoo.inference.results.misfit import worst_misfit

LINES = {"system": list("aabccc"), "age": [12, 30, 20, 5, 24, 25], "x": [0, 0, 1, 1, 1, 1]}
DATA = lz.read_repairs(LINES | {"event": ["repair", "end", "end", "repair", "repair", "scrapped"]})


def known(restoration, shape=2.0, data=DATA, draws=4):
    return with_known(lz.Repairable(restoration, lz.Weibull(shape, 10.0)), data, draws)


def simulated(restoration, end, shape=2.0, systems=40_000, **state):
    return repair_ages(shape, 10.0, restoration, end, np.random.default_rng(1), systems, **state)


def test_the_power_law():
    fit, ages = known(0), np.array([5, 40.0])
    assert one(fit.mcf([0, *ages])) == pytest.approx([0, *(ages / 10) ** 2])
    assert one(fit.mtbf(ages)) == pytest.approx(50 / ages)
    assert one(fit.mtbf()) == pytest.approx(50 / 25)
    assert [*one(fit.trend(ages)), one(fit.trend())] == pytest.approx([2, 2, 2])


def test_a_fleet_is_the_mean_of_its_systems():
    fit = quiet_fit(lz.models.repairable(DATA, shape=2, scale=known_line(2, 1, None)), draws=4)
    assert one(fit.mcf(20)) == pytest.approx(np.mean((20 / np.exp([2, 3, 3])) ** 2))
    assert one(fit.mtbf()) == pytest.approx(1 / np.mean([2 * 30 / np.exp(4), 2 * 20 / np.exp(6)]))
    assert one(fit.at(x=[0, 1]).mcf([20, 30])) == pytest.approx((np.array([20, 30]) / np.exp([[2], [3]])) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("restoration", "shape", "end", "systems"),
    [(0.5, 2, 30, 40_000), (1, 3, 20, 40_000), (1, 0.6, 50, 40_000), (0.5, 5, 50, 1000), (0.3, 0.5, 3e5, 1000)],
)
def test_the_mean_and_the_rate_when_repairs_restore(restoration, shape, end, systems):
    fit, ages = known(restoration, shape), simulated(restoration, end, shape, systems)
    counts = {share: (ages <= share * end).sum() / systems for share in (0.5, 0.7, 1)}
    assert one(fit.mcf([end / 2, end])) == pytest.approx([counts[0.5], counts[1]], rel=0.012)
    t = np.linspace(0.7, 1, 31) * end
    assert np.trapezoid(1 / one(fit.mtbf(t)), t) == pytest.approx(counts[1] - counts[0.7], rel=0.02)


@pytest.mark.slow
def test_systems_that_share_a_solution_have_their_own_answers():
    fit = quiet_fit(lz.models.repairable(DATA, restoration=0.6, shape=2.5, scale=known_line(1.5, 1, None)), draws=4)
    first, second = fit.at(x=0), fit.at(x=1)
    assert one(fit.mcf([3, 40])) == pytest.approx(one(first.mcf([3, 40]) + 2 * second.mcf([3, 40])) / 3, rel=1e-3)
    assert 1 / one(fit.mtbf()) == pytest.approx((1 / one(first.mtbf(30)) + 1 / one(second.mtbf(20))) / 2, rel=2e-3)
    with pytest.raises(lz.UsageError, match="minimal repair"):
        fit.along({"start": [0, 5], "x": [0, 1]})


@pytest.mark.slow
def test_repairs_under_changing_stress():
    lines = {"system": [1] * 3, "start": [0, 4, 10], "stop": [4, 10, 16], "x": [0, 0, 1]}
    data = lz.read_repairs(lines | {"event": ["repair", "running", "end"]})
    fit = quiet_fit(lz.models.repairable(data, shape=2, scale=known_line(2, -1)), draws=500)
    exposure = 10 / np.exp(2) + 6 / np.e
    assert loglik(fit.model) == pytest.approx(np.log(2 * 4 / np.exp(4)) - exposure**2)
    assert one(fit.along({"start": [0, 10], "x": [0, 1]}).mcf(16)) == pytest.approx(exposure**2)
    assert one(fit.mtbf()) == pytest.approx(np.e / (2 * exposure))
    assert float(fit.forecast(4).mean()) == pytest.approx((exposure + 4 / np.e) ** 2 - exposure**2, rel=0.025)
    assert one(fit.mcf([5, 16])) == pytest.approx((np.array([5, 16]) / np.e) ** 2)
    assert one(fit.trend()) == pytest.approx(2)


def test_renewal_settles_at_the_mean_life():
    fit = known(1, 3)
    assert one(fit.mtbf([100, 3000])) == pytest.approx(10 * special.gamma(4 / 3), rel=0.005)
    assert one(fit.trend(300)) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("restoration", [0, 0.5, 1])
def test_forecasts_go_on_from_each_systems_last_repair(restoration):
    fit = known(restoration, draws=1500)
    found = fit.forecast([4, 15], by_system=True)
    assert found["system"].values.tolist() == ["a", "b"]
    assert (found.sum("system") == fit.forecast([4, 15])).all()
    for system, start, last in ("a", 30, 12), ("b", 20, 0):
        ages = simulated(restoration, start + 15, start=start, last=last)
        for horizon in 4, 15:
            ours, theirs = found.sel(system=system, horizon=horizon).values, (ages <= start + horizon).sum(axis=1)
            assert ours.mean() == pytest.approx(theirs.mean(), abs=4 * theirs.std() / np.sqrt(ours.size))
            assert ours.std() == pytest.approx(theirs.std(), rel=0.05)


@pytest.mark.parametrize("restoration", [0, 0.6])
def test_shipments_a_given_fleet_and_a_warranty(restoration):
    fit, by = known(restoration, draws=100), simulated(restoration, 20)
    none = lz.LifeData.empty()
    shipped = fit.forecast(20, none, shipments={0: 30, 12: 50})
    assert float(shipped.mean()) == pytest.approx((30 * (by <= 20).sum() + 50 * (by <= 8).sum()) / len(by), rel=0.015)
    fleet = lz.read_repairs({"system": [1], "age": [15], "event": ["end"], "count": [60]})
    expected = 60 * np.isfinite(simulated(restoration, 22, start=15)).sum() / len(by)
    assert float(fit.forecast(20, fleet, warranty=22).mean()) == pytest.approx(expected, rel=0.015)


def test_spares_are_a_poisson_quantile():
    expected = stats.poisson((34**2 - 30**2 + 24**2 - 20**2) / 100).ppf([0.5, 0.95])
    assert [int(known(0, draws=1000).spares(4, prob)) for prob in (0.5, 0.95)] == expected.tolist()


@pytest.mark.slow
def test_the_age_to_overhaul():
    for shape, cost in (2.0, 4), (1.3, 20), (5.0, 0.5):
        best, age = known(0, shape).overhaul_age(cost, 1), 10 * (cost / (shape - 1)) ** (1 / shape)
        assert (best.age, best.cost_rate) == pytest.approx((age, (cost + (age / 10) ** shape) / age), rel=2e-3)
    assert [known(*each).overhaul_age(4, 1).age for each in [(0, 0.8), (0, 1.0), (1, 3.0)]] == ["never"] * 3
    ages, t = simulated(0.5, 80, systems=10_000), np.arange(10, 80.0)
    cost_rates = np.array([4 + (ages <= each).sum() / len(ages) for each in t]) / t
    assert known(0.5).overhaul_age(4, 1).cost_rate == pytest.approx(cost_rates.min(), rel=0.01)


def test_what_makes_no_sense_is_refused():
    fit, lives = known(0), with_known(lz.Weibull(2.0, 10.0), lz.LifeData.right_censored([5, 9.0], [1, 0]))
    late = lz.read_repairs({"entry": [5], "age": [9], "event": ["end"]})
    with pytest.warns(lz.LifezooWarning, match="never to have been repaired"):
        known(0.5).forecast(1, lives.data)
    for ask, message in [
        (lambda: fit.replacement_age(1, 5), "overhaul_age"),
        (lambda: fit.plan_test(age=1, reliability=0.9), "fail once"),
        (lambda: lz.kaplan_meier(DATA), "lz.mcf"),
        (lambda: lz.turnbull(DATA), "lz.mcf"),
        (lambda: lz.ks_distance(DATA, fit), "lz.mcf"),
        (lambda: lz.LifeData.concat([DATA, lives.data]), "cannot be joined"),
        (lambda: lives.forecast(1, DATA), "fail once"),
        (lambda: lz.simulate(lz.Repairable(0, lz.Weibull(2, 10)), n=5), "not histories of repairs"),
        (lambda: lz.simulate(lz.models.repairable, truth={"shape": 2}, n=5), "not histories of repairs"),
        (lambda: lz.LimitedFailure(0.5, lz.Repairable(0, lz.Weibull(2, 10))), "fail once"),
        (lambda: fit.mcf(np.inf), "finite age"),
        (lambda: fit.trend(0), "above 0"),
        (lambda: known(0.5).forecast(1, late), "unit '1' was not watched"),
        (lambda: lives.mcf(1), "repairable"),
        (lambda: lives.overhaul_age(4, 1), "repairable"),
        (lambda: lives.forecast(1, by_system=True), "repairable"),
    ]:
        with pytest.raises(lz.LifezooError, match=message):
            ask()


@pytest.mark.slow
def test_the_check_finds_systems_that_differ_and_rarely_blames_a_right_model():
    def misfit(scale, seed, restoration=0.0, shape=1.5):
        data = lz.read_repairs(simulated_log(shape, scale, restoration, [40.0] * 30, seed))
        life = lz.Repairable(restoration, lz.Weibull(1.5, 10.0))
        return worst_misfit(life.with_values(np.full((1, 1), x) for x in (restoration, 1.5, 10.0)), data)

    differing = misfit(10 * np.exp(np.linspace(-0.7, 0.9, 30)), 1)
    assert differing.p_value < 1e-4 and differing.pattern == "systems"
    assert misfit(18.0, 1, shape=3).p_value < 1e-4
    assert min(misfit(10.0, seed, seed % 2 / 2).p_value for seed in range(20)) > 0.005


@pytest.fixture(scope="module")
def log():
    scales = 10 * np.exp(np.random.default_rng(3).normal(0, 0.5, 12))
    return simulated_log(1.5, scales, 0, np.linspace(10, 50, 12))


@pytest.fixture(scope="module")
def with_effects(log):
    return quiet_fit(lz.models.repairable(lz.read_repairs(log), scale="~ (1 | system)"))


@pytest.mark.slow
def test_a_systems_own_history_informs_its_forecast(with_effects, log):
    draws = with_effects.idata.posterior
    scale, shape = np.exp(draws["scale_coef"].values + draws["scale_system"].values), draws["shape"].values[..., None]
    ends = log.groupby("system")["age"].max().to_numpy()
    expected = (((ends + 20) / scale) ** shape - (ends / scale) ** shape).mean(axis=(0, 1))
    assert with_effects.forecast(20, by_system=True).mean(["chain", "draw"]).values == pytest.approx(expected, rel=0.04)
    assert not warns_of(with_effects, "misfit")
    assert warns_of(quiet_fit(lz.models.repairable(with_effects.data)), "misfit")


@pytest.mark.slow
def test_a_system_is_left_out_with_its_effect(with_effects, log):
    draws = {
        name: np.concatenate(values.values).reshape(-1, 1) for name, values in with_effects.idata.posterior.items()
    }
    z, shape = np.linspace(-6, 6, 241), draws["shape"]
    log_scale, expected = draws["scale_coef"] + draws["scale_system_sd"] * z, []
    for _, lines in log.groupby("system"):
        *repairs, end = np.log(lines["age"])
        terms = sum(np.log(shape) + (shape - 1) * t - shape * log_scale for t in repairs) - np.exp(
            shape * (end - log_scale)
        )
        marginal = special.logsumexp(terms + stats.norm.logpdf(z), axis=1) + np.log(z[1] - z[0])
        expected.append(np.log(len(marginal)) - special.logsumexp(-marginal))
    assert leave_one_out(with_effects).elpd == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lifezoo.data.errors.LifezooWarning")
def test_a_free_restoration_is_scored_by_system_saved_and_taken_from_draws(tmp_path):
    log = simulated_log(3.0, 10.0, 0.6, [40.0] * 10)
    model = lz.models.repairable(lz.read_repairs(log), restoration=pm.Beta.dist(1, 1))
    fit = quiet_fit(model, draws=200)
    at = fit.idata.posterior.isel(chain=0, draw=0)
    law = stats.weibull_min(float(at["shape"]), scale=float(at["scale"]))
    terms = kijima_log_likelihoods(log, lambda _: law, float(at["restoration"]))
    assert one(fit.idata.log_likelihood["life"]) == pytest.approx(terms)
    fit.save(tmp_path / "fit.nc")
    for other in lz.load(tmp_path / "fit.nc"), lz.from_idata(fit.idata, model, seed=fit.seed):
        assert other.data.repaired and other.forecast(5).equals(fit.forecast(5))
        assert other.mtbf().values == pytest.approx(fit.mtbf().values)
        assert leave_one_out(other).elpd == pytest.approx(leave_one_out(fit).elpd)


@pytest.mark.slow
def test_a_loaded_fit_with_effects_gives_every_answer(with_effects, tmp_path):
    with_effects.save(tmp_path / "fit.nc")
    loaded, questions = lz.load(tmp_path / "fit.nc"), {"mcf": 30, "forecast": 5, "replace": (4, 1), "flexible": False}
    assert str(loaded.answers(**questions)) == str(with_effects.answers(**questions))
    assert leave_one_out(loaded).elpd == pytest.approx(leave_one_out(with_effects).elpd)
