"""Answers and plots for repairs and for changing stress, from fits whose parameters are known."""

import numpy as np
import pytest
from fitting_helpers import quiet_fit
from histories import known_line, simulated_log, step_rows, with_known
from plotting_helpers import legend, line

import lifezoo as lz
from lifezoo.reports.answers import answer
from lifezoo.reports.pictures import _forecast_plots
from lifezoo.reports.questions import Questions

LOG = simulated_log(2.0, 10.0, 0, [30.0] * 6)
TIMES = np.array([12, 25, 41, 55, 58, 70, 77, 90.0])


@pytest.fixture(scope="module")
def repairs():
    return with_known(lz.Repairable(0, lz.Weibull(2.0, 10.0)), lz.read_repairs(LOG), 100)


@pytest.fixture(scope="module")
def stepped():
    data = lz.read(step_rows(TIMES, TIMES < 90, [0, 30], [0, 1]))
    return quiet_fit(lz.models.weibull(data, shape=2, scale=known_line(np.log(100), -np.log(2))), draws=20)


def test_the_fitted_mean_is_drawn_over_the_datas_own(repairs, ax):
    lz.plots.mcf(repairs, reach=40, ax=ax)
    ages, means = line(ax, "the model")
    assert ages[-1] == 40 and means == pytest.approx((ages / 10) ** 2)
    assert ax.lines[1].get_ydata()[-1] == pytest.approx((LOG["event"] == "repair").sum() / 6)


def test_the_hazard_is_the_rate_of_repairs(repairs, ax):
    ages, rates = line(lz.plots.hazard(repairs, label="ours", ax=ax), "ours")
    assert rates == pytest.approx(ages / 50) and "Repairs" in ax.get_ylabel()


@pytest.mark.parametrize("restoration", [0, 0.5])
def test_the_predictive_check_simulates_whole_systems(restoration, ax):
    fit = with_known(lz.Repairable(restoration, lz.Weibull(2.0, 10.0)), lz.read_repairs(LOG))
    ends = [path[-1, 1] for path in lz.plots.predictive_check(fit, replicates=40, ax=ax).collections[0].get_segments()]
    expected = (simulated_log(2.0, 10.0, restoration, [30.0] * 1000)["event"] == "repair").sum() / 1000
    assert np.mean(ends) == pytest.approx(expected, abs=3 * np.std(ends) / np.sqrt(40))


@pytest.mark.parametrize("plot", [lz.plots.survival, lz.plots.probability])
def test_plots_of_one_life_say_that_it_is_the_first(repairs, plot, ax):
    assert "first failure" in plot(repairs, ax=ax).get_xlabel()


def test_tied_repairs_do_not_stretch_the_residuals(ax):
    data = lz.read_repairs([4, 9, 9, 15, 18.0], as_of=20)
    lz.plots.residuals(with_known(lz.Repairable(0, lz.Weibull(2.0, 10.0)), data), ax=ax)
    assert ax.get_xlim()[0] > 1e-3 and "left out: 1 repair at the same age as the one before" in legend(ax)


def test_a_planners_answers(repairs):
    text = str(repairs.answers(mcf=20, forecast=5, replace=(4, 1), flexible=False))
    assert "Overhaul or replace a system at 20" in text and "among the 6 systems in service" in text
    assert "Yes: the chance that the rate of repairs is rising" in text
    assert "Repairable(Weibull), with minimal repair" in str(repairs.summary())
    with pytest.raises(lz.UsageError, match="fail once"):
        repairs.answers(life=1)


@pytest.mark.parametrize("horizons", [[5], [2, 5]])
def test_a_forecasts_plot_ends_at_the_figures_of_its_table(repairs, horizons, ax):
    answers = answer(repairs, Questions(forecast=tuple(horizons), flexible=False))
    _forecast_plots(answers)["Forecast"][1](ax=ax)
    total = answers.forecasts[-1].spread
    assert "{:.0f} ({:.0f} to {:.0f}) repairs".format(total.estimate, *total.interval) in " ".join(legend(ax))
    assert ax.lines[0].get_ydata()[-1] == total.estimate and ax.get_ylabel().startswith("Repairs")


@pytest.mark.slow
def test_an_overhaul_beyond_the_data_has_a_second_opinion():
    fit = quiet_fit(lz.models.repairable(lz.read_repairs(LOG)))
    assert "By the flexible model: " in str(fit.answers(replace=(40, 1))).partition("When to overhaul *")[2]
    assert "By the flexible model" not in str(fit.answers(replace=(4, 1)))


def test_steps_are_drawn_at_their_equivalent_ages(stepped, ax):
    lz.plots.probability(stepped, ax=ax)
    drawn = np.concatenate([each.get_xdata() for each in ax.lines if each.get_linestyle() == "None"])
    assert np.sort(drawn) == pytest.approx(np.sort([12, 25, *(TIMES[2:7] - 15)]))
    assert any("wear" in text for text in legend(ax))


def test_residuals_against_a_stress_take_each_step_by_itself(stepped, ax):
    lz.plots.residuals(stepped, against="x", ax=ax)
    x, y = np.concatenate([each.get_xydata() for each in ax.lines if each.get_linestyle() == "None"]).T
    assert np.sort(y[x > 0.5]) == pytest.approx(((TIMES[2:] - 15) / 50) ** 2 - 0.3**2)
