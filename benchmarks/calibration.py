"""`make calibration`: simulation-based calibration of `lz.fit` (Talts et al., 2018).

Truths come from the priors, and lifetimes from NumPy formulas that share nothing with lifezoo's. If the fits are
right, each truth's rank among its posterior draws is uniform.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from joblib import Parallel, delayed
from scipy import stats

import lifezoo as lz

from .pages import hardware, table, write_section

DATA_SETS = 400
Rng = np.random.Generator
_SAMPLER_WARNINGS = ("Do not rely on this fit", "Even after further runs", "weights are uncertain", "was not made")


@dataclass(frozen=True)
class Case:
    """`simulate` takes the truths in the order of `priors`.

    `formula` is a parameter, its text and perhaps its exposure. Priors labelled like `scale_coef[x]` or `scale_lot_sd`
    go to it.
    """

    model: str
    design: str
    priors: dict[str, tuple[Any, ...]]
    simulate: Callable[..., lz.LifeData]
    options: dict[str, Any] = field(default_factory=dict)
    formula: tuple[str, ...] | None = None


def ageing(rng: Rng, accident_scale: float, scale: float, shape: float) -> lz.LifeData:
    lives = np.sort(np.minimum(rng.exponential(accident_scale, 20), scale * rng.weibull(shape, 20)))
    return lz.LifeData.type_ii(lives[:16], n=20)


def infancy(rng: Rng, accident_scale: float, scale: float, shape: float) -> lz.LifeData:
    lives = np.minimum(rng.exponential(accident_scale, 50), scale * rng.weibull(shape, 50))
    # A shape near 0 gives lives below the smallest float, which are found failed at the first look.
    first_look = 1e-3
    lower = np.where(lives < first_look, 0, np.minimum(lives, 15))
    return lz.LifeData(lower, np.where(lives > 15, np.inf, np.maximum(lives, first_look)))


def inverse_weibulls(rng: Rng, rate: np.ndarray, weight: float) -> lz.LifeData:
    second = rng.random(40) > weight
    lives = rate[second.astype(int)] / rng.exponential(size=40)
    order = np.argsort(lives)
    lives, labels = lives[order], np.where(second[order], "2", "1")
    missed = {label: int(np.sum(labels[:4] == label)) for label in ("1", "2")}
    return lz.LifeData.doubly_type_ii(lives[4:36], n=40, missed=missed, cause=labels[4:36])


def grouped(rng: Rng, rate: np.ndarray) -> lz.LifeData:
    latent = (rng.exponential(size=(45, 2)) / rate) ** 0.5
    lives, edges = latent.min(axis=1), np.linspace(0, 0.5, 6)
    counts = {label: np.histogram(lives[latent.argmin(axis=1) == k], edges)[0] for k, label in enumerate("AB")}
    return lz.LifeData.grouped(edges, counts, running=np.sum(lives > edges[-1]))


def bathtub(rng: Rng, scale: float, weight: float) -> lz.LifeData:
    z = np.geomspace(1e-12, 40, 20_000)
    cdf = 1 - (1 + (1 - weight) * z + weight * z * np.log(z)) * np.exp(-z)
    lives, ends = scale * np.interp(rng.random(25), cdf, z), rng.uniform(1, 12, 25)
    return lz.LifeData.right_censored(np.minimum(lives, ends), lives <= ends)


def late_entry(rng: Rng, shape: float, scale: float) -> lz.LifeData:
    entry = np.where(rng.random(40) < 0.25, 0, rng.uniform(0, 100, 40))
    # The cumulative hazard that a survivor has yet to meet is a unit exponential.
    lives, ends = scale * ((entry / scale) ** shape + rng.exponential(size=40)) ** (1 / shape), entry + 80
    return lz.LifeData.right_censored(np.minimum(lives, ends), lives <= ends, entry=entry)


def inspected(rng: Rng, mu: float, sigma: float) -> lz.LifeData:
    lives, looks = rng.lognormal(mu, sigma, (40, 1)), rng.uniform(2, 15, (40, 4)).cumsum(axis=1)
    lower, upper = np.where(looks < lives, looks, 0), np.where(looks >= lives, looks, np.inf)
    return lz.LifeData(lower.max(axis=1), upper.min(axis=1))


def masked(rng: Rng, scale: np.ndarray, shape: np.ndarray) -> lz.LifeData:
    latent = scale * rng.weibull(shape, (60, 3))
    lives, labels = latent.min(axis=1), np.array(list("ABC"))
    # Each other cause stays under suspicion with one chance, whichever struck, so masking says nothing more.
    suspected = (latent == lives[:, None]) | (rng.random((60, 3)) < 0.3)
    causes = ["|".join(labels[row]) if life <= 120 else "" for row, life in zip(suspected, lives, strict=True)]
    return lz.LifeData.right_censored(np.minimum(lives, 120), lives <= 120, cause=causes)


def regression(rng: Rng, intercept: float, slope: float, contrast: float, shape: float) -> lz.LifeData:
    x, supplier = np.repeat([1.0, 2, 3], 14), np.tile(["A", "B"], 21)
    lives = np.exp(intercept + slope * x + contrast * (supplier == "B")) * rng.weibull(shape, 42)
    return lz.LifeData.right_censored(np.minimum(lives, 150), lives <= 150, columns={"x": x, "supplier": supplier})


def lots(rng: Rng, intercept: float, sd: float, shape: float) -> lz.LifeData:
    lot = np.repeat(np.arange(8), [2, 2, 3, 4, 6, 8, 10, 15])
    lives = np.exp(intercept + rng.normal(0, sd, 8)[lot]) * rng.weibull(shape, 50)
    columns = {"lot": np.array(list("ABCDEFGH"))[lot]}
    return lz.LifeData.right_censored(np.minimum(lives, 200), lives <= 200, columns=columns)


def step_stress(rng: Rng, intercept: float, slope: float, shape: float) -> lz.LifeData:
    """Half of the units go up three steps, and half come down them. Every other one is only inspected."""
    edges, looks, rows = np.array([0.0, 60, 100, 130]), np.array([0.0, 45, 90, 130]), []
    profiles = {"up": np.array([1.0, 2, 3]), "down": np.array([3.0, 2, 1])}
    for unit, name in enumerate(np.repeat(list(profiles), 20)):
        wear = np.r_[0, np.cumsum(np.diff(edges) / np.exp(intercept + slope * profiles[name]))]
        life = np.interp(rng.weibull(shape), wear, edges, right=np.inf)
        if life > edges[-1]:
            rows.append((edges[-1], np.inf, name))
        else:
            rows.append((life, life, name) if unit % 2 else (looks[looks < life][-1], looks[looks >= life][0], name))
    steps = [(name, start, x) for name, levels in profiles.items() for start, x in zip(edges[:-1], levels, strict=True)]
    return lz.read(
        pd.DataFrame(rows, columns=["lower", "upper", "profile"]),
        profiles=pd.DataFrame(steps, columns=["profile", "start", "x"]),
    )


def _repairs(rng: Rng, scales: np.ndarray, shape: float, restoration: float) -> lz.LifeData:
    rows = []
    for system, (scale, end) in enumerate(zip(scales, rng.uniform(120, 240, len(scales)), strict=True)):
        age = 0.0
        while True:
            virtual = (1 - restoration) * age
            age += scale * ((virtual / scale) ** shape + rng.exponential()) ** (1 / shape) - virtual
            rows.append((system, min(age, end), "repair" if age < end else "end"))
            if age >= end:
                break
    return lz.read_repairs(pd.DataFrame(rows, columns=["system", "age", "event"]))


def kijima(rng: Rng, shape: float, scale: float, restoration: float) -> lz.LifeData:
    return _repairs(rng, np.full(10, scale), shape, restoration)


def unlike_systems(rng: Rng, intercept: float, sd: float, shape: float) -> lz.LifeData:
    return _repairs(rng, np.exp(intercept + rng.normal(0, sd, 10)), shape, 0.0)


_SHAPE = ("LogNormal", 0.6, 0.4)
CASES = [
    Case(
        "ageing_and_accidents",
        "20 units, Type II",
        {
            "accident_scale": ("Gamma", 3.0403, 0.020201),
            "scale": ("Gamma", 3.0606, 0.030454),
            "shape": ("Uniform", 1, 5),
        },
        ageing,
    ),
    Case(
        "infancy_and_accidents",
        "50 units, left and Type I",
        {
            "accident_scale": ("InverseGamma", 5.428062, 68.63496),
            "scale": ("Uniform", 0, 20),
            "shape": ("Uniform", 0, 1),
        },
        infancy,
    ),
    Case(
        "inverse_weibull_mixture",
        "40 units, doubly Type II",
        {"rate": ("Gamma", [4.982587, 3.356211], [0.987542, 0.46523]), "weight": ("Beta", 0.895777, 0.63889)},
        inverse_weibulls,
        {"shape": 1},
    ),
    Case("grouped_weibull_risks", "45 units, grouped", {"rate": ("Gamma", [3, 4], [1, 1])}, grouped, {"shape": 2}),
    Case("bathtub_mixture", "25 units, random", {"scale": ("LogNormal", 0.4, 1), "weight": ("Beta", 1, 1)}, bathtub),
    Case("weibull", "40 units, late entry", {"shape": _SHAPE, "scale": ("LogNormal", 4.6, 0.5)}, late_entry),
    Case("lognormal", "40 units, intervals", {"mu": ("Normal", 3, 0.7), "sigma": ("LogNormal", -0.3, 0.4)}, inspected),
    Case(
        "competing_risks",
        "60 units, masked causes",
        {"scale": ("LogNormal", [5, 5, 5], [0.5, 0.5, 0.5]), "shape": ("LogNormal", [0, 0.6, 1], [0.4, 0.4, 0.4])},
        masked,
        {"causes": ["A", "B", "C"]},
    ),
    Case(
        "weibull",
        "42 units, regression",
        {
            "scale_coef[Intercept]": ("Normal", 5.5, 1),
            "scale_coef[x]": ("Normal", -0.5, 0.4),
            "scale_coef[supplier[B]]": ("Normal", 0, 0.7),
            "shape": _SHAPE,
        },
        regression,
        formula=("scale", "~ x + supplier"),
    ),
    Case(
        "weibull",
        "50 units in 8 lots",
        {"scale_coef[Intercept]": ("Normal", 4.6, 0.7), "scale_lot_sd": ("Gamma", 1.5, 3), "shape": _SHAPE},
        lots,
        formula=("scale", "~ 1 + (1 | lot)"),
    ),
    Case(
        "weibull",
        "40 units, step stress",
        {"scale_coef[Intercept]": ("Normal", 6, 0.6), "scale_coef[x]": ("Normal", -0.6, 0.3), "shape": _SHAPE},
        step_stress,
        formula=("scale", "~ x", "cumulative"),
    ),
    Case(
        "repairable",
        "10 systems, Kijima",
        {"shape": ("LogNormal", 0.6, 0.25), "scale": ("LogNormal", 4.4, 0.2), "restoration": ("Beta", 1, 1)},
        kijima,
    ),
    Case(
        "repairable",
        "10 systems that differ",
        {
            "scale_coef[Intercept]": ("Normal", 4.6, 0.3),
            "scale_system_sd": ("Gamma", 3, 10),
            "shape": ("LogNormal", 0.3, 0.25),
        },
        unlike_systems,
        formula=("scale", "~ 1 + (1 | system)"),
    ),
]


def from_prior(rng: Rng, kind: str, a: Any, b: Any) -> Any:
    if kind in ("Gamma", "InverseGamma"):
        return rng.gamma(a, 1 / np.asarray(b)) ** (1 if kind == "Gamma" else -1)
    return getattr(rng, kind.lower())(a, b)


def arguments(case: Case) -> dict[str, Any]:
    priors = {name: getattr(pm, kind).dist(a, b) for name, (kind, a, b) in case.priors.items()}
    if case.formula:
        name, text, *exposure = case.formula
        terms = {label: label.removeprefix(f"{name}_") for label in priors if label.startswith(f"{name}_")}
        by_term = {term[5:-1] if term.startswith("coef[") else term: priors.pop(label) for label, term in terms.items()}
        priors[name] = lz.Formula(text, by_term, *exposure)
    return priors | case.options


def share_below(fit: lz.Fit, label: str, truth: Any) -> np.ndarray:
    name, _, term = label.partition("[")
    draws = fit.idata.posterior[name]
    draws = draws.sel({draws.dims[-1]: term[:-1]}) if term else draws
    return np.atleast_1d((draws < np.asarray(truth)).mean(["chain", "draw"]))


def calibrate(case: Case, rng: Rng, data_sets: int = DATA_SETS) -> list[list[Any]]:
    warnings.simplefilter("ignore", lz.LifezooWarning)
    given, names = arguments(case), list(dict.fromkeys(label.partition("[")[0] for label in case.priors))
    ranks, covered, warned = [], [], []
    for seed in range(data_sets):
        truth = {label: from_prior(rng, *prior) for label, prior in case.priors.items()}
        model = getattr(lz.models, case.model)(case.simulate(rng, *truth.values()), **given)
        fit = lz.fit(model, seed=seed, progressbar=False)
        interval, values = lz.hpd(fit, var_names=names), np.hstack(list(truth.values()))
        if case.formula:
            interval = interval.loc[list(truth)]
        ranks.append(np.hstack([share_below(fit, label, value) for label, value in truth.items()]))
        covered.append((interval["lower"] <= values) & (values <= interval["upper"]))
        warned.append([bool(fit.warnings), any(key in text for text in fit.warnings for key in _SAMPLER_WARNINGS)])
    shares = [f"{share:.1%}" for share in np.mean(warned, axis=0)]
    rows = []
    for label, rank, coverage in zip(interval.index, np.transpose(ranks), np.mean(covered, axis=0), strict=True):
        even = stats.chisquare(np.histogram(rank, np.linspace(0, 1, 21))[0]).pvalue
        lead = ["", "", "", ""] if rows else [f"`{case.model}`", case.design, *shares]
        rows.append(
            [*lead, f"`{label}`", f"{stats.kstest(rank, 'uniform').pvalue:.3f}", f"{even:.3f}", f"{coverage:.1%}"]
        )
    return rows


def _arguments() -> argparse.Namespace:
    names = [case.simulate.__name__ for case in CASES]
    parser = argparse.ArgumentParser(
        "python -m benchmarks.calibration", description="Only a full run writes the table."
    )
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="these cases")
    parser.add_argument("--data-sets", type=int, default=DATA_SETS)
    parser.add_argument("--workers", type=int, default=-1)
    return parser.parse_args()


def main() -> None:
    options = _arguments()
    tasks = [
        delayed(calibrate)(case, np.random.default_rng([1, index]), options.data_sets)
        for index, case in enumerate(CASES)
        if case.simulate.__name__ in options.only
    ]
    rows = [row for found in Parallel(options.workers, batch_size=1)(tasks) for row in found]
    columns = ["Model", "Data", "Warned", "About sampling", "Parameter", "KS p", "χ² p", "95% HPD covers"]
    count, error = options.data_sets, np.sqrt(0.95 * 0.05 / options.data_sets)
    note = f"{count} data sets a model, so coverage has a standard error of {error:.1%}. Hardware: {hardware()}."
    report = f"{table(pd.DataFrame(rows, columns=columns))}\n\n{note}"
    if len(tasks) == len(CASES) and count == DATA_SETS:
        write_section("inference.md", "calibration", report)
    else:
        print(report)


if __name__ == "__main__":
    main()
