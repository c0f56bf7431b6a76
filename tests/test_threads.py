"""Calls in several threads leave the process as they found it."""

import subprocess
import sys
import traceback
import warnings

import pytest

import lifezoo as lz
from lifezoo.data import threads

SCRIPT = """
import logging, sys, warnings
from concurrent.futures import ThreadPoolExecutor

import pytensor

import lifezoo as lz

def work(seed):
    data = lz.read({"time": [3, 5, 8, 13, 21, 34, 55 + seed], "status": list("FFFFFSS")})
    model = (lz.models.weibull, lz.models.lognormal)[seed % 2](data)
    fit = lz.fit(model, seed=seed, progressbar=False)
    return str(fit.summary()), lz.mle(model).loglik, fit.quantile(0.1).values.mean()

def state():
    flags = pytensor.config.floatX, pytensor.config.traceback__limit, pytensor.config.cxx
    return list(warnings.filters), warnings.showwarning, flags, logging.getLogger("pymc").level

alone = [work(seed) for seed in range(12)]
before = state()
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(4) as pool:
    together = list(pool.map(work, range(12)))
assert state() == before
assert together == alone
"""


@pytest.mark.slow
def test_fits_in_threads_change_no_setting_and_no_result():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, timeout=600)


def test_no_public_call_changes_the_warning_filters_without_the_lock(monkeypatch):
    """Whether threads collide is luck, so this looks for every chance of it."""
    unlocked, enter = [], warnings.catch_warnings.__enter__

    def watched(self):
        if not getattr(threads._this_thread, "has_lock", False):
            unlocked.append(traceback.format_stack(limit=12))
        return enter(self)

    data = lz.read({"time": [3, 5, 8, 13, 21, 34, 55], "status": list("FFFFFSS")})
    lz.fit(lz.models.weibull(data), seed=1)  # Imports change the filters too, and Python has its own lock for those.
    with monkeypatch.context() as patch:
        patch.setattr(warnings.catch_warnings, "__enter__", watched)
        fit, best = lz.fit(model := lz.models.weibull(data), seed=1), lz.mle(model)
        b10 = fit.quantile(0.1)
        shown = [repr(fit), repr(fit.summary()), repr(best)]
        results = [lz.hpd(b10), lz.estimate(b10), best.confint(), fit.forecast(3), fit.replacement_age(1, 5)]
    assert all(shown) and len(results) == 5
    assert not unlocked, "".join(unlocked[0])
