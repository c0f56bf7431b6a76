import numpy as np
import pytest
from scipy import stats

import lifezoo as lz
from lifezoo.data.errors import UsageError


@pytest.mark.parametrize(("name", "units", "total"), [("appliances", 60, 131582), ("guinea_pigs", 72, 7187)])
def test_complete_samples_have_the_corrected_totals(name, units, total):
    data = lz.dataset(name)
    assert (data.units, data.failures, data.time.sum(), data.labels) == (units, units, total, ())


def test_appliances_give_merah_and_chadlis_log_likelihood():
    weight, scale = 0.29132, 1190.376
    z = lz.dataset("appliances").time / scale
    density = ((1 - weight) * z + weight * (z - 1) * np.log(z)) * np.exp(-z) / scale
    assert np.log(density).sum() == pytest.approx(-518.57515, abs=1e-5)


def test_guinea_pigs_give_the_known_inverse_weibull_log_likelihood():
    times = lz.dataset("guinea_pigs").time
    loglik = stats.invweibull(1.414768, scale=54.18878).logpdf(times).sum()
    assert loglik == pytest.approx(-395.64910, abs=1e-5)


@pytest.mark.parametrize(
    ("label", "units", "running"), [("A", 19, [2.883, 2.910, 3.015, 3.793]), ("B", 22, [2.883, 2.883, 3.793])]
)
def test_switches_are_labelled_and_censored_as_printed(label, units, running):
    data = lz.dataset("switches")
    own = data.cause == label
    assert (data.units, data.labels, own.sum()) == (41, ("A", "B"), units)
    assert data.time[own & ~data.failed].tolist() == running


@pytest.mark.parametrize("name", ["pigs", "appliances.csv", None])
def test_an_unknown_name_lists_the_known_ones(name):
    with pytest.raises(UsageError, match="appliances, guinea_pigs, switches"):
        lz.dataset(name)
