"""No words are cut off, run into others or lie on the data, by the renderer's own measure."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from plotting_helpers import fixed, layout_faults

import lifezoo as lz
from lifezoo.reports.drawing import add_time_unit, move_legend_beneath, own_axes

pytestmark = pytest.mark.slow

USE = {"celsius": 40, "volts": 10}
SEAL, WELD = "Seal leakage at the upper piston rod guide (supplier B)", "Fatigue crack in the lower bracket's weld"


@pytest.fixture(scope="module")
def long_names():
    ages = 1e6 * np.random.default_rng(1).weibull(2, 20)
    risks = lz.CompetingRisks(**{SEAL: lz.Weibull(2, 1.4e6), WELD: lz.Weibull(3, 1.3e6)})
    return fixed(risks, lz.LifeData.right_censored(ages, cause=[SEAL, WELD] * 10))


@pytest.fixture(scope="module")
def twelve():
    volts = np.repeat(np.arange(10.0, 130, 10), 5)
    data = lz.LifeData.right_censored(1e5 / volts * np.random.default_rng(1).weibull(2, 60), columns={"volts": volts})
    return fixed(lz.Weibull(2, 1e5 / volts), data)


@pytest.fixture(params=["own", "small", "constrained"])
def sized(request):
    if request.param == "own":
        return own_axes(Figure((7, 4.3)))
    if request.param == "small":
        return Figure((4, 3)).subplots()
    return Figure((9, 3.5), layout="constrained").subplots(1, 2)[1]


@pytest.mark.parametrize(
    ("fit", "plot", "options"),
    [
        ("long_names", "probability", {}),
        ("long_names", "survival", {}),
        ("long_names", "cumulative_incidence", {}),
        ("long_names", "mission_boxes", {"times": np.arange(1, 12) * 100_000}),
        ("long_names", "pit", {}),
        ("twelve", "probability", {}),
        ("twelve", "hazard", {}),
        ("accelerated", "probability", {"at": USE}),
        ("accelerated", "life_stress", {"at": USE}),
        ("accelerated", "life_stress", {"at": USE, "volts": 10, "life_axis": "x"}),
        ("accelerated", "residuals", {}),
        ("accelerated", "forecast", {"horizon": 250_000}),
        ("many_lots", "lots", {}),
    ],
)
def test_words_are_legible(request, sized, fit, plot, options):
    getattr(lz.plots, plot)(request.getfixturevalue(fit), **options, ax=sized)
    assert layout_faults(sized) == []
    assert sized.bbox.height > sized.figure.bbox.height / 5


def test_a_legend_on_the_data_is_a_fault(long_names, ax):
    lz.plots.survival(long_names, ax=ax).legend(loc="center")
    assert "Legend is on a line" in layout_faults(ax)


def test_an_overlay_and_a_moved_legend_leave_the_figure_tidy(long_names):
    ax = lz.plots.probability(long_names, ax=own_axes(Figure((7, 4.3))))
    lz.plots.probability(fixed(lz.Weibull(2, 1e6), long_names.data.replace(cause=None)), ax=ax)
    move_legend_beneath(ax)
    height = ax.figure.get_figheight()
    move_legend_beneath(ax)
    assert layout_faults(ax) == []
    assert ax.figure.get_figheight() == pytest.approx(height)
    title = ax.set_title("Shock absorbers")
    assert layout_faults(ax) == [] and not title.get_window_extent().overlaps(ax.texts[0].get_window_extent())


def test_plots_without_a_layout_engine_keep_off_each_other(twelve, long_names):
    upper, lower = Figure((5, 8)).subplots(2)
    lz.plots.survival(twelve, ax=upper)
    lz.plots.probability(long_names, ax=lower)
    assert layout_faults(upper) + layout_faults(lower) == []
    assert not upper.get_tightbbox().overlaps(lower.get_tightbbox())


def test_only_an_axis_of_time_takes_the_unit(many_lots, ax):
    add_time_unit(lz.plots.lots(many_lots, ax=ax), "hours")
    assert ax.get_ylabel() == "B10 life (hours)" and "hours" not in ax.get_xlabel()
    ax.clear()
    add_time_unit(lz.plots.pit(many_lots, ax=ax), "hours")
    assert "hours" not in ax.get_xlabel() + ax.get_ylabel()
