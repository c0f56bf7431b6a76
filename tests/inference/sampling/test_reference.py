"""`lz.fit` against posteriors computed by quadrature."""

import numpy as np
import pytest
from fitting_helpers import CASES, quiet_fit, reference_model, said, warns_of

import lifezoo as lz


@pytest.mark.parametrize("name", [name for name in CASES if "two_modes" not in name])
def test_agrees_with_quadrature(name):
    fit = quiet_fit(reference_model(name))
    means, intervals = lz.estimate(fit), lz.hpd(fit)
    for label, exact in CASES[name]["expected"].items():
        sd = exact["sd"]
        assert means.estimate[label] == pytest.approx(exact["mean"], abs=0.15 * sd)
        assert list(intervals.loc[label]) == pytest.approx(exact["hpd95"], abs=0.35 * sd)
        for row in exact.get("losses", []):
            loss = getattr(lz.losses, row["loss"])(*([] if row["parameter"] is None else [row["parameter"]]))
            found = lz.estimate(fit, loss).loc[label]
            assert found.estimate == pytest.approx(row["estimate"], abs=0.15 * sd)
            assert found.risk == pytest.approx(row["risk"], rel=0.25)
    assert len(fit.modes) == 1


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("name", ["ageing_two_modes_n10", "ageing_two_modes_n30"])
def test_two_modes_get_their_true_masses(name, seed):
    fit = quiet_fit(reference_model(name), seed)
    table = fit.summary().parameters
    for label, exact in CASES[name]["expected"].items():
        assert table["mean"][label] == pytest.approx(exact["mean"], abs=0.1 * exact["sd"])
        assert table["sd"][label] == pytest.approx(exact["sd"], rel=0.1)
    assert table.ess_bulk.min() >= 1000
    assert table.r_hat.max() <= 1.01
    assert said(fit, "2 modes", "accident explains nearly all failures", "ageing explains nearly all failures")


def test_the_modes_are_described_and_the_gap_is_reported():
    fit = quiet_fit(reference_model("ageing_two_modes_n10"))
    assert fit.modes["mass"].tolist() == pytest.approx([0.78, 0.22], abs=0.015)
    assert fit.modes["meaning"][1].startswith("accident explains")
    assert np.mean(fit.idata.posterior["accident_scale"].values < 8) == pytest.approx(0.22, abs=0.025)
    assert warns_of(fit, "gap", "accident_scale")
    with pytest.warns(lz.LifezooWarning, match="spans a gap"):
        lz.hpd(fit, var_names="accident_scale")


def test_gibbs_weighs_the_modes_too():
    name = "ageing_two_modes_n10"
    means = lz.estimate(quiet_fit(reference_model(name), method="gibbs")).estimate
    for label, exact in CASES[name]["expected"].items():
        assert means[label] == pytest.approx(exact["mean"], abs=0.1 * exact["sd"])


def test_a_priors_tail_is_known_where_the_draws_look_harmless():
    fit = quiet_fit(reference_model("ageing_two_modes_n10"))
    # The priors' rates are 0.0202 and 0.0305, and the likelihood is flat far out.
    warning = lz.estimate(fit, lz.losses.Linex(-0.025)).warning
    assert "does not exist" in warning["accident_scale"]
    assert "does not exist" not in warning["scale"]
    assert warning["shape"] == ""
