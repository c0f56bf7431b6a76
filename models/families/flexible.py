from functools import cache
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from ...data.errors import UsageError
from ..arithmetic.logspace import Tensor, bounded, capped_exp, log_complement_of_exp
from .base import Family
from .parameters import Level

KNOTS = (-6.0, -3.8, -2.4, -1.4, -0.7, 0.0, 0.6, 1.2, 1.9, 2.8, 4.2, 6.5, 10.0)
"""Close together near the anchor, where the failures are, and reaching far beyond them."""
_LARGEST_BEND = 8.0
"""A bend counts as no larger than this. Slopes that differed by more would lose each other in rounding."""


class Flexible(Family):
    """A Weibull whose line on Weibull paper may bend: log H(t) is a rising cubic spline in the Weibull's own log H.

    The two meet where that is `anchor`, and the `knots` are counted from there. Between each two knots, the spline's
    slope is about exp(bend), smoothed as by quadratic B-splines. Beyond the ends it stays as it is.

    >>> life = lz.Flexible(shape=2, scale=1000, anchor=-1, bends=[-0.5, 0, 0.5], knots=[-2, -1, 0, 1])
    """

    shape: Tensor
    scale: Tensor
    anchor: Tensor  # Set by the data, and so not offered as a prior.
    bends: tuple[Tensor, ...]
    knots: tuple[float, ...] = KNOTS
    ranges: ClassVar = {"anchor": "real", "bends": "real"}
    vectors, settings = ("bends",), ("knots",)
    is_spline = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.shape(self.knots) != (len(self.bends) + 1,) or min(np.diff(self.knots)) <= 0 or self.knots[-1] < 0:
            raise UsageError(
                f"Flexible needs knots that rise to 0 or beyond, and one bend between each two, not {self.knots}."
            )

    def _spline(self, log_t: Tensor) -> tuple[Tensor, Tensor]:
        """log H, and its slope against the Weibull's."""
        slopes = [pt.exp(bounded(bend, _LARGEST_BEND)) for bend in self.bends]
        along = self.shape * (log_t - pt.log(self.scale)) - self.anchor
        inside = pt.minimum(along, self.knots[-1])
        slope, height = slopes[0], self.anchor + slopes[0] * inside + slopes[-1] * (along - inside)
        for knot, weights in zip(self.knots, _truncated_powers(self.knots), strict=False):
            size = sum(weight * each for weight, each in zip(weights, slopes, strict=True) if weight)
            beyond = pt.maximum(inside - knot, 0.0)
            slope += size * pt.sqr(beyond)
            height += size * (pt.sqr(beyond) * beyond - max(-knot, 0.0) ** 3) / 3
        return height, slope

    def log_hazard(self, log_t: Tensor) -> Tensor:
        height, slope = self._spline(log_t)
        return pt.log(self.shape) - log_t + height + pt.log(slope)

    def log_survival(self, log_t: Tensor) -> Tensor:
        return -capped_exp(self._spline(log_t)[0])

    def log_cdf(self, log_t: Tensor) -> Tensor:
        return log_complement_of_exp(self._spline(log_t)[0])

    def log_survival_since(self, log_entry: Tensor, log_t: Tensor) -> Tensor:
        return self.log_survival(log_t) * -pt.expm1(pt.minimum(self._spline(log_entry)[0] - self._spline(log_t)[0], 0))

    def rough_log_quantile(self, level: Level) -> Tensor:
        return pt.log(self.scale) + level.log_hazard / self.shape


@cache
def _truncated_powers(knots: tuple[float, ...]) -> np.ndarray:
    """Over (knot but the last, bend): the weights of (x - knot)² in the slope, from its B-splines' coefficients."""
    places, count = np.array(knots), len(knots) - 1
    rise = np.zeros((count + 1, count))
    rise[1:-1] = 2 * np.diff(np.eye(count), axis=0) / (places[2:] - places[:-2])[:, None]
    return np.diff(np.diff(rise, axis=0) / np.diff(places)[:, None], axis=0, prepend=0) / 2
