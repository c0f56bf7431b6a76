"""Every estimator of a study, applied to a batch of data sets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from ...data.errors import UsageError
from ...losses.functions import AnyLoss, Custom, Loss, SquaredError
from ...losses.marginals import Marginal, Points
from ...losses.moments import Tails
from ...models.families import Family
from ..engine.density import LIKELIHOOD_TOLERANCE, Density
from ..methods.conjugate import closed_form
from ..methods.delta_method import plug_in
from ..methods.expectations import Approximation
from ..methods.laplace import LaplaceApproximation
from ..methods.maximum_likelihood import find_maxima
from ..methods.mle_findings import almost_flat, near_spike
from ..methods.mode_expansion import expand
from ..results.curves import Curves
from ..results.values import Derived
from ..search.prior_edges import has_inner_edges
from ..search.tail_decay import posterior_tails
from .integration import posteriors

Targets = Mapping[str, Callable[[Any], Any]]

_WITHOUT_LOSS = ("mle", "em")
_WITH_LOSS = ("lindley", "tierney_kadane", "exact")
_FEWEST_POINTS_THAT_COUNT = 10


class Standing(IntEnum):
    OK = 0
    FAILED = 1
    BOUNDARY = 2
    INFINITE = 3
    DOUBTFUL = 4


@dataclass(frozen=True)
class Estimator:
    name: str
    method: str
    loss: AnyLoss | None

    def __str__(self) -> str:
        return self.name

    @classmethod
    def parse(cls, given: Any) -> "Estimator":
        match given:
            case Loss() | Custom():
                return cls(str(given), "posterior", given)
            case str() if given in _WITHOUT_LOSS:
                return cls(given, given, None)
            case str() if given in _WITH_LOSS:
                return cls(given, given, SquaredError())
            case (str() as method, Loss() | Custom() as loss) if method in _WITH_LOSS:
                return cls(f"{method} {loss}", method, loss)
        raise UsageError(
            f"{given!r} is not an estimator. Give a loss, one of {[*_WITHOUT_LOSS, *_WITH_LOSS]}, or a pair such as "
            '("exact", lz.losses.KLF()).'
        )


class _Formulas(Curves[Derived]):
    """Hands back each derived quantity's formula, unevaluated."""

    def __init__(self, life: Family) -> None:
        self._life = life

    @property
    def form(self) -> Family:
        return self._life

    def derive(self, derived: Derived) -> Derived:
        return derived


class Variables:
    """What a study estimates: the model's variables, then the targets."""

    def __init__(self, life: Family, targets: Targets) -> None:
        self.derived: dict[str, Derived] = {}
        for name, target in targets.items():
            if not callable(target) or not isinstance(derived := target(_Formulas(life)), Derived):
                raise UsageError(f"The target {name} must return a derived quantity, as lambda f: f.survival(1) does.")
            self.derived[name] = derived

    def _renamed[T](self, name: str, by_label: Mapping[str, T]) -> dict[str, T]:
        return {name + label.removeprefix(self.derived[name].name): each for label, each in by_label.items()}

    def values(self, density: Density, x: np.ndarray) -> dict[str, np.ndarray]:
        found = density.values(x)
        for name, derived in self.derived.items():
            found |= self._renamed(name, derived.at_points(density, x))
        return found

    def marginals(self, approximation: Approximation) -> dict[str, Marginal]:
        found = dict(approximation.marginals)
        for name, derived in self.derived.items():
            found |= self._renamed(name, approximation.derive(derived).marginals)
        return found


class Outcomes:
    """Arrays over (replication, estimator, variable). Whatever is never filled in has failed."""

    FIELDS = ("estimate", "risk", "lower", "upper")

    def __init__(self, replications: int, estimators: Sequence[Estimator], labels: Sequence[str], prob: float) -> None:
        self.estimators, self.labels, self.prob = estimators, list(labels), prob
        shape = (replications, len(estimators), len(labels))
        self.arrays: dict[str, np.ndarray] = {field: np.full(shape, np.nan) for field in self.FIELDS}
        self.arrays["status"] = np.full(shape, Standing.FAILED, dtype=np.int8)
        self.arrays["by_nuts"] = np.zeros(replications, dtype=bool)

    def _put(self, rows: np.ndarray, index: int, label: str, **values: Any) -> None:
        for field, value in values.items():
            self.arrays[field][rows, index, self.labels.index(label)] = value

    def fill(self, rows: np.ndarray, density: Density, variables: Variables, rng: np.random.Generator) -> None:
        """Runs every estimator on the density's data sets, which are the replications `rows`."""
        methods = {estimator.method for estimator in self.estimators}
        if "posterior" in methods:
            self._by_points(rows, density, variables, rng)
        if "exact" in methods:
            natural = Density.of(density.model, density.datasets, natural=True)
            self._by_losses(rows, "exact", variables.marginals(closed_form(natural)), intervals=True)
        for method in sorted(methods.intersection(_WITHOUT_LOSS)):
            self._by_maximum(rows, density, variables, method)
        if laplace := sorted(methods & {"lindley", "tierney_kadane"}):
            expansion = expand(density)
            is_partial = (expansion.mass_elsewhere > 0.01) | has_inner_edges(density)
            status = np.select(
                [np.isnan(expansion.maxima.value), ~expansion.usable, is_partial],
                [Standing.FAILED, Standing.BOUNDARY, Standing.DOUBTFUL],
            )
            for method in laplace:
                self._by_losses(rows, method, variables.marginals(LaplaceApproximation(method, expansion, [])), status)

    def _by_maximum(self, rows: np.ndarray, density: Density, variables: Variables, method: str) -> None:
        maxima = find_maxima(density, "direct" if method == "mle" else "em")[0]
        shaky = almost_flat(density, maxima).any(axis=1) | near_spike(density, maxima.x, maxima.root)
        status = np.select(
            [np.isnan(maxima.value), ~maxima.interior, shaky], [Standing.FAILED, Standing.BOUNDARY, Standing.DOUBTFUL]
        )
        if density.rows.approximations:
            errors = np.array([density.likelihood_error(x[None], row) for row, x in enumerate(maxima.x)])
            status = np.where((errors > LIKELIHOOD_TOLERANCE) & (status == Standing.OK), Standing.DOUBTFUL, status)
        index = [estimator.method for estimator in self.estimators].index(method)
        found = plug_in(partial(variables.values, density), maxima, density.unit, self.prob)
        for label, (estimate, _, lower, upper) in found.items():
            own = np.where((status == Standing.OK) & ~np.isfinite(estimate), Standing.INFINITE, status)
            self._put(rows, index, label, estimate=estimate, lower=lower, upper=upper, status=own)

    def _by_points(self, rows: np.ndarray, density: Density, variables: Variables, rng: np.random.Generator) -> None:
        for found in posteriors(density, rng):
            some = density.take(found.which)
            typical = np.take_along_axis(found.x, found.weight.argmax(axis=1)[:, None, None], axis=1)
            tails = posterior_tails(some, typical)
            marginals = {
                label: Points(values, found.weight, tails.get(label, Tails()))
                for label, values in variables.values(some, found.x).items()
            }
            status = Standing.DOUBTFUL if found.doubtful else Standing.OK
            self._by_losses(rows[found.which], "posterior", marginals, status, intervals=True)
            self.arrays["by_nuts"][rows[found.which]] = found.by_nuts

    def _by_losses(
        self,
        rows: np.ndarray,
        method: str,
        marginals: Mapping[str, Marginal],
        status: Any = Standing.OK,
        intervals: bool = False,
    ) -> None:
        for label, marginal in marginals.items():
            lower, upper = marginal.interval(self.prob) if intervals else (np.nan, np.nan)
            for index, estimator in enumerate(self.estimators):
                if estimator.method == method and estimator.loss:
                    estimate, risk = marginal.solve(estimator.loss)
                    sound = np.where(_rests_on_few_points(marginal, estimator.loss), Standing.DOUBTFUL, status)
                    unmarked = np.isin(sound, [Standing.OK, Standing.DOUBTFUL]) & ~np.isfinite(estimate)
                    # An infinite risk must show in the mean risk, where NaN would be passed over.
                    risk = np.where(np.isnan(risk) & np.isfinite(estimate), np.inf, risk)
                    own = np.where(unmarked, Standing.INFINITE, sound)
                    self._put(rows, index, label, estimate=estimate, risk=risk, lower=lower, upper=upper, status=own)


def _rests_on_few_points(marginal: Marginal, loss: AnyLoss) -> Any:
    if not (isinstance(marginal, Points) and isinstance(loss, Loss)):
        return False
    sizes = [marginal.points_that_count(moment) for moment in loss.moments if moment.is_logged]
    return np.min(sizes, axis=0) < _FEWEST_POINTS_THAT_COUNT if sizes else False
