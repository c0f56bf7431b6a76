"""Lindley's and Tierney and Kadane's approximations, for any small smooth model."""

from copy import copy
from functools import cached_property, partial

import numpy as np
import pymc as pm

from ...data.errors import FitError, warn
from ...data.threads import exclusively
from ...losses.functions import AnyLoss, Linex, Loss, Solution
from ...losses.marginals import Estimate, Marginal, Marginals
from ...losses.moments import MEAN, VARIANCE, Moment
from ..engine.density import Density
from ..engine.refusals import check_continuous
from ..results.values import Derived
from ..search.clusters import resolving_clusters
from ..search.feasibility import possible_start
from ..search.newton import maximise
from ..search.peaks import LARGEST_SEARCH
from ..search.prior_edges import has_inner_edges
from .delta_method import Scalars
from .expectations import Approximation
from .mode_expansion import Expansion, Function, expand


def lindley(model: pm.Model) -> Approximation:
    """Lindley's (1980) approximation to posterior expectations, about the posterior mode.

    Parameters
    ----------
    model
        Any model of up to 20 free values, whose mode is not on a boundary.

    Examples
    --------
    >>> lz.estimate(lz.lindley(lz.models.weibull(data)))
    """
    return _single(model, "lindley")


def tierney_kadane(model: pm.Model) -> Approximation:
    """Tierney and Kadane's (1986) approximation: each expectation as a ratio of two Laplace integrals.

    Parameters
    ----------
    model
        Any model of up to 20 free values, whose mode is not on a boundary.

    Examples
    --------
    >>> lz.estimate(lz.tierney_kadane(lz.models.weibull(data)).survival(100))
    """
    return _single(model, "tierney_kadane")


@exclusively()
def _single(model: pm.Model, method: str) -> Approximation:
    check_continuous(model)
    density = Density.of(model)
    if not 0 < density.dim <= LARGEST_SEARCH:
        raise FitError(f"This method takes 1 to {LARGEST_SEARCH} free values, not {density.dim}. Use lz.fit.")
    possible_start(density)
    density = resolving_clusters(density)
    density, expansion = density.refined_until_accurate(lambda each, _: expand(each), lambda found: found.maxima.x)
    maxima, warnings = expansion.maxima, []
    if not expansion.usable[0]:
        edge = np.array(density.variables.coordinate_labels)[maxima.rises[0] | maxima.falls[0]]
        of = f" of {', '.join(edge)}" if len(edge) else ""
        raise FitError(
            f"The posterior has no interior mode to expand about: its maximum is on the boundary{of}, or is not a "
            "single point. Use lz.fit."
        )
    if has_inner_edges(density):
        warnings.append("The prior has hard edges, and these values ignore all that lies beyond them. lz.fit does not.")
    elif maxima.spikes[0] or maxima.runs_off[0]:
        warnings.append("The posterior density is unbounded elsewhere. These values describe its interior mode only.")
    if (elsewhere := expansion.mass_elsewhere[0]) > 0.01:
        warnings.append(
            f"The posterior has other modes, with about {elsewhere:.0%} of its mass. These values describe one mode "
            "only. lz.fit weighs them all."
        )
    if cut := _cut_off(expansion):
        warnings.append(
            f"A bound cuts off the posterior of {', '.join(cut)} close to its mode. These values ignore the bound, "
            "and may be far out. Use lz.fit."
        )
    warn(*warnings)
    return LaplaceApproximation(method, expansion, warnings)


def _cut_off(expansion: Expansion) -> list[str]:
    """The parameters whose density is still high where their range ends."""
    natural, centre, found = expansion.natural, expansion.centre[0], []
    for i, (label, axis) in enumerate(zip(natural.variables.coordinate_labels, expansion.root[0], strict=True)):
        # Two standard deviations each way, with the other parameters following.
        line = expansion.point(np.linspace(-2, 2, 201)[None, :, None] * axis / np.linalg.norm(axis))
        inside = np.isfinite(natural.log("prior", np.where(np.arange(natural.dim) == i, line, centre))[0])
        at_bound = inside & ~(np.r_[True, inside[:-1]] & np.r_[inside[1:], True])
        height = natural.log("posterior", line)[0]
        if np.any(height[at_bound] > height.max() - 2):
            found.append(label)
    return found


class _Expanded(Marginal):
    def __init__(self, expansion: Expansion, scalars: Scalars, label: str) -> None:
        self.expansion = expansion
        self.at = lambda u: scalars(expansion.point(u))[label]

    @cached_property
    def near_mode(self) -> np.ndarray:
        return np.where(self.expansion.usable[:, None], self.at(self.expansion.star), np.nan)

    @cached_property
    def _positive(self) -> np.ndarray:
        u = 6 * self.expansion.star / self.expansion.step[:, None, None]
        negative = (self.at(u) < 0) & np.isfinite(self.expansion.log_density(u))
        return (self.near_mode > 0).all(axis=1) & ~negative.any(axis=1)

    def _is_rough(self, moment: Moment) -> bool:
        return False

    def estimate(self, loss: AnyLoss) -> Estimate:
        found = super().estimate(loss)
        moments = loss.moments if isinstance(loss, Loss) else ()
        if any(self.tails.make_infinite(m).any() or (m.needs_positive and not self._positive.all()) for m in moments):
            return found
        if not found.risk >= -1e-9 * abs(found.estimate):
            return found._replace(warning=f"the approximation breaks down for {loss}; use lz.fit")
        if any(map(self._is_rough, moments)):
            return found._replace(warning=f"the approximation is rough for {loss}, its risk most of all; use lz.fit")
        return found


class _Lindley(_Expanded):
    def _average(self, values: np.ndarray) -> np.ndarray:
        slope, bend = self.expansion.slope_and_bend(values)
        return values[:, 0] + bend / 2 + (slope * self.expansion.skew).sum(axis=1) / 2

    def _is_rough(self, moment: Moment) -> bool:
        """Whether the correction rivals the spread, or the integrand changes more than e-fold within it."""
        terms = self.near_mode if moment.kind == "variance" else moment.term(self.near_mode)
        spread = np.linalg.norm(self.expansion.slope_and_bend(terms)[0], axis=1)
        shift = np.abs(self._average(terms - terms[:, :1]))
        return bool(np.any((shift > spread / 3) | (moment.is_logged & (spread > 1))))

    def expect(self, moment: Moment) -> np.ndarray:
        x = np.where(self._positive[:, None], self.near_mode, np.nan) if moment.needs_positive else self.near_mode
        with np.errstate(all="ignore"):
            if moment.kind == "variance":
                return self._average((x - x[:, :1]) ** 2) - self._average(x - x[:, :1]) ** 2
            terms = moment.term(x)
            if moment.is_logged:
                return terms[:, 0] + np.log(self._average(np.exp(terms - terms[:, :1])))
            return self._average(terms)


class _TierneyKadane(_Expanded):
    def __init__(self, expansion: Expansion, scalars: Scalars, label: str) -> None:
        super().__init__(expansion, scalars, label)
        self._known: dict[Moment, np.ndarray] = {}
        self._series: dict[Function, np.ndarray] = {}

    def _log_integral(self, log_factor: Function) -> np.ndarray:
        """Laplace's value for the log of the integral of exp(log_factor(x)) times the posterior."""
        expansion = self.expansion

        def tilted(u: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                value = expansion.log_density(u) + log_factor(self.at(u))
            return np.where(value < np.inf, value, -np.inf)

        def some(u: np.ndarray, which: np.ndarray) -> np.ndarray:
            every = np.zeros((len(expansion.centre), *u.shape[1:]))
            every[which] = u
            return tilted(every)[which]

        near = maximise(some, np.zeros_like(expansion.centre), iterations=25, tolerance=1e-3).x
        _, value, precision = expansion.polish(tilted, near)
        return np.where(expansion.usable, value - np.linalg.slogdet(precision)[1] / 2, np.nan)

    @cached_property
    def _log_evidence(self) -> np.ndarray:
        return self._log_integral(np.zeros_like)

    def _generating(self, transform: Function, order: np.ndarray) -> np.ndarray:
        """ln E[exp(order (y - y at the mode))], for y = transform(x)."""
        at_mode = transform(self.near_mode[:, :1])
        return self._log_integral(lambda x: order[:, None] * (transform(x) - at_mode)) - self._log_evidence

    def _gentle_order(self, transform: Function) -> np.ndarray:
        """The order that moves the mode by a twentieth of a standard deviation."""
        slope = self.expansion.slope_and_bend(transform(self.near_mode))[0]
        return 0.05 / np.linalg.norm(slope, axis=1).clip(1e-150)

    def _quartic(self, transform: Function) -> np.ndarray:
        """The generating function's coefficients (power from 1 to 4, batch), in order / the gentle order."""
        if transform not in self._series:
            nodes, gentle = np.array([-1, -0.5, 0.5, 1]), self._gentle_order(transform)
            values = np.array([self._generating(transform, node * gentle) for node in nodes])
            self._series[transform] = np.linalg.inv(nodes[:, None] ** np.arange(1, 5)) @ values
        return self._series[transform]

    def _cumulants(self, transform: Function) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of a quantity of either sign."""
        series, gentle = self._quartic(transform), self._gentle_order(transform)
        return transform(self.near_mode[:, 0]) + series[0] / gentle, 2 * series[1] / gentle**2

    def _log_mean_exp(self, transform: Function, order: float) -> np.ndarray:
        """A tilt too slight to stand out from the integrals' rounding is interpolated between larger ones."""
        ratio = order / self._gentle_order(transform)
        value = np.full(len(ratio), np.nan)
        if (slight := np.abs(ratio) < 1).any():
            value[slight] = (self._quartic(transform) * ratio ** np.arange(1, 5)[:, None]).sum(axis=0)[slight]
        if (np.isnan(value) & ~np.isnan(ratio)).any():
            value = np.where(np.isnan(value), self._generating(transform, np.full(len(ratio), order)), value)
        return value + order * transform(self.near_mode[:, 0])

    def solve(self, loss: AnyLoss) -> Solution:
        if not isinstance(loss, Linex):
            return super().solve(loss)
        # The risk is the small gap between the mean and the estimate, so both must come from one generating function.
        twin = copy(self)
        with np.errstate(all="ignore"):
            twin._known = dict(zip((MEAN, VARIANCE), self._cumulants(np.asarray), strict=True))
        return Marginal.solve(twin, loss)

    def expect(self, moment: Moment) -> np.ndarray:
        if moment not in self._known:
            with np.errstate(all="ignore"):
                value = self._expect(moment)
            self._known[moment] = np.where(self._positive, value, np.nan) if moment.needs_positive else value
        return self._known[moment]

    def _expect(self, moment: Moment) -> np.ndarray:
        if moment.is_logged:
            return self._log_mean_exp(np.log if moment.needs_positive else np.asarray, moment.order)
        if moment.kind == "log":
            return self._cumulants(np.log)[0]
        first = self.expect(Moment("power", 1.0))
        value = np.exp(first)
        if moment != MEAN:
            value = value**2 * np.expm1(self.expect(Moment("power", 2.0)) - 2 * first)
        if np.all(self._positive | ~self.expansion.usable):
            return value
        return np.where(self._positive, value, self._cumulants(np.asarray)[moment != MEAN])


_METHODS: dict[str, tuple[str, type[_Expanded]]] = {
    "lindley": ("Lindley's approximation", _Lindley),
    "tierney_kadane": ("Tierney and Kadane's approximation", _TierneyKadane),
}


class LaplaceApproximation(Approximation):
    def __init__(self, method: str, expansion: Expansion, warnings: list[str]) -> None:
        title, self._kind = _METHODS[method]
        self._expansion = expansion
        marginals = self._marginals(expansion.natural.values)
        for label, tails in expansion.tails.items():
            marginals[label].tails = tails
        super().__init__(title, expansion.natural, marginals, warnings)

    @property
    def mode(self) -> dict[str, float]:
        """The posterior mode about which the expansion is made."""
        return dict(zip(self._density.variables.coordinate_labels, self._expansion.centre[0].tolist(), strict=True))

    def _marginals(self, scalars: Scalars) -> dict[str, Marginal]:
        labels = scalars(self._expansion.centre[:, None])
        return {label: self._kind(self._expansion, scalars, label) for label in labels}

    def derive(self, derived: Derived) -> Marginals:
        return Marginals(self._marginals(partial(derived.at_points, self._density)))
