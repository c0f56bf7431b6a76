"""Saved fits open whole, and damaged ones are refused."""

import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from fitting_helpers import quiet_fit

import lifezoo as lz
from lifezoo.models.families.base import BUILT_IN

SAVED = Path(__file__).parents[2] / "saved"
LABELS = ["=1+1", "[b]ü/$x$"]


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    columns = {"lot/no": ["a", None] * 15, "°C": rng.random(30), "made": pd.date_range("2024-01-01", periods=30)}
    causes = [*LABELS, "|".join(LABELS), None, None] * 6
    data = lz.LifeData.right_censored(rng.weibull(2, 30), [1, 1, 1, 1, 0] * 6, cause=causes, columns=columns)
    return quiet_fit(lz.models.competing_risks(data))


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_everything_comes_back_without_compiling(fit, path, monkeypatch):
    monkeypatch.setattr("pytensor.function", None)
    loaded = lz.load(path)
    assert loaded.idata.equals(fit.idata)
    assert str(loaded.summary([lz.losses.Linex(-1)])) == str(fit.summary([lz.losses.Linex(-1)]))
    assert loaded.cumulative_incidence([0.5, 1]).equals(fit.cumulative_incidence([0.5, 1]))
    assert loaded.forecast(0.5).equals(fit.forecast(0.5))
    pd.testing.assert_frame_equal(loaded.data.to_frame(), fit.data.to_frame(), check_dtype=False)
    assert (loaded.seed, loaded.versions, loaded.settings) == (1, fit.versions, fit.settings)
    loaded.save(path)
    assert lz.load(path).idata.equals(fit.idata)


def test_plain_arviz_opens_the_file(fit, path):
    with az.from_netcdf(path) as tree:
        assert az.summary(tree).equals(az.summary(fit.idata))
        assert az.loo(tree).elpd == az.loo(fit.idata).elpd


def test_groups_that_the_user_added_are_kept(path):
    loaded = lz.load(path)
    loaded.idata["predictions"] = xr.Dataset({"b10": loaded.quantile(0.1)})
    loaded.save(path)
    assert lz.load(path).idata["predictions"]["b10"].equals(loaded.quantile(0.1))


def test_an_interrupted_save_leaves_the_earlier_file(fit, path, monkeypatch):
    before = path.read_bytes()

    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_missing_folder_is_a_clear_error(fit, tmp_path):
    with pytest.raises(lz.UsageError, match="Could not write"):
        fit.save(tmp_path / "nowhere" / "fit.nc")


@pytest.mark.parametrize("keep", [0, 0.3, 0.99])
def test_a_cut_file_is_refused(path, keep):
    content = path.read_bytes()
    path.write_bytes(content[: int(keep * len(content))])
    with pytest.raises(lz.DataError, match="damaged"):
        lz.load(path)


@pytest.mark.parametrize("name", ["posterior/shape", "lifezoo_lifetime_0/lower", "lifezoo_lifetime_0/parameter_1"])
def test_one_changed_number_is_noticed(path, name):
    with h5py.File(path, "r+") as file:
        file[name][(0,) * file[name].ndim] *= 0.999
    with pytest.raises(lz.DataError, match="damaged"):
        lz.load(path)


def test_a_newer_format_and_a_foreign_file_are_told_apart(fit, path):
    with h5py.File(path, "r+") as file:
        file.attrs["lifezoo_format"] = 99
    with pytest.raises(lz.DataError, match="Upgrade lifezoo"):
        lz.load(path)
    fit.idata.to_netcdf(path.with_name("plain.nc"), engine="h5netcdf")
    with pytest.raises(lz.DataError, match="not a saved lifezoo fit"):
        lz.load(path.with_name("plain.nc"))


class Rayleigh(lz.Family):
    scale: float

    def log_hazard(self, log_t):
        return np.log(2) + log_t - 2 * pt.log(self.scale)

    def log_survival(self, log_t):
        return -pt.exp(2 * (log_t - pt.log(self.scale)))


def test_a_users_family_is_never_taken_from_the_file(tmp_path):
    with pm.Model() as model:
        life = lz.LimitedFailure(0.5, lz.Mixture(0.2, a=Rayleigh(np.array([1.0, 2.0])), b=lz.Exponential(3)))
        lz.observe("life", life, lz.LifeData.right_censored([1, 2.0]))
    quiet_fit(model).save(tmp_path / "own.nc")
    without = lz.load(tmp_path / "own.nc")
    assert "Rayleigh" in str(without.summary())
    with pytest.raises(lz.UsageError, match=r"families=\[Rayleigh\]"):
        without.survival(1)
    exact = 0.5 + 0.5 * (0.2 * np.exp(-np.array([1, 0.25])) + 0.8 * np.exp(-1 / 3))
    assert lz.load(tmp_path / "own.nc", families=[Rayleigh]).survival(1)[0, 0].values == pytest.approx(exact)


def test_format_1_opens():
    """This file was written once by the first release. Never write it again."""
    fit = lz.load(SAVED / "format_1.nc")
    assert (fit.data.units, fit.data.failures, fit.data.labels, fit.seed) == (12, 7, ("surge", "wear"), 1)
    assert fit.data["lot"].tolist() == ["x", "x", "y", "y", "y", "x", "y"]
    assert fit.priors["scale"] == "LogNormal(mu=2, sigma=1)"
    assert any("running units" in text for text in fit.warnings)
    draws = fit.idata.posterior
    assert fit.survival(4.0).values == pytest.approx(
        np.exp(-((4 / draws["scale"]) ** draws["shape"]).sum("cause")).values
    )
    assert lz.estimate(fit).estimate.tolist() == pytest.approx([1.105308, 1.288751, 17.704766, 9.176355], rel=1e-6)
    assert "does not exist" in lz.estimate(fit, lz.losses.Linex(-0.1)).warning["scale[wear]"]


def test_format_2_opens():
    """This file was written once. Never write it again."""
    fit = lz.load(SAVED / "format_2.nc")
    assert (fit.data.units, fit.data.truncated_at[0], fit.data.reading.roles["time"]) == (8, 90, "hours")
    draws = fit.idata.posterior
    log_scale = draws["scale_coef"].values @ [1, np.log(3)] + draws["scale_lot"].sel(scale_lot_level="x").values
    assert fit.at(volts=3, lot="x").survival(5.0).values == pytest.approx(
        np.exp(-((5 / np.exp(log_scale)) ** draws["shape"].values))
    )
    assert "does not exist" in lz.estimate(fit.at(volts=3).quantile(0.1), lz.losses.Entropy(1)).warning.iloc[0]


def test_format_3_opens():
    """This file was written once, from a few of a flexible fit's draws. Never write it again."""
    fit = lz.load(SAVED / "format_3.nc")
    assert (fit.data.units, fit.data.total("removed"), fit.data.orders) == (7, 1, {"size": ["small", "large"]})
    assert str(fit.data["made"][-1]).startswith("9999-12-31") and len(fit.form.knots) == 13
    assert [each.kind for each in fit.findings] == ["convergence"] and fit.computation.route == "fast" and fit.failure
    assert float(fit.at(size="large").survival(5.0).mean()) == pytest.approx(0.5209894247785904)


@pytest.mark.parametrize("version", [1, 2])
def test_a_zeroed_sector_is_a_data_error_or_changes_nothing(version, tmp_path, capfd):
    """In format 1, one of these sectors sends HDF5 into an endless loop."""
    whole, path = (SAVED / f"format_{version}.nc").read_bytes(), tmp_path / "damaged.nc"
    expected, refused = lz.estimate(lz.load(SAVED / f"format_{version}.nc")), 0
    for start in range(0, 5120 if version == 1 else 2048, 512):
        path.write_bytes(whole[:start] + bytes(512) + whole[start + 512 :])
        try:
            assert lz.estimate(lz.load(path)).equals(expected)
        except lz.DataError:
            refused += 1
    assert refused >= 3
    assert capfd.readouterr().err == ""


class Steps(lz.Family):
    """A constant hazard between each two knots."""

    rates: list
    knots: list
    vectors, settings = ("rates",), ("knots",)

    def log_hazard(self, log_t):
        passed = [log_t > np.log(knot) for knot in self.knots]
        return pm.math.log(
            self.rates[0] + sum(p * (b - a) for p, (a, b) in zip(passed, pairwise(self.rates), strict=True))
        )

    def log_survival(self, log_t):
        spans = pairwise([0, *self.knots, np.inf])
        return -sum(
            r * (pm.math.clip(pm.math.exp(log_t), a, b) - a) for r, (a, b) in zip(self.rates, spans, strict=True)
        )


def test_a_family_with_a_vector_and_settings_is_fitted_and_saved(tmp_path):
    times = np.random.default_rng(1).weibull(2, 200) * 10
    for knots in [5, 10], [4, 12]:
        with pm.Model() as model:
            lz.observe("life", Steps(pm.Gamma("rates", 2, 3, shape=3), knots), lz.LifeData.right_censored(times))
        fit, edges = quiet_fit(model), np.array([0, *knots, np.inf])
        exposure = (times[:, None].clip(edges[:-1], edges[1:]) - edges[:-1]).sum(axis=0)
        conjugate = (2 + np.histogram(times, edges)[0]) / (3 + exposure)
        assert fit.hazard([1, 7, 20]).mean(["chain", "draw"]).values == pytest.approx(conjugate, rel=0.015)
    fit.save(tmp_path / "fit.nc")
    loaded = lz.load(tmp_path / "fit.nc", families=[Steps])
    assert loaded.quantile(0.9).equals(fit.quantile(0.9)) and loaded.form.knots == (4, 12)
    assert (loaded.findings, loaded.computation) == (fit.findings, fit.computation)
    assert fit.under(Steps(fit.idata.posterior["rates"], knots)).survival(7).equals(fit.survival(7))
    assert lz.load(tmp_path / "fit.nc").summary().parameters.equals(fit.summary().parameters)


def test_the_names_that_released_files_hold_are_still_known():
    names = "Exponential Weibull InverseWeibull LogNormal LogLogistic Gamma Bathtub GeneralizedGamma Gompertz "
    names += "BirnbaumSaunders Threshold CompetingRisks Mixture LimitedFailure SeparateGroups ProportionalRisks "
    assert {*names.split(), "MixtureAsPublished"} <= set(BUILT_IN)


def test_a_file_that_is_open_elsewhere_is_replaced_and_read_anew(fit, path):
    held = az.from_netcdf(path)
    other = quiet_fit(lz.models.exponential(fit.data))
    path.chmod(0o640)
    other.save(path)
    assert lz.load(path).survival(1).equals(other.survival(1)) and "posterior" in held
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_save_that_runs_out_of_room_is_an_error(path):
    script = f"""
import resource, signal, lifezoo as lz
fit = lz.load({str(path)!r})
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    fit.save({str(path)!r})
except lz.UsageError as error:
    print(error)
"""
    before = path.read_bytes()
    assert (
        "unchanged" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    )
    assert path.read_bytes() == before and len(list(path.parent.iterdir())) == 1


def test_every_kind_of_column_comes_back(tmp_path):
    columns = {
        "until": np.array(["9999-12-31", "0001-01-01", "NaT"], dtype="datetime64[D]"),
        "at": np.array(["9999-12-31T23:59:59.999999", "2020-06-01", "NaT"], dtype="datetime64[us]"),
        "lasted": np.array([1, 10**12, 3], dtype="timedelta64[s]"),
        "tags": pd.Series([["a"], [], None]),
        "size": pd.Categorical(["small", "large", "small"], ["small", "large"], ordered=True),
    }
    data = lz.LifeData.right_censored([3, 5, 8], [1, 1, 0], unit=["x", None, "z"], removed=[0, 0, 1], columns=columns)
    quiet_fit(lz.models.exponential(data)).save(tmp_path / "fit.nc")
    loaded = lz.load(tmp_path / "fit.nc").data
    assert all(np.array_equal(loaded[name], columns[name], equal_nan=True) for name in ("until", "at", "lasted"))
    assert loaded["tags"].tolist() == ["['a']", "[]", None] and loaded.orders == {"size": ["small", "large"]}
    assert loaded.unit.tolist() == ["x", None, "z"] and loaded.removed.tolist() == [False, False, True]


def test_escape_characters_in_a_label_reach_no_terminal():
    data = lz.LifeData.right_censored(np.arange(1, 21), cause=["\x1b[2Ja", "b"] * 10)
    model = lz.models.competing_risks(data, family="exponential")
    assert "\x1b" not in f"{data} {quiet_fit(model).summary()} {lz.mle(model)} {lz.lindley(model)}"


def test_format_2_opens_with_dates_beyond_2262():
    """This file was written once. Never write it again."""
    columns = lz.load(SAVED / "format_2_dates.nc").data.columns
    assert columns["u"].astype("datetime64[D]").astype(str).tolist() == ["9999-12-31", "2020-01-01", "NaT"]
    assert np.diff(columns["n"]).astype("timedelta64[ns]").astype(int).tolist() == [1500, 1500]
