"""Problems that the generator would not reach by chance: fleets of chosen sizes, wrong or flexible models, histories.

Each list has a hundred indices from FIRST_LISTED on, so that one can grow without renumbering the others.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from . import sampling
from .catalogue import FLEXIBLE, HISTORIES, MODELS, SOURCES
from .likelihood import Likelihood
from .problems import Problem, Structure, generate, lacks_a_label, priors_for, truth_for
from .sampling import ROW_KINDS, Censoring, Fleet

FIRST_LISTED = 100_000
_FITS = ("fit", "curves", "forecast", "compare", "model check")

FLEETS = {
    "uncompressed": Fleet(400, 0.5, cohort=20_000),
    "compressed": Fleet(800, 0.5),
    "not many rows": Fleet(2100, 0.3),
    "many rows": Fleet(2500, 0.3),
    "every row": Fleet(4500, 0.08),
    "sampled rows": Fleet(5400, 0.08),
    "too few failures for a surrogate": Fleet(4600, 0.8),
    "failures for a surrogate": Fleet(5400, 0.8),
    "too few rows for a surrogate": Fleet(10_500, 0.05),
    "rows for a surrogate": Fleet(11_500, 0.05),
}
"""In pairs, on the two sides of each size at which lifezoo changes its method."""
_FLEET_MODELS = {
    "weibull": ["uncompressed", "compressed", "every row", "sampled rows"],
    "competing_weibull": ["uncompressed", "compressed", "every row", "sampled rows"],
    "weibull_mixture": ["uncompressed", "compressed", "every row", "sampled rows"],
    "weibull_regression": list(FLEETS),
}
_FEW_FAILURES = [Fleet(25, 0.9, cohort=0), Fleet(250, 0.1, cohort=0), Fleet(100, 0.02, cohort=20_000)]
_WITH_FEW_FAILURES = [
    *("weibull", "lognormal", "loglogistic", "inverse_weibull", "gompertz", "birnbaum_saunders"),
    *("weibull_regression", "lognormal_regression"),
]
_WRONG = [
    ("exponential", "falling hazard"),
    ("weibull", "two populations"),
    ("weibull", "bathtub"),
    ("weibull_regression", "curved stress"),
]


@dataclass(frozen=True)
class Listed:
    """`make` takes the structure and a seed. `topic` is a feature to select by, and `methods` are those to judge."""

    topic: str
    structure: Structure
    make: Callable[[Structure, int], Problem]
    methods: tuple[str, ...]


@np.errstate(all="ignore")
def in_service(fleet: Fleet, structure: Structure, seed: int) -> Problem:
    rng = np.random.default_rng([6, seed])
    while True:
        truth = truth_for(structure.model, log_unit := rng.uniform(-5, 15), rng)
        rows, service = sampling.in_service(structure.model, truth, fleet, log_unit, rng)
        if not lacks_a_label(structure, rows):
            break
    return Problem(structure, rows, truth, *priors_for(structure, truth, rows, rng), seed, service=service)


def _without_copies(structure: Structure, size: str, seed: int) -> Problem:
    problem = generate(structure, size, seed)
    if not problem.has_copies:
        return problem
    rows = replace(problem.rows, count=np.ones_like(problem.rows.count))
    chosen, defaulted = priors_for(structure, problem.truth, rows, np.random.default_rng([7, seed]))
    return replace(problem, rows=rows, priors=chosen, defaulted=defaulted)


@np.errstate(all="ignore")
def wrong(source: str, size: str, structure: Structure, seed: int) -> Problem:
    """Data from one of the SOURCES. The truth is then only where the oracle's searches start."""
    made = _without_copies(Structure(SOURCES[source], replace(structure.design, causes="unknown")), size, seed)
    rng = np.random.default_rng([7, seed])
    start = truth_for(structure.model, np.log(made.rows.typical_age), rng)
    true_loglik = float(Likelihood(made)(made.point(made.truth)[None])[0])
    chosen, defaulted = priors_for(structure, start, made.rows, rng)
    return Problem(structure, made.rows, start, chosen, defaulted, seed, true_loglik=true_loglik)


def rounded(rounding: Callable[[np.ndarray], np.ndarray], size: str, structure: Structure, seed: int) -> Problem:
    """A right model, whose failures are recorded in whole days where a typical life is five."""
    problem = _without_copies(structure, size, seed)
    rows, day = problem.rows, problem.rows.typical_age / 5
    # Units are last seen running at the end of a day, and a failure on the first day is never put at age 0.
    end = np.floor(rows.lower[~rows.failed].min(initial=np.inf) / day) * day
    failed = rows.upper <= end
    lower = np.where(failed, rounding(rows.lower / day).clip(1) * day, end)
    rows = replace(rows, lower=lower, upper=np.where(failed, lower, np.inf))
    chosen, defaulted = priors_for(structure, problem.truth, rows, np.random.default_rng([7, seed]))
    return replace(problem, rows=rows, priors=chosen, defaulted=defaulted)


def _fleets() -> list[Listed]:
    return [
        Listed("fleets", Structure(MODELS[name], Censoring("right")), partial(in_service, FLEETS[size]), _FITS)
        for name, sizes in _FLEET_MODELS.items()
        for size in sizes
    ]


def _few_failures() -> list[Listed]:
    return [
        Listed("few failures", Structure(MODELS[name], Censoring("right")), partial(in_service, fleet), ("defaults",))
        for name, fleet in product(_WITH_FEW_FAILURES, _FEW_FAILURES)
    ]


def _checked_models() -> list[Listed]:
    designs = [*map(Censoring, ROW_KINDS), Censoring("mixed", "some", truncation="some")]
    cases = [(name, design, partial(wrong, source, "large")) for (name, source), design in product(_WRONG, designs)]
    # Its posterior is a long ridge, which takes minutes to sample with some other kinds of row.
    cases += [("gompertz", Censoring(rows), partial(wrong, "falling hazard", "large")) for rows in ("right", "grouped")]
    cases += [("weibull", Censoring(rows), partial(wrong, "nearly Weibull", "huge")) for rows in ("exact", "grouped")]
    cases += [
        (name, Censoring(rows), partial(rounded, rounding, size))
        for name, rows, size in [("weibull", "exact", "huge"), ("lognormal", "right", "large")]
        for rounding in (np.ceil, np.round, np.floor)
    ]
    return [Listed("checks", Structure(MODELS[name], design), make, ("model check",)) for name, design, make in cases]


def _flexible() -> list[Listed]:
    designs = [*map(Censoring, ROW_KINDS), Censoring("mixed", "some", "masked", "some")]
    cases = [("flexible", design, "medium") for design in designs] + [("flexible", Censoring("right", "all"), "large")]
    cases += [("flexible_regression", designs[1], "medium"), ("competing_flexible", designs[1], "medium")]
    cases += [("competing_flexible", Censoring("grouped", causes="masked"), "medium")]

    def make(size: str, structure: Structure, seed: int) -> Problem:
        return _without_copies(structure, size, seed)

    return [
        Listed("flexible", Structure(FLEXIBLE[name], design), partial(make, size), ("mle", *_FITS))
        for name, design, size in cases
    ]


def _clusters() -> list[Listed]:
    """A steep component explains a few of very many failures."""
    ranges = {"shape[0]": (20, 40), "shape[1]": (0.8, 1.3), "scale[0]": (0.03, 0.3), "weight": (0.015, 0.03)}
    parameters = [
        replace(each, low=ends[0], high=ends[1], fixed=False) if (ends := ranges.get(each.label)) else each
        for each in MODELS["weibull_mixture"].parameters
    ]
    model = replace(MODELS["weibull_mixture"], parameters=parameters, twins=True)

    def make(structure: Structure, seed: int) -> Problem:
        return _without_copies(structure, "huge", seed)

    designs = [Censoring("exact", causes="unknown"), Censoring("right", "some", "unknown")]
    return [Listed("clusters", Structure(model, design), make, ("mle", *_FITS)) for design in designs]


def _with_a_history(name: str, design: Censoring, style: str, size: str, way: str = "direct") -> Listed:
    def make(structure: Structure, seed: int) -> Problem:
        return replace(generate(structure, size, seed), way=way)

    return Listed("histories", Structure(HISTORIES[name], design, style), make, ("mle", *_FITS))


def _step_stresses() -> list[Listed]:
    right, mixed = Censoring("right"), Censoring("mixed")
    cases = [("weibull", Censoring(rows), "default", "medium") for rows in ROW_KINDS]
    cases += [
        ("weibull", right, "default", "small"),
        ("weibull", right, "default", "large"),
        ("weibull", mixed, "default", "medium", "saved"),
        ("lognormal", right, "heavy-tailed", "medium", "given draws"),
        ("lognormal", Censoring("interval"), "default", "medium"),
        ("exponential", mixed, "default", "medium"),
        ("loglogistic", mixed, "informative", "medium"),
        ("inverse_weibull", right, "bounded", "medium"),
        ("birnbaum_saunders", right, "informative", "medium"),
        ("gamma", right, "informative", "small"),
        ("competing_weibull", right, "default", "medium"),
        ("competing_weibull", Censoring("right", causes="masked"), "default", "medium"),
        ("competing_weibull", mixed, "default", "medium"),
    ]
    return [_with_a_history(f"{name}_steps", *rest) for name, *rest in cases]


def _repairs() -> list[Listed]:
    """The oracle does not know the default prior of a scale for repairs, so each has another."""
    new, some_late, late = (Censoring("right", entry) for entry in ("none", "some", "all"))
    cases = [
        (f"weibull_repairs_{restoration}", new, "heavy-tailed", size)
        for restoration, size in product((0, 1, "fixed", "free"), ("small", "medium"))
    ]
    cases += [(f"weibull_regression_repairs_{each}", new, "default", "medium") for each in (0, 1, "fixed", "free")]
    cases += [
        ("weibull_repairs_0", some_late, "heavy-tailed", "large"),
        ("weibull_repairs_0", late, "heavy-tailed", "medium"),
        ("weibull_repairs_free", new, "heavy-tailed", "large"),
        ("weibull_regression_repairs_0", some_late, "default", "medium", "given draws"),
        ("weibull_regression_repairs_free", new, "default", "medium", "saved"),
        ("weibull_hierarchy_repairs_0", some_late, "default", "medium"),
        ("exponential_repairs_0", some_late, "bounded", "medium"),
        ("gompertz_repairs_0", some_late, "informative", "medium"),
        ("bathtub_mixture_repairs_0", new, "informative", "medium"),
        ("lognormal_repairs_1", new, "bounded", "medium"),
        ("loglogistic_repairs_fixed", new, "informative", "medium"),
    ]
    return [_with_a_history(*case) for case in cases]


LISTED = {
    FIRST_LISTED + 100 * number + place: each
    for number, cases in enumerate(
        [_fleets(), _few_failures(), _checked_models(), _flexible(), _step_stresses(), _repairs(), _clusters()]
    )
    for place, each in enumerate(cases)
}


def listed(index: int) -> Problem:
    return LISTED[index].make(LISTED[index].structure, index)
