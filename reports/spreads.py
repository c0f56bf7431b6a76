"""An estimate with its intervals, from posterior draws or from a maximum of the likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..inference.methods.delta_method import PROBE_STEP
from ..losses.marginals import Points

_STRAIGHTENING = {
    "LogNormal": (special.ndtri, special.ndtr),
    "LogLogistic": (special.logit, special.expit),
}
_WEIBULL_STRAIGHTENING = (lambda survival: -np.log(-np.log(survival)), lambda z: np.exp(-np.exp(-z)))


@dataclass(frozen=True)
class Spread:
    """NaN stands for what cannot be given."""

    estimate: float = np.nan
    interval: tuple[float, float] = (np.nan, np.nan)
    """With equal tails."""
    hpd: tuple[float, float] | None = None
    bound: float = np.nan
    """One-sided, with the interval's probability."""
    is_upper: bool = False
    """Whether that is an upper bound."""

    @classmethod
    def of(cls, draws: ArrayLike, prob: float, is_upper: bool = False) -> "Spread":
        """The estimate is the median."""
        x = np.ravel(draws).astype(float)
        if np.isnan(x).any():
            return cls(hpd=(np.nan, np.nan), is_upper=is_upper)
        # Order statistics, since interpolating towards an infinite draw gives NaN.
        levels = [0.5, (1 - prob) / 2, (1 + prob) / 2, prob if is_upper else 1 - prob]
        median, lower, upper, bound = np.quantile(x, np.round(levels, 12), method="inverted_cdf").tolist()
        first, last = map(float, Points(x).interval(prob))
        # Every interval that reaches infinity is as long as any other.
        return cls(median, (lower, upper), (bound if np.isinf(last) else first, last), bound, is_upper)

    @classmethod
    @np.errstate(all="ignore")
    def at_maximum(cls, probes: ArrayLike, prob: float, is_upper: bool = False, survival_of: str = "") -> "Spread":
        """Wald's bounds from values at `MLE.probes`, on the scale that the usual programs use.

        That is the logarithm or, for a survival, the scale of the probability paper of the family `survival_of`.
        """
        forward, backward = _STRAIGHTENING.get(survival_of, _WEIBULL_STRAIGHTENING) if survival_of else (np.log, np.exp)
        estimate, *others = np.ravel(probes).tolist()
        error = (
            np.linalg.norm(np.subtract(*forward(np.reshape(others, (2, -1))))) / (2 * PROBE_STEP) if others else np.nan
        )
        scores = special.ndtri([(1 - prob) / 2, (1 + prob) / 2, prob if is_upper else 1 - prob])
        lower, upper, bound = backward(forward(estimate) + error * scores).tolist()
        return cls(estimate, (lower, upper), None, bound, is_upper)

    def only_the_bound(self) -> "Spread":
        return Spread(hpd=(np.nan, np.nan), bound=self.bound, is_upper=self.is_upper)

    def times(self, factor: float) -> "Spread":
        (lower, upper), (first, last) = self.interval, self.ends(hpd=True)
        scaled = (factor * lower, factor * upper), (factor * first, factor * last)
        return Spread(factor * self.estimate, *scaled, factor * self.bound, self.is_upper)

    def ends(self, hpd: bool) -> tuple[float, float]:
        return self.hpd if hpd and self.hpd else self.interval

    def record(self) -> dict[str, Any]:
        intervals = {"interval": list(self.interval)} | ({"hpd": list(self.hpd)} if self.hpd else {})
        return {"estimate": self.estimate, **intervals, "upper_bound" if self.is_upper else "lower_bound": self.bound}
