"""The regressions, hierarchies and mixtures that `make bench` times."""

from typing import Any

import numpy as np
import pandas as pd

from .timing import smallest_ess, timed

COVARIATES = [f"x{k}" for k in range(5)]
_WARM_UP_ROWS = 20_000


def regression_table(rows: int, kind: str) -> pd.DataFrame:
    """Five covariates: "continuous", the same with "300 failures", or "32 conditions" of two levels each."""
    rng = np.random.default_rng(1)
    x = rng.choice([-1.0, 1.0], (rows, 5)) if kind == "32 conditions" else rng.normal(size=(rows, 5))
    lives = 1000 * np.exp(x @ [0.5, -0.3, 0.2, 0.1, 0.0]) * rng.weibull(1.8, rows)
    ends = rng.uniform(200, 3000, rows)
    if kind == "300 failures":
        ends *= np.quantile(lives / ends, 300 / rows)
    return pd.DataFrame(x, columns=COVARIATES).assign(time=np.minimum(lives, ends), failed=lives <= ends)


def regression(who: str, rows: str, kind: str) -> dict[str, float]:
    """From a table to the answer. Each library first fits a small one, to leave out imports and compiling."""

    def with_lifezoo(table: pd.DataFrame) -> Any:
        import lifezoo as lz

        data = lz.LifeData.right_censored(table["time"], table["failed"], columns=table[COVARIATES])
        model = lz.models.weibull(data, scale=f"~ {' + '.join(COVARIATES)}")
        return lz.mle(model) if who == "mle" else lz.fit(model, seed=1, progressbar=False)

    def with_lifelines(table: pd.DataFrame) -> Any:
        import lifelines

        return lifelines.WeibullAFTFitter().fit(table, "time", "failed")

    fit = with_lifelines if who == "lifelines" else with_lifezoo
    fit(regression_table(_WARM_UP_ROWS, kind))
    table = regression_table(int(rows), kind)
    seconds, result = min(
        (timed(lambda: fit(table)) for _ in range(3 if len(table) <= 10**5 else 1)), key=lambda t: t[0]
    )
    return {"seconds": seconds, "ess": smallest_ess(result.idata) if who == "fit" else np.nan}


def lots_table(lots: int, units: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    lot = np.repeat(np.arange(lots), units)
    lives, ends = (
        1000 * np.exp(rng.normal(0, 0.3, lots))[lot] * rng.weibull(1.8, len(lot)),
        rng.uniform(200, 3000, len(lot)),
    )
    return pd.DataFrame({"lot": lot, "time": np.minimum(lives, ends), "failed": lives <= ends})


def hierarchy(who: str, lots: str, units: str) -> dict[str, float]:
    """A further fit, by "lifezoo" or by hand, "centred" or "non-centred", under the same priors."""

    def with_lifezoo(table: pd.DataFrame) -> Any:
        import lifezoo as lz

        data = lz.LifeData.right_censored(table["time"], table["failed"], columns=table[["lot"]])
        return lz.fit(lz.models.weibull(data, scale="~ 1 + (1 | lot)"), seed=1, progressbar=False).idata

    def by_hand(table: pd.DataFrame) -> Any:
        import pymc as pm

        log_t, failed = np.log(table["time"].to_numpy()), table["failed"].to_numpy(float)
        with pm.Model():
            shape, mu, sd = pm.LogNormal("shape", 0.4, 1), pm.Normal("mu", log_t.mean(), 2.5), pm.HalfNormal("sd", 1)
            if who == "centred":
                log_scale = pm.Normal("log_scale", mu, sd, shape=int(lots))
            else:
                log_scale = mu + sd * pm.Normal("z", shape=int(lots))
            z = shape * (log_t - log_scale[table["lot"].to_numpy()])
            pm.Potential("life", (failed * (pm.math.log(shape) + z) - pm.math.exp(z)).sum())
            return pm.sample(nuts_sampler="nutpie", chains=4, draws=1000, random_seed=1, progressbar=False)

    fit = with_lifezoo if who == "lifezoo" else by_hand
    fit(lots_table(int(lots), int(units), 0))
    seconds, idata = timed(lambda: fit(lots_table(int(lots), int(units), 1)))
    return {"seconds": seconds, "ess": smallest_ess(idata), "seconds_per_draw": seconds / smallest_ess(idata)}


def three_risks(who: str, seed: str = "1") -> dict[str, float]:
    """80 units that fail from three Weibull risks, with no cause recorded. Compiling is counted."""
    import pymc as pm

    import lifezoo as lz

    lives = (np.array([3000, 1500, 1000]) * np.random.default_rng(int(seed)).weibull([0.6, 1.5, 5], (80, 3))).min(
        axis=1
    )
    model = lz.models.competing_risks(lz.LifeData.right_censored(lives), causes=["a", "b", "c"])
    if who == "hand":
        seconds, idata = timed(lambda: pm.sample(model=model, chains=4, random_seed=1, progressbar=False))
        return {"seconds": seconds, "ess": smallest_ess(idata)}
    seconds, fit = timed(lambda: lz.fit(model, seed=1, progressbar=False))
    unsettled = bool(fit.failure) or any("weights are uncertain" in text for text in fit.warnings)
    return {"seconds": seconds, "ess": smallest_ess(fit.idata), "unsettled": unsettled}
