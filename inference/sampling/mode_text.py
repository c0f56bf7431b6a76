"""A posterior's modes in words."""

import numpy as np
import pandas as pd

from ...models.arrays import numerics
from ...models.families.combinators import SeparateGroups
from ..engine.density import Density

_VALUES_SHOWN = 6


def describe_modes(density: Density, draws: list[np.ndarray], masses: np.ndarray) -> pd.DataFrame:
    """For each mode, given its draws (n, dim): its mass, its meaning, and its parameters' medians."""
    rows = []
    shown = [q for q in density.results if q.span or q.name in density.variables.made_of_workings]
    for x, mass in zip(draws, masses, strict=True):
        some = x[None, :: max(1, len(x) // 100)]
        medians = {label: np.median(v) for label, v in density.values(some, shown).items()}
        numbers = ", ".join(f"{label} near {value:.3g}" for label, value in list(medians.items())[:_VALUES_SHOWN])
        words = _who_explains_the_failures(density, some) if len(masses) > 1 else ""
        rows.append({"mass": mass, "meaning": f"{words} ({numbers})" if words else numbers})
    return pd.DataFrame(rows).rename_axis("mode")


def _who_explains_the_failures(density: Density, x: np.ndarray) -> str:
    if len(density.observations) != 1:
        return ""
    [observation] = density.observations
    if not observation.life.labels or observation.per_row or isinstance(observation.life, SeparateGroups):
        return ""
    life = observation.life.with_values(value.T for value in density.parameters(observation, x))
    end = np.log([max(observation.data.time.max(), 1e-300)])
    shares = numerics.incidence(life, np.array([-np.inf]), end).mean(axis=(0, 1))
    names = [f"component {label}" if label.isdigit() else label for label in life.labels]
    if shares.max() > 0.9:
        return f"{names[shares.argmax()]} explains nearly all failures"
    return "failures are shared, " + " and ".join(f"{s:.0%} from {k}" for k, s in zip(names, shares, strict=True))
