"""Plots of regressions and of warranty returns, against the formulas written out by hand."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from fitting_helpers import quiet_fit
from plotting_helpers import band_at, box, fixed, legend, line, lines
from scipy import stats

import lifezoo as lz
from lifezoo.data.warranty import Warranty
from lifezoo.reports.drawing import add_time_unit


def by_hand(fit, celsius, volts):
    """Each draw's Weibull, over (draw, temperature)."""
    draws = fit.idata.posterior
    b = draws["scale_coef"].values.reshape(-1, 3, 1)
    scale = np.exp(b[:, 0] + b[:, 1] * 11604.518 / (np.asarray(celsius) + 273.15) + b[:, 2] * np.log(volts))
    return stats.weibull_min(draws["shape"].values.reshape(-1, 1), scale=scale)


def marks(ax, marker):
    return np.hstack([np.array(each.get_data()) for each in ax.lines if each.get_marker() == marker])


def test_life_against_temperature_is_straight_on_an_arrhenius_axis(accelerated, ax):
    lz.plots.life_stress(accelerated, volts=10, at={"celsius": 40}, prob=0.8, ax=ax)
    x, y = line(ax, "B10 life")
    lives = by_hand(accelerated, x, 10).ppf(0.1)
    np.testing.assert_allclose(y, np.median(lives, axis=0), rtol=2e-3)
    np.testing.assert_allclose(band_at(ax, x[0], 1), np.quantile(lives[:, 0], [0.1, 0.9]), 2e-3)
    assert (x[0], x[-1]) == pytest.approx((40, 120))
    assert np.corrcoef(ax.transScale.transform(np.c_[x, y]).T)[0, 1] < -0.99999
    np.testing.assert_allclose(marks(ax, "D")[:, 1], [40, y[0]])
    assert {"not tested", "grey: units under other conditions"} <= set(legend(ax))


def test_the_activation_energy_and_the_acceleration_factor_are_written(accelerated, ax):
    lz.plots.life_stress(accelerated, volts=10, at={"celsius": 40}, ax=ax)
    energy = accelerated.idata.posterior["scale_coef"].values[..., 1]
    factor = np.median(np.exp(energy * 11604.518 * (1 / 313.15 - 1 / 393.15)))
    assert box(ax).splitlines() == [
        f"activation energy = {np.median(energy):.3g} eV",
        f"acceleration factor = {factor:.3g} (celsius 120 to 40)",
    ]


def test_fatigue_data_are_drawn_as_an_s_n_curve(ax):
    stress = np.repeat([200.0, 300, 400], 4)
    life = 1e15 * stress**-4 * np.random.default_rng(1).weibull(3, 12)
    fit = quiet_fit(lz.models.weibull(lz.read({"Cycles": life, "mpa": stress}), scale="~ log(mpa)"), draws=200)
    add_time_unit(lz.plots.life_stress(fit, ax=ax), "cycles")
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_ylabel()) == ("Life (cycles)", "log", "mpa (logarithmic scale)")
    assert set(zip(*marks(ax, "x"), strict=True)) == set(zip(life, stress, strict=True))
    sideways = line(ax, "median life")
    ax.clear()
    add_time_unit(lz.plots.life_stress(fit, life_axis="y", ax=ax), "cycles")
    np.testing.assert_array_equal(line(ax, "median life"), sideways[::-1])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("mpa (logarithmic scale)", "Life (cycles)")


def test_the_forecast_counts_the_fleet_and_the_shipments(ax):
    with pm.Model() as model:
        lz.observe("life", lz.Exponential(10), lz.LifeData.right_censored([1, 2], [1, 0], count=[1, 2000]))
    lz.plots.forecast(lz.fit(model, seed=1, draws=500), 3, shipments={1: 1000}, ax=ax)
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, -2000 * np.expm1(-x / 10) - 1000 * np.expm1(-(x - 1).clip(0) / 10), atol=2.5)
    np.testing.assert_allclose(band_at(ax, x[5]), stats.binom.interval(0.95, 2000, -np.expm1(-x[5] / 10)), atol=2)
    assert x[-1] == 3 and "of 3,000 units" in legend(ax)[0]


def test_the_forecast_under_chosen_conditions(accelerated, ax):
    chosen = accelerated.at(celsius=90, volts=10)
    lz.plots.forecast(chosen, [500, 1000], shipments=[400], prob=0.8, ax=ax)
    draws = chosen.forecast([500, 1000], shipments=[400]).sel(horizon=1000)
    np.testing.assert_allclose(band_at(ax, 1000), np.quantile(draws, [0.1, 0.9]))


def test_failures_and_running_units_are_told_apart(accelerated, ax):
    lz.plots.life_stress(accelerated, "volts", ax=ax)
    data = accelerated.data
    assert ax.get_xscale() == "log"
    assert set(zip(*marks(ax, "x"), strict=True)) == set(
        zip(data["volts"][data.failed], data.upper[data.failed], strict=True)
    )
    assert set(marks(ax, "^")[1]) == {3000}
    x, y = line(ax, "celsius = 100")
    np.testing.assert_allclose(y, np.median(by_hand(accelerated, 100, x).median(), axis=0), rtol=2e-3)


def test_probability_plot_by_condition_with_the_line_in_use(accelerated, ax):
    lz.plots.weibull_probability(accelerated, at={"celsius": 40, "volts": 10}, mle=lz.mle(accelerated.model), ax=ax)
    for label, celsius, volts in [
        ("celsius = 40, volts = 10 (extrapolated)", 40, 10),
        ("celsius = 120, volts = 20", 120, 20),
    ]:
        x, y = line(ax, label)
        np.testing.assert_allclose(y, np.median(by_hand(accelerated, celsius, volts).cdf(x), axis=0), 1e-5)
    data = accelerated.data
    hottest = data.upper[(data["celsius"] == 120) & (data["volts"] == 20)]
    np.testing.assert_allclose(lines(ax, "Kaplan-Meier")[-1], [np.sort(hottest), (np.arange(15) + 0.5) / 15])
    assert line(ax, "celsius = 40")[1][-1] > 0.1


@pytest.mark.parametrize("plot", ["survival", "hazard", "weibull_probability"])
def test_curves_take_chosen_conditions(accelerated, ax, plot):
    getattr(lz.plots, plot)(accelerated.at(celsius=[90, 110], volts=15), ax=ax)
    x, y = line(ax, "celsius = 110")
    law = by_hand(accelerated, 110, 15)
    draws = {"survival": law.sf(x), "hazard": np.exp(law.logpdf(x) - law.logsf(x)), "weibull_probability": law.cdf(x)}
    np.testing.assert_allclose(y, np.median(draws[plot], axis=0), 1e-5)
    assert legend(ax) == ["celsius = 90", "celsius = 110"]


def test_mission_boxes_stand_side_by_side(accelerated, ax):
    lz.plots.mission_boxes(accelerated.at(celsius=[90, 110], volts=[10, 20]), [300], ax=ax)
    quartiles = np.quantile(by_hand(accelerated, 110, 20).sf(300), [0.25, 0.75])
    np.testing.assert_allclose(np.unique(ax.patches[1].get_path().vertices[:, 1]), quartiles)
    assert legend(ax) == ["celsius = 90, volts = 10", "celsius = 110, volts = 20"]


def test_incidence_under_each_condition(ax):
    data = lz.LifeData.right_censored([1, 2, 3, 4], cause=list("abab"), columns={"volts": [5, 10, 10, 5]})
    risks = lz.CompetingRisks(a=lz.Exponential(20 / data["volts"]), b=lz.Exponential(4))
    lz.plots.cumulative_incidence(fixed(risks, data), ax=ax)
    x, y = line(ax, "volts = 10, a")
    np.testing.assert_allclose(y, 2 / 3 * -np.expm1(-0.75 * x), atol=1e-8)


def test_the_extreme_lots_and_a_new_one(many_lots, ax):
    lz.plots.lots(many_lots, p=0.5, ax=ax)
    draws = many_lots.idata.posterior
    typical = np.exp(draws["scale_coef"].squeeze()) * np.log(2) ** (1 / draws["shape"])
    medians = (typical * np.exp(draws["scale_lot"])).median(["chain", "draw"]).to_series().sort_values()
    names = [label.get_text() for label in ax.get_xticklabels()]
    assert names[:3] == list(medians.index[:3]) and names[-2:] == [medians.index[-1], "new"] and len(names) == 41
    np.testing.assert_allclose(line(ax, "each lot")[1], medians[names[:-1]], rtol=2e-3)
    new = typical.values * np.exp(
        draws["scale_lot_sd"].values * np.random.default_rng(0).normal(size=(50, *typical.shape))
    )
    np.testing.assert_allclose(ax.collections[-1].get_segments()[0][:, 1], np.quantile(new, [0.025, 0.975]), rtol=0.15)


def test_returns_past_and_forecast(ax):
    warranty = Warranty(["May", "Jun"], [1000, 2000], ["Jun", "Jul"], [[90, 80], [0, 200]])
    data = lz.LifeData([0, 1, 2, 0, 1], [1, 2, np.inf, 1, np.inf], count=[90, 80, 830, 200, 1800], warranty=warranty)
    with pm.Model() as model:
        lz.observe("life", lz.Exponential(10), data)
    lz.plots.returns(lz.fit(model, seed=1, draws=500), 2, shipments=[0, 1000], ax=ax)
    chance = -np.expm1(-0.1)
    expected = [90, 280, 2630 * chance, (2630 * (1 - chance) + 1000) * chance]
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], expected, atol=2.5)
    np.testing.assert_allclose(
        ax.collections[0].get_segments()[0][:, 1], stats.binom.interval(0.95, 2630, chance), atol=5
    )
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Jun", "Jul", "+1", "+2"]


@pytest.mark.parametrize("plot", ["survival", "weibull_probability"])
def test_right_truncated_data_have_no_estimate_of_their_own(ax, plot):
    fit = fixed(lz.Exponential(7), lz.LifeData([1, 2, 4], [1, 2, 4], truncated_at=[6, 8, 9]))
    assert "right truncated" in legend(getattr(lz.plots, plot)(fit, ax=ax))[1] and not lines(ax, "Kaplan")
    with pytest.raises(lz.UsageError, match="right truncated"):
        lz.plots.predictive_check(fit, ax=ax)


@pytest.mark.parametrize("plot", ["survival", "life_stress", "residuals", "pit", "predictive_check"])
def test_a_failed_fit_marks_its_plots(accelerated, ax, plot):
    failed = replace(accelerated, idata=accelerated.idata.copy())
    failed.idata.attrs = {"lifezoo_failure": "Do not rely on this fit: it is a test."}
    getattr(lz.plots, plot)(failed, ax=ax)
    assert sum("Failed fit" in text.get_text() for text in ax.texts) == 1


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("life_stress", {"stress": "kelvin"}, "numeric columns"),
        ("life_stress", {"celsius": 40}, "runs along the axis"),
        ("life_stress", {"at": {"celsius": 40}}, "Give 'volts' too"),
        ("life_stress", {"life_axis": "z"}, "life_axis must be"),
        ("prior_posterior", {"var_name": "b10"}, "depends on the conditions"),
        ("lots", {}, "no lots"),
        ("returns", {}, "read_warranty"),
        ("survival", {"at": {"celsius": range(20), "volts": 10}}, "too many"),
    ],
)
def test_mistakes_are_explained(accelerated, ax, plot, options, message):
    with pytest.raises(lz.UsageError, match=message):
        getattr(lz.plots, plot)(accelerated, **options, ax=ax)
