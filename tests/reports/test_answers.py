"""The answers, against closed forms and the fit's own draws."""

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from scipy import integrate, optimize, stats

import lifezoo as lz
from lifezoo.data.reading.units import time_unit

FEW = lz.read({"Hours": [1500, 2600, 3000], "status": ["failed", "failed", "running"], "count": [1, 1, 3]})
SCALE = stats.invgamma(4, scale=15100)
"""The posterior of `conjugate`."""


@pytest.fixture(scope="module")
def conjugate():
    return lz.fit(lz.models.exponential(FEW, scale=pm.InverseGamma.dist(2, 2000)), seed=1, draws=4000)


def record(fit, **questions):
    return fit.answers(**{"flexible": False} | questions).record


def test_lives_and_hazards_have_equal_tails_and_the_cautious_bound(conjugate):
    found = record(conjugate, life=[1, 50], hazard=100, prob=0.9)
    b1, [hazard] = found["lives"]["b1"], found["hazard"]
    expected = -np.log(0.99) * SCALE.ppf([0.5, 0.05, 0.95, 0.1])
    assert [b1["estimate"], *b1["interval"], b1["lower_bound"]] == pytest.approx(expected, rel=0.04)
    assert [*hazard["interval"], hazard["upper_bound"]] == pytest.approx(1 / SCALE.ppf([0.95, 0.05, 0.1]), rel=0.04)
    assert np.ptp(b1["hpd"]) < np.ptp(b1["interval"]) and found["lives"]["b50"] == found["lives"]["median"]
    assert not b1["extrapolated"] and found["lives"]["median"]["extrapolated"] and found["time_unit"] == "hours"
    assert f"{float(f'{b1["hpd"][1]:.3g}'):g}" in repr(conjugate.answers(life=1, prob=0.9, hpd=True, flexible=False))


def test_losses_apply_to_the_answers(conjugate):
    """The rate is Gamma(4, 15100)."""
    found = record(conjugate, survival=1000, hazard=5, losses=[lz.losses.Entropy(1), lz.losses.Linex(2000)])
    assert found["lives"]["b10"]["estimates"]["Entropy(1)"]["estimate"] == pytest.approx(
        -np.log(0.9) * 15100 / 4, rel=0.02
    )
    assert found["survival"][0]["estimates"]["Entropy(1)"]["estimate"] == pytest.approx((14100 / 15100) ** 4, rel=0.01)
    linex = found["hazard"][0]["estimates"]["Linex(2000)"]
    estimate = 4 * np.log1p(2000 / 15100) / 2000
    assert [linex["estimate"], linex["risk"]] == pytest.approx([estimate, 2000 * (4 / 15100 - estimate)], rel=0.06)
    assert "Bayes estimates" not in repr(conjugate) + repr(conjugate.summary())


def test_the_classical_bounds_are_walds_on_the_log_scale(conjugate):
    found, ends = record(conjugate, mle=True, survival=1000), 6550 * np.exp(np.array([-1, 1]) * 1.959964 / np.sqrt(2))
    mean = found["lives"]["mean"]["mle"]
    assert [mean["estimate"], *mean["interval"]] == pytest.approx([6550, *ends], rel=1e-4)
    assert mean["lower_bound"] == pytest.approx(6550 * np.exp(-1.644854 / np.sqrt(2)), rel=1e-4)
    assert found["survival"][0]["mle"]["interval"] == pytest.approx(np.exp(-1000 / ends), rel=1e-4)
    assert found["mle"]["loglik"] == pytest.approx(-2 * np.log(6550) - 2)


def test_a_forecast_has_its_cost(conjugate):
    [found] = record(conjugate, forecast=500, shipments=[100], cost=20)["forecast"]
    assert found["units"] == 103 and found["cost"]["interval"] == [20 * each for each in found["interval"]]
    assert found["cost"]["mean"] == pytest.approx(20 * 103 * (1 - (15100 / 15600) ** 4), rel=0.02)


def fixed(life, data):
    with pm.Model() as model:
        lz.observe("life", life, data)
    return quiet_fit(model, draws=20)


def test_the_annual_failure_rate_and_the_replacement_age_are_in_the_datas_unit():
    fit = fixed(lz.Weibull(3, 20_000), FEW)
    found = record(fit, replace=(1, 5))
    assert found["annual_failure_rate"]["estimate"] == pytest.approx(stats.weibull_min.cdf(8760 / 20_000, 3))
    life = stats.weibull_min(3, scale=20_000)
    best = optimize.minimize_scalar(
        lambda a: (1 + 4 * life.cdf(a)) / integrate.quad(life.sf, 0, a)[0], bounds=(1e3, 4e4)
    )
    assert found["replacement"]["age"] == pytest.approx(best.x, rel=1e-3)
    assert "Replace at 10,100 hours" in repr(fit.answers(replace="1:5", flexible=False))
    assert record(fit, time_unit="cycles")["annual_failure_rate"] is None


def test_each_failure_mode_has_its_b10_and_may_be_designed_out():
    data = lz.LifeData.right_censored([1, 2, 3], [1, 1, 0], cause=["seal", "wear", None])
    fit = fixed(lz.CompetingRisks(seal=lz.Exponential(10), wear=lz.Exponential(40)), data)
    whole, without = record(fit), record(fit, without="seal", forecast=1e9)
    b10 = -np.log(0.9)
    assert {k: each["b10"]["estimate"] for k, each in whole["causes"].items()} == pytest.approx(
        {"seal": 10 * b10, "wear": 40 * b10}
    )
    assert without["lives"]["mean"]["estimate"] == pytest.approx(40)
    assert without["with_all_causes"][0]["lives"] == whole["lives"]
    with pytest.raises(lz.UsageError, match="no cause 'rust'"):
        fit.answers(without="rust")


def test_one_supplier_against_another():
    rng, supplier = np.random.default_rng(1), np.repeat(["A", "B"], 15)
    data = lz.LifeData.right_censored(
        np.where(supplier == "B", 130, 100) * rng.weibull(2, 30), columns={"supplier": supplier}
    )
    fit = lz.fit(lz.models.weibull(data, scale="~ supplier"), seed=1)
    [found], draws = record(fit, versus="supplier")["versus"], fit.idata.posterior
    ratio = np.exp(draws["scale_coef"].values[..., 1] * (1 if found["longer"] == "B" else -1))
    assert found["probability"] == np.mean(ratio > 1) > 0.5
    assert found["ratio"]["interval"] == pytest.approx(np.quantile(ratio, [0.025, 0.975]), rel=2e-3)
    assert found["unit_probability"] == pytest.approx(np.mean(1 / (1 + ratio ** -draws["shape"].values)), abs=0.01)
    with pytest.raises(lz.UsageError, match="in a formula"):
        fit.answers(versus="lot")


def test_an_accelerated_test_has_its_activation_energy_and_factors(accelerated):
    found, coefficients = (
        record(accelerated, at={"celsius": 40, "volts": 10}),
        accelerated.idata.posterior["scale_coef"].values,
    )
    assert found["activation_energy"][0]["estimate"] == pytest.approx(np.median(coefficients[..., 1]), rel=1e-3)
    [factor] = [each for each in found["acceleration"] if each["test"] == {"celsius": 120, "volts": 10}]
    expected = np.exp(np.median(coefficients[..., 1]) * 11604.518 * (1 / 313.15 - 1 / 393.15))
    assert factor["estimate"] == pytest.approx(expected, rel=2e-3)
    assert (
        repr(accelerated.answers(at={"celsius": 40, "volts": 10}, flexible=False)).count("outside the 80 to 120") == 1
    )


def test_the_second_opinion_is_the_flexible_models_and_only_beyond_the_data():
    life = 100 * np.random.default_rng(1).weibull(2, 60)
    data = lz.LifeData.right_censored(life.clip(max=80), life < 80)
    answers = lz.fit(lz.models.weibull(data), seed=3).answers(survival=[50, 150], forecast=40)
    (within, beyond), second = answers.record["survival"], lz.fit(lz.models.flexible(data), seed=3)
    assert "flexible" not in within and "flexible" not in answers.record["lives"]["b10"]
    ends = np.quantile(second.survival(150), [0.025, 0.975], method="inverted_cdf")
    assert beyond["flexible"]["interval"] == pytest.approx(ends) and ends[1] > beyond["interval"][1]
    assert answers.record["forecast"][0]["flexible"]["estimate"] == np.median(second.forecast(40))
    assert len(answers.record["notes"]) == repr(answers).count("beyond the ages") == 1 and beyond["warnings"] == []
    assert "*" not in repr(second.answers(survival=150))


def test_a_doubted_model_has_a_second_opinion_on_everything():
    data = lz.LifeData.right_censored(100 * np.random.default_rng(1).weibull(4, 60))
    answers = quiet_fit(lz.models.exponential(data)).answers()
    assert all("flexible" in each for each in answers.record["lives"].values())
    assert (
        repr(answers).index("B10 life")
        < repr(answers).index("may not suit")
        < repr(answers).index("go by the flexible")
    )


def test_a_healthy_fit_within_its_data_has_no_note():
    fit = lz.fit(lz.models.weibull(lz.LifeData.right_censored(np.random.default_rng(1).weibull(2, 50))), seed=1)
    assert not any(word in repr(fit) + fit._repr_html_() for word in ("Notes", "Warnings", 'class="note"'))
    assert repr(fit).startswith("How long units last")


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Hours", "hours"),
        ("time_to_failure_hrs", "hours"),
        ("Age (days)", "days"),
        ("lifeCycles", "cycles"),
        ("kilocycles", "kilocycles"),
        ("Time [h]", "hours"),
        ("time", ""),
        ("hours (x1000)", ""),
        ("thousands of cycles", ""),
    ],
)
def test_the_time_unit_comes_from_the_header(header, unit):
    assert time_unit(lz.read({header: [10, 20, 35], "status": ["failed"] * 3}, time=header)) == unit


@pytest.mark.parametrize(
    ("questions", "message"),
    [
        ({"survivl": 3}, "no question or option 'survivl'"),
        ({"life": 100}, "1 for B1"),
        ({"hazard": "soon"}, "finite time"),
        ({"cost": 3}, "belongs to a forecast"),
        ({"replace": 3}, "two costs"),
        ({"at": {"celsius": 40}}, "no conditions to set"),
    ],
)
def test_bad_questions_are_refused(conjugate, questions, message):
    with pytest.raises(lz.UsageError, match=message):
        conjugate.answers(**questions)


@pytest.mark.slow
def test_a_few_rows_that_stand_for_small_data_do_not_cost_the_second_opinion(tmp_path):
    lives = 100 * np.random.default_rng(1).weibull(2, 250)
    data = lz.LifeData.right_censored(lives.clip(max=120), lives < 120)
    (fit := quiet_fit(lz.models.gamma(data))).save(tmp_path / "fit.nc")
    assert fit.computation.approximations == ("coreset",)
    for each in (fit, lz.load(tmp_path / "fit.nc")):
        assert "Flexible model" in str(each.answers(survival=200))
