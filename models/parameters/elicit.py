"""Priors from what an expert can say, as PyMC `.dist()` objects."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
import pymc as pm
import scipy
from numpy.typing import ArrayLike
from pymc.pytensorf import rvs_in_graph
from pytensor.tensor import TensorVariable
from scipy import special

from ...data.errors import UsageError, warn
from ...losses.tables import check_probability
from .life_scale import LifePrior

__all__ = [
    "Elicited",
    "between",
    "gamma",
    "inverse_gamma",
    "inverse_levy",
    "life",
    "predictive",
    "predictive_probabilities",
]

_DEFAULT_CONCENTRATION = 2.0
_SMALL_RESIDUAL = 0.01
_STARTS = 16
# Least squares often prefers a rate known exactly, or one component alone. These limits keep priors usable.
_GAMMA_SHAPES = (0.05, 100.0)
_WEIGHTS = (0.01, 0.99)


def between(lower: float, upper: float, prob: float = 0.95) -> TensorVariable:
    """The prior that has this central interval: a lognormal, or a normal if `lower` is not above 0.

    Given to a zoo model for a weight or a fraction, it becomes the logit-normal with the same interval.

    Parameters
    ----------
    lower, upper
        The ends of the interval.
    prob
        The probability that the value lies between them.

    Examples
    --------
    >>> model = lz.models.weibull(data, shape=lz.elicit.between(1, 5))
    """
    if not all(isinstance(each, Real) for each in (lower, upper, prob)) or not -np.inf < lower < upper < np.inf:
        raise UsageError(f"between needs two finite numbers, the lower first; got {lower!r} and {upper!r}.")
    check_probability(prob)
    is_positive = lower > 0
    prior = _central(pm.LogNormal if is_positive else pm.Normal, np.log if is_positive else float, lower, upper, prob)
    prior.tag.lifezoo_between = lower, upper, prob
    return prior


def within_fractions(prior: Any) -> Any:
    """For a parameter from 0 to 1: a prior from `between`, as one that keeps to that range. Any other as it is."""
    if (given := getattr(getattr(prior, "tag", None), "lifezoo_between", None)) is None:
        return prior
    if not 0 < given[0] < given[1] < 1:
        raise UsageError(f"A fraction's interval must lie inside 0 to 1, as 0.01 to 0.2 does; got {given[:2]}.")
    return _central(pm.LogitNormal, special.logit, *given)


def _central(distribution: Any, to_normal: Any, lower: float, upper: float, prob: float) -> TensorVariable:
    low, high = to_normal(lower), to_normal(upper)
    return distribution.dist((low + high) / 2, (high - low) / 2 / special.ndtri((1 + prob) / 2))


def life(fraction: float, prior: Any) -> LifePrior:
    """A prior on the age by which `fraction` of the units fail, to give in place of one on `scale` or `mu`.

    The model gets a variable such as `b10`, from which the scale follows.

    Parameters
    ----------
    fraction
        0.1 for B10 life, and 0.5 for the median.
    prior
        A `.dist()`, or a number that fixes the life.

    Examples
    --------
    >>> model = lz.models.weibull(data, scale=lz.elicit.life(0.1, lz.elicit.between(500, 5000)))
    """
    if not (isinstance(fraction, Real) and 0 < float(fraction) < 1):
        raise UsageError(f"fraction must lie between 0 and 1, such as 0.1 for B10 life, not {fraction!r}.")
    return LifePrior(float(fraction), prior)


def gamma(lower: ArrayLike, upper: ArrayLike) -> TensorVariable:
    """The gamma prior with the mean and variance of the uniform on [`lower`, `upper`].

    It is not confined to the interval: 6% to 8% of it lies outside.

    Parameters
    ----------
    lower, upper
        The ends of the expert's interval, or arrays of them.

    Examples
    --------
    >>> model = lz.models.weibull(data, scale=lz.elicit.gamma(500, 2000))
    """
    mean, precision = _uniform_moments(lower, upper)
    return pm.Gamma.dist(alpha=precision, beta=precision / mean)


def inverse_gamma(lower: ArrayLike, upper: ArrayLike) -> TensorVariable:
    """The inverse gamma prior with the mean and variance of the uniform on [`lower`, `upper`].

    This is Ranjan and Upadhyay's rule. The prior is not confined to the interval.

    Parameters
    ----------
    lower, upper
        The ends of the expert's interval, or arrays of them.

    Examples
    --------
    >>> model = lz.models.exponential(data, scale=lz.elicit.inverse_gamma(1, 30))
    """
    mean, precision = _uniform_moments(lower, upper)
    return pm.InverseGamma.dist(alpha=precision + 2, beta=mean * (precision + 1))


def inverse_levy(v: ArrayLike) -> TensorVariable:
    """The prior whose reciprocal is Lévy with scale `v`: a gamma with shape 1/2 and rate `v` / 2.

    Parameters
    ----------
    v
        A positive number, or one for each label.

    Examples
    --------
    >>> rate = lz.elicit.inverse_levy([0.06, 0.19])
    """
    return pm.Gamma.dist(alpha=np.float64(0.5), beta=_positive("v", v) / 2)


@dataclass(frozen=True, eq=False)
class Elicited:
    """Priors matched to an expert's probabilities.

    Attributes
    ----------
    priors
        `rate` (two gammas) and `weight` (a beta), to pass to `inverse_weibull_mixture` with `**`.
    hyperparameters
        The gammas' shapes `a1`, `a2` and rates `b1`, `b2`, or the inverse Lévy's `v1`, `v2`; and the
        beta's `c`, `d`.
    probabilities
        What these priors give to each interval.
    residual
        The root of the sum of squared differences from the expert's probabilities.
    """

    priors: dict[str, TensorVariable]
    hyperparameters: dict[str, float]
    probabilities: np.ndarray
    residual: float


def predictive(
    intervals: ArrayLike,
    probabilities: ArrayLike,
    *,
    shape: ArrayLike = 1.0,
    prior: Literal["gamma", "inverse_levy"] = "gamma",
    concentration: float | None = None,
) -> Elicited:
    """Priors for Sindhu et al.'s mixture of two inverse Weibulls, F = exp(-rate t^-shape).

    Least squares, from a fixed set of starts, brings the prior predictive probabilities as near to the
    expert's as it can. It warns if the residual is above 0.01, or if the answers do not pin the priors
    down. Gamma shapes are kept within [0.05, 100], and the mean weight within [0.01, 0.99].

    Parameters
    ----------
    intervals
        Pairs of (lower, upper) ages. An upper end may be infinite.
    probabilities
        The expert's probability that a unit fails in each interval, or one number for all.
    shape
        The known shape, or one for each component. Give the model the same. With a common shape the
        answers cannot tell the components apart, and the one with the lower mean rate (the shorter
        lives) comes first: check that this suits the order of your labels.
    prior
        The family of the rates' priors.
    concentration
        c + d of the weight's Beta(c, d). The probabilities depend only on its mean, so they cannot
        choose this. The default, 2, is as weak as the uniform prior: it counts for two units.

    Examples
    --------
    >>> lz.elicit.predictive([(0, 1), (1, 3), (3, 10)], [0.3, 0.3, 0.25], prior="inverse_levy").priors
    """
    ends, shapes = _intervals(intervals), _shapes(shape)
    wanted = _expert_probabilities(probabilities, ends)
    if prior not in ("gamma", "inverse_levy"):
        raise UsageError(f"prior must be 'gamma' or 'inverse_levy', not {prior!r}.")
    total = _positive("concentration", _DEFAULT_CONCENTRATION if concentration is None else concentration)
    if total.ndim:
        raise UsageError("concentration must be one number: the sum of the beta's two parameters.")

    a, b, weight, doubts = _least_squares(ends, wanted, shapes, free_a=prior == "gamma")
    if shapes[0] == shapes[1] and a[0] / b[0] > a[1] / b[1]:
        a, b, weight = a[::-1], b[::-1], 1 - weight
    achieved = _probabilities(ends, a, b, weight, shapes)
    residual = float(np.linalg.norm(achieved - wanted))
    if residual > _SMALL_RESIDUAL:
        warn(
            f"No {prior} priors were found that give these probabilities: the nearest give "
            f"{achieved.round(3).tolist()} (residual {residual:.3g}). Ask the expert whether those will do, "
            "or try another shape."
        )
    warn(*doubts)

    c, d = total * weight, total * (1 - weight)
    named = {"a1": a[0], "a2": a[1], "b1": b[0], "b2": b[1]}
    if prior == "inverse_levy":
        named = {"v1": 2 * b[0], "v2": 2 * b[1]}
    return Elicited(
        priors={"rate": pm.Gamma.dist(alpha=a, beta=b), "weight": pm.Beta.dist(alpha=c, beta=d)},
        hyperparameters={name: float(value) for name, value in (named | {"c": c, "d": d}).items()},
        probabilities=achieved,
        residual=residual,
    )


def predictive_probabilities(
    intervals: ArrayLike, *, rate: TensorVariable, weight: TensorVariable, shape: ArrayLike = 1.0
) -> np.ndarray:
    """The prior predictive probability of each interval, under a mixture of two inverse Weibulls.

    Parameters
    ----------
    intervals, shape
        As for `predictive`.
    rate
        A `pm.Gamma.dist`: one for both components, or of length 2.
    weight
        A `pm.Beta.dist` for the first component's share.

    Examples
    --------
    >>> lz.elicit.predictive_probabilities([(0, 10)], rate=pm.Gamma.dist(2, 1), weight=pm.Beta.dist(1, 1))
    """
    a, scale = _parameters("rate", rate, pm.Gamma, 2)
    c, d = _parameters("weight", weight, pm.Beta, 1)
    return _probabilities(_intervals(intervals), a, 1 / scale, c[0] / (c[0] + d[0]), _shapes(shape))


def _probabilities(ends: np.ndarray, a: np.ndarray, b: np.ndarray, weight: float, shapes: np.ndarray) -> np.ndarray:
    # Averaged over a Gamma(a, b) rate, exp(-rate x) is (1 + x / b)^-a.
    with np.errstate(divide="ignore", over="ignore"):
        cdf = np.exp(-a * np.log1p(ends[..., None] ** -shapes / b)) @ [weight, 1 - weight]
    return cdf[:, 1] - cdf[:, 0]


def _least_squares(
    ends: np.ndarray, wanted: np.ndarray, shapes: np.ndarray, free_a: bool
) -> tuple[np.ndarray, np.ndarray, float, list[str]]:
    """The gammas' shapes and rates, the mean weight, and any reasons to doubt them."""
    log_ages = np.log(ends[(ends > 0) & np.isfinite(ends)])
    if not log_ages.size:
        raise UsageError("Every life lies between 0 and infinity. Give intervals with a finite end above 0.")
    # The search sees log mean rates relative to a typical age, so the unit of time does not matter.
    centre = shapes * (log_ages.min() + log_ages.max()) / 2
    reach = shapes * np.ptp(log_ages) / 2 + 1

    def unpack(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        a = np.exp(x[3:]) if free_a else np.full(2, 0.5)
        return a, a * np.exp(-centre - x[1:3]), float(special.expit(x[0]))

    def misfit(x: np.ndarray) -> np.ndarray:
        return _probabilities(ends, *unpack(x), shapes) - wanted

    size = 5 if free_a else 3
    limits = [special.logit(_WEIGHTS), *np.outer(reach + 12, [-1, 1]), *np.log([_GAMMA_SHAPES] * 2)]
    low, high = np.array(limits[:size]).T
    spread = np.array([2, *reach, 2, 2])[:size]
    starts = spread * (2 * scipy.stats.qmc.Halton(size, scramble=False).random(_STARTS + 1)[1:] - 1)
    fits = [scipy.optimize.least_squares(misfit, x, bounds=(low, high), gtol=1e-13, max_nfev=200) for x in starts]
    best = min(fits, key=lambda fit: fit.cost)

    doubts = []
    if np.any(np.minimum(best.x - low, high - best.x) < 0.01):
        doubts.append(
            "The best match lies at a limit of the search, so that limit and not the expert sets how sure "
            "these priors are. Look at .hyperparameters before using them, or write the priors yourself."
        )
    if np.linalg.matrix_rank(best.jac, tol=1e-6) < size:
        doubts.append(
            f"These probabilities do not determine the {size} free hyperparameters: very different priors "
            "match them as well. Ask about more intervals, over the whole range of lives."
        )
    return *unpack(best.x), doubts


def _parameters(name: str, dist: Any, family: Any, length: int) -> list[np.ndarray]:
    """The numbers inside a `.dist()`, as PyTensor holds them: a gamma's second is its scale."""
    node = getattr(dist, "owner", None)
    wanted = f"{name} must be a pm.{family.__name__}.dist of length {'1 or 2' if length == 2 else 1}"
    if node is None or not isinstance(node.op, family):
        raise UsageError(f"{wanted}, not {dist!r}.")
    parameters = node.op.dist_params(node)
    if rvs_in_graph(parameters):
        raise UsageError(f"{wanted} whose parameters are numbers, not random variables.")
    values = [_positive(f"{name}'s parameters", value.eval(mode="FAST_COMPILE")) for value in parameters]
    actual = tuple(dist.shape.eval(mode="FAST_COMPILE").tolist())
    if actual not in ((), (1,), (length,)):
        raise UsageError(f"{wanted}, not of shape {actual}.")
    return [np.broadcast_to(value, length) for value in values]


def _uniform_moments(lower: ArrayLike, upper: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The uniform's mean, and its squared mean over its variance."""
    low, high = _numbers("lower", lower), _numbers("upper", upper)
    try:
        low, high = np.broadcast_arrays(low, high)
    except ValueError:
        raise UsageError(f"lower has shape {low.shape} and upper {high.shape}. Give them in pairs.") from None
    if not np.all((low >= 0) & (low < high) & np.isfinite(high)):
        raise UsageError(f"An interval needs 0 <= lower < upper, both finite; got {low} and {high}.")
    mean = (low + high) / 2
    return mean, 12 * (mean / (high - low)) ** 2


def _intervals(intervals: ArrayLike) -> np.ndarray:
    ends = _numbers("intervals", intervals)
    if ends.ndim != 2 or ends.shape[1] != 2 or not len(ends):
        raise UsageError("intervals must be pairs of ages, such as [(0, 10), (10, 20)].")
    if not np.all((ends[:, 0] >= 0) & (ends[:, 0] < ends[:, 1])):
        raise UsageError(f"Each interval needs 0 <= lower < upper; got {ends.tolist()}.")
    return ends


def _expert_probabilities(probabilities: ArrayLike, ends: np.ndarray) -> np.ndarray:
    values = _numbers("probabilities", probabilities)
    if values.shape not in ((), (len(ends),)) or not np.all((values >= 0) & (values <= 1)):
        raise UsageError(f"probabilities needs a number from 0 to 1 for each of the {len(ends)} intervals.")
    values = np.broadcast_to(values, len(ends))
    lower, upper = ends[np.argsort(ends[:, 0])].T
    if np.all(upper[:-1] <= lower[1:]) and values.sum() > 1 + 1e-9:
        raise UsageError(
            f"The intervals do not overlap, yet their probabilities add up to {values.sum():g}. "
            "Give each interval's own probability, not a running total."
        )
    return values


def _shapes(shape: ArrayLike) -> np.ndarray:
    values = _positive("shape", shape)
    if values.shape not in ((), (2,)):
        raise UsageError("shape must be one number, or one for each of the two components.")
    return np.broadcast_to(values, 2)


def _positive(name: str, values: Any) -> np.ndarray:
    numbers = _numbers(name, values)
    if not np.all((numbers > 0) & np.isfinite(numbers)):
        raise UsageError(f"{name} must be finite and above 0, not {values}.")
    return numbers


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise UsageError(f"{name} must hold plain numbers, not {values!r}.") from None
