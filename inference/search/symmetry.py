"""Components that the model and the data cannot tell apart, and how to keep their labels from switching."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import permutations
from typing import Self

import numpy as np

from ...models.arrays import numerics
from ...models.families.combinators import Combination
from ..engine.density import Density
from ..engine.t_mixture import TMixture
from .peaks import LARGEST_SEARCH

_MOST_COMPONENTS = 4


@dataclass(frozen=True)
class Symmetry:
    """Relabellings that leave the likelihood unchanged, each as a linear map of the unconstrained point."""

    density: Density
    orders: np.ndarray
    """Over (relabelling, component): the old component that takes each place. The first changes nothing."""
    maps: np.ndarray
    """Over (relabelling, dim + 1, dim), for points with a 1 appended."""
    heed_priors: bool

    @classmethod
    def find(cls, density: Density, heed_priors: bool = True) -> Self | None:
        if len(density.observations) != 1 or not 0 < density.dim <= LARGEST_SEARCH:
            return None
        [observation] = density.observations
        parts = list(observation.life.innermost.components.values())
        labelled = any(data.causes.sets[code] for data in density.datasets for code in np.unique(data.causes.codes))
        if labelled or observation.per_row or not 2 <= len(parts) <= _MOST_COMPONENTS:
            return None
        alike = [
            order
            for order in permutations(range(len(parts)))
            if all(parts[new].structure() == parts[old].structure() for new, old in enumerate(order))
        ]
        one = density.take(np.zeros(1, dtype=int))
        maps = {order: _relabelling(one, order) for order in alike[1:]}
        found = {order: matrix for order, matrix in maps.items() if matrix is not None}
        if not found:
            return None
        identity = np.eye(density.dim + 1, density.dim)
        return cls(one, np.array([alike[0], *found]), np.stack([identity, *found.values()]), heed_priors)

    def images(self, x: np.ndarray) -> np.ndarray:
        """Each point under every relabelling, over (..., relabelling, dim)."""
        return np.einsum("...i,rij->...rj", x, self.maps[:, :-1]) + self.maps[:, -1]

    def spread(self, mixture: TMixture) -> TMixture:
        """Each component followed by its other images, which share its weight. The result is symmetric."""
        count, (batch, _, dim) = len(self.maps), mixture.centre.shape
        roots = self.maps[:, :-1].mT @ mixture.root[:, :, None]
        weights = np.repeat(mixture.log_weight - np.log(count), count, axis=1)
        centres = self.images(mixture.centre).reshape(batch, -1, dim)
        return TMixture(weights, centres, roots.reshape(batch, -1, dim, dim), mixture.degrees)

    def _allowed(self, images: np.ndarray) -> np.ndarray:
        """Whether each relabelling leaves the model's other terms unchanged, at all of these images."""
        [observation], model = self.density.observations, self.density.model
        names: list[Hashable] = [("observed", rv.name) for rv in model.observed_RVs if rv.name != observation.name]
        allowed = np.ones(len(self.orders), dtype=bool)
        for name in [*names, "prior"] if self.heed_priors else names:
            [terms] = self.density.evaluate([name], images.swapaxes(0, 1))
            allowed &= np.isclose(terms, terms[0], rtol=1e-9, atol=1e-6).reshape(len(terms), -1).all(axis=1)
        allowed[0] = True
        return allowed

    def is_exact(self, x: np.ndarray) -> bool:
        """Whether the whole posterior is the same under every relabelling, at points (point, dim)."""
        return bool(self._allowed(self.images(x)).all())

    def fold(self, x: np.ndarray) -> np.ndarray:
        """Each point, relabelled so that like components come in order of their characteristic lives.

        A relabelling is used only if it leaves the model's other terms unchanged, at all of the points.
        """
        flat = x.reshape(1, -1, x.shape[-1])
        images = self.images(flat[0])
        [observation], allowed = self.density.observations, self._allowed(images)
        life = observation.life.with_values(value.T for value in self.density.parameters(observation, flat))
        parts = life.innermost.components.values()
        log_lives = np.hstack([numerics.log_time_at(part, np.ones((1, 1))) for part in parts])
        ranks = log_lives.argsort(axis=1).argsort(axis=1)
        best = np.argmax(np.where(allowed, ranks[:, self.orders] @ np.arange(len(parts)), -1), axis=1)
        return images[np.arange(len(best)), best].reshape(x.shape)


def _relabelling(density: Density, order: tuple[int, ...]) -> np.ndarray | None:
    """The matrix that puts the components in this order, solved for at a few points; `None` if no linear map does."""
    [observation] = density.observations

    def parameters(x: np.ndarray) -> np.ndarray:
        values = observation.on_link_scale(density.parameters(observation, x))
        return np.nan_to_num(np.stack(values, axis=-1), posinf=700, neginf=-700)

    # Numbering the parameters, then reordering the components, shows where each number goes.
    numbered = observation.life.with_values(iter(range(len(observation.life.values()))))
    combination = numbered.innermost
    assert isinstance(combination, Combination)
    for mapping in (combination.parts, combination.proportions):
        old = list(mapping.values())
        mapping.update(zip(list(mapping), [old[k] for k in order] if old else [], strict=True))
    dim, step = density.dim, 1e-6 * density.unit
    probes = density.start + 0.3 * density.unit * np.random.default_rng(0).normal(size=(dim + 4, dim))
    wanted, x = parameters(probes[None])[0][:, numbered.values()], probes.copy()
    for _ in range(25):
        around = parameters(x[:, None] + np.r_[np.zeros((1, dim)), np.diag(step)])
        miss = wanted - around[:, 0]
        if np.abs(miss).max() < 1e-10:
            break
        slopes = (around[:, 1:] - around[:, :1]).mT / 1e-6
        x += density.unit * (np.linalg.pinv(slopes, rcond=1e-7) @ miss[..., None])[..., 0].clip(-2, 2)
    else:
        return None
    design = np.c_[probes, np.ones(len(probes))]
    matrix = np.linalg.lstsq(design, x)[0]
    matrix = np.where(np.abs(matrix - matrix.round()) < 1e-7, matrix.round(), matrix)
    return matrix if np.allclose((design @ matrix - x) / density.unit, 0, atol=1e-7) else None
