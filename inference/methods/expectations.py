"""What the methods without draws return."""

from collections.abc import Mapping

from ...data.errors import printable
from ...losses.marginals import Marginal, Marginals
from ...losses.tables import estimate
from ...models.families import Family
from ..engine.density import Density
from ..results.curves import Curves


class Approximation(Marginals, Curves[Marginals]):
    """A posterior known through its expectations. Pass it, or one of its curves, to `lz.estimate`."""

    def __init__(self, method: str, density: Density, marginals: Mapping[str, Marginal], warnings: list[str]) -> None:
        super().__init__(marginals)
        self.method, self.warnings, self._density = method, warnings, density

    @property
    def form(self) -> Family:
        return self._density.life

    def __repr__(self) -> str:
        table = estimate(self)
        means = table[["estimate", "risk"]].set_axis(["mean", "variance"], axis=1)
        doubts = [f"{label}: {warning}." for label, warning in table["warning"].items() if warning]
        lines = [self.method, means.to_string(float_format="{:.6g}".format), *doubts, *self.warnings]
        return printable("\n".join(lines))
