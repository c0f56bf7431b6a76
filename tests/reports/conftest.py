"""Fits that the tests of plots, residuals and the report share."""

import numpy as np
import pytest
from fitting_helpers import quiet_fit
from matplotlib.figure import Figure

import lifezoo as lz


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="session")
def accelerated():
    """Three temperatures by two voltages, stopped at 3,000 hours."""
    celsius, volts = np.repeat([120.0, 80, 100], 30), np.tile([10.0, 20], 45)
    scale = np.exp(-6 + 0.5 * 11604.518 / (celsius + 273.15) - np.log(volts))
    life = scale * np.random.default_rng(1).weibull(2, 90)
    data = lz.read({"hours": np.minimum(life, 3000), "failed": 1 * (life < 3000), "celsius": celsius, "volts": volts})
    return quiet_fit(lz.models.weibull(data, scale="~ arrhenius(celsius) + log(volts)"), draws=400)


@pytest.fixture(scope="session")
def many_lots():
    rng = np.random.default_rng(2)
    lot = np.repeat(np.arange(50), 6)
    life = 100 * np.exp(rng.normal(0, 0.6, 50))[lot] * rng.weibull(2, 300)
    data = lz.LifeData.right_censored(life, columns={"lot": [f"L{each}" for each in lot]})
    return quiet_fit(lz.models.weibull(data, scale="~ (1 | lot)"), draws=400)
