"""The worst ordinary case: every model on many data sets, then the awkward workloads and whole commands.

`python -m benchmarks.census [FOLDER ...] [--model NAME]` adds every CSV of the folders, whole and cut at half its
failures. Times are CPU times, in "small fits": further Weibull fits of 30 units, in the same process. Only a run of the
whole zoo without a folder writes docs/performance.md.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import lifezoo as lz
from lifezoo.inference.engine import fast_route

from .backtest import cut
from .pages import hardware, table, write_section
from .workloads import weibull_sample

MEDIAN_TARGET, WORST_TARGET = 10, 50
_NEED_CAUSES = ("competing_risks", "grouped_weibull_risks")
_COMMAND = [sys.executable, "-c", "from lifezoo.cli import main; main()"]

type Build = Callable[[], pm.Model]


def cpu_seconds(build: Build) -> float:
    """Of building a model and fitting it."""
    began = time.process_time()
    lz.fit(build(), seed=1, progressbar=False)
    return time.process_time() - began


def small_model() -> pm.Model:
    return lz.models.weibull(lz.LifeData.right_censored(*weibull_sample(30)))


def small_fit(repeats: int = 7) -> float:
    """Its CPU seconds now, since a shared machine's speed drifts."""
    return float(np.median([cpu_seconds(small_model) for _ in range(repeats)]))


# Ordinary data sets.


def _watched(lives: np.ndarray, ends: Any = np.inf, **more: Any) -> lz.LifeData:
    return lz.LifeData.right_censored(np.minimum(lives, ends), lives <= ends, **more)


def _halved(data: lz.LifeData) -> lz.LifeData:
    trial = cut(data)
    assert trial is not None
    return trial.early


def simulated() -> dict[str, lz.LifeData]:
    rng = np.random.default_rng(1)
    weak = np.where(rng.random(300) < 0.2, 50 * rng.weibull(1.2, 300), 900 * rng.weibull(3, 300))
    cured = np.where(rng.random(400) < 0.4, 20 * rng.weibull(1.1, 400), 1e9)
    entry = rng.uniform(0, 3, 150)
    risks = np.array([900, 400]) * rng.weibull([0.7, 4], (90, 2))
    first, end = risks.min(axis=1), 450
    return {
        "40 Weibull, cut": _halved(_watched(100 * rng.weibull(2, 40))),
        "50 bathtub": _watched(np.minimum(60 * rng.weibull(0.7, 50), 85 * rng.weibull(20, 50))),
        "100 fatigue, cut": _halved(_watched(rng.lognormal(4.9, 0.17, 100).round())),
        "150 late, cut": _halved(_watched(entry + rng.exponential(4, 150), entry + 6, entry=entry)),
        "230 in whole days, cut": _halved(_watched(np.ceil(rng.gamma(1.5, 270, 230)), rng.integers(90, 1100, 230))),
        "300 with a weak fifth": _watched(weak, rng.uniform(200, 1500, 300)),
        "400 mostly immune, cut": _halved(_watched(cured, rng.uniform(10, 80, 400))),
        "900 in whole weeks, cut": _halved(_watched(np.ceil(rng.lognormal(2.3, 1.1, 900)), 100)),
        "1,400 with few failures, cut": _halved(_watched(9e3 * rng.weibull(1.4, 1400), rng.uniform(100, 2500, 1400))),
        "90 with two causes": _watched(
            first, end, cause=np.where(first > end, None, np.array(["a", "b"])[risks.argmin(1)])
        ),
        "40 repaired systems": repairs(40, 3),
    }


def in_folder(folder: Path) -> Iterator[tuple[str, lz.LifeData]]:
    for path in sorted(folder.glob("*.csv")):
        name = f"{folder.name}/{path.name}"
        for read in (lz.read, lz.read_repairs):
            try:
                data = read(path)
            except lz.DataError:
                continue
            yield name, data
            if data.unit is None and (trial := cut(data)):
                yield f"{name}, cut", trial.early
            break
        else:
            print(f"{name} is left out: it cannot be read without options.")


def suited(model: str, data: lz.LifeData) -> lz.LifeData | None:
    """The data as this model takes them, if it does."""
    if data.repaired != (model == "repairable"):
        return None
    if model in _NEED_CAUSES:
        return data if len(data.labels) > 1 else None
    return data.replace(cause=None) if data.labels else data


def costs(model: str, datasets: dict[str, lz.LifeData]) -> dict[str, float]:
    """In small fits, by data set. A fit that ends in an error counts, but data that the model refuses do not."""
    found = {}
    for name, whole in datasets.items():
        if (data := suited(model, whole)) is None:
            continue
        known = compiled_so_far()
        try:
            seconds, outcome = _attempt(model, data)
        except lz.LifezooError:
            continue
        if compiled_so_far() - known:
            seconds, outcome = _attempt(model, data)
        # A shared machine's speed drifts, so the unit is measured beside each fit.
        found[name] = seconds / small_fit(1 if seconds < 2 else 5)
        print(f"{model}, {name}: {found[name]:.1f}{outcome}", flush=True)
    return found


def compiled_so_far() -> set[object]:
    """What the process has compiled of each structure. The check of one model may have read another's already."""
    return {(structure, part) for structure, each in fast_route._templates.items() for part in each.compiled}


def _attempt(model: str, data: lz.LifeData) -> tuple[float, str]:
    began, outcome = time.process_time(), ""
    try:
        cpu_seconds(partial(lz.models.ZOO[model], data))
    except lz.FitError as error:
        outcome = f" ({str(error).splitlines()[0]})"
    return time.process_time() - began, outcome


def _verdict(value: float, target: float) -> str:
    return f"{target:g}, {'met' if value <= target else '**missed**'}"


def zoo_table(models: list[str], datasets: dict[str, lz.LifeData]) -> str:
    rows = []
    for model in models:
        if found := costs(model, datasets):
            median, worst = float(np.median(list(found.values()))), max(found, key=found.__getitem__)
            verdicts = _verdict(median, MEDIAN_TARGET), _verdict(found[worst], WORST_TARGET)
            rows.append([f"`{model}`", len(found), median, verdicts[0], found[worst], verdicts[1], worst])
    columns = ["Model", "Data sets", "Median", "Target", "Worst", "Target", "Worst on"]
    return table(pd.DataFrame(rows, columns=columns), digits=3)


# Awkward workloads. Each function builds its model.


def late_entrants() -> pm.Model:
    """412 units first seen at ages far beyond the time for which they are watched; 88 fail."""
    rng = np.random.default_rng(1)
    entry = rng.uniform(700, 1100, 412)
    lives = 1000 * ((entry / 1000) ** 3 + rng.exponential(size=412)) ** (1 / 3)
    span = np.sort(lives - entry)[87:89].mean()
    return lz.models.weibull(_watched(lives, entry + span, entry=entry))


def late_truncated_intervals(rows: int = 500) -> pm.Model:
    rng = np.random.default_rng(1)
    x, entry = rng.normal(size=20 * rows), rng.uniform(5, 60, 20 * rows)
    lives, limit = rng.lognormal(4.5 + 0.4 * x, 0.8), entry + rng.uniform(100, 400, 20 * rows)
    seen = np.flatnonzero((lives > entry) & (lives < limit))[:rows]
    x, entry, lives, limit = x[seen], entry[seen], lives[seen], limit[seen]
    lower, upper = (
        np.maximum(entry, lives - rng.uniform(1, 20, rows)),
        np.minimum(limit, lives + rng.uniform(1, 20, rows)),
    )
    return lz.models.lognormal(lz.LifeData(lower, upper, entry=entry, truncated_at=limit, columns={"x": x}), mu="~ x")


def _inspected(lives: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The inspections on either side of each failure, where each unit has a period of its own."""
    period = rng.uniform(20, 120, len(lives))
    lower = period * (lives // period)
    return lower, lower + period


def gamma_on_intervals(rows: int = 3000) -> pm.Model:
    rng = np.random.default_rng(1)
    return lz.models.gamma(lz.LifeData(*_inspected(rng.gamma(2.5, 200, rows), rng)))


def causes_within_intervals(rows: int = 200) -> pm.Model:
    rng = np.random.default_rng(1)
    risks = np.array([900, 600]) * rng.weibull([0.9, 3], (rows, 2))
    cause = np.array(["a", "b"])[risks.argmin(axis=1)]
    return lz.models.competing_risks(lz.LifeData(*_inspected(risks.min(axis=1), rng), cause=cause))


def few_failures(rows: int = 30_000, failures: int = 33, seed: int = 2) -> pm.Model:
    """The covariate has no effect. A few survivors under huge loads bound its coefficient sharply, on one side."""
    rng = np.random.default_rng(seed)
    load = rng.lognormal(0, 1.5, rows)
    lives, ends = 1000 * rng.weibull(1.5, rows), rng.uniform(200, 3000, rows)
    ends *= np.sort(lives / ends)[failures - 1 : failures + 1].mean()
    return lz.models.weibull(_watched(lives, ends, columns={"load": load}), scale="~ load")


def wide_regression(rows: int = 30_000, columns: int = 18) -> pm.Model:
    """Too many parameters for a coreset to match, so it needs the polynomial."""
    rng = np.random.default_rng(1)
    x = pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x")
    lives = 1000 * np.exp(x.to_numpy() @ rng.normal(0, 0.15, columns)) * rng.weibull(1.8, rows)
    return lz.models.weibull(_watched(lives, rng.uniform(200, 3000, rows), columns=x), scale=f"~ {' + '.join(x)}")


def groups(count: int, units: int = 3) -> pm.Model:
    rng = np.random.default_rng(1)
    label = np.repeat(np.arange(count), units)
    lives = 1000 * np.exp(rng.normal(0, 0.4, count))[label] * rng.weibull(1.8, len(label))
    data = _watched(lives, rng.uniform(500, 3000, len(label)), columns={"id": label})
    return lz.models.weibull(data, scale="~ (1 | id)")


def repairs(systems: int, each: int = 10) -> lz.LifeData:
    """Weibull systems of which each repair takes off half the age, watched to a little after the last."""
    rng = np.random.default_rng(1)
    ages = np.zeros((systems, each + 2))
    for k in range(each + 1):
        virtual = ages[:, k] / 2
        ages[:, k + 1] = virtual + 100 * np.sqrt((virtual / 100) ** 2 + rng.exponential(size=systems))
    ages[:, -1] = ages[:, -2] + rng.random(systems) * (ages[:, -1] - ages[:, -2])
    lines = {"system": np.repeat(np.arange(systems), each + 1), "age": ages[:, 1:].ravel()}
    return lz.read_repairs(lines | {"event": np.tile(["repair"] * each + ["end"], systems)})


def fleet(data: lz.LifeData, restoration: float | None = None) -> pm.Model:
    """Without a `restoration`, it is free."""
    return lz.models.repairable(data, restoration=pm.Beta.dist(1, 1) if restoration is None else restoration)


def plain_rows(rows: int) -> pm.Model:
    return lz.models.weibull(lz.LifeData.right_censored(*weibull_sample(rows)))


def awkward_table() -> str:
    def further(build: Build, first: Build | None = None) -> float:
        cpu_seconds(first or build)
        return cpu_seconds(build) / small_fit()

    rows: list[list[object]] = []
    for work, build, target in (
        ("A Weibull on 412 late entrants, 88 of them failed", late_entrants, WORST_TARGET),
        ("A lognormal regression on 500 late, truncated intervals", late_truncated_intervals, WORST_TARGET),
        ("A gamma on 3,000 intervals", gamma_on_intervals, WORST_TARGET),
        ("Two causes within 200 intervals", causes_within_intervals, WORST_TARGET),
        ("30,000 rows with 33 failures and a skewed covariate", few_failures, 100),
        ("30,000 rows with 18 covariates", wide_regression, 100),
    ):
        rows.append([work, cost := further(build), _verdict(cost, target)])
    rows.append(["A Weibull on 110,000 rows", plain := further(partial(plain_rows, 110_000)), ""])
    data = repairs(10_000)
    for name, restoration in (("minimal repair", 0), ("renewal", 1), ("a free restoration", None)):
        cost = further(partial(fleet, data, restoration))
        rows.append([f"10,000 systems with ten repairs each, {name}", cost, _verdict(cost, round(5 * plain))])
    few, many = (further(partial(groups, count), partial(groups, 1000)) for count in (5000, 20_000))
    rows += [["5,000 groups of 3", few, ""], ["20,000 groups of 3", many, _verdict(many, round(4 * few))]]
    return table(pd.DataFrame(rows, columns=["Work", "Small fits", "Target"]), digits=3)


# Whole commands.


def process_seconds(*command: object) -> float:
    """The CPU time of a process and its workers: the least of four runs, of which the first warms the disk cache."""

    def once() -> float:
        before = os.times()
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        after = os.times()
        return after.children_user + after.children_system - before.children_user - before.children_system

    return min(once() for _ in range(4))


def command_table() -> str:
    with tempfile.TemporaryDirectory() as folder:
        small, field, saved = (Path(folder, name) for name in ("small.csv", "field.csv", "fit.nc"))
        t, failed = weibull_sample(25)
        pd.DataFrame({"hours": t, "failed": failed}).to_csv(small, index=False)
        lz.fit(lz.models.weibull(lz.read(small)), seed=1, progressbar=False).save(saved)
        # Like field returns: six failures among 1,700 units, of which the rest are counted by age.
        lines = [(hours, "failed", 1) for hours in (250, 350, 400, 950, 1000, 1500)]
        lines += [(hours, "running", round(260 * np.exp(-hours / 700))) for hours in range(50, 2100, 110)]
        pd.DataFrame(lines, columns=["hours", "status", "count"]).to_csv(field, index=False)
        importing = process_seconds(sys.executable, "-c", "import pymc")
        fit = process_seconds(*_COMMAND, "fit", small, "--no-flexible", "--seed", 1)
        estimate = process_seconds(*_COMMAND, "estimate", saved, "--no-flexible")
        one, compare = (process_seconds(*_COMMAND, name, field, "--seed", 1) for name in ("fit", "compare"))
    rows = [
        [work, ours, against, ours / theirs, _verdict(ours / theirs, target)]
        for work, ours, against, theirs, target in (
            ("`lifezoo fit --no-flexible`, 25 rows", fit, "`import pymc`", importing, 2.5),
            ("`lifezoo estimate --no-flexible`", estimate, "that fit", fit, 1),
            ("`lifezoo compare`, 6 failures in 1,700 units", compare, "`lifezoo fit`", one, 2),
        )
    ]
    return table(pd.DataFrame(rows, columns=["Command", "CPU seconds", "Against", "Ratio", "Target"]), digits=3)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.census")
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument("--model", action="append", choices=lz.models.ZOO, metavar="NAME", help="Repeatable.")
    given = parser.parse_args()
    warnings.simplefilter("ignore", lz.LifezooWarning)
    small_fit(1)  # To compile it.
    datasets = simulated() | {name: data for folder in given.folders for name, data in in_folder(folder)}
    parts = [zoo_table(given.model or list(lz.models.ZOO), datasets)]
    if not given.model:
        parts += [awkward_table(), command_table()]
    report = "\n\n".join([*parts, f"A small fit took {small_fit():.2f} s. Hardware: {hardware()}."])
    if given.folders or given.model:
        print(report)
    else:
        write_section("performance.md", "census", report)


if __name__ == "__main__":
    main()
