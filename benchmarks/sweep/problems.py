"""The generator. `problem(index)` depends on the index alone.

Neighbouring indices share a structure (the model, its kinds of prior and its kinds of row), and so compiled code.
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np
import pandas as pd

from . import priors, sampling
from .catalogue import MODELS, Model, Parameter
from .laws import Array
from .life_priors import default_life
from .priors import Prior
from .sampling import FLEET, ROW_KINDS, Censoring, Rng, Rows, Service

PER_STRUCTURE = 6
FULL_RUN = len(MODELS) * len(ROW_KINDS) * PER_STRUCTURE
"""Enough for every pair of model and kind of row."""
PROBLEMS = 1080

SIZES = {
    "tiny": (4, 9),
    "small": (12, 30),
    "medium": (40, 120),
    "large": (700, 900),
    "huge": (8000, 9000),
    "fleet": (FLEET, FLEET + 1000),
}
_SIZE_BY_PLACE = ("tiny", "small", "medium", "medium", "small", "large")
_WAY_BY_PLACE = ("direct", "direct", "given draws", "direct", "saved", "direct")


@dataclass(frozen=True)
class Structure:
    """`target` picks the parameter on which the experts disagree, or the prior conflicts with the data."""

    model: Model
    design: Censoring
    style: str = "default"
    target: int = 0

    @property
    def features(self) -> set[str]:
        design = self.design
        optional = {
            self.model.feature: self.model.feature,
            self.model.history: self.model.history,
            "entry": design.entry != "none",
            "truncation": design.truncation != "none",
            design.causes: self.model.labels,
        }
        return {self.model.name, design.rows, self.style} | {name for name, present in optional.items() if present}


@dataclass
class Problem:
    """`priors` has each free parameter by label, in the order of the oracle's coordinates.

    Those named in `defaulted` are not passed on to lifezoo, which must choose the same by itself. `way` is how the
    fit is reached: "direct", by the "plain route", by "Gibbs", as "given draws" to `lz.from_idata`, or "saved" and
    loaded. `climb` is the method of `lz.mle`. Where the model is wrong, `true_loglik` is the log-likelihood of the
    law that made the data.
    """

    structure: Structure
    rows: Rows
    truth: dict[str, float]
    priors: dict[str, Prior]
    defaulted: set[str]
    seed: int
    triangle: pd.DataFrame | None = None
    way: str = "direct"
    climb: str = "direct"
    service: Service | None = None
    true_loglik: float | None = None

    @property
    def model(self) -> Model:
        return self.structure.model

    @property
    def labelled(self) -> bool:
        return not self.rows.causes.all()

    @property
    def conditions(self) -> dict[str, float | str]:
        """Where B10 life is judged."""
        return {name: values[0] for name, values in self.several_conditions.items()}

    @property
    def several_conditions(self) -> dict[str, list]:
        if self.model.feature == "hierarchy":
            return {"lot": list(sampling.LOTS[:2])}
        return {"x": [0.5, 3.0, -1.5], "supplier": ["B", "A", "A"]} if self.model.formula else {}

    @property
    def has_copies(self) -> bool:
        """Whether a row's count repeats one simulated life. No model is right for such data."""
        return self.structure.design.rows != "grouped" and self.service is None and self.rows.count.max() > 1

    def values(self, x: Array) -> dict[str, Array | float]:
        """From points over (point, coordinate) to every parameter, over (point, 1) if it is free."""
        free = {label: prior.value(x[:, i, None]) for i, (label, prior) in enumerate(self.priors.items())}
        return {**self.truth, **free}

    def offsets(self, x: Array) -> Array:
        """Over (point, coordinate): what to add to x to get that on which the priors are stated."""
        values = self.values(x)
        return np.column_stack([np.broadcast_to(prior.offset(values), len(x)) for prior in self.priors.values()])

    def point(self, values: dict[str, Array] | dict[str, float]) -> Array:
        return np.stack([prior.unconstrained(values[label]) for label, prior in self.priors.items()], axis=-1)

    def ordered(self, x: Array) -> Array:
        """Unlabelled twins, which are (shape A, shape B, scale A, scale B) and any weight, the smaller scale first."""
        if not self.model.twins or self.labelled:
            return x
        values = np.hstack([self.values(x)[label] for label in self.priors])
        other = self.point(dict(zip(self.priors, [*values.T[[1, 0, 3, 2]], *(1 - values.T[4:])], strict=True)))
        return np.where((values[:, 2] > values[:, 3])[:, None], other, x)

    def __str__(self) -> str:
        design, rows = self.structure.design, self.rows
        causes = f", causes {design.causes}" * bool(self.model.labels)
        return (
            f"{self.model.name}, {design.rows} rows, entry {design.entry}, truncation {design.truncation}{causes}, "
            f"{self.structure.style} prior, {rows.failures} of {rows.count.sum()} failed "
            f"near {rows.typical_age:.1e}, {self.way}{', EM' * (self.climb == 'em')}"
        )


def structure(index: int) -> Structure:
    number = index // PER_STRUCTURE
    rng = np.random.default_rng([1, number])
    turn, place = divmod(number, len(MODELS))
    model = list(MODELS.values())[place]
    design = Censoring(
        rows=ROW_KINDS[(turn + place) % len(ROW_KINDS)],
        entry=str(rng.choice(["none", "some", "all"], p=[0.5, 0.25, 0.25])),
        causes=str(rng.choice(["known", "masked", "unknown"])),
        truncation=str(rng.choice(["none", "some", "all"], p=[0.82, 0.09, 0.09])),
    )
    # Each model meets every style, and the pairing with the kinds of row shifts from model to model.
    style = priors.STYLES[(turn + place // len(ROW_KINDS) + 2 * place + index // FULL_RUN) % len(priors.STYLES)]
    target = int(rng.integers(12))
    if style == "experts" and rng.random() < 0.4:
        style = "ranges"
    return Structure(model, _suited(model, design), style, target)


def _suited(model: Model, design: Censoring) -> Censoring:
    if model.feature == "warranty":
        return Censoring("grouped")
    if model.feature == "hierarchy":
        # The oracle's quadrature needs each lot's likelihood to fall off on both sides.
        return replace(design, truncation="none")
    # Without labels, these have no way to name their parts, or could not tell them apart at all.
    if design.causes == "unknown" and any(each.role == "rate" or each.label == "scale[C]" for each in model.parameters):
        return replace(design, causes="masked")
    return design


def _places(first: int) -> list[int]:
    """Which of a structure's sizes the full run has time for."""
    model, design = (each := structure(first)).model, each.design
    has_intervals = design.rows not in ("exact", "right")
    has_quadrature = model.parts == "series" and has_intervals and design.causes != "unknown"
    if "gamma" in model.name or has_quadrature or (model.feature == "hierarchy" and has_intervals):
        return [_SIZE_BY_PLACE.index("small")]
    is_simple = not model.labels and model.feature != "hierarchy" and "threshold" not in model.name
    if not is_simple or design.truncation != "none" or (has_intervals and design.entry != "none"):
        place = int(np.random.default_rng(first).integers(PER_STRUCTURE // 2))
        return [place, place + PER_STRUCTURE // 2]
    return list(range(PER_STRUCTURE))


def full_run() -> list[int]:
    """Every structure below FULL_RUN, and then further ones that are cheap enough for every size."""
    indices: list[int] = []
    for first in count(0, PER_STRUCTURE):
        if len(indices) >= PROBLEMS:
            break
        if len(places := _places(first)) == PER_STRUCTURE or first < FULL_RUN:
            indices += [first + place for place in places]
    return indices


def problem(index: int) -> Problem:
    (number, place), each = divmod(index, PER_STRUCTURE), structure(index)
    size, way = _SIZE_BY_PLACE[place], _WAY_BY_PLACE[place]
    # Only so many rows are sampled through a surrogate.
    if size == "large" and each.model.feature == "regression" and each.design.rows in ("exact", "right"):
        size = "huge"
    # The plain route takes seconds under informative priors, and minutes under some others.
    if place == 3 and each.style == "informative" and number % 5 in (0, 2):
        way = "plain route"
    if place == 3 and way == "direct" and each.model.feature == "regression" and each.design.rows == "right":
        size = "fleet"
    is_cheap = each.design.rows in ("exact", "right") and "gamma" not in each.model.name
    if place == 1 and is_cheap and each.model.feature != "hierarchy":
        way = "Gibbs"
    climb = "em" if each.model.parts and place >= PER_STRUCTURE // 2 else "direct"
    return replace(generate(each, size, seed=index), way=way, climb=climb)


@np.errstate(all="ignore")
def generate(structure: Structure, size: str, seed: int) -> Problem:
    model, rng = structure.model, np.random.default_rng([2, seed])
    units = int(rng.integers(*SIZES[size]))
    log_unit = rng.uniform(np.log(1e-6), np.log(1e9))
    if model.name == "grouped_weibull_risks":
        # With a free shape, a prior on the rate of t^shape means something only in units near the lives.
        log_unit = rng.uniform(-1, 2)
    if model.feature == "hierarchy" and structure.design.rows != "grouped":
        units = min(max(units, 6), 150)
    triangle = None
    if model.feature == "warranty":
        truth = truth_for(model, 0.0, rng)
        rows, triangle = sampling.warranty(model.law(truth, {}), 5 * units, rng)
    else:
        truth = truth_for(model, log_unit, rng)
        rows = sampling.simulate(model, truth, structure.design, units, log_unit, rng)
        while lacks_a_label(structure, rows):
            units += 1
            rows = sampling.simulate(model, truth, structure.design, units, log_unit, rng)
    chosen, defaulted = priors_for(structure, truth, rows, rng)
    return Problem(structure, rows, truth, chosen, defaulted, seed, triangle)


def lacks_a_label(structure: Structure, rows: Rows) -> bool:
    """A zoo model learns its labels from the data, so each must occur."""
    if not structure.model.parts or structure.design.causes == "unknown":
        return False
    return not rows.causes[~rows.causes.all(axis=1)].any(axis=0).all()


def swapped(x: Array) -> Array:
    """An unconstrained point with its twins exchanged."""
    return np.r_[x[[1, 0, 3, 2]], -x[4:]]


def truth_for(model: Model, log_unit: float, rng: Rng) -> dict[str, float]:
    truth: dict[str, float] = {}
    for each in model.parameters:
        if each.role in ("mu", "real"):
            truth[each.label] = rng.uniform(each.low, each.high) + log_unit * (each.role == "mu")
            continue
        power = -model.rate_sign * truth["shape"] if each.role == "rate" else each.role in ("scale", "threshold")
        truth[each.label] = float(np.exp(rng.uniform(np.log(each.low), np.log(each.high)) + power * log_unit))
    return truth


def priors_for(
    structure: Structure, truth: dict[str, float], rows: Rows, rng: Rng
) -> tuple[dict[str, Prior], set[str]]:
    model, style = structure.model, structure.style
    candidates = [each for each in model.free if each.role not in ("threshold", "sd")]
    target = candidates[structure.target % len(candidates)]
    everywhere = {"informative": priors.informative, "bounded": priors.bounded, "heavy-tailed": priors.heavy_tailed}
    chosen: dict[str, Prior] = {}
    defaulted = set()

    def choose(each: Parameter) -> Prior:
        in_formula = each.is_term or each.role == "sd"
        if each.role == "threshold":
            return Prior("Uniform", lower=0, upper=min(rows.upper.min(), rows.lower.max() + rows.typical_age))
        if style in everywhere and each.role != "sd":
            return everywhere[style](each.role, truth[each.label], rng)
        if style in ("experts", "ranges", "conflicting") and (
            each == target if in_formula else each.name == target.name
        ):
            return getattr(priors, style)(each.role, truth[each.label], rng)
        if model.zoo and each.role in ("scale", "mu") and not in_formula:
            defaulted.add(each.name)
            return default_life(model, each, rows)
        if model.zoo and model.documented_defaults and not in_formula:
            defaulted.add(each.name)
        role = "unlabelled shape" if model.twins and each.role == "shape" and rows.causes.all() else each.role
        return priors.default(role, rows.typical_age, model.rate_sign * truth["shape"] if role == "rate" else 1)

    for each in model.free:
        prior = choose(each)
        # The experts speak of all causes at once, and twins must have the same bounds to be twins.
        alike = not each.is_term and (isinstance(prior, priors.Experts) or (model.twins and style == "bounded"))
        siblings = [chosen[other.label] for other in model.free if other.name == each.name and other.label in chosen]
        if alike and siblings and prior.kind == "Uniform":
            ends = [*prior.bounds, *siblings[0].bounds]
            prior = Prior("Uniform", lower=min(ends), upper=max(ends))
            chosen |= {label: prior for label, old in chosen.items() if old is siblings[0]}
        elif alike and siblings:
            prior = siblings[0]
        chosen[each.label] = prior
    return chosen, defaulted
