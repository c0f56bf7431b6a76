"""The likelihood under cumulative exposure, against Nelson's sum worked out in NumPy."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit, quiet_mle, warns_of
from histories import exposure_at, known_line, loglik, some_point, step_rows
from oracle import PLAIN
from scipy import integrate, optimize, stats

import lifezoo as lz
from lifezoo.data.errors import collecting_warnings
from lifezoo.inference.results.values import Values
from lifezoo.models.arrays import numerics

STARTS, STRESS = np.array([0, 30, 50, 65.0]), np.array([0, 1, 0.5, 2])
TIMES = np.array([12, 30, 41, 55, 58, 70, 77, 90, 90.0])
FAILED = TIMES < 90
LINE, OTHER = (4.5, -0.6), (5.0, -1.1)
WEIBULL = stats.weibull_min(1.7)


def curves(law, line=LINE, starts=STARTS, stress=STRESS):
    """The survival and the density along the profile, for a law of unit scale."""
    scales = np.exp(line[0] + line[1] * stress)

    def density(t):
        return law.pdf(exposure_at(t, starts, scales)) / scales[np.searchsorted(starts, t) - 1]

    return lambda t: law.sf(exposure_at(t, starts, scales)), density


def expected(survival, density, times=TIMES, failed=FAILED, count=1):
    return np.sum(count * np.log(np.where(failed, density(times), survival(times))))


def steps(**of_units):
    return step_rows(TIMES, FAILED, STARTS, STRESS, **of_units)


def weibull(data, exposure="cumulative"):
    return lz.models.weibull(data, shape=1.7, scale=known_line(*LINE, exposure))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "given", "law"),
    [
        ("exponential", {}, stats.expon()),
        ("weibull", {"shape": 0.6}, stats.weibull_min(0.6)),
        ("inverse_weibull", {"shape": 1.7}, stats.invweibull(1.7)),
        ("lognormal", {"sigma": 0.8}, stats.lognorm(0.8)),
        ("loglogistic", {"shape": 1.7}, stats.fisk(1.7)),
        ("gamma", {"shape": 1.7}, stats.gamma(1.7)),
        ("generalized_gamma", {"sigma": 0.5, "q": 1}, stats.weibull_min(2)),
        ("gompertz", {"shape": 0.3}, stats.gompertz(0.3)),
        ("birnbaum_saunders", {"shape": 0.7}, stats.fatiguelife(0.7)),
    ],
)
def test_each_family_accumulates_wear(name, given, law):
    data = lz.read(steps().sample(frac=1, random_state=1))
    model = lz.models.ZOO[name](data, **given, **{"mu" if "sigma" in given else "scale": known_line(*LINE)})
    assert loglik(model) == pytest.approx(expected(*curves(law)), rel=1e-10)


@pytest.mark.parametrize(
    "family", [lambda s: lz.Bathtub(s, 0.3), lambda s: lz.Flexible(2, s, -1, [0.5, -1], [-1, 0, 1])]
)
def test_a_scale_only_stretches_the_ages(family):
    first, second = (Values.of(family(scale)).life for scale in (10.0, 30.0))
    log_t = np.log([[1, 8, 25.0]])
    assert numerics.log_survival(first, log_t) == pytest.approx(numerics.log_survival(second, log_t + np.log(3)))


@pytest.mark.slow
def test_counted_rows_and_many_steps():
    starts, stress, count = np.arange(0, 90, 0.7), np.sin(np.arange(129)), np.arange(1, 10)
    data = lz.read(step_rows(TIMES, FAILED, starts, stress, count=count).sample(frac=1, random_state=1))
    assert loglik(weibull(data)) == pytest.approx(expected(*curves(WEIBULL, LINE, starts, stress), count=count))


@pytest.mark.slow
def test_only_a_fraction_can_fail():
    model = lz.models.limited_failure(lz.read(steps()), fraction=0.8, shape=1.7, scale=known_line(*LINE))
    survival, density = curves(WEIBULL)
    assert loglik(model) == pytest.approx(expected(lambda t: 0.2 + 0.8 * survival(t), lambda t: 0.8 * density(t)))


def cumulative(text="~ x"):
    return lz.Formula(text, exposure="cumulative")


@pytest.mark.slow
def test_each_cause_has_its_own_exposure():
    cause = np.array([*"ababba", "", "", ""])
    rows = steps(cause=cause)
    rows["cause"] = rows["cause"].where(rows["status"] == "failed", "")
    found, at = some_point(lz.models.competing_risks(lz.read(rows), scale=cumulative()))
    (s_a, f_a), (s_b, f_b) = map(curves, map(stats.weibull_min, at["shape"]), at["scale_coef"])

    def density(t):
        return (cause != "b") * f_a(t) * s_b(t) + (cause != "a") * f_b(t) * s_a(t)

    assert found == pytest.approx(expected(lambda t: s_a(t) * s_b(t), density))


@pytest.mark.slow
def test_a_mixture_keeps_its_component_through_the_steps():
    found, at = some_point(lz.models.weibull_mixture(lz.read(steps()), scale=cumulative()))
    (s_a, f_a), (s_b, f_b) = map(curves, map(stats.weibull_min, np.broadcast_to(at["shape"], 2)), at["scale_coef"])
    w = np.ravel(at["weight"])[0]
    assert found == pytest.approx(
        expected(lambda t: w * s_a(t) + (1 - w) * s_b(t), lambda t: w * f_a(t) + (1 - w) * f_b(t))
    )


@pytest.mark.slow
def test_accidents_that_ignore_the_stress():
    model = lz.models.ageing_and_accidents(lz.read(steps()), accident_scale=200, shape=1.7, scale=known_line(*LINE))
    (survival, density), luck = curves(WEIBULL), stats.expon(scale=200)
    assert loglik(model) == pytest.approx(
        expected(lambda t: survival(t) * luck.sf(t), lambda t: density(t) * luck.sf(t) + survival(t) * luck.pdf(t))
    )


@pytest.mark.slow
def test_a_papers_rate_accumulates_as_its_scale_does():
    found, at = some_point(lz.models.inverse_weibull_mixture(lz.read(steps()), rate=cumulative(), shape=1.5))
    (s_a, f_a), (s_b, f_b) = (curves(stats.invweibull(1.5), line / 1.5) for line in at["rate_coef"])
    w = np.ravel(at["weight"])[0]
    assert found == pytest.approx(
        expected(lambda t: w * s_a(t) + (1 - w) * s_b(t), lambda t: w * f_a(t) + (1 - w) * f_b(t))
    )


@pytest.mark.slow
def test_group_effects():
    lot = np.arange(9) % 3
    found, at = some_point(lz.models.weibull(lz.read(steps(lot=lot)), shape=1.7, scale=cumulative("~ x + (1 | lot)")))
    lines = [at["scale_coef"] + np.array([effect, 0]) for effect in at["scale_lot"]]
    assert found == pytest.approx(sum(expected(*curves(WEIBULL, lines[k]), count=lot == k) for k in range(3)))


def test_current_exposure_follows_the_clock():
    rows = steps()
    law = stats.weibull_min(1.7, scale=np.exp(LINE[0] + LINE[1] * rows["x"]))
    terms = np.where(rows["status"] == "failed", law.logpdf(rows["stop"]), law.logsf(rows["stop"]))
    assert loglik(weibull(lz.read(rows), "current")) == pytest.approx((terms - law.logsf(rows["start"])).sum())
    with pytest.warns(lz.LifezooWarning, match='exposure="cumulative".*exposure="current"'):
        assert loglik(weibull(lz.read(rows), None)) == loglik(weibull(lz.read(rows), "current"))


@pytest.mark.parametrize(
    "text",
    [
        "unit,start,stop,status,x / 1,0,30,left,0 / 2,0,30,running,0 / 2,30,50,interval,1 "
        "/ 3,0,30,running,0 / 3,30,40,running,1 / 3,40,50,interval,1 / 4,0,30,running,0 / 4,30,50,running,1",
        "unit,start,stop,status,x / 1,0,30,left,0 / 2,0,30,running,0 / 2,30,50,left,1 "
        "/ 3,0,30,running,0 / 3,30,40,running,1 / 3,40,50,left,1 / 4,0,30,running,0 / 4,30,50,running,1",
        "unit,entry,lower,upper,x / 1,0,0,30,0 / 2,0,30,,0 / 2,30,30,50,1 / 3,0,30,,0 / 3,30,40,50,1 "
        "/ 4,0,30,,0 / 4,30,50,,1",
    ],
)
def test_failures_found_at_inspections_within_a_step(text, tmp_path):
    (path := tmp_path / "steps.csv").write_text(text.replace(" / ", "\n"))
    survival = curves(WEIBULL)[0]
    chances = survival([0, 30, 40, 50]) - np.r_[survival([30, 50, 50]), 0]
    assert loglik(weibull(lz.read(path))) == pytest.approx(np.log(chances).sum())


LOWER, UPPER = np.array([0, 0, 20, 30, 35, 45, 50, 60, 70.0]), np.array([20, 55, 80, 50, 45, 65, 66, 60, np.inf])


def inspected(**columns):
    units = {"lower": LOWER, "upper": UPPER, "count": np.arange(1, 10), **columns}
    return lz.read(units, profiles={"start": STARTS, "x": STRESS})


def of_inspections(survival, density):
    chances = np.where(LOWER == UPPER, density(LOWER), survival(LOWER) - survival(UPPER.clip(max=1e9)))
    return np.arange(1, 10) @ np.log(chances)


def test_failures_found_some_steps_later():
    data = inspected()
    assert (data.units, data.failures) == (45, 36)
    assert loglik(weibull(data)) == pytest.approx(of_inspections(*curves(WEIBULL)))
    with pytest.raises(lz.DataError, match=r"unit '2' failed between two inspections.*cumulative"):
        weibull(data, "current")


def test_the_check_accepts_the_truth_when_failures_are_found_steps_later():
    edges = np.array([0, 20, 40, 60, 80, np.inf])
    count = np.round(-2000 * np.diff(curves(WEIBULL)[0](edges.clip(max=1e9))))
    data = lz.read({"lower": edges[:-1], "upper": edges[1:], "count": count}, profiles={"start": STARTS, "x": STRESS})
    assert not quiet_fit(weibull(data), draws=4).warnings
    wrong = lz.models.weibull(data, shape=3, scale=known_line(*LINE))
    assert warns_of(quiet_fit(wrong, draws=4), "misfit")


@pytest.mark.slow
def test_unknown_causes_found_some_steps_later():
    found, at = some_point(lz.models.competing_risks(inspected(), causes=["a", "b"], scale=cumulative(), shape=1.7))
    (s_a, f_a), (s_b, f_b) = (curves(WEIBULL, line) for line in at["scale_coef"])
    assert found == pytest.approx(
        of_inspections(lambda t: s_a(t) * s_b(t), lambda t: f_a(t) * s_b(t) + f_b(t) * s_a(t))
    )


@pytest.mark.slow
def test_a_cause_found_within_a_step():
    units = {"lower": [0, 32, 50, 70], "upper": [20, 50, 60, np.inf], "cause": ["a", "b", "a", ""]}
    data = lz.read(units, profiles={"start": STARTS, "x": STRESS})
    found, at = some_point(lz.models.competing_risks(data, scale=cumulative(), shape=1.7))
    (s_a, f_a), (s_b, f_b) = (curves(WEIBULL, line) for line in at["scale_coef"])
    of_a, of_b = (lambda t: f_a(t) * s_b(t)), (lambda t: f_b(t) * s_a(t))
    chances = [integrate.quad(*each)[0] for each in [(of_a, 0, 20), (of_b, 32, 50), (of_a, 50, 60)]]
    assert found == pytest.approx(np.log([*chances, s_a(70) * s_b(70)]).sum(), rel=1e-5)


@pytest.mark.slow
def test_pymc_has_the_same_density_and_draws_from_each_rows_start():
    data = lz.read(step_rows(np.tile(TIMES, 300), np.tile(FAILED, 300), STARTS, STRESS))
    model, (survival, density) = weibull(data), curves(WEIBULL)
    assert model.compile_logp(mode=PLAIN)({}) == pytest.approx(300 * expected(survival, density))
    # A draw is a life under the row's conditions from its start on, so only the row's own step follows the profile.
    failed = (pm.draw(model["life"], 5, random_seed=1, mode=PLAIN) <= data.lower).reshape(1500, -1)
    chance = (1 - survival(data.lower) / survival(data.entry))[: failed.shape[1]]
    assert failed.mean(axis=0) == pytest.approx(chance, abs=0.045)


@pytest.mark.slow
def test_the_maximum_is_that_of_the_oracle():
    best = quiet_mle(lz.models.weibull(lz.read(steps()), scale=cumulative()))
    found = optimize.minimize(lambda p: -expected(*curves(stats.weibull_min(np.exp(p[0])), p[1:])), [0.5, *LINE])
    assert best.loglik == pytest.approx(-found.fun, abs=1e-6)


@pytest.mark.parametrize("named", [{}, {"unit": "unit"}])
@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"start": 35}, "has a gap"),
        ({"start": 25}, "has rows that overlap"),
        ({"status": "failed"}, "has a row after its failure"),
    ],
)
def test_a_broken_history_names_its_unit(change, fault, named):
    rows = steps()
    rows.loc[(rows["unit"] == 5) & (rows["start"] == 30), list(change)] = list(change.values())
    with pytest.raises(lz.DataError, match=f"unit '5' {fault}"), collecting_warnings():
        weibull(lz.read(rows, **named))


def test_a_history_must_begin_at_0_and_say_whose_it_is():
    rows = steps()
    with pytest.raises(lz.DataError, match="unit '5' has no row from age 0"):
        weibull(lz.read(rows[(rows["unit"] != 5) | (rows["start"] > 0)]))
    with pytest.raises(lz.DataError, match="which rows belong to one unit"):
        weibull(lz.read(rows.drop(columns="unit"), unit="none"))


def test_what_cannot_accumulate_is_refused():
    data = lz.read(steps())
    with pytest.raises(lz.UsageError, match="scale of life, which shape is not"):
        lz.models.weibull(data, shape=cumulative())
    with pytest.raises(lz.UsageError, match="formula of shape changes within a unit"):
        lz.models.weibull(data, shape="~ x", scale=cumulative())
    with pytest.raises(lz.UsageError, match="threshold"):
        lz.models.threshold_weibull(data, scale=cumulative())
    with pytest.raises(lz.UsageError, match='"cumulative" or "current"'):
        lz.Formula("~ x", exposure="nelson")


@pytest.mark.slow
def test_a_forecast_goes_on_from_each_units_wear_and_survives_saving(tmp_path):
    fit = quiet_fit(weibull(lz.read(steps(count=[1] * 7 + [4000, 6000]))), draws=50)
    survival = curves(WEIBULL)[0]
    assert float(fit.forecast(5).mean()) == pytest.approx(10_000 * (1 - survival(95) / survival(90)), rel=0.004)
    fit.save(tmp_path / "fit.nc")
    assert lz.load(tmp_path / "fit.nc").forecast(5).equals(fit.forecast(5))
