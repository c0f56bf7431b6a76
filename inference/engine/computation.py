"""A record of how a fit's draws were computed."""

from dataclasses import dataclass
from typing import Literal

from .density import Density


@dataclass(frozen=True)
class Computation:
    route: Literal["fast", "plain"]
    compiler: str
    """"LLVM" or "Numba" on the fast route, and "PyTensor" on the plain one."""
    approximations: tuple[str, ...]
    """Of the likelihood that was sampled: "compression", "polynomial" or "coreset", and "quadrature"."""
    rows: int
    """How many that likelihood sums over."""
    fallback: str
    """Why the fast route or a surrogate gave way; empty if neither did."""

    @classmethod
    def of(cls, density: Density) -> "Computation":
        template, rows = density.template, sum(len(own[0]) for own in density.rows.used.values())
        route: Literal["fast", "plain"] = "fast" if template.is_fast else "plain"
        return cls(route, template.compiler, density.rows.approximations, rows, density.graph.fallback)
