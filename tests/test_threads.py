"""Calls in several threads leave the process as they found it."""

import subprocess
import sys

import pytest

SCRIPT = """
import logging, sys, warnings
from concurrent.futures import ThreadPoolExecutor

import pytensor

import lifezoo as lz

def work(seed):
    data = lz.read({"time": [3, 5, 8, 13, 21, 34, 55 + seed], "status": list("FFFFFSS")})
    model = (lz.models.weibull, lz.models.lognormal)[seed % 2](data)
    fit = lz.fit(model, seed=seed, progressbar=False)
    return str(fit.summary()), lz.mle(model).loglik, float(fit.quantile(0.1).mean())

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
