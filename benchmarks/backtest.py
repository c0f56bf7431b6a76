"""Does a model's 95% interval hold what really happened next?

`python -m benchmarks.backtest [FOLDER]` takes every file in the folder that `lz.read` can, with exact failure times.
With no folder it takes data sets that lifelines ships, and writes its table to docs/inference.md.

Each data set is cut off at the age by which half of its failures had come. A model with default priors then predicts
the cumulative hazard from there to the age by which 90% had come. The whole data's Kaplan-Meier estimate is the
outcome, and its own standard error, by Greenwood's formula, is added to the prediction's spread.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import lifezoo as lz

from .pages import hardware, table, write_section

MODELS = ("weibull", "flexible")
_FEWEST_FAILURES = 20
_LOWEST_SCORE = -10.0
_SIMULATED = 40
_OF_LIFELINES = {
    "rossi": ("week", "arrest"),
    "gbsg2": ("time", "cens"),
    "lung": ("time", "status"),
    "larynx": ("time", "death"),
    "kidney_transplant": ("time", "death"),
    "waltons": ("T", "E"),
    "dd": ("duration", "observed"),
    "canadian_senators": ("diff_days", "observed"),
    "leukemia": ("t", "status"),
    "lymphoma": ("Time", "Censor"),
    "multicenter_aids_cohort_study": ("T", "D", "W"),
}
"""The columns of time, failure and any entry."""


class Trial(NamedTuple):
    early: lz.LifeData
    ages: np.ndarray
    outcome: float
    """The log of the cumulative hazard between the two ages."""
    error: float


def cut(data: lz.LifeData) -> Trial | None:
    """`None` for data that cannot be judged."""
    if data.has("inexact") or data.has("truncated") or data.failures < _FEWEST_FAILURES:
        return None
    ages, place = np.unique(data.time[data.failed], return_inverse=True)
    failures = np.bincount(place, data.count[data.failed])
    at_risk = np.array([data.count @ ((data.entry < age) & (data.time >= age)) for age in ages])
    start, end = np.quantile(ages, [0.5, 0.9], weights=failures, method="inverted_cdf")
    failures, at_risk = (each[(ages > start) & (ages <= end)] for each in (failures, at_risk))
    if not len(failures) or np.any(failures >= at_risk):
        return None
    hazard, variance = -np.log1p(-failures / at_risk).sum(), (failures / at_risk / (at_risk - failures)).sum()
    seen = data.take(data.entry < start)
    early = lz.LifeData.right_censored(
        seen.time.clip(max=start), seen.failed & (seen.time <= start), count=seen.count, entry=seen.entry
    )
    return Trial(early, np.array([start, end]), np.log(hazard), np.sqrt(variance) / hazard)


def judge(model: str, trial: Trial) -> dict[str, float]:
    fit = lz.fit(lz.models.ZOO[model](trial.early), seed=1, log_likelihood=False, progressbar=False)
    before, after = np.log(fit.survival(trial.ages).values.reshape(-1, 2).clip(1e-300)).T
    predicted = stats.norm(np.log((before - after).clip(1e-9, 20)), trial.error)
    deviations = abs(special.ndtri(predicted.cdf(trial.outcome).mean()))
    return {
        "held": deviations < 1.96,
        "far off": deviations > 3.29,
        "score": max(special.logsumexp(predicted.logpdf(trial.outcome), b=1 / before.size), _LOWEST_SCORE),
        "width": np.exp(np.ptp(np.quantile(predicted.mean(), [0.025, 0.975]))),
        "doubted": any(each.kind == "misfit" for each in fit.findings),
    }


def in_folder(folder: Path) -> Iterator[lz.LifeData]:
    for path in sorted(path for path in folder.iterdir() if path.suffix in (".csv", ".txt", ".xlsx")):
        try:
            yield lz.read(path)
        except lz.DataError as error:
            print(f"{path.name} is left out: {str(error).splitlines()[0]}")


def of_lifelines() -> Iterator[lz.LifeData]:
    from lifelines import datasets

    for name, (time, failed, *entry) in _OF_LIFELINES.items():
        rows = getattr(datasets, f"load_{name}")().dropna(subset=[time, failed]).query(f"`{time}` > 0")
        yield lz.LifeData.right_censored(rows[time], rows[failed], entry=rows[entry[0]] if entry else 0)


def true_weibulls() -> Iterator[lz.LifeData]:
    """40 to 1,000 units, of which a fifth to nearly all fail before a random end."""
    rng = np.random.default_rng(1)
    for _ in range(_SIMULATED):
        units, shape = int(np.exp(rng.uniform(np.log(40), np.log(1000)))), np.exp(rng.uniform(-0.5, 1.4))
        lives, ends = rng.weibull(shape, units), (np.exp(rng.uniform(-1, 3)) * rng.random(units)) ** (1 / shape)
        yield lz.LifeData.right_censored(np.minimum(lives, ends), lives < ends)


def rows(name: str, datasets: Iterator[lz.LifeData]) -> Iterator[list[object]]:
    trials = list(filter(None, map(cut, datasets)))
    for model in MODELS if trials else ():
        found = pd.DataFrame([judge(model, trial) for trial in trials])
        counts = [f"{found['held'].sum()} of {len(found)}", found["far off"].sum()]
        yield [
            name,
            f"`{model}`",
            *counts,
            f"{found['score'].mean():.2f}",
            f"{found['width'].median():.1f}",
            found["doubted"].sum(),
        ]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.backtest")
    parser.add_argument("folder", nargs="?", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", lz.LifezooWarning)
    sources = (
        {folder.name: in_folder(folder)}
        if folder
        else {"shipped with lifelines": of_lifelines(), "true Weibulls": true_weibulls()}
    )
    columns = ["Data sets", "Model", "95% interval held", "Far off", "Mean log score", "Median width", "Doubted"]
    report = table(pd.DataFrame([row for each in sources.items() for row in rows(*each)], columns=columns))
    if folder:
        print(report)
    else:
        write_section("inference.md", "backtest", f"{report}\n\nHardware: {hardware()}.")


if __name__ == "__main__":
    main()
