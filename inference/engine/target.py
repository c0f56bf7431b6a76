"""What a sampler is given, and what it returns."""

from dataclasses import dataclass, field

import numpy as np

from .added_terms import Summand, polynomial_term, share_term
from .density import Density
from .t_mixture import TMixture
from .template import Slopes


@dataclass(frozen=True)
class Target:
    """The posterior, or one mode's share of it, at x = centre + root @ z. A root with one axis is a diagonal.

    A mode's share is the posterior times the fraction of `partition`'s density that comes from the mode's `own`
    components. The fractions sum to 1 everywhere, so the shares add up to the posterior exactly.
    """

    density: Density
    centre: np.ndarray
    root: np.ndarray
    partition: TMixture | None = None
    own: np.ndarray | None = None
    low_rank: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    """The root again, where that saves time, as diagonal + left.T @ right. Both of those are (rank, dim)."""
    starts: np.ndarray | None = None
    """Points x (n, dim) that are already typical of it, if any are known."""

    @property
    def factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The root as (diagonal, left, right), whether or not it has a low rank."""
        dim = len(self.centre)
        if self.root.ndim == 1:
            return self.root, np.empty((0, dim)), np.empty((0, dim))
        return self.low_rank or (np.zeros(dim), self.root.T, np.eye(dim))

    def place(self, z: np.ndarray) -> np.ndarray:
        return self.centre + (z * self.root if self.root.ndim == 1 else z @ self.root.T)

    def first_point(self, rng: np.random.Generator) -> np.ndarray:
        """A chain's start, in z. Some are close to the centre, for when a constraint rules out the rest."""
        if self.starts is not None:
            return np.linalg.solve(self.root, rng.choice(self.starts) - self.centre)
        return rng.uniform(-1, 1, len(self.centre)) * rng.choice([1, 1e-2, 1e-5], p=[0.9, 0.05, 0.05])

    @property
    def terms(self) -> list[Summand]:
        """The model's log posterior, and what is added to it."""
        density, route = self.density, type(self.density.template)
        terms = [Summand(density.template, density.inputs)]
        if density.rows.surrogate is not None and not density.rows.surrogate.is_constant:
            terms.append(polynomial_term(route, density.rows.surrogate))
        if self.partition is not None and self.own is not None:
            terms.append(share_term(route, self.partition, self.own))
        return terms

    @property
    def constant(self) -> float:
        """What is added besides, which a sampler need not know."""
        surrogate = self.density.rows.surrogate
        return float(surrogate.coefficients[0]) if surrogate is not None and surrogate.is_constant else 0.0

    def slopes(self) -> Slopes:
        """The function that gives the log-density and its gradient at x."""
        model, *added = (template.slopes(inputs) for template, inputs in self.terms)
        constant, slope = self.constant, np.empty(self.density.dim)

        def at(x: np.ndarray, gradient: np.ndarray) -> float:
            value = model(x, gradient) + constant
            for term in added:
                value += term(x, slope)
                gradient += slope
            return value

        return at


@dataclass(frozen=True)
class Run:
    chains: int
    draws: int
    tune: int
    target_accept: float
    cores: int | None = None
    longest_step: float | None = None
    """Only nutpie heeds it."""


@dataclass(frozen=True)
class Chains:
    x: np.ndarray
    """Unconstrained points over (chain, draw, dim)."""
    statistics: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def divergences(self) -> int:
        return int(np.sum(self.statistics.get("diverging", 0)))

    def thinned(self, step: int) -> "Chains":
        """Every `step`-th draw. A kept draw is marked divergent if it or one dropped before it was."""
        kept = {name: values[:, step - 1 :: step] for name, values in self.statistics.items()}
        if "diverging" in kept:
            kept["diverging"] = self.statistics["diverging"].reshape(len(self.x), -1, step).any(axis=-1)
        return Chains(self.x[:, step - 1 :: step], kept)
