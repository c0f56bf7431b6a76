"""The pieces of work that `make bench` times. Each runs in a process of its own and prints its result as JSON."""

import json
import resource
import sys
import warnings
from functools import partial
from typing import Any

import numpy as np

from . import regression_workloads
from .timing import smallest_ess, timed

TRUTH = {"accident_scale": 2, "scale": 1, "shape": 2}
GAMMA_PRIORS = {"one mode": ((2, 1), (8, 8)), "two modes": ((3.040268, 0.02020112), (3.060605, 0.03045378))}
FURTHER_FITS = 20


def ageing_sample(seed: int, n: int = 30) -> tuple[np.ndarray, np.ndarray]:
    """Times and failure flags, with the last tenth of the units still running."""
    rng = np.random.default_rng(seed)
    lives = np.sort(np.minimum(rng.exponential(2, n), rng.weibull(2, n)))
    failed = np.arange(n) < 0.9 * n
    return np.minimum(lives, lives[failed][-1]), failed


def weibull_sample(n: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(1)
    lives, ends = 1000 * rng.weibull(1.8, n), rng.uniform(200, 3000, n)
    return np.minimum(lives, ends), lives <= ends


def hand_written_model(t: np.ndarray, failed: np.ndarray, priors: str = "one mode", swappable: bool = False) -> Any:
    """The data are constants unless they must be swappable, since that compiles faster."""
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as model:
        data = {"log_t": np.log(t), "total": t.sum(), "failed": 1.0 * failed}
        log_t, total, flags = (pm.Data(name, value) if swappable else value for name, value in data.items())
        accident_scale = pm.Gamma("accident_scale", *GAMMA_PRIORS[priors][0])
        scale = pm.Gamma("scale", *GAMMA_PRIORS[priors][1])
        shape = pm.Uniform("shape", 1, 5)
        z = shape * (log_t - pt.log(scale))
        log_hazard = pt.logaddexp(-pt.log(accident_scale), pt.log(shape) + z - log_t)
        pm.Potential("life", (flags * log_hazard - pt.exp(z)).sum() - total / accident_scale)
    return model


def zoo_model(priors: str = "one mode") -> Any:
    import pymc as pm

    import lifezoo as lz

    accident_scale, scale = (pm.Gamma.dist(*each) for each in GAMMA_PRIORS[priors])
    return partial(
        lz.models.ageing_and_accidents, accident_scale=accident_scale, scale=scale, shape=pm.Uniform.dist(1, 5)
    )


def by_hand(seed: int) -> Any:
    import pymc as pm

    model = hand_written_model(*ageing_sample(seed))
    return pm.sample(model=model, nuts_sampler="nutpie", chains=4, draws=1000, random_seed=seed, progressbar=False)


def by_lifezoo(seed: int) -> Any:
    import lifezoo as lz

    return lz.fit(zoo_model()(lz.LifeData.right_censored(*ageing_sample(seed))), seed=seed, progressbar=False).idata


def first_fit(who: str) -> dict[str, float]:
    return {"ess": smallest_ess({"hand": by_hand, "lifezoo": by_lifezoo}[who](0))}


def further_fits(who: str) -> dict[str, float]:
    """From new data to draws, building the model included."""
    fit = {"hand": by_hand, "lifezoo": by_lifezoo}[who]
    fit(0)
    seconds, results = zip(*(timed(partial(fit, seed)) for seed in range(1, FURTHER_FITS + 1)), strict=True)
    return {"seconds": np.median(seconds), "mean": np.mean(seconds), "ess": np.median(list(map(smallest_ess, results)))}


def large_weibull(who: str, rows: str) -> dict[str, float]:
    """Each library first fits 1,000 rows, so that neither imports nor compiling are counted."""

    def with_lifezoo(t: np.ndarray, failed: np.ndarray) -> Any:
        import lifezoo as lz

        return lz.fit(lz.models.weibull(lz.LifeData.right_censored(t, failed)), seed=1, progressbar=False)

    def with_lifelines(t: np.ndarray, failed: np.ndarray) -> Any:
        import lifelines

        return lifelines.WeibullFitter().fit(t, failed)

    def with_surpyval(t: np.ndarray, failed: np.ndarray) -> Any:
        import surpyval

        return surpyval.Weibull.fit_bayes(t, c=1 - failed)

    fit = {"lifezoo": with_lifezoo, "lifelines": with_lifelines, "surpyval": with_surpyval}[who]
    first = timed(partial(fit, *weibull_sample(1000)))[0]
    seconds, result = timed(partial(fit, *weibull_sample(int(rows))))
    return {"seconds": seconds, "first": first, "ess": smallest_ess(result.idata) if who == "lifezoo" else np.nan}


def late_entry(who: str) -> dict[str, float]:
    """As `large_weibull`, for a million units that were each first seen at an age of their own."""

    def fit(rows: int) -> tuple[float, Any]:
        rng = np.random.default_rng(1)
        entry = rng.uniform(0, 800, rows)
        lives = 1000 * ((entry / 1000) ** 1.8 + rng.exponential(size=rows)) ** (1 / 1.8)
        t, failed = np.minimum(lives, entry + 1000), lives <= entry + 1000
        if who == "lifelines":
            import lifelines

            return timed(lambda: lifelines.WeibullFitter().fit(t, failed, entry=entry))
        import lifezoo as lz

        data = partial(lz.LifeData.right_censored, t, failed, entry=entry)
        return timed(lambda: lz.fit(lz.models.weibull(data()), seed=1, progressbar=False))

    fit(2000)
    seconds, result = fit(10**6)
    return {"seconds": seconds, "ess": smallest_ess(result.idata) if who == "lifezoo" else np.nan}


def nutpie_loop(priors: str) -> dict[str, float]:
    import nutpie

    compiled = nutpie.compile_pymc_model(hand_written_model(*ageing_sample(0), priors, swappable=True))

    def one(seed: int) -> Any:
        t, failed = ageing_sample(seed)
        swapped = compiled.with_data(log_t=np.log(t), total=t.sum(), failed=1.0 * failed)
        return nutpie.sample(swapped, chains=1, draws=1000, seed=seed, progress_bar=False)

    one(0)
    seconds, results = timed(lambda: [one(seed) for seed in range(100)])
    return {"seconds": seconds / 100, "ess": np.median(list(map(smallest_ess, results)))}


def study(priors: str, estimators: str, workers: str) -> dict[str, float]:
    """Seconds for each replication, with simulation and the start of the workers included."""
    import lifezoo as lz

    losses = [lz.losses.GQ(-2), lz.losses.Entropy(-1), lz.losses.Linex(-0.5)]
    chosen, count = ["mle"] if estimators == "mle" else losses, 10_000 if workers == "1" else 30_000
    options = {"n": 30, "censoring": lz.TypeII(0.1), "estimators": chosen, "replications": count, "seed": 1}
    seconds, _ = timed(lambda: lz.study(zoo_model(priors), TRUTH, workers=int(workers), progressbar=False, **options))
    return {"seconds": seconds / count}


def study_error(priors: str) -> dict[str, float]:
    """How far a study's posterior means lie from quadrature's, in posterior standard deviations."""
    import lifezoo as lz

    from .quadrature import ageing_posterior

    errors = []
    for n in (10, 30):
        options = {"n": n, "censoring": lz.TypeII(0.1), "estimators": [lz.losses.SquaredError()], "replications": 250}
        result = lz.study(zoo_model(priors), TRUTH, seed=1, progressbar=False, **options)
        means = result.estimates["estimate"].squeeze().to_pandas()
        for replication, data in enumerate(result.datasets(n, lz.TypeII(0.1))):
            exact = ageing_posterior(data, *GAMMA_PRIORS[priors])
            errors += [abs(means[name][replication] - mean) / sd for name, (mean, sd) in exact.items()]
    return {"typical": np.sqrt(np.mean(np.square(errors))), "largest": np.max(errors)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    outcome = (vars(regression_workloads) | globals())[sys.argv[1]](*sys.argv[2:])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({name: float(value) for name, value in outcome.items()} | {"gigabytes": peak / 1e9}))
