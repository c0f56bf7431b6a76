"""ArviZ's statistics and plots on our trees and derived quantities."""

import copy
import pickle

import arviz as az
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from fitting_helpers import quiet_fit
from scipy import stats

import lifezoo as lz

matplotlib.use("Agg")
FAILURES = 1000 * (-np.log1p(-(np.arange(33) + 0.5) / 100)) ** 0.56
SINGLE = lz.LifeData.right_censored(np.r_[FAILURES, [600] * 67], np.arange(100) < 33)
COUNTED = lz.LifeData.type_i(FAILURES, 100, 600)
# Ties of failures with running units, and an empty row that no estimate may see.
TIED = lz.LifeData([5, 9, 0, 9, 14, 20], [5, 9, 11, np.inf, 14, np.inf], count=[2, 3, 0, 4, 1, 6])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def small_fit(data, **options):
    return quiet_fit(lz.models.weibull(data), draws=500, chains=2, **options)


@pytest.fixture(scope="module")
def counted():
    return small_fit(COUNTED)


@pytest.fixture(scope="module")
def extended(counted):
    idata = counted.idata.isel(draw=slice(100), missing_dims="ignore")
    pm.sample_posterior_predictive(idata, counted.model, extend_inferencedata=True, random_seed=1, progressbar=False)
    idata.update(pm.sample_prior_predictive(20, counted.model, random_seed=1))
    return idata


def kaplan_meier(idata):
    return az.kaplan_meier(idata, "life")["life"].values


def pymc_groups(data):
    """What PyMC's samplers put beside their draws."""
    return pm.to_inference_data(prior={"shape": np.ones(2)}, model=lz.models.weibull(data))


@pytest.mark.parametrize("data", [SINGLE, COUNTED, TIED], ids=["single", "counted", "tied"])
def test_kaplan_meier_is_scipys(data):
    idata = small_fit(data).idata
    units = stats.CensoredData.right_censored(np.repeat(data.time, data.count), np.repeat(~data.failed, data.count))
    expected = stats.ecdf(units).sf
    assert kaplan_meier(idata) == pytest.approx(np.array([expected.quantiles, expected.probabilities]))
    idata.update(pymc_groups(data))
    assert kaplan_meier(idata) == pytest.approx(np.array([expected.quantiles, expected.probabilities]))


def test_predictive_draws_keep_the_units_and_their_status(extended):
    assert kaplan_meier(extended)[:, -1] == pytest.approx([600, 0.67])
    assert extended["posterior_predictive"]["life"].shape == (2, 100, 34)
    assert extended["log_likelihood"]["life"].shape == (2, 100, 100)


def test_observed_times_align_with_predictive_draws(extended):
    draws = extended["posterior_predictive"]["life"]
    assert np.array_equal(draws > extended["observed_data"]["life"], draws.values > COUNTED.time)


def test_the_censored_plot_has_the_data_among_its_draws(extended):
    plot = az.plot_ppc_censored(extended, extrapolation_factor=None, num_samples=None)
    *draws, observed = (np.interp(600, *line.get_data()) for line in plot.viz["figure"].item().axes[0].lines)
    assert observed == pytest.approx(0.67)
    assert np.mean(draws) == pytest.approx(0.67, abs=0.04)


def test_a_status_is_not_kept_for_other_data(counted):
    idata, other = counted.idata.copy(), lz.LifeData.type_i(FAILURES / 2, 100, 300)
    idata.update(pymc_groups(other))
    assert np.array_equal(idata["observed_data"]["life"], other.time)
    assert "life" not in idata["constant_data"]


@pytest.mark.parametrize(
    "data",
    [
        lz.LifeData([3, 4, 8, 9], [3, 6, 8, np.inf]),
        lz.LifeData.left_censored([3, 4, 8, 9], [False, True, True, True]),
        lz.LifeData.right_censored([3, 4, 8, 9], entry=[0, 0, 5, 0]),
        lz.LifeData.right_censored([3, 4, 5, 6], truncated_at=30),
        lz.LifeData.type_i(FAILURES, 10**9, 600),
    ],
    ids=["interval", "left", "late entry", "right truncated", "a billion"],
)
def test_kaplan_meier_raises_where_it_would_be_wrong(data, tmp_path):
    fit = small_fit(data, log_likelihood=False)
    fit.idata.update(pymc_groups(data))
    fit.save(tmp_path / "fit.nc")
    for idata in (fit.idata, lz.load(tmp_path / "fit.nc").idata):
        assert np.array_equal(idata["observed_data"]["life"], data.time)
        assert "would be wrong" in idata["constant_data"]["life"].attrs["note"]
        with pytest.raises(IndexError):
            kaplan_meier(idata)


def test_loo_leaves_out_units(extended):
    shape, scale = (extended["posterior"][name].values.reshape(-1, 1) for name in ("shape", "scale"))
    law = stats.weibull_min(shape, scale=scale)
    likelihood = np.c_[law.pdf(FAILURES), law.sf([600] * 67)]
    assert az.loo(extended).elpd == pytest.approx(-np.log((1 / likelihood).mean(axis=0)).sum(), abs=0.2)


def test_a_saved_tree_keeps_its_units(counted, tmp_path):
    counted.save(tmp_path / "fit.nc")
    assert kaplan_meier(lz.load(tmp_path / "fit.nc").idata)[:, -1] == pytest.approx([600, 0.67])


def test_from_idata_knows_its_own_units(counted):
    again = lz.from_idata(counted.idata, counted.model)
    assert kaplan_meier(again.idata)[:, -1] == pytest.approx([600, 0.67])
    with pytest.raises(lz.UsageError, match="other data"):
        lz.from_idata(counted.idata, lz.models.weibull(lz.LifeData.type_i(FAILURES, 90, 600)))


def test_a_derived_quantity_plots(counted):
    posterior = counted.idata["posterior"]
    expected = stats.weibull_min(posterior["shape"], scale=posterior["scale"]).ppf(0.1)
    x, density = az.plot_dist(counted.quantile(0.1) / 10).viz["dist"]["quantile"].item().get_data()
    assert np.average(x, weights=density) == pytest.approx(expected.mean() / 10, rel=0.01)
    assert az.plot_trace(counted.survival([300, 600])).viz["plot"]["survival"].size == 2


def test_a_derived_quantity_is_still_a_data_array(counted):
    b10 = pickle.loads(pickle.dumps(counted.quantile(0.1)))
    assert isinstance(b10, xr.DataArray)
    assert b10.dims == ("chain", "draw")
    assert [each.item() for each in b10.coords.values() if not each.ndim] == [0.1]
    assert repr(b10).startswith("<xarray.DataArray 'quantile'")


def test_hpd_and_estimate_take_extracted_draws(counted):
    draws = az.extract(counted.idata, var_names="shape", num_samples=400, random_seed=1)
    ordered = np.sort(draws.values)
    assert lz.estimate(draws).loc["shape", "estimate"] == pytest.approx(ordered.mean())
    narrowest = (ordered[380:] - ordered[:20]).min()
    assert np.ptp(lz.hpd(draws).loc["shape"].values) == pytest.approx(narrowest, rel=0.05)


@pytest.mark.parametrize("read", [xr.DataTree.load, copy.deepcopy, lambda tree: pickle.loads(pickle.dumps(tree))])
def test_the_log_likelihood_is_that_of_the_fit_however_late_it_is_read(read):
    with pm.Model() as model:
        factor = pm.Data("factor", 2.0)
        lz.observe("life", lz.Exponential(factor * pm.LogNormal("scale", 6, 1)), SINGLE)
    idata = quiet_fit(model, draws=100).idata
    pm.set_data({"factor": 5.0}, model=model)
    life = stats.expon(scale=2 * idata.posterior["scale"].values[..., None])
    expected = np.where(SINGLE.failed, life.logpdf(SINGLE.time), life.logsf(SINGLE.time))
    assert read(idata.isel(draw=[7, 3])).log_likelihood["life"].values == pytest.approx(expected[:, [7, 3]])
    np.testing.assert_allclose(read(idata).log_likelihood["life"], expected)
