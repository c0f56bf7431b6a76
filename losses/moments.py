"""The posterior expectations that losses are written in, and what is known of their existence."""

from typing import Literal, NamedTuple

import numpy as np


class Moment(NamedTuple):
    """E[x], Var[x], E[ln x], ln E[x ** order] or ln E[exp(order x)]."""

    kind: Literal["mean", "variance", "log", "power", "exp"]
    order: float = 0.0

    @property
    def needs_positive(self) -> bool:
        return self.kind in ("log", "power")

    @property
    def is_logged(self) -> bool:
        """Whether the expectation is held as its logarithm, so that it cannot overflow."""
        return self.kind in ("power", "exp")

    def term(self, x: np.ndarray) -> np.ndarray:
        """What is averaged, or its logarithm where `is_logged`. A variance needs centred `x`."""
        if self.kind == "variance":
            return x * x
        value = np.log(x) if self.needs_positive else x
        return self.order * value if self.is_logged else value

    def __str__(self) -> str:
        order = f"{self.order:g}"
        words = {"mean": "E[x]", "variance": "Var[x]", "log": "E[ln x]", "power": f"E[x^{order}]"}
        return words.get(self.kind, f"E[exp({order} x)]")


MEAN, VARIANCE, MEAN_LOG = Moment("mean"), Moment("variance"), Moment("log")


class Tails(NamedTuple):
    """How fast a posterior's tails fall. Infinity stands for faster than any such law, or unknown."""

    rate_above: float = np.inf
    """P(X > x) falls as exp(-rate x)."""
    rate_below: float = np.inf
    """P(X < -x) falls as exp(-rate x)."""
    power_far: float = np.inf
    """P(|X| > x) falls as x ** -power."""
    power_at_zero: float = np.inf
    """P(X < x) vanishes as x ** power."""
    ceiling: float = np.inf
    """|X| never exceeds it, as a probability never exceeds 1."""

    def keep_finite(self, moment: Moment) -> bool:
        """Whether the expectation is known to exist."""
        return self.ceiling < np.inf and not (moment.kind == "log" or (moment.kind == "power" and moment.order < 0))

    def make_infinite(self, moment: Moment) -> np.ndarray:
        if moment.kind == "exp":
            order, limit = abs(moment.order), self.rate_above if moment.order > 0 else self.rate_below
        else:
            order = {"mean": 1.0, "variance": 2.0}.get(moment.kind, moment.order)
            order, limit = abs(order), self.power_far if order > 0 else self.power_at_zero
        return np.asarray((order > 0) & (order >= limit * (1 - 1e-6)))
