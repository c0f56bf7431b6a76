"""Probability paper: an axis of the fraction failed, on which one family is a straight line against log age."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator
from scipy import special

from ..data.errors import UsageError
from ..models.families import BirnbaumSaunders, Family, InverseWeibull, LogLogistic, LogNormal
from .numbers import percent
from .ticks import Roomy

# In order of precedence, so that B1 and B10 keep their lines.
_POWERS = 10.0 ** -np.arange(1, 13)
_TICKS = np.r_[_POWERS, 0.5, 0.9, 0.99, 0.999, 0.99999, 2 * _POWERS, 5 * _POWERS[1:], 0.3, 0.7, 0.8, 0.95]


@dataclass(frozen=True)
class Paper:
    name: str
    standard_quantile: Callable[[Any], Any]
    """Of the log life, at a location of 0 and a scale of 1."""
    standard_cdf: Callable[[Any], Any]

    def height(self, fraction: Any) -> Any:
        return self.standard_quantile(np.clip(fraction, 1e-300, 1 - 1e-16))

    def fraction(self, height: Any) -> Any:
        return self.standard_cdf(np.clip(height, -700, 700))

    def apply(self, ax: Axes, least: float, most: float) -> None:
        """Make the vertical axis show the fractions failed from `least` to `most`."""
        ax.set_yscale("function", functions=(self.height, self.fraction))
        # At least a factor of 10 is shown, so that there are always a few ticks.
        low, high = self.height(np.array([min(least, most / 10), most]))
        ax.set_ylim(self.fraction(low - 0.05 * (high - low)), self.fraction(high + 0.04 * (high - low)))
        ax.yaxis.set_major_locator(Roomy(self._ticks))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: percent(value)))
        ax.yaxis.set_minor_locator(NullLocator())

    def _ticks(self, least: float, most: float) -> Iterator[np.ndarray]:
        shown = _TICKS[(least <= _TICKS) & (most >= _TICKS)]
        heights = self.height(shown) / (self.height(most) - self.height(least))
        for gap in (0.055, 0.08, 0.12, 0.2, 0.35, 1):
            kept: list[int] = []
            for index, height in enumerate(heights):
                if np.all(np.abs(heights[kept] - height) > gap):
                    kept.append(index)
            yield np.sort(shown[kept])


PAPERS = {
    "weibull": Paper("Weibull", lambda p: np.log(-np.log1p(-p)), lambda z: -np.expm1(-np.exp(z))),
    "lognormal": Paper("lognormal", special.ndtri, special.ndtr),
    "loglogistic": Paper("loglogistic", special.logit, special.expit),
    "inverse_weibull": Paper("inverse Weibull", lambda p: -np.log(-np.log(p)), lambda z: np.exp(-np.exp(-z))),
}
_SUITED: dict[type[Family], str] = {
    LogNormal: "lognormal",
    BirnbaumSaunders: "lognormal",
    LogLogistic: "loglogistic",
    InverseWeibull: "inverse_weibull",
}


def paper_named(name: str) -> Paper:
    if (key := str(name).lower()) not in PAPERS:
        raise UsageError(f"paper must be one of {list(PAPERS)}, not {name!r}.")
    return PAPERS[key]


def paper_for(life: Family) -> Paper:
    """That which suits all its parts, or else Weibull paper, which engineers know best."""
    names = {_SUITED.get(type(part), "weibull") for part in life.innermost.simple_parts()}
    return PAPERS[names.pop() if len(names) == 1 else "weibull"]
