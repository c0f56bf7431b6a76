"""Oracles and simulators for units with histories. They share no code with the product."""

import numpy as np
import pandas as pd
import pymc as pm
from fitting_helpers import quiet_fit

import lifezoo as lz
from lifezoo.inference.engine.density import Density


def with_known(life, data, draws=20):
    """A fit whose parameters are known, which takes no sampling."""
    with pm.Model() as model:
        lz.observe("life", life, data)
    return quiet_fit(model, draws=draws)


def loglik(model):
    density = Density.of(model)
    assert density.template.is_fast
    return density.log("likelihood", density.start[None, None]).item()


def some_point(model):
    """At some point: the log-likelihood, and the values of the variables."""
    density = Density.of(model)
    x = density.start + np.random.default_rng(1).normal(0, 0.1, (1, 1, density.dim))
    names = [each.name for each in [*model.free_RVs, *model.deterministics]]
    values = {n: v[0, 0] for n, v in zip(names, density.evaluate([("value", n) for n in names], x), strict=True)}
    return density.log("likelihood", x).item(), values


def known_line(intercept, slope, exposure="cumulative"):
    return lz.Formula("~ x", {"Intercept": intercept, "x": slope}, exposure)


def one(draws):
    """The value at the first draw, for fits whose draws are all alike."""
    return draws.isel(chain=0, draw=0).values


def exposure_at(t, starts, scales):
    """Nelson's sum over the steps, for ages of any shape."""
    lengths = np.clip(np.asarray(t, dtype=float)[..., None] - starts, 0, np.diff(starts, append=np.inf))
    return (lengths / scales).sum(axis=-1)


def step_rows(times, failed, starts, stress, **of_units):
    """A row for each step that each unit reached."""
    rows = [
        {"unit": unit, "start": start, "stop": min(stop, t), "x": x}
        | {"status": "failed" if failed[unit] and t <= stop else "running"}
        | {name: values[unit] for name, values in of_units.items()}
        for unit, t in enumerate(times)
        for start, stop, x in zip(starts, [*starts[1:], np.inf], stress, strict=True)
        if start < t
    ]
    return pd.DataFrame(rows)


def repair_ages(shape, scale, restoration, end, rng, systems, start=0.0, last=0.0):
    """Over (system, repair), padded with infinity: Kijima's first model for a Weibull, from the age `start` on."""
    now, last, found = np.full(systems, start, dtype=float), np.full(systems, last, dtype=float), []
    while (now <= end).any():
        virtual = now - restoration * last
        now = last = now + scale * ((virtual / scale) ** shape + rng.exponential(size=systems)) ** (1 / shape) - virtual
        found.append(np.where(now <= end, now, np.inf))
    return np.transpose(found)


def repair_log(ages, ends, **of_systems):
    rows = [
        {"system": system, "age": age, "event": "repair" if age < end else "end"}
        | {name: values[system] for name, values in of_systems.items()}
        for system, (own, end) in enumerate(zip(ages, np.broadcast_to(ends, len(ages)), strict=True))
        for age in [*own[own < end], end]
    ]
    return pd.DataFrame(rows)


def simulated_log(shape, scale, restoration, ends, seed=1, **of_systems):
    ages = repair_ages(shape, scale, restoration, np.asarray(ends), np.random.default_rng(seed), len(ends))
    return repair_log(ages, ends, **of_systems)


def kijima_log_likelihoods(log, law_of, restoration):
    """For each system of a log, whose first failure has the SciPy law `law_of(its first line)`."""
    found = []
    for _, lines in log.groupby("system"):
        law, ages = law_of(lines.iloc[0]), lines["age"].to_numpy()
        last = np.r_[0, ages[:-1]]
        begun, ended = last - restoration * last, ages - restoration * last
        found.append(law.logpdf(ended[:-1]).sum() + law.logsf(ended[-1]) - law.logsf(begun).sum())
    return np.array(found)
