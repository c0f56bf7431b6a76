"""`fit.along`: curves and decisions for a mission profile, against sums on a fine grid."""

import numpy as np
import pytest
from fitting_helpers import quiet_fit, quiet_mle
from histories import exposure_at, known_line, one, step_rows
from scipy import integrate, stats

import lifezoo as lz

LINE = (4.5, -0.6)
TIMES = np.array([12, 30, 41, 55, 58, 70, 77, 90.0])
STEPS = lz.read(step_rows(TIMES, TIMES < 90, [0, 30, 50], [0, 1, 2]))
CONSTANT = lz.read({"hours": TIMES, "x": [2, 2, 1, 1, 0, 0, 0, 0]}, status="none")
PROFILE = {"start": [0, 20, 45.0], "x": [0.5, 2, 0]}


def known(data=STEPS, shape=1.7, exposure="cumulative"):
    return quiet_fit(lz.models.weibull(data, shape=shape, scale=known_line(*LINE, exposure)), draws=4)


def on_a_grid(profile, period=None, line=LINE, end=1500.0):
    """Ages on which every step begins, and the exposure by each."""
    t = np.linspace(0, end, 600_001)
    middle = (t[1:] + t[:-1]) / 2
    step = np.searchsorted(profile["start"], middle % (period or np.inf)) - 1
    return t, np.r_[0, np.cumsum(np.diff(t) / np.exp(line[0] + line[1] * np.array(profile["x"])[step]))]


@pytest.mark.parametrize(
    ("profile", "period"),
    [
        (PROFILE, None),
        (PROFILE, 60),
        ({"start": [0, 0.05], "x": [2, 0]}, 0.2),
        ({"start": [0, 0.5], "x": [0, 2]}, 1.5),
        ({"start": [0, 2], "x": [2, 0]}, 5),
    ],
)
def test_curves_along_a_profile_or_a_duty_cycle(profile, period):
    found, (t, exposure) = known().along(profile, period), on_a_grid(profile, period)
    survival, ages = np.exp(-(exposure**1.7)), np.array([0, 10.01, 33.33, 101.17])
    assert one(found.survival(ages)) == pytest.approx(np.interp(ages, t, survival), rel=1e-6)
    assert one(found.hazard(ages[1:])) == pytest.approx(np.interp(ages[1:], t, np.gradient(exposure**1.7, t)), rel=1e-5)
    assert one(found.quantile([0.1, 0.9])) == pytest.approx(np.interp([0.1, 0.9], 1 - survival, t), rel=1e-6)
    area = integrate.cumulative_trapezoid(survival, t, initial=0)
    assert one(found.mean_life()) == pytest.approx(area[-1], rel=1e-4)
    left = (area[-1] - np.interp(33.33, t, area)) / np.interp(33.33, t, survival)
    assert one(found.residual_life(33.33)) == pytest.approx(left, rel=1e-4)
    cost_rates = (survival + 5 * (1 - survival))[1:] / area[1:]
    assert found.replacement_age(1, 5).cost_rate == pytest.approx(cost_rates.min(), rel=5e-3)
    failed = 1e6 * (2 - np.interp([40, 30], t, survival).sum())
    assert float(found.forecast(40, shipments={0: 10**6, 10: 10**6}).mean()) == pytest.approx(failed, rel=2e-3)


@pytest.mark.slow
def test_a_fit_to_constant_stresses_accumulates_too(tmp_path):
    expected = np.exp(-(exposure_at(60, PROFILE["start"], np.exp(LINE[0] + LINE[1] * np.array(PROFILE["x"]))) ** 1.7))
    (fit := known(CONSTANT, exposure=None)).save(tmp_path / "fit.nc")
    for each in fit, lz.load(tmp_path / "fit.nc"):
        assert one(each.along(PROFILE).survival(60)) == pytest.approx(expected)
        assert one(each.along({"duration": [20, 25, 5], "x": PROFILE["x"]}).survival(60)) == pytest.approx(expected)


@pytest.mark.slow
def test_current_exposure_keeps_to_the_clock(tmp_path):
    known(exposure="current").save(tmp_path / "fit.nc")
    found = (fit := lz.load(tmp_path / "fit.nc")).along(PROFILE)

    def survival(t):
        ends, scales = np.minimum([0, 20, 45, np.inf], t), np.exp(LINE[0] + LINE[1] * np.array(PROFILE["x"]))
        return np.exp(-np.sum(np.diff(ends**1.7) / scales**1.7))

    assert one(found.survival([10, 30, 80])) == pytest.approx([survival(t) for t in (10, 30, 80)])
    assert survival(one(found.quantile(0.7))) == pytest.approx(0.3)
    assert one(found.mean_life()) == pytest.approx(integrate.quad(survival, 0, 2000, points=[20, 45])[0])
    with pytest.raises(lz.UsageError, match='exposure="cumulative"'):
        fit.along(PROFILE, 60)


@pytest.mark.slow
def test_a_limited_fraction():
    model = lz.models.limited_failure(STEPS, family="lognormal", fraction=0.9, sigma=0.7, mu=known_line(*LINE))
    t, exposure = on_a_grid(PROFILE)
    expected = 1 - 0.9 * stats.lognorm(0.7).cdf(np.interp(70, t, exposure))
    assert one(quiet_fit(model, draws=4).along(PROFILE).survival(70)) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("period", [None, 60, 0.5])
def test_each_cause_wears_at_its_own_pace(period):
    profile = PROFILE if period != 0.5 else {"start": [0, 0.125], "x": [2, 0]}
    model = lz.models.ageing_and_accidents(
        STEPS, shape=1.7, scale=known_line(*LINE), accident_scale=known_line(5, -1.5)
    )
    found = quiet_fit(model, draws=4).along(profile, period)
    (t, wear), (_, luck) = on_a_grid(profile, period), on_a_grid(profile, period, (5, -1.5))
    [accidents] = [label for label in found.form.labels if "accid" in label]
    by_accident = integrate.cumulative_trapezoid(np.exp(-(wear**1.7) - luck), luck, initial=0)
    assert one(found.cause_probability(accidents)) == pytest.approx(by_accident[-1], rel=1e-3)
    assert one(found.cumulative_incidence(50, accidents)) == pytest.approx(np.interp(50, t, by_accident), rel=1e-3)
    assert one(found.without(accidents).survival(50)) == pytest.approx(np.exp(-(np.interp(50, t, wear) ** 1.7)))


@pytest.mark.slow
def test_the_plug_in_curve():
    best = quiet_mle(lz.models.weibull(STEPS, scale=lz.Formula("~ x", exposure="cumulative")))
    t, exposure = on_a_grid(PROFILE, 60, [best.params[f"scale_coef[{term}]"] for term in ("Intercept", "x")])
    expected = np.exp(-(np.interp(70, t, exposure) ** best.params["shape"]))
    assert float(best.along(PROFILE, 60).survival(70)) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The default prior")
def test_each_draw_follows_its_own_parameters():
    fit = quiet_fit(lz.models.weibull(STEPS, scale=lz.Formula("~ x", exposure="cumulative")), draws=300)
    line, shape = fit.idata.posterior["scale_coef"].values, fit.idata.posterior["shape"].values
    exposure = exposure_at(60, PROFILE["start"], np.exp(line[..., :1] + line[..., 1:] * PROFILE["x"]))
    assert fit.along(PROFILE).survival(60).values == pytest.approx(np.exp(-(exposure**shape)))


def test_doubts_and_refusals():
    fit = known(CONSTANT)
    with pytest.warns(lz.LifezooWarning, match="outside"):
        fit.along({"start": [0, 10], "x": [0, 5]})
    for profile, repeat, message in [
        (PROFILE, True, "when its last step ends"),
        (PROFILE, 30, "above 45"),
        ({"start": [5, 10], "x": [0, 1]}, None, "begin at age 0"),
        ({"start": [0, 10], "y": [0, 1]}, None, "Give 'x'"),
        ({"duration (days)": [1, 2], "x": [0, 1]}, True, "profile is in days"),
    ]:
        with pytest.raises(lz.LifezooError, match=message):
            fit.along(profile, repeat)
    shifting = quiet_fit(lz.models.weibull(CONSTANT, shape=known_line(0, 0.3, None), scale=50), draws=4)
    with pytest.raises(lz.UsageError, match="shape changes too"):
        shifting.along(PROFILE)
