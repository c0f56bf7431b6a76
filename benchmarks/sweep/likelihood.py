"""The oracle's log-likelihood: each row's probability, over that of failing within the span in which it was watched."""

import numpy as np
from scipy import special

from .catalogue import Values
from .laws import Array, Number
from .problems import Problem

_CELLS = 100_000
"""Points times rows in one go, which keeps the arrays in cache."""


class Likelihood:
    """Takes unconstrained points over (point, coordinate). `fineness` multiplies the nodes of every quadrature."""

    def __init__(self, problem: Problem, fineness: int = 1) -> None:
        self.problem, self.fineness, self.rows = problem, fineness, problem.rows.merged()
        rows = self.rows
        with np.errstate(divide="ignore"):
            self._entry, self._limit = np.log(rows.entry), np.log(rows.truncated_at)
            self._lower, self._upper = np.log(np.maximum(rows.lower, rows.entry)), np.log(rows.upper)
        exact, truncated = rows.lower == rows.upper, np.isfinite(rows.truncated_at)
        masks = {
            "exact": exact,
            "running": ~rows.failed,
            "interval": rows.failed & ~exact,
            "entry": (rows.entry > 0) & ~truncated,
            "truncated": truncated,
        }
        self._kinds = {kind: np.flatnonzero(mask) for kind, mask in masks.items() if mask.any()}
        self.lots, self._lot = np.unique(rows.columns.get("lot", []), return_inverse=True)

    def __call__(self, x: Array) -> Array:
        step = max(_CELLS // max(len(self.rows.count), 100), 1)
        totals = []
        for start in range(0, len(x), step):
            chunk = x[start : start + step]
            if len(self.lots):
                totals.append(special.logsumexp(self.effects(chunk)[1], axis=0).sum(axis=1))
            else:
                totals.append(self.terms(chunk) @ self.rows.count)
        total = np.concatenate(totals)
        return np.where(np.isfinite(total), total, -np.inf)

    def terms(self, x: Array, effects: Array | None = None, latent: Values | None = None) -> Array:
        """Over (point, row), for one unit."""
        values: dict[str, Number] = {**self.problem.values(x), **(latent or {})}
        terms = np.zeros((len(x), len(self.rows.count)))
        for kind, at in self._kinds.items():
            if effects is not None:
                values["effect"] = effects[:, self._lot[at]]
            law = self.problem.model.law(values, {name: column[at] for name, column in self.rows.columns.items()})
            causes = self.rows.causes[at]
            if kind == "exact":
                terms[:, at] = law.failed_at(self._upper[at], causes)
            elif kind == "running":
                terms[:, at] = law.running_at(self._lower[at], causes)
            elif kind == "interval":
                terms[:, at] = law.failed_in(self._lower[at], self._upper[at], causes, self.fineness)
            else:
                entry = self._entry[at]
                watched = law.log_sf(entry) if kind == "entry" else law.failed_in(entry, self._limit[at])
                # Beyond this the ratio has lost its digits, and no maximum or posterior mass is there.
                terms[:, at] -= np.where(watched > -1e7, watched, np.nan)
        return terms

    def effects(self, x: Array) -> tuple[Array, Array]:
        """Adaptive Gauss-Hermite nodes for the lots' effects, and the log of their masses, over (node, point, lot)."""
        sd = next(self.problem.values(x)[each.label] for each in self.problem.model.free if each.role == "sd")
        by_lot = (self._lot[:, None] == np.arange(len(self.lots))) * self.rows.count[:, None]

        def joint(effects: Array) -> Array:
            terms = np.nan_to_num(self.terms(x, effects), nan=-1e30, neginf=-1e30).clip(-1e30)
            return terms @ by_lot - 0.5 * (effects / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))

        centre = np.zeros((len(x), len(self.lots)))
        width = np.minimum(sd, 0.3) + centre
        for _ in range(3 + 2 * self.fineness):
            below, here, above = (joint(centre + step * width) for step in (-1, 0, 1))
            curvature = np.maximum((2 * here - below - above) / width**2, 0.25 / sd**2)
            centre = centre + np.clip((above - below) / (2 * width) / curvature, -1, 1)
            width = np.maximum(curvature**-0.5, width / 4)
        z, weights = special.roots_hermitenorm(12 * self.fineness)
        nodes = centre + z[:, None, None] * width
        log_weights = (np.log(weights) + z**2 / 2)[:, None, None] + np.log(width)
        return nodes, np.stack([joint(node) for node in nodes]) + log_weights
