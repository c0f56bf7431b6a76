"""Coordinates in which a prior with hard edges is smooth.

NUTS cannot follow a density across a jump. So the stretch between each two edges is laid on a logit scale of its own,
and these scales lie end to end on one line. Each piece is then a smooth mode, to be found, sampled and weighed.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from ...models.arithmetic.logspace import in_double_precision
from ...models.arrays.interpreter import Program
from .template import Template

_SPACING = 72.0
"""Between the centres of pieces. Half of it reaches an edge to within rounding."""


@dataclass(frozen=True)
class Cut:
    """One coordinate's pieces. The first and the last have no end, and are on log scales with the unit `reach`."""

    coordinate: int
    edges: tuple[float, ...]
    reach: float
    possible: tuple[int, ...] = ()
    """The pieces that the prior allows."""

    @property
    def is_bounded(self) -> bool:
        return not {0, len(self.edges)} & set(self.possible)

    @property
    def middles(self) -> np.ndarray:
        edges = np.array(self.edges)
        return np.r_[edges[0] - self.reach, (edges[:-1] + edges[1:]) / 2, edges[-1] + self.reach]

    def allowed(self, x: np.ndarray) -> np.ndarray:
        """The value, or one in a possible piece if the prior rules it out."""
        return x if np.searchsorted(self.edges, x) in self.possible else self.middles[self.possible[0]]

    @np.errstate(all="ignore")
    def forward(self, x: np.ndarray) -> np.ndarray:
        piece, ends = np.searchsorted(self.edges, x), np.r_[np.nan, self.edges, np.nan]
        above, below = (np.nan_to_num(each, nan=self.reach) for each in (x - ends[piece], ends[piece + 1] - x))
        # A point on an edge moves well inside.
        return _SPACING * piece + np.nan_to_num(np.log(above / below), posinf=1, neginf=-1)

    def backward(self, y: Variable) -> tuple[Variable, Variable]:
        """The value in PyMC's coordinate, and the log of the Jacobian."""
        widths = [self.reach, *np.diff(self.edges), self.reach]
        u, edge, width = y, self.edges[0], widths[0]
        for piece, lower in enumerate(self.edges, 1):
            reached = y > _SPACING * (piece - 0.5)
            u = pt.where(reached, y - _SPACING * piece, u)
            edge, width = pt.where(reached, lower, edge), pt.where(reached, widths[piece], width)
        is_first, is_last = y <= _SPACING / 2, reached
        offset = pt.where(is_first, -pt.exp(-u), pt.where(is_last, pt.exp(u), pt.sigmoid(u)))
        log_slope = pt.where(is_first, -u, pt.where(is_last, u, -pt.softplus(u) - pt.softplus(-u)))
        return edge + width * offset, pt.log(width) + log_slope

    @in_double_precision
    def backward_on_arrays(self, y: np.ndarray) -> np.ndarray:
        return Program([scalar := pt.dscalar()], [self.backward(scalar)[0]])(y.reshape(-1, 1))[0].reshape(y.shape)


@in_double_precision
def cut_template(cuts: tuple[Cut, ...], template: Template) -> Template:
    if cuts not in template.compiled:
        x = y = template.inputs["x"].type()
        log_jacobian = 0.0
        for cut in cuts:
            value, log_slope = cut.backward(y[cut.coordinate])
            x, log_jacobian = pt.where(np.arange(y.type.shape[0]) == cut.coordinate, value, x), log_jacobian + log_slope
        template.compiled[cuts] = template.at(y, x, log_jacobian)
    return template.compiled[cuts]
